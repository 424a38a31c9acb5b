//! The mass defect of the predicted velocity with its subscale, which is the source of the Poisson equation
//! (theory-notes/stabilization.md).

use std::hint::black_box;

use super::flat_cells::Flatness;
use super::inputs::{Precision, StepInputs};
use super::problem::Stabilization;
use super::samples::{Samples, fill_states};
use super::state::FlowState;
use crate::data::mesh::Cell;
use crate::discretization::fem::{Batch, Corners, Share, Space, Subscale};
use crate::foundation::parallel::{self, Ragged};
use crate::foundation::profile;
use crate::foundation::simd::{Doubles, Lanes, Packed, autovectorize, dispatch};

pub struct Continuity {
    /// The mass defect `d_i = (N_i, div u) - (grad N_i, u')`: the volume rate out of each unknown's control
    /// volume.
    pub defect: Vec<f64>,
    /// For each entry (i, j), the volume rate that the subscale carries from i to j, if a scalar needs it.
    pub subscale_fluxes: Option<Vec<f32>>,
    /// Under buoyancy these fluxes are those of each cell's whole mean velocity, on which its force does work.
    pub has_whole_fluxes: bool,
}

/// The parts of the outputs of the element loop that belong to one share.
struct CellOutputs<'a, const D: usize> {
    defect: &'a mut [f64],
    subscales: Ragged<'a, [f32; D]>,
    /// This has no values unless a scalar needs the fluxes.
    subscale_fluxes: Ragged<'a, f32>,
}

impl Continuity {
    pub fn new<const D: usize>(space: &Space<D>) -> Self {
        Self { defect: vec![0.0; space.size()], subscale_fluxes: None, has_whole_fluxes: false }
    }

    /// Computes the defect, the pressure subscale of `next` and its Courant number. The samples are those
    /// that the predictor left.
    pub fn compute_defect<const D: usize>(
        &mut self,
        step: &StepInputs<D>,
        samples: &mut Samples,
        next: &mut FlowState<D>,
    ) {
        let _phase = profile::phase("pressure.assembly");
        let (space, now, inverse_density) = (step.space, &step.history.now, 1.0 / step.fluid.density);
        let (local_steps, inertia) =
            (step.subscale_local_steps(), (step.bdf.leading - samples.mass_coefficient_lag) as f32);
        let leading = if now.has_pending_correction { step.bdf.leading } else { 0.0 };
        // The stored subscale still lacks the last correction, which is the gradient of the potential less
        // its nodal projection. Adding that here saves an element loop.
        let outputs = (&mut samples.states[..], &mut samples.nodal_residual[..]);
        parallel::each(space.size(), outputs, |rows, (states, nodal_residual)| {
            autovectorize!({
                let pressure = next.pressure[rows.clone()].iter().zip(&now.potential[rows.clone()]);
                fill_states(
                    states,
                    &next.velocity[rows.clone()],
                    pressure.map(|(old, potential)| old * inverse_density + leading * potential),
                );
                let (residual_weight, nodal, factor) = match step.stabilization {
                    Stabilization::Oss => (0.0, &samples.projected_pressure_gradient, -1.0),
                    Stabilization::Supg => (1.0, &next.increment, inertia),
                };
                let inputs = Packed::flatten(&nodal[rows.clone()])
                    .iter()
                    .zip(Packed::flatten(&now.correction[rows.clone()]));
                for (residual, (nodal, correction)) in
                    Packed::flatten_mut(nodal_residual).iter_mut().zip(inputs)
                {
                    *residual = correction * leading as f32 + (*residual * residual_weight + nodal * factor);
                }
                for (residual, local_step) in
                    nodal_residual.iter_mut().zip(local_steps.map_or(&[][..], |all| &all[rows]))
                {
                    *residual = residual.with_last((local_step * step.fluid.density) as f32);
                }
            })
        });
        self.assemble(step, samples, step.resolved_residual_weight(), next);
    }

    /// Computes the defect of a velocity that has no subscale yet. The history must be at rest.
    pub fn compute_resolved_defect<const D: usize>(
        &mut self,
        step: &StepInputs<D>,
        samples: &mut Samples,
        next: &mut FlowState<D>,
    ) {
        parallel::update(&mut samples.states, |row, state| *state = next.velocity[row].into());
        samples.nodal_residual.fill(Packed::default());
        self.assemble(step, samples, 0.0, next);
    }

    fn assemble<const D: usize>(
        &mut self,
        step: &StepInputs<D>,
        samples: &Samples,
        supg_weight: f64,
        next: &mut FlowState<D>,
    ) {
        let space = step.space;
        self.has_whole_fluxes = !step.cell_forces.is_empty();
        let work = |share: &Share<D>, (defect, subscales, subscale_fluxes)| {
            let outputs = CellOutputs { defect, subscales, subscale_fluxes };
            outputs.defect.fill(0.0);
            outputs.subscale_fluxes.values.fill(0.0);
            if step.precision == Precision::Double {
                dispatch!(|S| add_cells::<D, Doubles<S>>(step, samples, supg_weight, share, outputs))
            } else if step.has_uniform_coefficients() {
                dispatch!(|S| add_cells::<D, S>(&step.uniform(), samples, supg_weight, share, outputs))
            } else {
                dispatch!(|S| add_cells::<D, S>(step, samples, supg_weight, share, outputs))
            }
        };
        let outputs = (
            &mut self.defect[..],
            space.by_cell(&mut next.pressure_subscale),
            space.by_entry(self.subscale_fluxes.as_deref_mut().unwrap_or_default()),
        );
        // The profile estimates the memory traffic. Each node moves its samples, and its defect twice. Each
        // cell moves its corners and shapes, and its subscale twice.
        let bytes = 64 * space.size() + (20 + 4 * D * (D + 2)) * space.cells().len();
        let cfl_per_dt = profile::kernel("pressure.cells", bytes, || space.assemble(outputs, work, f64::max));
        next.cfl_per_dt = space.ranks().max(cfl_per_dt);
    }
}

/// The element loop of the defect. It returns the largest Courant number of a unit step.
///
/// `supg_weight` is 1 if convection is part of the residual that drives the subscale, and otherwise 0.
#[inline(always)]
fn add_cells<const D: usize, L: Lanes>(
    step: &StepInputs<D>,
    samples: &Samples,
    supg_weight: f64,
    share: &Share<D>,
    CellOutputs { defect, mut subscales, subscale_fluxes }: CellOutputs<D>,
) -> f64 {
    let (zero, corner_fraction) = (L::splat(0.0), L::splat(Cell::<D>::CORNER_FRACTION));
    let (viscosity, has_local_steps) =
        (L::splat(step.fluid.viscosity / step.fluid.density), step.subscale_local_steps().is_some());
    let mut cfl_per_dt = zero;
    let (mut pending, mut outflows) = (None::<Batch<D>>, Corners::default());
    for batch in step.space.batches(share) {
        let (old_subscale, eddy_viscosity) =
            (batch.read(&step.history.now.pressure_subscale), step.eddy_viscosity_in::<L>(&batch));
        let (shapes, (states, nodal_residual)) =
            (batch.shapes::<L>(), batch.sample::<L>(&samples.states, &samples.nodal_residual));
        let velocity = states.components::<D>(0);
        // In a steady run the last lane of the nodal residual holds the local pseudo-time step.
        let inertia =
            if has_local_steps { L::splat(0.5) / nodal_residual[3] } else { L::splat(step.bdf.leading) };
        let flatness = Flatness::<D, L>::of(&batch, step.flat_cells);
        let stabilization = Subscale::new(
            &shapes,
            step.convecting(&batch, velocity).mean(),
            flatness.in_plane(step.molecular_viscosity_in(&batch, viscosity) + eddy_viscosity),
            inertia,
        );
        let strong_residual = (step.less_cell_force(&batch, shapes.gradient(&states.components(3)))
            + nodal_residual.resized())
        .plus(velocity.derivative(&stabilization.streamline), L::splat(supg_weight));
        // The previous batch is scattered here, to hide the latency of the square root and the division in
        // tau. `black_box` keeps the compiler from reordering that.
        black_box(stabilization.tau);
        if let Some(earlier) = pending.replace(batch) {
            earlier.scatter(black_box(&outflows), defect);
        }
        let subscale = stabilization.advance(old_subscale, flatness.weigh(strong_residual));
        batch.write(subscale, &mut subscales);
        cfl_per_dt = cfl_per_dt.max(stabilization.cfl_per_dt());

        // This is the volume rate that the subscale brings to each corner.
        let subscale_inflow = shapes.along(subscale * shapes.volume);
        let outflow = shapes.divergence(&velocity) * shapes.volume * corner_fraction;
        for corner in 0..D + 1 {
            outflows[corner] = (outflow - subscale_inflow[corner]).widen();
        }
        if !subscale_fluxes.values.is_empty() && !step.cell_forces.is_empty() {
            let whole = step.convecting(&batch, velocity).mean() + subscale;
            batch.scatter_even_edge_fluxes(shapes.along(whole * shapes.volume), subscale_fluxes.values);
        } else if !subscale_fluxes.values.is_empty() {
            batch.scatter_edge_fluxes(subscale_inflow, subscale_fluxes.values);
        }
    }
    if let Some(earlier) = pending {
        earlier.scatter(&outflows, defect);
    }
    cfl_per_dt.widen().into_iter().fold(0.0, f64::max)
}
