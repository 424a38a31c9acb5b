//! An incompressible flow solver: P1 finite elements in 2D and 3D.

mod error;
mod expression;
mod geometry;
mod mesh;
mod text;

pub use error::{Error, ErrorKind, Result};
