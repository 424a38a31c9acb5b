//! The driver: it owns the models and the clock, and steps them in order.

mod clock;
mod problem;
mod solver;

pub use problem::{Problem, Stepping};
pub use solver::{Field, Solve, Solver, StepReport};
