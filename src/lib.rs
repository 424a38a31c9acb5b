//! An incompressible flow solver: P1 finite elements in 2D and 3D.

mod error;
mod expression;
mod fem;
mod flow;
mod geometry;
mod linalg;
mod mesh;
mod parallel;
mod simulation;
mod snapshot;
mod text;

pub use error::{Error, ErrorKind, Result};
