//! Results that are derived from the flow: forces, wall shear stress, flow rates and the Reynolds number.

pub mod audit;
mod energy;
pub mod loads;
mod quantities;
mod regime;
mod wall_shear;
