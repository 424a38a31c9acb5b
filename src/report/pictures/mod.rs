//! Pictures of the fields of a run, whatever fields it has.

mod canvas;
mod colours;
mod scene;
mod streamlines;

use std::io::Write;
use std::path::{Path, PathBuf};

use canvas::Canvas;
use colours::Colours;
use rayon::prelude::*;
use scene::Scene;

use crate::error::{Error, Result};
use crate::mesh::{Cell, Mesh, RawMesh};
use crate::output::{Frame, Summary, frame_list, write_file};
use crate::simulation::Field;
use crate::text::{number, suggestion};

/// The pictures of a report come to no more bytes than this, before base64 adds a third.
const MAX_BYTES: usize = 10_000_000;
const MAX_FRAMES: usize = 101;

/// How much time the pictures may take.
#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// A few percent of the run: a longer one gets more frames.
    Slight,
    /// As many frames as the size of the report allows.
    Full,
}

/// One field of one view, through time.
pub struct Film {
    pub name: String,
    pub colours: Colours,
    pub range: [f64; 2],
    /// Whether lines on it show better in white.
    pub is_dark: bool,
    /// PNG files.
    pub pictures: Vec<Vec<u8>>,
}

impl Film {
    /// Enough significant digits to tell the ends of the range apart.
    pub fn digits(&self) -> usize {
        let [low, high] = self.range;
        3 + (low.abs().max(high.abs()) / (high - low)).log10().clamp(0.0, 9.0) as usize
    }
}

pub struct View {
    pub name: String,
    pub caption: String,
    pub size: [usize; 2],
    /// A PNG file.
    pub mesh: Vec<u8>,
    pub films: Vec<Film>,
    /// An SVG path for each frame.
    pub streamlines: Vec<String>,
}

pub struct Gallery {
    pub times: Vec<f64>,
    pub views: Vec<View>,
}

/// One frame at the vertices of one canvas.
struct Take {
    scalars: Vec<(String, Vec<f32>)>,
    /// In the plane of a flat scene.
    velocity: Option<[Vec<f32>; 2]>,
    /// Positive in the liquid, if there is a free surface.
    wetness: Option<Vec<f32>>,
    /// For a scene that changes from frame to frame.
    canvas: Option<Canvas>,
}

/// A scene on its canvas, with all its frames.
struct Stage {
    scene: Scene,
    canvas: Canvas,
    takes: Vec<Take>,
    has_void: bool,
    /// The mesh in which to find the free surface of each frame.
    volume: Option<Mesh<3>>,
}

impl Stage {
    /// `own` is the stage on the frame's mesh, if that is not the last frame's.
    fn take(&self, frame: &Frame, own: Option<Stage>) -> Take {
        if let Some(own) = own {
            let take = own.take(frame, None);
            return Take { canvas: take.canvas.or(Some(own.canvas)), ..take };
        }
        let phi = frame.fields.iter().find(|(name, ..)| name == "phi").map(|(.., values)| values);
        let own = self.volume.as_ref().zip(phi).map(|(mesh, phi)| {
            let mut scene = self.scene.clone();
            scene.pieces.extend(scene::cut(mesh, |node| phi.get(node as usize).copied().unwrap_or(0.0), 0.0));
            let pixels = (self.canvas.size[0] * self.canvas.size[1]) as f64;
            Canvas::new(&scene, pixels, |node| mesh.points[node])
        });
        let canvas = own.as_ref().unwrap_or(&self.canvas);
        // The free surface itself counts as wet.
        let wet = |site: &scene::Site, phi: &[f64]| match own.is_some() && site.nodes[0] != site.nodes[1] {
            true => 1.0,
            false => site.sample(|node| phi.get(node).copied().unwrap_or(0.0)) as f32,
        };
        let wetness = phi.map(|phi| canvas.vertices.iter().map(|site| wet(site, phi)).collect());
        let at_vertices = |value: &dyn Fn(usize) -> f64| -> Vec<f32> {
            canvas.vertices.iter().map(|site| site.sample(value) as f32).collect()
        };
        let mut take = Take { scalars: Vec::new(), velocity: None, wetness, canvas: None };
        // Slices cannot show the fields of the walls, nor one colour a tensor.
        for (name, components, values) in
            frame.fields.iter().filter(|field| !Field::is_of_walls(&field.0) && field.1 <= 3)
        {
            let at = |node: usize, component: usize| {
                values.get(node * components + component).copied().unwrap_or(0.0)
            };
            let magnitude = |node: usize| {
                (0..*components).map(|component| at(node, component).powi(2)).sum::<f64>().sqrt()
            };
            let values =
                if *components == 1 { at_vertices(&|node| at(node, 0)) } else { at_vertices(&magnitude) };
            take.scalars.push((if name == "velocity" { "speed" } else { name }.into(), values));
            if name == "velocity" {
                take.velocity =
                    self.scene.plane.map(|plane| plane.map(|axis| at_vertices(&|node| at(node, axis))));
            }
        }
        take.scalars
            .extend(take.velocity.as_ref().map(|[u, v]| ("vorticity".into(), self.canvas.curl([u, v]))));
        take.velocity =
            take.velocity.take().map(|both| both.map(|values| self.in_fluid(&take, &values, 0.0)));
        Take { canvas: own, ..take }
    }

    /// Values at the vertices, with a stand-in for those in a void.
    fn in_fluid(&self, take: &Take, values: &[f32], stand_in: f32) -> Vec<f32> {
        match take.wetness.as_ref().filter(|_| self.has_void) {
            Some(wetness) => values
                .iter()
                .zip(wetness)
                .map(|(&value, &phi)| if phi > 0.0 { value } else { stand_in })
                .collect(),
            None => values.into(),
        }
    }

    /// The canvas of a frame, and a field on it.
    fn shot<'a>(&'a self, take: &'a Take, field: usize) -> Option<(&'a Canvas, &'a [f32])> {
        Some((take.canvas.as_ref().unwrap_or(&self.canvas), &take.scalars.get(field)?.1))
    }

    /// The size and the pixels of one field in one frame.
    fn paint(&self, take: &Take, field: usize, film: &Film) -> Option<([usize; 2], Vec<u8>)> {
        let (canvas, values) = self.shot(take, field)?;
        let mut pixels = canvas.paint(values, film.range);
        take.wetness.iter().for_each(|phi| canvas.mark_surface(&mut pixels, phi, self.has_void));
        Some((canvas.size, pixels))
    }

    /// The scale of a field. It leaves out the extremes, and the first frames, which hold the jolt of the start.
    fn film(&self, field: usize) -> Film {
        let (name, count) = (self.takes[0].scalars[field].0.clone(), self.takes.len());
        let spread = |take: &Take| {
            let (canvas, values) = self.shot(take, field)?;
            Some(canvas.spread(&self.in_fluid(take, values, f32::NAN), 4000))
        };
        let settled = self.takes.iter().skip(count.min(2) - 1 + count / 10);
        let mut values: Vec<f32> =
            settled.filter_map(spread).flatten().filter(|value| value.is_finite()).collect();
        let mut quantile = |share: f64| match (share * values.len() as f64) as usize {
            rank if rank < values.len() => f64::from(*values.select_nth_unstable_by(rank, f32::total_cmp).1),
            _ => 0.0,
        };
        let (colours, [low, high]) = match name.as_str() {
            "speed" => (Colours::Rising, [0.0, quantile(0.999)]),
            "vorticity" => {
                (Colours::Diverging, [-1.0, 1.0].map(|sign| sign * quantile(0.98).max(-quantile(0.02))))
            }
            "pressure" => (Colours::Diverging, [quantile(0.003), quantile(0.997)]),
            _ => (Colours::Rising, [quantile(0.001), quantile(0.999)]),
        };
        let high = if high > low { high } else { low + low.abs().max(1.0) };
        let is_dark = colours == Colours::Rising && quantile(0.5) < 0.5 * (low + high);
        Film { name, colours, range: [low, high], is_dark, pictures: Vec::new() }
    }

    fn view(&self) -> View {
        let (canvas, size) = (&self.canvas, self.canvas.size);
        let films = (0..self.takes[0].scalars.len()).into_par_iter().map(|field| {
            let film = self.film(field);
            let picture =
                |take| self.paint(take, field, &film).map(|(size, pixels)| film.colours.png(size, &[pixels]));
            Film { pictures: self.takes.par_iter().filter_map(picture).collect(), ..film }
        });
        let films: Vec<Film> = films.collect();
        let calm = films.iter().find(|film| film.name == "speed").map_or(0.0, |film| 1e-5 * film.range[1]);
        let lines = |take: &Take| {
            let canvas = take.canvas.as_ref().unwrap_or(canvas);
            take.velocity.as_ref().map(|[u, v]| streamlines::streamlines(canvas, [u, v], calm))
        };
        let stretch = -canvas.scale[1] / canvas.scale[0];
        let stretched = if (0.95..1.05).contains(&stretch) {
            String::new()
        } else {
            format!(", heights drawn {} times their size", number(stretch, 2))
        };
        View {
            name: self.scene.name.clone(),
            caption: format!("{}{stretched}", self.scene.caption),
            size,
            mesh: Colours::Drawing.png(size, &[canvas.draw()]),
            streamlines: self.takes.par_iter().filter_map(lines).collect(),
            films,
        }
    }
}

/// The scenes of a run with the given frames on them, each of about so many pixels.
fn stages(frames: &[(f64, PathBuf)], summary: &Summary, pixels: f64) -> Result<Vec<Stage>> {
    /// Scenes that are `like` others show the same part of space.
    fn empty<const D: usize>(
        raw: RawMesh,
        summary: &Summary,
        pixels: f64,
        like: &[Stage],
    ) -> Result<Vec<Stage>> {
        let mesh: Mesh<D> = raw.unchecked()?;
        drop(raw);
        let stage = |mut scene: Scene| {
            if let Some(model) = like.iter().find(|model| model.scene.name == scene.name) {
                scene = Scene { pieces: scene.pieces, ..model.scene.clone() };
            }
            let canvas = Canvas::new(&scene, pixels, |node| mesh.points[node].resized());
            let moves = scene.name == scene::SURFACES && summary.quantity("liquid.volume").is_some();
            let volume = moves.then(|| Mesh {
                points: mesh.points.iter().map(|point| point.resized()).collect(),
                cells: mesh.cells.iter().map(|cell| Cell::from_fn(|corner| cell[corner])).collect(),
                ..Mesh::default()
            });
            if !moves {
                scene.pieces = Vec::new();
            }
            Stage { scene, canvas, takes: Vec::new(), has_void: summary.backdrop.has_void || moves, volume }
        };
        Ok(scene::scenes(&mesh, summary).into_par_iter().map(stage).collect())
    }

    let Some(((_, last), earlier)) = frames.split_last() else { return Ok(Vec::new()) };
    let mut last = Frame::read(last, true)?;
    let raw = std::mem::take(&mut last.mesh);
    let set_up = |raw: RawMesh, like: &[Stage]| {
        if raw.dimension() == 3 {
            empty::<3>(raw, summary, pixels, like)
        } else {
            empty::<2>(raw, summary, pixels, like)
        }
    };
    let (mut stages, mesh_changes) = (set_up(raw, &[])?, summary.quantity("mesh.nodes").is_some());
    let takes = |frame: &Frame, mut own: Vec<Stage>| {
        let take = |stage: &Stage| {
            stage.take(frame, own.extract_if(.., |own| own.scene.name == stage.scene.name).next())
        };
        stages.iter().map(take).collect::<Vec<_>>()
    };
    let read = |path: &Path| {
        let mut frame = Frame::read(path, mesh_changes)?;
        let own = if mesh_changes { set_up(std::mem::take(&mut frame.mesh), &stages)? } else { Vec::new() };
        Ok(takes(&frame, own))
    };
    let mut all = Vec::new();
    // A frame of a large mesh is large, so only two are open at once.
    for pair in earlier.chunks(2) {
        all.extend(pair.par_iter().map(|(_, path)| read(path)).collect::<Result<Vec<_>>>()?);
    }
    all.push(takes(&last, Vec::new()));
    for takes in all {
        stages.iter_mut().zip(takes).for_each(|(stage, take)| stage.takes.push(take));
    }
    Ok(stages)
}

/// At most so many items, evenly spaced, and always the last.
fn thinned<T>(items: Vec<T>, most: usize) -> Vec<T> {
    let (count, stride) = (items.len(), items.len().div_ceil(most).max(1));
    items.into_iter().skip(count.saturating_sub(1) % stride).step_by(stride).collect()
}

impl Gallery {
    pub fn for_report(directory: &Path, summary: &Summary, effort: Effort) -> Result<Option<Self>> {
        let (pixels, work_per_frame) =
            if summary.mesh.dimension == 2 { (360e3, 1.5e6) } else { (160e3, 2e6) };
        let work = summary.steps as f64 * summary.mesh.nodes as f64;
        let affordable = if effort == Effort::Full { MAX_FRAMES as f64 } else { work / work_per_frame };
        let frames = thinned(frame_list(directory), (affordable as usize).clamp(4, MAX_FRAMES));
        let is_large = effort == Effort::Full && frames.len() <= 10 || summary.mesh.nodes > 100_000;
        let stages = stages(&frames, summary, if is_large { 2.0 * pixels } else { pixels })?;
        let mut gallery = Self {
            times: frames.iter().map(|frame| frame.0).collect(),
            views: stages.par_iter().map(Stage::view).collect(),
        };
        while gallery.bytes() > MAX_BYTES && gallery.times.len() > 1 {
            let most = gallery.times.len().div_ceil(2);
            gallery.times = thinned(gallery.times, most);
            for view in &mut gallery.views {
                view.streamlines = thinned(std::mem::take(&mut view.streamlines), most);
                view.films
                    .iter_mut()
                    .for_each(|film| film.pictures = thinned(std::mem::take(&mut film.pictures), most));
            }
        }
        Ok((!gallery.views.is_empty()).then_some(gallery))
    }

    fn bytes(&self) -> usize {
        let pictures =
            self.views.iter().flat_map(|view| &view.films).flat_map(|film| &film.pictures).map(Vec::len);
        pictures.chain(self.views.iter().flat_map(|view| &view.streamlines).map(String::len)).sum()
    }
}

/// Writes one field of a run, such as `speed`, `pressure` or `vorticity`, as a PNG file. With more than one
/// frame it is animated.
pub fn animate(directory: impl AsRef<Path>, field: &str, file: impl AsRef<Path>) -> Result<()> {
    let directory = directory.as_ref();
    let stages = stages(&thinned(frame_list(directory), 100), &Summary::read(directory)?, 360e3)?;
    let stage =
        stages.first().ok_or_else(|| Error::input(format!("{} holds no fields", directory.display())))?;
    let names = || stage.takes[0].scalars.iter().map(|(name, _)| name.as_str());
    let unknown = || {
        Error::input(format!("there is no picture of \"{field}\"")).with_help(suggestion(
            field,
            "There are",
            names(),
        ))
    };
    let index = names().position(|name| name == field).ok_or_else(unknown)?;
    let film = stage.film(index);
    let pictures: Vec<_> =
        stage.takes.iter().filter_map(|take| Some(stage.paint(take, index, &film)?.1)).collect();
    write_file(file.as_ref(), |out| out.write_all(&film.colours.png(stage.canvas.size, &pictures)))
}
