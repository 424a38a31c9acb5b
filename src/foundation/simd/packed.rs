//! Four-component records, which kernels read or write at a node in one instruction.

use std::ops::{Add, AddAssign, Mul, Sub};

use wide::{bytemuck, f32x4};

use super::{LANES, Lanes, Singles, dispatch};
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::Numbers;

/// A packed value holds up to four single-precision components in one SIMD register.
#[derive(Clone, Copy, Debug, Default)]
#[repr(transparent)]
pub struct Packed(f32x4);

impl Packed {
    #[inline(always)]
    pub fn new(lanes: [f32; 4]) -> Self {
        Self(f32x4::new(lanes))
    }

    /// Loads exactly four numbers in one instruction. The compiler would piece overlapping loads together.
    #[inline(always)]
    pub fn load(four: &[f32]) -> Self {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(four))
    }

    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self(f32x4::splat(value))
    }

    /// Rounds a vector to single precision, and pads it with zeros.
    #[inline(always)]
    pub fn round<const D: usize>(vector: Vector<D>) -> Self {
        let padded = vector.resized::<4>();
        Self(f32x4::new([padded[0] as f32, padded[1] as f32, padded[2] as f32, padded[3] as f32]))
    }

    /// Returns the first `D` components in double precision.
    #[inline(always)]
    pub fn widen<const D: usize>(self) -> Vector<D> {
        Vector::from_fn(|axis| self.lane(axis).into())
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> f32 {
        self.0.as_array()[lane]
    }

    #[inline(always)]
    pub fn to_array(self) -> [f32; 4] {
        self.0.to_array()
    }

    /// Zeroes all but the first lanes.
    #[inline(always)]
    pub fn keep(self, count: usize) -> Self {
        const KEPT: f32 = f32::from_bits(!0);
        let masks = &[KEPT, KEPT, KEPT, KEPT, 0.0, 0.0, 0.0, 0.0][4 - count.min(4)..];
        Self(self.0 & f32x4::new([masks[0], masks[1], masks[2], masks[3]]))
    }

    /// Multiplies component by component.
    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }

    #[inline(always)]
    pub fn with_last(self, last: f32) -> Self {
        Self::new([self.lane(0), self.lane(1), self.lane(2), last])
    }

    /// Takes the maximum of each component. The result is unspecified for NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0.fast_max(other.0))
    }

    #[inline(always)]
    pub fn largest(self) -> f32 {
        let [a, b, c, d] = self.0.to_array();
        let two = self.max(Self::new([c, d, a, b]));
        two.max(Self::splat(two.lane(1))).lane(0)
    }

    #[inline(always)]
    pub fn total(self) -> f32 {
        (self.lane(0) + self.lane(2)) + (self.lane(1) + self.lane(3))
    }

    #[inline(always)]
    pub fn transpose([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        let [a, b, c, d] = f32x4::transpose([a.0, b.0, c.0, d.0]);
        [Self(a), Self(b), Self(c), Self(d)]
    }

    /// Computes the linear combination of some terms with these weights.
    #[inline(always)]
    pub fn combine<const D: usize>(terms: &[Self; D], weights: Vector<D>) -> Self {
        (1..D).fold(terms[0] * weights[0] as f32, |sum, axis| sum + terms[axis] * weights[axis] as f32)
    }

    #[inline(always)]
    pub fn flatten(values: &[Self]) -> &[f32] {
        bytemuck::cast_slice(values)
    }

    #[inline(always)]
    pub fn flatten_mut(values: &mut [Self]) -> &mut [f32] {
        bytemuck::cast_slice_mut(values)
    }

    /// Computes the dot product over all components. It keeps partial sums, so that the additions do not wait
    /// for each other.
    pub fn dot(a: &[Self], b: &[Self]) -> f64 {
        let ((a, a_rest), (b, b_rest)) =
            (Self::flatten(a).as_chunks::<LANES>(), Self::flatten(b).as_chunks::<LANES>());
        let ((a, a_odd), (b, b_odd)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
        let most = dispatch!(|S| {
            let mut sums = [S::splat(0.0); 4];
            for (a, b) in a.iter().zip(b) {
                for k in 0..4 {
                    sums[k] = S::load(a[k]).mul_add(S::load(b[k]), sums[k]);
                }
            }
            for (&a, &b) in a_odd.iter().zip(b_odd) {
                sums[0] = S::load(a).mul_add(S::load(b), sums[0]);
            }
            (sums[0] + sums[1] + sums[2] + sums[3]).total()
        });
        most + a_rest.iter().zip(b_rest).map(|(a, b)| f64::from(a * b)).sum::<f64>()
    }
}

// SAFETY: it is four floats, with any bits.
unsafe impl bytemuck::Zeroable for Packed {}
// SAFETY: it has no padding, and the size and the alignment of `f32x4`.
unsafe impl bytemuck::Pod for Packed {}

impl AddAssign for Packed {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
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

/// A quad is four doubles within one cache line: a vector, and a scalar in the last lane.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct Quad(pub Vector<4>);

impl Quad {
    #[inline(always)]
    pub fn new<const D: usize>(vector: Vector<D>, scalar: f64) -> Self {
        let mut lanes = vector.resized();
        lanes[3] = scalar;
        Self(lanes)
    }

    #[inline(always)]
    pub fn round(self) -> Packed {
        Packed::round(self.0)
    }
}

impl<const D: usize> From<Vector<D>> for Quad {
    #[inline(always)]
    fn from(vector: Vector<D>) -> Self {
        Self(vector.resized())
    }
}

impl Numbers for Quad {
    const COUNT: usize = 4;
    fn write(&self, numbers: &mut Vec<f64>) {
        self.0.write(numbers);
    }
    fn read(numbers: &[f64]) -> Self {
        Self(Numbers::read(numbers))
    }
}

impl Sub for Quad {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl<const D: usize> AddAssign<Vector<D>> for Quad {
    #[inline(always)]
    fn add_assign(&mut self, other: Vector<D>) {
        self.0 += other.resized();
    }
}
