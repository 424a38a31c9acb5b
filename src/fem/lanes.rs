//! The data of a batch of cells, laid out so that a loop over the cells becomes SIMD.

use std::ops::AddAssign;

use crate::geometry::{MAX_CORNERS, Vector};

/// The cells in a batch.
pub const BATCH: usize = 16;

/// A number for each cell.
pub type Lanes<T = f64> = [T; BATCH];

/// The element matrices, by row, column and lane.
pub type Matrices = [[Lanes<f32>; MAX_CORNERS]; MAX_CORNERS];

/// `N` numbers for each cell.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Vectors<const N: usize>([Lanes; N]);

impl<const N: usize> Default for Vectors<N> {
    fn default() -> Self {
        Self([[0.0; BATCH]; N])
    }
}

impl<const N: usize> Vectors<N> {
    #[inline(always)]
    pub fn get(&self, lane: usize) -> Vector<N> {
        let mut vector = Vector::ZERO;
        for axis in 0..N {
            vector[axis] = self.0[axis][lane];
        }
        vector
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, vector: impl Into<Vector<N>>) {
        let vector = vector.into();
        for axis in 0..N {
            self.0[axis][lane] = vector[axis];
        }
    }
}

/// `N` numbers for each corner of each cell.
#[derive(Clone, Copy, Default)]
pub struct Corners<const N: usize>(pub [Vectors<N>; MAX_CORNERS]);

impl<const N: usize> Corners<N> {
    #[inline(always)]
    pub fn get(&self, lane: usize) -> [Vector<N>; MAX_CORNERS] {
        [self.0[0].get(lane), self.0[1].get(lane), self.0[2].get(lane), self.0[3].get(lane)]
    }
}

impl Corners<1> {
    #[inline(always)]
    pub fn scalars(&self, lane: usize) -> [f64; MAX_CORNERS] {
        let [a, b, c, d] = self.get(lane);
        [a[0], b[0], c[0], d[0]]
    }
}

// With these, a scalar field is gathered and scattered as a vector of one component.
impl From<f64> for Vector<1> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value])
    }
}

impl AddAssign<Vector<1>> for f64 {
    #[inline(always)]
    fn add_assign(&mut self, other: Vector<1>) {
        *self += other[0];
    }
}
