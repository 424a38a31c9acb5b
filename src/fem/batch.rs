//! Element data laid out lane by lane.
//!
//! An element loop gathers a batch into these, runs its plain formulas over the lanes in a loop that the
//! compiler turns into SIMD, and scatters the results.

use crate::geometry::{MAX_CORNERS, Vector};
use crate::mesh::Cell;

/// The elements in a batch.
pub const BATCH: usize = 16;

pub type Lanes<T = f64> = [T; BATCH];

/// A vector for each element.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Vectors<const D: usize>([Lanes; D]);

impl<const D: usize> Default for Vectors<D> {
    fn default() -> Self {
        Self([[0.0; BATCH]; D])
    }
}

impl<const D: usize> Vectors<D> {
    #[inline(always)]
    pub fn get(&self, lane: usize) -> Vector<D> {
        let mut vector = Vector::ZERO;
        for axis in 0..D {
            vector[axis] = self.0[axis][lane];
        }
        vector
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, vector: Vector<D>) {
        for axis in 0..D {
            self.0[axis][lane] = vector[axis];
        }
    }

    #[inline(always)]
    pub fn widen(&mut self, lane: usize, vector: [f32; D]) {
        self.set(lane, Vector::from_fn(|axis| vector[axis].into()));
    }

    #[inline(always)]
    pub fn round(&self, lane: usize) -> [f32; D] {
        std::array::from_fn(|axis| self.0[axis][lane] as f32)
    }

    /// Takes the mean of a nodal field over a cell.
    #[inline(always)]
    pub fn gather_mean(&mut self, lane: usize, cell: &Cell<D>, field: &[Vector<D>]) {
        self.set(lane, Cell::<D>::mean(&cell.gather(field)));
    }
}

/// A vector for each corner of each element.
#[derive(Clone, Copy, Default)]
pub struct CornerVectors<const D: usize>(pub [Vectors<D>; MAX_CORNERS]);

impl<const D: usize> CornerVectors<D> {
    #[inline(always)]
    pub fn gather(&mut self, lane: usize, cell: &Cell<D>, field: &[Vector<D>]) {
        for corner in 0..D + 1 {
            self.0[corner].set(lane, field[cell[corner] as usize]);
        }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> [Vector<D>; MAX_CORNERS] {
        let mut values = [Vector::ZERO; MAX_CORNERS];
        for corner in 0..D + 1 {
            values[corner] = self.0[corner].get(lane);
        }
        values
    }
}

/// A number for each corner of each element.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct CornerScalars(pub [Lanes; MAX_CORNERS]);

impl CornerScalars {
    #[inline(always)]
    pub fn gather<const D: usize>(&mut self, lane: usize, cell: &Cell<D>, field: &[f64]) {
        for corner in 0..D + 1 {
            self.0[corner][lane] = field[cell[corner] as usize];
        }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> [f64; MAX_CORNERS] {
        [self.0[0][lane], self.0[1][lane], self.0[2][lane], self.0[3][lane]]
    }
}

impl<const D: usize> Cell<D> {
    /// The share of a cell's volume that each corner stands for.
    pub const CORNER_SHARE: f64 = 1.0 / (D + 1) as f64;

    #[inline(always)]
    pub fn mean(values: &[Vector<D>; MAX_CORNERS]) -> Vector<D> {
        let mut sum = values[0];
        for corner in 1..D + 1 {
            sum += values[corner];
        }
        sum * Self::CORNER_SHARE
    }
}
