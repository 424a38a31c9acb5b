//! The natural boundary terms of the momentum equation (theory-notes/boundaries.md).

use super::inflow::{Inflow, InflowTerm};
use super::{Boundaries, FlowBoundary};
use crate::discretization::fem::{BoundaryNode, Facet};
use crate::flow::inputs::StepInputs;
use crate::flow::problem::{Condition, Fluid};
use crate::flow::state::FlowState;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::Quad;

/// The momentum equation as it has been assembled so far.
struct MomentumSystem<'a, const D: usize> {
    step: &'a StepInputs<'a, D>,
    velocity: &'a [Vector<D>],
    /// This is absent if the matrix of an earlier step is kept.
    matrix: Option<&'a mut [f32]>,
    residual: &'a mut [Quad],
}

/// Adds the friction of wall functions, the transposed stress, the given tractions and the terms of
/// what enters.
pub fn add_terms<const D: usize>(
    step: &StepInputs<D>,
    boundaries: &Boundaries<D>,
    inflow: &Inflow<D>,
    next: &FlowState<D>,
    matrix: Option<&mut [f32]>,
    residual: &mut [Quad],
) {
    let mut system = MomentumSystem { step, velocity: &next.velocity, matrix, residual };
    if let Some(eddies) = step.eddies {
        for (row, area, wall) in boundaries.prescribed.wall_law_nodes() {
            let drag = step.fluid_at(row).density * eddies.friction[row] * area;
            system.add_to_diagonal(row, drag);
            system.residual[row] += (next.velocity[row] - wall - eddies.slip_offset[row]) * drag;
        }
    }
    for boundary in &boundaries.all {
        match boundary.condition {
            Condition::Slip => system.add_transposed_stress(boundary, 1.0),
            Condition::Wall(_) if boundary.has_wall_law => system.add_transposed_stress(boundary, 1.0),
            Condition::Traction(_) => {
                let nodes = || boundary.patch.nodes.iter().filter(|node| node.is_owned);
                let depths = nodes().map(|node| step.space.volumes[node.unknown] / node.area);
                let largest = |value: &dyn Fn(usize) -> f64| {
                    step.space.ranks().max(nodes().map(|node| value(node.unknown)).fold(0.0, f64::max))
                };
                let molecular = if step.viscosity.is_none() { step.fluid.viscosity } else { 0.0 };
                let eddy = step.fluid.density * largest(&|row| step.eddy_viscosity_at(row));
                let fluid = Fluid { viscosity: molecular + eddy, ..step.fluid };
                system.add_transposed_stress(
                    boundary,
                    step.extrapolation_weight(
                        fluid,
                        step.space.ranks().min(depths.fold(f64::INFINITY, f64::min)),
                    ),
                );
                system.apply_traction(boundary, next);
            }
            Condition::Opening { .. } if step.phases.is_none() => system.apply_pressure(boundary, next),
            _ => {}
        }
    }
    for InflowTerm { row, force, diagonal, convecting } in inflow.terms(step, &next.velocity) {
        system.residual[row] += force;
        system.add_to_diagonal(row, diagonal);
        system.matrix.iter_mut().for_each(|matrix| step.space.add_derivative(row, convecting, matrix));
    }
}

impl<const D: usize> MomentumSystem<'_, D> {
    fn add_to_diagonal(&mut self, row: usize, amount: f64) {
        if let Some(matrix) = &mut self.matrix {
            matrix[self.step.space.diagonal(row)] += amount as f32;
        }
    }

    /// Adds `mu grad(u)^T n`, so that the natural condition is on the full stress and not on the normal
    /// derivative.
    ///
    /// The term is explicit. `extrapolation_weight` blends the old velocity with the extrapolated one.
    fn add_transposed_stress(
        &mut self,
        FlowBoundary { patch, .. }: &FlowBoundary<D>,
        extrapolation_weight: f64,
    ) {
        let (old, new) = (&self.step.history.now.velocity, self.velocity);
        let velocity = |node: &BoundaryNode<D>| {
            new[node.unknown] * extrapolation_weight + old[node.unknown] * (1.0 - extrapolation_weight)
        };
        let mut integrals = vec![Vector::ZERO; patch.facets.len()];
        parallel::update(&mut integrals, |facet, integral| {
            *integral = patch.transposed_gradient(&patch.facets[facet], velocity) / D as f64
        });
        for (facet, integral) in patch.facets.iter().zip(integrals) {
            for row in facet.corners.map(|corner| patch.nodes[corner].unknown) {
                self.residual[row] += integral * self.step.laplacian_viscosity_at(row);
            }
        }
    }

    /// Adds the force of the pressure inside less the given one, which the normal derivative then balances.
    fn apply_pressure(
        &mut self,
        FlowBoundary { patch, pressures, .. }: &FlowBoundary<D>,
        next: &FlowState<D>,
    ) {
        for facet in &patch.facets {
            let excess =
                facet.corners.map(|corner| next.pressure[patch.nodes[corner].unknown] - pressures[corner]);
            for (corner, force) in
                facet.corners.into_iter().zip(Facet::weigh(excess.map(|excess| facet.normal * excess)))
            {
                self.residual[patch.nodes[corner].unknown] += -force;
            }
        }
    }

    /// Adds the viscous part `t + p n` of a given traction `t`.
    fn apply_traction(
        &mut self,
        FlowBoundary { patch, tractions, .. }: &FlowBoundary<D>,
        next: &FlowState<D>,
    ) {
        for facet in &patch.facets {
            let viscous = facet.corners.map(|corner| {
                let pressure = next.static_pressure(
                    self.step.interface(),
                    patch.nodes[corner].unknown,
                    patch.nodes[corner].point,
                );
                tractions[corner] * facet.normal.norm() + facet.normal * pressure
            });
            for (corner, force) in facet.corners.into_iter().zip(Facet::weigh(viscous)) {
                let row = patch.nodes[corner].unknown;
                if self.step.fluid_at(row).density > 0.0 {
                    self.residual[row] += -force;
                }
            }
        }
    }
}
