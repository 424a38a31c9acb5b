//! Solves symmetric positive definite systems: by Cholesky where the factor is small, and otherwise by
//! conjugate gradients with a multigrid preconditioner.

use std::ops::Range;
use std::sync::Arc;

use super::cholesky::Cholesky;
use super::distributed::DistributedMultigrid;
use super::dot::block_dot;
use super::guess::{self, VectorAndProduct};
use super::multigrid::Multigrid;
use super::ordering::Ordering;
use super::sliced::Operator;
use super::{Csr, Lifetime, Outcome, Tolerance};
use crate::foundation::parallel::{self, Halo, Total};
use crate::foundation::profile;
use crate::foundation::simd::{LANES, autovectorize};

/// Up to this many entries a row, a solve with the factor is cheaper than a few multigrid cycles.
const FACTOR_ENTRIES_PER_ROW: usize = 36;

/// Beyond this many entries the matrix has no small factor, and looking for one would waste time.
const FACTOR_CANDIDATE_ENTRIES: usize = 250_000;

/// A matrix with more rows than this, and more entries in each than the next, has no small factor either: its
/// mesh is thick in all three directions.
const THICK_MESH_ROWS: usize = 3000;
const THICK_MESH_ENTRIES_PER_ROW: usize = 13;

const MAX_ITERATIONS: usize = 300;

/// This solver picks the direct or the iterative method for a matrix.
pub enum SymmetricSolver {
    Direct(Box<Cholesky>),
    Iterative(Box<ConjugateGradients>),
}

impl SymmetricSolver {
    /// Sets up the solver, or returns `None` for a singular matrix. The rows of ghosts are not read.
    pub fn new(matrix: Csr, halo: &Arc<Halo>, lifetime: Lifetime) -> Option<Self> {
        let limit = FACTOR_ENTRIES_PER_ROW * matrix.height() + 50_000;
        let is_thick = matrix.height() > THICK_MESH_ROWS
            && matrix.values.len() > THICK_MESH_ENTRIES_PER_ROW * matrix.height();
        let is_worth_set_up = lifetime == Lifetime::ManySolves
            && matrix.values.len() <= FACTOR_CANDIDATE_ENTRIES
            && !is_thick
            && !halo.ranks.is_shared();
        Some(match is_worth_set_up.then(|| Cholesky::new(&matrix, limit)).flatten() {
            Some(factor) => Self::Direct(Box::new(factor)),
            None => Self::Iterative(Box::new(ConjugateGradients::new(matrix, halo, lifetime)?)),
        })
    }

    /// Sets the solver up again for another matrix with the same pattern.
    pub fn renewed(self, matrix: Csr, halo: &Arc<Halo>) -> Option<Self> {
        match self {
            Self::Direct(mut factor) => factor.renew(&matrix).then_some(Self::Direct(factor)),
            Self::Iterative(old) => {
                drop(old);
                Self::new(matrix, halo, Lifetime::SomeSolves)
            }
        }
    }

    /// Applies the factor, or one multigrid cycle, for a caller with its own iteration. The right-hand side must
    /// fit single precision.
    pub fn precondition(&mut self, rhs: &[f64], solution: &mut [f64]) {
        match self {
            Self::Direct(factor) => factor.solve(|row| rhs[row], |row, value| solution[row] = value),
            Self::Iterative(solver) => solver.precondition(rhs, solution),
        }
    }

    /// Solves the system. An iteration starts from the best combination of up to two `earlier` solutions,
    /// latest first.
    pub fn solve(
        &mut self,
        rhs: &[f64],
        earlier: &[&[f64]],
        tolerance: Tolerance,
        solution: &mut [f64],
    ) -> Outcome {
        let norm = match self {
            Self::Direct(_) => dot(rhs, rhs),
            Self::Iterative(solver) => solver.halo.ranks.sum(parallel::sum(rhs.len(), |rows| {
                solver.halo.owned(rows).map(|rows| block_dot(&rhs[rows.clone()], &rhs[rows])).sum::<f64>()
            })),
        }
        .sqrt();
        if let Some(outcome) = Outcome::trivial(norm) {
            solution.fill(0.0);
            return outcome;
        }
        match self {
            Self::Direct(factor) => {
                factor.solve(|row| rhs[row], |row, value| solution[row] = value);
                Outcome { iterations: 1, residual: 0.0, converged: true }
            }
            Self::Iterative(solver) => solver.solve(rhs, norm, earlier, tolerance, solution),
        }
    }
}

/// The preconditioner is our multigrid on one process, and the cluster's across ranks.
enum Preconditioner {
    Local(Multigrid),
    /// The matrix comes with it. Its rows at ghosts are empty.
    Distributed(Operator, DistributedMultigrid),
}

impl Preconditioner {
    fn matrix(&self) -> &Operator {
        match self {
            Self::Local(multigrid) => multigrid.matrix(),
            Self::Distributed(matrix, _) => matrix,
        }
    }
}

/// These are flexible conjugate gradients, in double precision around a single-precision multigrid cycle.
///
/// The residual and the matrix products are zero at ghosts, so a dot product with either counts each row
/// once.
pub struct ConjugateGradients {
    preconditioner: Preconditioner,
    halo: Arc<Halo>,
    /// These rows read ghosts, so their products are repeated once the halo exchange has ended.
    ghost_readers: Vec<Range<usize>>,
    ordering: Ordering,
    residual: Vec<f64>,
    /// This is the search direction. Between solves it holds an earlier solution.
    direction: VectorAndProduct,
    /// This is the latest solution that the last solve was given. The next solve is often given it again.
    latest: VectorAndProduct,
    /// This is the residual, scaled to about unit length so that single precision holds it in any units.
    rounded: Vec<f32>,
    preconditioned: Vec<f32>,
}

impl ConjugateGradients {
    /// Sets up the preconditioner, or returns `None` for a singular matrix.
    pub fn new(mut matrix: Csr, halo: &Arc<Halo>, lifetime: Lifetime) -> Option<Self> {
        let (size, is_worth_set_up) =
            (matrix.height(), lifetime == Lifetime::ManySolves && !halo.ranks.is_shared());
        let ordering = if is_worth_set_up { Ordering::by_length(&mut matrix) } else { Ordering::default() };
        let preconditioner = match DistributedMultigrid::new(halo, size, |row| matrix.row(row)) {
            Some(cycle) => {
                Preconditioner::Distributed(Operator::of_rows(&matrix, |row| halo.owns(row)), cycle)
            }
            None => Preconditioner::Local(Multigrid::new(matrix, lifetime)?),
        };
        Some(Self {
            preconditioner,
            halo: halo.clone(),
            ghost_readers: halo.rows_reading_ghosts(LANES),
            residual: vec![0.0; size],
            ordering,
            direction: VectorAndProduct::new(size),
            latest: VectorAndProduct::default(),
            rounded: vec![0.0; size],
            preconditioned: vec![0.0; size],
        })
    }

    /// Solves for a right-hand side whose `norm` is given.
    pub fn solve(
        &mut self,
        rhs: &[f64],
        norm: f64,
        earlier: &[&[f64]],
        tolerance: Tolerance,
        solution: &mut [f64],
    ) -> Outcome {
        let mut residual_norm = self.start(rhs, norm, earlier, solution);
        let (target, mut curvature) =
            ((tolerance.reduction * residual_norm).max(tolerance.floor * norm), 0.0);
        let mut iterations = 0;
        while residual_norm > target && iterations < MAX_ITERATIONS {
            self.cycle();
            (residual_norm, curvature) = self.iterate(residual_norm, curvature, solution);
            iterations += 1;
        }
        self.ordering.restore_order(solution);
        self.halo.exchange(solution);
        Outcome { iterations, residual: residual_norm / norm, converged: residual_norm <= target }
    }

    fn precondition(&mut self, rhs: &[f64], solution: &mut [f64]) {
        let Self { ordering, halo, rounded, .. } = self;
        parallel::each(rhs.len(), (&mut *solution, &mut rounded[..]), |rows, (ordered, rounded)| {
            ordering.gather(rows.clone(), rhs, ordered, |entry, value| *entry = value);
            halo.clear(rows, ordered);
            rounded.iter_mut().zip(ordered).for_each(|(rounded, value)| *rounded = *value as f32);
        });
        self.cycle();
        parallel::update(solution, |row, value| *value = self.preconditioned[row].into());
        self.ordering.restore_order(solution);
    }

    /// Applies one cycle to the rounded residual.
    fn cycle(&mut self) {
        match &mut self.preconditioner {
            Preconditioner::Local(multigrid) => multigrid.cycle(&self.rounded, &mut self.preconditioned),
            Preconditioner::Distributed(_, cycle) => cycle
                .solve(|row| self.rounded[row].into(), |row, value| self.preconditioned[row] = value as f32),
        }
    }

    /// Writes the initial guess and its residual, and returns the residual's norm.
    fn start(&mut self, rhs: &[f64], norm: f64, earlier: &[&[f64]], solution: &mut [f64]) -> f64 {
        let Self { preconditioner, halo, ordering, residual, direction, latest, rounded, .. } = self;
        parallel::each(rhs.len(), (&mut *solution, &mut residual[..]), |rows, (solution, residual)| {
            solution.fill(0.0);
            ordering.gather(rows.clone(), rhs, residual, |entry, value| *entry = value);
            halo.clear(rows, residual);
        });
        if let (Some(newer), Some(older)) = (earlier.first(), earlier.last()) {
            if latest.values.is_empty() {
                *latest = VectorAndProduct::new(rhs.len());
            }
            latest.set_if_changed(preconditioner.matrix(), ordering, halo, older);
            direction.set(preconditioner.matrix(), ordering, halo, newer);
            guess::combine([direction, latest], halo, residual, solution);
            std::mem::swap(direction, latest);
        }
        let squared = parallel::each_sum(rhs.len(), &mut rounded[..], |rows, rounded| {
            let (residual, scale) = (&residual[rows], 1.0 / norm);
            rounded.iter_mut().zip(residual).for_each(|(rounded, value)| *rounded = (value * scale) as f32);
            block_dot(residual, residual)
        });
        halo.ranks.sum(squared).sqrt()
    }

    /// Makes one iteration, given the residual's `norm` and the `curvature`, `p . A p`, of the last direction
    /// `p`. Returns the new values of both.
    fn iterate(&mut self, norm: f64, curvature: f64, solution: &mut [f64]) -> (f64, f64) {
        let Self { preconditioner, halo, ghost_readers, residual, rounded, preconditioned, .. } = self;
        let (VectorAndProduct { values: direction, product }, matrix) =
            (&mut self.direction, preconditioner.matrix());
        conjugate(halo, preconditioned, product, curvature, direction);
        let block = |direction: &[f64], rows: Range<usize>, product: &mut [f64]| {
            matrix.apply_and_prefetch(rows.clone(), direction, product, [residual]);
            let direction = &direction[rows.clone()];
            [block_dot(direction, product), block_dot(direction, &residual[rows])]
        };
        let mut sums = halo.exchange_during(direction, |direction| {
            profile::kernel("pressure.product", matrix.bytes() + 24 * product.len(), || {
                parallel::each_sum(product.len(), &mut product[..], |rows, product| {
                    block(direction, rows, product)
                })
            })
        });
        // The ghosts have now arrived, so the few rows that read them are computed again.
        for rows in &*ghost_readers {
            let stale = block_dot(&direction[rows.clone()], &product[rows.clone()]);
            sums = sums.plus([block(direction, rows.clone(), &mut product[rows.clone()])[0] - stale, 0.0]);
        }
        let [curvature, direction_dot_residual] = halo.ranks.sum(sums);
        if !(curvature.is_normal() && curvature > 0.0) {
            return (norm, 0.0);
        }
        let (alpha, scale) = (direction_dot_residual / curvature, 1.0 / norm);
        let outputs = (solution, &mut residual[..], &mut rounded[..]);
        let squared = parallel::each_sum(product.len(), outputs, |rows, (solution, residual, rounded)| {
            autovectorize!({
                for (x, d) in solution.iter_mut().zip(&direction[rows.clone()]) {
                    *x += alpha * d;
                }
                for ((r, rounded), product) in residual.iter_mut().zip(rounded).zip(&product[rows]) {
                    *r -= alpha * product;
                    *rounded = (*r * scale) as f32;
                }
            });
            block_dot(residual, residual)
        });
        (halo.ranks.sum(squared).sqrt(), curvature)
    }
}

/// Replaces the direction by the preconditioned residual, made conjugate to it. The first has zero
/// `curvature`.
fn conjugate(halo: &Halo, preconditioned: &[f32], product: &[f64], curvature: f64, direction: &mut [f64]) {
    let beta = (curvature > 0.0).then(|| halo.ranks.sum(dot(preconditioned, product)) / curvature);
    parallel::each(preconditioned.len(), direction, |rows, direction| {
        let pairs = direction.iter_mut().zip(&preconditioned[rows]);
        match beta {
            Some(beta) => pairs.for_each(|(d, &h)| *d = f64::from(h) - beta * *d),
            None => pairs.for_each(|(d, &h)| *d = h.into()),
        }
    });
}

fn dot<T: Copy + Into<f64> + Sync>(a: &[T], b: &[f64]) -> f64 {
    parallel::sum(a.len(), |rows| block_dot(&a[rows.clone()], &b[rows]))
}
