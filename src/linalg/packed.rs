//! The unit of the row kernels.

use std::ops::{Add, Mul, Sub};

use wide::f32x4;

use crate::geometry::Vector;
use crate::snapshot::Numbers;

/// Up to four components in single precision, in one SIMD register.
#[derive(Clone, Copy, Debug, Default)]
pub struct Packed(f32x4);

impl Packed {
    #[inline(always)]
    pub fn round<const D: usize>(vector: Vector<D>) -> Self {
        let padded = vector.resized::<4>();
        Self(f32x4::new([padded[0] as f32, padded[1] as f32, padded[2] as f32, padded[3] as f32]))
    }

    #[inline(always)]
    pub fn widen<const D: usize>(self) -> Vector<D> {
        Vector::from_fn(|axis| self.lane(axis).into())
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> f32 {
        self.0.as_array()[lane]
    }

    /// Component by component.
    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }

    /// The sum of the products of all components.
    pub fn dot(a: &[Self], b: &[Self]) -> f64 {
        let sums = a.iter().zip(b).fold(f32x4::ZERO, |sums, (a, b)| sums + a.0 * b.0);
        sums.to_array().into_iter().map(f64::from).sum()
    }
}

impl Add for Packed {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Packed {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Mul<f32> for Packed {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        Self(self.0 * f32x4::splat(factor))
    }
}

impl Numbers for Packed {
    const COUNT: usize = 4;
    fn write(&self, numbers: &mut Vec<f64>) {
        self.0.as_array().write(numbers);
    }
    fn read(numbers: &[f64]) -> Self {
        Self(f32x4::new(Numbers::read(numbers)))
    }
}
