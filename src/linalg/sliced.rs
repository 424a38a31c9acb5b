//! Sparse matrices in slices of eight rows (SELL-8) and single precision, for SIMD products.

use std::ops::Range;

use super::Csr;
use super::stretch::padded;

use crate::simd::{LANES, Lanes, Singles, by_lane, dispatch, look_past};

/// The precision of the vectors in a product.
pub trait Real: Copy + Default {
    type Lanes<S: Singles>: Lanes<Single = S>;
    fn load<S: Singles>(values: [Self; LANES]) -> Self::Lanes<S>;
    fn store<S: Singles>(lanes: Self::Lanes<S>) -> [Self; LANES];
}

impl Real for f32 {
    type Lanes<S: Singles> = S;
    #[inline(always)]
    fn load<S: Singles>(values: [f32; LANES]) -> S {
        S::load(values)
    }
    #[inline(always)]
    fn store<S: Singles>(lanes: S) -> [f32; LANES] {
        lanes.to_array()
    }
}

impl Real for f64 {
    type Lanes<S: Singles> = S::Double;
    #[inline(always)]
    fn load<S: Singles>(values: [f64; LANES]) -> S::Double {
        Lanes::load_wide(values)
    }
    #[inline(always)]
    fn store<S: Singles>(lanes: S::Double) -> [f64; LANES] {
        lanes.widen()
    }
}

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
    row_sums: Vec<[f32; LANES]>,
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
            let (start, mut sums) = (entries.len(), [0.0; LANES]);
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
                sums[lane] = all.map(|(_, value)| value).sum::<f64>() as f32;
            }
            row_sums.extend(DIFFERENCES.then_some(sums));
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
        dispatch!(|S| for (first, product) in (rows.start..).step_by(LANES).zip(product.chunks_mut(LANES)) {
            let sums = self.slice::<T, S>(first, x);
            match product.first_chunk_mut() {
                Some(whole) => *whole = sums,
                None => product.copy_from_slice(&sums[..product.len()]),
            }
        });
    }

    #[inline(always)]
    fn slice<T: Real, S: Singles>(&self, first: usize, x: &[T]) -> [T; LANES] {
        let (slice, zero) = (first / LANES, T::Lanes::<S>::splat(0.0));
        let (mut own, mut sum) = (zero, zero);
        if DIFFERENCES {
            own = match x[first..].first_chunk() {
                Some(&whole) => T::load(whole),
                None => T::load(padded(x, first)),
            };
            sum = own * Lanes::from_single(S::load(self.row_sums[slice]));
        }
        for entries in &self.entries[self.offsets[slice] as usize..self.offsets[slice + 1] as usize] {
            look_past(entries);
            // SAFETY: columns come from a `Pattern`, so they are below `width`, which `apply` checked.
            let others = T::load::<S>(by_lane(
                #[inline(always)]
                |lane| unsafe { *x.get_unchecked(entries.columns[lane] as usize) },
            ));
            let others = if DIFFERENCES { others - own } else { others };
            sum = others.mul_add(Lanes::from_single(S::load(entries.values)), sum);
        }
        T::store(sum)
    }
}
