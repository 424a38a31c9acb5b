//! Sparse matrices in slices of eight rows (SELL-8) and single precision, for SIMD products.

use std::ops::{Add, Mul, Range, Sub};

use super::Csr;

pub const LANES: usize = 8;

/// The precision of the vectors in a product.
pub trait Real: Copy + From<f32> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {}
impl Real for f32 {}
impl Real for f64 {}

/// One entry of each of eight rows. Short rows are filled with zeros.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Entries {
    columns: [u32; LANES],
    values: [f32; LANES],
}

/// With `DIFFERENCES`, row i is applied as `s x[i] + sum of a[j] (x[j] - x[i])`, where `s` is the row's
/// sum. Rounding then cannot disturb the constant vector, which a Laplacian on stretched cells needs.
pub struct Sliced<const DIFFERENCES: bool> {
    offsets: Vec<u32>,
    entries: Vec<Entries>,
    row_sums: Vec<f32>,
    width: usize,
}

pub type Operator = Sliced<true>;
pub type Transfer = Sliced<false>;

impl<const DIFFERENCES: bool> Sliced<DIFFERENCES> {
    pub fn new(matrix: &Csr) -> Self {
        Self::of_rows(matrix, |_| true)
    }

    /// The rows that are not `wanted` are empty.
    pub fn of_rows(matrix: &Csr, wanted: impl Fn(usize) -> bool) -> Self {
        let (mut offsets, mut entries, mut row_sums) = (vec![0], Vec::new(), Vec::new());
        for first in (0..matrix.height()).step_by(LANES) {
            let start = entries.len();
            // Any column serves as filling, and a near one is in the cache.
            let near = matrix.pattern.columns(first).first().copied().unwrap_or(0);
            for (lane, row) in (first..matrix.height().min(first + LANES)).enumerate() {
                let all = matrix.row(row).filter(|_| wanted(row));
                // On a box mesh, half the entries of a Laplacian are zero.
                let kept =
                    all.clone().filter(|&(column, value)| value != 0.0 && (!DIFFERENCES || column != row));
                for (index, (column, value)) in (start..).zip(kept) {
                    if index == entries.len() {
                        entries.push(Entries { columns: [near; LANES], values: [0.0; LANES] });
                    }
                    entries[index].columns[lane] = column as u32;
                    entries[index].values[lane] = value as f32;
                }
                if DIFFERENCES {
                    row_sums.push(all.map(|(_, value)| value).sum::<f64>() as f32);
                }
            }
            offsets.push(entries.len() as u32);
        }
        entries.shrink_to_fit();
        Self { offsets, entries, row_sums, width: matrix.pattern.width() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + size_of_val(&self.row_sums[..])
    }

    /// Writes a block of rows of the product with `x`.
    pub fn apply<T: Real>(&self, rows: Range<usize>, x: &[T], product: &mut [T]) {
        assert!(x.len() >= self.width && rows.start.is_multiple_of(LANES) && rows.len() == product.len());
        // Not dispatched: wider SIMD would bring in gather instructions, which are slower than plain loads.
        let (whole, rest) = product.as_chunks_mut::<LANES>();
        for (first, product) in rows.clone().step_by(LANES).zip(whole) {
            *product = self.slice(first, LANES, x);
        }
        if !rest.is_empty() {
            let count = rest.len();
            rest.copy_from_slice(&self.slice(rows.end - count, count, x)[..count]);
        }
    }

    #[inline(always)]
    fn slice<T: Real>(&self, first: usize, count: usize, x: &[T]) -> [T; LANES] {
        let (mut own, mut sum) = ([T::from(0.0); LANES], [T::from(0.0); LANES]);
        if DIFFERENCES {
            own[..count].copy_from_slice(&x[first..first + count]);
            let mut row_sums = [0.0; LANES];
            row_sums[..count].copy_from_slice(&self.row_sums[first..first + count]);
            for lane in 0..LANES {
                sum[lane] = T::from(row_sums[lane]) * own[lane];
            }
        }
        let slice = first / LANES;
        for entries in &self.entries[self.offsets[slice] as usize..self.offsets[slice + 1] as usize] {
            for lane in 0..LANES {
                // SAFETY: columns come from a `Pattern`, so they are below `width`, which `apply` checked.
                let other = unsafe { *x.get_unchecked(entries.columns[lane] as usize) };
                let other = if DIFFERENCES { other - own[lane] } else { other };
                sum[lane] = sum[lane] + T::from(entries.values[lane]) * other;
            }
        }
        sum
    }
}
