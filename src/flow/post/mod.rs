//! Results that are derived from the flow: forces, wall shear stress, flow rates and the Reynolds number.

pub mod audit;
mod drive;
mod energy;
pub mod loads;
mod quantities;
mod regime;
mod set_up;
mod step_error;
mod wall_shear;
