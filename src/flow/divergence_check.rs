//! The check that tells a plausible result of a step from a diverged one.

use std::ops::Range;

use super::coefficients::Coefficients;
use super::error::{Cause, StepError, StepResult};
use super::state::FlowState;
use super::{Flow, FlowReport};
use crate::data::linalg::block_dot;
use crate::discretization::fem::Space;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::autovectorize;

/// A speed this many times what the boundaries and the forces can account for is an instability.
const RUNAWAY_FACTOR: f64 = 1e4;

/// A speed this many times the highest so far is an instability too, unless the driving forces have grown as
/// well.
const JUMP_FACTOR: f64 = 3.0;

impl<const D: usize> Flow<D> {
    /// Refuses a step whose result cannot be a flow, and otherwise completes its report.
    ///
    /// The driving forces, and an `extra_acceleration`, have acted for `duration`.
    pub(super) fn check_divergence(
        &mut self,
        space: &Space<D>,
        coefficients: &Coefficients<D>,
        report: FlowReport,
        duration: f64,
        extra_acceleration: f64,
    ) -> StepResult<FlowReport, D> {
        let (is_steady, now, next) = (self.is_steady(), &self.history.now, &mut self.next);
        let force = self.boundaries.driving_force(space.length(), coefficients.largest_acceleration());
        let mut speed_gain = duration * (extra_acceleration + force / self.fluid.density);
        if is_steady {
            // The time of diffusion may be very long, but no steady flow outruns its friction velocity that far.
            speed_gain = speed_gain.min((force * space.length() / self.fluid.density).sqrt());
        }
        let boundary_speed = self.boundaries.prescribed.largest_speed(space);
        next.driven_speed = if is_steady {
            now.driven_speed.max(boundary_speed + speed_gain)
        } else {
            now.driven_speed.max(boundary_speed) + speed_gain
        };

        let (speed, change) = max_speed_and_change(space, now, next);
        next.peak_speed = now.peak_speed.max(speed);
        let has_jumped = !is_steady
            && speed > JUMP_FACTOR * (now.peak_speed + speed_gain)
            && next.driven_speed < 1.1 * now.driven_speed;
        let is_beyond_round_off = speed * duration > 1e-6 * space.length();
        let cause = if !speed.is_finite() {
            // The new values are not finite, so the error points at the fastest node of the last accepted
            // state.
            return Err(StepError::retry(Cause::NotFinite("solution"), self.fastest_point(space)));
        } else if is_beyond_round_off && (has_jumped || speed > RUNAWAY_FACTOR * next.driven_speed) {
            Cause::Runaway
        } else if !report.momentum.converged {
            Cause::Unconverged("momentum equation")
        } else if !report.pressure.converged {
            Cause::Unconverged("pressure equation")
        } else {
            return Ok(FlowReport { change: if is_steady { 0.0 } else { change }, ..report });
        };
        Err(StepError::retry(cause, space.place_of_largest(|row| self.next.velocity[row].norm_squared())))
    }
}

/// Gives the highest speed, which is infinite if any value is not finite, and the relative change of the
/// velocity.
fn max_speed_and_change<const D: usize>(
    space: &Space<D>,
    now: &FlowState<D>,
    next: &FlowState<D>,
) -> (f64, f64) {
    let block = |rows: Range<usize>, ()| {
        let (mut largest, mut sums) = (0.0_f64, Vector::ZERO);
        for rows in space.halo.owned(rows) {
            let levels = next.velocity[rows.clone()].iter().zip(&now.velocity[rows.clone()]);
            autovectorize!(for ((&new, &old), &volume) in levels.zip(&space.volumes[rows.clone()]) {
                let squared = new.norm_squared();
                largest = if squared > largest { squared } else { largest };
                sums += Vector([(new - old).norm_squared(), squared]) * volume;
            });
            // This adds zero, unless a pressure is not finite.
            sums[1] += 0.0 * block_dot(&next.pressure[rows.clone()], &space.volumes[rows]);
        }
        (largest, sums)
    };
    let (largest, sums) = parallel::reduce(space.size(), (), block, |a, b| (a.0.max(b.0), a.1 + b.1));
    let (largest, Vector([change, norm])) = (space.ranks().max(largest), space.ranks().sum(sums));
    let speed = if norm.is_finite() { largest.sqrt() } else { f64::INFINITY };
    (speed, if norm > 0.0 { (change / norm).sqrt() } else { 0.0 })
}
