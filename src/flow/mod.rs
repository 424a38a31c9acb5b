//! Incompressible flow by the fractional step: predictor, pressure Poisson equation, corrector.

mod boundaries;
mod continuity;
mod corrector;
mod forcing;
mod loads;
mod momentum;
mod natural;
mod pockets;
mod poisson;
mod prescribed;
mod problem;
mod quantities;
mod start;
mod state;
mod steady;
mod step;

use boundaries::Boundaries;
use continuity::Continuity;
use loads::Load;
use momentum::Momentum;
use poisson::Poisson;
pub use problem::{Condition, FlowProblem, Fluid, ForceGauge, Scheme, Stabilization, VectorValue};
use state::{History, Level};
use steady::Relaxation;
pub use step::{Failure, FlowReport};

use crate::fem::Space;
use crate::geometry::Vector;
use crate::snapshot::{Persistent, Snapshot};
use crate::{Result, parallel};

pub struct Flow<const D: usize> {
    fluid: Fluid,
    scheme: Scheme,
    history: History<D>,
    /// The step that is being tried.
    next: Level<D>,
    /// Present in a steady run.
    relaxation: Option<Relaxation>,
    boundaries: Boundaries<D>,
    momentum: Momentum<D>,
    continuity: Continuity<D>,
    poisson: Poisson,
    loads: Vec<Load<D>>,
}

impl<const D: usize> Flow<D> {
    /// `end` is the time at which the run ends, or `None` for a steady one.
    pub fn new(
        space: &Space<D>,
        problem: &FlowProblem<D>,
        gauges: &[ForceGauge<D>],
        end: Option<f64>,
    ) -> Result<Self> {
        let boundaries = Boundaries::new(space, problem, end.unwrap_or(0.0))?;
        // First, while little else is allocated: setting up multigrid takes more memory than keeping it.
        let poisson = Poisson::new(space, &boundaries, None)?;
        let mut flow = Self {
            fluid: problem.fluid,
            scheme: problem.scheme,
            history: History::starting_at(Level::at_rest(
                space,
                boundaries.datum,
                problem.scheme.stabilization,
            )),
            next: Level::at_rest(space, boundaries.datum, problem.scheme.stabilization),
            relaxation: end.is_none().then(Relaxation::default),
            momentum: Momentum::new(space, problem.scheme.stabilization),
            continuity: Continuity::new(space),
            poisson,
            loads: gauges.iter().map(|&gauge| Load::new(&boundaries, gauge)).collect(),
            boundaries,
        };
        flow.start_as_given(space, problem)?;
        Ok(flow)
    }

    pub fn velocity(&self) -> &[Vector<D>] {
        &self.history.now.velocity
    }

    /// At a node of the mesh, with the hydrostatic part.
    pub fn pressure(&self, space: &Space<D>, node: usize) -> f64 {
        let now = &self.history.now;
        now.pressure[space.unknown(node)] + now.datum.at(space.mesh().points[node])
    }

    /// Whether no boundary fixes the level of the pressure.
    pub fn pressure_is_floating(&self) -> bool {
        !self.boundaries.sides.iter().any(|side| side.is_vent())
    }

    /// The Courant number of a unit step.
    pub fn crossing_rate(&self) -> f64 {
        self.history.now.crossing_rate
    }

    pub fn fastest_point(&self, space: &Space<D>) -> Vector<D> {
        space.mesh().points[parallel::largest(space.size(), |row| self.velocity()[row].norm_squared()).1]
    }

    /// Whether a boundary value or a force changes with time.
    pub fn is_driven_in_time(&self) -> bool {
        self.boundaries.varies_in_time()
    }

    pub fn save(&self, snapshot: &mut Snapshot) {
        self.history.save("flow", snapshot);
        if let Some(relaxation) = &self.relaxation {
            relaxation.save("flow.relaxation", snapshot);
        }
    }

    pub fn restore(&mut self, space: &Space<D>, snapshot: &Snapshot) -> Result<()> {
        self.history.restore("flow", snapshot)?;
        if let Some(relaxation) = &mut self.relaxation {
            *relaxation = Relaxation::default();
            relaxation.restore("flow.relaxation", snapshot)?;
            if !relaxation.mobility.is_empty() {
                self.poisson = Poisson::new(space, &self.boundaries, Some(&relaxation.mobility))?;
            }
        }
        Ok(())
    }
}
