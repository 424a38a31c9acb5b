//! The second-order backward differentiation formula (BDF2), for steps of any length (theory-notes/flow.md).

use std::ops::{Add, Mul, Sub};

/// The coefficients of `du/dt = a0 (u - u_n) - a2 (u_n - u_{n-1})` for one step.
#[derive(Clone, Copy, Debug)]
pub struct Bdf {
    /// The leading coefficient `a0`, in 1/s. It is `3 / (2 dt)` for equal steps.
    pub leading: f64,
    /// The coefficient `a2`, in 1/s.
    trailing: f64,
    /// The ratio of this step to the one before. It is zero in the first step, which is backward Euler.
    ratio: f64,
}

impl Bdf {
    /// The coefficients of a steady run, which has no time derivative.
    pub const STEADY: Self = Self { leading: 0.0, trailing: 0.0, ratio: 0.0 };

    /// Computes the coefficients of a step of length `dt`. `previous_dt` is zero in the first step.
    pub fn new(dt: f64, previous_dt: f64) -> Self {
        let ratio = if previous_dt > 0.0 { dt / previous_dt } else { 0.0 };
        let scale = 1.0 / ((1.0 + ratio) * dt);
        Self { leading: (1.0 + 2.0 * ratio) * scale, trailing: ratio * ratio * scale, ratio }
    }

    /// Replaces `a0`, in order to assemble again the matrix of an earlier step.
    pub fn with_leading(self, leading: f64) -> Self {
        Self { leading, ..self }
    }

    /// Returns the length of the step before, given that of this one. It is zero in the first step.
    pub fn previous_step(&self, dt: f64) -> f64 {
        if self.is_first() { 0.0 } else { dt / self.ratio }
    }

    /// Returns the factor that turns the distance of a new value from the extrapolated one into the error that
    /// backward Euler would have made in this step. It is a half for equal steps.
    pub fn error_factor(&self) -> f64 {
        self.ratio / (1.0 + self.ratio)
    }

    pub fn is_first(&self) -> bool {
        self.ratio == 0.0
    }

    /// Computes the time derivative from the values at the three time levels.
    #[inline(always)]
    pub fn rate<T: Copy + Sub<Output = T> + Mul<f64, Output = T>>(&self, new: T, now: T, old: T) -> T {
        (new - now) * self.leading - (now - old) * self.trailing
    }

    /// Extrapolates linearly to the end of the step.
    #[inline(always)]
    pub fn extrapolate<T: Copy + Add<Output = T> + Sub<Output = T> + Mul<f64, Output = T>>(
        &self,
        now: T,
        old: T,
    ) -> T {
        now + (now - old) * self.ratio
    }
}

#[test]
fn the_rate_of_a_parabola_is_exact_for_unequal_steps() {
    let parabola = |t: f64| 2.0 + 3.0 * t - 5.0 * t * t;
    let rate = Bdf::new(0.3, 0.1).rate(parabola(1.4), parabola(1.1), parabola(1.0));
    assert!((rate - (3.0 - 10.0 * 1.4)).abs() < 1e-12);
}
