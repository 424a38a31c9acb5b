//! Everything that a solver is built from.

use crate::flow::{FlowProblem, ForceGauge};
use crate::mesh::Mesh;

/// How a run advances, and when it ends.
#[derive(Clone, Copy, Debug)]
pub enum Stepping {
    Fixed {
        end: f64,
        step: f64,
    },
    Courant {
        end: f64,
        cfl: f64,
        max_step: f64,
    },
    /// Iterates until the relative change falls below `tolerance`. Time counts the iterations.
    Steady {
        tolerance: f64,
        max_steps: u64,
    },
}

#[derive(Clone, Debug)]
pub struct Problem<const D: usize> {
    /// In any numbering: the solver renumbers it for locality.
    pub mesh: Mesh<D>,
    pub flow: FlowProblem<D>,
    pub stepping: Stepping,
    pub forces: Vec<ForceGauge<D>>,
}
