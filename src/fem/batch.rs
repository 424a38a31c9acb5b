//! The element loop's unit of work.
//!
//! A loop gathers a batch of cells, runs its plain formulas over them in a loop that the compiler turns into
//! SIMD, and scatters the results.

use std::ops::AddAssign;

use super::space::{Share, Slots};
use super::{BATCH, Corners, Lanes, Matrices, Space, Vectors};
use crate::geometry::{MAX_CORNERS, Vector};
use crate::mesh::Cell;
use crate::parallel::Ragged;

/// Up to `BATCH` cells of a share. Lanes past the last repeat it.
pub struct Batch<'a, const D: usize> {
    space: &'a Space<D>,
    share: &'a Share,
    indices: &'a [u32],
    cells: Lanes<Cell<D>>,
}

impl<const D: usize> Space<D> {
    #[inline(always)]
    pub fn batches<'a>(&'a self, share: &'a Share) -> impl Iterator<Item = Batch<'a, D>> {
        share.cells.chunks(BATCH).map(
            #[inline(always)]
            move |indices| Batch { space: self, share, indices, cells: pick(indices, self.cells()) },
        )
    }
}

/// Indices rise, and all but those along a cut come in one run.
#[inline(always)]
fn is_run(indices: &[u32]) -> bool {
    indices.len() == BATCH && indices[BATCH - 1] == indices[0] + (BATCH - 1) as u32
}

#[inline(always)]
fn pick<T: Copy>(indices: &[u32], values: &[T]) -> Lanes<T> {
    if let Some(run) = values[indices[0] as usize..].first_chunk().filter(|_| is_run(indices)) {
        return *run;
    }
    std::array::from_fn(|lane| values[indices[lane.min(indices.len() - 1)] as usize])
}

impl<const D: usize> Batch<'_, D> {
    #[inline(always)]
    pub fn points(&self, points: &mut Corners<D>) {
        let mesh = self.space.mesh();
        if self.space.size() == mesh.points.len() {
            return self.gather(&mesh.points, points);
        }
        for (lane, cell) in pick(self.indices, &mesh.cells).iter().enumerate() {
            for corner in 0..D + 1 {
                points.0[corner].set(lane, mesh.points[cell[corner] as usize]);
            }
        }
    }

    /// Hands `take` the values of a field at the corners of each cell.
    #[inline(always)]
    fn visit<T: Copy>(&self, field: &[T], mut take: impl FnMut(usize, [T; MAX_CORNERS])) {
        assert!(field.len() >= self.space.size());
        for (lane, cell) in self.cells.iter().enumerate() {
            // Keeps the compiler from using gather instructions, which are slower than plain loads.
            std::hint::black_box(());
            // SAFETY: every corner of a space's cells is one of its unknowns.
            let at = |corner: usize| unsafe { *field.get_unchecked(cell[corner] as usize) };
            take(lane, [at(0), at(1), at(2), at(D)]);
        }
    }

    #[inline(always)]
    pub fn gather<const N: usize>(&self, field: &[impl Copy + Into<Vector<N>>], values: &mut Corners<N>) {
        self.visit(
            field,
            #[inline(always)]
            |lane, corners| {
                Cell::<D>::for_corners(
                    #[inline(always)]
                    |corner| values.0[corner].set(lane, corners[corner]),
                )
            },
        );
    }

    /// The mean of a field over the corners of each cell.
    #[inline(always)]
    pub fn gather_mean(&self, field: &[Vector<D>], means: &mut Vectors<D>) {
        self.visit(
            field,
            #[inline(always)]
            |lane, corners| means.set(lane, Cell::<D>::mean(&corners)),
        );
    }

    #[inline(always)]
    pub fn any(&self, test: impl Fn(&Cell<D>) -> bool) -> bool {
        self.cells.iter().any(test)
    }

    #[inline(always)]
    pub fn map(&self, value: impl Fn(&Cell<D>) -> f64) -> Lanes {
        self.cells.each_ref().map(value)
    }

    /// Reads a field that has a value for each cell.
    #[inline(always)]
    pub fn read<const N: usize>(&self, field: &[[f32; N]], values: &mut Vectors<N>) {
        let picked = pick(self.indices, field);
        for lane in 0..BATCH {
            values.set(lane, Vector::<N>::from_fn(|axis| picked[lane][axis].into()));
        }
    }

    /// Writes the values of those cells that belong to the share.
    #[inline(always)]
    pub fn write(&self, values: &Vectors<D>, field: &mut Ragged<[f32; D]>) {
        let mut rounded = [[0.0; D]; BATCH];
        for lane in 0..BATCH {
            for axis in 0..D {
                rounded[lane][axis] = values.get(lane)[axis] as f32;
            }
        }
        let start = (self.indices[0] as usize).wrapping_sub(field.start());
        match field.values.get_mut(start..).and_then(<[_]>::first_chunk_mut) {
            Some(run) if is_run(self.indices) => *run = rounded,
            _ => {
                self.indices.iter().zip(rounded).for_each(|(&index, value)| field.set(index as usize, value))
            }
        }
    }

    /// Adds to the share's rows of a vector.
    #[inline(always)]
    pub fn scatter<const N: usize>(&self, values: &Corners<N>, rows: &mut [impl AddAssign<Vector<N>>]) {
        let first = self.share.rows.start;
        for lane in 0..self.indices.len().min(BATCH) {
            for corner in 0..D + 1 {
                if let Some(sum) = rows.get_mut((self.cells[lane][corner] as usize).wrapping_sub(first)) {
                    *sum += values.0[corner].get(lane);
                }
            }
        }
    }

    /// Adds to the share's rows of a matrix.
    #[inline(always)]
    pub fn scatter_matrices(&self, matrices: &Matrices, entries: &mut [f32]) {
        self.scatter_entries(
            #[inline(always)]
            |i, j, lane| Some(matrices[i][j][lane]),
            entries,
        );
    }

    /// The same for the entries that `value` gives, by row, column and lane.
    #[inline(always)]
    pub fn scatter_entries(&self, value: impl Fn(usize, usize, usize) -> Option<f32>, entries: &mut [f32]) {
        let offsets = &self.space.pattern().offsets()[self.share.rows.start..=self.share.rows.end];
        let (first, starts) = (self.share.rows.start, &offsets[..offsets.len() - 1]);
        let base = offsets[0];
        assert!(entries.len() == (offsets[starts.len()] - base) as usize);
        for (lane, &index) in (0..BATCH).zip(self.indices) {
            let slots: &Slots = self.space.slots(index as usize);
            for i in 0..D + 1 {
                let Some(start) = starts.get((self.cells[lane][i] as usize).wrapping_sub(first)) else {
                    continue;
                };
                for j in 0..D + 1 {
                    let Some(value) = value(i, j, lane) else { continue };
                    // SAFETY: the row is one of the share's, all of whose entries are here, and a slot lies within its row.
                    let entry =
                        unsafe { entries.get_unchecked_mut((start - base) as usize + slots[i][j] as usize) };
                    *entry += value;
                }
            }
        }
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

    /// A loop over the corners that is sure to be unrolled, as the loop over the lanes around it needs.
    #[inline(always)]
    pub fn for_corners(mut body: impl FnMut(usize)) {
        body(0);
        body(1);
        body(2);
        if D == 3 {
            body(3);
        }
    }
}
