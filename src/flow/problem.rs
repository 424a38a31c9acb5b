//! The definition of a flow problem: the fluid, the boundary conditions, the forces and the scheme.

use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;

/// A vector that may vary in space and time.
pub type VectorValue<const D: usize> = [Value; D];

pub fn vector_at<const D: usize>(value: &VectorValue<D>, point: Vector<D>, time: f64) -> Vector<D> {
    Vector::from_fn(|axis| value[axis].at(point, time))
}

#[derive(Clone, Copy, Debug)]
pub struct Fluid {
    /// In kg/m^3.
    pub density: f64,
    /// The dynamic viscosity, in Pa s.
    pub viscosity: f64,
}

/// The phase beyond a free surface.
#[derive(Clone, Copy, Debug)]
pub struct SecondPhase {
    /// The second fluid. Without one, the phase is a void at zero pressure.
    pub fluid: Option<Fluid>,
    pub surface_tension: f64,
}

/// The condition on one boundary of the mesh.
#[derive(Clone, Debug)]
pub enum Condition<const D: usize> {
    /// A no-slip wall, which is at rest unless it has a velocity.
    Wall(Option<VectorValue<D>>),
    Slip,
    Velocity(VectorValue<D>),
    /// A volume rate into the domain.
    Flow(Value),
    /// The static pressure, with no normal derivative of the velocity.
    Pressure(Value),
    /// Still surroundings with this pressure at the origin. Under a free surface, `phi` is positive where they
    /// are liquid.
    Opening {
        pressure: Value,
        phi: Option<Value>,
    },
    /// A static pressure that depends on the flow rate. The coefficients of each step say how.
    Impedance,
    /// The full stress vector on the fluid.
    Traction(VectorValue<D>),
    /// A periodic boundary, with the index of its partner. The partner has the same condition, pointing back.
    Periodic(usize),
}

/// What a condition fixes. All code that does not evaluate the condition matches on this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BoundaryKind {
    Wall,
    Slip,
    /// The velocity is given, and fluid is meant to cross.
    Velocity,
    Pressure,
    Traction,
    Periodic,
}

impl BoundaryKind {
    /// Whether fluid is meant to cross the boundary.
    pub fn is_open(self) -> bool {
        match self {
            Self::Wall | Self::Slip => false,
            Self::Velocity | Self::Pressure | Self::Traction | Self::Periodic => true,
        }
    }

    /// Whether the boundary sets the level of the pressure, so that the flow through it is part of the
    /// solution.
    pub fn sets_pressure(self) -> bool {
        match self {
            Self::Pressure | Self::Traction => true,
            Self::Wall | Self::Slip | Self::Velocity | Self::Periodic => false,
        }
    }
}

impl<const D: usize> Condition<D> {
    pub fn kind(&self) -> BoundaryKind {
        match self {
            Self::Wall(_) => BoundaryKind::Wall,
            Self::Slip => BoundaryKind::Slip,
            Self::Velocity(_) | Self::Flow(_) => BoundaryKind::Velocity,
            Self::Pressure(_) | Self::Opening { .. } | Self::Impedance => BoundaryKind::Pressure,
            Self::Traction(_) => BoundaryKind::Traction,
            Self::Periodic(_) => BoundaryKind::Periodic,
        }
    }

    /// Whether fluid is meant to cross the boundary.
    pub fn is_open(&self) -> bool {
        self.kind().is_open()
    }

    pub fn varies_in_time(&self) -> bool {
        match self {
            Self::Wall(Some(vector)) | Self::Velocity(vector) | Self::Traction(vector) => {
                vector.iter().any(Value::varies_in_time)
            }
            Self::Flow(value) | Self::Pressure(value) | Self::Opening { pressure: value, .. } => {
                value.varies_in_time()
            }
            Self::Impedance => true,
            Self::Wall(None) | Self::Slip | Self::Periodic(_) => false,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stabilization {
    /// Orthogonal subscale stabilisation.
    Oss,
    /// Streamline-upwind and pressure-stabilising Petrov-Galerkin (SUPG with PSPG).
    #[default]
    Supg,
}

#[derive(Clone, Copy, Debug)]
pub struct Scheme {
    pub stabilization: Stabilization,
    /// Whether the run is a large-eddy simulation, in which SUPG is reduced so as not to damp the resolved
    /// eddies.
    pub has_large_eddies: bool,
    /// The fraction of the old pressure that the predictor sees: 1 gives second order in time, and 0 first
    /// order.
    pub gamma: f64,
    /// The most passes of predictor and corrector in one step. Without it, the splitting error decides.
    pub iterations: Option<usize>,
    /// That many passes end once the relative change of the velocity is below this.
    pub tolerance: f64,
    /// The relative error allowed in a step, if that sets the steps.
    pub accuracy: Option<f64>,
}

impl Default for Scheme {
    fn default() -> Self {
        Self {
            stabilization: Stabilization::default(),
            has_large_eddies: false,
            gamma: 1.0,
            iterations: None,
            tolerance: 1e-6,
            accuracy: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct FlowProblem<const D: usize> {
    pub fluid: Fluid,
    /// Whether a model gives the viscosity in each step. That of `fluid` then only stands in until the first.
    pub has_varying_viscosity: bool,
    pub second: Option<SecondPhase>,
    /// One for each boundary of the mesh, in its order.
    pub conditions: Vec<Condition<D>>,
    /// The acceleration of gravity.
    pub gravity: Option<VectorValue<D>>,
    /// The body force per volume.
    pub body_force: Option<VectorValue<D>>,
    pub initial_velocity: Option<VectorValue<D>>,
    pub initial_pressure: Option<Value>,
    pub scheme: Scheme,
    /// Whether the walls have a wall function. Their nodes then slip, against the friction that a turbulence
    /// model gives.
    pub has_wall_law: bool,
    /// The indices of the boundaries that move.
    pub moving: Vec<usize>,
    /// The indices of the moving boundaries whose nodal forces a structure needs.
    pub coupled: Vec<usize>,
    /// The reference point of the hydrostatic pressure. The default is the centroid of the mesh.
    pub origin: Option<Vector<D>>,
}

/// A boundary whose force and moment are wanted.
#[derive(Clone, Copy, Debug)]
pub struct ForceGauge<const D: usize> {
    pub boundary: usize,
    /// The reference speed and the reference area of the force coefficients.
    pub velocity: f64,
    pub area: f64,
    /// Moments are taken about this point.
    pub center: Vector<D>,
    /// The unit vectors along which drag and lift are measured.
    pub drag: Vector<D>,
    pub lift: Vector<D>,
    /// The pressure that acts on the far side of the boundary, if the case gives one.
    pub reference_pressure: Option<f64>,
}

impl<const D: usize> ForceGauge<D> {
    /// Returns the gauge of a boundary with every setting at its default.
    pub fn on(boundary: usize) -> Self {
        let [drag, lift] = [[1.0, 0.0], [0.0, 1.0]].map(|direction| Vector(direction).resized());
        Self {
            boundary,
            velocity: 1.0,
            area: 1.0,
            center: Vector::ZERO,
            drag,
            lift,
            reference_pressure: None,
        }
    }
}
