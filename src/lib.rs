//! An incompressible flow solver: P1 finite elements in 2D and 3D.

mod error;
mod geometry;
mod mesh;

pub use error::{Error, ErrorKind, Result};
