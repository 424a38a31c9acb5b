//! Fluid-structure interaction by partitioned coupling: the interface of a structure, the built-in
//! structures, the transfer of loads and motion, and the acceleration of the coupling iteration
//! (theory-notes/structures.md).

mod acceleration;
mod checked;
mod kinematics;
mod resultant;
mod structure;
pub mod structures;
mod transfer;

pub use acceleration::{Acceleration, Accelerator};
pub use checked::CheckedStructure;
pub use kinematics::Kinematics;
pub use resultant::fit_rigid_field;
pub use structure::{Motion, Structure, StructureError, TimeStep, UniformPressure, WetSurface};
pub use transfer::Transfer;
