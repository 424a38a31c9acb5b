//! BiCGStab with block symmetric Gauss-Seidel, in single precision, for several components at once.
//!
//! It solves for a small correction to a double-precision state, so single precision loses nothing.

use std::ops::Range;
use std::sync::Arc;

use super::kernels::{self, Blocks};
use super::{Outcome, Pattern, Tolerance};
use crate::geometry::Vector;
use crate::parallel::{self, Halo, Runs, Total};
use crate::profile;
use crate::simd::{Lanes, Packed, Quad, Singles, dispatch};

const MAX_ITERATIONS: usize = 200;

/// A sweep's pivot is at least this share of the magnitudes beside it, or convection would blow it up.
const DOMINANCE: f32 = 0.6;

/// The right-hand side is scaled to this norm, and each entry is raised by `HAZE`. Then, in any units, no
/// square overflows, and neither sweeps into still regions nor unused lanes reach slow subnormal numbers.
const NORM: f64 = 1e12;
const HAZE: f64 = 1e-3;

/// Confines a solve to a subspace.
pub trait Constraint: Sync {
    /// Zeroes the values of those rows of a block in which nothing is left free.
    fn clear_fixed(&self, rows: Range<usize>, values: &mut [f32]);
    /// Projects the values of a block of rows onto the subspace.
    fn project(&self, rows: Range<usize>, values: &mut [Packed]);
}

pub struct BiCgStab {
    halo: Arc<Halo>,
    /// The rows that read ghosts.
    rim: Vec<Range<usize>>,
    blocks: Blocks,
    /// One over the pivot of each row, or zero if it is fixed or empty. Scaled rows give residuals in the unknown's units.
    scales: Vec<f32>,
    /// Where the scales are not zero. Under a free surface that is a small part of the mesh.
    runs: Runs,
    residual: Vec<Packed>,
    shadow: Vec<Packed>,
    direction: Vec<Packed>,
    direction_image: Vec<Packed>,
    swept: Vec<Packed>,
    residual_image: Vec<Packed>,
}

/// A square matrix with sorted rows, and the subspace in which it is to be inverted.
#[derive(Clone, Copy)]
struct System<'a> {
    pattern: &'a Pattern,
    values: &'a [f32],
    blocks: &'a Blocks,
    scales: &'a [f32],
    runs: &'a Runs,
    halo: &'a Halo,
    rim: &'a [Range<usize>],
    constraint: &'a dyn Constraint,
}

impl BiCgStab {
    pub fn new(pattern: &Pattern, halo: &Arc<Halo>) -> Self {
        let size = pattern.height();
        let [residual, shadow, direction, direction_image, swept, residual_image] =
            std::array::from_fn(|_| vec![Packed::default(); size]);
        Self {
            halo: halo.clone(),
            rim: halo.rim(1),
            blocks: Blocks::new(pattern),
            scales: vec![0.0; size],
            runs: Runs::default(),
            residual,
            shadow,
            direction,
            direction_image,
            swept,
            residual_image,
        }
    }

    /// Improves the guess in `solution`, which is to cancel a `residual`.
    pub fn solve(
        &mut self,
        (pattern, values): (&Pattern, &[f32]),
        constraint: &dyn Constraint,
        residual: &[Quad],
        tolerance: Tolerance,
        solution: &mut [Packed],
    ) -> Outcome {
        let norm = self.equilibrate((pattern, values), constraint, residual);
        self.runs.find(&self.scales, |&scale| scale != 0.0);
        // Single precision cannot hold a correction smaller than this, and nobody would miss it.
        if let Some(outcome) = Outcome::trivial(if norm < 1e-24 { 0.0 } else { norm }) {
            solution.fill(Packed::default());
            return outcome;
        }
        let inverse = NORM / norm;
        let outputs = (&mut self.shadow[..], &mut self.swept[..], &mut *solution);
        parallel::each(self.scales.len(), outputs, |rows, (units, swept, solution)| {
            if self.runs.within(rows.clone()).next().is_none() {
                return [units, swept, solution]
                    .into_iter()
                    .for_each(|values| values.fill(Packed::default()));
            }
            let inputs = residual[rows.clone()].iter().zip(&self.scales[rows.clone()]);
            for ((unit, guess), (residual, &scale)) in units.iter_mut().zip(&mut *solution).zip(inputs) {
                *unit = Packed::round(Vector([HAZE; 4]) - residual.0 * (f64::from(scale) * inverse));
                *guess = *guess * if scale == 0.0 { 0.0 } else { inverse as f32 };
            }
            constraint.project(rows.clone(), units);
            constraint.project(rows, solution);
        });
        let outcome = self.iterate(pattern, values, constraint, tolerance, solution);
        if !outcome.residual.is_finite() {
            // Kernels multiply stale values by zero.
            self.swept.fill(Packed::default());
        }
        let unscale = (1.0 / inverse) as f32;
        self.runs.each_sum(&mut *solution, |_, solution| {
            solution.iter_mut().for_each(|value| *value = *value * unscale)
        });
        self.halo.exchange(solution);
        outcome
    }

    /// Finds the scales, and gives the norm of the scaled residual.
    fn equilibrate(
        &mut self,
        (pattern, values): (&Pattern, &[f32]),
        constraint: &dyn Constraint,
        residual: &[Quad],
    ) -> f64 {
        let squared = parallel::each_sum(pattern.height(), &mut self.scales[..], |rows, scales| {
            dispatch!(|S| for ((stretches, row), scale) in
                pattern.rows(rows.clone()).zip(rows.clone()).zip(&mut *scales)
            {
                let (diagonal, mut all) = (values[self.blocks.diagonal(row)], S::splat(0.0));
                if diagonal == 0.0 {
                    *scale = 0.0;
                    continue;
                }
                for stretch in stretches {
                    all = all + stretch.load::<S>(values).abs();
                }
                *scale = 1.0 / diagonal.max(DOMINANCE * (all.add_halves().total() - diagonal.abs()));
            });
            self.halo.clear(rows.clone(), scales);
            constraint.clear_fixed(rows.clone(), scales);
            let scaled = residual[rows].iter().zip(scales).map(|(own, scale)| own.0 * f64::from(*scale));
            scaled.map(|own| Vector(own.0.map(|part| part * part))).sum::<Vector<4>>().0.iter().sum::<f64>()
        });
        self.halo.ranks.sum(squared).sqrt()
    }

    /// Solves for the scaled right-hand side in `shadow`.
    fn iterate(
        &mut self,
        pattern: &Pattern,
        values: &[f32],
        constraint: &dyn Constraint,
        tolerance: Tolerance,
        solution: &mut [Packed],
    ) -> Outcome {
        let Self {
            halo,
            rim,
            blocks,
            scales,
            runs,
            residual,
            shadow,
            direction,
            direction_image,
            swept,
            residual_image,
        } = self;
        let (system, size) =
            (System { pattern, values, blocks, scales, runs, halo, rim, constraint }, pattern.height());
        halo.exchange_during(solution, |_| ());
        let mut squared = halo.ranks.sum(runs.each_sum(&mut residual[..], |rows, residual| {
            system.apply(rows.clone(), solution, residual);
            residual.iter_mut().zip(&shadow[rows]).for_each(|(r, &b)| *r = b - *r);
            Packed::dot(residual, residual)
        }));
        if squared < NORM * NORM {
            runs.each_sum(&mut shadow[..], |rows, shadow| shadow.copy_from_slice(&residual[rows]));
        } else {
            // The guess is worse than none.
            solution.fill(Packed::default());
            residual.copy_from_slice(shadow);
            squared = halo
                .ranks
                .sum(runs.each_sum((), |rows, ()| Packed::dot(&residual[rows.clone()], &residual[rows])));
        }
        let target = (tolerance.reduction.powi(2) * squared).max((tolerance.floor * NORM).powi(2));
        let (mut rho, mut beta, mut omega, mut iterations) = (squared, None, 0.0, 0);
        while squared > target && iterations < MAX_ITERATIONS {
            iterations += 1;
            parallel::each(size, (&mut direction[..], &mut swept[..]), |rows, (direction, swept)| {
                for run in runs.within(rows.clone()) {
                    let inputs = residual[run.clone()].iter().zip(&direction_image[run.clone()]);
                    for (p, (&r, &v)) in direction[run.start - rows.start..].iter_mut().zip(inputs) {
                        *p = beta.map_or(r, |beta: f32| r + (*p - v * omega) * beta);
                    }
                }
                system.sweep(rows, direction, swept);
            });
            let alpha = rho / system.image(swept, direction_image, shadow)[0];
            [squared, _] = halo.ranks.sum(descend(
                (runs, alpha as f32),
                swept,
                direction_image,
                shadow,
                solution,
                residual,
            ));
            if squared <= target {
                break;
            }
            profile::kernel("momentum.smoother", system.bytes(), || {
                parallel::each(size, &mut swept[..], |rows, swept| {
                    system.sweep(rows.clone(), &residual[rows], swept)
                });
            });
            let [overlap, length] = system.image(swept, residual_image, residual);
            omega = (overlap / length) as f32;
            let previous = rho;
            [squared, rho] =
                halo.ranks.sum(descend((runs, omega), swept, residual_image, shadow, solution, residual));
            beta = Some((rho / previous * alpha) as f32 / omega);
        }
        Outcome { iterations, residual: squared.sqrt() / NORM, converged: squared <= target }
    }
}

/// Takes a step, and returns the new residual's products with itself and with the shadow.
fn descend(
    (runs, length): (&Runs, f32),
    step: &[Packed],
    image: &[Packed],
    shadow: &[Packed],
    solution: &mut [Packed],
    residual: &mut [Packed],
) -> [f64; 2] {
    runs.each_sum((solution, residual), |rows, (solution, residual)| {
        solution.iter_mut().zip(&step[rows.clone()]).for_each(|(x, &step)| *x += step * length);
        residual.iter_mut().zip(&image[rows.clone()]).for_each(|(r, &image)| *r = *r - image * length);
        [Packed::dot(residual, residual), Packed::dot(residual, &shadow[rows])]
    })
}

impl System<'_> {
    /// What a pass over the matrix and three vectors moves.
    fn bytes(&self) -> usize {
        let all = 8 * self.values.len() + (8 + 3 * size_of::<Packed>()) * self.scales.len();
        (all as f64 * self.runs.share()) as usize
    }

    fn apply(&self, rows: Range<usize>, x: &[Packed], product: &mut [Packed]) {
        kernels::multiply((self.pattern, self.values), self.scales, rows.clone(), x, product);
        self.constraint.project(rows, product);
    }

    /// Writes the product with `x`, and returns its products with `other` and with itself.
    fn image(&self, x: &mut [Packed], image: &mut [Packed], other: &[Packed]) -> [f64; 2] {
        let products = |rows: Range<usize>, image: &[Packed]| {
            [Packed::dot(image, &other[rows]), Packed::dot(image, image)]
        };
        let block = |x: &[Packed], rows: Range<usize>, image: &mut [Packed]| {
            self.apply(rows.clone(), x, image);
            products(rows, image)
        };
        let mut sums = self.halo.exchange_during(x, |x| {
            profile::kernel("momentum.product", self.bytes(), || {
                self.runs.each_sum(&mut *image, |rows, image| block(x, rows, image))
            })
        });
        // Now that the ghosts have come, the few rows that read them are done again.
        for rows in self.rim.iter().flat_map(|rows| self.runs.within(rows.clone())) {
            let stale = products(rows.clone(), &image[rows.clone()]).map(|product| -product);
            sums = sums.plus(stale).plus(block(x, rows.clone(), &mut image[rows]));
        }
        self.halo.ranks.sum(sums)
    }

    /// A forward and a backward sweep that ignore the couplings to other blocks.
    fn sweep(&self, rows: Range<usize>, rhs: &[Packed], x: &mut [Packed]) {
        if self.runs.within(rows.clone()).next().is_some() {
            self.blocks.sweep(self.values, self.scales, rows.clone(), rhs, x);
            self.constraint.project(rows, x);
        }
    }
}
