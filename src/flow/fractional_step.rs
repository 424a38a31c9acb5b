//! The fractional step: predictor, pressure Poisson equation, corrector (theory-notes/flow.md).

use super::boundary::Boundaries;
use super::boundary::inflow::Inflow;
use super::boundary::outlets::OutletSolution;
use super::coefficients::OutletImpedance;
use super::corrector::{self, PassSize};
use super::inputs::StepInputs;
use super::mobility::ViscousPreconditioner;
use super::momentum::Momentum;
use super::poisson::PoissonSolve;
use super::post::loads::Load;
use super::projection::Projector;
use super::state::FlowState;
use super::two_phase::interfacial_shear::transfer_interfacial_shear;
use crate::data::linalg::{Outcome, Tolerance};
use crate::foundation::parallel;

/// One pass of the fractional step, with all that it works on.
pub struct FractionalStep<'a, const D: usize> {
    pub step: StepInputs<'a, D>,
    pub boundaries: &'a Boundaries<D>,
    pub inflow: &'a mut Inflow<D>,
    pub impedances: &'a [OutletImpedance],
    pub controls: SolveControls<'a>,
    pub momentum: &'a mut Momentum<D>,
    pub preconditioner: Option<&'a mut ViscousPreconditioner>,
    pub projector: Projector<'a, D>,
    pub loads: Vec<&'a mut Load<D>>,
    /// Receives the state of the outlets with an impedance.
    pub outlets: &'a mut Vec<OutletSolution>,
}

/// How closely the linear systems of a pass are solved, and from where.
#[derive(Clone, Copy)]
pub struct SolveControls<'a> {
    pub momentum: Tolerance,
    pub pressure: Tolerance,
    /// Earlier potentials, the latest first, from which the pressure solve takes its guess.
    pub potential_guesses: &'a [&'a [f64]],
    /// The fraction of the old pressure that the predictor sees.
    pub gamma: f64,
}

/// How the two linear systems of one pass went, and how large its correction was.
pub struct SolveOutcomes {
    pub momentum: Outcome,
    pub pressure: Outcome,
    /// It is zero under a free surface.
    pub size: PassSize,
}

impl<const D: usize> FractionalStep<'_, D> {
    /// Advances `next`, which comes in with a guess of the velocity and with the old pressure.
    pub fn run(mut self, next: &mut FlowState<D>) -> SolveOutcomes {
        self.impose_boundary_values(next);
        self.inflow.find_outer_stream(&self.step, self.boundaries, &next.velocity);
        let momentum = self.predict(next);
        self.inflow.set_pressures(&self.step, next);
        let (pressure, size) = self.project(next);
        self.loads.iter_mut().for_each(|load| load.integrate(&self.step, self.boundaries, next));
        SolveOutcomes { momentum, pressure, size }
    }

    /// Solves the momentum equation under the old pressure.
    fn predict(&mut self, next: &mut FlowState<D>) -> Outcome {
        let Self { step, boundaries, inflow, controls, momentum, preconditioner, projector, loads, .. } =
            self;
        if let Projector::TwoPhase(ghost_fluid, phases) = projector {
            let constraints = &boundaries.prescribed.constraints;
            momentum.interfacial_shear =
                transfer_interfacial_shear(step, *phases, ghost_fluid, constraints, &next.velocity);
        }
        let mut outcome =
            momentum.predict(step, (boundaries, inflow), controls.momentum, preconditioner.take(), next);
        // An iteration towards a steady state need only get nearer.
        outcome.converged |= step.local_steps().is_some() && outcome.residual < 1.0;
        loads.iter_mut().for_each(|load| load.record_reactions(step, boundaries, momentum, next));
        outcome
    }

    /// Solves for the potential that restores the mass balance, and corrects the pressure and the velocity
    /// with it.
    fn project(&mut self, next: &mut FlowState<D>) -> (Outcome, PassSize) {
        let Self { step, boundaries, impedances, controls, momentum, projector, outlets, .. } = self;
        let (space, tolerance) = (step.space, controls.pressure);
        match projector {
            Projector::OneFluid(continuity, poisson) => {
                let potential_per_pressure = step.potential_per_pressure;
                continuity.compute_defect(step, &mut momentum.samples, next);
                let defect = &mut continuity.defect;
                if !impedances.is_empty() {
                    **outlets = poisson.couple_outlets(
                        space,
                        boundaries,
                        impedances,
                        defect,
                        potential_per_pressure,
                        next,
                    );
                }
                let solve =
                    PoissonSolve { potential_per_pressure, guesses: controls.potential_guesses, tolerance };
                let outcome = poisson.solve(space, boundaries, defect, solve, next);
                corrector::update_pressure(step, boundaries, defect, next);
                next.has_pending_correction = step.mobility.is_none();
                (outcome, corrector::update_velocity(step, boundaries, next))
            }
            Projector::TwoPhase(ghost_fluid, phases) => {
                let outcome;
                (outcome, **outlets) =
                    ghost_fluid.project(step, *phases, boundaries, impedances, tolerance, next);
                (outcome, PassSize::default())
            }
        }
    }

    /// Gives the guess the velocities of the boundaries, and the hydrostatic pressure of the end of the step.
    fn impose_boundary_values(&self, next: &mut FlowState<D>) {
        next.hydrostatic = self.boundaries.hydrostatic;
        next.second_phase_hydrostatic = self.boundaries.second_phase_hydrostatic();
        self.boundaries.prescribed.impose(self.step.space, &mut next.velocity);
        let gamma = self.controls.gamma;
        if gamma != 1.0 {
            parallel::update(&mut next.pressure, |_, pressure| *pressure *= gamma);
            parallel::update(&mut next.pressure_gradient, |_, gradient| *gradient = *gradient * gamma);
        }
    }
}
