//! The space seen edge by edge: what passes between two nodes (theory-notes/transport.md).

use std::collections::BTreeMap;

use super::{Share, Space};
use crate::geometry::Vector;
use crate::linalg::Packed;
use crate::parallel::{self, Ragged};

/// Each array has a value for each entry (i, j) of the pattern.
#[derive(Default)]
pub struct Edges<const D: usize> {
    /// Minus the integral of `grad N_i . grad N_j`, and zero on the diagonal.
    pub stiffness: Vec<f32>,
    /// From node i to node j.
    pub(super) spans: Vec<[f32; D]>,
    /// The entries that lie in the boundary, with their rows and the integral of `N_i N_j n`.
    rim: Vec<(usize, usize, Packed)>,
}

/// What the flow carries along the edges.
#[derive(Default)]
pub struct Rates {
    /// For each entry (i, j), the volume rate from node i to node j.
    pub along: Vec<f32>,
    /// For each node, the share of its volume that is replaced in a unit of time.
    pub turnover: Vec<f64>,
    velocity: Vec<Packed>,
}

impl<const D: usize> Edges<D> {
    /// Only the cells whose `weight` is not zero conduct.
    pub fn new(space: &Space<D>, weight: impl Fn(usize) -> f64 + Sync) -> Self {
        let (pattern, mesh) = (space.pattern(), space.mesh());
        let mut spans = vec![[0.0; D]; pattern.entries()];
        parallel::each(space.size(), space.by_entry(&mut spans), |rows, mut spans| {
            for (local, row) in rows.enumerate() {
                for (span, &column) in spans.run(local).iter_mut().zip(pattern.columns(row)) {
                    *span = space.edge(row, column as usize).0.map(|x| x as f32);
                }
            }
        });
        let mut rim = BTreeMap::<_, Vector<D>>::new();
        for face in mesh.boundaries.iter().flat_map(|boundary| &boundary.faces) {
            let (rows, share) = (face.map(|node| space.unknown(node as usize)), 1.0 / (D * (D + 1)) as f64);
            for (row, column) in rows.into_iter().flat_map(|i| rows.map(|j| (i, j))).filter(|(i, j)| i != j) {
                *rim.entry((pattern.find(row, column), row)).or_default() += mesh.normal(face) * share;
            }
        }
        let rim = rim.into_iter().map(|((entry, row), normal)| (entry, row, Packed::round(normal))).collect();
        Self { stiffness: Self::conductances(space, weight), spans, rim }
    }

    /// Like `stiffness`, for a conductivity that is given by the index of the cell.
    pub fn conductances(space: &Space<D>, conductivity: impl Fn(usize) -> f64 + Sync) -> Vec<f32> {
        let mut values = vec![0.0; space.pattern().entries()];
        let work = |share: &Share, mut values: Ragged<f32>| {
            for index in share.cells.iter().map(|&index| index as usize) {
                let (simplex, cell) =
                    (space.mesh().simplex(&space.mesh().cells[index]), &space.cells()[index]);
                let weight = simplex.volume * conductivity(index);
                for i in (0..D + 1).filter(|&i| share.rows.contains(&(cell[i] as usize))) {
                    let entries = values.run(cell[i] as usize - share.rows.start);
                    for j in (0..D + 1).filter(|&j| cell[j] != cell[i]) {
                        entries[space.slots(index)[i][j] as usize] -=
                            (weight * simplex.gradients[i].dot(simplex.gradients[j])) as f32;
                    }
                }
            }
        };
        space.assemble(space.by_entry(&mut values), work, |(), ()| ());
        values
    }

    /// Finds the rates of a nodal velocity. `extra` is given a row, an entry and its column, and adds to that rate.
    pub fn measure(
        &self,
        space: &Space<D>,
        velocity: impl Fn(usize) -> Vector<D> + Sync,
        extra: impl Fn(usize, usize, usize) -> f32 + Sync,
        rates: &mut Rates,
    ) {
        let (pattern, Rates { along, turnover, velocity: packed }) = (space.pattern(), rates);
        packed.resize(space.size(), Packed::default());
        along.resize(pattern.entries(), 0.0);
        turnover.resize(space.size(), 0.0);
        parallel::update(packed, |row, own| *own = Packed::round(velocity(row)));
        let through = |normal: Packed, velocity: Packed| {
            let products = normal.times(velocity);
            (1..D).fold(products.lane(0), |sum, axis| sum + products.lane(axis))
        };
        parallel::each(
            space.size(),
            (space.by_entry(along), &mut turnover[..]),
            |rows, (mut along, turnover)| {
                let mut rim =
                    self.rim[self.rim.partition_point(|edge| edge.1 < rows.start)..].iter().peekable();
                for (local, row) in rows.enumerate() {
                    let (span, rates) = (pattern.span(row), along.run(local));
                    let entries = span.clone().zip(pattern.columns(row)).zip(&space.couplings[span.clone()]);
                    for (rate, ((entry, &column), &coupling)) in rates.iter_mut().zip(entries) {
                        let found = through(coupling, packed[row] + packed[column as usize])
                            + extra(row, entry, column as usize);
                        *rate = if column as usize == row { 0.0 } else { found };
                    }
                    while let Some(&(entry, _, normal)) = rim.next_if(|edge| edge.1 == row) {
                        rates[entry - span.start] -= through(normal, packed[row]);
                    }
                    let passing: f32 = rates.iter().map(|rate| rate.abs()).sum();
                    turnover[local] = 0.5 * f64::from(passing) / space.volumes[row];
                }
            },
        );
    }
}
