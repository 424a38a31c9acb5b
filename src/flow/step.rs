//! Trying and accepting one time step of the flow, or one iteration towards a steady state.

use super::Flow;
use super::attempt::{Attempt, FlowReport, TimeIncrement, Try};
use super::coefficients::Coefficients;
use super::corrector::PassSize;
use super::error::StepResult;
use super::forcing::LayeredPressure;
use super::fractional_step::{FractionalStep, SolveControls, SolveOutcomes};
use super::inputs::{Precision, StepInputs, Stepping};
use super::layering::BalancedForce;
use super::mobility::Resistance;
use super::passes::{MobilityBasis, need_for_mobility};
use super::phases::Phases;
use super::problem::{Fluid, Stabilization};
use super::pseudo_time::PseudoTime;
use super::state::FlowState;
use super::two_phase::fresh_nodes::FreshNodeHistory;
use crate::Result;
use crate::data::linalg::Tolerance;
use crate::discretization::fem::{Bdf, Interface, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::Packed;

// The guesses of both solves are right to the order of the scheme, so a fixed reduction from there keeps that
// order.
const MOMENTUM: Tolerance = Tolerance { reduction: 0.03, floor: 1e-4 };
const PRESSURE: Tolerance = Tolerance { reduction: 0.1, floor: 1e-4 };
const STEADY: Tolerance = Tolerance { reduction: 0.05, floor: 0.0 };

/// The relative tolerance of the momentum solve in steady RANS, for each tolerance level. At first the eddy viscosity
/// changes so much that a closer solve would be wasted.
const STEADY_RANS_REDUCTIONS: [f64; 3] = [0.15, 0.03, 0.005];

// A coupling iteration learns from the differences between tries, which the solves must not blur.
const COUPLED: Tolerance = Tolerance { reduction: 2e-3, floor: 1e-7 };
const COUPLED_TWO_PHASE: Tolerance = Tolerance { reduction: 1e-5, floor: 0.0 };

// Under a free surface the guess of the pressure is poorer, and in the first step there is none.
const TWO_PHASE: Tolerance = Tolerance { reduction: 3e-3, floor: 0.0 };
const FIRST_TWO_PHASE: Tolerance = Tolerance { reduction: 1e-6, floor: 0.0 };

// With multigrid a solve cuts all errors alike, and the passes finish what it leaves.
const VISCOUS: Tolerance = Tolerance { reduction: 0.1, floor: 1e-4 };

// In a run that is given an accuracy, what the solves leave would add up to more than that.
const ACCURATE: Tolerance = Tolerance { reduction: 0.01, floor: 1e-6 };

// Between flat cells the residual is that of the stiff direction, and hides the error along the others.
const FLAT: Tolerance = Tolerance { reduction: 1e-3, floor: 1e-6 };

/// The viscous preconditioner knows no convection. It serves up to this Reynolds number, on the length that
/// viscosity reaches, and only where sweeps would meet this condition number.
const MAX_VISCOUS_REYNOLDS: f64 = 50.0;
const MIN_VISCOUS_CONDITION: f64 = 8.0;

/// A step that changes the flow by this fraction does not resolve it in time.
const UNRESOLVED_CHANGE: f64 = 0.05;

/// Collects what the stages of a step read. A method would borrow the whole flow, of which a pass writes the rest.
macro_rules! step_inputs {
    ($flow:ident, $space:ident, $coefficients:ident, $phases:ident, $bdf:ident) => {{
        let local_steps =
            $flow.pseudo_time.as_ref().map(|pseudo_time| pseudo_time.local_steps().unwrap_or_default());
        let mobility = $flow.mobility.as_ref().map(|mobility| &mobility.nodes[..]);
        StepInputs {
            stepping: local_steps.map_or(Stepping::Transient, |local_dt_over_density| Stepping::PseudoTime {
                local_dt_over_density,
            }),
            bdf: $bdf,
            precision: if local_steps.is_some() { Precision::Double } else { Precision::Single },
            phases: $phases,
            flat_cells: $flow.flat_cells.if_any(),
            mesh_velocity: $flow.mesh_velocity.as_deref(),
            cell_forces: &$flow.balanced_force.cells,
            projected_forces: &$flow.balanced_force.projected,
            mobility: mobility.or(local_steps),
            potential_per_pressure: match mobility.or(local_steps) {
                Some(_) => $flow.mobility_factor($bdf),
                None => 1.0 / ($flow.fluid.density * $bdf.leading),
            },
            ..StepInputs::projection(
                $space,
                $flow.fluid,
                $flow.scheme,
                &$flow.history,
                &$flow.boundaries.forcing,
            )
        }
        .with_coefficients($coefficients)
    }};
}

impl<const D: usize> Flow<D> {
    /// Evaluates the boundary values and the given forces at the end of the step that is to be tried.
    pub fn advance_boundaries(&mut self, space: &Space<D>, time: f64) -> Result<()> {
        self.boundaries.advance_to(space, time)
    }

    /// The velocity from which the next try starts if the viscosity varies. The boundaries must have been advanced.
    ///
    /// It lacks the last correction. That is a gradient which takes no heed of the viscosity, so it would shear a plug.
    pub fn starting_velocity(&self, bdf: Bdf, attempt: Attempt) -> Vec<Vector<D>> {
        let (now, old, prescribed) = (&self.history.now, self.old_velocity(), &self.boundaries.prescribed);
        let iterate = self.pseudo_time.as_ref().and_then(|pseudo_time| pseudo_time.velocity_guess(old.len()));
        parallel::collect(old.len(), |row| {
            let guess = match (iterate, attempt) {
                (_, Attempt::Continued) => {
                    return Some(self.next.velocity[row] - self.next.correction[row].widen());
                }
                _ if prescribed.constraints.is_fixed(row) => prescribed.velocity_at(row),
                (Some(iterate), _) => Vector(iterate[row]),
                (None, _) if self.is_steady() => now.velocity[row],
                (None, _) => bdf.extrapolate(now.velocity[row], old[row]),
            };
            Some(guess - now.correction[row].widen())
        })
    }

    /// Tries a step, or an iteration of a steady run. Nothing changes until it is accepted.
    ///
    /// The boundaries must have been advanced. The `interfaces` are those at the start and at the end of the step.
    pub fn try_step(
        &mut self,
        space: &Space<D>,
        coefficients: &Coefficients<D>,
        interfaces: Option<[&Interface; 2]>,
        increment: TimeIncrement,
        attempt: Attempt,
    ) -> StepResult<FlowReport, D> {
        self.boundaries.prescribed.fluctuations.clone_from(&coefficients.inlet_fluctuations);
        self.boundaries.set_impedances(&coefficients.outlets, increment.time)?;
        if let Some(viscosity) = &coefficients.viscosity {
            self.fluid.viscosity = viscosity.typical;
        }
        self.balance_buoyancy(space, coefficients, increment.time)?;
        if self.is_steady() {
            return self.try_iteration(space, coefficients);
        }
        let report = self.try_time_step(space, coefficients, interfaces, increment, attempt)?;
        if report.change < UNRESOLVED_CHANGE
            || increment.bdf.is_first()
            || !self.has_rebounded(space, coefficients)
        {
            return Ok(report);
        }
        let euler = TimeIncrement { bdf: Bdf::new(increment.dt, 0.0), ..increment };
        Ok(report.and_then(self.try_time_step(space, coefficients, interfaces, euler, Attempt::First)?))
    }

    /// Whether a flow that nothing drives has gained kinetic energy in the step that was last tried.
    ///
    /// BDF2 bounds a sum over two time levels, so after a step that it cannot resolve, the energy of one level may
    /// rise. That of backward Euler cannot.
    fn has_rebounded(&self, space: &Space<D>, coefficients: &Coefficients<D>) -> bool {
        let step = self.step_inputs(space, coefficients, None, Bdf::STEADY);
        let gain = |row: usize| {
            Vector([self.next.velocity[row].norm_squared() - self.velocity()[row].norm_squared()])
        };
        self.second.is_none()
            && !self.boundaries.moves()
            && self.boundaries.drive_nothing(&step)
            && space.integrate(gain)[0] > 0.0
    }

    /// Moves the part of the buoyancy that is a gradient into the pressure.
    fn balance_buoyancy(
        &mut self,
        space: &Space<D>,
        coefficients: &Coefficients<D>,
        time: f64,
    ) -> Result<()> {
        // Under a free surface the pressure acts at the nodes. Along a periodic direction it can balance nothing.
        let is_level = |up: &Vector<D>| {
            space.translations.iter().all(|period| period.dot(*up).abs() < 1e-9 * period.norm())
        };
        let acceleration = coefficients.acceleration.as_ref().filter(|_| self.second.is_none());
        let Some((acceleration, up)) =
            acceleration.and_then(|given| Some((given, given.up.filter(is_level)?)))
        else {
            self.balanced_force = BalancedForce::default();
            return match self.boundaries.hydrostatic.layered == LayeredPressure::default() {
                true => Ok(()),
                false => self.boundaries.set_layered_pressure(LayeredPressure::default(), time),
            };
        };
        let (origin, is_projected) = (self.origin(), self.scheme.stabilization == Stabilization::Oss);
        let mut layered = self.balanced_force.split(space, acceleration, up, origin, is_projected);
        layered.coefficients = layered.coefficients * self.fluid.density;
        self.boundaries.set_layered_pressure(layered, time)
    }

    fn try_time_step(
        &mut self,
        space: &Space<D>,
        coefficients: &Coefficients<D>,
        interfaces: Option<[&Interface; 2]>,
        TimeIncrement { dt, time, bdf }: TimeIncrement,
        attempt: Attempt,
    ) -> StepResult<FlowReport, D> {
        let [before, phases] = [0, 1].map(|end| self.phases(interfaces.map(|both| both[end])));
        phases.map_or(Ok(()), |phases| self.boundaries.refuse_overfilling(phases, time))?;
        self.fresh_nodes =
            before.zip(phases).filter(|(before, _)| !before.has_void()).map(|(before, after)| {
                FreshNodeHistory::new(
                    space,
                    before,
                    after,
                    &self.boundaries.prescribed.constraints,
                    &self.history,
                )
            });
        self.swap_fresh_node_history();
        // Where friction rules, the last try is a far better start than the past.
        let goes_on =
            attempt == Attempt::Repeated && self.has_viscous_coupling() && !self.has_varying_viscosity;
        if attempt == Attempt::Continued || goes_on {
            self.next.increment.fill(Packed::default());
        } else {
            self.extrapolate(space, bdf, phases, attempt);
        }
        if self.has_varying_viscosity {
            self.undo_correction(attempt);
        }
        let last_potential = (attempt == Attempt::Repeated).then(|| self.next.potential.clone());
        let this_try = Try { space, coefficients, phases, bdf, last_potential: last_potential.as_deref() };
        let report = self.run_passes(this_try, dt, attempt);
        self.swap_fresh_node_history();

        // Waves carry energy from afar, so the acceleration in the shortest one counts among the driving
        // forces.
        let waves =
            phases.map_or(0.0, |phases| phases.max_wave_frequency(&self.next).powi(2) * space.length());
        self.check_divergence(space, coefficients, report?, 1.0 / bdf.leading, waves)
    }

    /// Tries one iteration towards the steady state. `anderson_update` must follow.
    fn try_iteration(
        &mut self,
        space: &Space<D>,
        coefficients: &Coefficients<D>,
    ) -> StepResult<FlowReport, D> {
        let pseudo_time = self.pseudo_time.get_or_insert_default();
        let velocity = &self.history.now.velocity;
        if pseudo_time.is_update_due()
            && pseudo_time.update_local_steps(space, &self.boundaries, coefficients, self.fluid, velocity)
        {
            self.fit_steady_mobility(space, coefficients)?;
        }
        self.pseudo_time.get_or_insert_default().initial_guess(space, &self.history.now, &mut self.next);
        self.next.increment.fill(Packed::default());
        if self.has_varying_viscosity {
            self.undo_correction(Attempt::First);
        }
        let (report, _) = self.fractional_step(Try {
            space,
            coefficients,
            phases: None,
            bdf: Bdf::STEADY,
            last_potential: None,
        });
        let diffusion_time = self.fluid.density * space.length().powi(2) / self.fluid.viscosity;
        let outcome = self.check_divergence(space, coefficients, report, diffusion_time, 0.0);
        let pseudo_time = self.pseudo_time.get_or_insert_default();
        if outcome.is_err() {
            pseudo_time.reduce_cfl();
        }
        outcome.map(|report| FlowReport { cfl_per_dt: pseudo_time.cfl(), ..report })
    }

    /// Sets the Poisson equation up for new local steps.
    fn fit_steady_mobility(&mut self, space: &Space<D>, coefficients: &Coefficients<D>) -> Result<()> {
        let local_steps = self.pseudo_time.as_ref().and_then(PseudoTime::local_steps).unwrap_or_default();
        let resistance =
            Resistance { inertia: &|row| 1.0 / local_steps[row], viscosity: self.fluid.viscosity };
        // A viscosity that varies changes too much between the updates, and too low a mobility is unstable.
        let is_needed = coefficients.viscosity.is_none() && need_for_mobility(self, space, resistance) > 1.0;
        self.mobility_basis =
            is_needed.then_some(MobilityBasis { inertia: 0.0, viscosity: self.fluid.viscosity });
        self.renew_poisson(space)
    }

    /// Takes the last correction out of the guess, which then is the `starting_velocity`.
    pub(super) fn undo_correction(&mut self, attempt: Attempt) {
        let FlowState { velocity, correction, .. } = &mut self.next;
        let last = if attempt == Attempt::Continued { correction } else { &self.history.now.correction };
        parallel::update(velocity, |row, guess| *guess -= last[row].widen());
    }

    /// Makes the step that was last tried the present.
    pub fn accept(&mut self) {
        self.swap_fresh_node_history();
        self.history.accept(&mut self.next);
        self.inflow.accept();
    }

    /// Swaps the past that was accepted with the one that the step sees at the nodes that a surface reaches.
    fn swap_fresh_node_history(&mut self) {
        self.fresh_nodes.iter_mut().for_each(|fresh_nodes| fresh_nodes.swap(&mut self.history));
    }

    /// Starts `next` from the extrapolated velocity and the old pressure.
    fn extrapolate(&mut self, space: &Space<D>, bdf: Bdf, phases: Option<Phases>, attempt: Attempt) {
        let (history, next) = (&self.history, &mut self.next);
        let now = &history.now;
        let outputs = (&mut next.velocity[..], &mut next.pressure[..], &mut next.increment[..]);
        parallel::each(space.size(), outputs, |rows, (velocity, pressure, increment)| {
            let past = now.velocity[rows.clone()].iter().zip(&history.old_velocity[rows.clone()]);
            velocity
                .iter_mut()
                .zip(past)
                .for_each(|(guess, (&now, &old))| *guess = bdf.extrapolate(now, old));
            pressure.copy_from_slice(&now.pressure[rows.clone()]);
            if attempt == Attempt::First {
                increment.copy_from_slice(&now.increment[rows]);
            }
        });
        self.inflow.begin_step();
        let layered = self.boundaries.hydrostatic.layered;
        let is_newly_layered =
            now.hydrostatic.layered == LayeredPressure::default() && layered != now.hydrostatic.layered;
        if is_newly_layered && space.largest(|row| now.pressure[row].abs()) > 0.0 {
            // A pressure that was given or saved whole includes that of the layering.
            let (points, origin) = (&space.mesh().points, now.hydrostatic.origin);
            parallel::update(&mut next.pressure, |row, pressure| {
                *pressure -= layered.at(points[row] - origin)
            });
        }
        if let Some(phases) = phases {
            parallel::update(&mut next.pressure_gradient, |row, gradient| {
                *gradient = now.pressure_gradient[row]
            });
            (next.hydrostatic, next.second_phase_hydrostatic) =
                (now.hydrostatic, now.second_phase_hydrostatic);
            phases.shift_crossed_pressures(space, next);
        }
    }

    /// Collects what the stages of a step read.
    pub(super) fn step_inputs<'a>(
        &'a self,
        space: &'a Space<D>,
        coefficients: &'a Coefficients<D>,
        phases: Option<Phases<'a>>,
        bdf: Bdf,
    ) -> StepInputs<'a, D> {
        step_inputs!(self, space, coefficients, phases, bdf)
    }

    /// Whether the momentum equation is so viscous that the viscous preconditioner pays.
    fn is_viscous(&self, space: &Space<D>, coefficients: &Coefficients<D>) -> bool {
        let Some(mobility) = self.mobility.as_ref().filter(|_| coefficients.eddies.is_none()) else {
            return false;
        };
        let Fluid { density, viscosity } = self.fluid;
        let reach = (viscosity * mobility.typical).sqrt();
        let guessed = space.largest(|row| self.next.velocity[row].norm_squared()).sqrt();
        let speed =
            self.history.now.peak_speed.max(guessed).max(self.boundaries.prescribed.largest_speed(space));
        mobility.condition > MIN_VISCOUS_CONDITION
            && density * speed * reach < MAX_VISCOUS_REYNOLDS * viscosity
    }

    /// Chooses the tolerances, and runs one pass on `next`.
    pub(super) fn fractional_step(&mut self, this_try: Try<D>) -> (FlowReport, PassSize) {
        let Try { space, coefficients, phases, bdf, last_potential } = this_try;
        let is_viscous = self.is_viscous(space, coefficients);
        let is_coupled = !self.coupled_loads.is_empty() && !self.has_viscous_coupling();
        let is_accurate = self.scheme.accuracy.is_some();
        let earlier = [&self.history.now.potential[..], &self.history.old_potential[..]];
        let mut controls = SolveControls {
            momentum: match (is_coupled, is_viscous) {
                (true, _) => COUPLED,
                _ if self.flat_cells.if_any().is_some() => FLAT,
                _ if is_accurate => ACCURATE,
                (false, true) => VISCOUS,
                (false, false) => MOMENTUM,
            },
            pressure: match (phases, is_coupled) {
                (None, false) if is_accurate => ACCURATE,
                (None, false) => PRESSURE,
                (None, true) => COUPLED,
                (Some(_), _) if bdf.is_first() => FIRST_TWO_PHASE,
                (Some(_), false) => TWO_PHASE,
                (Some(_), true) => COUPLED_TWO_PHASE,
            },
            potential_guesses: last_potential.as_ref().map_or(&earlier[..], std::slice::from_ref),
            gamma: self.scheme.gamma,
        };
        let step = step_inputs!(self, space, coefficients, phases, bdf);
        if let Some(pseudo_time) = &self.pseudo_time {
            let reduction = match step.eddies {
                Some(_) => STEADY_RANS_REDUCTIONS[pseudo_time.tolerance_level() as usize],
                None => STEADY.reduction,
            };
            let momentum = Tolerance { reduction, ..STEADY };
            controls = SolveControls { momentum, pressure: STEADY, potential_guesses: &[], gamma: 1.0 };
        }
        let SolveOutcomes { momentum, pressure, size } = FractionalStep {
            step,
            boundaries: &self.boundaries,
            inflow: &mut self.inflow,
            impedances: &coefficients.outlets,
            controls,
            momentum: &mut self.momentum,
            preconditioner: self.viscous_preconditioner.as_mut().filter(|_| is_viscous),
            projector: self.projection.on(phases),
            loads: self.loads.iter_mut().chain(&mut self.coupled_loads).collect(),
            outlets: &mut self.outlets,
        }
        .run(&mut self.next);
        (FlowReport { momentum, pressure, passes: 1, change: 0.0, cfl_per_dt: self.next.cfl_per_dt }, size)
    }
}
