//! The P1 space on a mesh: its unknowns, its one sparsity pattern, and the element loop.

use std::ops::Range;
use std::sync::Arc;

use super::Portion;

use crate::geometry::{MAX_CORNERS, Simplex, Vector};
use crate::linalg::{Csr, Packed, Pattern, offsets_of};
use crate::mesh::{Cell, Mesh};
use crate::parallel::{self, Halo, Ragged, Split};
use crate::{Error, Result};

/// For each pair of corners, the place of the second in the row of the first.
pub type Slots = [[u16; MAX_CORNERS]; MAX_CORNERS];

/// The rows that one thread assembles, and every cell that touches them.
///
/// A cell on a cut is computed on both sides. In return no write is shared, and each row adds up its
/// cells in the same order wherever the cuts are.
pub struct Share {
    pub rows: Range<usize>,
    pub(super) cells: Vec<u32>,
}

/// Unknowns are the first nodes of the mesh. The nodes after them are periodic images.
pub struct Space<const D: usize> {
    mesh: Mesh<D>,
    pub translations: Vec<Vector<D>>,
    /// For each node of the mesh as it was given, its number here.
    pub numbers: Vec<u32>,
    /// The unknowns that other ranks own. Those at its outer edge lack some of their cells.
    pub halo: Arc<Halo>,
    /// The numbers of the nodes and the cells among those of all ranks. Empty in a run on one process.
    pub(super) ids: Vec<u32>,
    pub cell_ids: Vec<u32>,
    pattern: Pattern,
    /// The lumped mass matrix.
    pub volumes: Vec<f64>,
    /// For each entry (i, j): the integral of `N_i grad N_j`, and in the last lane that of `N_i N_j`.
    pub(super) couplings: Vec<Packed>,
    length: f64,
    volume: f64,
    originals: Vec<u32>,
    /// The cells in terms of unknowns; empty where those are the nodes.
    wrapped_cells: Vec<Cell<D>>,
    /// A cell belongs to its lowest unknown. These are the offsets of the cells of each.
    cell_offsets: Vec<u32>,
    slots: Vec<Slots>,
    shares: Vec<Share>,
}

impl<const D: usize> Space<D> {
    #[cfg(test)]
    pub fn new(mesh: Mesh<D>, periodicity: crate::mesh::Periodicity<D>) -> Result<Self> {
        Self::of(Portion::whole(mesh, periodicity))
    }

    pub fn of(
        Portion { mesh, originals, translations, numbers, halo, ids, cell_ids }: Portion<D>,
    ) -> Result<Self> {
        let size = mesh.points.len() - originals.len();
        let unknown = |node: u32| (node as usize).checked_sub(size).map_or(node, |image| originals[image]);
        let wrap = |cell: &Cell<D>| Cell::from_fn(|corner| unknown(cell[corner]));
        let wrapped_cells: Vec<_> =
            if originals.is_empty() { Vec::new() } else { mesh.cells.iter().map(wrap).collect() };
        let cells = if originals.is_empty() { &mesh.cells } else { &wrapped_cells };

        let (pattern, slots) = connect(cells, size).map_err(|node| {
            Error::input(format!("more than {} edges meet at {}", u16::MAX, mesh.points[node])).about("mesh")
        })?;
        let mut counts = vec![0; size];
        cells.iter().for_each(|cell| counts[cell.iter().copied().fold(u32::MAX, u32::min) as usize] += 1);
        let cell_offsets = offsets_of(counts);
        let share = |rows: Range<usize>| {
            let touches =
                |&index: &u32| cells[index as usize].iter().any(|&row| rows.contains(&(row as usize)));
            Share { cells: (0..cell_offsets[rows.end]).filter(touches).collect(), rows }
        };
        let shares = parallel::shares(size).into_iter().map(share).collect();
        let (volumes, couplings) = Default::default();
        let mut space = Self {
            mesh,
            translations,
            numbers,
            halo: Arc::new(halo),
            ids,
            cell_ids,
            pattern,
            volumes,
            couplings,
            length: 0.0,
            volume: 0.0,
            originals,
            wrapped_cells,
            cell_offsets,
            slots,
            shares,
        };
        space.measure();
        Ok(space)
    }

    /// Puts each node of the mesh at a new place.
    pub fn move_nodes(&mut self, place: impl Fn(usize) -> Vector<D> + Sync) {
        parallel::update(&mut self.mesh.points, |node, point| *point = place(node));
        self.measure();
    }

    fn measure(&mut self) {
        let (mut volumes, mut couplings) =
            (vec![0.0; self.size()], vec![Packed::default(); self.pattern.entries()]);
        self.assemble_plainly(
            (&mut volumes[..], self.by_entry(&mut couplings)),
            |(volumes, couplings), simplex, _, row| {
                let share = simplex.volume * Cell::<D>::CORNER_SHARE;
                volumes[row.local] += share;
                let entries = couplings.run(row.local);
                for other in 0..D + 1 {
                    let mut coupling = (simplex.gradients[other] * share).resized::<4>();
                    coupling[3] = share * if other == row.corner { 2.0 } else { 1.0 } / (D + 2) as f64;
                    let entry = &mut entries[row.slots[other] as usize];
                    *entry = *entry + Packed::round(coupling);
                }
            },
        );
        let (low, high) = self.ranks().bounds(self.mesh.points.iter().copied());
        self.length = (high - low).norm();
        self.volume = self.halo.sum(volumes.len(), |row| volumes[row]);
        (self.volumes, self.couplings) = (volumes, couplings);
    }

    #[inline(always)]
    pub fn mesh(&self) -> &Mesh<D> {
        &self.mesh
    }

    #[inline(always)]
    pub fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    /// The number of unknowns.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.pattern.height()
    }

    /// The diagonal of the box around the mesh.
    pub fn length(&self) -> f64 {
        self.length
    }

    pub fn volume(&self) -> f64 {
        self.volume
    }

    /// The edge of a cube with the volume of an unknown.
    pub fn spacing(&self, row: usize) -> f64 {
        if D == 2 { self.volumes[row].sqrt() } else { self.volumes[row].cbrt() }
    }

    /// The cells whose lowest unknown this is.
    pub fn cells_of(&self, row: usize) -> Range<usize> {
        self.cell_offsets[row] as usize..self.cell_offsets[row + 1] as usize
    }

    pub fn unknown(&self, node: usize) -> usize {
        node.checked_sub(self.size()).map_or(node, |image| self.originals[image] as usize)
    }

    /// The cells, in terms of unknowns.
    #[inline(always)]
    pub fn cells(&self) -> &[Cell<D>] {
        if self.originals.is_empty() { &self.mesh.cells } else { &self.wrapped_cells }
    }

    #[inline(always)]
    pub fn slots(&self, cell: usize) -> &Slots {
        &self.slots[cell]
    }

    /// An output with a value for each entry of the pattern.
    pub fn by_entry<'a, T>(&'a self, values: &'a mut [T]) -> Ragged<'a, T> {
        Ragged::new(self.pattern.offsets(), values)
    }

    /// An output with a value for each cell. A share holds those of the cells that belong to it.
    pub fn by_cell<'a, T>(&'a self, values: &'a mut [T]) -> Ragged<'a, T> {
        Ragged::new(&self.cell_offsets, values)
    }

    /// Runs an element loop on every share. `combine` must not depend on the cuts, as a maximum does not.
    pub fn assemble<O: Split, T: Send>(
        &self,
        outputs: O,
        work: impl Fn(&Share, O) -> T + Sync,
        combine: fn(T, T) -> T,
    ) -> T {
        parallel::over_shares(&self.shares, |share| share.rows.len(), outputs, &work, combine)
    }

    /// An element loop for set-up, one row of one cell at a time.
    fn assemble_plainly<O: Split>(
        &self,
        outputs: O,
        add: impl Fn(&mut O, &Simplex<D>, &Cell<D>, CellRow) + Sync,
    ) {
        let work = |share: &Share, mut outputs: O| {
            for index in share.cells.iter().map(|&index| index as usize) {
                let (simplex, cell) = (self.mesh.simplex(&self.mesh.cells[index]), &self.cells()[index]);
                for corner in 0..D + 1 {
                    if share.rows.contains(&(cell[corner] as usize)) {
                        let local = cell[corner] as usize - share.rows.start;
                        add(
                            &mut outputs,
                            &simplex,
                            cell,
                            CellRow { corner, local, slots: self.slots[index][corner] },
                        );
                    }
                }
            }
        };
        self.assemble(outputs, work, |(), ()| ());
    }

    /// The integrals of `coefficient grad N_i . grad N_j`.
    pub fn laplacian(&self, coefficient: impl Fn(&Cell<D>) -> f64 + Sync) -> Csr {
        let mut values = vec![0.0; self.pattern.entries()];
        self.assemble_plainly(self.by_entry(&mut values), |values, simplex, cell, row| {
            let (entries, weight) = (values.run(row.local), simplex.volume * coefficient(cell));
            for other in 0..D + 1 {
                entries[row.slots[other] as usize] +=
                    weight * simplex.gradients[row.corner].dot(simplex.gradients[other]);
            }
        });
        Csr { pattern: self.pattern.clone(), values }
    }

    /// For each unknown, the mean of something over the cells around it.
    pub fn average(&self, value: impl Fn(&Simplex<D>, &Cell<D>) -> f64 + Sync) -> Vec<f64> {
        let mut sums = vec![0.0; self.size()];
        self.assemble_plainly(&mut sums[..], |sums, simplex, cell, row| {
            sums[row.local] += simplex.volume * Cell::<D>::CORNER_SHARE * value(simplex, cell);
        });
        parallel::update(&mut sums, |row, sum| *sum /= self.volumes[row]);
        sums
    }

    /// The shortest of the vectors that differ from this one by periods of the domain.
    #[inline(always)]
    pub fn wrap(&self, vector: Vector<D>) -> Vector<D> {
        let periods = |rest: Vector<D>, period: Vector<D>| (rest.dot(period) / period.norm_squared()).round();
        self.translations.iter().fold(vector, |rest, &period| rest - period * periods(rest, period))
    }

    /// From one unknown to a near one.
    #[inline(always)]
    pub fn edge(&self, from: usize, to: usize) -> Vector<D> {
        self.wrap(self.mesh.points[to] - self.mesh.points[from])
    }
}

/// Where one row of an element matrix goes.
struct CellRow {
    corner: usize,
    local: usize,
    slots: [u16; MAX_CORNERS],
}

/// The pattern with sorted rows, and the slots of each cell in it. Fails with a row that is too long.
fn connect<const D: usize>(
    cells: &[Cell<D>],
    size: usize,
) -> std::result::Result<(Pattern, Vec<Slots>), usize> {
    let mut counts = vec![0; size];
    cells.iter().flat_map(|cell| cell.iter()).for_each(|&row| counts[row as usize] += 1);
    let starts = offsets_of(counts);
    let (mut next, mut around) = (starts.clone(), vec![0; cells.len() * (D + 1)]);
    for (index, cell) in cells.iter().enumerate() {
        for corner in 0..D + 1 {
            let next = &mut next[cell[corner] as usize];
            around[*next as usize] = (index * MAX_CORNERS + corner) as u32;
            *next += 1;
        }
    }
    let (mut offsets, mut columns, mut slots) = (vec![0], Vec::new(), vec![Slots::default(); cells.len()]);
    let (mut seen_in, mut place, mut found) = (vec![u32::MAX; size], vec![0_u16; size], Vec::new());
    for row in 0..size {
        let around = &around[starts[row] as usize..starts[row + 1] as usize];
        found.resize(around.len() * (D + 1), 0);
        let mut count = 0;
        for &column in around.iter().flat_map(|&at| cells[at as usize / MAX_CORNERS].iter()) {
            // Written every time and kept only if new: a branch here could not be predicted.
            found[count] = column;
            count += usize::from(std::mem::replace(&mut seen_in[column as usize], row as u32) != row as u32);
        }
        u16::try_from(count).map_err(|_| row)?;
        found[..count].sort_unstable();
        found[..count].iter().zip(0..).for_each(|(&column, slot)| place[column as usize] = slot);
        for (index, corner) in around.iter().map(|&at| (at as usize / MAX_CORNERS, at as usize % MAX_CORNERS))
        {
            slots[index][corner] = cells[index].gather(&place);
        }
        columns.extend(&found[..count]);
        offsets.push(columns.len() as u32);
    }
    columns.shrink_to_fit();
    Ok((Pattern::new(offsets, columns, size), slots))
}
