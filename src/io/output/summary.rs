//! The file `summary.json` records how a run ended and what it found.

use std::fmt;
use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::directory::read_json;
use crate::driver::MeshSummary;
use crate::driver::monitors::{Statistics, Verdict};
use crate::foundation::error::Result;
use crate::foundation::text::{count, duration, number, table};

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It reached its end time, or its steady state.
    Finished,
    /// The solver could not go on, or results could not be written.
    Failed,
    /// It was asked to stop, and can be restarted.
    Interrupted,
}

/// The content of `summary.json`. It displays as the tables that end a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The title of the case.
    pub title: String,
    /// How the run ended.
    pub status: Status,
    /// Why it failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Whether it iterated to a steady state.
    pub steady: bool,
    /// The time reached.
    pub time: f64,
    /// The steps taken.
    pub steps: u64,
    /// When the window of the statistics opened.
    pub statistics_start: f64,
    /// The wall-clock time runs from reading the mesh to writing the report. After a restart it covers that
    /// part alone.
    pub wall_seconds: f64,
    /// The time loop took this long.
    pub solve_seconds: f64,
    /// Writing the history, the fields, the checkpoints and the report took this long, within the time loop
    /// and after it.
    #[serde(default)]
    pub output_seconds: f64,
    /// The seconds of the time loop, by phase.
    #[serde(default)]
    pub(crate) profile: IndexMap<String, f64>,
    /// How many threads worked.
    pub threads: usize,
    /// How the work was shared among processes, under MPI.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) ranks: Option<Traffic>,
    /// This is the throughput of each kernel. A run too large for any cache adds the bandwidth of the
    /// `machine` in a triad and in `machine.reading`.
    #[serde(default)]
    pub(crate) bytes_per_second: IndexMap<String, f64>,
    /// This is the peak memory of the process, where the system tells it. Under MPI it is the most of any
    /// rank before the report.
    pub peak_memory_bytes: Option<u64>,
    /// The mesh.
    pub mesh: MeshSummary,
    pub(crate) quantities: IndexMap<String, Statistics>,
    /// Each entry of `expect`, beside its result.
    pub expectations: Vec<Verdict>,
    /// What should be looked at before the results are trusted.
    pub warnings: Vec<String>,
    #[serde(default, rename = "backdrop")]
    pub(crate) report_context: ReportContext,
}

/// The communication of a run under MPI: the most that one rank did in an average step, without hypre's own
/// messages.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Traffic {
    pub count: usize,
    pub messages: f64,
    pub bytes: f64,
    pub sums: f64,
    /// This is the most memory that one rank held after the last step.
    pub memory_bytes: u64,
}

/// What the report needs to know of the case, since it is made from the results alone.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReportContext {
    pub z_is_up: bool,
    /// With a void there is no fluid where phi is negative.
    pub has_void: bool,
    pub measurements: IndexMap<String, Measurement>,
    /// The fields that are zero off the walls.
    #[serde(default = "default_wall_fields")]
    pub wall_fields: Vec<String>,
}

/// The fields of the walls in a summary that does not list them.
fn default_wall_fields() -> Vec<String> {
    ["wall_shear", "yplus", "heat_flux"].map(String::from).into()
}

/// Times and values to set beside the history of a quantity.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measurement {
    pub source: String,
    pub points: Vec<[f64; 2]>,
}

impl Summary {
    pub(crate) const NAME: &str = "summary.json";

    /// Reads the summary in a results directory.
    pub fn read(directory: impl AsRef<Path>) -> Result<Self> {
        read_json(&directory.as_ref().join(Self::NAME))
    }

    /// The statistics of a quantity, such as `cylinder.cd`.
    pub fn quantity(&self, name: &str) -> Option<Statistics> {
        self.quantities.get(name).copied()
    }

    /// Formats the size and the time of the run, and its expectations as a table.
    pub fn to_markdown(&self) -> String {
        let plain = |text: &str| {
            text.replace(char::is_control, " ").replace('<', "&lt;").replace('|', "\\|").replace('*', "\\*")
        };
        let line = |row: &Vec<String>| {
            format!("| {} |\n", row.iter().map(|cell| plain(cell)).collect::<Vec<_>>().join(" | "))
        };
        let mut lines: Vec<String> = self.verdict_rows().iter().map(line).collect();
        lines.insert(1, format!("{}|\n", "|---".repeat(Verdict::HEADINGS.len())));
        let threads = if self.threads == 1 { "1 thread".into() } else { format!("{} threads", self.threads) };
        format!(
            "{}. {}. {}, on {threads}.\n\n{}",
            plain(&self.title),
            self.mesh.size(),
            self.outcome(),
            lines.concat()
        )
    }

    /// Says in one sentence how the run ended.
    pub(crate) fn outcome(&self) -> String {
        let (steps, time, took) = (count(self.steps), number(self.time, 6), duration(self.wall_seconds));
        match (self.status, self.steady) {
            (Status::Finished, true) => format!("Converged in {steps} iterations and {took}"),
            (status, true) => format!("{status:?} after {steps} iterations and {took}"),
            (status, false) => format!("{status:?} at time {time}, after {steps} steps and {took}"),
        }
    }

    /// Returns the headings, and then a row for each quantity that is wanted.
    pub(crate) fn quantity_rows(&self, wanted: impl Fn(&str) -> bool) -> Vec<Vec<String>> {
        let columns = if self.steady { 1 } else { 5 };
        let headings = ["Quantity", "Final", "Mean", "Min", "Max", "Frequency"][..=columns]
            .iter()
            .map(|&text| text.into());
        let rows = self.quantities.iter().filter(|(name, _)| wanted(name)).map(|(name, statistics)| {
            let cells = statistics.values().map(|value| value.map_or("-".into(), |value| number(value, 6)));
            [name.clone()].into_iter().chain(cells.into_iter().take(columns)).collect()
        });
        [headings.collect()].into_iter().chain(rows).collect()
    }

    /// Returns the headings, and then a row for each expectation.
    pub(crate) fn verdict_rows(&self) -> Vec<Vec<String>> {
        let headings = Verdict::HEADINGS.map(String::from).into();
        [headings].into_iter().chain(self.expectations.iter().map(Verdict::cells)).collect()
    }

    /// Tells whether a quantity describes the solver, not the flow.
    pub(crate) fn is_diagnostic(name: &str) -> bool {
        matches!(name, "dt" | "cfl") || name.starts_with("iterations.")
    }

    /// Tells whether a quantity is one of the run's own checks of what it conserves.
    pub(crate) fn is_balance(name: &str) -> bool {
        matches!(name, "balance.mass" | "balance.energy" | "balance.heat")
    }

    /// Says in one sentence what the run has gained of each conserved quantity.
    pub(crate) fn balances(&self) -> Option<String> {
        let balances = self.quantities.keys().filter(|name| Self::is_balance(name)).filter_map(|name| {
            let gain = self.quantity(name)?.values()[0]?;
            Some(format!("{} {:+.2} %", name.strip_prefix("balance.")?, (1e4 * gain).round() / 100.0 + 0.0))
        });
        let balances = Vec::from_iter(balances);
        (!balances.is_empty()).then(|| format!("Balances, as unexplained gains: {}.", balances.join(", ")))
    }

    /// Tells whether a quantity, or one of its statistics, is the error against an `exact` field.
    pub(crate) fn is_error_norm(name: &str) -> bool {
        name.starts_with("error.")
    }

    /// Tells whether a quantity is shown first: one that the case asked for, that is not routine and not
    /// always zero.
    pub(crate) fn is_headline(&self, name: &str) -> bool {
        let (owner, part) = name.rsplit_once('.').unwrap_or(("", name));
        let is_boundary = self.mesh.boundaries.iter().any(|boundary| boundary.name == owner);
        let routine = is_boundary
            && matches!(part, "flow" | "pressure" | "temperature" | "fx" | "fy" | "fz" | "mx" | "my" | "mz");
        let is_zero = self
            .quantity(name)
            .is_some_and(|found| found.values().iter().flatten().all(|&value| value == 0.0));
        let is_general =
            owner == "mean" || matches!(name, "kinetic_energy" | "liquid.drift") || Self::is_balance(name);
        self.report_context.measurements.contains_key(name)
            || !(routine || is_zero || is_general || Self::is_diagnostic(name))
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}, on {}.", self.outcome(), self.mesh.size())?;
        self.balances().iter().try_for_each(|balances| writeln!(f, "{balances}"))?;
        let mut rows = self.quantity_rows(|name| self.is_headline(name));
        if rows.len() == 1 {
            rows = self.quantity_rows(|name| !Self::is_diagnostic(name) && !Self::is_balance(name));
        }
        write!(f, "\n{}", table(&rows))?;
        if !self.expectations.is_empty() {
            write!(f, "\n{}", table(&self.verdict_rows()))?;
        }
        Ok(())
    }
}
