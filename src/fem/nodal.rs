//! Constant operators applied one row at a time.
//!
//! They act on differences from the row's own value, taken in double precision. So a constant field gives
//! exactly zero, and single-precision coefficients cost only a relative 1e-7 of the result.

use super::Space;
use crate::geometry::Vector;
use crate::linalg::Packed;

impl<const D: usize> Space<D> {
    #[inline(always)]
    fn neighbours<'a, T>(&'a self, row: usize, field: &'a [T]) -> impl Iterator<Item = (&'a Packed, &'a T)> {
        let span = self.pattern().span(row);
        self.couplings[span.clone()].iter().zip(self.pattern().gather(span, field))
    }

    /// The integral of some nodal values, by the lumped mass.
    pub fn integrate<const N: usize>(&self, values: impl Fn(usize) -> Vector<N> + Sync) -> Vector<N> {
        self.halo.sum(self.size(), |row| values(row) * self.volumes[row])
    }

    /// The gradient projected onto an unknown, with the lumped mass.
    #[inline(always)]
    pub fn gradient(&self, row: usize, field: &[f64]) -> Vector<D> {
        let (own, mut sum) = (field[row], Packed::default());
        for (&coupling, &other) in self.neighbours(row, field) {
            sum = sum + coupling * (other - own) as f32;
        }
        sum.widen() * (1.0 / self.volumes[row])
    }

    /// The same for a field that is given by its differences from the row to each column.
    pub fn gradient_of(&self, row: usize, difference: impl Fn(usize) -> f64) -> Vector<D> {
        let entries = self.couplings[self.pattern().span(row)].iter().zip(self.pattern().columns(row));
        entries.map(|(coupling, &column)| coupling.widen() * difference(column as usize)).sum::<Vector<D>>()
            / self.volumes[row]
    }

    /// For each entry of a row, how strongly the value at its column enters the row's gradient, times its volume.
    pub fn leverage(&self, row: usize) -> impl Iterator<Item = f64> {
        self.couplings[self.pattern().span(row)].iter().map(|coupling| coupling.widen::<D>().norm())
    }

    /// The volume rate that a velocity takes out of the cells around an unknown.
    #[inline(always)]
    pub fn outflow(&self, row: usize, velocity: &[Vector<D>]) -> f64 {
        let (own, mut sum) = (velocity[row], Packed::default());
        for (&coupling, &other) in self.neighbours(row, velocity) {
            sum = sum + coupling.times(Packed::round(other - own));
        }
        sum.widen::<D>().0.iter().sum()
    }

    /// The speed over the spacing of the nodes along the velocity.
    #[inline(always)]
    pub fn crossing_rate(&self, row: usize, velocity: Vector<D>) -> f64 {
        let entries = self.couplings[self.pattern().span(row)].iter().zip(self.pattern().columns(row));
        let others = entries.filter(|&(_, &column)| column as usize != row);
        others.map(|(coupling, _)| velocity.dot(coupling.widen()).abs()).sum::<f64>() / self.volumes[row]
    }

    /// The projected derivatives of a vector field along each axis.
    #[inline(always)]
    pub fn jacobian(&self, row: usize, field: &[Vector<D>]) -> [Packed; D] {
        let (own, mut sums) = (field[row], [Packed::default(); D]);
        for (coupling, &other) in self.neighbours(row, field) {
            let difference = Packed::round(other - own);
            for axis in 0..D {
                sums[axis] = sums[axis] + difference * coupling.lane(axis);
            }
        }
        let scale = (1.0 / self.volumes[row]) as f32;
        sums.map(|sum| sum * scale)
    }

    /// The projected derivative of a vector field along a direction.
    #[inline(always)]
    pub fn derivative(&self, row: usize, field: &[Vector<D>], direction: Vector<D>) -> Vector<D> {
        let (jacobian, mut sum) = (self.jacobian(row, field), Packed::default());
        for axis in 0..D {
            sum = sum + jacobian[axis] * direction[axis] as f32;
        }
        sum.widen()
    }

    /// The projected divergence of a field of Jacobians, which is the Laplacian of the field that they came from.
    #[inline(always)]
    pub fn divergence(&self, row: usize, jacobians: &[[Packed; D]]) -> Vector<D> {
        let (own, mut sum) = (jacobians[row], Packed::default());
        for (coupling, other) in self.neighbours(row, jacobians) {
            let mut term = (other[0] - own[0]) * coupling.lane(0);
            for axis in 1..D {
                term = term + (other[axis] - own[axis]) * coupling.lane(axis);
            }
            sum = sum + term;
        }
        sum.widen() * (1.0 / self.volumes[row])
    }

    /// A row of the consistent mass matrix times a field.
    #[inline(always)]
    pub fn mass_times(&self, row: usize, field: &[Vector<D>]) -> Vector<D> {
        let (own, mut sum) = (field[row], Packed::default());
        for (coupling, &other) in self.neighbours(row, field) {
            sum = sum + Packed::round(other - own) * coupling.lane(3);
        }
        own * self.volumes[row] + sum.widen()
    }

    /// Sets a row to a multiple of the consistent mass matrix.
    #[inline(always)]
    pub fn write_mass(&self, row: usize, factor: f64, entries: &mut [f32]) {
        for (entry, coupling) in entries.iter_mut().zip(&self.couplings[self.pattern().span(row)]) {
            *entry = factor as f32 * coupling.lane(3);
        }
    }

    /// Adds to a matrix row what `derivative`, times the row's volume, does.
    pub fn add_derivative(&self, row: usize, direction: Vector<D>, matrix: &mut [f32]) {
        let span = self.pattern().span(row);
        for (entry, coupling) in matrix[span.clone()].iter_mut().zip(&self.couplings[span]) {
            *entry += direction.dot(coupling.widen()) as f32;
        }
    }
}
