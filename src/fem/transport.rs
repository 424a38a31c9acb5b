//! Stabilised transport of a scalar: SUPG in space, the midpoint rule in time (theory-notes/level-set.md).

use super::{BATCH, Constraints, Corners, Lanes, Matrices, Share, Space, Subscale};
use crate::geometry::{Simplex, Vector};
use crate::linalg::{BiCgStab, Outcome, Packed, Tolerance};
use crate::mesh::Cell;
use crate::parallel::{self, Ragged};

const TOLERANCE: Tolerance = Tolerance { reduction: 1e-3, floor: 0.0 };

pub struct Transport {
    matrix: Vec<f32>,
    residual: Vec<f64>,
    change: Vec<Packed>,
    solver: BiCgStab,
}

impl Transport {
    pub fn new<const D: usize>(space: &Space<D>) -> Self {
        Self {
            matrix: vec![0.0; space.pattern().entries()],
            residual: vec![0.0; space.size()],
            change: vec![Packed::default(); space.size()],
            solver: BiCgStab::new(space.pattern(), &space.halo),
        }
    }

    /// Carries `field` through one step with the velocity of its middle, on the cells whose corners are all `active`.
    pub fn advance<const D: usize>(
        &mut self,
        space: &Space<D>,
        (velocity, step): (&[Vector<D>], f64),
        active: impl Fn(usize) -> bool + Sync,
        field: &mut [f64],
    ) -> Outcome {
        let work = |share: &Share, (matrix, residual): (Ragged<f32>, &mut [f64])| {
            let (mut cells, mut matrices) = (Cells::<D>::default(), Matrices::default());
            matrix.values.fill(0.0);
            residual.fill(0.0);
            parallel::vectorised(
                #[inline(always)]
                || {
                    for batch in space.batches(share) {
                        if !batch.any(|cell| active(cell[0] as usize)) {
                            continue;
                        }
                        cells.capacity = batch
                            .map(|cell| f64::from(u8::from(cell.iter().all(|&row| active(row as usize)))));
                        batch.points(&mut cells.points);
                        batch.gather(velocity, &mut cells.velocity);
                        batch.gather(field, &mut cells.field);
                        cells.compute(1.0 / step, &mut matrices);
                        batch.scatter(&cells.residual, residual);
                        batch.scatter_matrices(&matrices, matrix.values);
                    }
                },
            );
        };
        space.assemble((space.by_entry(&mut self.matrix), &mut self.residual[..]), work, |(), ()| ());
        self.change.fill(Packed::default());
        let (free, rhs) = (Constraints::<D>::default(), |row: usize| Vector([-self.residual[row]]).resized());
        let outcome =
            self.solver.solve((space.pattern(), &self.matrix), &free, rhs, TOLERANCE, &mut self.change);
        parallel::update(field, |row, value| {
            *value += if active(row) { self.change[row].lane(0).into() } else { 0.0 }
        });
        outcome
    }
}

#[derive(Default)]
struct Cells<const D: usize> {
    points: Corners<D>,
    velocity: Corners<D>,
    field: Corners<1>,
    capacity: Lanes,
    residual: Corners<1>,
}

impl<const D: usize> Cells<D> {
    /// `rate` is one over the step.
    #[inline(always)]
    fn compute(&mut self, rate: f64, matrices: &mut Matrices) {
        let pair = 1.0 / ((D + 1) * (D + 2)) as f64;
        for lane in 0..BATCH {
            let (simplex, velocity) = (Simplex::new(&self.points.get(lane)), self.velocity.get(lane));
            let (content, mean) = (simplex.volume * self.capacity[lane], Cell::<D>::mean(&velocity));
            // Upwinding must not fade with the step, or short steps would leave wiggles at the edge of the band.
            let scale = Subscale::new(&simplex, mean, 1.0, 0.0, 0.01 * rate);
            // Cancels the phase lag of the midpoint rule, as far as that is stable.
            let lag = content / (12.0 * rate * (1.0 + (scale.crossing_rate() / rate).powi(4)));
            let slope = simplex.gradient(&self.field.scalars(lane));
            Cell::<D>::for_corners(
                #[inline(always)]
                |i| {
                    // The integral of the test function, N_i + upwind, times the velocity.
                    let upwind = scale.response * scale.streamline[i];
                    let carried = ((mean * (D + 1) as f64 + velocity[i]) * pair + mean * upwind) * content;
                    self.residual.0[i].set(lane, carried.dot(slope));
                    for j in 0..D + 1 {
                        let mass = if i == j { 2.0 * pair } else { pair } + upwind * Cell::<D>::CORNER_SHARE;
                        let inertia = rate * content * mass - lag * scale.streamline[i] * scale.streamline[j];
                        matrices[i][j][lane] = (inertia + 0.5 * carried.dot(simplex.gradients[j])) as f32;
                    }
                },
            );
        }
    }
}
