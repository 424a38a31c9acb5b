//! A vector is a point or a direction, in two or three dimensions.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, Neg, Sub, SubAssign};

/// A vector has `D` coordinates. Every operation is inlined, so that element kernels vectorise across
/// elements.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(transparent)]
pub struct Vector<const D: usize>(pub [f64; D]);

/// A bounding box is given by its lowest and its highest corner.
pub type Bounds<const D: usize> = (Vector<D>, Vector<D>);

impl<const D: usize> Vector<D> {
    pub const ZERO: Self = Self([0.0; D]);

    #[inline(always)]
    pub fn from_fn(mut component: impl FnMut(usize) -> f64) -> Self {
        let mut vector = Self::ZERO;
        for axis in 0..D {
            vector[axis] = component(axis);
        }
        vector
    }

    /// Returns the unit vector along an axis.
    pub fn unit(axis: usize) -> Self {
        Self::from_fn(|other| f64::from(other == axis))
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> f64 {
        let mut sum = self[0] * other[0];
        for axis in 1..D {
            sum += self[axis] * other[axis];
        }
        sum
    }

    #[inline(always)]
    pub fn norm_squared(self) -> f64 {
        self.dot(self)
    }

    #[inline(always)]
    pub fn norm(self) -> f64 {
        self.norm_squared().sqrt()
    }

    /// Converts the vector to `E` dimensions, by dropping components or padding with zeros.
    #[inline(always)]
    pub fn resized<const E: usize>(self) -> Vector<E> {
        Vector::from_fn(|axis| if axis < D { self[axis] } else { 0.0 })
    }

    /// Computes the cross product. Vectors in 2D are taken to lie in the plane z = 0.
    #[inline(always)]
    pub fn cross(self, other: Self) -> Vector<3> {
        let (a, b) = (self.resized::<3>(), other.resized::<3>());
        Vector([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])
    }

    /// Returns the component perpendicular to a unit vector.
    #[inline(always)]
    pub fn perpendicular_to(self, unit: Self) -> Self {
        self - unit * self.dot(unit)
    }

    /// Builds an orthonormal basis for the span of some vectors by Gram-Schmidt. Nearly dependent ones are
    /// skipped.
    pub fn orthonormal(vectors: impl IntoIterator<Item = Self>) -> Vec<Self> {
        Self::orthonormal_beyond(0.1, vectors)
    }

    /// Builds an orthonormal basis from the vectors whose angle to the span of those before has more than this sine.
    pub fn orthonormal_beyond(sine: f64, vectors: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut basis: Vec<Self> = Vec::new();
        for vector in vectors {
            let rest = basis.iter().fold(vector, |rest, &unit| rest.perpendicular_to(unit));
            if rest.norm() > sine * vector.norm() {
                basis.push(rest / rest.norm());
            }
        }
        basis
    }

    /// Lists the components of some vectors, one vector after another.
    pub fn flatten(vectors: &[Self]) -> &[f64] {
        // SAFETY: a vector is transparent over an array of `D` numbers, so a slice of them has no gaps.
        unsafe { std::slice::from_raw_parts(vectors.as_ptr().cast(), D * vectors.len()) }
    }

    /// Computes the bounding box of some points.
    pub fn bounds(points: impl IntoIterator<Item = Self>) -> Bounds<D> {
        let empty = (Self([f64::INFINITY; D]), Self([f64::NEG_INFINITY; D]));
        points.into_iter().fold(empty, |(low, high), point| {
            (Self::from_fn(|k| low[k].min(point[k])), Self::from_fn(|k| high[k].max(point[k])))
        })
    }
}

impl<const D: usize> Default for Vector<D> {
    fn default() -> Self {
        Self::ZERO
    }
}

impl<const D: usize> Index<usize> for Vector<D> {
    type Output = f64;
    #[inline(always)]
    fn index(&self, axis: usize) -> &f64 {
        &self.0[axis]
    }
}

impl<const D: usize> IndexMut<usize> for Vector<D> {
    #[inline(always)]
    fn index_mut(&mut self, axis: usize) -> &mut f64 {
        &mut self.0[axis]
    }
}

impl<const D: usize> Add for Vector<D> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::from_fn(|axis| self[axis] + other[axis])
    }
}

impl<const D: usize> Sub for Vector<D> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::from_fn(|axis| self[axis] - other[axis])
    }
}

impl<const D: usize> Mul<f64> for Vector<D> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self::from_fn(|axis| self[axis] * factor)
    }
}

impl<const D: usize> Div<f64> for Vector<D> {
    type Output = Self;
    #[inline(always)]
    fn div(self, divisor: f64) -> Self {
        Self::from_fn(|axis| self[axis] / divisor)
    }
}

impl<const D: usize> Neg for Vector<D> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::from_fn(|axis| -self[axis])
    }
}

impl<const D: usize> AddAssign for Vector<D> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<const D: usize> SubAssign for Vector<D> {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl<const D: usize> Sum for Vector<D> {
    fn sum<I: Iterator<Item = Self>>(vectors: I) -> Self {
        vectors.fold(Self::ZERO, Add::add)
    }
}

/// A vector prints with six significant digits, which is enough to find a place in a mesh.
impl<const D: usize> fmt::Display for Vector<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = self.0.map(|x| format!("{x:.5e}").parse().unwrap_or(x).to_string());
        write!(f, "({})", rounded.join(", "))
    }
}
