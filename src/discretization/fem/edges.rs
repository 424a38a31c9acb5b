//! The edge-based form of the Galerkin operators, and the volume fluxes along the edges
//! (theory-notes/transport.md).

use std::collections::BTreeMap;
use std::ops::Range;

use super::Space;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::{self, Ragged};
use crate::foundation::simd::{Lanes, Packed, Singles, Vectors, dispatch};

/// The coefficients of the edges. Each array has a value for each entry (i, j) of the sparsity pattern.
pub struct Edges<const D: usize> {
    /// The conductance `l_ij = -(grad N_i, grad N_j)` for a unit conductivity. It is zero on the diagonal.
    pub stiffness: Vec<f32>,
    /// The components of the edge vector from node i to node j.
    pub(super) edge_vectors: [Vec<f32>; D],
    /// The edges that lie in the boundary, in the order of their rows.
    boundary_edges: Vec<BoundaryEdge>,
}

struct BoundaryEdge {
    entry: usize,
    row: usize,
    column: usize,
    /// The boundary integral `b_ij` of `N_i N_j n`.
    normal: Packed,
}

/// The volume fluxes that convect a scalar.
#[derive(Default)]
pub struct VolumeFluxes {
    /// The volume flux `f_ij` from node i to node j, for each entry (i, j).
    pub edge_fluxes: Vec<f32>,
    /// The Courant number of a unit step at each node: the fraction of its volume that is replaced in unit
    /// time.
    pub cfl_per_dt: Vec<f64>,
    /// Work space for the nodal velocity, with the potential in the last lane.
    velocity: Vec<Packed>,
}

/// The part of the volume fluxes that the nodal velocity does not carry. With it, the fluxes balance at each
/// node.
#[derive(Clone, Copy)]
pub struct UnresolvedFluxes<'a> {
    /// The flux of the velocity subscale, for each entry.
    pub fluxes: &'a [f32],
    /// Whether that includes the flux of each cell's mean velocity, which then stands for the nodal one.
    pub is_whole: bool,
    /// The solution of the pressure Poisson equation, whose gradient drives a flux too.
    pub potential: &'a [f64],
    /// The conductances of that equation, unless they are those of the plain Laplacian.
    pub conductances: Option<&'a [f32]>,
}

impl<const D: usize> Default for Edges<D> {
    fn default() -> Self {
        Self { stiffness: Vec::new(), edge_vectors: [const { Vec::new() }; D], boundary_edges: Vec::new() }
    }
}

impl<const D: usize> Edges<D> {
    /// Computes the coefficients. `weight` is given the index of a cell, and scales that cell's part of
    /// `stiffness`.
    pub fn new(space: &Space<D>, weight: impl Fn(usize) -> f64 + Sync) -> Self {
        let (pattern, mesh) = (space.pattern(), space.mesh());
        let edge_vectors = std::array::from_fn(|axis| {
            let mut components = vec![0.0; pattern.entries()];
            parallel::each(space.size(), space.by_entry(&mut components), |rows, mut components| {
                for (local, row) in rows.enumerate() {
                    for (component, &column) in components.run(local).iter_mut().zip(pattern.columns(row)) {
                        *component = space.edge(row, column as usize)[axis] as f32;
                    }
                }
            });
            components
        });
        let mut boundary_edges = BTreeMap::<_, Vector<D>>::new();
        for face in mesh.boundaries.iter().flat_map(|boundary| &boundary.faces) {
            let (rows, mass_weight) =
                (face.map(|node| space.unknown(node as usize)), 1.0 / (D * (D + 1)) as f64);
            for (row, column) in rows.into_iter().flat_map(|i| rows.map(|j| (i, j))).filter(|(i, j)| i != j) {
                *boundary_edges.entry((pattern.find(row, column), row, column)).or_default() +=
                    mesh.normal(face) * mass_weight;
            }
        }
        let boundary_edges = boundary_edges
            .into_iter()
            .map(|((entry, row, column), normal)| BoundaryEdge {
                entry,
                row,
                column,
                normal: Packed::round(normal),
            })
            .collect();
        Self { stiffness: Self::conductances(space, weight), edge_vectors, boundary_edges }
    }

    /// Computes the conductances `-(k grad N_i, grad N_j)`. The conductivity `k` is given by the index of the
    /// cell.
    pub fn conductances(space: &Space<D>, conductivity: impl Fn(usize) -> f64 + Sync) -> Vec<f32> {
        let mut values = Vec::from_iter(
            space.stiffness(&|index, _| -conductivity(index)).into_iter().map(|value| value as f32),
        );
        (0..space.size()).for_each(|row| values[space.diagonal(row)] = 0.0);
        values.shrink_to_fit();
        values
    }

    /// Computes the volume fluxes of a nodal velocity.
    pub fn compute_fluxes(
        &self,
        space: &Space<D>,
        velocity: impl Fn(usize) -> Vector<D> + Sync,
        unresolved: Option<UnresolvedFluxes>,
        VolumeFluxes { edge_fluxes, cfl_per_dt, velocity: packed }: &mut VolumeFluxes,
    ) {
        let pattern = space.pattern();
        packed.resize(space.size(), Packed::default());
        edge_fluxes.resize(pattern.entries(), 0.0);
        cfl_per_dt.resize(space.size(), 0.0);
        parallel::update(packed, |row, record| {
            *record = Packed::round(velocity(row))
                .with_last(unresolved.map_or(0.0, |unresolved| unresolved.potential[row] as f32))
        });
        parallel::each(
            space.size(),
            (space.by_entry(edge_fluxes), &mut cfl_per_dt[..]),
            |rows, (mut edge_fluxes, cfl_per_dt)| {
                dispatch!(|S| self.interior_fluxes::<S>(
                    space,
                    packed,
                    unresolved,
                    rows.clone(),
                    &mut edge_fluxes
                ));
                let first = edge_fluxes.start();
                rows.clone().for_each(|row| edge_fluxes.values[space.diagonal(row) - first] = 0.0);
                let skipped = self.boundary_edges.partition_point(|edge| edge.row < rows.start);
                let in_block = self.boundary_edges[skipped..].iter().take_while(|edge| edge.row < rows.end);
                let is_whole = unresolved.is_some_and(|unresolved| unresolved.is_whole);
                // These terms leave each node with the flow of its own velocity through the boundary.
                for &BoundaryEdge { entry, row, column, normal } in in_block {
                    let carried = if is_whole { packed[row] - packed[column] } else { packed[row] };
                    edge_fluxes.values[entry - first] -= normal.times(carried).total();
                }
                dispatch!(|S| for (row, cfl_per_dt) in rows.zip(cfl_per_dt) {
                    let mut gross_flux = S::splat(0.0);
                    for chunk in pattern.chunks(row) {
                        gross_flux = gross_flux + chunk.load_from_part::<S>(first, edge_fluxes.values).abs();
                    }
                    *cfl_per_dt = 0.5 * gross_flux.total() / space.volumes[row];
                });
            },
        );
    }

    /// Computes the fluxes of some rows, without the boundary term.
    #[inline(always)]
    fn interior_fluxes<S: Singles>(
        &self,
        space: &Space<D>,
        velocity: &[Packed],
        unresolved: Option<UnresolvedFluxes>,
        rows: Range<usize>,
        edge_fluxes: &mut Ragged<f32>,
    ) {
        for row in rows {
            let at_row = Vectors(S::join(velocity[row], velocity[row]).broadcast_lanes());
            for chunk in space.pattern().chunks(row) {
                let at_columns = Vectors(S::from_packed(chunk.gather(velocity)));
                let couplings = Vectors(S::from_packed(space.couplings_of(&chunk)));
                let mut flux = couplings.resized::<D>().dot((at_row + at_columns).resized());
                if let Some(UnresolvedFluxes { fluxes, conductances, is_whole, .. }) = unresolved {
                    if is_whole {
                        flux = S::splat(0.0);
                    }
                    let conductance = chunk.load_unmasked::<S>(conductances.unwrap_or(&self.stiffness));
                    flux = flux + conductance.mul_add(at_row[3] - at_columns[3], chunk.load_unmasked(fluxes));
                }
                chunk.store(flux, edge_fluxes.start(), edge_fluxes.values);
            }
        }
    }
}
