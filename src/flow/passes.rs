//! The passes of a time step. One is enough while its splitting error is small. Otherwise the fractional step
//! preconditions an Anderson iteration on the coupled equations (theory-notes/splitting.md).

use super::Flow;
use super::attempt::{Attempt, FlowReport, Try};
use super::corrector::PassSize;
use super::mobility::Resistance;
use super::phases::Phases;
use super::pseudo_time::flatten;
use crate::Result;
use crate::data::linalg::Anderson;
use crate::discretization::fem::{Bdf, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::Packed;

/// The first step has no earlier pressure or velocity to go by, so it takes this many passes.
const FIRST_PASSES: usize = 3;

const MAX_PASSES: usize = 60;

/// The iteration gives up if its error has not halved in this many passes.
const STALLED_PASSES: usize = 12;

/// The splitting error that is always accepted, as a fraction of the velocity.
const TOLERANCE: f64 = 2e-3;

/// The part of a given accuracy that the splitting error may always take.
const ACCURACY_SHARE: f64 = 0.1;

/// Up to this condition number, viscosity leaves a correction where it was made.
const HARMLESS_CONDITION: f64 = 4.0;

/// Under a free surface the passes converge more slowly, and the surface itself is less accurate. They are repeated
/// above this diffusion number of the mean cell, to this tolerance.
const SURFACE_DIFFUSION_NUMBER: f64 = 1.0;
const SURFACE_TOLERANCE: f64 = 2e-2;

/// An error below this fraction of the speeds that the run has seen, or that its forces would cause, is rounding.
const ROUND_OFF: f64 = 1e-5;

/// The coupling iteration of a body in viscous flow learns from the differences between its tries. Each cuts its
/// error by the first factor, or to the second fraction of the velocity.
const COUPLED_REDUCTION: f64 = 3e-3;
const COUPLED_TOLERANCE: f64 = 2e-5;

/// A pass leaves about this fraction of its predictor's increment undone, where friction or convection resists.
const REMAINDER: f64 = 0.3;

/// The mobility is used once this fraction of the nodes lies in Stokes layers, or once the mean cell has this
/// diffusion number. It is dropped at half of both.
const STOKES_LAYER_SHARE: f64 = 0.25;
const DIFFUSION_NUMBER: f64 = 4.0;

/// A predictor that takes more iterations than this needs multigrid.
const SLOW_PREDICTOR: usize = 12;

/// The mobility is computed again when the viscosity or the inertia that counts has changed by this factor.
const STALE_FACTOR: f64 = 2.0;

/// The estimate of the error that a pass leaves in the velocity, and the error that is allowed.
#[derive(Clone, Copy, Default)]
struct SplittingError {
    estimate: f64,
    allowed: f64,
}

/// The inertia `rho a0` and the viscosity for which the mobility holds. In a steady run the local steps give the
/// inertia.
#[derive(Clone, Copy, PartialEq)]
pub struct MobilityBasis {
    pub inertia: f64,
    pub viscosity: f64,
}

/// How far a resistance is beyond the point at which the mobility pays: 1 at that point.
pub fn need_for_mobility<const D: usize>(flow: &Flow<D>, space: &Space<D>, resistance: Resistance) -> f64 {
    // The nodes of a wall function slip, so they have no Stokes layer.
    if flow.boundaries.all.iter().any(|boundary| boundary.has_wall_law) || flow.second.is_some() {
        return 0.0;
    }
    let layers = resistance.share_in_stokes_layers(space, &flow.boundaries) / STOKES_LAYER_SHARE;
    layers.max(resistance.diffusion_number(space) / DIFFUSION_NUMBER)
}

impl<const D: usize> Flow<D> {
    /// Runs passes on `next` until it solves the coupled equations closely enough.
    pub(super) fn run_passes(&mut self, this_try: Try<D>, dt: f64, attempt: Attempt) -> Result<FlowReport> {
        let Try { space, bdf, phases, .. } = this_try;
        let least = match attempt {
            Attempt::First if bdf.is_first() => FIRST_PASSES,
            Attempt::Repeated if bdf.is_first() => self.passes_in_step.max(FIRST_PASSES),
            Attempt::First | Attempt::Continued => 1,
            // Tries with different numbers of passes would look like different equations to the coupling.
            Attempt::Repeated => self.passes_in_step,
        };
        let limit = self
            .scheme
            .iterations
            .map(|most| if attempt == Attempt::Continued { 1 } else { most.max(least) });
        let has_estimate = self.scheme.gamma == 1.0;
        // Between flat cells an error may grow unseen for long, so each new order of the step is looked at.
        let is_new_order =
            self.flat_cells.if_any().is_some() && dt.log2().floor() != bdf.previous_step(dt).log2().floor();
        if self.mobility_basis.is_some() || has_estimate && (limit.is_some() || is_new_order) {
            self.fit_mobility(space, bdf)?;
        }

        let (mut report, mut anderson, mut errors) = (FlowReport::default(), Anderson::default(), Vec::new());
        loop {
            let (pass, size) = self.fractional_step(this_try);
            report = report.and_then(pass);
            // A predictor that has only got nearer may be finished by later passes.
            let has_advanced = pass.momentum.converged || has_estimate && pass.momentum.residual < 1.0;
            if !has_advanced || !pass.pressure.converged || !size.velocity.is_finite() {
                break;
            }
            let (error, speed) = match phases {
                _ if !has_estimate => (SplittingError::default(), 0.0),
                None => (self.splitting_error(this_try, size, errors.first().copied()), size.velocity),
                Some(phases) => self.splitting_error_under_surface(this_try, phases),
            };
            errors.push(error.estimate);
            let is_accurate = error.estimate <= error.allowed && pass.momentum.converged;
            let is_slow = has_estimate && (!is_accurate || pass.momentum.iterations > SLOW_PREDICTOR);
            let is_settled = || self.change_in_pass(space) <= self.scheme.tolerance;
            let is_last = match limit {
                Some(limit) => report.passes >= limit || is_settled(),
                None if is_accurate => report.passes >= least || is_settled(),
                None => report.passes >= MAX_PASSES || has_stalled(&errors),
            };
            let has_new_mobility = is_slow && limit.is_none() && self.fit_mobility(space, bdf)?;
            if is_last && !has_new_mobility {
                self.splitting_excess = if is_accurate { 0.0 } else { error.estimate / error.allowed };
                break;
            }

            self.next.increment.fill(Packed::default());
            if self.has_varying_viscosity {
                self.undo_correction(Attempt::Continued);
            }
            if has_new_mobility {
                (anderson, errors) = Default::default();
            }
            if speed > 0.0 {
                self.mix(space, &mut anderson, speed);
            }
        }
        if attempt != Attempt::Continued {
            self.passes_in_step = if self.has_viscous_coupling() { 1 } else { report.passes };
        }
        Ok(report)
    }

    /// Whether bodies are coupled to a flow in which friction outweighs inertia.
    pub(super) fn has_viscous_coupling(&self) -> bool {
        !self.coupled_loads.is_empty() && self.friction_share() > 0.5
    }

    /// The part of the fluid's resistance to a change that is friction, from 0 to 1. It is zero in steps so short
    /// that the projection needs no mobility.
    pub fn friction_share(&self) -> f64 {
        self.mobility.as_ref().map_or(0.0, |mobility| mobility.friction_share)
    }

    /// Judges the pass that has just ended. `first` is the estimate of the first pass, if this is a later one.
    ///
    /// The corrector's change is what the predicted velocity lacked. Where inertia resists, the corrector makes up
    /// for it as well as the time scheme follows the flow, so it may be as large as the error of extrapolation.
    fn splitting_error(&self, this_try: Try<D>, size: PassSize, first: Option<f64>) -> SplittingError {
        let Try { space, coefficients, bdf, .. } = this_try;
        let tolerance =
            self.scheme.accuracy.map_or(TOLERANCE, |accuracy| TOLERANCE.min(ACCURACY_SHARE * accuracy));
        let allowed = tolerance * size.velocity;
        if first.is_none() && self.mobility.is_none() && size.correction <= allowed {
            return SplittingError { estimate: size.correction, allowed };
        }

        let (next, history, inertia) = (&self.next, &self.history, self.fluid.density * bdf.leading);
        let resistance = Resistance { inertia: &|_| inertia, viscosity: self.fluid.viscosity };
        let has_walls = !self.boundaries.all.iter().any(|boundary| boundary.has_wall_law);
        let uniform_share = match self.mobility.is_none() && has_walls {
            true => (1.0 - resistance.share_in_stokes_layers(space, &self.boundaries)).max(0.0),
            false => 1.0,
        };
        let rescaled = inertia * self.mobility_factor(bdf);
        let squares = |row: usize| {
            let inertial_share = self
                .mobility
                .as_ref()
                .map_or(uniform_share, |mobility| (rescaled * mobility.nodes[row]).min(1.0));
            let miss =
                next.velocity[row] - bdf.extrapolate(history.now.velocity[row], history.old_velocity[row]);
            let undone = if first.is_some() { 1.0 } else { 1.0 - inertial_share };
            let increment: Vector<D> = next.increment[row].widen();
            Vector([(miss * inertial_share).norm_squared(), (increment * undone).norm_squared()])
        };
        let [miss, increment] = space.mean(squares).0.map(f64::sqrt);
        let estimate = size.correction.hypot(REMAINDER * increment);

        let force = self.boundaries.driving_force(space.length(), coefficients.largest_acceleration());
        let mobility = self.mobility.as_ref().map_or(1.0 / inertia, |mobility| mobility.typical);
        let driven_speed = (force * mobility).min((force * space.length() / self.fluid.density).sqrt());
        let round_off =
            ROUND_OFF.min(tolerance) * driven_speed.max(self.audit.peak_rms_speed(space, self.fluid.density));
        let allowed = if self.has_viscous_coupling() {
            (COUPLED_TOLERANCE * size.velocity).max(COUPLED_REDUCTION * first.unwrap_or(0.0)).min(allowed)
        } else {
            // Convection carries the correction away from where it was made, as the Courant number says.
            let courant = 1.5 * next.cfl_per_dt / bdf.leading;
            // An error that is allowed in every step adds up, so a run that is given an accuracy allows less.
            let most = if self.scheme.accuracy.is_some() { 0.1 } else { 2.0 };
            // Viscosity spreads it, as the condition number says.
            let spread =
                self.mobility.as_ref().map_or(0.0, |mobility| mobility.condition / HARMLESS_CONDITION);
            allowed.max((2.0 / courant.max(spread)).clamp(0.1, most) * miss)
        };
        SplittingError { estimate, allowed: allowed.max(round_off) }
    }

    /// Does the same under a free surface, for the heavy fluid, and also returns its root mean square speed.
    ///
    /// The projection answers the moved surface as if there were no friction, so this looks only at viscous steps.
    fn splitting_error_under_surface(&self, this_try: Try<D>, phases: Phases) -> (SplittingError, f64) {
        let (Try { space, bdf, coefficients, .. }, next, history) = (this_try, &self.next, &self.history);
        let fluids = [Some(phases.liquid), phases.second.fluid].into_iter().flatten();
        let heavy = fluids.fold(phases.liquid, |a, b| if b.density > a.density { b } else { a });
        let cell = (space.volume() / space.count()).powf(1.0 / D as f64);
        let diffusion_number = heavy.viscosity / (heavy.density * bdf.leading * cell * cell);
        if diffusion_number < SURFACE_DIFFUSION_NUMBER {
            return Default::default();
        }
        let Vector([corrections, misses, velocities, count]) = space.halo.sum(space.size(), |row| {
            let miss =
                next.velocity[row] - bdf.extrapolate(history.now.velocity[row], history.old_velocity[row]);
            let squares = [next.correction[row].widen(), miss, next.velocity[row]].map(Vector::norm_squared);
            Vector([squares[0], squares[1], squares[2], 1.0]) * f64::from(phases.is_heavy(row))
        });
        let [estimate, miss, speed] =
            [corrections, misses, velocities].map(|sum| (sum / count.max(1.0)).sqrt());
        let force = self.buoyant_weight().norm()
            + self.boundaries.driving_force(space.length(), coefficients.largest_acceleration());
        let round_off = ROUND_OFF * force * space.length().powi(2)
            / (heavy.viscosity + heavy.density * bdf.leading * space.length().powi(2));
        let allowed = (SURFACE_TOLERANCE * speed).max(miss / diffusion_number).max(round_off);
        (SplittingError { estimate, allowed }, speed)
    }

    /// Computes, renews or drops the mobility for a step. Returns whether the Poisson equation has changed.
    fn fit_mobility(&mut self, space: &Space<D>, bdf: Bdf) -> Result<bool> {
        let wanted =
            MobilityBasis { inertia: self.fluid.density * bdf.leading, viscosity: self.fluid.viscosity };
        let differs = |ratio: f64| !(1.0 / STALE_FACTOR..=STALE_FACTOR).contains(&ratio);
        if let Some((basis, mobility)) = self.mobility_basis.zip(self.mobility.as_ref()) {
            let is_inertial = wanted.inertia.max(basis.inertia) * mobility.typical > 0.5;
            let has_new_inertia = is_inertial && differs(wanted.inertia / basis.inertia);
            if !has_new_inertia && !differs(wanted.viscosity / basis.viscosity) {
                return Ok(false);
            }
        }
        let resistance = Resistance { inertia: &|_| wanted.inertia, viscosity: wanted.viscosity };
        let threshold = if self.mobility_basis.is_some() { 0.5 } else { 1.0 };
        let basis = (need_for_mobility(self, space, resistance) > threshold).then_some(wanted);
        if basis == self.mobility_basis {
            return Ok(false);
        }
        (self.mobility_basis, self.has_renewed_poisson) = (basis, true);
        self.renew_poisson(space).map(|()| true)
    }

    /// The mobility of a step over the one that was computed for another length of step.
    pub(super) fn mobility_factor(&self, bdf: Bdf) -> f64 {
        self.mobility_basis.zip(self.mobility.as_ref()).map_or(1.0, |(basis, mobility)| {
            let added = (self.fluid.density * bdf.leading - basis.inertia) * mobility.typical;
            1.0 / (1.0 + added).max(1.0 / STALE_FACTOR)
        })
    }

    /// Replaces the result of a pass by the best combination of it with the earlier ones.
    fn mix(&mut self, space: &Space<D>, anderson: &mut Anderson, speed: f64) {
        let (size, next) = (space.size(), &mut self.next);
        // The weights must stay the same from pass to pass, so they are those of the first.
        if anderson.is_empty() {
            let pressure = space.mean(|row| Vector([next.pressure[row].powi(2)]))[0].sqrt();
            let stress = speed * (self.fluid.density * speed + self.fluid.viscosity / space.length());
            self.pass_weights =
                [speed, pressure.max(stress)].map(|scale| if scale > 0.0 { 1.0 / scale } else { 0.0 });
        }
        let ([of_velocity, of_pressure], mut numbers) = (self.pass_weights, Vec::new());
        flatten(next, &mut numbers);
        // Under a free surface the predictor sees the gradient, which follows the pressure.
        numbers.extend(Vector::flatten(&next.pressure_gradient));
        let weight = |index: usize| {
            let (row, weight) =
                if index < D * size { (index / D, of_velocity) } else { (index - D * size, of_pressure) };
            if row < size && space.halo.owns(row) { weight } else { 0.0 }
        };
        anderson.mix(space.ranks(), &mut numbers, weight, true);
        let (velocity, rest) = numbers.split_at(D * size);
        let (pressure, gradient) = rest.split_at(size);
        for (mixed, vectors) in [(velocity, &mut next.velocity), (gradient, &mut next.pressure_gradient)] {
            parallel::update(vectors, |row, vector| *vector = Vector::from_fn(|axis| mixed[D * row + axis]));
        }
        next.pressure.copy_from_slice(pressure);
    }

    /// The norm of what the last pass added to the velocity, over that of the velocity.
    fn change_in_pass(&self, space: &Space<D>) -> f64 {
        let Vector([change, size]) = space.integrate(|row| {
            let change: Vector<D> = (self.next.increment[row] + self.next.correction[row]).widen();
            Vector([change.norm_squared(), self.next.velocity[row].norm_squared()])
        });
        if size > 0.0 { (change / size).sqrt() } else { 0.0 }
    }
}

/// Whether the least of the latest errors is above half of the least before them.
fn has_stalled(errors: &[f64]) -> bool {
    let least = |errors: &[f64]| errors.iter().copied().fold(f64::INFINITY, f64::min);
    let (earlier, latest) = errors.split_at(errors.len().saturating_sub(STALLED_PASSES));
    least(latest) > 0.5 * least(earlier)
}
