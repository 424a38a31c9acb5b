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
    /// The acceleration at each unknown less its fit, and the height with the upward part of that.
    remainder: Vec<Packed>,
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

        let Self { cells, projected, remainder, heights } = self;
        remainder.resize(size, Packed::default());
        heights.resize(size, Quad::default());
        parallel::each(size, (&mut remainder[..], &mut heights[..]), |rows, (remainder, heights)| {
            for ((row, remainder), record) in rows.zip(remainder).zip(heights) {
                let rest = nodes[row] - up * (offset + slope * height(row));
                (*remainder, *record) =
                    (Packed::round(rest), Quad::from(Vector([height(row), up.dot(rest)])));
            }
        });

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

/// Computes the force in each cell from its work along the edges. So it does on the fluid just the work that the
/// fluxes of heat along those edges take from the layering, and no wave can grow.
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
        let upward =
            (1..D + 1).fold(L::splat(0.0), |sum, corner| sum + at[corner][1]) * L::splat(corner_fraction);
        for j in 1..D + 1 {
            for i in 0..j {
                let above_mean = (at[i][1] + at[j][1]) * L::splat(0.5) - upward;
                let work = (at[j][0] - at[i][0]) * above_mean * L::splat(corner_fraction);
                force = force.plus(shapes.gradients[j] - shapes.gradients[i], work);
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
