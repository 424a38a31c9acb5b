//! The flow solver chooses the length of each step, and retries a step that fails.

mod changes;
mod diagnosis;
mod doubts;
mod readings;
mod saved;

pub use changes::MeshChanges;
use diagnosis::Residuals;
use doubts::Doubt;

use super::adaptation::Adaptation;
use super::clock::Clock;
use super::moving::Moving;
use super::physics::Physics;
use super::problem::{Problem, Stepping};
use super::remesher::Remesher;
use super::step_control::StepControl;
use super::{FieldSource, StepReport, time_step};
use crate::discretization::fem::Bdf;
use crate::flow::{AuditedStep, Cause, Failure, FlowReport, StepError, TimeIncrement};
use crate::foundation::parallel::Ranks;
use crate::models::model::InitialValues;
use crate::{Error, Result};

/// A step that fails is tried again this many times, each time at half the length.
const MAX_RETRIES: usize = 6;

/// A run has diverged when its step falls to this fraction of the time reached.
const SMALLEST_STEP: f64 = 1e-9;

/// The solver of incompressible flow, with its clock and all that changes its mesh.
pub struct FlowSolver<const D: usize> {
    clock: Clock,
    physics: Physics<D>,
    moving: Option<Moving<D>>,
    adaptation: Option<Adaptation>,
    /// A remesher is present if the mesh moves or adapts.
    remesher: Option<Remesher<D>>,
    /// A control is present if the steps follow their error.
    control: Option<StepControl>,
    /// What looks wrong in the set-up.
    doubts: Vec<Doubt>,
    residuals: Residuals,
    quantity_names: Vec<String>,
    quantities: Vec<f64>,
}

impl<const D: usize> FlowSolver<D> {
    pub fn new(problem: Problem<D>, changes: Option<MeshChanges<D>>, ranks: &Ranks) -> Result<Self> {
        let flow_problem = problem.flow.clone();
        let mut solver = match changes {
            Some(changes) => Self::with_changes(problem, changes, ranks),
            None => Self::from_parts(
                Clock::new(problem.stepping),
                Physics::new(problem, ranks)?,
                None,
                None,
                None,
            ),
        }?;
        let physics = &solver.physics;
        physics.flow.refuse_endless_acceleration(&physics.spaces.fluid, &flow_problem)?;
        if let Some((accuracy, end)) = flow_problem.scheme.accuracy.zip(solver.clock.end()) {
            solver.control = Some(StepControl::new(accuracy, end, physics, &flow_problem)?);
        }
        solver.doubts = solver.doubts_of_set_up(&flow_problem);
        Ok(solver)
    }

    fn from_parts(
        clock: Clock,
        physics: Physics<D>,
        moving: Option<Moving<D>>,
        adaptation: Option<Adaptation>,
        remesher: Option<Remesher<D>>,
    ) -> Result<Self> {
        let (control, doubts, residuals, quantity_names, quantities) = Default::default();
        let mut solver = Self {
            clock,
            physics,
            moving,
            adaptation,
            remesher,
            control,
            doubts,
            residuals,
            quantity_names,
            quantities,
        };
        solver.update_quantities(&solver.report(0.0, 0, FlowReport::default())).map(|()| solver)
    }

    /// Tries ever shorter steps until one succeeds, and accepts it.
    fn advance(&mut self, stop: Option<f64>) -> Result<StepReport> {
        self.check_can_step()?;
        self.change_mesh(self.moving.as_ref().is_some_and(Moving::needs_remeshing))?;
        // A step that is only too inaccurate has not failed, and the control bounds how often that happens.
        let (mut wanted, mut retries, mut rejections) = (self.wanted_step(stop), 0, 0);
        loop {
            let (dt, time) = self.clock.fit(wanted, stop);
            let bdf = if self.is_steady() { Bdf::STEADY } else { Bdf::new(dt, self.clock.last_step) };
            let step = TimeIncrement { dt, time, bdf };
            // All ranks take part in rolling back a step, so all must learn of a fatal error.
            let outcome = match time_step::try_step(&mut self.physics, self.moving.as_mut(), step) {
                Err(StepError::Fatal(error)) => self.ranks().agree(Err(error)).map_err(StepError::Fatal),
                outcome => outcome,
            };
            let estimate = self
                .control
                .as_ref()
                .filter(|_| outcome.is_ok())
                .map(|control| control.estimate(&self.physics, step));
            if let Some(estimate) =
                estimate.as_ref().filter(|estimate| estimate.is_rejected && stop.is_none())
            {
                self.moving.iter_mut().for_each(|moving| moving.roll_back(&mut self.physics));
                (wanted, rejections) = (estimate.next_step(), rejections + 1);
                continue;
            }
            let is_last_try = retries == MAX_RETRIES || dt < SMALLEST_STEP * self.clock.time;
            let is_short_enough =
                |flow: &FlowReport| stop.is_some() || !self.clock.overshoots(flow.cfl_per_dt * dt);
            if let Ok(flow) = outcome
                && (is_last_try || is_short_enough(&flow))
            {
                if let Some((control, estimate)) = self.control.as_mut().zip(estimate) {
                    control.accept(estimate);
                }
                return self.accept(step, retries + rejections, flow);
            }
            self.moving.iter_mut().for_each(|moving| moving.roll_back(&mut self.physics));
            let has_moved = || self.moving.as_ref().is_some_and(|moving| moving.has_moved(&self.physics));
            match outcome {
                Ok(flow) => wanted = self.clock.proposed_step(flow.cfl_per_dt, true).min(0.5 * dt),
                Err(StepError::Fatal(error)) => return Err(error),
                Err(StepError::Retry(failure)) if is_last_try => return Err(self.diverged(failure, dt)),
                Err(StepError::Retry(Failure { cause: Cause::MeshDistorted, .. })) if has_moved() => {
                    self.change_mesh(true)?
                }
                Err(StepError::Retry(_)) => wanted = if self.is_steady() { dt } else { 0.5 * dt },
            }
            retries += 1;
        }
    }

    fn accept(&mut self, step: TimeIncrement, retries: usize, flow: FlowReport) -> Result<StepReport> {
        self.physics.accept(step);
        self.moving.iter_mut().for_each(|moving| moving.accept(&mut self.physics));
        self.clock.advance(step.dt, step.time, flow.change);
        self.physics.audit(AuditedStep { increment: step, change: flow.change });
        if self.is_steady() {
            self.residuals.push(flow.change);
        }
        let report = self.report(step.dt, retries, flow);
        self.update_quantities(&report).map(|()| report)
    }

    /// Returns the length of the next step, from the case and the limits of the flow, the structures and the
    /// models.
    fn wanted_step(&self, stop: Option<f64>) -> f64 {
        let Self { physics, clock, .. } = self;
        let (flow, limits) = (&physics.flow, physics.step_limits());
        let mut dt =
            clock.proposed_step(flow.cfl_per_dt(), flow.is_driven_in_time() || physics.has_transport());
        if let (Stepping::Courant { cfl, .. }, 1..) = (clock.stepping, clock.steps) {
            let structure_growth =
                self.moving.as_ref().map_or(f64::INFINITY, |moving| moving.max_step_growth(physics, cfl));
            dt = dt.min(clock.last_step * structure_growth).min(clock.last_step * limits.growth);
        }
        if let Some(control) = &self.control {
            dt = dt.min(control.longest_step());
            if clock.steps > 0 {
                dt = dt.min(clock.last_step * limits.growth);
            }
        }
        let dt = clock.limit(stop.map_or(dt, |stop| stop - clock.time), limits.longest);
        physics.interface().map_or(dt, |interface| {
            clock.limit_by_surface(dt, flow.cfl_per_dt(), flow.max_wave_frequency(interface))
        })
    }

    /// Fails if the run has reached its end or its limit of iterations, or if its step has collapsed.
    fn check_can_step(&self) -> Result<()> {
        let Clock { stepping, time, steps, change, last_step, .. } = self.clock;
        if self.physics.flow.has_left_all_sense() {
            let place = self.physics.flow.fastest_point(&self.physics.spaces.fluid);
            return Err(self.diverged(Failure { cause: Cause::GainedEnergy, place }, last_step));
        }
        match stepping {
            Stepping::Steady { tolerance, max_steps } if steps >= max_steps => Err(Error::solver(format!(
                "no steady state after {steps} iterations: the residual is {change:.2e}, and the tolerance {tolerance:.2e}"
            ))
            .with_help(self.why_not_steady(tolerance))),
            Stepping::Steady { .. } => Ok(()),
            _ if self.finished() => Err(Error::input(format!("the run has reached its end, at time {time}"))),
            _ if last_step < SMALLEST_STEP * time => {
                let place = self.physics.flow.fastest_point(&self.physics.spaces.fluid);
                Err(self.diverged(Failure { cause: Cause::StepCollapsed, place }, last_step))
            }
            _ => Ok(()),
        }
    }

    fn diverged(&self, Failure { cause, place }: Failure<D>, step: f64) -> Error {
        let when = if self.is_steady() {
            format!("in iteration {}", self.clock.steps + 1)
        } else {
            format!("after time {:.6e}, even with a step of {step:.2e}", self.clock.time)
        };
        let error =
            Error::solver(format!("the run diverged near {place} {when}: {cause}")).with_help(format!(
                "{}\n        the results hold the last good fields",
                self.why_diverged(Failure { cause, place })
            ));
        self.moving.iter().fold(error, |error, moving| moving.explain(error))
    }

    /// Starts at time zero from the fields of another run. Where `initial` has no value, the present one stays.
    pub fn start_from(&mut self, initial: InitialValues<D>) -> Result<()> {
        self.physics.start_from(initial)?;
        self.clock = Clock::new(self.clock.stepping);
        self.update_quantities(&self.report(0.0, 0, FlowReport::default()))
    }
}
