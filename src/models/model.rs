//! What a model is to the driver, and what it sees of the run.

use std::fmt::Debug;
use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use crate::Result;
use crate::data::linalg::Outcome;
use crate::discretization::fem::{Edges, Interface, Space, VolumeFluxes};
use crate::discretization::fields::{Field, FieldId, FieldSpec, Fields};
use crate::discretization::spaces::Spaces;
use crate::flow::{
    AcceleratedBlock, Attempt, Cause, Coefficients, Flow, Fluid, StepError, StepResult, TimeIncrement,
};
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Snapshot, Store};

/// The key of the field that holds the dynamic viscosity of the liquid at each unknown, if that varies.
pub const VISCOSITY: &str = "rheology.viscosity";

/// The key of the field of a buoyant fluid whose first component is the square of the buoyancy frequency. That is
/// negative where the stratification is unstable.
pub const STRATIFICATION: &str = "layering";

/// One piece of physics beside the flow. Every method does nothing unless the model needs it to.
///
/// The methods are listed in the order of a step. Until `accept`, a model writes only the `next` level of its fields,
/// so that a step that fails leaves no trace.
pub trait Model<const D: usize>: Send + Sync {
    /// Sets the state at time zero, after the flow and the models before this one. It may be called more than once.
    fn start(&mut self, _: &Context<D>, _: &mut Fields, _: InitialValues<D>) -> Result<()> {
        Ok(())
    }

    /// The transport equation that the model solves, if it has one.
    fn equation(&self) -> Option<TransportEquation> {
        None
    }

    /// How long the next step may be.
    fn step_limits(&self, _: &Context<D>, _: &Fields) -> StepLimits {
        StepLimits::NONE
    }

    /// Lists the scalars whose error `time.accuracy` bounds, with what will drive them up to the time `end`.
    fn scalar_drives(&self, _: &Context<D>, _: &Fields, _end: f64) -> Vec<ScalarDrive> {
        Vec::new()
    }

    /// Follows the nodes to their new places.
    fn mesh_moved(&mut self, _: &Spaces<D>) {}

    /// Adds its part to the coefficients of the momentum equation, before each solve of the flow.
    fn add_coefficients(
        &mut self,
        _: &Context<D>,
        _: &mut Fields,
        _: TimeIncrement,
        _: Attempt,
        _: &mut Coefficients<D>,
    ) -> Result<()> {
        Ok(())
    }

    /// Says whether its coefficients fit the flow that they gave. If not, the flow of a time step is solved again.
    fn check_coefficients(
        &mut self,
        _: &Context<D>,
        _: &mut Fields,
        _: TimeIncrement,
    ) -> Result<Convergence> {
        Ok(Convergence::Converged)
    }

    /// Solves its own equations with the new velocity. The outcome is reported if it has an `equation`.
    fn solve(&mut self, _: &Context<D>, _: &mut Fields, _: TimeIncrement) -> StepResult<Outcome, D> {
        Ok(Outcome::default())
    }

    /// In a steady run, hands out the result of the iteration, for Anderson acceleration to improve.
    fn lend_unknowns(&mut self, _: &Context<D>, _: &mut Fields) -> Vec<AcceleratedBlock> {
        Vec::new()
    }

    /// Takes the improved blocks back.
    fn return_unknowns(&mut self, _: &Context<D>, _: &mut Fields, _: Vec<AcceleratedBlock>) {}

    /// Follows a step that has been accepted. The flow and all fields are at its end already.
    fn accept(&mut self, _: &Context<D>, _: &mut Fields, _: TimeIncrement) {}

    /// Records its columns of the history, always in the same order.
    fn quantities(&self, _: &Context<D>, _: &Fields, _: Recorder) {}

    /// Computes a field that it has declared as derived, at the nodes of the whole mesh.
    fn derived_field<'a>(&'a self, _: &Context<'a, D>, _: &'a Fields, _name: &str) -> Option<Field<'a>> {
        None
    }

    /// What the user should know about the run so far.
    fn warning(&self, _: &Context<D>, _: &Fields) -> Option<String> {
        None
    }

    /// Saves any state that it keeps outside the registry of fields.
    fn save(&self, _: &mut dyn Store) {}

    /// Restores that state, after the flow and the fields. `time` is that of the snapshot.
    fn restore(&mut self, _: &Context<D>, _: &mut Fields, _: &Snapshot, _time: f64) -> Result<()> {
        Ok(())
    }

    /// A turbulence model offers itself to the others. It is then solved before them.
    fn as_mixing(&self) -> Option<&dyn TurbulentMixing<D>> {
        None
    }
}

/// What a model sees of the run.
#[derive(Clone, Copy)]
pub struct Context<'a, const D: usize> {
    pub spaces: &'a Spaces<D>,
    pub flow: &'a Flow<D>,
    /// The free surface: within a step, as it is at the step's end.
    pub interface: Option<&'a Interface>,
    /// The turbulence model, unless the model that is called is that one.
    pub turbulence: Option<&'a dyn TurbulentMixing<D>>,
    pub transport: &'a Transport<D>,
}

impl<'a, const D: usize> Context<'a, D> {
    /// The fluid's space.
    pub fn space(&self) -> &'a Space<D> {
        &self.spaces.fluid
    }

    /// The error of a step that a shorter one may mend.
    pub fn retry(&self, cause: Cause) -> StepError<D> {
        StepError::retry(cause, self.flow.fastest_point(self.space()))
    }
}

/// The edges and the volume fluxes that all transport equations share. They are filled in if any model has one.
#[derive(Default)]
pub struct Transport<const D: usize> {
    pub edges: Edges<D>,
    pub fluxes: VolumeFluxes,
    /// Whether any equation is that of a conserved scalar.
    pub has_conserved_scalars: bool,
}

/// What the driver must know of a model's transport equation.
#[derive(Clone, Copy)]
pub struct TransportEquation {
    /// Names it in the log, and in the quantity `iterations.NAME`.
    pub name: &'static str,
    /// Whether it needs fluxes that balance at each node, and the mixing of a turbulence model.
    pub is_conserved: bool,
}

/// What the boundaries and the sources will do to a scalar in the course of a run.
#[derive(Clone, Copy, Debug)]
pub struct ScalarDrive {
    pub field: FieldId,
    /// The range of the present values, and of those that the boundaries will give.
    pub range: f64,
    /// The highest rate at which the given sources and fluxes would change the mean, if all were of one sign.
    pub rate: f64,
}

/// Bounds on the length of the next step.
#[derive(Clone, Copy)]
pub struct StepLimits {
    /// The longest step that is stable.
    pub longest: f64,
    /// How many times as long as the last one a step may be, if the solver chooses it.
    pub growth: f64,
}

impl StepLimits {
    pub const NONE: Self = Self { longest: f64::INFINITY, growth: f64::INFINITY };

    /// The limits that keep to both.
    pub fn and(self, other: Self) -> Self {
        Self { longest: self.longest.min(other.longest), growth: self.growth.min(other.growth) }
    }
}

/// Whether an iteration within a step may end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Convergence {
    Converged,
    Repeat,
}

/// The fields of another run, if this one starts from them: a component of a named field at a point.
pub type InitialValues<'a, const D: usize> = &'a dyn Fn(&str, Vector<D>, usize) -> Option<f64>;

/// Takes the owner, the name and the value of a quantity.
pub type Recorder<'a> = &'a mut dyn FnMut(&str, &str, f64);

/// What a turbulence model offers to the others.
pub trait TurbulentMixing<const D: usize>: Sync {
    /// Whether each unknown is on a wall with a wall function.
    fn is_wall(&self) -> &[bool];

    /// How far the transport out of each unknown leans towards Galerkin's.
    fn central_blend(&self) -> &[f32];

    /// For an unknown on a wall, the one above it.
    fn node_above(&self, row: usize) -> Option<usize>;

    /// Takes the volume fluxes off the nodes of the walls, whose values are not those of the fluid that slides past.
    fn reroute(&self, space: &Space<D>, fluxes: &mut VolumeFluxes);

    /// Computes the eddy diffusivity of a scalar at each unknown, at the end of the step that is being tried.
    fn eddy_diffusivity(&self, context: &Context<D>, fields: &Fields, scalar: &Diffusion, into: &mut [f64]);

    /// The shear rate that the molecules feel at an unknown, from the `resolved` one and their kinematic `viscosity`.
    fn molecular_shear_rate(&self, fields: &Fields, row: usize, resolved: f64, viscosity: f64) -> f64;
}

/// How a scalar diffuses, compared with momentum.
pub struct Diffusion<'a> {
    /// The Prandtl or Schmidt number of the liquid and of what lies beyond its surface, for `Setup::fluids`.
    pub prandtl: [f64; 2],
    /// That of strong turbulence. Without one, the turbulence model's own holds.
    pub turbulent_prandtl: Option<f64>,
    /// Whether the scalar passes the wall at an unknown. Elsewhere no diffusive sublayer forms.
    pub passes_wall: &'a dyn Fn(usize) -> bool,
}

/// What a model is built from. It is built anew for each mesh.
pub struct Setup<'a, const D: usize> {
    pub spaces: &'a Spaces<D>,
    pub flow: &'a Flow<D>,
    pub interface: Option<&'a Interface>,
    /// The liquid, and the fluid beyond its surface. A void, or no surface, repeats the liquid.
    pub fluids: [Fluid; 2],
    pub fields: &'a mut Fields,
}

impl<const D: usize> Setup<'_, D> {
    pub fn declare(&mut self, spec: FieldSpec) -> FieldId {
        self.fields.declare(self.spaces, spec)
    }
}

/// Builds one model of a case on a mesh.
pub type ModelBuilder<const D: usize> = Arc<dyn Fn(&mut Setup<D>) -> Result<Box<dyn Model<D>>> + Send + Sync>;

/// The keys of a model that has one top-level key of the case, and may have the same key on each boundary.
pub trait ModelSettings: DeserializeOwned + JsonSchema + Debug {
    /// What a boundary takes under the model's key.
    type Boundary: DeserializeOwned + JsonSchema + Debug;

    /// Refuses what is wrong whatever the mesh. `boundaries` has the entries of the case that have the key.
    fn check(&self, boundaries: &IndexMap<String, Self::Boundary>, parameters: &[&str]) -> Result<()>;

    /// `boundaries` has an item for each boundary of the fluid's mesh.
    fn build<const D: usize>(
        &self,
        boundaries: &[Option<&Self::Boundary>],
        setup: &mut Setup<D>,
    ) -> Result<Box<dyn Model<D>>>;
}
