//! The initial state of the flow.

use super::boundary::{Boundaries, NOT_FINITE};
use super::inputs::{Precision, StepInputs};
use super::poisson::{Poisson, PoissonSolve};
use super::problem::{BoundaryKind, FlowProblem, vector_at};
use super::projection::Projector;
use super::state::{FlowState, History};
use super::two_phase::ghost_fluid::set_rest_pressure;
use super::{Flow, corrector};
use crate::data::linalg::Tolerance;
use crate::discretization::fem::{Interface, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::{Error, Result};

/// The tolerance of the initial projection. It is tight because the defect that remains enters the first
/// pressure divided by the step.
const TOLERANCE: Tolerance = Tolerance { reduction: 1e-6, floor: 0.0 };

impl<const D: usize> Flow<D> {
    /// Starts from the initial values of the problem.
    pub fn start_as_given(
        &mut self,
        space: &Space<D>,
        problem: &FlowProblem<D>,
        interface: Option<&Interface>,
    ) -> Result<()> {
        let point = |row: usize| space.mesh().points[row];
        self.start(
            space,
            interface,
            |row| {
                problem
                    .initial_velocity
                    .as_ref()
                    .map_or(Vector::ZERO, |value| vector_at(value, point(row), 0.0))
            },
            |row| problem.initial_pressure.as_ref().map(|value| value.at(point(row), 0.0)),
        )
    }

    /// Starts from a velocity and a pressure at each unknown. Where no pressure is given, it is hydrostatic.
    ///
    /// The velocity is first projected, so that it fits the boundaries and conserves mass. Otherwise an inlet
    /// that opens on fluid at rest would give a pressure of the order of one over the step.
    pub fn start(
        &mut self,
        space: &Space<D>,
        interface: Option<&Interface>,
        velocity: impl Fn(usize) -> Vector<D>,
        pressure: impl Fn(usize) -> Option<f64>,
    ) -> Result<()> {
        self.boundaries.advance_to(space, 0.0)?;
        let had_local_steps =
            self.pseudo_time.as_mut().is_some_and(|old| std::mem::take(old).local_steps().is_some());
        if self.mobility_basis.take().is_some() || had_local_steps {
            self.renew_poisson(space)?;
        }
        self.audit = Default::default();
        let (phases, tracks_convective_subscale) =
            (self.phases(interface), self.tracks_convective_subscale());
        let needs_potential_flow = self.has_varying_viscosity
            || !self.boundaries.all.iter().any(|boundary| boundary.condition.kind() == BoundaryKind::Wall);
        let Self { history, next, boundaries, momentum, projection, .. } = self;
        *history = History::starting_at(FlowState::at_rest(
            space,
            boundaries.hydrostatic,
            boundaries.second_phase_hydrostatic(),
            tracks_convective_subscale,
            phases.is_some(),
        ));
        next.clone_from(&history.now);
        for (row, &point) in space.mesh().points[..space.size()].iter().enumerate() {
            next.velocity[row] = velocity(row);
            next.pressure[row] = pressure(row).map_or(0.0, |pressure| pressure - next.hydrostatic.at(point));
        }
        let has_given_pressure = space.ranks().any(space.size() > 0 && pressure(0).is_some());
        let given = next.velocity.clone();
        boundaries.prescribed.impose(space, &mut next.velocity);
        let magnitude = |row: usize| next.velocity[row].norm() + next.pressure[row].abs();
        if !space.largest(magnitude).is_finite() {
            let message =
                format!("the initial values are not finite at {}", space.place_of_largest(magnitude));
            return Err(Error::input(message).about("initial").with_help(NOT_FINITE));
        }
        boundaries.components.remove_mean(&space.volumes, &mut next.pressure);

        let step = StepInputs {
            precision: if self.pseudo_time.is_some() { Precision::Double } else { Precision::Single },
            phases,
            ..StepInputs::projection(space, self.fluid, self.scheme, history, &boundaries.forcing)
        };
        match projection.on(phases) {
            Projector::OneFluid(continuity, poisson) => {
                let mut with_openings = poisson.for_start(space, boundaries)?;
                let poisson = with_openings.as_mut().unwrap_or(poisson);
                if !has_given_pressure && boundaries.with_impedance().next().is_none() {
                    spread_boundary_pressures(space, boundaries, poisson, next);
                }
                if needs_potential_flow {
                    add_potential_flow(space, boundaries, poisson, given, next);
                }
                continuity.compute_resolved_defect(&step, &mut momentum.samples, next);
                poisson.solve(
                    space,
                    boundaries,
                    &mut continuity.defect,
                    PoissonSolve::projection(TOLERANCE),
                    next,
                );
                corrector::update_velocity(&step, boundaries, next);
                // The second call finds the Courant number of the corrected velocity.
                continuity.compute_resolved_defect(&step, &mut momentum.samples, next);
            }
            Projector::TwoPhase(ghost_fluid, phases) => {
                // The surface sets the pressure anew in every step, so the given one has no effect.
                next.pressure.fill(0.0);
                ghost_fluid.project(&step, phases, boundaries, &[], TOLERANCE, next);
                next.pressure_gradient.fill(Vector::ZERO);
                set_rest_pressure(space, phases, boundaries, next);
            }
        }

        let speed = space.largest(|row| next.velocity[row].norm());
        let max_pressure = space.largest(|row| next.pressure[row].abs());
        next.driven_speed = speed + (max_pressure / self.fluid.density).sqrt();
        next.peak_speed = next.driven_speed;
        history.old_velocity.clone_from(&next.velocity);
        self.inflow.start([&next.velocity; 2]);
        std::mem::swap(&mut history.now, next);
        Ok(())
    }
}

/// Starts from the harmonic pressure that has the boundaries' values. A step in pressure at a boundary would kick its
/// first layer of cells.
fn spread_boundary_pressures<const D: usize>(
    space: &Space<D>,
    boundaries: &Boundaries<D>,
    poisson: &mut Poisson,
    next: &mut FlowState<D>,
) {
    let solve = PoissonSolve { potential_per_pressure: 1.0, guesses: &[], tolerance: TOLERANCE };
    poisson.solve(space, boundaries, &mut vec![0.0; space.size()], solve, next);
    next.pressure.copy_from_slice(&next.potential);
    next.potential.fill(0.0);
}

/// Adds to the `given` velocity the potential flow of what the boundaries push in beyond it, and imposes them again.
///
/// Where all walls slip, that is the exact start. The projection alone would leave a step in the first layer of cells,
/// which the flow would then carry along, and which a stiff plug would keep for long.
fn add_potential_flow<const D: usize>(
    space: &Space<D>,
    boundaries: &Boundaries<D>,
    poisson: &mut Poisson,
    given: Vec<Vector<D>>,
    next: &mut FlowState<D>,
) {
    let mut outflows = vec![0.0; space.size()];
    for node in boundaries
        .all
        .iter()
        .filter(|boundary| !boundary.sets_pressure())
        .flat_map(|boundary| &boundary.patch.nodes)
    {
        outflows[node.unknown] += (next.velocity[node.unknown] - given[node.unknown]).dot(node.normal);
    }
    if space.largest(|row| outflows[row].abs()) > 0.0 {
        poisson.solve(space, boundaries, &mut outflows, PoissonSolve::projection(TOLERANCE), next);
        let potential = &next.potential;
        parallel::update(&mut next.velocity, |row, velocity| {
            *velocity = given[row] - space.gradient(row, potential)
        });
        boundaries.prescribed.impose(space, &mut next.velocity);
    }
}
