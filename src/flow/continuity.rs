//! How far the predicted velocity, with its subscale, is from conserving mass (theory-notes/stabilization.md).

use super::problem::Stabilization;
use super::state::{Level, Step};
use crate::fem::{BATCH, Corners, Lanes, Share, Space, Subscale, Vectors};
use crate::geometry::{MAX_CORNERS, Simplex, Vector};
use crate::mesh::Cell;
use crate::parallel::{self, Ragged};
use crate::profile;

pub struct Continuity<const D: usize> {
    /// The volume rate out of each unknown's patch of cells.
    pub defect: Vec<f64>,
    /// The subscale is driven by the gradient of `head`, plus `offset`.
    head: Vec<f64>,
    offset: Vec<Vector<D>>,
    /// For each entry (i, j), the volume rate that the subscale carries from i to j. Empty unless it is wanted.
    pub subscale_rates: Vec<f32>,
}

impl<const D: usize> Continuity<D> {
    pub fn new(space: &Space<D>) -> Self {
        Self {
            defect: vec![0.0; space.size()],
            head: vec![0.0; space.size()],
            offset: vec![Vector::ZERO; space.size()],
            subscale_rates: Vec::new(),
        }
    }

    /// Also predicts the pressure subscale of `next`, and finds its crossing rate.
    pub fn measure(&mut self, step: &Step<D>, momentum_offset: &[Vector<D>], next: &mut Level<D>) {
        let _phase = profile::phase("pressure.assembly");
        let (now, inertia) = (&step.history.now, step.inertia());
        // The stored subscale still lacks the last correction: the gradient of the potential, less what the
        // nodes took of it. Folding that in here saves an element loop.
        parallel::each(
            step.space.size(),
            (&mut self.head[..], &mut self.offset[..]),
            |rows, (head, offset)| {
                for (row, (head, offset)) in rows.zip(head.iter_mut().zip(offset)) {
                    *head = next.pressure[row] + inertia * now.potential[row];
                    *offset = now.correction[row].widen() * inertia
                        + match step.stabilization {
                            Stabilization::Oss => -next.pressure_gradient[row],
                            Stabilization::Supg => {
                                momentum_offset[row] * step.fluid.density
                                    + next.increment[row].widen() * inertia
                            }
                        };
                }
            },
        );
        self.add_cells(step, step.whole_residual(), next);
    }

    /// The same for a velocity that has no subscale yet. The history must be at rest.
    pub fn measure_resolved(&mut self, step: &Step<D>, next: &mut Level<D>) {
        self.head.fill(0.0);
        self.offset.fill(Vector::ZERO);
        self.add_cells(step, 0.0, next);
    }

    fn add_cells(&mut self, step: &Step<D>, convection: f64, next: &mut Level<D>) {
        let (space, velocity) = (step.space, &next.velocity);
        // In still fluid at a high Reynolds number the subscale answers the pressure more than the Poisson
        // equation expects, unless it too takes pseudo-time steps (theory-notes/steady.md).
        let restraint =
            step.mobility.filter(|_| !step.eddies.cells.is_empty() || step.forcing.largest_buoyancy > 0.0);
        let work =
            |share: &Share, (defect, mut subscales, rates): (&mut [f64], Ragged<[f32; D]>, Ragged<f32>)| {
                let mut cells = Cells::<D>::default();
                rates.values.fill(0.0);
                defect.fill(0.0);
                parallel::vectorised(
                    #[inline(always)]
                    || {
                        for batch in space.batches(share) {
                            batch.points(&mut cells.points);
                            batch.gather(velocity, &mut cells.velocity);
                            if !step.mesh_velocity.is_empty() {
                                batch.gather_mean(step.mesh_velocity, &mut cells.mesh_velocity);
                            }
                            batch.gather(&self.head, &mut cells.head);
                            batch.gather_mean(&self.offset, &mut cells.offset);
                            batch.read(&step.history.now.pressure_subscale, &mut cells.subscale);
                            if !step.eddies.cells.is_empty() {
                                batch.read(&step.eddies.cells, &mut cells.eddies);
                            }
                            if let Some(mobility) = restraint {
                                let sum = |cell: &Cell<D>| {
                                    cell.iter().map(|&row| mobility[row as usize]).sum::<f64>()
                                };
                                cells.pseudo_inertia = batch.map(|cell| 0.5 * (D + 1) as f64 / sum(cell));
                            }
                            cells.compute(step, convection);
                            if !rates.values.is_empty() {
                                let brought = cells.shares_brought();
                                let rate = |i: usize, j: usize, lane: usize| {
                                    (i != j).then(|| brought[j][lane] - brought[i][lane])
                                };
                                batch.scatter_entries(rate, rates.values);
                            }
                            batch.write(&cells.subscale, &mut subscales);
                            batch.scatter(&cells.defect, defect);
                        }
                    },
                );
                cells.crossing_rate.into_iter().fold(0.0, f64::max)
            };
        let outputs = (
            &mut self.defect[..],
            space.by_cell(&mut next.pressure_subscale),
            space.by_entry(&mut self.subscale_rates),
        );
        // Four nodal fields and the defect twice; a cell's corners, and its subscale twice.
        let bytes = 24 * (D + 1) * space.size() + (20 + 8 * D) * space.cells().len();
        let own = profile::kernel("pressure.cells", bytes, || space.assemble(outputs, work, f64::max));
        next.crossing_rate = space.ranks().max(own);
    }
}

#[derive(Default)]
struct Cells<const D: usize> {
    points: Corners<D>,
    velocity: Corners<D>,
    mesh_velocity: Vectors<D>,
    head: Corners<1>,
    offset: Vectors<D>,
    /// The old subscale goes in, the new one comes out.
    subscale: Vectors<D>,
    eddies: Vectors<1>,
    pseudo_inertia: Lanes,
    defect: Corners<1>,
    /// The volume rate that the subscale brings to each corner.
    brought: Corners<1>,
    /// The highest in each lane so far.
    crossing_rate: Lanes,
}

impl<const D: usize> Cells<D> {
    /// `convection` is 1 if convection drives the subscale too, else 0.
    #[inline(always)]
    fn compute(&mut self, step: &Step<D>, convection: f64) {
        let (density, viscosity, inertia) = (step.fluid.density, step.fluid.viscosity, step.inertia());
        for lane in 0..BATCH {
            let (simplex, velocity) = (Simplex::new(&self.points.get(lane)), self.velocity.get(lane));
            let viscosity = viscosity + density * self.eddies.get(lane)[0];
            let convecting = Cell::<D>::mean(&velocity) - self.mesh_velocity.get(lane);
            let scale =
                Subscale::new(&simplex, convecting, density, viscosity, inertia + self.pseudo_inertia[lane]);
            let drive = simplex.gradient(&self.head.scalars(lane))
                + self.offset.get(lane)
                + scale.derivative(&velocity) * (density * convection);
            let subscale = scale.advance(self.subscale.get(lane), drive);
            self.subscale.set(lane, subscale);
            self.crossing_rate[lane] = self.crossing_rate[lane].max(scale.crossing_rate());

            let mut divergence = 0.0;
            for j in 1..D + 1 {
                divergence += simplex.gradients[j].dot(velocity[j] - velocity[0]);
            }
            for i in 0..D + 1 {
                let outflow = divergence * Cell::<D>::CORNER_SHARE - simplex.gradients[i].dot(subscale);
                self.defect.0[i].set(lane, simplex.volume * outflow);
                self.brought.0[i].set(lane, simplex.volume * simplex.gradients[i].dot(subscale));
            }
        }
    }

    /// An edge carries the difference of these at its ends.
    #[inline(always)]
    fn shares_brought(&self) -> [Lanes<f32>; MAX_CORNERS] {
        let mut shares = [[0.0; BATCH]; MAX_CORNERS];
        for corner in 0..D + 1 {
            for lane in 0..BATCH {
                shares[corner][lane] = (self.brought.0[corner].get(lane)[0] * Cell::<D>::CORNER_SHARE) as f32;
            }
        }
        shares
    }
}
