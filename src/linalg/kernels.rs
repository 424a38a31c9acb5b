//! The product and the Gauss-Seidel sweep for four components at a time.

use std::ops::Range;

use super::Pattern;
use super::stretch::Rows;
use crate::parallel::{self, Ragged};
use crate::simd::{LANES, Packed, Singles, dispatch};

/// The product of some rows with `x`, each times its scale.
pub fn multiply(
    (pattern, values): (&Pattern, &[f32]),
    scales: &[f32],
    rows: Range<usize>,
    x: &[Packed],
    product: &mut [Packed],
) {
    let (scales, rows) = (&scales[rows.clone()], pattern.rows(rows));
    dispatch!(|S| scaled_products::<S>(rows, values, scales, x, product));
}

#[inline(always)]
fn scaled_products<S: Singles>(
    rows: Rows,
    values: &[f32],
    scales: &[f32],
    x: &[Packed],
    product: &mut [Packed],
) {
    for ((stretches, &scale), product) in rows.zip(scales).zip(product) {
        let mut sum = S::splat(0.0);
        if scale.to_bits() != 0 {
            for stretch in stretches {
                sum = sum + stretch.load::<S>(values).weigh(stretch.gather(x));
            }
        }
        *product = sum.add_halves() * scale;
    }
}

/// The entries of a row that a sweep within its block uses: `start..diagonal` and `diagonal + 1..end`.
#[derive(Clone, Copy, Default)]
struct Band {
    start: u32,
    diagonal: u32,
    end: u32,
}

/// Where the entries of each row lie within its block of rows.
pub struct Blocks {
    bands: Vec<Band>,
    /// For each entry within its block, the place of its column there, in units of half a value. Otherwise zero.
    places: Vec<u16>,
}

impl Blocks {
    pub fn new(pattern: &Pattern) -> Self {
        let (mut bands, mut places) = (vec![Band::default(); pattern.height()], vec![0; pattern.entries()]);
        let outputs = (&mut bands[..], Ragged::new(pattern.offsets(), &mut places));
        parallel::each(pattern.height(), outputs, |rows, (bands, mut places)| {
            for (row, band) in rows.clone().zip(bands) {
                let [start, diagonal, end] =
                    [rows.start, row, rows.end].map(|column| pattern.find(row, column));
                *band = Band { start: start as u32, diagonal: diagonal as u32, end: end as u32 };
                for entry in start..end {
                    places.set(entry, 2 * (pattern.all_columns()[entry] as usize - rows.start) as u16);
                }
            }
        });
        Self { bands, places }
    }

    #[inline(always)]
    pub fn diagonal(&self, row: usize) -> usize {
        self.bands[row].diagonal as usize
    }

    /// A forward and a backward sweep from zero over one of the blocks of `parallel`, which ignore the others.
    /// `x` must come in finite.
    pub fn sweep(
        &self,
        values: &[f32],
        scales: &[f32],
        rows: Range<usize>,
        rhs: &[Packed],
        x: &mut [Packed],
    ) {
        assert!(x.len() == rows.len() && parallel::is_block(self.bands.len(), &rows));
        let bands = &self.bands[rows.clone()];
        let entries = bands.first().map_or(0, |band| band.start as usize)
            ..bands.last().map_or(0, |band| band.end as usize);
        let block =
            Block { first: entries.start, places: &self.places[entries.clone()], values: &values[entries] };
        dispatch!(|S| block.sweep::<S>(bands, &scales[rows], rhs, x));
    }
}

/// The entries of a block of rows, from the `first`.
#[derive(Clone, Copy)]
struct Block<'a> {
    first: usize,
    places: &'a [u16],
    values: &'a [f32],
}

impl Block<'_> {
    #[inline(always)]
    fn sweep<S: Singles>(self, bands: &[Band], scales: &[f32], rhs: &[Packed], x: &mut [Packed]) {
        let count = x.len();
        let (bands, scales, rhs) = (&bands[..count], &scales[..count], &rhs[..count]);
        for row in 0..count {
            let (Band { start, diagonal, .. }, is_held) = (bands[row], scales[row].to_bits() == 0);
            x[row] = if is_held {
                Packed::default()
            } else {
                rhs[row] - self.times::<S>(start..diagonal, x) * scales[row]
            };
        }
        for row in (0..count).rev() {
            if scales[row].to_bits() != 0 {
                x[row] = x[row] - self.times::<S>(bands[row].diagonal + 1..bands[row].end, x) * scales[row];
            }
        }
    }

    /// The product of some entries with the block's values.
    #[inline(always)]
    fn times<S: Singles>(self, span: Range<u32>, x: &[Packed]) -> Packed {
        let (mut start, end) = (span.start as usize - self.first, span.end as usize - self.first);
        let (places, values) = (&self.places[..self.values.len()], self.values);
        // SAFETY: the places of a block's entries lie within it, and `x` covers it.
        let at = |place: u16| unsafe { *x.as_ptr().byte_add(8 * usize::from(place)) };
        if end + LANES > values.len() {
            return (start..end)
                .fold(Packed::default(), |sum, entry| sum + at(places[entry]) * values[entry]);
        }
        let mut sum = S::splat(0.0);
        loop {
            // SAFETY: `start` is at most `end`, which is a stretch short of the length of both.
            let (places, values) = unsafe {
                (&*places.as_ptr().add(start).cast::<[u16; LANES]>(), *values.as_ptr().add(start).cast())
            };
            sum = sum + S::load(values).keep(end - start).weigh(|lane| at(places[lane]));
            start += LANES;
            if start >= end {
                return sum.add_halves();
            }
        }
    }
}
