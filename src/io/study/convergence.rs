//! A convergence study runs the same case with its mesh size or its time step halved from level to level.

use std::fmt;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Estimate, Refinement, Series, Trend, cost, findings};
use crate::driver::Stepping;
use crate::foundation::error::{Error, Result};
use crate::foundation::parallel;
use crate::foundation::text::{count, duration, number, table};
use crate::io::case::Case;
use crate::io::output::{Status, Summary, write_json};
use crate::io::report::{Page, Plot, Tone};
use crate::io::run::{Event, Observer, Options};

pub const FILE: &str = "convergence.json";
const MAX_LEVELS: usize = 12;

/// The content of `convergence.json`. It displays as a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Convergence {
    title: String,
    /// `Finished` once all levels are.
    pub status: Status,
    #[serde(rename = "in")]
    refinement: Refinement,
    levels: Vec<RefinementLevel>,
    quantities: IndexMap<String, Estimate>,
    /// What the error bars leave out.
    notes: Vec<String>,
}

/// The size and the cost of the run on one level.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct RefinementLevel {
    nodes: usize,
    elements: usize,
    steps: u64,
    wall_seconds: f64,
}

/// Returns the settings that turn a case into one of its levels.
fn changes(case: &Case, refinement: Refinement, level: usize) -> Result<Vec<String>> {
    let halved = |key: &str, value: f64| format!("time.{key}={:e}", value / (level as f64).exp2());
    Ok(match (refinement, case.stepping()?) {
        (Refinement::Space, _) => vec![format!("mesh.refine={}", case.settings.mesh.refinements() + level)],
        (Refinement::Time, Stepping::Fixed { step, .. }) => vec![halved("step", step)],
        (Refinement::Time, Stepping::Courant { cfl, max_step, .. }) => [halved("cfl", cfl)]
            .into_iter()
            .chain(max_step.is_finite().then(|| halved("max_step", max_step)))
            .collect(),
        // The error goes with the square of the step, so a quarter of it halves the steps.
        (Refinement::Time, Stepping::Accuracy { accuracy, max_step, .. }) => {
            [halved("accuracy", accuracy / (level as f64).exp2())]
                .into_iter()
                .chain(max_step.is_finite().then(|| halved("max_step", max_step)))
                .collect()
        }
        (Refinement::Time, Stepping::Steady { .. }) => {
            return Err(case.locate(
                Error::input("a steady run has no time step to refine")
                    .about("time")
                    .with_help("use --in space"),
            ));
        }
    })
}

/// Says which errors the study does not measure.
fn notes(case: &Case, refinement: Refinement) -> Result<Vec<String>> {
    let in_space = refinement == Refinement::Space;
    let notes = [
        (!in_space, "The mesh is the same on all levels, so its error is not in the bands."),
        (
            in_space && matches!(case.stepping()?, Stepping::Fixed { .. }),
            "The time step is the same on all levels, so its error is not in the bands.",
        ),
        (
            in_space && case.stepping()?.accuracy().is_some(),
            "The accuracy in time is the same on all levels, so the error of the steps is not in the bands.",
        ),
        (
            in_space && !case.settings.mesh.knows_its_shape(),
            "Curved walls keep the facets of the given mesh, so the error of that shape is not in the bands.",
        ),
    ];
    Ok(notes.into_iter().filter(|(holds, _)| *holds).map(|(_, note)| note.into()).collect())
}

/// Runs a case on so many levels, the first being the case as it is, and writes `convergence.json` and a report.
///
/// Levels that an earlier call finished are not run again. Each steady level starts from the one before.
pub fn converge(
    case: &Case,
    refinement: Refinement,
    levels: usize,
    options: &Options,
    observer: Observer,
) -> Result<Convergence> {
    if !(2..=MAX_LEVELS).contains(&levels) {
        return Err(Error::input(format!("a study takes from 2 to {MAX_LEVELS} levels, not {levels}"))
            .with_help("three give an order"));
    }
    let plans = (0..levels).map(|level| changes(case, refinement, level)).collect::<Result<Vec<_>>>()?;
    observer(Event::Note(&parallel::with_threads(options.threads, || {
        cost::forecast(case, refinement, levels)
    })?));
    let series = Series::open(
        std::slice::from_ref(case),
        &format!("convergence in {refinement:?}"),
        options,
        observer,
    )?;
    let is_steady = matches!(case.stepping()?, Stepping::Steady { .. });
    let formal_order = if refinement == Refinement::Time && case.settings.scheme.scheme(None)?.gamma < 1.0 {
        1.0
    } else {
        2.0
    };

    let (title, notes) = (case.title(), notes(case, refinement)?);
    let mut study = Convergence {
        title,
        status: Status::Interrupted,
        refinement,
        levels: Vec::new(),
        quantities: IndexMap::new(),
        notes,
    };
    let mut summaries = Vec::new();
    for (level, mut changes) in plans.into_iter().enumerate() {
        if is_steady {
            changes.push("output.fields=true".into());
            let before =
                Some(series.path(level)).filter(|_| level > 0).and_then(|path| path.canonicalize().ok());
            changes.extend(
                before
                    .map(|path| format!("initial.from={}", serde_json::Value::from(path.to_string_lossy()))),
            );
        }
        let outcome = series.run(
            level + 1,
            &format!("Level {} of {levels}", level + 1),
            &case.with(&changes)?,
            observer,
        );
        match &outcome {
            Ok(summary) if summary.status == Status::Finished => summaries.push(summary.clone()),
            Ok(_) => {}
            Err(_) => study.status = Status::Failed,
        }
        if summaries.len() == levels {
            study.status = Status::Finished;
        }
        study.analyse(&summaries, formal_order);
        let written = options.ranks.on_first(|| {
            write_json(&series.directory.path.join(FILE), &study)
                .and_then(|()| study.page().write(&series.directory.path))
        });
        outcome.map_err(|error| error.prefixed(&format!("level {}", level + 1))).and(written)?;
        if options.is_stopped() {
            break;
        }
    }
    Ok(study)
}

impl Convergence {
    /// Returns the estimate for a name such as `cylinder.cd.final`, or for a key of `expect`.
    pub fn quantity(&self, name: &str) -> Option<&Estimate> {
        self.quantities.get(name)
    }

    /// Estimates the error of each result from the levels that are finished.
    fn analyse(&mut self, summaries: &[Summary], formal_order: f64) {
        let level = |run: &Summary| RefinementLevel {
            nodes: run.mesh.nodes,
            elements: run.mesh.elements,
            steps: run.steps,
            wall_seconds: run.wall_seconds,
        };
        self.levels = summaries.iter().map(level).collect();
        let all: Vec<_> = summaries.iter().map(findings).collect();
        for (name, finding) in all.last().into_iter().flatten() {
            let values = all.iter().map(|findings| findings.get(name)?.value).collect();
            let tends_to_zero = Summary::is_error_norm(name)
                && !name.ends_with(".frequency")
                && self.refinement == Refinement::Space;
            let estimate = Estimate {
                reference: finding.reference,
                headline: finding.headline,
                ..Estimate::new(values, formal_order, tends_to_zero)
            };
            self.quantities.insert(name.clone(), estimate);
        }
    }

    /// Lists the headline estimates, or the others, that have a value on the finest level.
    fn shown(&self, headline: bool) -> impl Iterator<Item = (&String, &Estimate)> {
        self.quantities
            .iter()
            .filter(move |(_, estimate)| estimate.headline == headline && estimate.finest().is_some())
    }

    /// Returns the headings, and then a row for each estimate that is shown.
    fn rows(&self, headline: bool) -> Vec<Vec<String>> {
        let cell = |value: Option<f64>, digits| value.map_or("-".into(), |value| number(value, digits));
        let mut headings = vec![String::from("Quantity")];
        headings.extend((1..=self.levels.len()).map(|level| format!("Level {level}")));
        headings
            .extend(["Error bar", "GCI", "Order", "Extrapolated", "Reference", "Trend"].map(String::from));
        let row = |(name, estimate): (&String, &Estimate)| {
            let mut row = vec![name.clone()];
            row.extend(estimate.values.iter().map(|&value| cell(value, 6)));
            row.push(estimate.band.map_or("-".into(), |band| format!("± {}", number(band, 2))));
            row.push(estimate.gci.map_or("-".into(), |gci| format!("{} %", number(100.0 * gci, 2))));
            row.extend([
                cell(estimate.order, 3),
                cell(estimate.extrapolated, 6),
                cell(estimate.reference, 6),
                estimate.trend.words().into(),
            ]);
            row
        };
        [headings].into_iter().chain(self.shown(headline).map(row)).collect()
    }

    /// Returns a warning for each trend, among the headline results, that makes an error bar doubtful.
    fn warnings(&self) -> Vec<String> {
        let mut names: IndexMap<_, Vec<&str>> = IndexMap::new();
        for (name, estimate) in self.shown(true) {
            if let Some(advice) = estimate.trend.advice() {
                names.entry(advice).or_default().push(name);
            }
        }
        names.iter().map(|(advice, names)| format!("{}: {advice}.", names.join(", "))).collect()
    }

    /// Makes the report of the study.
    pub(super) fn page(&self) -> Page {
        let kind = if self.refinement == Refinement::Space { "space" } else { "time" };
        let mut page = Page::new(
            &self.title,
            &format!("Convergence in {kind}. Each error bar belongs to the finest level."),
        );
        if self.status != Status::Finished {
            page.remark(Tone::Bad, "The study is not complete. The same command goes on with it.");
        }
        self.warnings().iter().for_each(|warning| page.remark(Tone::Warning, warning));
        let section = |page: &mut Page, headline: bool| {
            let tone = |(_, estimate): (_, &Estimate)| match estimate.trend {
                Trend::Asymptotic | Trend::Unchanged => Tone::Good,
                Trend::Diverging => Tone::Bad,
                _ => Tone::Warning,
            };
            let tones: Vec<_> = self.shown(headline).map(tone).collect();
            page.table(&self.rows(headline), |row| tones[row]);
            page.plots(self.shown(headline).map(|(name, estimate)| plot(name, estimate)));
        };
        section(&mut page, true);
        page.remark(Tone::Plain, &format!("The shaded band is the error bar. {}", self.notes.join(" ")));
        page.folded("Other quantities", |page| section(page, false));

        page.heading("Levels");
        let mut rows = vec![["Level", "Nodes", "Elements", "Steps", "Time"].map(String::from).to_vec()];
        rows.extend(self.levels.iter().zip(1_u64..).map(|(level, index)| {
            let counts = [index, level.nodes as u64, level.elements as u64, level.steps].map(count);
            counts.into_iter().chain([duration(level.wall_seconds)]).collect()
        }));
        page.table(&rows, |_| Tone::Plain);
        page.links(self.levels.len());
        page
    }
}

/// Plots a result against the level, with its error bar.
fn plot(name: &str, estimate: &Estimate) -> Plot {
    let points =
        estimate.values.iter().zip(1..).map(|(value, level)| [f64::from(level), value.unwrap_or(f64::NAN)]);
    let mut plot = Plot {
        marked: true,
        logarithmic: Summary::is_error_norm(name),
        ..Plot::new(name, "level", points.collect())
    };
    if !plot.logarithmic {
        let levels = [("extrapolated", estimate.extrapolated), ("reference", estimate.reference)];
        plot.reference_lines =
            levels.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect();
        plot.band = estimate.finest().zip(estimate.band).map(|(finest, band)| [finest - band, finest + band]);
    }
    plot
}

impl fmt::Display for Convergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", table(&self.rows(true)))?;
        self.warnings().iter().chain(&self.notes).try_for_each(|line| writeln!(f, "{line}"))
    }
}
