//! An incompressible flow solver: P1 finite elements in 2D and 3D.

mod case;
mod error;
mod expression;
mod fem;
mod flow;
mod geometry;
mod linalg;
mod memory;
mod mesh;
mod mesher;
mod output;
mod parallel;
mod report;
mod run;
mod simulation;
mod snapshot;
mod study;
mod text;

pub use case::{Case, Example};
pub use error::{Error, ErrorKind, Result};
pub use output::{EarlierResults, Status, Summary};
pub use parallel::with_threads;
pub use report::animate;
pub use run::{Event, Observer, Options, mesh, run};
pub use simulation::monitors::{Statistics, Verdict};
pub use simulation::{MeshSummary, NodalField, Simulation, Solve, StepReport};
pub use study::{Convergence, Estimate, Refinement, Sweep, Trend, converge, report, sweep};
