//! Linear finite elements: the space, its element loop, its boundary, and what all equations share.

mod batch;
mod bdf;
mod constraints;
mod lanes;
mod nodal;
mod patch;
mod space;
mod subscale;

pub use bdf::Bdf;
pub use constraints::Constraints;
pub use lanes::{BATCH, Corners, Lanes, Matrices, Vectors};
pub use patch::{Facet, Patch, Site};
pub use space::{Share, Space};
pub use subscale::Subscale;
