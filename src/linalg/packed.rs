//! The unit of the row kernels.

use std::ops::{Add, Mul, Sub};

use crate::geometry::Vector;
use crate::snapshot::Numbers;

/// Up to four components in single precision, in one SIMD register.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(16))]
pub struct Packed(pub [f32; 4]);

impl Packed {
    #[inline(always)]
    pub fn round<const D: usize>(vector: Vector<D>) -> Self {
        let padded = vector.resized::<4>();
        Self([padded[0] as f32, padded[1] as f32, padded[2] as f32, padded[3] as f32])
    }

    #[inline(always)]
    pub fn widen<const D: usize>(self) -> Vector<D> {
        Vector::from_fn(|axis| self.0[axis].into())
    }

    #[inline(always)]
    pub fn zip(self, other: Self, join: impl Fn(f32, f32) -> f32) -> Self {
        let (a, b) = (self.0, other.0);
        Self([join(a[0], b[0]), join(a[1], b[1]), join(a[2], b[2]), join(a[3], b[3])])
    }
}

impl Add for Packed {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, f32::add)
    }
}

impl Sub for Packed {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.zip(other, f32::sub)
    }
}

impl Mul<f32> for Packed {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        self.zip(Self([factor; 4]), f32::mul)
    }
}

impl Numbers for Packed {
    const COUNT: usize = 4;
    fn write(&self, numbers: &mut Vec<f64>) {
        self.0.write(numbers);
    }
    fn read(numbers: &[f64]) -> Self {
        Self(Numbers::read(numbers))
    }
}
