//! The report, `report.html`, is one file with the pictures, plots and tables of a run. It is made from the
//! results alone, so that it can be written again later.

mod curves;
mod html;
mod pictures;
mod plot;
mod viewer;

use std::path::Path;

use curves::Curves;
pub use html::{Page, Tone};
pub use pictures::{Effort, animate};
pub use plot::Plot;

use crate::foundation::error::Result;
use crate::foundation::memory;
use crate::foundation::text::{duration, number};
use crate::io::output::{History, LOG, Status, Summary};

/// Writes the report of the run in a directory.
pub fn write_run(directory: &Path, summary: &Summary, effort: Effort) -> Result<()> {
    let mut page = Page::new(&summary.title, &format!("{}, on {}.", summary.outcome(), summary.mesh.size()));
    match (&summary.error, summary.status) {
        (Some(error), _) => {
            page.remark(Tone::Bad, &format!("Error: {error}. What follows is the last good state."))
        }
        (_, Status::Interrupted) => {
            page.remark(Tone::Warning, "The run was interrupted. With --restart it goes on.")
        }
        _ => {}
    }
    summary.warnings.iter().for_each(|warning| page.remark(Tone::Warning, &format!("Warning: {warning}.")));

    page.heading("Fields");
    match pictures::Gallery::for_report(directory, summary, effort) {
        Ok(Some(gallery)) => viewer::add(&mut page, gallery, summary.steady),
        Ok(None) => page.remark(Tone::Plain, "The run wrote no fields, so there are no pictures."),
        Err(error) => page.remark(Tone::Bad, &format!("There are no pictures: {}.", error.message())),
    }

    if !summary.expectations.is_empty() {
        let met = summary.expectations.iter().filter(|verdict| verdict.met).count();
        page.heading(&format!("Expectations: {met} of {} met", summary.expectations.len()));
        page.table(&summary.verdict_rows(), |row| {
            if summary.expectations[row].met { Tone::Good } else { Tone::Bad }
        });
    }
    let history = Curves::read(&directory.join(History::NAME), summary.steps, |row| row[0]);
    quantities(&mut page, summary, &history);
    lines(&mut page, directory);
    if let Some(balances) = summary.balances() {
        page.heading("Balances");
        page.remark(Tone::Plain, &balances);
        page.plots(histories(summary, &history, Summary::is_balance));
    }
    solver(&mut page, directory, summary, &history);

    page.heading("Mesh");
    let (labels, values) =
        summary.mesh.facts().into_iter().map(|fact| (fact[0].clone(), fact[1].clone())).unzip();
    page.table(&[labels, values], |_| Tone::Plain);
    page.table(&summary.mesh.boundary_rows(), |_| Tone::Plain);
    page.write(directory)
}

/// Returns the label of the x axis of a history.
fn time_label(summary: &Summary) -> &'static str {
    if summary.steady { "iteration" } else { "time" }
}

/// Makes a plot for each wanted column of the history, with its expectations and measurements.
fn histories<'a>(
    summary: &'a Summary,
    history: &'a Curves,
    wanted: impl Fn(&str) -> bool + 'a,
) -> impl Iterator<Item = Plot> + 'a {
    let columns = summary.quantities.keys().zip(history.columns.iter().skip(1));
    columns.filter(move |(name, _)| wanted(name)).map(|(name, points)| {
        let is_about = |key: &str| {
            key.strip_prefix(name.as_str())
                .is_some_and(|rest| ["", ".final", ".mean", ".min", ".max"].contains(&rest))
        };
        let references = summary.expectations.iter().filter(|verdict| is_about(&verdict.name));
        Plot {
            reference_lines: references
                .flat_map(|verdict| {
                    let statistic = verdict.name[name.len()..].replace('.', "");
                    [
                        verdict.value().map(|value| (format!("expected {statistic}"), value)),
                        verdict.min.map(|min| (format!("lower bound {statistic}"), min)),
                        verdict.max.map(|max| (format!("upper bound {statistic}"), max)),
                    ]
                })
                .flatten()
                .collect(),
            dots: Vec::from_iter(
                summary
                    .report_context
                    .measurements
                    .get(name)
                    .map(|found| (found.source.clone(), found.points.clone())),
            ),
            window: (summary.statistics_start > 0.0 && !summary.steady)
                .then_some([summary.statistics_start, summary.time.max(summary.statistics_start)]),
            scale_from: (!Summary::is_diagnostic(name)).then_some(0.05 * summary.time),
            ..Plot::new(name, time_label(summary), points.clone())
        }
    })
}

/// Adds the section on quantities, with the routine ones folded away.
fn quantities(page: &mut Page, summary: &Summary, history: &Curves) {
    page.heading("Quantities");
    if summary.statistics_start > 0.0 && !summary.steady {
        page.remark(
            Tone::Plain,
            &format!(
                "Statistics cover the shaded window, from time {}.",
                number(summary.statistics_start, 6)
            ),
        );
    }
    let section = |page: &mut Page, headline: bool| {
        let wanted = |name: &str| {
            summary.is_headline(name) == headline
                && !Summary::is_diagnostic(name)
                && !Summary::is_balance(name)
        };
        page.plots(histories(summary, history, wanted));
        page.table(&summary.quantity_rows(wanted), |_| Tone::Plain);
    };
    if summary.quantities.keys().any(|name| summary.is_headline(name)) {
        section(page, true);
        page.folded("Other quantities", |page| section(page, false));
    } else {
        section(page, false);
    }
}

/// Adds the plots of the fields along each line.
fn lines(page: &mut Page, directory: &Path) {
    let mut files: Vec<_> = directory
        .join("lines")
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    files.sort();
    let mut plots = Vec::new();
    for path in files.iter().take(30) {
        let mut first = None;
        let distance = |row: &[f64]| {
            first
                .get_or_insert_with(|| row.to_vec())
                .iter()
                .zip(row)
                .take(3)
                .map(|(a, b)| (a - b).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        // A row takes about a hundred bytes.
        let curves = Curves::read(path, path.metadata().map_or(0, |metadata| metadata.len() / 100), distance);
        let (name, x_label) =
            (path.file_stem().unwrap_or_default().to_string_lossy(), "distance along the line");
        let components =
            curves.named().skip(3).take(3).filter(|(_, points)| points.iter().any(|point| point[1] != 0.0));
        let velocity = components.map(|(name, points)| (name.into(), points.clone())).collect();
        plots.push(Plot { curves: velocity, ..Plot::new(&format!("{name}: velocity"), x_label, Vec::new()) });
        plots.extend(
            curves
                .named()
                .skip(6)
                .map(|(field, points)| Plot::new(&format!("{name}: {field}"), x_label, points.clone())),
        );
    }
    if !plots.is_empty() {
        page.heading("Lines");
        page.plots(plots);
    }
}

/// Adds the section on residuals, iterations and cost.
fn solver(page: &mut Page, directory: &Path, summary: &Summary, history: &Curves) {
    page.heading("Solver");
    let memory =
        summary.peak_memory_bytes.map(|bytes| format!(" Peak memory: {}.", memory::in_units(bytes as f64)));
    page.remark(
        Tone::Plain,
        &format!(
            "Time loop: {}. Threads: {}.{}",
            duration(summary.solve_seconds),
            summary.threads,
            memory.unwrap_or_default()
        ),
    );
    let log = Curves::read(&directory.join(LOG), summary.steps, |row| row[1]);
    let plot = |title: &str, ending: &str, logarithmic: bool| {
        let columns = log
            .named()
            .filter_map(|(name, points)| Some((name.strip_suffix(ending)?.into(), points.clone())));
        let curves = columns
            .filter(|(_, points): &(_, Vec<[f64; 2]>)| points.iter().any(|point| point[1] > 0.0))
            .collect();
        Plot { curves, logarithmic, ..Plot::new(title, time_label(summary), Vec::new()) }
    };
    let plots = [
        plot(if summary.steady { "Residual" } else { "Relative change in a step" }, "change", true),
        plot("Linear residuals", ".residual", true),
        plot("Linear iterations", ".iterations", false),
    ];
    page.plots(
        plots
            .into_iter()
            .chain(histories(summary, history, |name| !summary.steady && matches!(name, "dt" | "cfl"))),
    );
}
