//! The corrector updates the velocity and the pressure with the potential (theory-notes/flow.md).

use std::ops::Range;

use super::boundary::Boundaries;
use super::inputs::StepInputs;
use super::state::FlowState;
use crate::data::linalg::block_dot;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::{Packed, autovectorize, dispatch};

/// The root mean squares over the nodes of what a pass added to the velocity, and of the velocity. The nodes count
/// alike, because a mesh is fine where its user cares.
#[derive(Clone, Copy, Debug, Default)]
pub struct PassSize {
    pub correction: f64,
    pub velocity: f64,
}

/// Adds `rho a0 psi - mu d / m` to the pressure, for a mass defect `d`.
pub fn update_pressure<const D: usize>(
    step: &StepInputs<D>,
    boundaries: &Boundaries<D>,
    defect: &[f64],
    next: &mut FlowState<D>,
) {
    let (volumes, scale) = (&step.space.volumes, 1.0 / step.potential_per_pressure);
    // The viscous term is that of the rotational form. Without it, the pressure of a viscous flow would
    // converge only in short steps.
    parallel::each(volumes.len(), &mut next.pressure[..], |rows, pressure| {
        let inputs =
            next.potential[rows.clone()].iter().zip(&defect[rows.clone()]).zip(&volumes[rows.clone()]);
        let uniform = if step.viscosity.is_none() { step.fluid.viscosity } else { 0.0 };
        autovectorize!(for (pressure, ((potential, defect), volume)) in pressure.iter_mut().zip(inputs) {
            *pressure += scale * potential - uniform * defect / volume;
        });
        if let Some(varying) = step.viscosity {
            for (pressure, row) in pressure.iter_mut().zip(rows.clone()) {
                *pressure -= varying.nodes[row] * defect[row] / volumes[row];
            }
        }
        if let Some(eddies) = step.eddies {
            for (pressure, row) in pressure.iter_mut().zip(rows) {
                *pressure -= step.fluid.density * eddies.nodes[row] * defect[row] / volumes[row];
            }
        }
    });
    step.space.halo.exchange(&mut next.pressure);
    boundaries.components.remove_mean(volumes, &mut next.pressure);
}

/// Subtracts the nodal gradient of the potential, times any mobility, from the velocity where that is free.
pub fn update_velocity<const D: usize>(
    step: &StepInputs<D>,
    boundaries: &Boundaries<D>,
    next: &mut FlowState<D>,
) -> PassSize {
    let _phase = crate::foundation::profile::phase("corrector");
    let FlowState { velocity, potential, correction, .. } = next;
    let (space, constraints) = (step.space, &boundaries.prescribed.constraints);
    let loaded = boundaries.loaded_nodes();
    let outputs = (&mut velocity[..], &mut correction[..]);
    let squares = parallel::each_sum(space.size(), outputs, |rows, (velocity, correction)| {
        // The mass matrix is lumped, so the corrector needs no solve.
        let potential = &potential[..];
        dispatch!(|S| for (stencil, change) in space.stencils(rows.clone()).zip(&mut *correction) {
            let mobility = step.mobility.map_or(1.0, |mobility| mobility[stencil.row]);
            *change = (stencil.gradient::<S>(potential) * -mobility as f32).keep(D);
        });
        let [first, end] = [rows.start, rows.end].map(|row| loaded.partition_point(|node| node.0 < row));
        for &(row, normal) in &loaded[first..end] {
            // The force on such a boundary is given, so the new pressure may not push on it.
            let mobility = step.mobility.map_or(1.0, |mobility| mobility[row]);
            correction[row - rows.start] +=
                Packed::round(normal * (mobility * potential[row] / space.volumes[row]));
        }
        constraints.project(rows.clone(), correction);
        constraints.add_free(rows.clone(), correction, velocity);
        let owned =
            space.halo.owned(rows.clone()).map(|owned| owned.start - rows.start..owned.end - rows.start);
        let squares = |owned: Range<usize>| {
            let (changes, values) = (&correction[owned.clone()], Vector::flatten(&velocity[owned.clone()]));
            Vector([Packed::dot(changes, changes), block_dot(values, values), owned.len() as f64])
        };
        owned.map(squares).sum::<Vector<3>>()
    });
    space.halo.exchange(velocity);
    space.halo.exchange(correction);
    let Vector([corrections, velocities, count]) = space.ranks().sum(squares);
    PassSize { correction: (corrections / count).sqrt(), velocity: (velocities / count).sqrt() }
}
