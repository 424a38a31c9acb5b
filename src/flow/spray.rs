//! Bounds for sheets and drops that are only a node or two thick (theory-notes/free-surface.md).
//!
//! There the divergence is made up of extended velocities, and the pressure that answers it can feed on itself.

use super::phases::Phases;
use super::state::{Level, Step};
use crate::fem::Constraints;
use crate::geometry::Vector;

/// The share of the way to the mean of its neighbours that a light node in layer 1 goes in a step.
const CALMING: f64 = 0.5;

/// Limits the `changes` that the corrector is about to make to the velocity, and the acceleration that it hands on.
pub fn restrain<const D: usize>(
    step: &Step<D>,
    (phases, constraints): (Phases, &Constraints<D>),
    changes: &mut [Vector<D>],
    next: &mut Level<D>,
) {
    let (space, interface) = (step.space, phases.interface);
    let limited = |vector: Vector<D>, most: f64| {
        if vector.norm() > most { vector * (most / vector.norm()) } else { vector }
    };
    for &row in
        interface.layers[0].iter().filter(|&&row| phases.is_filled(row) && interface.is_thin(space, row))
    {
        // What gravity and surface tension can do within one cell.
        let size = space.spacing(row);
        let acceleration = phases.wave_rate_at(next, size).powi(2) * size;
        let beside = space.pattern().columns(row).iter().filter(|&&other| phases.is_filled(other as usize));
        let fastest = beside.map(|&other| next.velocity[other as usize].norm()).fold(0.0, f64::max);
        let own = next.velocity[row];
        changes[row] = limited(own + changes[row], fastest + acceleration / step.bdf.leading) - own;
        constraints.keep_free(row..row + 1, &mut changes[row..=row]);
        next.pressure_gradient[row] = limited(next.pressure_gradient[row], acceleration);
    }
    // A light node behind extended ones cannot mend their divergence, and would be pushed further in every step.
    let slow_wave = next.slow_wave(space, phases);
    for &row in interface.layers[1].iter().filter(|&&row| phases.is_filled(row) && !phases.is_heavy(row)) {
        let (columns, share) =
            (space.pattern().columns(row), CALMING * phases.sliding(space, slow_wave, row));
        let mean = columns.iter().map(|&other| next.velocity[other as usize]).sum::<Vector<D>>()
            / columns.len() as f64;
        changes[row] = changes[row] * (1.0 - share) + (mean - next.velocity[row]) * share;
        constraints.keep_free(row..row + 1, &mut changes[row..=row]);
        next.pressure_gradient[row] = next.pressure_gradient[row] * (1.0 - share);
    }
}
