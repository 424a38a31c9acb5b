//! Heat in the fluid and in solids.
