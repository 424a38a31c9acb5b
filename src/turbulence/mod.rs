//! Eddy viscosity.
