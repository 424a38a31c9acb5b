//! Sparse matrices and their solvers. Nothing here knows of meshes or fluids.

mod agglomeration;
mod aggregation;
mod anderson;
mod bicgstab;
mod cg;
mod cholesky;
mod chunk;
mod coupled;
mod csr;
mod dense;
mod distributed;
mod dot;
mod guess;
mod lu;
mod multigrid;
mod ordering;
mod sliced;
mod sweeps;
mod terms;

pub use agglomeration::SplitValues;
pub use anderson::Anderson;
pub use bicgstab::{BiCgStab, Constraint, SmoothCorrection, row_product};
pub use cg::SymmetricSolver;
pub use chunk::RowChunk;
pub use coupled::CoupledSystem;
pub use csr::{Csr, Pattern, offsets_of};
pub use dense::LeastSquares;
pub use dot::block_dot;
pub use lu::solve_dense;
pub use sweeps::{Method, ScalarSolver, SolveSettings};

/// The lifetime says how many solves a symmetric matrix will serve, and so how much set-up it is worth.
#[derive(Clone, Copy, PartialEq)]
pub enum Lifetime {
    OneSolve,
    SomeSolves,
    ManySolves,
}

/// The tolerance says when an iterative solve has converged. Either criterion is enough.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    /// The residual has fallen to this fraction of that of the initial guess.
    pub reduction: f64,
    /// The residual has fallen to this fraction of the right-hand side.
    pub floor: f64,
}

/// The outcome reports the convergence of a solve.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub iterations: usize,
    /// This is the norm of the final residual, relative to the right-hand side.
    pub residual: f64,
    pub converged: bool,
}

impl Outcome {
    /// Returns the outcome if the norm of the right-hand side is zero or not finite, so that there is nothing
    /// to solve.
    fn trivial(norm: f64) -> Option<Self> {
        (!norm.is_normal()).then_some(Self { iterations: 0, residual: 0.0, converged: norm.is_finite() })
    }
}

#[cfg(test)]
mod tests;
