//! What a try of a step is given, and what it reports.

use super::coefficients::Coefficients;
use super::phases::Phases;
use crate::data::linalg::Outcome;
use crate::discretization::fem::{Bdf, Space};

/// The step that is being tried. In a steady run the time counts the iterations.
#[derive(Clone, Copy, Debug)]
pub struct TimeIncrement {
    pub dt: f64,
    /// The time at the end of the step.
    pub time: f64,
    /// The coefficients of the time derivative. They are zero in a steady run.
    pub bdf: Bdf,
}

/// Whether the flow has been solved before within the step that is being tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attempt {
    First,
    /// The walls have moved since. The step begins again, and the linear solves start from their last results.
    Repeated,
    /// The coefficients have been fitted to the last result, and the step goes on from that.
    Continued,
}

/// How the flow's part of a step went.
#[derive(Clone, Copy, Debug, Default)]
pub struct FlowReport {
    /// The iterations are those of all passes, and the residuals those of the last.
    pub momentum: Outcome,
    pub pressure: Outcome,
    pub passes: usize,
    /// How much the step changed the flow, relative to it.
    pub change: f64,
    /// The largest Courant number of a unit step.
    pub cfl_per_dt: f64,
}

impl FlowReport {
    /// The report of a `later` try, with the iterations of this one added.
    pub fn and_then(self, later: Self) -> Self {
        let add = |earlier: Outcome, later: Outcome| Outcome {
            iterations: earlier.iterations + later.iterations,
            ..later
        };
        Self {
            momentum: add(self.momentum, later.momentum),
            pressure: add(self.pressure, later.pressure),
            passes: self.passes + later.passes,
            ..later
        }
    }

    /// Whether the next solve of the flow in this step is its first.
    pub fn next_attempt(&self) -> Attempt {
        if self.passes == 0 { Attempt::First } else { Attempt::Repeated }
    }
}

/// What the passes of one try work with.
#[derive(Clone, Copy)]
pub struct Try<'a, const D: usize> {
    pub space: &'a Space<D>,
    pub coefficients: &'a Coefficients<D>,
    pub phases: Option<Phases<'a>>,
    pub bdf: Bdf,
    /// The potential of an earlier try of the step.
    pub last_potential: Option<&'a [f64]>,
}
