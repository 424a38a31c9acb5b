//! The terms of the balance of kinetic energy (theory-notes/balances.md).

use crate::data::mesh::Cell;
use crate::discretization::fem::{BoundaryNode, ElementSystem, Facet, Interface, Share, Space};
use crate::flow::Flow;
use crate::flow::boundary::FlowBoundary;
use crate::flow::inputs::StepInputs;
use crate::flow::momentum::large_eddy_factor;
use crate::flow::problem::{BoundaryKind, Condition};
use crate::foundation::geometry::Vector;
use crate::foundation::simd::{Lanes, Quad, Vectors, dispatch};

/// Single precision cannot hold the square of a lower speed, which is the rounding of a fluid at rest.
const LEAST_SPEED: f64 = 1e-15;

/// The integrals over the fluid after a step.
#[derive(Clone, Copy, Default)]
pub struct EnergyIntegrals {
    pub kinetic: f64,
    /// The rate at which viscosity, eddies, wall functions and the stabilisation take energy out.
    pub dissipation: f64,
    /// The power of the forces that the hydrostatic pressure does not balance.
    pub power: f64,
}

impl<const D: usize> Flow<D> {
    /// The net rate at which the boundaries put energy into the flow after the last step, and the sum over those
    /// that put some in. The pressure counts without its hydrostatic part, whose work gravity takes back.
    pub(super) fn boundary_power(&self, step: &StepInputs<D>) -> [f64; 2] {
        let (space, now, prescribed) = (step.space, &self.history.now, &self.boundaries.prescribed);
        let mut powers = Vec::from_iter(self.boundaries.all.iter().map(|boundary| {
            let is_at_rest =
                matches!(boundary.condition, Condition::Wall(None) | Condition::Slip) && !boundary.is_moving;
            let nodes = boundary.patch.nodes.iter().enumerate().filter(|(_, node)| node.is_owned);
            match is_at_rest || boundary.condition.kind() == BoundaryKind::Periodic {
                true => 0.0,
                false => {
                    nodes.map(|(index, node)| self.power_at(step, boundary, index, node)).sum::<f64>()
                        + self.kinetic_inflow(step, boundary)
                }
            }
        }));
        // The reaction at a node is the viscous force on it. A wall function's friction is in the residual already.
        for (boundary, row) in prescribed.driven_nodes().filter(|&(_, row)| space.halo.owns(row)) {
            let (velocity, wall) = (now.velocity[row], prescribed.velocity_at(row));
            powers[boundary] += self.momentum.reaction(space, row, &now.increment).dot(velocity)
                - prescribed.friction(step, row, velocity).dot(wall);
        }
        let terms = self.inflow.terms(step, &now.velocity).filter(|term| space.halo.owns(term.row));
        powers.push(-terms.map(|term| term.force.dot(now.velocity[term.row])).sum::<f64>());
        space.ranks().sum_each(&mut powers);
        [powers.iter().sum(), powers.iter().map(|power| power.max(0.0)).sum()]
    }

    /// The work of the pressure and of a given traction at a node.
    fn power_at(
        &self,
        step: &StepInputs<D>,
        boundary: &FlowBoundary<D>,
        index: usize,
        node: &BoundaryNode<D>,
    ) -> f64 {
        let (now, row) = (&self.history.now, node.unknown);
        let (velocity, density) = (now.velocity[row], step.fluid_at(row).density);
        if density == 0.0 {
            return 0.0;
        }
        let pressure = match boundary.condition {
            Condition::Opening { .. } if step.phases.is_none() => boundary.pressures[index],
            _ => now.pressure[row],
        };
        let mut power = -pressure * velocity.dot(node.normal);
        if let Some((mesh_velocity, _)) = step.mesh_velocity.zip(step.phases).filter(|_| step.is_wet(row)) {
            // A wall that pushes the liquid lifts its surface too.
            power -= now.hydrostatic_jump(node.point) * mesh_velocity[row].dot(node.normal);
        }
        if let Some(&traction) = boundary.tractions.get(index) {
            let pressure = now.static_pressure(step.interface(), row, node.point);
            power += (traction * node.area + node.normal * pressure).dot(velocity);
        }
        power
    }

    /// The rate at which kinetic energy flows in through a boundary, by Gauss quadrature.
    fn kinetic_inflow(
        &self,
        step: &StepInputs<D>,
        FlowBoundary { patch, condition, .. }: &FlowBoundary<D>,
    ) -> f64 {
        let (velocity, gauss_offset) = (self.velocity(), (1.0 / (D + 1) as f64).sqrt());
        let through = |facet: &Facet<D>| {
            let rows = facet.corners.map(|corner| patch.nodes[corner].unknown);
            let inflows = rows
                .map(|row| -step.fluid_at(row).density * step.relative(row, velocity[row]).dot(facet.normal));
            let (mean, mean_inflow) = (
                rows.iter().map(|&row| velocity[row]).sum::<Vector<D>>() / D as f64,
                inflows.iter().sum::<f64>() / D as f64,
            );
            let at = |k: usize| {
                (mean + (velocity[rows[k]] - mean) * gauss_offset).norm_squared()
                    * (mean_inflow + (inflows[k] - mean_inflow) * gauss_offset)
            };
            0.5 * (0..D).map(at).sum::<f64>() / D as f64
        };
        let facets = if condition.is_open() { &patch.facets[..] } else { &[] };
        facets.iter().filter(|facet| facet.is_owned).map(through).sum()
    }

    /// Integrates over the state after the last step. It costs about a fifth of a step.
    pub(super) fn energy_integrals(&self, step: &StepInputs<D>) -> EnergyIntegrals {
        let (space, now) = (step.space, &self.history.now);
        // The sums are taken in these units, so that single precision holds them.
        let unit = self.fluid.density * space.volume() * now.peak_speed.powi(2);
        if !unit.is_normal() || now.peak_speed < LEAST_SPEED {
            return EnergyIntegrals::default();
        }
        let mut sums = vec![Quad::default(); space.size()];
        let work =
            |share: &Share<D>, sums: &mut [Quad]| dispatch!(|S| self.add_cells::<S>(step, unit, share, sums));
        space.assemble(&mut sums[..], work, |(), ()| ());
        let Vector([kinetic, viscous, stabilization, in_cells]) =
            space.halo.sum(space.size(), |row| sums[row].0) * unit;
        let at_nodes = space.integrate(|row| {
            let force = step.nodal_acceleration(row, step.is_wet(row)) * step.fluid_at(row).density;
            Vector([force.dot(now.velocity[row])])
        });
        // A stabilisation that feeds the flow is a fault, and must show in the balance.
        let dissipation = viscous + self.dissipation_at_walls(step) + stabilization.max(0.0);
        EnergyIntegrals { kinetic, dissipation, power: in_cells + at_nodes[0] }
    }

    /// The friction of wall functions, and the part of the stress that the Laplacian lacks where the fluid slips.
    fn dissipation_at_walls(&self, step: &StepInputs<D>) -> f64 {
        let (velocity, prescribed, halo) = (self.velocity(), &self.boundaries.prescribed, &step.space.halo);
        let owned = prescribed.wall_law_nodes().filter(|&(row, ..)| halo.owns(row));
        let mut total: f64 = owned
            .map(|(row, _, wall)| prescribed.friction(step, row, velocity[row]).dot(velocity[row] - wall))
            .sum();
        let slips = |boundary: &&FlowBoundary<D>| {
            boundary.has_wall_law
                || matches!(boundary.condition.kind(), BoundaryKind::Slip | BoundaryKind::Traction)
        };
        for FlowBoundary { patch, .. } in self.boundaries.all.iter().filter(slips) {
            for facet in patch.facets.iter().filter(|facet| facet.is_owned) {
                let stress = patch.transposed_gradient(facet, |node| velocity[node.unknown]) / D as f64;
                let rows = facet.corners.map(|corner| patch.nodes[corner].unknown);
                total += rows
                    .iter()
                    .map(|&row| stress.dot(velocity[row]) * step.laplacian_viscosity_at(row))
                    .sum::<f64>();
            }
        }
        step.space.ranks().sum(total)
    }

    /// Adds to each row its part of the kinetic energy, the viscous dissipation, the work against the subscales
    /// and the power of the cells' force.
    #[inline(always)]
    fn add_cells<L: Lanes>(&self, step: &StepInputs<D>, unit: f64, share: &Share<D>, sums: &mut [Quad]) {
        let (now, fluid, mut system) = (&self.history.now, step.fluid, ElementSystem::new());
        let convective = match step.resolved_residual_weight() > 0.0 {
            true => &now.pressure_subscale,
            false => &now.convective_subscale,
        };
        for batch in step.space.batches(share) {
            let Vectors([density, molecular]) = match step.phases {
                Some(_) => batch.read(self.momentum.materials()),
                None => Vectors([
                    L::splat(fluid.density),
                    step.molecular_viscosity_in(&batch, L::splat(fluid.viscosity / fluid.density)),
                ]),
            };
            let (shapes, velocity) = (batch.shapes::<L>(), batch.vectors::<L>(&now.velocity));
            let (mean, mut gradients) = (velocity.mean(), [Vectors::zero(); D]);
            let variance = velocity.squared_deviation(mean) * L::splat(1.0 / ((D + 1) * (D + 2)) as f64);
            let (mut squares, mut transposed) = (L::splat(0.0), L::splat(0.0));
            for component in 0..D {
                gradients[component] = shapes.gradient(&velocity.components(component));
                squares = squares + gradients[component].dot(gradients[component]);
            }
            for (i, j) in
                (0..D).flat_map(|i| (0..D).map(move |j| (i, j))).filter(|_| step.viscosity.is_some())
            {
                transposed = transposed + gradients[i][j] * gradients[j][i];
            }
            let viscous = (molecular + step.eddy_viscosity_in(&batch)) * squares + molecular * transposed;

            let convecting = step.convecting(&batch, velocity);
            let mut convection = velocity.derivative(&shapes.along(convecting.mean()));
            if step.has_large_eddies && step.resolved_residual_weight() > 0.0 {
                convection = convection * large_eddy_factor(&convecting, convecting.mean());
            }
            let pressure_gradient =
                shapes.gradient(&batch.scalars(&now.pressure)) * L::splat(1.0 / fluid.density);
            let by_subscales = batch.read::<D, L>(convective).dot(convection)
                + batch.read::<D, L>(&now.pressure_subscale).dot(pressure_gradient);

            let volume = shapes.volume * L::splat(1.0 / step.space.volume());
            let mass = density * volume * L::splat(Cell::<D>::CORNER_FRACTION * step.space.volume() / unit);
            let kinetic = (mean.dot(mean) + variance) * L::splat(0.5);
            let terms = Vectors([kinetic, viscous, L::splat(0.0) - by_subscales]) * mass;
            let power = batch.read::<D, L>(step.cell_forces).dot(mean) * mass;
            (0..D + 1).for_each(|corner| system.set_residuals(corner, terms, power));
            batch.scatter_residuals(&system, sums);
        }
    }
}

/// The area of a free surface.
pub fn surface_area<const D: usize>(space: &Space<D>, interface: &Interface) -> f64 {
    let areas = interface.owned_cells(space).map(|cut| {
        let (cell, simplex) =
            (&space.cells()[cut.index], space.mesh().simplex(&space.mesh().cells[cut.index]));
        let phi = cell.gather(&interface.phi);
        cut.area(&phi[..=D]) * simplex.gradient(&phi).norm()
    });
    space.ranks().sum(areas.sum())
}
