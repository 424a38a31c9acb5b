//! Some set-ups are legal, but almost never meant. The solver finds them, and names the cure.

use std::fmt;

use super::FlowSolver;
use crate::flow::FlowProblem;
use crate::foundation::text::number;

/// Something that looks wrong in a case.
#[derive(Clone)]
pub struct Doubt {
    pub finding: String,
    pub cure: String,
    /// Whether it can make a run fail.
    pub is_destabilizing: bool,
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.finding, self.cure)
    }
}

impl<const D: usize> FlowSolver<D> {
    /// Lists what looks wrong before the first step.
    pub(super) fn doubts_of_set_up(&self, problem: &FlowProblem<D>) -> Vec<Doubt> {
        let (flow, space) = (&self.physics.flow, &self.physics.spaces.fluid);
        let mut doubts = Vec::new();
        if !self.physics.spaces.has_fluid() {
            return doubts;
        }
        if problem.gravity.is_some() {
            doubts.extend(flow.uniform_pressures_over_heights(space).into_iter().map(|(name, difference)| Doubt {
                finding: format!(
                    "the pressure on \"{name}\" is uniform, but under gravity that of still fluid varies by {} over its \
                     height, so fluid will pour out at the bottom and in at the top",
                    number(difference, 3)
                ),
                cure: "give it the type \"opening\"".into(),
                is_destabilizing: true,
            }));
        }
        let ambient = number(flow.ambient_pressure(), 7);
        doubts.extend(flow.gauges_under_absolute_pressure(space).into_iter().map(|name| Doubt {
            finding: format!(
                "\"{name}\" is not a closed surface, so its force includes that of the ambient pressure, {ambient}, on one side only"
            ),
            cure: format!("set output.forces.{name}.reference_pressure to {ambient}, or to 0 if that is meant"),
            is_destabilizing: false,
        }));
        doubts.extend(flow.viscous_surface_reynolds_number(space).filter(|_| !flow.has_varying_viscosity()).map(|reynolds| Doubt {
            finding: format!(
                "the free surface has a Reynolds number of about {}, and its condition lacks the viscous normal stress",
                number(reynolds, 2)
            ),
            cure: "take the time that it needs to level out as an estimate, which may be off by 40 %".into(),
            is_destabilizing: false,
        }));
        doubts.extend(self.separate_pieces(problem));
        doubts
    }

    /// Finds a domain in pieces. Those that a conducting solid or a structure joins are meant to be apart.
    fn separate_pieces(&self, problem: &FlowProblem<D>) -> Option<Doubt> {
        let (spaces, whole) = (&self.physics.spaces, self.physics.whole());
        let (labels, seeds) = whole.connected_components(|_| true);
        if seeds.len() < 2 {
            return None;
        }
        // Each piece has the volume of its fluid, and a count of its nodes on structures.
        let mut pieces = vec![[0.0; 2]; seeds.len()];
        let label = |fluid_row: usize| labels[spaces.whole_row(fluid_row)] as usize;
        for row in (0..spaces.fluid.size()).filter(|&row| spaces.fluid.halo.owns(row)) {
            pieces[label(row)][0] += spaces.fluid.volumes[row];
        }
        for face in problem.coupled.iter().flat_map(|&index| &spaces.fluid.mesh().boundaries[index].faces) {
            pieces[label(spaces.fluid.unknown(face[0] as usize))][1] += 1.0;
        }
        whole.ranks().sum_each(&mut pieces);
        let of_fluid = || pieces.iter().enumerate().filter(|(_, [volume, _])| *volume > 0.0);
        let apart = of_fluid().filter(|(_, [_, on_structures])| *on_structures == 0.0);
        let (smallest, [volume, _]) = apart.min_by(|a, b| a.1[0].total_cmp(&b.1[0]))?;
        let place = whole
            .place_of_largest(|row| if labels[row] as usize == smallest { whole.volumes[row] } else { 0.0 });
        let count = of_fluid().count();
        (count > 1).then(|| Doubt {
            finding: format!(
                "the fluid is in {count} pieces that nothing passes between, and the one at {place} has {} % of its volume",
                number(100.0 * volume / spaces.fluid.volume(), 2)
            ),
            cure: "if they should be one, make the mesh share its nodes where they meet; leave a sealed cavity out of the mesh".into(),
            is_destabilizing: false,
        })
    }

    /// Finds a flow that is likely to be turbulent at this speed, and has no model.
    pub(super) fn missing_model(&self, speed: f64) -> Option<Doubt> {
        let reynolds = self.physics.flow.turbulent_reynolds_number(&self.physics.spaces.fluid, speed)?;
        let is_known = self.clock.steps > 0 || !self.physics.flow.has_varying_viscosity();
        (is_known && !self.physics.is_turbulent()).then(|| Doubt {
            finding: format!(
                "the Reynolds number is about {}, so the flow is likely to be turbulent, and the case has no model",
                number(reynolds, 2)
            ),
            cure: "add \"turbulence\": {\"model\": \"k-omega-sst\"}".into(),
            is_destabilizing: true,
        })
    }

    /// Finds RANS in a laminar flow. Before the first step that takes a flow whose speed is given.
    pub(super) fn needless_model(&self) -> Option<Doubt> {
        let (physics, flow) = (&self.physics, &self.physics.flow);
        let is_given = || {
            flow.has_given_speed(&physics.spaces.fluid)
                && !physics.is_buoyant()
                && !flow.has_varying_viscosity()
        };
        if !physics.is_reynolds_averaged() || self.clock.steps == 0 && !is_given() {
            return None;
        }
        flow.laminar_reynolds_number(&physics.spaces.fluid).map(|reynolds| Doubt {
            finding: format!(
                "the Reynolds number is about {}, so the flow is laminar, and the RANS model adds a viscosity that is not there",
                number(reynolds, 2)
            ),
            cure: "remove \"turbulence\", or check the viscosity and the units".into(),
            is_destabilizing: false,
        })
    }
}
