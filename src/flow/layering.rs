//! Buoyancy in balance with the pressure, so that a layering at rest stays at rest (theory-notes/heat.md).
//!
//! The pressure under a layering is curved, and a linear element cannot be. So the curved part of the pressure is
//! taken out of the force: that of a linear layering exactly, and the rest edge by edge.

use super::coefficients::Acceleration;
use super::forcing::LayeredPressure;
use crate::data::mesh::Cell;
use crate::discretization::fem::{ElementSystem, Share, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::{self, Ragged};
use crate::foundation::simd::{Lanes, Packed, Quad, Vectors, dispatch};

/// The force per mass that is left of the models' acceleration. Both arrays are empty if nothing is balanced.
#[derive(Default)]
pub struct BalancedForce<const D: usize> {
    pub cells: Vec<[f32; D]>,
    /// Its projection onto the nodes, which only OSS stores.
    pub projected: Vec<Quad>,
    /// The acceleration at each unknown, less its fit.
    remainder: Vec<Packed>,
    /// The upward part of that, and each node's height with the upward slope of that part.
    upward: Vec<f64>,
    heights: Vec<Quad>,
}

impl<const D: usize> BalancedForce<D> {
    /// Splits an acceleration, and returns the pressure over the density that balances its fit.
    pub fn split(
        &mut self,
        space: &Space<D>,
        acceleration: &Acceleration<D>,
        up: Vector<D>,
        origin: Vector<D>,
        is_projected: bool,
    ) -> LayeredPressure<D> {
        let _phase = crate::foundation::profile::phase("buoyancy");
        let (size, nodes) = (space.size(), &acceleration.nodes);
        let height = |row: usize| up.dot(space.mesh().points[row] - origin);
        let Vector([mean_height, mean_square, mean_force, moment]) = space.integrate(|row| {
            let (height, force) = (height(row), up.dot(nodes[row]));
            Vector([height, height * height, force, force * height])
        }) / space.volume();
        let slope = (moment - mean_force * mean_height) / (mean_square - mean_height * mean_height);
        let offset = mean_force - slope * mean_height;

        let Self { cells, projected, remainder, upward, heights } = self;
        remainder.resize(size, Packed::default());
        upward.resize(size, 0.0);
        heights.resize(size, Quad::default());
        parallel::each(size, (&mut remainder[..], &mut upward[..]), |rows, (remainder, upward)| {
            for ((row, remainder), upward) in rows.zip(remainder).zip(upward) {
                let rest = nodes[row] - up * (offset + slope * height(row));
                (*remainder, *upward) = (Packed::round(rest), up.dot(rest));
            }
        });
        parallel::each(size, &mut heights[..], |rows, heights| {
            dispatch!(|S| for (stencil, record) in space.stencils(rows).zip(heights) {
                let slope = up.dot(stencil.gradient::<S>(upward).widen());
                *record = Quad::from(Vector([height(stencil.row), slope]));
            })
        });
        space.halo.exchange(heights);

        cells.resize(space.cells().len(), [0.0; D]);
        projected.resize(if is_projected { size } else { 0 }, Quad::default());
        let work = |share: &Share<D>, (cells, projected): (Ragged<[f32; D]>, &mut [Quad])| {
            dispatch!(|S| cell_forces::<D, S>(space, heights, remainder, share, cells, projected))
        };
        space.assemble((space.by_cell(cells), &mut projected[..]), work, |(), ()| ());
        // The constant gives the pressure a mean of zero.
        let constant = -offset * mean_height - 0.5 * slope * mean_square;
        LayeredPressure { up, coefficients: Vector([constant, offset, 0.5 * slope]) }
    }
}

/// Computes the force in each cell. If it is a gradient, the result is that of the linear interpolant of its
/// potential, which the pressure can equal.
#[inline(always)]
fn cell_forces<const D: usize, L: Lanes>(
    space: &Space<D>,
    heights: &[Quad],
    remainder: &[Packed],
    share: &Share<D>,
    mut cells: Ragged<[f32; D]>,
    projected: &mut [Quad],
) {
    let (mut system, corner_fraction) = (ElementSystem::new(), Cell::<D>::CORNER_FRACTION);
    projected.fill(Quad::default());
    for batch in space.batches(share) {
        let (shapes, (records, mean)) = (batch.shapes::<L>(), batch.sample::<L>(heights, remainder));
        let (mut force, at): (Vectors<D, L>, _) = (mean.resized(), &records.differences);
        for j in 1..D + 1 {
            for i in 0..j {
                // Along an edge the potential departs from a line by a parabola and a cubic, whose heights follow
                // from the slopes of the force at the two ends.
                let (rise, change) = (at[j][0] - at[i][0], at[j][1] - at[i][1]);
                let slope = records.first[1] + (at[i][1] + at[j][1]) * L::splat(0.5);
                let weight = rise * rise * L::splat(corner_fraction);
                let (parabola, cubic) =
                    (weight * slope * L::splat(0.5), weight * change * L::splat(1.0 / 12.0));
                force = force
                    .plus(shapes.gradients[i], parabola + cubic)
                    .plus(shapes.gradients[j], parabola - cubic);
            }
        }
        batch.write(force, &mut cells);
        if !projected.is_empty() {
            for corner in 0..D + 1 {
                system.set_residuals(
                    corner,
                    force * (shapes.volume * L::splat(corner_fraction)),
                    L::splat(0.0),
                );
            }
            batch.scatter_residuals(&system, projected);
        }
    }
    for (force, volume) in projected.iter_mut().zip(&space.volumes[share.rows.clone()]) {
        force.0 = force.0 / *volume;
    }
}
