//! Vectors and simplices, in two and three dimensions alike.

pub mod predicates;
mod simplex;
mod vector;

pub use simplex::{MAX_CORNERS, Simplex, face_normal};
pub use vector::Vector;
