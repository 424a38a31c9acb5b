//! The corrector: the potential updates the velocity and the pressure (theory-notes/flow.md).

use super::boundaries::Boundaries;
use super::state::{Level, Step};
use crate::geometry::Vector;
use crate::linalg::Packed;
use crate::parallel;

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

/// Also projects the gradient of the pressure, while each row's couplings are at hand.
pub fn update_velocity<const D: usize>(step: &Step<D>, boundaries: &Boundaries<D>, next: &mut Level<D>) {
    let _phase = crate::profile::phase("corrector");
    let Level { velocity, pressure, pressure_gradient, potential, correction, .. } = next;
    let (space, constraints) = (step.space, &boundaries.prescribed.constraints);
    let outputs = (&mut velocity[..], &mut correction[..], &mut pressure_gradient[..]);
    parallel::each(space.size(), outputs, |rows, (velocity, correction, gradient)| {
        parallel::vectorised(
            #[inline(always)]
            || {
                // Lumped, so the corrector needs no solve. `gradient` holds the correction for a moment.
                for (row, change) in rows.clone().zip(&mut *gradient) {
                    *change =
                        space.gradient(row, potential) * -step.mobility.map_or(1.0, |mobility| mobility[row]);
                }
                constraints.keep_free(rows.clone(), gradient);
                for (local, row) in rows.enumerate() {
                    let change: Vector<D> =
                        std::mem::replace(&mut gradient[local], space.gradient(row, pressure));
                    velocity[local] += change;
                    correction[local] = Packed::round(change);
                }
            },
        );
    });
    space.halo.exchange(velocity);
    space.halo.exchange(correction);
    space.halo.exchange(pressure_gradient);
}
