//! Everything that a solver is built from.

use crate::expression::Value;
use crate::flow::{Condition, FlowProblem, ForceGauge};
use crate::level_set::{LevelSetProblem, OpeningProblem, WallProblem};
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
    /// The fluid's, in any numbering: the solver renumbers it for locality.
    pub mesh: Mesh<D>,
    pub flow: FlowProblem<D>,
    /// Present if the flow has a second phase: positive in the liquid at time zero.
    pub phi: Option<Value>,
    /// For each boundary, if it is given: positive where what flows in is liquid.
    pub inflow_phi: Vec<Option<Value>>,
    pub models: super::ModelProblems<D>,
    pub stepping: Stepping,
    pub forces: Vec<ForceGauge<D>>,
}

impl<const D: usize> Problem<D> {
    /// The pairs of boundaries that are periodic.
    pub fn periodic_pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.flow.conditions.iter().enumerate().filter_map(|(own, condition)| match *condition {
            Condition::Periodic(other) if own <= other => Some((own, other)),
            _ => None,
        })
    }

    pub fn level_set(&self) -> Option<LevelSetProblem> {
        let (second, phi) = (self.flow.second?, self.phi.clone()?);
        let (mut openings, mut walls) = (Vec::new(), Vec::new());
        for (boundary, (condition, phi)) in self.flow.conditions.iter().zip(&self.inflow_phi).enumerate() {
            let is_inlet = matches!(condition, Condition::Velocity(_) | Condition::Flow(_));
            match condition {
                Condition::Wall(_) | Condition::Slip => {
                    walls.push(WallProblem { boundary, is_slippery: matches!(condition, Condition::Slip) })
                }
                Condition::Periodic(_) => {}
                _ => openings.push(OpeningProblem { boundary, is_inlet, phi: phi.clone() }),
            }
        }
        Some(LevelSetProblem {
            phi,
            openings,
            walls,
            two_fluids: second.fluid.is_some(),
            capillarity: second.surface_tension
                / (self.flow.fluid.density + second.fluid.map_or(0.0, |fluid| fluid.density)),
        })
    }
}
