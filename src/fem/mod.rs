//! Linear finite elements: the space, its element loop, its boundary, and what all equations share.

mod batch;
mod bdf;
mod constraints;
mod distance;
mod edges;
mod fluxes;
mod interface;
mod lanes;
mod nodal;
mod patch;
mod portion;
mod scalar;
mod space;
mod subscale;
mod totals;
mod transport;

pub use bdf::Bdf;
pub use constraints::Constraints;
pub use distance::distances;
pub use edges::{Edges, Rates};
pub use interface::{ANYWHERE, CutCell, DEPTH, Interface};
pub use lanes::{BATCH, Corners, Lanes, Matrices, Vectors};
pub use patch::{Facet, Patch, Site};
pub use portion::{ABSENT, Ownership, Portion};
pub use scalar::{Balance, Carrier, Equation, Medium, Scalar, ScalarTransport, phase};
pub use space::{Share, Space};
pub use subscale::Subscale;
pub use totals::Seed;
pub use transport::Transport;
