//! Incompressible flow by the fractional step: predictor, pressure Poisson equation, corrector.
//!
//! The flow solves one momentum equation with [`Coefficients`], and knows no model. Start with `fractional_step.rs`.

mod added_mass;
mod attempt;
mod boundary;
mod coefficients;
mod continuity;
mod corrector;
mod divergence_check;
mod error;
mod flat_cells;
mod fluxes;
mod forcing;
mod fractional_step;
mod inputs;
mod layering;
mod linearization;
mod mobility;
mod momentum;
mod moving;
mod passes;
mod phases;
mod poisson;
mod post;
mod problem;
mod projection;
mod pseudo_time;
mod samples;
mod start;
mod state;
mod step;
mod stress_solver;
#[cfg(test)]
mod tests;
mod two_phase;
mod viscous_stress;

pub use added_mass::InterfaceLaplacian;
pub use attempt::{Attempt, FlowReport, TimeIncrement};
use boundary::Boundaries;
use boundary::inflow::Inflow;
use boundary::outlets::OutletSolution;
pub use coefficients::{Coefficients, OutletImpedance, TurbulentStress};
pub use error::{Cause, Failure, StepError, StepResult};
use flat_cells::FlatCells;
use layering::BalancedForce;
use mobility::{Mobility, Resistance, Response, ViscousPreconditioner};
use momentum::Momentum;
use passes::MobilityBasis;
use phases::Phases;
use poisson::PoissonCoefficient;
use post::audit::Audit;
pub use post::audit::AuditedStep;
use post::loads::Load;
pub use problem::{
    BoundaryKind, Condition, FlowProblem, Fluid, ForceGauge, Scheme, SecondPhase, Stabilization, VectorValue,
};
use projection::Projection;
use pseudo_time::PseudoTime;
pub use pseudo_time::{AcceleratedBlock, SteadyControls};
use state::{FlowState, History};
use two_phase::extension::Extension;
use two_phase::fresh_nodes::FreshNodeHistory;

use crate::Result;
use crate::data::linalg::Lifetime;
use crate::discretization::fem::{Bdf, Interface, LAST_LAYER, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::snapshot::{Persistent, Placement, Snapshot, Store, save_placed};

const MOBILITY: &str = "flow.mobility";
const PENDING_CORRECTION: &str = "flow.now.pending_correction";
const LAYERED: &str = "flow.now.layered";

/// The velocity and the pressure, with all that advances them.
///
/// Methods that take an `interface` need one if, and only if, the problem has a second phase.
pub struct Flow<const D: usize> {
    /// The liquid. If its viscosity varies, this has the typical one of the last step.
    fluid: Fluid,
    second: Option<SecondPhase>,
    scheme: Scheme,
    history: History<D>,
    /// The step that is being tried.
    next: FlowState<D>,
    fresh_nodes: Option<FreshNodeHistory<D>>,
    /// The state of the iteration in a steady run. A transient run has none.
    pseudo_time: Option<PseudoTime>,
    boundaries: Boundaries<D>,
    inflow: Inflow<D>,
    flat_cells: FlatCells,
    balanced_force: BalancedForce<D>,
    momentum: Momentum<D>,
    projection: Projection<D>,
    /// These are present while friction resists the pressure as much as inertia does. The last two follow from the
    /// first.
    mobility_basis: Option<MobilityBasis>,
    mobility: Option<Mobility>,
    viscous_preconditioner: Option<ViscousPreconditioner>,
    /// Whether a step has assembled the Poisson matrix again since this was last asked.
    has_renewed_poisson: bool,
    /// The passes of the last try, and the weights of the velocity and the pressure in their acceleration.
    passes_in_step: usize,
    pass_weights: [f64; 2],
    /// If the last try missed the splitting error that it was allowed, the ratio of the two. Otherwise zero.
    splitting_excess: f64,
    audit: Audit<D>,
    /// The outlets with an impedance, as the last try left them.
    outlets: Vec<OutletSolution>,
    /// The loads that the case asks for.
    loads: Vec<Load<D>>,
    /// The loads on the boundaries of the structures that are coupled to the flow.
    coupled_loads: Vec<Load<D>>,
    mesh_velocity: Option<Vec<Vector<D>>>,
    has_varying_viscosity: bool,
}

impl<const D: usize> Flow<D> {
    /// Sets up the flow at time zero. `end` is the time at which the run ends, or `None` for a steady one.
    pub fn new(
        space: &Space<D>,
        problem: &FlowProblem<D>,
        gauges: &[ForceGauge<D>],
        end: Option<f64>,
        interface: Option<&Interface>,
    ) -> Result<Self> {
        let boundaries = Boundaries::new(space, problem, end.unwrap_or(0.0))?;
        // A turbulent iteration needs no exact pressure, and changes its local steps again and again.
        let lifetime =
            if end.is_none() && problem.has_wall_law { Lifetime::SomeSolves } else { Lifetime::ManySolves };
        // This comes first, while little else is allocated: setting up multigrid takes more memory than
        // keeping it.
        let projection = Projection::new(space, &boundaries, problem.second.is_some(), lifetime)?;
        let coupled_load = |&boundary: &usize| Load::new(&boundaries, ForceGauge::on(boundary));
        let tracks_convective_subscale = problem.scheme.stabilization == Stabilization::Oss && end.is_some();
        let at_rest = || {
            FlowState::at_rest(
                space,
                boundaries.hydrostatic,
                boundaries.second_phase_hydrostatic(),
                tracks_convective_subscale,
                interface.is_some(),
            )
        };
        let mut flow = Self {
            fluid: problem.fluid,
            second: problem.second,
            scheme: problem.scheme,
            history: History::starting_at(at_rest()),
            next: at_rest(),
            fresh_nodes: None,
            pseudo_time: end.is_none().then(PseudoTime::default),
            momentum: Momentum::new(space, problem.scheme.stabilization),
            inflow: Inflow::new(space, &boundaries),
            flat_cells: FlatCells::new(space, boundaries.slip_walls()),
            balanced_force: BalancedForce::default(),
            projection,
            mobility_basis: None,
            mobility: None,
            viscous_preconditioner: None,
            has_renewed_poisson: false,
            passes_in_step: 1,
            pass_weights: [0.0; 2],
            splitting_excess: 0.0,
            audit: Audit::default(),
            outlets: Vec::new(),
            loads: gauges.iter().map(|&gauge| Load::new(&boundaries, gauge)).collect(),
            coupled_loads: problem.coupled.iter().map(coupled_load).collect(),
            mesh_velocity: None,
            has_varying_viscosity: problem.has_varying_viscosity,
            boundaries,
        };
        flow.start_as_given(space, problem, interface)?;
        Ok(flow)
    }

    /// The velocity after the last accepted step.
    pub fn velocity(&self) -> &[Vector<D>] {
        &self.history.now.velocity
    }

    /// The velocity one step before that.
    pub fn old_velocity(&self) -> &[Vector<D>] {
        &self.history.old_velocity
    }

    /// The velocity at the end of the step that was last tried.
    pub fn next_velocity(&self) -> &[Vector<D>] {
        &self.next.velocity
    }

    /// Gives the velocity of the wall or the inlet at an unknown, at the time that the boundaries were last
    /// advanced to.
    pub fn given_velocities(&self) -> impl Fn(usize) -> Vector<D> + Sync {
        let prescribed = &self.boundaries.prescribed;
        move |row| prescribed.velocity_at(row)
    }

    /// The static pressure at a node of the mesh, with its hydrostatic part.
    pub fn pressure(&self, space: &Space<D>, interface: Option<&Interface>, node: usize) -> f64 {
        self.history.now.static_pressure(
            self.phases(interface).map(|phases| phases.interface),
            space.unknown(node),
            space.mesh().points[node],
        )
    }

    /// The volume rate out through a boundary with an impedance, in the step that was last tried.
    pub fn outlet_flow(&self, boundary: usize) -> f64 {
        self.outlets.iter().find(|outlet| outlet.boundary == boundary).map_or(0.0, |outlet| outlet.flow)
    }

    /// The density of the liquid.
    pub fn density(&self) -> f64 {
        self.fluid.density
    }

    /// The viscosity of the thinner fluid. If the liquid's varies, it counts with its typical one.
    pub fn least_viscosity(&self) -> f64 {
        self.second
            .and_then(|second| second.fluid)
            .map_or(self.fluid.viscosity, |second| second.viscosity.min(self.fluid.viscosity))
    }

    /// Whether a model gives the viscosity. The flow then does not know it before the first step.
    pub fn has_varying_viscosity(&self) -> bool {
        self.has_varying_viscosity
    }

    fn phases<'a>(&self, interface: Option<&'a Interface>) -> Option<Phases<'a>> {
        Some(Phases { liquid: self.fluid, second: self.second?, interface: interface? })
    }

    fn tracks_convective_subscale(&self) -> bool {
        self.scheme.stabilization == Stabilization::Oss && !self.is_steady()
    }

    pub fn is_steady(&self) -> bool {
        self.pseudo_time.is_some()
    }

    /// Whether nothing fixes the level of the pressure.
    pub fn pressure_is_floating(&self) -> bool {
        !self.boundaries.has_pressure_boundary() && !self.has_void()
    }

    /// The angular frequency of the shortest surface wave that the mesh resolves, in rad/s.
    pub fn max_wave_frequency(&self, interface: &Interface) -> f64 {
        self.phases(Some(interface)).map_or(0.0, |phases| phases.max_wave_frequency(&self.history.now))
    }

    /// The buoyant weight of the liquid per volume: its body force less that of the second phase.
    pub fn buoyant_weight(&self) -> Vector<D> {
        self.history.now.hydrostatic.gradient - self.history.now.second_phase_hydrostatic.gradient
    }

    /// The largest acceleration that gravity, the body force and the given pressures cause.
    pub fn driving_acceleration(&self, space: &Space<D>) -> f64 {
        self.boundaries.driving_force(space.length(), 0.0) / self.fluid.density
    }

    /// An estimate of the wall shear stress that would balance the driving forces, and the liquid's weight
    /// under a free surface.
    pub fn driving_stress(&self, space: &Space<D>) -> f64 {
        let weight = if self.second.is_some() { self.buoyant_weight().norm() } else { 0.0 };
        0.5 * (self.boundaries.driving_force(space.length(), 0.0) + weight)
            / self.boundaries.inverse_width(space)
    }

    /// Computes the velocity that advects a free surface through the next step. It is extrapolated to the
    /// middle of the step, extended into a light second fluid, and slips along the walls.
    pub fn surface_velocity(
        &self,
        space: &Space<D>,
        interface: &Interface,
        bdf: Bdf,
        velocity: &mut Vec<Vector<D>>,
    ) {
        let History { now, old_velocity, .. } = &self.history;
        velocity.resize(space.size(), Vector::ZERO);
        parallel::update(velocity, |row, middle| {
            *middle = (now.velocity[row] + bdf.extrapolate(now.velocity[row], old_velocity[row])) * 0.5
        });
        if let Some(phases) = self.phases(Some(interface)).filter(|phases| !phases.has_void()) {
            let constraints = &self.boundaries.prescribed.constraints;
            let extension = Extension { space, phases, constraints, last_layer: LAST_LAYER, now };
            extension.apply_where_free(velocity, &mut vec![Vector::ZERO; space.size()]);
        }
        if let Projection::TwoPhase(_, wetting) = &self.projection {
            wetting.apply_slip(space, velocity);
        }
        space.halo.exchange(velocity);
    }

    /// Assembles the Poisson matrix again, for the mesh as it is, any mobility, and the local steps of a steady run.
    pub fn renew_poisson(&mut self, space: &Space<D>) -> Result<()> {
        let Projection::OneFluid(_, poisson) = &mut self.projection else { return Ok(()) };
        let _phase = crate::foundation::profile::phase("pressure.setup");
        let local_steps = self.pseudo_time.as_ref().and_then(PseudoTime::local_steps);
        (self.mobility, self.viscous_preconditioner) = (None, None);
        let response = self.mobility_basis.and_then(|MobilityBasis { inertia, viscosity }| {
            let inertia = |row: usize| local_steps.map_or(inertia, |steps| 1.0 / steps[row]);
            Response::new(
                space,
                &self.boundaries,
                &self.flat_cells,
                Resistance { inertia: &inertia, viscosity },
            )
        });
        if self.pseudo_time.is_none() && !self.boundaries.moves() {
            poisson.forget_solver();
        }
        let coefficient = match &response {
            Some(Response { mobility, cells, .. }) => {
                Some(PoissonCoefficient { nodes: &mobility.nodes, cells: Some(cells) })
            }
            None => local_steps.map(|nodes| PoissonCoefficient { nodes, cells: None }),
        };
        poisson.renew(space, &self.boundaries, coefficient)?;
        if let Some(Response { mobility, preconditioner, .. }) = response {
            self.mobility = Some(mobility);
            self.viscous_preconditioner = (!self.has_varying_viscosity).then_some(preconditioner);
        }
        Ok(())
    }

    /// Whether a step has assembled the Poisson matrix again since the last call.
    pub fn take_has_renewed_poisson(&mut self) -> bool {
        std::mem::take(&mut self.has_renewed_poisson)
    }

    /// Restores what the Poisson matrix depends on in a transient run. Returns whether that has changed.
    pub fn restore_mobility(&mut self, snapshot: &Snapshot) -> bool {
        let saved = snapshot
            .get(MOBILITY)
            .and_then(|numbers| numbers.first_chunk())
            .filter(|[_, viscosity]| *viscosity > 0.0);
        let basis = saved.map(|&[inertia, viscosity]| MobilityBasis { inertia, viscosity });
        std::mem::replace(&mut self.mobility_basis, basis) != basis
    }

    /// Whether there is a free surface with no fluid beyond it.
    pub fn has_void(&self) -> bool {
        self.second.is_some_and(|second| second.fluid.is_none())
    }

    /// The kind of the boundary with this index.
    pub fn boundary_kind(&self, boundary: usize) -> BoundaryKind {
        self.boundaries.all[boundary].condition.kind()
    }

    pub fn is_periodic(&self, boundary: usize) -> bool {
        self.boundary_kind(boundary) == BoundaryKind::Periodic
    }

    /// The reference point at which the hydrostatic pressure equals its constant part.
    pub fn origin(&self) -> Vector<D> {
        self.boundaries.hydrostatic.origin
    }

    /// The largest Courant number of a unit step.
    pub fn cfl_per_dt(&self) -> f64 {
        self.history.now.cfl_per_dt
    }

    /// The position of the node with the highest speed after the last accepted step.
    pub fn fastest_point(&self, space: &Space<D>) -> Vector<D> {
        space.place_of_largest(|row| self.velocity()[row].norm_squared())
    }

    /// Whether a boundary value or a force changes with time.
    pub fn is_driven_in_time(&self) -> bool {
        self.boundaries.varies_in_time()
    }

    pub fn save(&self, store: &mut dyn Store) {
        self.history.save("flow", store);
        u8::from(self.history.now.has_pending_correction).save(PENDING_CORRECTION, store);
        self.history.now.hydrostatic.layered.save(LAYERED, store);
        self.momentum.save(store);
        self.inflow.save([self.old_velocity(), self.velocity()], store);
        self.audit.save(store);
        store.declare(MOBILITY, Placement::GLOBAL.recomputed(), 1);
        self.mobility_basis.map_or([0.0; 2], |basis| [basis.inertia, basis.viscosity]).save(MOBILITY, store);
        if self.second.is_some() {
            let now = &self.history.now;
            now.second_phase_hydrostatic.save("flow.now.dry_datum", store);
            save_placed(
                &now.pressure_gradient,
                "flow.now.pressure_gradient",
                Placement::FLUID_UNKNOWNS,
                store,
            );
        }
        if self.has_varying_viscosity {
            self.fluid.viscosity.save("flow.typical_viscosity", store);
        }
        if let Some(pseudo_time) = &self.pseudo_time {
            store.declare("flow.relaxation", Placement::LOCAL, 1);
            pseudo_time.save("flow.relaxation", store);
        }
    }

    pub fn restore(&mut self, space: &Space<D>, snapshot: &Snapshot) -> Result<()> {
        self.history.restore("flow", snapshot)?;
        if !self.tracks_convective_subscale() {
            // The run that was saved may have had another stabilization.
            self.history.now.convective_subscale = Vec::new();
        }
        let History { now, old_velocity, .. } = &mut self.history;
        now.has_pending_correction = snapshot.get(PENDING_CORRECTION).is_none_or(|saved| saved[..] != [0.0]);
        now.hydrostatic.layered = Default::default();
        if snapshot.contains_key(&format!("{LAYERED}.up")) {
            now.hydrostatic.layered.restore(LAYERED, snapshot)?;
        }
        self.momentum.restore(snapshot)?;
        self.inflow.restore([old_velocity, &now.velocity], snapshot)?;
        self.audit.restore(snapshot)?;
        let has_new_mobility = self.restore_mobility(snapshot);
        if self.second.is_some() {
            self.history.now.second_phase_hydrostatic.restore("flow.now.dry_datum", snapshot)?;
            self.history.now.pressure_gradient.restore("flow.now.pressure_gradient", snapshot)?;
        }
        if self.has_varying_viscosity && snapshot.contains_key("flow.typical_viscosity") {
            self.fluid.viscosity.restore("flow.typical_viscosity", snapshot)?;
        }
        if let Some(pseudo_time) = &mut self.pseudo_time {
            *pseudo_time = PseudoTime::default();
            // The iteration's history is local, so a snapshot that ranks have shared has none.
            if snapshot.contains_key("flow.relaxation.age") {
                pseudo_time.restore("flow.relaxation", snapshot)?;
            } else {
                self.mobility_basis = None;
            }
        }
        if self.is_steady() || has_new_mobility {
            self.renew_poisson(space)?;
        }
        Ok(())
    }
}
