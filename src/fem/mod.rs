//! Linear finite elements: the space, its element loop, its boundary, and what all equations share.

mod batch;
mod bdf;
mod constraints;
mod nodal;
mod patch;
mod space;
mod subscale;

pub use batch::{BATCH, CornerScalars, CornerVectors, Lanes, Vectors};
pub use bdf::Bdf;
pub use constraints::Constraints;
pub use patch::{Facet, Patch, Site};
pub use space::{Share, Space};
pub use subscale::Subscale;
