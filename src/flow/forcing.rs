//! Gravity and body forces, and the hydrostatic pressure that balances their uniform part.

use super::VectorValue;
use super::problem::{FlowProblem, vector_at};
use crate::discretization::fem::Space;
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::snapshot::persistent;

/// The hydrostatic pressure `level + gradient . (x - origin)`, and that of a layering.
///
/// The solver works with the rest of the pressure. So fluid at rest stays at rest exactly, and a high ambient
/// pressure costs no digits.
#[derive(Clone, Copy, Debug, Default)]
pub struct HydrostaticPressure<const D: usize> {
    pub level: f64,
    pub gradient: Vector<D>,
    /// The reference point, which is the centroid of the domain unless the problem gives one.
    pub origin: Vector<D>,
    /// What buoyancy adds to it.
    pub layered: LayeredPressure<D>,
}

/// The pressure under a linear layering: a parabola in the height above the reference point.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LayeredPressure<const D: usize> {
    pub up: Vector<D>,
    /// The coefficients of 1, the height and its square.
    pub coefficients: Vector<3>,
}

persistent!(LayeredPressure<D> {
    "up" => up,
    "coefficients" => coefficients,
});

impl<const D: usize> LayeredPressure<D> {
    pub fn at(&self, offset: Vector<D>) -> f64 {
        let (Vector([constant, linear, quadratic]), height) = (self.coefficients, self.up.dot(offset));
        constant + height * (linear + height * quadratic)
    }
}

persistent!(HydrostaticPressure<D> {
    "level" => level,
    "slope" => gradient,
});

impl<const D: usize> HydrostaticPressure<D> {
    pub fn at(&self, point: Vector<D>) -> f64 {
        self.level + self.gradient.dot(point - self.origin) + self.layered.at(point - self.origin)
    }
}

pub struct Forcing<const D: usize> {
    gravity: Option<VectorValue<D>>,
    body_force: Option<VectorValue<D>>,
    /// The density of the liquid, and of the second fluid if there is one.
    densities: Vec<f64>,
    /// An orthonormal basis of the periodic directions, along which no pressure can balance a force.
    periodic_axes: Vec<Vector<D>>,
    /// The gradient of the hydrostatic pressure in the liquid, and beyond the free surface.
    pub hydrostatic_gradients: [Vector<D>; 2],
    /// For each fluid, the acceleration at each unknown by the part of the force that is not balanced.
    /// Nothing is stored if there are no forces.
    accelerations: Vec<Vec<Vector<D>>>,
    /// The magnitude of the largest of those accelerations.
    pub max_acceleration: f64,
}

impl<const D: usize> Forcing<D> {
    pub fn new(space: &Space<D>, problem: &FlowProblem<D>) -> Self {
        let fluids = [Some(problem.fluid), problem.second.and_then(|second| second.fluid)];
        let densities: Vec<f64> = fluids.into_iter().flatten().map(|fluid| fluid.density).collect();
        let forced = problem.gravity.is_some() || problem.body_force.is_some();
        let mut forcing = Self {
            gravity: problem.gravity.clone(),
            body_force: problem.body_force.clone(),
            accelerations: vec![vec![Vector::ZERO; if forced { space.size() } else { 0 }]; densities.len()],
            densities,
            periodic_axes: Vector::orthonormal(space.translations.iter().copied()),
            hydrostatic_gradients: [Vector::ZERO; 2],
            max_acceleration: 0.0,
        };
        forcing.evaluate(space, 0.0);
        forcing
    }

    pub fn varies_in_time(&self) -> bool {
        self.gravity.iter().chain(&self.body_force).flatten().any(Value::varies_in_time)
    }

    pub fn varies_in_space(&self) -> bool {
        self.gravity.iter().chain(&self.body_force).flatten().any(Value::varies_in_space)
    }

    pub fn is_absent(&self) -> bool {
        self.gravity.is_none() && self.body_force.is_none()
    }

    /// Returns the unbalanced acceleration at an unknown. In a void it is that of the liquid.
    #[inline(always)]
    pub fn acceleration(&self, row: usize, wet: bool) -> Vector<D> {
        let fluid = if wet { 0 } else { self.accelerations.len() - 1 };
        self.accelerations[fluid].get(row).copied().unwrap_or_default()
    }

    pub fn evaluate(&mut self, space: &Space<D>, time: f64) {
        self.max_acceleration = 0.0;
        for (fluid, (&density, accelerations)) in
            self.densities.iter().zip(&mut self.accelerations).enumerate()
        {
            let total = |point: Vector<D>, varying: bool| -> Vector<D> {
                let terms = self.gravity.iter().zip([density]).chain(self.body_force.iter().zip([1.0]));
                let terms = terms.filter(|(value, _)| value.iter().any(Value::varies_in_space) == varying);
                terms.map(|(value, factor)| vector_at(value, point, time) * factor).sum()
            };
            let uniform = total(Vector::ZERO, false);
            self.hydrostatic_gradients[fluid] =
                self.periodic_axes.iter().fold(uniform, |force, &axis| force.perpendicular_to(axis));
            let (driving, points) = (uniform - self.hydrostatic_gradients[fluid], &space.mesh().points);
            parallel::update(accelerations, |row, acceleration| {
                *acceleration = (driving + total(points[row], true)) / density
            });
            let squared = space.halo.largest(accelerations.len(), |row| accelerations[row].norm_squared());
            self.max_acceleration = self.max_acceleration.max(squared.max(0.0).sqrt());
        }
    }
}
