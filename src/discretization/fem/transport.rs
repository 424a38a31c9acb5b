//! Pure advection of a scalar, by SUPG in space and the midpoint rule in time (theory-notes/level-set.md).

use super::{Batch, Constraints, ElementSystem, Share, Space, Subscale};
use crate::data::linalg::{BiCgStab, Outcome, Tolerance};
use crate::data::mesh::Cell;
use crate::foundation::geometry::{MAX_CORNERS, Vector};
use crate::foundation::parallel::{self, Ragged};
use crate::foundation::simd::{Lanes, Packed, Quad, dispatch};

const TOLERANCE: Tolerance = Tolerance { reduction: 1e-3, floor: 0.0 };

/// The velocity that advects a scalar through one step.
#[derive(Clone, Copy)]
pub struct AdvectionStep<'a, const D: usize> {
    /// The velocity at each unknown, in the middle of the step.
    pub velocity: &'a [Vector<D>],
    pub dt: f64,
}

/// The solver of the advection equation, with its work arrays.
pub struct Transport {
    matrix: Vec<f32>,
    residual: Vec<Quad>,
    change: Vec<Packed>,
    solver: BiCgStab,
}

impl Transport {
    pub fn new<const D: usize>(space: &Space<D>) -> Self {
        Self {
            matrix: vec![0.0; space.pattern().entries()],
            residual: vec![Quad::default(); space.size()],
            change: vec![Packed::default(); space.size()],
            solver: BiCgStab::new(space.pattern(), &space.halo),
        }
    }

    /// Advects `field` through one step, on the cells whose corners are all `active`.
    pub fn advance<const D: usize>(
        &mut self,
        space: &Space<D>,
        AdvectionStep { velocity, dt }: AdvectionStep<D>,
        active: impl Fn(usize) -> bool + Sync,
        field: &mut [f64],
    ) -> Outcome {
        let work = |share: &Share<D>, (matrix, residual): (Ragged<f32>, &mut [Quad])| {
            matrix.values.fill(0.0);
            residual.fill(Quad::default());
            dispatch!(|S| {
                let mut system = ElementSystem::new();
                for batch in space.batches(share) {
                    if batch.any(|cell| active(cell[0] as usize)) {
                        let capacity = batch
                            .map(|_, cell| u8::from(cell.iter().all(|&row| active(row as usize))).into());
                        integrate(&batch, S::load_wide(capacity), velocity, field, 1.0 / dt, &mut system);
                        batch.scatter_system(&system, (matrix.values, residual));
                    }
                }
            });
            space.place_diagonal(share, residual, matrix.values);
        };
        space.assemble((space.by_entry(&mut self.matrix), &mut self.residual[..]), work, |(), ()| ());
        parallel::each(space.size(), &mut self.change[..], |_, change| change.fill(Packed::default()));
        let (system, free) = ((space.pattern(), &self.matrix[..]), Constraints::<D>::default());
        self.solver.prepare(system, &free);
        let outcome = self.solver.solve(system, &free, &self.residual, TOLERANCE, None, &mut self.change);
        parallel::update(field, |row, value| {
            *value += if active(row) { self.change[row].lane(0).into() } else { 0.0 }
        });
        outcome
    }
}

/// Computes the element matrices and residuals. `capacity` is 1 in the active cells and 0 in the others.
#[inline(always)]
fn integrate<const D: usize, L: Lanes>(
    batch: &Batch<D>,
    capacity: L,
    velocity: &[Vector<D>],
    field: &[f64],
    inverse_dt: f64,
    system: &mut ElementSystem<L>,
) {
    let (shapes, velocity, field) = (batch.shapes::<L>(), batch.vectors(velocity), batch.scalars(field));
    let (active_volume, mean, zero) = (shapes.volume * capacity, velocity.mean(), L::splat(0.0));
    // Tau is nearly that of a steady problem. If it fell with the step, short steps would leave oscillations
    // at the edge of the band.
    let stabilization = Subscale::new(&shapes, mean, zero, L::splat(0.01 * inverse_dt));
    // A Taylor-Galerkin term cancels the phase lag of the midpoint rule. It fades at high Courant numbers,
    // where it would be unstable.
    let courant = stabilization.cfl_per_dt() * L::splat(1.0 / inverse_dt);
    let taylor_galerkin = active_volume
        / (L::splat(12.0 * inverse_dt) * (courant * courant).mul_add(courant * courant, L::splat(1.0)));
    let mass_weight = L::splat(1.0 / ((D + 1) * (D + 2)) as f64);
    for i in 0..D + 1 {
        // The SUPG test function is `N_i + upwind`.
        let upwind = stabilization.tau * stabilization.streamline[i];
        let convection = shapes.along(velocity.weighted_mean(mean, i).plus(mean, upwind) * active_volume);
        let mass = L::splat(inverse_dt)
            * active_volume
            * upwind.mul_add(L::splat(Cell::<D>::CORNER_FRACTION), mass_weight);
        let mut entries = [zero; MAX_CORNERS];
        for j in 0..D + 1 {
            entries[j] = convection[j].mul_add(
                L::splat(0.5),
                mass - taylor_galerkin * stabilization.streamline[i] * stabilization.streamline[j],
            );
        }
        system.set_row(
            i,
            (entries, L::splat(inverse_dt) * active_volume * mass_weight),
            field.derivative(&convection),
        );
    }
}
