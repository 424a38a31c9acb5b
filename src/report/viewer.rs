//! The pictures of a report with their controls. Without scripts, the last state still shows.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::html::escape;
use super::pictures::Gallery;
use crate::text::number;

const MESH: &str = "mesh";

fn hidden(is_shown: bool) -> &'static str {
    if is_shown { "" } else { " hidden" }
}

fn select<'a>(id: &str, names: impl Iterator<Item = &'a str>) -> String {
    let options: Vec<String> = names
        .enumerate()
        .map(|(index, name)| format!("<option value={index}>{}</option>", escape(name)))
        .collect();
    format!("<select id={id} aria-label={id}{}>{}</select>", hidden(options.len() > 1), options.concat())
}

pub fn markup(gallery: &Gallery, steady: bool) -> String {
    let last = gallery.times.len() - 1;
    let mut fields: Vec<&str> = Vec::new();
    for name in gallery.views.iter().flat_map(|view| &view.films).map(|film| film.name.as_str()).chain([MESH])
    {
        fields.extend((!fields.contains(&name)).then_some(name));
    }
    let mut html = format!(
        "<section id=viewer><div class=controls>{}{}<label><input type=checkbox id=streamlines{}> streamlines</label></div>\n",
        select("field", fields.iter().copied()),
        select("view", gallery.views.iter().map(|view| view.name.as_str())),
        if steady { " checked" } else { "" },
    );

    for (index, view) in gallery.views.iter().enumerate() {
        let [width, height] = view.size;
        let image = |png: &[u8], name: &str, choice: String, is_shown: bool| {
            let (png, name) = (BASE64_STANDARD.encode(png), escape(name));
            format!(
                "<img {choice}{} alt=\"{name}\" decoding=sync src=\"data:image/png;base64,{png}\">\n",
                hidden(is_shown)
            )
        };
        // No taller than most of the screen, and no more than twice its own size.
        let widest = format!("min({}px, {:.0}vh)", 2 * width, 72.0 * width as f64 / height as f64);
        html += &format!(
            "<figure data-view={index}{}><div class=stage style=\"max-width:{widest}\">",
            hidden(index == 0)
        );
        let mut legends = String::new();
        for film in &view.films {
            let field = fields.iter().position(|name| *name == film.name).unwrap_or(0);
            for (frame, png) in film.pictures.iter().enumerate() {
                html += &image(
                    png,
                    &film.name,
                    format!("data-field={field} data-frame={frame}"),
                    field == 0 && frame == last,
                );
            }
            let [low, high] = film.range.map(|end| number(end, film.digits()));
            let (colours, name) = (film.colours.gradient(), escape(&film.name));
            legends += &format!("<div class=legend data-field={field}{}><b>{name}</b>", hidden(field == 0));
            legends += &format!("{low}<i style=\"background:{colours}\"></i>{high}</div>");
        }
        html += &image(&view.mesh, MESH, format!("data-field={}", fields.len() - 1), false);
        for (frame, path) in view.streamlines.iter().enumerate() {
            let visibility = hidden(steady && frame == last);
            html += &format!(
                "<svg data-frame={frame}{visibility} viewBox=\"0 0 {width}0 {height}0\"><path d=\"{path}\"/></svg>\n"
            );
        }
        html += &format!("</div>{legends}<figcaption>{}</figcaption></figure>\n", escape(&view.caption));
    }

    let label = |time: &f64| format!("{} {}", if steady { "iteration" } else { "t =" }, number(*time, 5));
    let labels: Vec<String> = gallery.times.iter().map(label).collect();
    html + &format!(
        "<div class=controls{}><button id=play>Play</button>\
         <input type=range id=time aria-label=time min=0 max={last} value={last} data-labels=\"{}\">\
         <output id=clock>{}</output></div></section>\n",
        hidden(last > 0),
        labels.join(";"),
        labels[last]
    )
}
