//! BiCGStab with a block symmetric Gauss-Seidel preconditioner, for several components at once.
//!
//! It solves for a small correction to a double-precision state, so it can work in single precision.

use std::ops::Range;
use std::sync::Arc;

use super::terms::Block;
use super::{Outcome, Pattern, Tolerance};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::{self, ByBlock, Halo, Runs, Total};
use crate::foundation::profile;
use crate::foundation::simd::{Lanes, Packed, Quad, Singles, autovectorize, dispatch};

const MAX_ITERATIONS: usize = 200;

/// A Gauss-Seidel pivot is at least this fraction of the sum of its row's other magnitudes. Otherwise the
/// sweeps would diverge where convection dominates.
const MIN_DIAGONAL_DOMINANCE: f32 = 0.6;

/// The right-hand side is scaled to this norm, so that no square overflows or underflows in any units.
const SCALED_NORM: f64 = 1e12;
/// This is added to each scaled entry, so that neither still regions nor unused lanes reach slow subnormal
/// numbers.
const SUBNORMAL_GUARD: f32 = 1e-3;

/// A constraint confines a solve to a subspace, as Dirichlet and slip conditions do.
pub trait Constraint: Sync {
    /// Zeroes the values of those rows of a block in which every component is fixed.
    fn clear_fixed(&self, rows: Range<usize>, values: &mut [f32]);
    /// Removes the constrained components, such as the wall-normal one, from the other rows of a block.
    fn project_sliding(&self, rows: Range<usize>, values: &mut [Packed]);
}

/// An approximate inverse for the smooth errors that sweeps hardly reduce. It is given a residual and the scales
/// that its rows have been multiplied by, and writes the correction. It must be linear.
pub type SmoothCorrection<'a> = &'a mut dyn FnMut(&[Packed], &[f32], &mut [Packed]);

/// The solver keeps the scaled matrix in blocks, and the work vectors of the iteration.
pub struct BiCgStab {
    halo: Arc<Halo>,
    /// These rows read ghosts, so their products are repeated once the halo exchange has ended.
    ghost_readers: Vec<Range<usize>>,
    blocks: Vec<Block>,
    /// A row's scale is one over its pivot, or zero if it is fixed or empty. Scaled residuals have the
    /// unknown's units.
    scales: Vec<f32>,
    /// The runs cover the rows whose scale is not zero. Under a free surface that is a small part of the
    /// mesh.
    runs: Runs,
    residual: Vec<Packed>,
    shadow: Vec<Packed>,
    preconditioned: Vec<Packed>,
    /// This holds the search direction `p`, and the matrix products `v` and `t`.
    spare: Vec<Packed>,
}

/// This is a square matrix with sorted rows, their scales, and the subspace in which it is to be inverted.
#[derive(Clone, Copy)]
struct ScaledSystem<'a> {
    pattern: &'a Pattern,
    values: &'a [f32],
    blocks: &'a [Block],
    scales: &'a [f32],
    runs: &'a Runs,
    halo: &'a Halo,
    ghost_readers: &'a [Range<usize>],
    constraint: &'a dyn Constraint,
}

impl BiCgStab {
    /// Makes a solver for matrices with this pattern, whose rows must be sorted.
    pub fn new(pattern: &Pattern, halo: &Arc<Halo>) -> Self {
        let size = pattern.height();
        let [residual, shadow, preconditioned] = std::array::from_fn(|_| vec![Packed::default(); size]);
        Self {
            halo: halo.clone(),
            ghost_readers: halo.rows_reading_ghosts(1),
            blocks: parallel::by_block(size, |rows| Block::new(pattern, rows)),
            scales: vec![0.0; size],
            runs: Runs::default(),
            residual,
            shadow,
            preconditioned,
            spare: vec![Packed::default(); 3 * size],
        }
    }

    /// Lends the caller three values for each row as scratch space. A solve overwrites them.
    pub fn scratch(&mut self) -> &mut [Packed] {
        &mut self.spare
    }

    /// Makes this the matrix of the solves that follow.
    pub fn prepare(&mut self, (pattern, values): (&Pattern, &[f32]), constraint: &dyn Constraint) {
        let outputs = (
            &mut self.scales[..],
            &mut self.preconditioned[..],
            ByBlock(&mut self.blocks, |block| block.first_row()),
        );
        parallel::each(pattern.height(), outputs, |rows, (scales, preconditioned, ByBlock(block, _))| {
            block[0].diagonal_of(values, scales);
            for (first, scales) in (rows.start..).step_by(32).zip(scales.chunks_mut(32)) {
                if scales.iter().fold(false, |any, &diagonal| any | (diagonal != 0.0)) {
                    invert_pivots(pattern, values, first, scales);
                }
            }
            self.halo.clear(rows.clone(), scales);
            constraint.clear_fixed(rows, scales);
            block[0].fill(pattern, values, scales);
            // The sweeps skip a block whose rows are all fixed, but the products read it.
            preconditioned.fill(Packed::default());
        });
        self.runs.find(&self.scales, |&scale| scale != 0.0);
    }

    /// Solves `A x = -residual`, from the guess in `solution`. The matrix must be the prepared one.
    pub fn solve(
        &mut self,
        (pattern, values): (&Pattern, &[f32]),
        constraint: &dyn Constraint,
        residual: &[Quad],
        tolerance: Tolerance,
        smooth_correction: Option<SmoothCorrection>,
        solution: &mut [Packed],
    ) -> Outcome {
        let norm = self.scaled_norm(residual);
        // Single precision cannot hold a correction smaller than this, and it would have no effect.
        if let Some(outcome) = Outcome::trivial(if norm < 1e-24 { 0.0 } else { norm }) {
            solution.fill(Packed::default());
            return outcome;
        }
        let inverse = SCALED_NORM / norm;
        let outputs = (&mut self.shadow[..], &mut *solution);
        parallel::each(self.scales.len(), outputs, |rows, (scaled_rhs, solution)| {
            if self.runs.within(rows.clone()).next().is_none() {
                return solution.fill(Packed::default());
            }
            let inputs = residual[rows.clone()].iter().zip(&self.scales[rows.clone()]);
            autovectorize!(for ((rhs, guess), (residual, &scale)) in
                scaled_rhs.iter_mut().zip(&mut *solution).zip(inputs)
            {
                let is_free = f32::from(u8::from(scale != 0.0));
                *rhs = Packed::splat(SUBNORMAL_GUARD * is_free)
                    - Packed::round(residual.0 * (f64::from(scale) * inverse));
                *guess = *guess * (inverse as f32 * is_free);
            });
            constraint.project_sliding(rows.clone(), scaled_rhs);
            constraint.project_sliding(rows, solution);
        });
        let outcome = self.iterate((pattern, values), constraint, tolerance, smooth_correction, solution);
        let unscale = (1.0 / inverse) as f32;
        self.runs.each_sum(&mut *solution, |_, solution| {
            solution.iter_mut().for_each(|value| *value = *value * unscale)
        });
        self.halo.exchange(solution);
        outcome
    }

    /// Computes the norm of the residual after the rows are scaled.
    fn scaled_norm(&self, residual: &[Quad]) -> f64 {
        let norm_squared = self.runs.each_sum((), |rows, ()| {
            let mut sums = Vector::<4>::ZERO;
            autovectorize!(for (value, &scale) in residual[rows.clone()].iter().zip(&self.scales[rows]) {
                let scaled = value.0 * f64::from(scale);
                sums += Vector::from_fn(|lane| scaled[lane] * scaled[lane]);
            });
            sums.0.iter().sum::<f64>()
        });
        self.halo.ranks.sum(norm_squared).sqrt()
    }

    /// Runs the iteration for the scaled right-hand side, which comes in `shadow`.
    fn iterate(
        &mut self,
        (pattern, values): (&Pattern, &[f32]),
        constraint: &dyn Constraint,
        tolerance: Tolerance,
        smooth_correction: Option<SmoothCorrection>,
        solution: &mut [Packed],
    ) -> Outcome {
        let Self { halo, ghost_readers, blocks, scales, runs, residual, shadow, preconditioned, spare } =
            self;
        let (direction, products) = spare.split_at_mut(scales.len());
        let (direction_product, residual_product) = products.split_at_mut(scales.len());
        let (system, size) = (
            ScaledSystem { pattern, values, blocks, scales, runs, halo, ghost_readers, constraint },
            pattern.height(),
        );
        let mut two_stages = smooth_correction.map(|correct| (correct, vec![Packed::default(); 2 * size]));
        halo.exchange_during(solution, |_| ());
        let mut norm_squared =
            halo.ranks.sum(parallel::each_sum(size, &mut residual[..], |rows, residual| {
                system.apply(rows.clone(), solution, residual);
                system.sum_runs(rows, |run, local| {
                    let residual = &mut residual[local];
                    residual.iter_mut().zip(&shadow[run]).for_each(|(r, &b)| *r = b - *r);
                    Packed::dot(residual, residual)
                })
            }));
        if norm_squared < SCALED_NORM * SCALED_NORM {
            runs.each_sum(&mut shadow[..], |rows, shadow| shadow.copy_from_slice(&residual[rows]));
        } else {
            // The guess is worse than none.
            solution.fill(Packed::default());
            residual.copy_from_slice(shadow);
            norm_squared = halo
                .ranks
                .sum(runs.each_sum((), |rows, ()| Packed::dot(&residual[rows.clone()], &residual[rows])));
        }
        let target =
            (tolerance.reduction.powi(2) * norm_squared).max((tolerance.floor * SCALED_NORM).powi(2));
        let (mut rho, mut beta, mut omega, mut iterations) = (norm_squared, None, 0.0, 0);
        let has_two_stages = two_stages.is_some();
        while norm_squared > target && iterations < MAX_ITERATIONS {
            iterations += 1;
            parallel::each(
                size,
                (&mut direction[..], &mut preconditioned[..]),
                |rows, (direction, preconditioned)| {
                    for run in runs.within(rows.clone()) {
                        let inputs = residual[run.clone()].iter().zip(&direction_product[run.clone()]);
                        for (p, (&r, &v)) in direction[run.start - rows.start..].iter_mut().zip(inputs) {
                            *p = beta.map_or(r, |beta: f32| r + (*p - v * omega) * beta);
                        }
                    }
                    if !has_two_stages {
                        system.sweep(rows, direction, preconditioned);
                    }
                },
            );
            if let Some((correct, scratch)) = &mut two_stages {
                system.correct_and_sweep(*correct, direction, scratch, preconditioned);
            }
            let alpha = rho / system.multiply(preconditioned, direction_product, shadow)[0];
            [norm_squared, _] = halo.ranks.sum(take_step(
                runs,
                alpha as f32,
                preconditioned,
                direction_product,
                shadow,
                solution,
                residual,
            ));
            if norm_squared <= target {
                break;
            }
            match &mut two_stages {
                Some((correct, scratch)) => {
                    system.correct_and_sweep(*correct, residual, scratch, preconditioned)
                }
                None => profile::kernel("momentum.smoother", system.bytes()[0], || {
                    parallel::each(size, &mut preconditioned[..], |rows, preconditioned| {
                        system.sweep(rows.clone(), &residual[rows], preconditioned)
                    });
                }),
            }
            let [product_dot_residual, product_norm_squared] =
                system.multiply(preconditioned, residual_product, residual);
            omega = (product_dot_residual / product_norm_squared) as f32;
            let previous = rho;
            [norm_squared, rho] = halo.ranks.sum(take_step(
                runs,
                omega,
                preconditioned,
                residual_product,
                shadow,
                solution,
                residual,
            ));
            beta = Some((rho / previous * alpha) as f32 / omega);
        }
        Outcome { iterations, residual: norm_squared.sqrt() / SCALED_NORM, converged: norm_squared <= target }
    }
}

/// Replaces the diagonal entries of the rows from `first` on by their scales.
fn invert_pivots(pattern: &Pattern, values: &[f32], first: usize, scales: &mut [f32]) {
    dispatch!(|S| for (chunks, scale) in pattern.rows(first..first + scales.len()).zip(scales) {
        let (diagonal, mut all) = (*scale, S::splat(0.0));
        if diagonal != 0.0 {
            for chunk in chunks {
                all = all + chunk.load::<S>(values).abs();
            }
            *scale = 1.0 / diagonal.max(MIN_DIAGONAL_DOMINANCE * (all.add_halves().total() - diagonal.abs()));
        }
    });
}

/// Updates the solution and the residual. Returns the new residual's dot products with itself and with the
/// shadow residual.
fn take_step(
    runs: &Runs,
    step_length: f32,
    step: &[Packed],
    product: &[Packed],
    shadow: &[Packed],
    solution: &mut [Packed],
    residual: &mut [Packed],
) -> [f64; 2] {
    runs.each_sum((solution, residual), |rows, (solution, residual)| {
        add_multiple(solution, step_length, &step[rows.clone()]);
        add_multiple(residual, -step_length, &product[rows.clone()]);
        [Packed::dot(residual, residual), Packed::dot(residual, &shadow[rows])]
    })
}

fn add_multiple(sums: &mut [Packed], factor: f32, terms: &[Packed]) {
    autovectorize!(for (sum, term) in Packed::flatten_mut(sums).iter_mut().zip(Packed::flatten(terms)) {
        *sum += factor * term
    })
}

impl ScaledSystem<'_> {
    /// Counts the bytes that a sweep moves, and those that a product and its dot products move.
    fn bytes(&self) -> [usize; 2] {
        let vector = self.runs.covered() * size_of::<Packed>();
        let add = |[sweep, product]: [usize; 2], block: [usize; 2]| [sweep + block[0], product + block[1]];
        self.blocks.iter().map(Block::bytes).fold([2 * vector, 3 * vector], add)
    }

    /// Returns the block of these rows, unless all of them are fixed.
    fn block(&self, rows: &Range<usize>) -> Option<&Block> {
        self.runs.within(rows.clone()).next()?;
        self.blocks.get(self.blocks.partition_point(|block| block.first_row() < rows.start))
    }

    /// Sums what `work` returns for each run within a block. It gets the rows, and their positions in the
    /// block.
    fn sum_runs<T: Total + Default>(
        &self,
        rows: Range<usize>,
        mut work: impl FnMut(Range<usize>, Range<usize>) -> T,
    ) -> T {
        let runs = self.runs.within(rows.clone());
        runs.fold(T::default(), |sum, run| {
            sum.plus(work(run.clone(), run.start - rows.start..run.end - rows.start))
        })
    }

    /// Writes one block of the constrained product with `x`.
    fn apply(&self, rows: Range<usize>, x: &[Packed], product: &mut [Packed]) {
        if let Some(block) = self.block(&rows) {
            block.multiply(x, product);
            self.constraint.project_sliding(rows, product);
        }
    }

    /// Writes the product with `x`, and returns its dot products with `other` and with itself.
    fn multiply(&self, x: &mut [Packed], product: &mut [Packed], other: &[Packed]) -> [f64; 2] {
        let dot_products = |rows: Range<usize>, product: &[Packed]| {
            [Packed::dot(product, &other[rows]), Packed::dot(product, product)]
        };
        let mut sums = self.halo.exchange_during(x, |x| {
            profile::kernel("momentum.product", self.bytes()[1], || {
                parallel::each_sum(x.len(), &mut *product, |rows, product| {
                    self.apply(rows.clone(), x, product);
                    self.sum_runs(rows, |run, local| dot_products(run, &product[local]))
                })
            })
        });
        // The ghosts have now arrived, so the few rows that read them are computed again.
        for rows in self.ghost_readers.iter().flat_map(|rows| self.runs.within(rows.clone())) {
            let product = &mut product[rows.clone()];
            let stale = dot_products(rows.clone(), product).map(|product| -product);
            for (row, value) in rows.clone().zip(&mut *product) {
                *value = row_product((self.pattern, self.values), row, x) * self.scales[row];
            }
            self.constraint.project_sliding(rows.clone(), product);
            sums = sums.plus(stale).plus(dot_products(rows, product));
        }
        self.halo.ranks.sum(sums)
    }

    /// Applies the preconditioner of two stages: the smooth correction, and then a sweep on what it leaves.
    fn correct_and_sweep(
        &self,
        correct: SmoothCorrection,
        rhs: &[Packed],
        scratch: &mut [Packed],
        x: &mut [Packed],
    ) {
        let (smooth, remainder) = scratch.split_at_mut(x.len());
        correct(rhs, self.scales, smooth);
        parallel::each(x.len(), &mut *smooth, |rows, smooth| self.constraint.project_sliding(rows, smooth));
        self.halo.exchange_during(smooth, |_| ());
        parallel::each(x.len(), (remainder, x), |rows, (remainder, x)| {
            self.apply(rows.clone(), smooth, remainder);
            remainder.iter_mut().zip(&rhs[rows.clone()]).for_each(|(r, &b)| *r = b - *r);
            self.sweep(rows.clone(), remainder, x);
            self.sum_runs(rows, |run, local| {
                x[local].iter_mut().zip(&smooth[run]).for_each(|(x, &part)| *x += part)
            });
        });
    }

    /// Applies the preconditioner: a forward and a backward sweep that ignore the couplings to other blocks.
    fn sweep(&self, rows: Range<usize>, rhs: &[Packed], x: &mut [Packed]) {
        if let Some(block) = self.block(&rows) {
            // Between the runs, the right-hand side is stale, and `x` has the values of ghosts.
            let mut reached = 0;
            self.sum_runs(rows.clone(), |_, local| {
                x[std::mem::replace(&mut reached, local.end)..local.start].fill(Packed::default());
                x[local.clone()].copy_from_slice(&rhs[local])
            });
            x[reached..].fill(Packed::default());
            block.sweep(x);
            self.constraint.project_sliding(rows, x);
        }
    }
}

/// Computes one row of the product with `x`.
pub fn row_product((pattern, values): (&Pattern, &[f32]), row: usize, x: &[Packed]) -> Packed {
    let terms = pattern.gather(pattern.span(row), x).zip(&values[pattern.span(row)]);
    terms.fold(Packed::default(), |sum, (&x, &entry)| sum + x * entry)
}
