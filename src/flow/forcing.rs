//! Gravity and body forces, and the part of the pressure that balances them.

use super::VectorValue;
use super::problem::{FlowProblem, vector_at};
use crate::fem::Space;
use crate::geometry::Vector;
use crate::parallel;
use crate::snapshot::persistent;

/// A pressure that is linear in space and moves nothing. The solver works with what is left over, so
/// fluid at rest stays at rest exactly, and a high ambient pressure costs no digits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Datum<const D: usize> {
    pub level: f64,
    pub slope: Vector<D>,
    /// The centroid of the domain.
    pub origin: Vector<D>,
}

persistent!(Datum<D> { level, slope });

impl<const D: usize> Datum<D> {
    pub fn at(&self, point: Vector<D>) -> f64 {
        self.level + self.slope.dot(point - self.origin)
    }
}

pub struct Forcing<const D: usize> {
    /// Each force per volume, as a factor and a value.
    terms: Vec<(f64, VectorValue<D>)>,
    /// No pressure can balance a force along these.
    periodic_axes: Vec<Vector<D>>,
    /// The slope of the datum.
    pub balanced: Vector<D>,
    /// The rest of the force, at each unknown.
    pub nodal: Vec<Vector<D>>,
    pub largest: f64,
}

impl<const D: usize> Forcing<D> {
    pub fn new(space: &Space<D>, problem: &FlowProblem<D>) -> Self {
        let terms = [(problem.fluid.density, &problem.gravity), (1.0, &problem.body_force)];
        let mut forcing = Self {
            terms: terms.into_iter().filter_map(|(factor, value)| Some((factor, value.clone()?))).collect(),
            periodic_axes: Vector::orthonormal(space.translations.iter().copied()),
            balanced: Vector::ZERO,
            nodal: vec![Vector::ZERO; space.size()],
            largest: 0.0,
        };
        forcing.evaluate(space, 0.0);
        forcing
    }

    pub fn varies_in_time(&self) -> bool {
        self.terms.iter().flat_map(|(_, value)| value).any(|component| component.varies_in_time())
    }

    pub fn evaluate(&mut self, space: &Space<D>, time: f64) {
        let total = |point: Vector<D>, varying: bool| -> Vector<D> {
            let terms =
                self.terms.iter().filter(|(_, value)| value.iter().any(|c| c.varies_in_space()) == varying);
            terms.map(|(factor, value)| vector_at(value, point, time) * *factor).sum()
        };
        let uniform = total(Vector::ZERO, false);
        self.balanced = self.periodic_axes.iter().fold(uniform, |force, &axis| force.across(axis));
        let driving = uniform - self.balanced;
        parallel::update(&mut self.nodal, |row, force| {
            *force = driving + total(space.mesh().points[row], true)
        });
        self.largest = parallel::largest(space.size(), |row| self.nodal[row].norm_squared()).0.sqrt();
    }
}
