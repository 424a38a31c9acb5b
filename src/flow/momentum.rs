//! The predictor solves the momentum equation under the old pressure (theory-notes/flow.md).
//!
//! The residual is taken at the extrapolated velocity. One single-precision matrix then gives the increment
//! of all components. The matrix is kept over several steps while the flow changes little.

use std::ops::Range;

use super::boundary::Boundaries;
use super::boundary::inflow::Inflow;
use super::boundary::natural;
use super::flat_cells::Flatness;
use super::inputs::{Precision, StepInputs};
use super::linearization::Linearization;
use super::mobility::ViscousPreconditioner;
use super::problem::{Fluid, Stabilization};
use super::samples::{Samples, fill_states};
use super::state::FlowState;
use super::stress_solver::StressSystem;
use super::two_phase::cut_cells;
use super::viscous_stress::{OutletCells, ViscousStress};
use crate::Result;
use crate::data::linalg::{BiCgStab, Outcome, SmoothCorrection, Tolerance, row_product};
use crate::data::mesh::Cell;
use crate::discretization::fem::{ElementSystem, Linear, Share, Space, Subscale};
use crate::foundation::geometry::{MAX_CORNERS, Vector};
use crate::foundation::parallel::{self, Ragged};
use crate::foundation::profile;
use crate::foundation::simd::{Doubles, Lanes, Packed, Quad, Singles, Vectors, autovectorize, dispatch};
use crate::foundation::snapshot::{Persistent, Snapshot, Store};

pub struct Momentum<const D: usize> {
    matrix: Vec<f32>,
    linearization: Linearization<D>,
    /// False if the matrix of the linearization has yet to be assembled, as after a restart.
    is_assembled: bool,
    residual: Vec<Quad>,
    pub samples: Samples,
    /// With a free surface, the density and the kinematic viscosity of each cell.
    materials: Vec<[f32; 2]>,
    /// The viscous force of a light fluid on a heavy one, in some rows of the residual.
    pub interfacial_shear: Vec<(usize, Vector<D>)>,
    solver: BiCgStab,
    /// These are found when a viscosity that varies first needs them.
    outlet_cells: Option<OutletCells>,
}

/// The parts of the outputs of the element loop that belong to one share.
struct CellOutputs<'a, const D: usize> {
    matrix: Ragged<'a, f32>,
    residual: &'a mut [Quad],
    subscales: Ragged<'a, [f32; D]>,
}

impl<const D: usize> Momentum<D> {
    pub fn new(space: &Space<D>, stabilization: Stabilization) -> Self {
        Self {
            matrix: vec![0.0; space.pattern().entries()],
            linearization: Linearization::default(),
            is_assembled: false,
            residual: vec![Quad::default(); space.size()],
            samples: Samples::new(space.size(), stabilization),
            materials: Vec::new(),
            interfacial_shear: Vec::new(),
            solver: BiCgStab::new(space.pattern(), &space.halo),
            outlet_cells: None,
        }
    }

    /// Advances the velocity of `next` to the predicted one. Its increment comes in as the solver's guess.
    pub fn predict(
        &mut self,
        step: &StepInputs<D>,
        (boundaries, inflow): (&Boundaries<D>, &Inflow<D>),
        tolerance: Tolerance,
        preconditioner: Option<&mut ViscousPreconditioner>,
        next: &mut FlowState<D>,
    ) -> Outcome {
        let (space, constraints) = (step.space, &boundaries.prescribed.constraints);
        let is_kept = self.linearization.can_be_kept(step, &next.velocity);
        if !is_kept {
            self.linearization.renew(step, &next.velocity);
        } else if !self.is_assembled {
            // A checkpoint holds the linearization and not the matrix, which is assembled again to the same bits.
            let earlier = StepInputs { bdf: step.bdf.with_leading(self.linearization.leading), ..*step };
            std::mem::swap(&mut next.velocity, &mut self.linearization.velocity);
            self.set_up(&earlier, (boundaries, inflow), false, next);
            std::mem::swap(&mut next.velocity, &mut self.linearization.velocity);
        }
        self.set_up(step, (boundaries, inflow), is_kept, next);
        let _phase = profile::phase("momentum.solve");
        let outcome = if let Some(viscosity) = step.viscosity {
            let outlet_cells = self.outlet_cells.get_or_insert_with(|| OutletCells::new(space, boundaries));
            let stress =
                ViscousStress { step, boundaries, outlet_cells, viscosity, materials: &self.materials };
            stress.add_to_residual(&next.velocity, &mut self.residual);
            if let Some(local_steps) = step.local_steps() {
                // The guess lacks the last correction, but the pseudo-time step starts from the corrected velocity.
                parallel::update(&mut self.residual, |row, residual| {
                    *residual += step.history.now.correction[row].widen::<D>()
                        * (-space.volumes[row] / local_steps[row])
                });
            }
            StressSystem::new(stress, &self.matrix).solve(&mut self.residual, tolerance, &mut next.increment)
        } else {
            let system = (space.pattern(), &self.matrix[..]);
            let mut correct = preconditioner.map(|preconditioner| {
                |residual: &[Packed], scales: &[f32], result: &mut [Packed]| {
                    preconditioner.apply(D, residual, scales, result)
                }
            });
            let correct = correct.as_mut().map(|correct| correct as SmoothCorrection);
            self.solver.solve(system, constraints, &self.residual, tolerance, correct, &mut next.increment)
        };
        parallel::each(space.size(), &mut next.velocity[..], |rows, velocity| {
            constraints.add_free(rows.clone(), &next.increment[rows], velocity)
        });
        space.halo.exchange(&mut next.velocity);
        outcome
    }

    /// Assembles the residual and, unless it is kept, the matrix and its preconditioner.
    fn set_up(
        &mut self,
        step: &StepInputs<D>,
        (boundaries, inflow): (&Boundaries<D>, &Inflow<D>),
        keeps_matrix: bool,
        next: &mut FlowState<D>,
    ) {
        let _phase = profile::phase("momentum.assembly");
        self.assemble(step, keeps_matrix.then_some(self.linearization.leading), next);
        let matrix = (!keeps_matrix).then_some(&mut self.matrix[..]);
        natural::add_terms(step, boundaries, inflow, next, matrix, &mut self.residual);
        if !keeps_matrix && step.viscosity.is_none() {
            let _phase = profile::phase("momentum.solve");
            self.solver.prepare((step.space.pattern(), &self.matrix), &boundaries.prescribed.constraints);
            self.is_assembled = true;
        }
    }

    pub fn save(&self, store: &mut dyn Store) {
        self.linearization.save("flow.linearization", store);
    }

    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        (self.linearization, self.is_assembled) = Default::default();
        if snapshot.contains_key("flow.linearization.rate") {
            self.linearization.restore("flow.linearization", snapshot)?;
        }
        Ok(())
    }

    /// Under a free surface, the density and the kinematic viscosity of each cell in the last step.
    pub fn materials(&self) -> &[[f32; 2]] {
        &self.materials
    }

    /// Returns the reaction at an unknown: the residual of its momentum equation at the predicted velocity.
    pub fn reaction(&self, space: &Space<D>, row: usize, increment: &[Packed]) -> Vector<D> {
        self.residual[row].0.resized() + row_product((space.pattern(), &self.matrix), row, increment).widen()
    }

    /// Assembles all terms but those of the boundaries.
    ///
    /// If the matrix is kept, `kept_leading` is the BDF coefficient `a0` that it was assembled with.
    pub fn assemble(&mut self, step: &StepInputs<D>, kept_leading: Option<f64>, next: &mut FlowState<D>) {
        let (keeps_matrix, mass_coefficient_lag) =
            (kept_leading.is_some(), kept_leading.map_or(0.0, |leading| step.bdf.leading - leading));
        self.samples.mass_coefficient_lag = mass_coefficient_lag;
        let Self {
            matrix,
            residual,
            samples: Samples { states, nodal_residual, projected_pressure_gradient, .. },
            solver,
            materials,
            ..
        } = self;
        // Each record has the nodal gradient of one velocity component, and that component of `du/dt - f` in
        // its last lane. The viscous force is recovered from the gradients, because it vanishes inside a
        // linear element. A viscosity that varies is multiplied in.
        let gradients = &mut solver.scratch().as_chunks_mut::<D>().0[..states.len()];
        // Under a free surface the pressure gradient is nodal, so the element loop sees no pressure.
        let (space, inverse_density) =
            (step.space, if step.phases.is_some() { 0.0 } else { 1.0 / step.fluid.density });
        step.each_near_fluid((&mut states[..], &mut nodal_residual[..]), |rows, (states, nodal_residual)| {
            autovectorize!({
                let pressure = next.pressure[rows.clone()].iter().map(|pressure| pressure * inverse_density);
                fill_states(states, &next.velocity[rows.clone()], pressure);
                step.inertial_residual(rows.clone(), next, nodal_residual);
                if mass_coefficient_lag != 0.0 {
                    // The inertia that a kept matrix lacks acts on the guess of the increment.
                    for (residual, &guess) in nodal_residual.iter_mut().zip(&next.increment[rows]) {
                        *residual += guess * mass_coefficient_lag as f32;
                    }
                }
            })
        });
        // The recovered viscous force is explicit. In flat cells it is so large that its extrapolation would grow.
        let lagged = step
            .flat_cells
            .filter(|_| step.stabilization == Stabilization::Supg && step.local_steps().is_none());
        let lagged = lagged
            .map(|_| parallel::collect(space.size(), |row| Some(step.history.now.velocity[row].into())));
        let (is_uniform, states) = (step.has_uniform_coefficients(), lagged.as_ref().unwrap_or(states));
        let outputs = (&mut gradients[..], &mut nodal_residual[..], &mut projected_pressure_gradient[..]);
        step.each_near_fluid(outputs, |rows, (gradients, nodal_residual, pressure_gradient)| {
            let outputs = GradientOutputs { gradients, nodal_residual, pressure_gradient };
            match is_uniform {
                true => dispatch!(|S| velocity_gradients::<D, S>(&step.uniform(), states, rows, outputs)),
                false => dispatch!(|S| velocity_gradients::<D, S>(&{ *step }, states, rows, outputs)),
            }
        });
        step.flat_cells.iter().for_each(|flat_cells| flat_cells.flatten_gradients(gradients));
        if step.phases.is_some() {
            parallel::each(space.size(), &mut residual[..], |_, residual| residual.fill(Quad::default()));
        }
        let outputs = (&mut residual[..], &mut nodal_residual[..]);
        step.each_near_fluid(outputs, |rows, (residual, nodal)| match is_uniform {
            true => dispatch!(|S| nodal_terms::<D, S>(&step.uniform(), gradients, rows, residual, nodal)),
            false => dispatch!(|S| nodal_terms::<D, S>(&{ *step }, gradients, rows, residual, nodal)),
        });
        space.halo.exchange(nodal_residual);
        if !projected_pressure_gradient.is_empty() {
            space.halo.exchange(projected_pressure_gradient);
        }
        if let Some(phases) = step.phases {
            phases.fill_cells(space, step.viscosity, materials);
            let acceleration = |row: usize| Vector::from_fn(|axis| gradients[row][axis].lane(3).into());
            cut_cells::add_terms(step, phases, &next.velocity, acceleration, residual);
            self.interfacial_shear.iter().for_each(|&(row, term)| residual[row] += term);
        }

        let (samples, materials) = (&self.samples, &materials[..]);
        let work = |share: &Share<D>, (matrix, residual, subscales)| {
            let outputs = &mut CellOutputs { matrix, residual, subscales };
            if keeps_matrix {
                return dispatch!(|S| add_cells::<D, S, false>(step, samples, materials, share, outputs));
            }
            outputs.matrix.values.fill(0.0);
            if step.phases.is_some() {
                outputs.subscales.values.fill([0.0; D]);
            }
            if step.precision == Precision::Double {
                dispatch!(|S| add_cells::<D, Doubles<S>, true>(step, samples, materials, share, outputs));
            } else {
                dispatch!(|S| add_cells::<D, S, true>(step, samples, materials, share, outputs));
            }
            let CellOutputs { matrix, residual, .. } = outputs;
            if let Some(local_steps) = step.local_steps() {
                // The last lane of a residual carries the row's diagonal.
                for (row, residual) in share.rows.clone().zip(residual.iter_mut()) {
                    residual.0[3] += space.volumes[row] / local_steps[row];
                }
            }
            space.place_diagonal(share, residual, matrix.values);
        };
        // The profile estimates the memory traffic. Each node moves its samples, and its residual twice. Each
        // cell moves its corners, shapes and subscale. A new matrix moves its entries twice, and the cells'
        // slots.
        let cells = space.cells().len();
        let bytes = 112 * space.size()
            + (8 + 4 * D * (D + 2)) * cells
            + if keeps_matrix { 0 } else { 8 * space.pattern().entries() + 12 * cells };
        let outputs =
            (space.by_entry(matrix), &mut residual[..], space.by_cell(&mut next.convective_subscale));
        profile::kernel("momentum.cells", bytes, || space.assemble(outputs, work, |(), ()| ()));
    }
}

/// The parts of the outputs of `velocity_gradients` that belong to a block of rows.
struct GradientOutputs<'a, const D: usize> {
    gradients: &'a mut [[Packed; D]],
    nodal_residual: &'a mut [Packed],
    /// The projected pressure gradient, which only OSS stores.
    pressure_gradient: &'a mut [Packed],
}

/// Computes the nodal velocity gradients and, for OSS, the projected pressure gradient.
///
/// The nodal residual comes in as `du/dt - f`. OSS replaces it by minus the projected convection.
#[inline(always)]
fn velocity_gradients<const D: usize, S: Singles>(
    step: &StepInputs<D>,
    states: &[Quad],
    rows: Range<usize>,
    GradientOutputs { gradients, nodal_residual, pressure_gradient }: GradientOutputs<D>,
) {
    let first = rows.start;
    for ((stencil, gradients), residual) in step.space.stencils(rows).zip(gradients).zip(nodal_residual) {
        let row = stencil.row;
        if !step.is_active(row) {
            continue;
        }
        let (jacobian, mut derivatives) = (stencil.vector_gradient::<S, _>(states), [Packed::default(); 4]);
        derivatives[..D].copy_from_slice(&jacobian);
        if let Some(projected) = pressure_gradient.get_mut(row - first) {
            *projected = Packed::transpose(derivatives)[3];
            step.projected_forces
                .get(row)
                .into_iter()
                .for_each(|force| *projected = *projected - force.round());
        }
        if let Some(eddies) = step.eddies {
            // The transposed part of the stress has a divergence where the eddy viscosity varies.
            let viscosity_gradient = stencil.gradient::<S>(&eddies.nodes).widen::<D>();
            *residual = *residual
                - Packed::round(Vector::<D>::from_fn(|axis| jacobian[axis].widen().dot(viscosity_gradient)));
        }
        if step.has_varying_viscosity() {
            let local = step.fluid_at(row);
            let fluid = if local.density > 0.0 { local } else { step.fluid };
            let viscosity = (fluid.viscosity / fluid.density + step.eddy_viscosity_at(row)) as f32;
            let transposed = Packed::transpose(derivatives);
            for axis in 0..D {
                derivatives[axis] = jacobian[axis] * viscosity;
                // The rotation of a stiff plug must cancel before its viscosity multiplies it.
                if step.viscosity.is_some() {
                    derivatives[axis] += transposed[axis] * (fluid.viscosity / fluid.density) as f32;
                }
            }
        }
        derivatives[3] = *residual;
        gradients.copy_from_slice(&Packed::transpose(derivatives)[..D]);
        if step.stabilization == Stabilization::Oss {
            *residual = Packed::combine(&jacobian, -step.relative(row, states[row].0.resized()));
        }
    }
}

/// Starts the residual with the terms that need no element loop, which are inertia and the body force. For
/// SUPG, it also subtracts the recovered viscous force from the nodal residual.
#[inline(always)]
fn nodal_terms<const D: usize, S: Singles>(
    step: &StepInputs<D>,
    gradients: &[[Packed; D]],
    rows: Range<usize>,
    residual: &mut [Quad],
    nodal_residual: &mut [Packed],
) {
    for ((stencil, residual), nodal) in step.space.stencils(rows).zip(residual).zip(nodal_residual) {
        let Fluid { density, viscosity } = step.fluid_at(stencil.row);
        if density == 0.0 {
            continue;
        }
        let [divergence, inertia] = stencil.divergence_and_mass::<S>(gradients);
        *residual = Quad(inertia.widen() * density);
        // Between two fluids the velocity has a kink, whose second derivative is not a viscous force.
        let is_kinked =
            step.phases.is_some_and(|phases| !phases.has_void() && phases.interface.layer(stencil.row) == 0);
        if step.stabilization == Stabilization::Supg && !is_kinked {
            let viscosity = if step.has_varying_viscosity() { 1.0 } else { viscosity / density };
            *nodal = *nodal - divergence * (viscosity as f32 / stencil.volume as f32);
        }
    }
}

/// In LES, SUPG is scaled by the variation of the velocity in a cell over its `mean`, so that a uniform stream does
/// not damp the eddies that it carries.
#[inline(always)]
pub fn large_eddy_factor<const D: usize, L: Lanes>(convecting: &Linear<D, D, L>, mean: Vectors<D, L>) -> L {
    let (variance, speed_squared) = (convecting.squared_deviation(mean), mean.dot(mean));
    speed_squared.if_above(variance, (variance / speed_squared).sqrt(), L::splat(1.0))
}

/// The element loop adds convection, viscosity, the pressure gradient and the stabilisation to the residual.
/// `WITH_MATRIX` makes it assemble the matrix too. `tests.rs` has the same formulas in plain form.
#[inline(always)]
fn add_cells<const D: usize, L: Lanes, const WITH_MATRIX: bool>(
    step: &StepInputs<D>,
    samples: &Samples,
    materials: &[[f32; 2]],
    share: &Share<D>,
    CellOutputs { matrix, residual, subscales }: &mut CellOutputs<D>,
) {
    // A matrix is kept only if the coefficients are uniform, so that case is compiled without the other
    // terms.
    let step = &if WITH_MATRIX { *step } else { step.uniform() };

    let (now, zero, corner_fraction) = (&step.history.now, L::splat(0.0), Cell::<D>::CORNER_FRACTION);
    let is_tracked = step.tracks_convective_subscale();
    let old_subscales = if is_tracked { &now.convective_subscale } else { &now.pressure_subscale };
    let (supg_weight, leading) = (step.resolved_residual_weight(), step.bdf.leading);
    let liquid = [L::splat(step.fluid.density), L::splat(step.fluid.viscosity / step.fluid.density)];
    let skew_weight = L::splat(step.skew_weight());
    let mut system = ElementSystem::new();
    for batch in step.space.batches(share) {
        let Vectors([density, viscosity]) = match step.phases {
            None => Vectors([liquid[0], step.molecular_viscosity_in(&batch, liquid[1])]),
            Some(_) => batch.read(materials),
        };
        if step.phases.is_some() && density.to_single().largest() == 0.0 {
            continue;
        }
        let (old_subscale, eddy_viscosity) = (batch.read(old_subscales), step.eddy_viscosity_in(&batch));
        let (shapes, (states, nodal_residual)) =
            (batch.shapes::<L>(), batch.sample::<L>(&samples.states, &samples.nodal_residual));
        let (velocity, pressure_gradient) =
            (states.components::<D>(0), step.less_cell_force(&batch, shapes.gradient(&states.components(3))));
        let convecting = step.convecting(&batch, velocity);
        let (mean, viscosity) = (convecting.mean(), viscosity + eddy_viscosity);
        let flatness = Flatness::<D, L>::of(&batch, step.flat_cells);
        let stabilization = Subscale::new(&shapes, mean, flatness.in_plane(viscosity), L::splat(leading));
        let strong_residual = (velocity.derivative(&stabilization.streamline) + nodal_residual.resized())
            .plus(pressure_gradient, L::splat(supg_weight));
        let subscale = stabilization.advance(old_subscale, flatness.weigh(strong_residual));
        if is_tracked {
            batch.write(subscale * density.if_above(zero, L::splat(1.0), zero), subscales);
        }

        let (mut force, mut supg_factor) = (pressure_gradient, L::splat(1.0));
        if step.has_large_eddies && supg_weight > 0.0 {
            // In LES the subscale convects too.
            force = force + velocity.derivative(&shapes.along(old_subscale));
            supg_factor = large_eddy_factor(&convecting, mean);
        }
        let mass = density * shapes.volume;
        // Half the divergence times the velocity makes convection skew-symmetric, so that it does no work.
        // That velocity is relative to the mesh, so a frame that moves has the same flow.
        let skew = shapes.divergence(&velocity) * skew_weight;
        let force = force * L::splat(corner_fraction);
        let inertia = (L::splat(leading) + skew) * L::splat(corner_fraction / (D + 2) as f64);
        // This is minus the derivative of the subscale by the velocity at each corner.
        let mut subscale_derivatives = [zero; MAX_CORNERS];
        for j in 0..D + 1 {
            subscale_derivatives[j] = stabilization.tau
                * (stabilization.streamline[j] + L::splat(supg_weight * leading * corner_fraction));
        }

        Cell::<D>::for_corners(
            #[inline(always)]
            |i| {
                // Galerkin convection and viscosity are both a vector times `grad N_j`, so they take one
                // product.
                let carried = convecting.weighted_mean(mean, i);
                let galerkin = shapes.along(carried.plus(shapes.gradients[i], viscosity));
                let (upwind, mut entries) = (stabilization.streamline[i] * supg_factor, [zero; MAX_CORNERS]);
                for j in 0..D + 1 {
                    entries[j] = upwind.mul_add(subscale_derivatives[j], galerkin[j] + inertia) * mass;
                }
                let resolved = (velocity.derivative(&galerkin) + force).plus(carried, skew);
                let residual = resolved.plus(subscale, zero - upwind) * mass;
                if WITH_MATRIX {
                    system.set_row(i, (entries, inertia * mass), residual);
                } else {
                    system.set_residuals(i, residual, zero);
                }
            },
        );
        if WITH_MATRIX {
            batch.scatter_system(&system, (matrix.values, residual));
        } else {
            batch.scatter_residuals(&system, residual);
        }
    }
}
