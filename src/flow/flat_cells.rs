//! Flat cells between two slip walls, as in a thin wedge or a slab one cell thick (theory-notes/stabilization.md).
//!
//! Viscosity acts across a cell's thinnest direction, so that sets tau. Between slip walls nothing varies across it,
//! and the flow is that of a plane mesh. So within the plane the subscale must have the tau of the plane cell, or the
//! pressure alternates from node to node.

use std::collections::BTreeMap;

use crate::discretization::fem::Patch;
use crate::discretization::fem::{Batch, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::{Lanes, Packed, Vectors};

/// A cell is flat if less than this fraction of the trace of its metric lies in its plane.
const FLAT: f64 = 0.1;

/// A wall lies along a flat cell if its normal is within 25 degrees of the cell's.
const PARALLEL_COSINE: f64 = 0.9;

/// Both lists are empty if no cell is flat.
pub struct FlatCells {
    /// Each cell has a vector `v` and, last, `1 - |v|^2`, which is the share of its metric that lies in its plane.
    /// `v` points across a flat cell, and is zero in any other.
    cells: Vec<[f32; 4]>,
    /// The normal of the wall at each corner of a flat cell, and zero at other unknowns.
    normals: Vec<Packed>,
}

/// The flatness of some cells.
#[derive(Clone, Copy)]
pub struct Flatness<const D: usize, L>(Option<Vectors<4, L>>);

impl FlatCells {
    pub fn new<'a, const D: usize>(space: &Space<D>, slip_walls: impl Iterator<Item = &'a Patch<D>>) -> Self {
        let mut normals = BTreeMap::<usize, Vec<Vector<D>>>::new();
        for patch in slip_walls {
            for facet in &patch.facets {
                for corner in facet.corners {
                    normals
                        .entry(patch.nodes[corner].unknown)
                        .or_default()
                        .push(facet.normal / facet.normal.norm());
                }
            }
        }
        let mut slips = vec![false; if normals.is_empty() { 0 } else { space.size() }];
        normals.keys().for_each(|&row| slips[row] = true);
        let flatness = |index: usize| {
            let cell = &space.cells()[index];
            if !cell.iter().all(|&row| slips[row as usize]) {
                return None;
            }
            let gradients = space.mesh().simplex(&space.mesh().cells[index]).gradients;
            let steepest = gradients[..=D]
                .iter()
                .copied()
                .max_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared()))?;
            let across = steepest / steepest.norm();
            let trace = |part: &dyn Fn(Vector<D>) -> Vector<D>| {
                gradients[..=D].iter().map(|&gradient| part(gradient).norm_squared()).sum::<f64>()
            };
            let in_plane = trace(&|gradient| gradient.perpendicular_to(across)) / trace(&|gradient| gradient);
            let is_along = |&row: &u32| {
                normals[&(row as usize)].iter().any(|normal| normal.dot(across).abs() > PARALLEL_COSINE)
            };
            (in_plane < FLAT && cell.iter().all(is_along)).then(|| {
                let mut record = (across * (1.0 - in_plane).sqrt()).resized::<4>();
                record[3] = in_plane;
                (index, record.0.map(|number| number as f32))
            })
        };
        let flat = parallel::collect(if slips.is_empty() { 0 } else { space.cells().len() }, flatness);
        let mut cells = vec![
            [0.0, 0.0, 0.0, 1.0];
            if space.ranks().any(!flat.is_empty()) { space.cells().len() } else { 0 }
        ];
        let mut at_nodes = vec![Packed::default(); if cells.is_empty() { 0 } else { space.size() }];
        for (index, record) in flat {
            cells[index] = record;
            let across = Vector(record.map(f64::from)).resized::<D>();
            for row in space.cells()[index].iter().map(|&row| row as usize) {
                let along = normals[&row]
                    .iter()
                    .copied()
                    .max_by(|a, b| a.dot(across).abs().total_cmp(&b.dot(across).abs()));
                at_nodes[row] = Packed::round(along.unwrap_or_default());
            }
        }
        Self { cells, normals: at_nodes }
    }

    /// Takes the derivative across the cells out of nodal gradients. It is zero by symmetry, and its error would
    /// return in the recovered viscous force over the square of the thickness.
    pub fn flatten_gradients<const D: usize>(&self, gradients: &mut [[Packed; D]]) {
        parallel::update(gradients, |row, gradients| {
            let normal = self.normals[row];
            gradients
                .iter_mut()
                .for_each(|gradient| *gradient = *gradient - normal * gradient.times(normal).total());
        });
    }

    /// Returns itself, unless no cell is flat.
    pub fn if_any(&self) -> Option<&Self> {
        (!self.cells.is_empty()).then_some(self)
    }

    /// The share of a cell's metric that lies in its plane, which is 1 unless it is flat.
    pub fn share_in_plane(&self, cell: usize) -> f64 {
        self.cells.get(cell).map_or(1.0, |record| record[3].into())
    }
}

impl<const D: usize, L: Lanes> Flatness<D, L> {
    #[inline(always)]
    pub fn of(batch: &Batch<D>, cells: Option<&FlatCells>) -> Self {
        match cells {
            Some(cells) => Self(Some(batch.read(&cells.cells))),
            None => Self(None),
        }
    }

    /// The viscosity with which the cells' whole metric gives the tau of their plane.
    #[inline(always)]
    pub fn in_plane(self, viscosity: L) -> L {
        match self.0 {
            Some(record) => viscosity * record[3],
            None => viscosity,
        }
    }

    /// Scales down the part of a residual that lies across the cells, so that it meets the tau of that direction.
    #[inline(always)]
    pub fn weigh(self, residual: Vectors<D, L>) -> Vectors<D, L> {
        match self.0 {
            Some(record) => residual - record.resized() * record.resized().dot(residual),
            None => residual,
        }
    }
}
