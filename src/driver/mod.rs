//! The driver: it owns the flow, the models and the clock, and steps them in order. Start with `time_step.rs`.

mod adaptation;
mod clock;
mod flow_solver;
mod handle;
mod mesh_summary;
pub mod monitors;
mod moving;
mod physics;
mod problem;
mod remesher;
mod solver;
mod step_control;
mod step_report;
mod time_step;

pub use adaptation::AdaptProblem;
pub use flow_solver::{FlowSolver, MeshChanges};
pub(crate) use handle::{Engine, MeshOrigin, on_engine};
pub use handle::{NodalField, Simulation};
pub use mesh_summary::MeshSummary;
pub use moving::{Body, CouplingScheme};
pub use problem::{Problem, Stepping, WholeMesh};
pub use remesher::MeshGeneration;
pub use solver::{FieldSource, Solver};
pub use step_report::{Solve, StepReport};
