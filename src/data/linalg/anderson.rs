//! Anderson acceleration of a fixed-point iteration `x -> g(x)`.

use super::Csr;
use super::cholesky::Cholesky;
use super::dot::block_dot;
use crate::foundation::parallel::{self, Ranks};
use crate::foundation::snapshot::persistent;

/// The extrapolation combines this many earlier iterations.
const DEPTH: usize = 12;

/// This Tikhonov term is added to the scaled normal equations, because late differences are nearly parallel.
const REGULARISATION: f64 = 1e-8;

/// Anderson acceleration keeps the history of the iteration. The differences are stored in single precision,
/// because they affect only the rate of convergence.
#[derive(Clone, Debug, Default)]
pub struct Anderson {
    /// This is the iterate `x` that was last handed out. It is empty before the first.
    iterate: Vec<f64>,
    /// These are the latest `g(x)` and the weighted `g(x) - x`. They are empty at the start.
    mapped: Vec<f64>,
    residual: Vec<f64>,
    /// These are their differences from each iteration to the next, oldest first.
    mapped_differences: Vec<Vec<f32>>,
    residual_differences: Vec<Vec<f32>>,
    /// The Gram matrix holds the dot products of the residual differences, row by row.
    gram: Vec<Vec<f64>>,
}

persistent!(Anderson {
    "start" => iterate,
    "image" => mapped,
    "residual" => residual,
    "image_steps" => mapped_differences,
    "residual_steps" => residual_differences,
    "gram" => gram,
});

fn dot<T: Copy + Into<f64> + Sync>(ranks: &Ranks, a: &[f32], b: &[T]) -> f64 {
    ranks.sum(parallel::sum(a.len(), |range| block_dot(&a[range.clone()], &b[range])))
}

impl Anderson {
    /// Whether it has yet to see an iterate.
    pub fn is_empty(&self) -> bool {
        self.iterate.is_empty()
    }

    /// Takes `g(x)` of the iterate that it last returned, and replaces it by the next iterate.
    ///
    /// `weight` makes the entries comparable, and is zero at ghosts. Far from the solution a mode may be
    /// growing, and the least residual then lies against the direction of the plain iteration. Such a step is
    /// taken only if `may_reverse`.
    pub fn mix(
        &mut self,
        ranks: &Ranks,
        x: &mut [f64],
        weight: impl Fn(usize) -> f64 + Sync,
        may_reverse: bool,
    ) {
        if !self.iterate.is_empty() {
            let mut residual = std::mem::take(&mut self.iterate);
            parallel::update(&mut residual, |k, iterate| *iterate = (x[k] - *iterate) * weight(k));
            if !self.mapped.is_empty() {
                self.record(ranks, x, &residual);
            }
            x.clone_into(&mut self.mapped);
            self.iterate = std::mem::replace(&mut self.residual, residual);
            let coefficients = self.coefficients(ranks);
            let alignment = parallel::each_sum(x.len(), &mut *x, |range, x| {
                for (differences, coefficient) in self.mapped_differences.iter().zip(&coefficients) {
                    x.iter_mut()
                        .zip(&differences[range.clone()])
                        .for_each(|(x, &difference)| *x -= coefficient * f64::from(difference));
                }
                let along = |(k, x): (usize, &mut f64)| {
                    ((*x - self.mapped[k]) * weight(k) + self.residual[k]) * self.residual[k]
                };
                range.zip(x).map(along).sum::<f64>()
            });
            let alignment = ranks.sum(alignment);
            if alignment.is_nan() || (alignment < 0.0 && !may_reverse) {
                x.copy_from_slice(&self.mapped);
            }
        }
        x.clone_into(&mut self.iterate);
    }

    /// Appends the newest differences to the history, and drops the oldest if it is full.
    fn record(&mut self, ranks: &Ranks, mapped: &[f64], residual: &[f64]) {
        let (mut mapped_difference, mut residual_difference) = if self.gram.len() == DEPTH {
            self.gram.remove(0);
            self.gram.iter_mut().for_each(|row| _ = row.remove(0));
            (self.mapped_differences.remove(0), self.residual_differences.remove(0))
        } else {
            (vec![0.0; mapped.len()], vec![0.0; mapped.len()])
        };
        parallel::update(&mut mapped_difference, |k, difference| {
            *difference = (mapped[k] - self.mapped[k]) as f32
        });
        parallel::update(&mut residual_difference, |k, difference| {
            *difference = (residual[k] - self.residual[k]) as f32
        });
        let mut products: Vec<f64> =
            self.residual_differences.iter().map(|other| dot(ranks, other, &residual_difference)).collect();
        self.gram.iter_mut().zip(&products).for_each(|(row, &product)| row.push(product));
        products.push(dot(ranks, &residual_difference, &residual_difference));
        self.gram.push(products);
        self.mapped_differences.push(mapped_difference);
        self.residual_differences.push(residual_difference);
    }

    /// Solves the least-squares problem for the combination of differences that best cancels the latest
    /// residual.
    fn coefficients(&self, ranks: &Ranks) -> Vec<f64> {
        let count = self.gram.len();
        let normal = Csr::from_rows(count, count, |row, entries| {
            self.gram[row].iter().enumerate().for_each(|(column, &product)| entries.add(column, product));
            entries.add(row, REGULARISATION * self.gram[row][row]);
        });
        let mut coefficients = vec![0.0; count];
        if let Some(mut factor) = Cholesky::new(&normal, usize::MAX) {
            factor.solve(
                |k| dot(ranks, &self.residual_differences[k], &self.residual),
                |k, coefficient| coefficients[k] = coefficient,
            );
        }
        coefficients
    }
}
