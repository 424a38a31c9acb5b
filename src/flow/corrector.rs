//! The corrector: the potential updates the velocity and the pressure (theory-notes/flow.md).

use super::boundaries::Boundaries;
use super::state::{Level, Step};
use crate::linalg::Constraint;
use crate::parallel;
use crate::simd::dispatch;

/// `lift` is the potential that raises the pressure by one.
pub fn update_pressure<const D: usize>(
    step: &Step<D>,
    boundaries: &Boundaries<D>,
    defect: &[f64],
    lift: f64,
    next: &mut Level<D>,
) {
    let (volumes, scale) = (&step.space.volumes, 1.0 / lift);
    // The last term is the rotational one. Without it, viscous flow would need short steps to find its pressure.
    parallel::update(&mut next.pressure, |row, pressure| {
        *pressure += scale * next.potential[row] - step.viscosity_at(row) * defect[row] / volumes[row];
    });
    step.space.halo.exchange(&mut next.pressure);
    boundaries.pockets.center(volumes, &mut next.pressure);
}

pub fn update_velocity<const D: usize>(step: &Step<D>, boundaries: &Boundaries<D>, next: &mut Level<D>) {
    let _phase = crate::profile::phase("corrector");
    let Level { velocity, potential, correction, .. } = next;
    let (space, constraints) = (step.space, &boundaries.prescribed.constraints);
    parallel::each(space.size(), (&mut velocity[..], &mut correction[..]), |rows, (velocity, correction)| {
        // Lumped, so the corrector needs no solve.
        dispatch!(|S| for (row, change) in rows.clone().zip(&mut *correction) {
            let mobility = step.mobility.map_or(1.0, |mobility| mobility[row]);
            *change = (space.slope::<S>(row, potential) * -mobility as f32).with_last(0.0);
        });
        constraints.project(rows.clone(), correction);
        constraints.add_free(rows, correction, velocity);
    });
    space.halo.exchange(velocity);
    space.halo.exchange(correction);
}
