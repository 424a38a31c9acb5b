//! The element loop's unit of work: a cell in each lane, with the gathering before its formulas and the
//! scattering after them.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::{AddAssign, Range};

use super::connect::{CROWDED, other_corner};
use super::shapes::StoredShapes;
use super::share::{Members, Strays};
use super::{Corners, Linear, Shapes, Share, Space};
use crate::geometry::{MAX_CORNERS, Vector};
use crate::mesh::Cell;
use crate::parallel::Ragged;
use crate::simd::{Doubles, LANES, Lanes, Packed, Quad, Singles, Vectors, by_lane, dispatch, look_past};

pub struct Batch<'a, const D: usize> {
    space: &'a Space<D>,
    share: &'a Share<D>,
    number: usize,
    members: Result<usize, &'a Strays<D>>,
    is_inner: bool,
    cells: &'a [Cell<D>; LANES],
}

pub struct Batches<'a, const D: usize>(&'a Space<D>, &'a Share<D>, usize);

impl<'a, const D: usize> Iterator for Batches<'a, D> {
    type Item = Batch<'a, D>;

    #[inline(always)]
    fn next(&mut self) -> Option<Batch<'a, D>> {
        let Self(space, share, number) = *self;
        let kind = *share.batches.get(number)?;
        let (members, is_inner) = (share.find(kind), matches!(kind, Members::Inner(_)));
        let cells = match members {
            Ok(start) => space.cells()[start..].first_chunk()?,
            Err(strays) => &strays.cells,
        };
        look_past(cells);
        self.2 += 1;
        Some(Batch { space, share, number, members, is_inner, cells })
    }
}

impl<const D: usize> Space<D> {
    #[inline(always)]
    pub fn batches<'a>(&'a self, share: &'a Share<D>) -> Batches<'a, D> {
        Batches(self, share, 0)
    }

    #[cold]
    fn store_shapes(&self, share: &Share<D>) -> Vec<StoredShapes<D>> {
        let mut stored = Vec::with_capacity(share.batches.len());
        dispatch!(|S| for batch in self.batches(share) {
            stored.push(batch.measure::<Doubles<S>>().store());
        });
        stored
    }
}

/// A field with `N` components in the cells, from each component at each node.
#[inline(always)]
fn linear<const N: usize, const D: usize, L: Lanes>(
    cells: &[Cell<D>; LANES],
    value: impl Fn(u32, usize) -> f64,
) -> Linear<N, D, L> {
    let mut field = Linear::zero();
    for corner in 0..D + 1 {
        for component in 0..N {
            let values = L::load_wide(by_lane(
                #[inline(always)]
                |lane| value(cells[lane][corner], component),
            ));
            if corner == 0 {
                field.first.0[component] = values;
            } else {
                field.rises[corner].0[component] = values - field.first[component];
            }
        }
    }
    field
}

/// Element matrices, and up to three residuals.
#[repr(align(32))]
pub struct System<L> {
    matrix: Corners<Corners<[f32; LANES]>>,
    /// The residuals and the diagonal of each corner. In double precision they are by component, else by lane.
    wide: Corners<[[f64; LANES]; 4]>,
    packed: Corners<[[Packed; 2]; 4]>,
    precision: PhantomData<L>,
}

impl<L: Lanes> System<L> {
    pub fn new() -> Self {
        Self {
            matrix: Default::default(),
            wide: Default::default(),
            packed: Default::default(),
            precision: PhantomData,
        }
    }

    /// `extra` is added to the diagonal.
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
        let Vectors([a, b, c]) = residuals.resized();
        let diagonal = L::from_single(L::Single::load(self.matrix[corner][corner])) + extra;
        if L::IS_DOUBLE {
            self.wide[corner] = [a.widen(), b.widen(), c.widen(), diagonal.widen()];
        } else {
            let [a, b, c, d] =
                L::Single::transpose([a.to_single(), b.to_single(), c.to_single(), diagonal.to_single()]);
            self.packed[corner] = [a.halves(), b.halves(), c.halves(), d.halves()];
        }
    }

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

/// A row of the element matrices: the corner, the lane, and the row's place in the share.
#[derive(Clone, Copy, Default)]
pub struct CellRow {
    pub corner: usize,
    pub lane: usize,
    pub local: usize,
}

impl<const D: usize> Batch<'_, D> {
    #[inline(always)]
    fn count(&self) -> usize {
        self.members.map_or_else(|strays| strays.count, |_| LANES)
    }

    #[inline(always)]
    fn index(&self, lane: usize) -> usize {
        self.members.map_or_else(|strays| strays.indices[lane] as usize, |start| start + lane)
    }

    /// The values of its cells, copied to `room` unless they lie in a run.
    #[inline(always)]
    fn pick<'a, T: Copy>(&self, values: &'a [T], room: &'a mut Option<[T; LANES]>) -> &'a [T; LANES] {
        match self.members.ok().and_then(|start| values[start..].first_chunk()) {
            Some(run) => {
                look_past(run);
                run
            }
            None => room.insert(self.pick_strays(values)),
        }
    }

    #[cold]
    fn pick_strays<T: Copy>(&self, values: &[T]) -> [T; LANES] {
        std::array::from_fn(|lane| values[self.index(lane)])
    }

    /// In single precision they are kept, until the nodes move.
    #[inline(always)]
    pub fn shapes<L: Lanes>(&self) -> Shapes<D, L> {
        if L::IS_DOUBLE {
            return self.measure();
        }
        let stored = &self.share.shapes.get_or_init(|| self.space.store_shapes(self.share))[self.number];
        look_past(stored);
        Shapes::load(stored)
    }

    #[inline(always)]
    fn measure<L: Lanes>(&self) -> Shapes<D, L> {
        let mesh = self.space.mesh();
        let mut room = None;
        let (cells, points) = (self.pick(&mesh.cells, &mut room), &mesh.points[..]);
        Shapes::new(&linear(
            cells,
            #[inline(always)]
            |node, axis| points[node as usize][axis],
        ))
    }

    /// Reads a field at the corners.
    #[inline(always)]
    fn reader<'a, T>(&self, field: &'a [T]) -> impl Fn(u32) -> &'a T + use<'a, T, D> {
        assert!(field.len() >= self.space.size());
        // SAFETY: it is only given corners of the space's cells, which are unknowns.
        #[inline(always)]
        move |row| unsafe { field.get_unchecked(row as usize) }
    }

    #[inline(always)]
    pub fn scalars<L: Lanes>(&self, field: &[f64]) -> Linear<1, D, L> {
        let at = self.reader(field);
        linear(
            self.cells,
            #[inline(always)]
            |row, _| *at(row),
        )
    }

    #[inline(always)]
    pub fn vectors<L: Lanes>(&self, field: &[Vector<D>]) -> Linear<D, D, L> {
        let at = self.reader(field);
        linear(
            self.cells,
            #[inline(always)]
            |row, axis| at(row)[axis],
        )
    }

    /// One field, and the mean of another over the corners. The rises are found before rounding, in any precision.
    #[inline(always)]
    pub fn sample<L: Lanes>(&self, field: &[Quad], other: &[Packed]) -> (Linear<4, D, L>, Vectors<4, L>) {
        let (at, other) = (self.reader(field), self.reader(other));
        // Cell by cell, in a loop that is not unrolled: that needs few registers.
        let mut records = [[MaybeUninit::<Packed>::uninit(); LANES]; MAX_CORNERS + 1];
        for (lane, cell) in self.cells.iter().enumerate() {
            std::hint::black_box(());
            let sum = *other(cell[0]) + *other(cell[1]) + *other(cell[2]);
            records[MAX_CORNERS][lane].write(if D == 2 { sum } else { sum + *other(cell[D]) });
            if !L::IS_DOUBLE {
                let first = *at(cell[0]);
                records[0][lane].write(first.round());
                for corner in 1..D + 1 {
                    records[corner][lane].write((*at(cell[corner]) - first).round());
                }
            }
        }
        // SAFETY: only those that were written are asked for.
        let record = |which: usize, lane: usize| unsafe { records[which][lane].assume_init() };
        let mean =
            Vectors(L::from_packed(|lane| record(MAX_CORNERS, lane))) * L::splat(Cell::<D>::CORNER_SHARE);
        if L::IS_DOUBLE {
            return (
                linear(
                    self.cells,
                    #[inline(always)]
                    |row, component| at(row).0[component],
                ),
                mean,
            );
        }
        let mut quads = Linear { first: Vectors(L::from_packed(|lane| record(0, lane))), ..Linear::zero() };
        for corner in 1..D + 1 {
            quads.rises[corner] = Vectors(L::from_packed(|lane| record(corner, lane)));
        }
        (quads, mean)
    }

    /// Evaluates a function of each cell's index and unknowns.
    #[inline(always)]
    pub fn map(&self, value: impl Fn(usize, &Cell<D>) -> f64) -> [f64; LANES] {
        by_lane(|lane| value(self.index(lane), &self.cells[lane]))
    }

    #[inline(always)]
    pub fn any(&self, test: impl Fn(&Cell<D>) -> bool) -> bool {
        self.cells.iter().any(test)
    }

    /// Reads a field that has a value for each cell. An empty one is zero.
    #[inline(always)]
    pub fn read<const N: usize, L: Lanes>(&self, field: &[[f32; N]]) -> Vectors<N, L> {
        let mut values = Vectors::zero();
        if !field.is_empty() {
            let mut room = None;
            let picked = self.pick(field, &mut room);
            for axis in 0..N {
                values.0[axis] = L::from_single(L::Single::load(by_lane(
                    #[inline(always)]
                    |lane| picked[lane][axis],
                )));
            }
        }
        values
    }

    /// Writes the values of those cells that belong to the share.
    #[inline(always)]
    pub fn write<L: Lanes>(&self, values: Vectors<D, L>, field: &mut Ragged<[f32; D]>) {
        let mut rounded = [[0.0; D]; LANES];
        for axis in 0..D {
            let lanes = values[axis].to_single().to_array();
            for lane in 0..LANES {
                rounded[lane][axis] = lanes[lane];
            }
        }
        match self.members {
            Ok(start) => {
                let local = start - field.start();
                field.values[local..].first_chunk_mut().into_iter().for_each(|run| {
                    look_past(run);
                    *run = rounded
                })
            }
            Err(strays) => strays
                .indices
                .iter()
                .zip(rounded)
                .for_each(|(&index, value)| field.set(index as usize, value)),
        }
    }

    /// Adds to the share's rows of a vector.
    #[inline(always)]
    pub fn scatter<L: Lanes>(&self, [a, b, c, d]: Corners<L>, rows: &mut [f64]) {
        let (values, first) = ([a.widen(), b.widen(), c.widen(), d.widen()], self.share.rows.start);
        for lane in 0..self.count() {
            let cell = self.cells[lane];
            for corner in 0..D + 1 {
                if let Some(sum) = rows.get_mut((cell[corner] as usize).wrapping_sub(first)) {
                    *sum += values[corner][lane];
                }
            }
        }
    }

    /// Adds to the share's rows. The diagonal goes with the residuals, until `Space::place_diagonal`.
    #[inline(always)]
    pub fn scatter_system<L: Lanes>(&self, system: &System<L>, (entries, rows): (&mut [f32], &mut [Quad])) {
        assert!(rows.len() == self.share.rows.len());
        self.scatter_entries(
            |row, other| system.matrix[row.corner][other][row.lane],
            entries,
            // SAFETY: it is only given the share's rows.
            #[inline(always)]
            |CellRow { corner, lane, local }| {
                *unsafe { rows.get_unchecked_mut(local) } += system.record(corner, lane)
            },
        );
    }

    /// Sends what each corner gets along its edge from corner 0, as rates by entry. Any way that brings the same
    /// is as good, and this one touches the fewest.
    #[inline(always)]
    pub fn scatter_star<L: Lanes>(&self, [_, b, c, d]: Corners<L>, rates: &mut [f32]) {
        let sent = [b.to_single().to_array(), c.to_single().to_array(), d.to_single().to_array()];
        let rate = |CellRow { corner, lane, .. }, other: usize| match (corner, other) {
            (0, _) => Some(sent[other - 1][lane]),
            (_, 0) => Some(-sent[corner - 1][lane]),
            _ => None,
        };
        self.scatter_some(rate, rates, |_| ());
    }

    /// Adds what `value` gives for each other corner to the share's rows of a matrix. `visit` is given each such row.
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
        let (Ok(start), true) = (self.members, self.is_inner) else {
            let (rows, count) = self.outer_rows();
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
        look_past(&self.space.slots[start]);
        look_past(&self.space.slots[start + LANES / 2]);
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

    /// Those rows of its cells that are the share's, each with its entries for the other corners. And their count.
    #[inline(never)]
    fn outer_rows(&self) -> ([(CellRow, [u32; 3]); LANES * MAX_CORNERS], usize) {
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

impl<const D: usize> Cell<D> {
    /// The share of a cell's volume that each corner stands for.
    pub const CORNER_SHARE: f64 = 1.0 / (D + 1) as f64;

    #[inline(always)]
    pub fn mean(values: &[Vector<D>; MAX_CORNERS]) -> Vector<D> {
        values[..=D].iter().copied().sum::<Vector<D>>() * Self::CORNER_SHARE
    }

    /// A loop over the corners that is sure to be unrolled.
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
