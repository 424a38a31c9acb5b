//! The clock keeps the time, and chooses the length of the next step.

use super::problem::Stepping;
use crate::foundation::snapshot::persistent;

/// An automatic step may be this many times as long as the one before. BDF2 is stable up to a ratio of 2.4.
const COURANT_GROWTH: f64 = 1.2;

/// A step that follows its error may grow faster, since it is taken again if that was too fast.
const ACCURACY_GROWTH: f64 = 1.5;

/// After a failure, a fixed step returns to its full length at this ratio.
const RECOVERY_GROWTH: f64 = 1.5;

/// The Courant number of a free surface is limited to this, since the level set's narrow band is only a few
/// cells deep.
const SURFACE_COURANT: f64 = 1.5;

/// The shortest surface wave may advance by this phase `omega dt` in a step. The scheme is stable up to 2.
const MAX_WAVE_PHASE: f64 = 1.5;

/// Times that differ by less than this fraction of a step count as equal.
const TIME_TOLERANCE: f64 = 1e-6;

#[derive(Clone, Debug)]
pub struct Clock {
    pub stepping: Stepping,
    pub time: f64,
    pub steps: u64,
    /// The length of the last step is zero before the first.
    pub last_step: f64,
    /// This is the relative change of the flow in the last step, which in a steady run is the residual.
    pub change: f64,
    /// The progress of a steady run is measured from its largest residual.
    pub largest_change: f64,
}

persistent!(Clock {
    "time" => time,
    "steps" => steps,
    "last_step" => last_step,
    "change" => change,
    "largest_change" => largest_change,
});

impl Clock {
    pub fn new(stepping: Stepping) -> Self {
        Self { stepping, time: 0.0, steps: 0, last_step: 0.0, change: 0.0, largest_change: 0.0 }
    }

    /// Returns the end time, or `None` in a steady run.
    pub fn end(&self) -> Option<f64> {
        self.stepping.end()
    }

    pub fn finished(&self) -> bool {
        match self.stepping {
            Stepping::Fixed { end, .. } | Stepping::Courant { end, .. } | Stepping::Accuracy { end, .. } => {
                self.time >= end
            }
            Stepping::Steady { tolerance, .. } => self.steps > 0 && self.change <= tolerance,
        }
    }

    /// Returns how much of the run is done, from 0 to 1. A steady run counts the decades of its residual.
    pub fn progress(&self) -> f64 {
        let fraction = match self.stepping {
            Stepping::Fixed { end, .. } | Stepping::Courant { end, .. } | Stepping::Accuracy { end, .. } => {
                self.time / end
            }
            Stepping::Steady { tolerance, .. } => {
                (self.largest_change / self.change).ln() / (self.largest_change / tolerance).ln()
            }
        };
        // The fraction is NaN before the first iteration, which `clamp` keeps and `max` drops.
        if self.finished() { 1.0 } else { fraction.clamp(0.0, 1.0).max(0.0) }
    }

    /// Returns the step to try, for a flow whose Courant number is `cfl_per_dt` times the step.
    pub fn proposed_step(&self, cfl_per_dt: f64, driven_in_time: bool) -> f64 {
        let grown = |growth: f64| if self.steps > 0 { growth * self.last_step } else { f64::INFINITY };
        match self.stepping {
            Stepping::Fixed { step, .. } => step.min(grown(RECOVERY_GROWTH)),
            Stepping::Courant { end, cfl, max_step } => {
                // The Courant number sets no limit in a fluid at rest, nor for forcing that changes in time.
                // A fraction of the whole run then bounds the step.
                let at_rest = self.steps == 0 && cfl_per_dt * end < cfl;
                let unbounded = driven_in_time && !max_step.is_finite();
                let start_limit = end
                    / if at_rest {
                        1000.0
                    } else if unbounded {
                        100.0
                    } else {
                        1.0
                    };
                (cfl / cfl_per_dt).min(max_step).min(start_limit).min(grown(COURANT_GROWTH))
            }
            // The estimate of the error shortens this step. There is none before the first, and it cannot
            // foresee forcing that changes after a calm.
            Stepping::Accuracy { end, max_step, .. } => {
                let first = if self.steps == 0 { (end / 1000.0).min(1.0 / cfl_per_dt) } else { end };
                let longest = if driven_in_time && !max_step.is_finite() { end / 100.0 } else { max_step };
                first.min(longest).min(grown(ACCURACY_GROWTH))
            }
            Stepping::Steady { .. } => 1.0,
        }
    }

    /// Shortens a step so that the surface crosses few cells in it, and its shortest waves stay stable.
    pub fn limit_by_surface(&self, step: f64, cfl_per_dt: f64, wave_rate: f64) -> f64 {
        let (convective_limit, wave_limit) = (SURFACE_COURANT / cfl_per_dt, MAX_WAVE_PHASE / wave_rate);
        match self.stepping {
            Stepping::Courant { cfl, .. } => step.min(convective_limit).min(cfl.min(1.0) * wave_limit),
            Stepping::Accuracy { .. } => step.min(convective_limit).min(wave_limit),
            _ => step / (step / convective_limit.min(wave_limit)).ceil().max(1.0),
        }
    }

    /// Limits a step to `longest`. A fixed step is cut into equal parts.
    pub fn limit(&self, step: f64, longest: f64) -> f64 {
        match self.stepping {
            Stepping::Courant { .. } | Stepping::Accuracy { .. } => step.min(longest),
            Stepping::Fixed { .. } => step / (step / longest).ceil().max(1.0),
            Stepping::Steady { .. } => step,
        }
    }

    /// Fits a step to the end of the run, or to an earlier `stop`, and returns it with the time that it reaches.
    pub fn fit(&self, step: f64, stop: Option<f64>) -> (f64, f64) {
        let end = stop.or(self.end()).unwrap_or(f64::INFINITY);
        let steps_left = (end - self.time) / step;
        if steps_left <= 1.0 + TIME_TOLERANCE {
            return (if steps_left >= 1.0 - TIME_TOLERANCE { step } else { end - self.time }, end);
        }
        // The rest is split into two equal steps, because a very short last step would give a spike of
        // pressure.
        let step = if steps_left < 2.0 - TIME_TOLERANCE { 0.5 * (end - self.time) } else { step };
        let (time, multiple) = (self.time + step, ((self.time + step) / step).round() * step);
        (step, if (time - multiple).abs() < TIME_TOLERANCE * step { multiple } else { time })
    }

    /// Tells whether a step ended so far above the target Courant number that it should be taken again.
    pub fn overshoots(&self, courant: f64) -> bool {
        matches!(self.stepping, Stepping::Courant { cfl, .. } if courant > 2.0 * cfl)
    }

    pub fn advance(&mut self, step: f64, time: f64, change: f64) {
        (self.time, self.steps, self.last_step) = (time, self.steps + 1, step);
        (self.change, self.largest_change) = (change, self.largest_change.max(change));
    }
}
