//! The predictor: the momentum equation under the old pressure (theory-notes/flow.md).
//!
//! Its residual is taken at the extrapolated velocity, in double precision. One single-precision matrix
//! then gives the increment of all components.

use super::boundaries::Boundaries;
use super::problem::{Fluid, Stabilization};
use super::state::{Level, Step};
use super::{cut_cells, natural};
use crate::fem::{BATCH, Corners, Matrices, Share, Space, Subscale, Vectors};
use crate::geometry::{Simplex, Vector};
use crate::linalg::{BiCgStab, Outcome, Packed, Tolerance};
use crate::mesh::Cell;
use crate::parallel::{self, Ragged};
use crate::profile;

pub struct Momentum<const D: usize> {
    matrix: Vec<f32>,
    residual: Vec<Vector<D>>,
    /// The nodal part of the residual that drives the subscales, over the density.
    pub offset: Vec<Vector<D>>,
    /// For SUPG, the gradient of the velocity at the nodes: inside a linear element there is no viscous force.
    /// With eddies it is multiplied by the whole kinematic viscosity.
    jacobians: Vec<[Packed; D]>,
    scratch: Vec<Vector<D>>,
    /// With a free surface, the density and the viscosity of each cell.
    materials: Vec<[f32; 2]>,
    solver: BiCgStab,
}

impl<const D: usize> Momentum<D> {
    pub fn new(space: &Space<D>, stabilization: Stabilization) -> Self {
        let vectors = || vec![Vector::ZERO; space.size()];
        Self {
            matrix: vec![0.0; space.pattern().entries()],
            residual: vectors(),
            offset: vectors(),
            jacobians: vec![
                [Packed::default(); D];
                if stabilization == Stabilization::Supg { space.size() } else { 0 }
            ],
            scratch: vectors(),
            materials: Vec::new(),
            solver: BiCgStab::new(space.pattern(), &space.halo),
        }
    }

    /// Moves the velocity of `next` to the predicted one. Its increment comes in as the solver's guess.
    pub fn predict(
        &mut self,
        step: &Step<D>,
        boundaries: &Boundaries<D>,
        tolerance: Tolerance,
        next: &mut Level<D>,
    ) -> Outcome {
        let _phase = profile::phase("momentum.assembly");
        self.start_rows(step, next);
        step.space.halo.exchange(&mut self.offset);
        if let Some(phases) = step.phases {
            phases.fill_cells(step.space, &mut self.materials);
            cut_cells::add_terms(
                (step, phases),
                &next.velocity,
                &self.scratch,
                &mut self.matrix,
                &mut self.residual,
            );
        }
        self.add_cells(step, next);
        natural::add_terms(step, boundaries, next, &mut self.matrix, &mut self.residual);

        let _phase = profile::phase("momentum.solve");
        let (space, constraints) = (step.space, &boundaries.prescribed.constraints);
        let rhs = |row: usize| (-self.residual[row]).resized();
        let outcome = self.solver.solve(
            (space.pattern(), &self.matrix),
            constraints,
            rhs,
            tolerance,
            &mut next.increment,
        );
        parallel::each(
            space.size(),
            (&mut next.velocity[..], &mut self.scratch[..]),
            |rows, (velocity, changes)| {
                changes
                    .iter_mut()
                    .zip(&next.increment[rows.clone()])
                    .for_each(|(change, increment)| *change = increment.widen());
                constraints.keep_free(rows, changes);
                velocity.iter_mut().zip(changes).for_each(|(velocity, change)| *velocity += *change);
            },
        );
        space.halo.exchange(&mut next.velocity);
        outcome
    }

    /// The force with which the boundary holds an unknown at the predicted velocity.
    pub fn reaction(&self, space: &Space<D>, row: usize, increment: &[Packed]) -> Vector<D> {
        let span = space.pattern().span(row);
        let terms = space.pattern().gather(span.clone(), increment).zip(&self.matrix[span]);
        self.residual[row]
            + terms.fold(Packed::default(), |sum, (&change, &entry)| sum + change * entry).widen()
    }

    /// The terms that need no element loop: inertia, the body force, and the nodal part of the subscales' drive.
    fn start_rows(&mut self, step: &Step<D>, next: &Level<D>) {
        let (space, velocity) = (step.space, &next.velocity);
        parallel::update(&mut self.scratch, |row, own| *own = step.unexplained_acceleration(row, next));
        let has_eddies = !step.eddies.viscosity.is_empty();
        if has_eddies {
            self.jacobians.resize(space.size(), [Packed::default(); D]);
        }
        let count = self.jacobians.len();
        parallel::each(
            count,
            (&mut self.jacobians[..], &mut self.scratch[..count]),
            |rows, (jacobians, unexplained)| {
                parallel::vectorised(
                    #[inline(always)]
                    || {
                        for (row, (jacobian, unexplained)) in rows.zip(jacobians.iter_mut().zip(unexplained))
                        {
                            if !step.is_active(row) {
                                continue;
                            }
                            *jacobian = space.jacobian(row, velocity);
                            if has_eddies {
                                // The transposed part of the stress has a divergence where the viscosity varies.
                                let (slope, fluid) =
                                    (space.gradient(row, &step.eddies.viscosity), step.fluid_at(row));
                                let own = if fluid.density > 0.0 { fluid } else { step.fluid };
                                let viscosity =
                                    (own.viscosity / own.density + step.eddies.viscosity[row]) as f32;
                                for axis in 0..D {
                                    unexplained[axis] -= jacobian[axis].widen().dot(slope);
                                    jacobian[axis] = jacobian[axis] * viscosity;
                                }
                            }
                        }
                    },
                );
            },
        );
        let outputs = (space.by_entry(&mut self.matrix), &mut self.residual[..], &mut self.offset[..]);
        parallel::each(space.size(), outputs, |rows, (mut matrix, residual, offset)| {
            parallel::vectorised(
                #[inline(always)]
                || {
                    for (local, row) in rows.enumerate() {
                        let (Fluid { density, viscosity }, entries) = (step.fluid_at(row), matrix.run(local));
                        space.write_mass(row, density * step.bdf.leading, entries);
                        if let Some(mobility) = step.mobility {
                            let diagonal = space.pattern().find(row, row) - space.pattern().span(row).start;
                            entries[diagonal] += (space.volumes[row] / mobility[row]) as f32;
                        }
                        let filled = density > 0.0;
                        residual[local] = if filled {
                            space.mass_times(row, &self.scratch) * density
                        } else {
                            Vector::ZERO
                        };
                        offset[local] = match step.stabilization {
                            _ if !step.is_active(row) => Vector::ZERO,
                            Stabilization::Oss => {
                                space.derivative(row, velocity, -step.relative(row, velocity[row]))
                            }
                            Stabilization::Supg if !filled => self.scratch[row],
                            Stabilization::Supg => {
                                self.scratch[row]
                                    - space.divergence(row, &self.jacobians)
                                        * if has_eddies { 1.0 } else { viscosity / density }
                            }
                        };
                    }
                },
            );
        });
    }

    fn add_cells(&mut self, step: &Step<D>, next: &mut Level<D>) {
        let (space, Level { velocity, pressure, convective_subscale, .. }) = (step.space, next);
        let (tracked, now) = (!convective_subscale.is_empty(), &step.history.now);
        let old_subscale = if tracked { &now.convective_subscale } else { &now.pressure_subscale };
        let outputs =
            (space.by_entry(&mut self.matrix), &mut self.residual[..], space.by_cell(convective_subscale));
        let work = |share: &Share, (matrix, residual, mut subscales): Outputs<D>| {
            // Apart, because the compiler will not vectorise a loop that writes two precisions into one value.
            let (mut cells, mut matrices) = (Cells::<D>::default(), Matrices::default());
            (0..BATCH)
                .for_each(|lane| cells.fluid.set(lane, Vector([step.fluid.density, step.fluid.viscosity])));
            if step.phases.is_some() {
                subscales.values.fill([0.0; D]);
            }
            parallel::vectorised(
                #[inline(always)]
                || {
                    for batch in space.batches(share) {
                        if self.materials.is_empty() {
                            batch.gather(pressure, &mut cells.pressure);
                        } else {
                            // Across a surface, the pressure acts through the nodes.
                            if !batch.any(|cell| step.is_active(cell[0] as usize)) {
                                continue;
                            }
                            batch.read(&self.materials, &mut cells.fluid);
                        }
                        if !step.eddies.cells.is_empty() {
                            batch.read(&step.eddies.cells, &mut cells.eddies);
                        }
                        batch.points(&mut cells.points);
                        batch.gather(velocity, &mut cells.velocity);
                        if !step.mesh_velocity.is_empty() {
                            batch.gather(step.mesh_velocity, &mut cells.mesh_velocity);
                        }
                        batch.gather_mean(&self.offset, &mut cells.offset);
                        if !old_subscale.is_empty() {
                            batch.read(old_subscale, &mut cells.subscale);
                        }
                        cells.compute(step, &mut matrices);
                        if tracked {
                            batch.write(&cells.new_subscale, &mut subscales);
                        }
                        batch.scatter(&cells.residual, residual);
                        batch.scatter_matrices(&matrices, matrix.values);
                    }
                },
            );
        };
        // Five nodal fields, with the residual twice; the matrix twice; a cell's corners, slots and subscale.
        let bytes = 8 * (5 * D + 1) * space.size()
            + 8 * space.pattern().entries()
            + (52 + 4 * D) * space.cells().len();
        profile::kernel("momentum.cells", bytes, || space.assemble(outputs, work, |(), ()| ()));
    }
}

/// A share of the matrix, of the residual and of the subscales.
type Outputs<'a, const D: usize> = (Ragged<'a, f32>, &'a mut [Vector<D>], Ragged<'a, [f32; D]>);

#[derive(Default)]
struct Cells<const D: usize> {
    points: Corners<D>,
    velocity: Corners<D>,
    mesh_velocity: Corners<D>,
    pressure: Corners<1>,
    /// The density and the viscosity.
    fluid: Vectors<2>,
    eddies: Vectors<1>,
    offset: Vectors<D>,
    subscale: Vectors<D>,
    new_subscale: Vectors<D>,
    residual: Corners<D>,
}

impl<const D: usize> Cells<D> {
    /// Convection, viscosity, the pressure gradient, and the stabilisation along streamlines.
    #[inline(always)]
    fn compute(&mut self, step: &Step<D>, matrices: &mut Matrices) {
        let (whole, rate) = (step.whole_residual(), step.bdf.leading);
        for lane in 0..BATCH {
            let (simplex, velocity) = (Simplex::new(&self.points.get(lane)), self.velocity.get(lane));
            let mut convecting = self.mesh_velocity.get(lane);
            for corner in 0..D + 1 {
                convecting[corner] = velocity[corner] - convecting[corner];
            }
            let (Vector([density, viscosity]), mean) = (self.fluid.get(lane), Cell::<D>::mean(&convecting));
            let viscosity = viscosity + density * self.eddies.get(lane)[0];
            // A void resists nothing, and must not divide by that.
            let scale = Subscale::new(&simplex, mean, density, viscosity, density * rate + 1e-100);
            let pressure_gradient = simplex.gradient(&self.pressure.scalars(lane));
            let drive =
                (scale.derivative(&velocity) + self.offset.get(lane)) * density + pressure_gradient * whole;
            let subscale = scale.advance(self.subscale.get(lane), drive);
            self.new_subscale.set(lane, subscale);
            let (volume, share) = (simplex.volume, simplex.volume * Cell::<D>::CORNER_SHARE);
            Cell::<D>::for_corners(
                #[inline(always)]
                |i| {
                    // The integral of N_i times the velocity, and the viscous flux, both meet the gradient of N_j.
                    let carried =
                        (mean * (D + 1) as f64 + convecting[i]) * (density * share * (1.0 / (D + 2) as f64));
                    let flux = carried + simplex.gradients[i] * (viscosity * volume);
                    let upwind = density * volume * scale.streamline[i];
                    let mut residual = pressure_gradient * share - subscale * upwind;
                    for j in 0..D + 1 {
                        let galerkin = flux.dot(simplex.gradients[j]);
                        if j > 0 {
                            residual += (velocity[j] - velocity[0]) * galerkin;
                        }
                        let response = scale.response
                            * density
                            * (scale.streamline[j] + whole * rate * Cell::<D>::CORNER_SHARE);
                        matrices[i][j][lane] = (galerkin + upwind * response) as f32;
                    }
                    self.residual.0[i].set(lane, residual);
                },
            );
        }
    }
}
