//! The driver: it owns the models and the clock, and steps them in order.

mod clock;
mod handle;
pub mod monitors;
mod problem;
mod solver;

pub(crate) use handle::{Engine, on_engine};
pub use handle::{MeshSummary, NodalField, Simulation};
pub use problem::{Problem, Stepping};
pub use solver::{Field, Solve, Solver, StepReport};
