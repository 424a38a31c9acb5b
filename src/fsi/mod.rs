//! Fluid-structure interaction: what a structure is, and how it meets the fluid (theory-notes/structures.md).
#![allow(dead_code, unused_imports)]

mod acceleration;
mod checked;
mod structure;
pub mod structures;
mod transfer;

pub use acceleration::{Acceleration, Accelerator};
pub use checked::{Checked, Kinematics};
pub use structure::{Motion, Structure, StructureError, TimeStep, WetSurface};
pub use transfer::Transfer;
