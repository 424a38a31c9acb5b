//! Dirichlet and slip constraints on the nodes of a vector field.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Patch;
use crate::data::linalg::Constraint;
use crate::foundation::geometry::Vector;
use crate::foundation::simd::{Packed, autovectorize, opaque};

/// Facets whose normals differ by more than 40 degrees meet at a sharp edge. The others form a smooth wall.
const SMOOTH_COSINE: f64 = 0.766;

/// The two sides of a thin sheet have normals that are opposite to round-off, and hold a node of its rim in one
/// direction only. Walls at any larger angle hold it in two, or fluid would pass through them.
const SHEET_SINE: f64 = 1e-6;

/// The constraints list the unknowns that are fixed, and those that may only slide along a wall.
#[derive(Default)]
pub struct Constraints<const D: usize> {
    /// The fixed unknowns are in ascending order.
    fixed: Vec<usize>,
    is_fixed: Vec<bool>,
    /// The sliding unknowns are in ascending order, each with a unit normal. One on a sharp edge comes twice,
    /// with orthogonal normals.
    sliding: Vec<(usize, Vector<D>)>,
}

impl<const D: usize> Constraints<D> {
    /// Makes the constraints. The `fixed` unknowns come in ascending order, and the others on the `slip`
    /// patches slide.
    ///
    /// A nodal normal is the area-weighted sum over the facets around, so a velocity at right angles to it
    /// carries no mass through the wall.
    pub fn new<'a>(mut fixed: Vec<usize>, slip: impl Iterator<Item = &'a Patch<D>>) -> Self {
        let mut walls: BTreeMap<usize, Vec<Vector<D>>> = BTreeMap::new();
        for patch in slip {
            for (facet, corner) in
                patch.facets.iter().flat_map(|facet| facet.corners.map(|corner| (facet, corner)))
            {
                let sums = walls.entry(patch.nodes[corner].unknown).or_default();
                let smooth =
                    |sum: Vector<D>| sum.dot(facet.normal) > SMOOTH_COSINE * sum.norm() * facet.normal.norm();
                match sums.iter_mut().find(|sum| smooth(**sum)) {
                    Some(sum) => *sum += facet.normal,
                    None => sums.push(facet.normal),
                }
            }
        }
        walls.retain(|unknown, _| fixed.binary_search(unknown).is_err());
        let mut sliding = Vec::new();
        for (unknown, sums) in walls {
            let normals = Vector::orthonormal_beyond(SHEET_SINE, sums);
            if normals.len() == D {
                fixed.push(unknown);
            } else {
                sliding.extend(normals.into_iter().map(|normal| (unknown, normal)));
            }
        }
        fixed.sort_unstable();
        let mut is_fixed = vec![false; fixed.last().map_or(0, |last| last + 1)];
        fixed.iter().for_each(|&unknown| is_fixed[unknown] = true);
        Self { fixed, is_fixed, sliding }
    }

    pub fn is_fixed(&self, unknown: usize) -> bool {
        self.is_fixed.get(unknown) == Some(&true)
    }

    /// Whether an unknown can move along a unit vector by less than half.
    pub fn mostly_blocks(&self, unknown: usize, direction: Vector<D>) -> bool {
        let mut free = [direction];
        self.project_vectors(unknown..unknown + 1, &mut free);
        free[0].norm() < 0.5
    }

    pub fn has_sliding(&self) -> bool {
        !self.sliding.is_empty()
    }

    fn fixed_in(&self, rows: &Range<usize>) -> impl Iterator<Item = usize> {
        let [start, end] = [rows.start, rows.end].map(|bound| self.fixed.partition_point(|&row| row < bound));
        self.fixed[start..end].iter().map(|row| row - rows.start)
    }

    fn sliding_in(&self, rows: &Range<usize>) -> impl Iterator<Item = (usize, Vector<D>)> {
        let [start, end] =
            [rows.start, rows.end].map(|bound| self.sliding.partition_point(|&(row, _)| row < bound));
        self.sliding[start..end].iter().map(|&(row, normal)| (row - rows.start, normal))
    }

    /// Adds admissible changes to a block of vectors, and removes the normal part that rounding has left in
    /// them.
    pub fn add_free(&self, rows: Range<usize>, changes: &[Packed], vectors: &mut [Vector<D>]) {
        autovectorize!(for (vector, change) in vectors.iter_mut().zip(changes) {
            *vector += opaque(*change).widen()
        });
        for (local, normal) in self.sliding_in(&rows) {
            vectors[local] -= normal * changes[local].widen().dot(normal);
        }
    }

    /// Works like `project_vectors`, in single precision.
    pub fn project(&self, rows: Range<usize>, values: &mut [Packed]) {
        self.fixed_in(&rows).for_each(|local| values[local] = Packed::default());
        self.project_sliding(rows, values);
    }

    /// Projects a block of vectors onto the admissible ones: zero where fixed, and tangential where sliding.
    pub fn project_vectors(&self, rows: Range<usize>, vectors: &mut [Vector<D>]) {
        self.fixed_in(&rows).for_each(|local| vectors[local] = Vector::ZERO);
        self.sliding_in(&rows)
            .for_each(|(local, normal)| vectors[local] = vectors[local].perpendicular_to(normal));
    }
}

impl<const D: usize> Constraint for Constraints<D> {
    fn clear_fixed(&self, rows: Range<usize>, values: &mut [f32]) {
        self.fixed_in(&rows).for_each(|local| values[local] = 0.0);
    }

    fn project_sliding(&self, rows: Range<usize>, values: &mut [Packed]) {
        for (local, normal) in self.sliding_in(&rows) {
            values[local] = Packed::round(values[local].widen().perpendicular_to(normal));
        }
    }
}
