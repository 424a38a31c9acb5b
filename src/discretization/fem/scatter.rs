//! Scatters the element matrices and residuals of a batch into the rows of its share.

use std::marker::PhantomData;
use std::ops::{AddAssign, Range};

use super::connect::{CROWDED, other_corner};
use super::share::BatchCells;
use super::{Batch, Corners};
use crate::data::mesh::Cell;
use crate::foundation::geometry::{MAX_CORNERS, Vector};
use crate::foundation::parallel::Ragged;
use crate::foundation::simd::{LANES, Lanes, Packed, Quad, Singles, Vectors, prefetch_ahead};

/// This holds the element matrices of a batch, and its element residuals for up to three components.
#[repr(align(32))]
pub struct ElementSystem<L> {
    matrix: Corners<Corners<[f32; LANES]>>,
    /// Each corner has its residuals and its diagonal entry: by component in `wide` for double precision, and
    /// by lane in `packed` for single.
    wide: Corners<[[f64; LANES]; 4]>,
    packed: Corners<[[Packed; 2]; 4]>,
    precision: PhantomData<L>,
}

impl<L: Lanes> ElementSystem<L> {
    pub fn new() -> Self {
        Self {
            matrix: Default::default(),
            wide: Default::default(),
            packed: Default::default(),
            precision: PhantomData,
        }
    }

    /// Sets one row of the element matrices and residuals. `extra` is added to the diagonal.
    #[inline(always)]
    pub fn set_row<const N: usize>(
        &mut self,
        corner: usize,
        (entries, extra): (Corners<L>, L),
        residuals: Vectors<N, L>,
    ) {
        for other in 0..MAX_CORNERS {
            self.matrix[corner][other] = entries[other].to_single().to_array();
        }
        let diagonal = L::from_single(L::Single::load(self.matrix[corner][corner])) + extra;
        self.set_residuals(corner, residuals, diagonal);
    }

    /// Sets the residuals and the diagonal entry of one corner.
    #[inline(always)]
    pub fn set_residuals<const N: usize>(&mut self, corner: usize, residuals: Vectors<N, L>, diagonal: L) {
        let Vectors([a, b, c]) = residuals.resized();
        if L::IS_DOUBLE {
            self.wide[corner] = [a.widen(), b.widen(), c.widen(), diagonal.widen()];
        } else {
            let [a, b, c, d] =
                L::Single::transpose([a.to_single(), b.to_single(), c.to_single(), diagonal.to_single()]);
            self.packed[corner] = [a.halves(), b.halves(), c.halves(), d.halves()];
        }
    }

    /// Returns the residuals and the diagonal entry of one corner of one cell.
    #[inline(always)]
    fn record(&self, corner: usize, lane: usize) -> Vector<4> {
        let [a, b, c, d] = &self.wide[corner];
        if L::IS_DOUBLE {
            Vector([a[lane], b[lane], c[lane], d[lane]])
        } else {
            self.packed[corner][lane % 4][lane / 4].widen()
        }
    }
}

/// This names one row of an element matrix by its corner and lane. `local` is its position in the share.
#[derive(Clone, Copy, Default)]
pub struct CellRow {
    pub corner: usize,
    pub lane: usize,
    pub local: usize,
}

impl<const D: usize> Batch<'_, D> {
    /// Writes the values of those cells that belong to the share.
    #[inline(always)]
    pub fn write<L: Lanes>(&self, values: Vectors<D, L>, field: &mut Ragged<[f32; D]>) {
        let records = L::to_packed(values.resized().0);
        match self.members {
            BatchCells::Consecutive(start) => {
                let local = start - field.start();
                let Some(run) = field.values[local..].first_chunk_mut::<LANES>() else { return };
                prefetch_ahead(run);
                // One store writes four numbers, and the next overwrites the excess.
                let all = run.as_flattened_mut();
                for lane in 0..LANES {
                    let count = (D * (LANES - lane)).min(4);
                    all[D * lane..][..count].copy_from_slice(&records[lane].to_array()[..count]);
                }
            }
            BatchCells::Gathered(gathered) => {
                gathered.indices.iter().zip(records).for_each(|(&index, value)| {
                    field.set(index as usize, std::array::from_fn(|axis| value.lane(axis)))
                })
            }
        }
    }

    /// Adds to the share's rows of a vector.
    #[inline(always)]
    pub fn scatter(&self, values: &Corners<[f64; LANES]>, rows: &mut [f64]) {
        self.scatter_rows(
            #[inline(always)]
            |corner, lane| values[corner][lane],
            rows,
        );
    }

    /// Adds the element residuals to the share's rows.
    #[inline(always)]
    pub fn scatter_residuals<L: Lanes>(&self, system: &ElementSystem<L>, rows: &mut [Quad]) {
        self.scatter_rows(
            #[inline(always)]
            |corner, lane| system.record(corner, lane),
            rows,
        );
    }

    /// Adds `value(corner, lane)` to the row of each corner that belongs to the share.
    #[inline(always)]
    fn scatter_rows<V, T: AddAssign<V> + Default>(&self, value: impl Fn(usize, usize) -> V, rows: &mut [T]) {
        let first = self.share.rows.start;
        assert!(rows.len() == self.share.rows.len());
        if self.is_interior {
            let origin = rows.as_mut_ptr().wrapping_sub(first);
            for (lane, cell) in self.cells.iter().enumerate() {
                for corner in 0..D + 1 {
                    // SAFETY: every corner of an interior batch is a row of the share, and `rows` has them
                    // all.
                    unsafe { *origin.wrapping_add(cell[corner] as usize) += value(corner, lane) };
                }
            }
            return;
        }
        // A branch could not be predicted here, so a value for another share's row is added to a dummy.
        let (mut discarded, start) = (T::default(), rows.as_mut_ptr());
        for (lane, cell) in self.cells[..self.count()].iter().enumerate() {
            for corner in 0..D + 1 {
                let local = (cell[corner] as usize).wrapping_sub(first);
                let sum = std::hint::select_unpredictable(
                    local < rows.len(),
                    start.wrapping_add(local),
                    &raw mut discarded,
                );
                // SAFETY: the pointer is to one of the rows, or to the dummy.
                unsafe { *sum += value(corner, lane) };
            }
        }
    }

    /// Adds the element matrices and residuals. The diagonal stays with the residuals until
    /// `Space::place_diagonal`.
    #[inline(always)]
    pub fn scatter_system<L: Lanes>(
        &self,
        system: &ElementSystem<L>,
        (entries, rows): (&mut [f32], &mut [Quad]),
    ) {
        assert!(rows.len() == self.share.rows.len());
        self.scatter_entries(
            |row, other| system.matrix[row.corner][other][row.lane],
            entries,
            // SAFETY: it is only given rows of the share, and `rows` has them all.
            #[inline(always)]
            |CellRow { corner, lane, local }| {
                *unsafe { rows.get_unchecked_mut(local) } += system.record(corner, lane)
            },
        );
    }

    /// Turns element residuals that sum to zero into edge fluxes, by sending each along the edge from corner
    /// 0.
    ///
    /// Any fluxes with the same nodal sums would do, and these touch the fewest entries.
    #[inline(always)]
    pub fn scatter_edge_fluxes<L: Lanes>(&self, [_, b, c, d]: Corners<L>, rates: &mut [f32]) {
        let sent = [b.to_single().to_array(), c.to_single().to_array(), d.to_single().to_array()];
        let rate = |CellRow { corner, lane, .. }, other: usize| match (corner, other) {
            (0, _) => Some(sent[other - 1][lane]),
            (_, 0) => Some(-sent[corner - 1][lane]),
            _ => None,
        };
        self.scatter_some(rate, rates, |_| ());
    }

    /// Turns the same residuals into fluxes along all edges, which favour no corner.
    #[inline(always)]
    pub fn scatter_even_edge_fluxes<L: Lanes>(&self, inflows: Corners<L>, rates: &mut [f32]) {
        let shares = inflows.map(|inflow| (inflow * L::splat(1.0 / (D + 1) as f64)).to_single().to_array());
        let rate = |CellRow { corner, lane, .. }, other: usize| shares[other][lane] - shares[corner][lane];
        self.scatter_entries(rate, rates, |_| ());
    }

    /// Adds `value(row, other corner)` to the off-diagonal entries of the share's rows, and calls `visit` on
    /// each row.
    #[inline(always)]
    pub fn scatter_entries<T: AddAssign>(
        &self,
        value: impl Fn(CellRow, usize) -> T,
        entries: &mut [T],
        visit: impl FnMut(CellRow),
    ) {
        self.scatter_some(
            #[inline(always)]
            |row, other| Some(value(row, other)),
            entries,
            visit,
        )
    }

    /// Works like `scatter_entries`, and skips the entries for which `value` gives `None`.
    #[inline(always)]
    fn scatter_some<T: AddAssign>(
        &self,
        value: impl Fn(CellRow, usize) -> Option<T>,
        entries: &mut [T],
        mut visit: impl FnMut(CellRow),
    ) {
        let (offsets, Range { start: first, end }) =
            (self.space.pattern().offsets(), self.share.rows.clone());
        let base = offsets[first] as usize;
        assert!(entries.len() == offsets[end] as usize - base);
        let (BatchCells::Consecutive(start), true) = (self.members, self.is_interior) else {
            let (rows, count) = self.rows_in_share();
            for &(row, places) in &rows[..count] {
                for other in 0..D {
                    if let Some(value) = value(row, other_corner(row.corner, other)) {
                        entries[places[other] as usize - base] += value;
                    }
                }
                visit(row);
            }
            return;
        };
        prefetch_ahead(&self.space.slots[start]);
        prefetch_ahead(&self.space.slots[start + LANES / 2]);
        let origin = entries.as_mut_ptr().wrapping_sub(base);
        for (lane, (cell, slots)) in
            self.cells.iter().zip(&self.space.slots[start..start + LANES]).enumerate()
        {
            std::hint::black_box(());
            Cell::<D>::for_corners(
                #[inline(always)]
                |corner| {
                    let (unknown, slots) = (cell[corner] as usize, slots[corner].map(usize::from));
                    let row = CellRow { corner, lane, local: unknown - first };
                    // SAFETY: the row is one of the share's, all of whose entries are here, and a slot lies within its row.
                    unsafe {
                        let entries = origin.wrapping_add(*offsets.get_unchecked(unknown) as usize);
                        for other in 0..D {
                            if let Some(value) = value(row, other_corner(corner, other)) {
                                *entries.add(slots[other]) += value;
                            }
                        }
                    }
                    visit(row);
                },
            );
        }
    }

    /// Lists the element rows that belong to the share, each with the indices of its off-diagonal entries.
    /// Also returns their number.
    #[inline(never)]
    fn rows_in_share(&self) -> ([(CellRow, [u32; 3]); LANES * MAX_CORNERS], usize) {
        let (pattern, mut rows, mut count) =
            (self.space.pattern(), [Default::default(); LANES * MAX_CORNERS], 0);
        for (lane, cell) in self.cells[..self.count()].iter().enumerate() {
            for corner in (0..D + 1).filter(|&corner| self.share.rows.contains(&(cell[corner] as usize))) {
                let (row, slots) = (cell[corner] as usize, self.space.slots[self.index(lane)][corner]);
                let place = |other: usize| match slots[other] {
                    CROWDED => pattern.find(row, cell[other_corner(corner, other)] as usize) as u32,
                    slot => pattern.offsets()[row] + u32::from(slot),
                };
                rows[count] = (
                    CellRow { corner, lane, local: row - self.share.rows.start },
                    [place(0), place(1), place(D - 1)],
                );
                count += 1;
            }
        }
        (rows, count)
    }
}
