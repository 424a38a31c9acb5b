//! The predictor: the momentum equation under the old pressure (theory-notes/flow.md).
//!
//! Its residual is taken at the extrapolated velocity. One single-precision matrix then gives the increment
//! of all components.

use std::ops::Range;

use super::boundaries::Boundaries;
use super::problem::{Fluid, Stabilization};
use super::state::{Level, Samples, Step};
use super::{cut_cells, natural};
use crate::fem::{Share, Space, Subscale, System};
use crate::geometry::{MAX_CORNERS, Vector};
use crate::linalg::{BiCgStab, Outcome, Tolerance};
use crate::mesh::Cell;
use crate::parallel::{self, Ragged};
use crate::profile;
use crate::simd::{Doubles, Lanes, Packed, Quad, Singles, Vectors, dispatch};

pub struct Momentum<const D: usize> {
    matrix: Vec<f32>,
    residual: Vec<Quad>,
    pub samples: Samples,
    /// For each component of the velocity: its gradient, for inside a linear element there is no viscous force,
    /// and in the last lane its unexplained acceleration. With eddies the gradient is times the whole viscosity.
    slopes: Vec<[Packed; D]>,
    /// With a free surface, the density and the kinematic viscosity of each cell.
    materials: Vec<[f32; 2]>,
    solver: BiCgStab,
}

/// A share of the matrix, of the residual and of the subscales.
type Outputs<'a, const D: usize> = (Ragged<'a, f32>, &'a mut [Quad], Ragged<'a, [f32; D]>);

impl<const D: usize> Momentum<D> {
    pub fn new(space: &Space<D>, stabilization: Stabilization) -> Self {
        Self {
            matrix: vec![0.0; space.pattern().entries()],
            residual: vec![Quad::default(); space.size()],
            samples: Samples::new(space.size(), stabilization),
            slopes: vec![[Packed::default(); D]; space.size()],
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
        let (space, constraints) = (step.space, &boundaries.prescribed.constraints);
        profile::time("momentum.assembly", || {
            self.assemble(step, next);
            natural::add_terms(step, boundaries, next, &mut self.matrix, &mut self.residual);
        });
        let _phase = profile::phase("momentum.solve");
        let system = (space.pattern(), &self.matrix[..]);
        let outcome = self.solver.solve(system, constraints, &self.residual, tolerance, &mut next.increment);
        parallel::each(space.size(), &mut next.velocity[..], |rows, velocity| {
            constraints.add_free(rows.clone(), &next.increment[rows], velocity)
        });
        space.halo.exchange(&mut next.velocity);
        outcome
    }

    /// The force with which the boundary holds an unknown at the predicted velocity.
    pub fn reaction(&self, space: &Space<D>, row: usize, increment: &[Packed]) -> Vector<D> {
        let span = space.pattern().span(row);
        let terms = space.pattern().gather(span.clone(), increment).zip(&self.matrix[span]);
        self.residual[row].0.resized()
            + terms.fold(Packed::default(), |sum, (&change, &entry)| sum + change * entry).widen()
    }

    /// All but the terms of the boundaries.
    pub fn assemble(&mut self, step: &Step<D>, next: &mut Level<D>) {
        let Self {
            matrix, residual, samples: Samples { states, offsets, pushes }, slopes, materials, ..
        } = self;
        // Across a surface, the pressure acts through the nodes.
        let (space, lightness) =
            (step.space, if step.phases.is_some() { 0.0 } else { 1.0 / step.fluid.density });
        parallel::update(states, |row, state| {
            *state = Quad::new(next.velocity[row], next.pressure[row] * lightness)
        });
        parallel::each(
            space.size(),
            (&mut slopes[..], &mut offsets[..], &mut pushes[..]),
            |rows, outputs| dispatch!(|S| find_slopes::<D, S>(step, (next, states), rows, outputs)),
        );
        parallel::each(space.size(), (&mut residual[..], &mut offsets[..]), |rows, outputs| {
            dispatch!(|S| start_rows::<D, S>(step, slopes, rows, outputs))
        });
        space.halo.exchange(offsets);
        if !pushes.is_empty() {
            space.halo.exchange(pushes);
        }
        if let Some(phases) = step.phases {
            phases.fill_cells(space, materials);
            let acceleration = |row: usize| Vector::from_fn(|axis| slopes[row][axis].lane(3).into());
            cut_cells::add_terms((step, phases), &next.velocity, acceleration, residual);
        }

        let inputs = (&self.samples, &materials[..]);
        let work = |share: &Share<D>, mut outputs: Outputs<D>| {
            outputs.0.values.fill(0.0);
            if step.phases.is_some() {
                outputs.2.values.fill([0.0; D]);
            }
            if step.is_exacting {
                dispatch!(|S| add_cells::<D, Doubles<S>>(step, inputs, share, &mut outputs));
            } else {
                dispatch!(|S| add_cells::<D, S>(step, inputs, share, &mut outputs));
            }
            let (matrix, residual, _) = outputs;
            if let Some(mobility) = step.mobility {
                share
                    .rows
                    .clone()
                    .zip(&mut *residual)
                    .for_each(|(row, own)| own.0[3] += space.volumes[row] / mobility[row]);
            }
            space.place_diagonal(share, residual, matrix.values);
        };
        // The samples, and the residual twice; the matrix twice; a cell's corners, slots, shapes and subscale.
        let bytes =
            112 * space.size() + 8 * space.pattern().entries() + (32 + 4 * D * (D + 1)) * space.cells().len();
        let outputs =
            (space.by_entry(matrix), &mut residual[..], space.by_cell(&mut next.convective_subscale));
        profile::kernel("momentum.cells", bytes, || space.assemble(outputs, work, |(), ()| ()));
    }
}

/// Also starts the offsets, and finds any pushes.
#[inline(always)]
fn find_slopes<const D: usize, S: Singles>(
    step: &Step<D>,
    (next, states): (&Level<D>, &[Quad]),
    rows: Range<usize>,
    (slopes, offsets, pushes): (&mut [[Packed; D]], &mut [Packed], &mut [Packed]),
) {
    let (space, first) = (step.space, rows.start);
    for (row, (slopes, offset)) in rows.zip(slopes.iter_mut().zip(offsets)) {
        if !step.is_active(row) {
            *offset = Packed::default();
            continue;
        }
        let (jacobian, mut unexplained) =
            (space.slopes::<S, _>(row, states), step.unexplained_acceleration(row, next));
        let mut rows = [Packed::default(); 4];
        rows[..D].copy_from_slice(&jacobian);
        if let Some(push) = pushes.get_mut(row - first) {
            *push = Packed::transpose(rows)[3];
        }
        if !step.eddies.viscosity.is_empty() {
            // The transposed part of the stress has a divergence where the viscosity varies.
            let (slope, fluid) =
                (space.slope::<S>(row, &step.eddies.viscosity).widen::<D>(), step.fluid_at(row));
            let own = if fluid.density > 0.0 { fluid } else { step.fluid };
            let viscosity = (own.viscosity / own.density + step.eddies.viscosity[row]) as f32;
            for axis in 0..D {
                unexplained[axis] -= jacobian[axis].widen().dot(slope);
                rows[axis] = jacobian[axis] * viscosity;
            }
        }
        rows[3] = Packed::round(unexplained);
        slopes.copy_from_slice(&Packed::transpose(rows)[..D]);
        *offset = match step.stabilization {
            Stabilization::Supg => rows[3],
            Stabilization::Oss => Packed::combine(&jacobian, -step.relative(row, next.velocity[row])),
        };
    }
}

/// The terms that need no element loop: inertia and the body force, and the viscous force in the offsets.
#[inline(always)]
fn start_rows<const D: usize, S: Singles>(
    step: &Step<D>,
    slopes: &[[Packed; D]],
    rows: Range<usize>,
    (residual, offsets): (&mut [Quad], &mut [Packed]),
) {
    let space = step.space;
    for (row, (residual, offset)) in rows.zip(residual.iter_mut().zip(offsets)) {
        let Fluid { density, viscosity } = step.fluid_at(row);
        if density == 0.0 {
            *residual = Quad::default();
            continue;
        }
        let [divergence, mass] = space.divergence_and_mass::<S>(row, slopes);
        *residual = Quad(mass.widen() * density);
        if step.stabilization == Stabilization::Supg {
            let viscosity = if step.eddies.viscosity.is_empty() { viscosity } else { density };
            *offset = *offset - divergence * (viscosity / (density * space.volumes[row])) as f32;
        }
    }
}

/// Convection, viscosity, the pressure gradient, the stabilisation along streamlines, and the matrix of inertia.
#[inline(always)]
fn add_cells<const D: usize, L: Lanes>(
    step: &Step<D>,
    (samples, materials): (&Samples, &[[f32; 2]]),
    share: &Share<D>,
    (matrix, residual, subscales): &mut Outputs<D>,
) {
    let (now, zero, corner_share) = (&step.history.now, L::splat(0.0), Cell::<D>::CORNER_SHARE);
    let is_tracked = !now.convective_subscale.is_empty();
    let old_subscales = if is_tracked { &now.convective_subscale } else { &now.pressure_subscale };
    let (whole, rate) = (step.whole_residual(), step.bdf.leading);
    let fluid = Vectors([L::splat(step.fluid.density), L::splat(step.fluid.viscosity / step.fluid.density)]);
    let mut system = System::new();
    for batch in step.space.batches(share) {
        let Vectors([density, viscosity]) = if materials.is_empty() { fluid } else { batch.read(materials) };
        if !materials.is_empty() && density.to_single().largest() == 0.0 {
            continue;
        }
        let (old, eddies) = (batch.read(old_subscales), batch.read::<1, L>(&step.eddies.cells)[0]);
        let (shapes, (states, offset)) =
            (batch.shapes::<L>(), batch.sample::<L>(&samples.states, &samples.offsets));
        let (velocity, pressure_gradient) = (states.part::<D>(0), shapes.gradient(&states.part(3)));
        let convecting = step.convecting(&batch, velocity);
        let (mean, viscosity) = (convecting.mean(), viscosity + eddies);
        let scale = Subscale::new(&shapes, mean, viscosity, L::splat(rate));
        let drive = (velocity.derivative(&scale.streamline) + offset.resized())
            .plus(pressure_gradient, L::splat(whole));
        let subscale = scale.advance(old, drive);
        if is_tracked {
            batch.write(subscale * density.if_above(zero, L::splat(1.0), zero), subscales);
        }

        let (mut push, mut upwinding) = (pressure_gradient, L::splat(1.0));
        if step.has_large_eddies && whole > 0.0 {
            // The subscale convects too, and a stream that only carries eddies along does not damp them.
            push = push + velocity.derivative(&shapes.along(old));
            let (varying, steady) = (convecting.scatter_about(mean), mean.dot(mean));
            upwinding = steady.if_above(varying, (varying / steady).sqrt(), upwinding);
        }
        let mass = density * shapes.volume;
        let (push, inertia) = (push * L::splat(corner_share), L::splat(rate * corner_share / (D + 2) as f64));
        let mut responses = [zero; MAX_CORNERS];
        for j in 0..D + 1 {
            responses[j] = scale.response * (scale.streamline[j] + L::splat(whole * rate * corner_share));
        }

        for i in 0..D + 1 {
            // The integral of N_i times the velocity, and the viscous flux, both meet the gradient of N_j.
            let galerkin = shapes.along(convecting.moment(mean, i).plus(shapes.gradients[i], viscosity));
            let (upwind, mut entries) = (scale.streamline[i] * upwinding, [zero; MAX_CORNERS]);
            for j in 0..D + 1 {
                entries[j] = upwind.mul_add(responses[j], galerkin[j] + inertia) * mass;
            }
            let residual = (velocity.derivative(&galerkin) + push).plus(subscale, zero - upwind) * mass;
            system.set_row(i, (entries, inertia * mass), residual);
        }
        batch.scatter_system(&system, (matrix.values, residual));
    }
}
