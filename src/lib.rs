//! An incompressible flow solver: P1 finite elements in 2D and 3D.
//!
//! A [`Case`] describes a flow. A [`Simulation`] steps it in memory:
//!
//! ```
//! let case = icfd::Case::from_json(
//!     r#"{
//!       "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [16, 16]}},
//!       "fluid": {"density": 1, "viscosity": 0.125},
//!       "boundaries": {
//!         "xmin": {"type": "pressure", "value": 2},
//!         "xmax": {"type": "pressure", "value": 0},
//!         "default": {"type": "wall"}
//!       },
//!       "time": {"steady": true}
//!     }"#,
//!     ".",
//! )?;
//! let mut simulation = icfd::Simulation::new(&case)?;
//! while !simulation.finished() {
//!     simulation.step()?;
//! }
//! // Poiseuille's law gives 2/3.
//! assert!((simulation.quantity("xmax.flow").unwrap() - 2.0 / 3.0).abs() < 0.01);
//! # Ok::<(), icfd::Error>(())
//! ```
//!
//! [`run`], [`converge`] and [`sweep`] do what the commands of those names do, files and reports included.
//! A structural code implements [`Structure`], and steps a [`Run`]. A [`Deck`] reads LS-DYNA keywords.

#![warn(missing_docs)]

mod case;
mod deck;
mod error;
mod expression;
mod fem;
mod ffi;
mod flow;
mod fsi;
mod geometry;
mod heat;
mod level_set;
mod linalg;
mod memory;
mod mesh;
mod mesher;
mod motion;
mod output;
mod parallel;
mod profile;
mod remesh;
mod report;
mod run;
mod simd;
mod simulation;
mod snapshot;
mod study;
mod text;
mod turbulence;

pub use case::{Case, Example};
pub use deck::{Deck, KeywordUse, Usage};
pub use error::{Error, ErrorKind, Result};
pub use fsi::{Motion, Structure, StructureError, TimeStep, WetSurface};
pub use output::{EarlierResults, Status, Summary};
pub use parallel::{Ranks, with_threads};
pub use report::animate;
pub use run::{Event, Observer, Options, Run, mesh, run};
pub use simulation::monitors::{Statistics, Verdict};
pub use simulation::{MeshSummary, NodalField, Simulation, Solve, StepReport};
pub use study::{Convergence, Estimate, Refinement, Sweep, Trend, converge, report, sweep};
