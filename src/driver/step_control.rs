//! With `time.accuracy`, an estimate of the error of each step decides whether it stands, and how long the next
//! one is (theory-notes/step-control.md).

use super::physics::{Deviation, Physics};
use crate::Result;
use crate::discretization::fields::FieldId;
use crate::flow::{FlowProblem, TimeIncrement};
use crate::foundation::snapshot::{Persistent, Snapshot, Store, persistent};
use crate::foundation::text::number;

/// The next step is this fraction of the one that would just meet the tolerance.
const SAFETY: f64 = 0.9;

/// A step is taken again if its error is this many times the tolerance.
const REJECTED: f64 = 3.0;

/// One estimate shortens the step to no less than this fraction.
const MIN_RATIO: f64 = 0.1;

/// An error is relative to at least this fraction of what will drive the field, so that a start from rest is cheap.
const LEAST_SCALE: f64 = 0.03;

/// A source of a scalar counts by what it brings in this fraction of the run.
const SOURCE_TIME: f64 = 0.01;

/// Differences of a scalar below this fraction of its level are round-off.
const ROUND_OFF: f64 = 1e-6;

/// Where nothing is known to drive it, a flow counts as at rest if it moves by less than this fraction of the
/// domain in the whole run.
const AT_REST: f64 = 1e-3;

/// The shortest step is this fraction of the run, times the accuracy. No step resolves a jump in a boundary value,
/// and one of this length puts it at the right time well within the accuracy.
const SHORTEST: f64 = 1e-3;

/// The flow settles on a new mesh for this many steps. That is no error of the steps, so they stand.
const SETTLING_STEPS: u64 = 3;

/// A jump is over in a few steps. This many in a row that miss the tolerance at the shortest length get a warning.
const MANY_MISSES: u64 = 20;

pub struct StepControl {
    accuracy: f64,
    shortest: f64,
    scalars: Vec<FieldId>,
    /// The least scale of the velocity, and then that of each scalar.
    least_scales: Vec<f64>,
    state: State,
}

#[derive(Clone, Default)]
struct State {
    /// The length that the last estimate asks of the next step. It is zero before the first.
    next_step: f64,
    /// The bounds so far of the velocity, and then those of each scalar.
    bounds: Vec<[f64; 2]>,
    settling_steps: u64,
    /// This many steps in a row have missed the tolerance at the shortest length: now, and at the most.
    misses: u64,
    most_misses: u64,
}

persistent!(State {
    "next_step" => next_step,
    "bounds" => bounds,
    "settling_steps" => settling_steps,
    "misses" => misses,
    "most_misses" => most_misses,
});

/// The verdict on a step that has been tried.
pub struct Estimate {
    /// Whether the step must be taken again.
    pub is_rejected: bool,
    /// What the control becomes if the step is accepted.
    state: State,
}

impl Estimate {
    /// The length for the next try, or for the next step.
    pub fn next_step(&self) -> f64 {
        self.state.next_step
    }
}

impl StepControl {
    /// Sets the control up for a run to the time `end`. `physics` must be in the state of time zero.
    pub fn new<const D: usize>(
        accuracy: f64,
        end: f64,
        physics: &Physics<D>,
        problem: &FlowProblem<D>,
    ) -> Result<Self> {
        let (space, drives) = (&physics.spaces.fluid, physics.scalar_drives(end));
        let speed = physics.flow.foreseen_speed(space, problem, end)?.max(physics.flow.highest_speed(space));
        let least_speed = if speed > 0.0 { LEAST_SCALE * speed } else { AT_REST * space.length() / end };
        let of_scalars =
            drives.iter().map(|drive| (LEAST_SCALE * drive.range).max(SOURCE_TIME * end * drive.rate));
        Ok(Self {
            accuracy,
            // The clock takes a step of a billionth of the time for one that has collapsed.
            shortest: end * (SHORTEST * accuracy).max(1e-8),
            scalars: drives.iter().map(|drive| drive.field).collect(),
            least_scales: [least_speed].into_iter().chain(of_scalars).collect(),
            state: State::default(),
        })
    }

    /// The longest step that the last estimate allows.
    pub fn longest_step(&self) -> f64 {
        if self.state.next_step > 0.0 { self.state.next_step } else { f64::INFINITY }
    }

    /// Judges the step that was last tried.
    pub fn estimate<const D: usize>(&self, physics: &Physics<D>, step: TimeIncrement) -> Estimate {
        let (mut bounds, mut defect) = (Vec::new(), 0.0_f64);
        for (index, deviation) in physics.deviations(step.bdf, &self.scalars).into_iter().enumerate() {
            let Deviation { defect: absolute, bounds: [low, high] } = deviation;
            let [low, high] = self
                .state
                .bounds
                .get(index)
                .map_or([low, high], |past| [low.min(past[0]), high.max(past[1])]);
            let scale = (high - low).max(self.least_scales[index]).max(ROUND_OFF * high.max(-low));
            if scale > 0.0 {
                defect = defect.max(absolute / scale);
            }
            bounds.push([low, high]);
        }
        // The first step has no slope to extrapolate, so its defect is the whole change. That is the step over
        // the time scale, and backward Euler errs by half its square.
        let error = defect * if step.bdf.is_first() { 0.5 * defect } else { step.bdf.error_factor() };
        let (excess, is_settling) = (error / self.accuracy, self.state.settling_steps > 0);
        let ratio =
            (SAFETY / excess.sqrt()).clamp(if is_settling { SAFETY } else { MIN_RATIO }, 1.0 / MIN_RATIO);
        let (is_missed, is_shortest) = (excess > REJECTED && !is_settling, step.dt < 1.01 * self.shortest);
        let misses = if is_missed && is_shortest { self.state.misses + 1 } else { 0 };
        let state = State {
            next_step: (ratio * step.dt).max(self.shortest),
            bounds,
            settling_steps: self.state.settling_steps.saturating_sub(1),
            misses,
            most_misses: self.state.most_misses.max(misses),
        };
        Estimate { is_rejected: is_missed && !is_shortest, state }
    }

    pub fn accept(&mut self, estimate: Estimate) {
        self.state = estimate.state;
    }

    pub fn note_new_mesh(&mut self) {
        self.state.settling_steps = SETTLING_STEPS;
    }

    pub fn warning(&self) -> Option<String> {
        (self.state.most_misses >= MANY_MISSES).then(|| {
            format!(
                "{} steps in a row missed time.accuracy at the shortest length, {}; that length falls with time.accuracy and with time.end",
                self.state.most_misses,
                number(self.shortest, 3)
            )
        })
    }

    pub fn save(&self, store: &mut dyn Store) {
        self.state.save("step_control", store);
    }

    /// Restores the state. If the snapshot is of a run with other steps, the control starts afresh.
    pub fn restore(&mut self, snapshot: &Snapshot) {
        let mut saved = State::default();
        self.state = saved.restore("step_control", snapshot).map_or_else(|_| State::default(), |()| saved);
    }
}
