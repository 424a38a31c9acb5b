//! The driver: it owns the models and the clock, and steps them in order.

mod averages;
mod clock;
mod handle;
mod models;
pub mod monitors;
mod problem;
mod solver;

pub(crate) use handle::{Engine, on_engine};
pub use handle::{MeshSummary, NodalField, Simulation};
pub use models::ModelProblems;
pub use problem::{Problem, Stepping};
pub use solver::{Field, Solve, Solver, StepReport};
