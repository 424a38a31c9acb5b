//! Measures the quality of the cells.

use super::{Cell, Mesh};
use crate::foundation::geometry::{EDGES, Vector};
use crate::foundation::parallel;

/// The quality is given by extremes over all cells. Angles are in degrees, and dihedral in 3D.
#[derive(Clone, Copy, Debug)]
pub struct Quality<const D: usize> {
    pub min_angle: f64,
    pub max_angle: f64,
    /// This is the centre of the cell with the largest angle, which does the most harm to gradients.
    pub bluntest: Vector<D>,
    pub min_edge: f64,
    pub max_edge: f64,
}

impl<const D: usize> Mesh<D> {
    pub fn quality(&self) -> Quality<D> {
        let join = |a: Quality<D>, b: Quality<D>| Quality {
            min_angle: a.min_angle.min(b.min_angle),
            min_edge: a.min_edge.min(b.min_edge),
            max_edge: a.max_edge.max(b.max_edge),
            ..if b.max_angle > a.max_angle { b } else { a }
        };
        parallel::reduce(self.cells.len(), (), |block, ()| self.quality_of(&self.cells[block]), join)
    }

    /// Measures some cells alone.
    pub fn quality_of(&self, cells: &[Cell<D>]) -> Quality<D> {
        let (mut min_cosine, mut max_cosine) = (1.0_f64, -1.0_f64);
        let (mut shortest, mut longest) = (f64::INFINITY, 0.0_f64);
        let mut bluntest = Vector::ZERO;
        for cell in cells {
            let corners = self.corners(cell);
            let mut normals = self.simplex(cell).gradients;
            normals[..=D].iter_mut().for_each(|normal| *normal = *normal * normal.norm().recip());
            for &[i, j] in &EDGES[..3 * (D - 1)] {
                let cosine = -normals[i].dot(normals[j]);
                if cosine < min_cosine {
                    (min_cosine, bluntest) = (cosine, self.centre(cell));
                }
                let length = (corners[i] - corners[j]).norm_squared();
                // New extremes are rare, so a branch is cheaper than a chain of comparisons.
                if cosine > max_cosine || length < shortest || length > longest {
                    (max_cosine, shortest, longest) =
                        (max_cosine.max(cosine), shortest.min(length), longest.max(length));
                }
            }
        }
        let degrees = |cosine: f64| cosine.clamp(-1.0, 1.0).acos().to_degrees();
        Quality {
            min_angle: degrees(max_cosine),
            max_angle: degrees(min_cosine),
            bluntest,
            min_edge: shortest.sqrt(),
            max_edge: longest.sqrt(),
        }
    }
}
