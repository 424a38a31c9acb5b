//! Linear (P1) finite elements: the space, its element loop, its boundaries, and the operators that all
//! equations use.

mod account;
mod batch;
mod bdf;
mod connect;
mod constraints;
mod distance;
mod edges;
mod equation;
mod fluxes;
mod integrals;
mod interface;
mod nodal;
mod patch;
mod rows;
mod scalar;
mod scatter;
mod shapes;
mod share;
mod space;
mod subdomain;
mod subscale;
#[cfg(test)]
pub mod tests;
mod totals;
mod transport;

pub use account::Account;
pub use batch::Batch;
pub use bdf::Bdf;
pub use constraints::Constraints;
pub use distance::distances;
pub use edges::{Edges, UnresolvedFluxes, VolumeFluxes};
pub use equation::Equation;
pub use interface::{CutCell, Interface, LAST_LAYER, SearchRegion};
pub use patch::{BoundaryNode, Facet, Patch};
pub use scalar::{LinearSource, Medium, ScalarTransport, phase};
pub use scatter::ElementSystem;
pub use shapes::{Corners, Linear, Shapes};
pub use share::Share;
pub use space::Space;
pub use subdomain::{ABSENT, Ownership, Subdomain};
pub use subscale::Subscale;
pub use totals::Seed;
pub use transport::{AdvectionStep, Transport};
