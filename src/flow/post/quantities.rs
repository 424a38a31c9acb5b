//! The numbers that the flow reports after each step.

use crate::discretization::fem::{Interface, Space};
use crate::flow::{Flow, Projection};

const LOAD_QUANTITIES: [&str; 10] =
    ["fx", "fy", "fz", "mx", "my", "mz", "cd", "cl", "cd_pressure", "cd_viscous"];

impl<const D: usize> Flow<D> {
    /// The mean pressure over some boundaries of a coupled structure, in the step that was last tried.
    pub fn mean_coupled_pressure(&self, boundaries: &[usize]) -> f64 {
        let loads = || self.coupled_loads.iter().filter(|load| boundaries.contains(&load.gauge.boundary));
        loads().map(|load| load.pressure_integral).sum::<f64>() / loads().map(|load| load.area).sum::<f64>()
    }

    /// The volume rate out through the boundary with this index, after the last accepted step.
    pub fn flow_rate(&self, space: &Space<D>, interface: Option<&Interface>, boundary: usize) -> f64 {
        match &self.projection {
            Projection::OneFluid(_, poisson) => poisson.flows[boundary],
            Projection::TwoPhase(..) => {
                self.boundaries.all[boundary].fluid_flow(space, self.phases(interface), self.velocity())
            }
        }
    }

    /// Calls `report` with the owner, the name and the value of each quantity, always in the same order.
    pub fn quantities(
        &self,
        space: &Space<D>,
        interface: Option<&Interface>,
        report: &mut impl FnMut(&str, &str, f64),
    ) {
        let _phase = crate::foundation::profile::phase("monitors");
        let (now, boundaries) = (&self.history.now, &self.boundaries.all);
        for load in &self.loads {
            let (name, force) = (&boundaries[load.gauge.boundary].name, load.force.resized::<3>());
            let reference_force = 0.5 * self.fluid.density * load.gauge.velocity.powi(2) * load.gauge.area;
            let (drag, pressure_drag) =
                (load.force.dot(load.gauge.drag), load.pressure_force.dot(load.gauge.drag));
            let coefficients = [drag, load.force.dot(load.gauge.lift), pressure_drag, drag - pressure_drag]
                .map(|force| force / reference_force);
            let values = force.0.into_iter().chain(load.moment.0).chain(coefficients);
            for (quantity, value) in LOAD_QUANTITIES.into_iter().zip(values) {
                report(name, quantity, value);
            }
        }
        let phases = self.phases(interface);
        for (index, boundary) in
            boundaries.iter().enumerate().filter(|(_, boundary)| boundary.condition.is_open())
        {
            let patch = &boundary.patch;
            let force =
                patch.total(|node| node.area * now.static_pressure(interface, node.unknown, node.point));
            report(&boundary.name, "flow", self.flow_rate(space, interface, index));
            report(&boundary.name, "pressure", force / patch.area());
        }
        // The integrands are the three components of the velocity, the squared speed, and 1 for the volume.
        let integrands = |row: usize| {
            let mut values = now.velocity[row].resized::<5>();
            (values[3], values[4]) = (now.velocity[row].norm_squared(), 1.0);
            values
        };
        let wet = match interface {
            Some(interface) => interface.wet_integral(space, |node| integrands(space.unknown(node))),
            None => space.integrate(integrands),
        };
        let (all, second_density) = match self.second.and_then(|second| second.fluid) {
            Some(second) => (space.integrate(integrands), second.density),
            None => (wet, 0.0),
        };
        report(
            "",
            "kinetic_energy",
            0.5 * (self.fluid.density * wet[3] + second_density * (all[3] - wet[3])),
        );
        for (owner, integrals) in
            [("mean", all), ("liquid", wet)].into_iter().take(1 + usize::from(phases.is_some()))
        {
            for (axis, quantity) in ["u", "v", "w"].into_iter().enumerate() {
                report(
                    owner,
                    quantity,
                    if integrals[4] > 0.0 { integrals[axis] / integrals[4] } else { 0.0 },
                );
            }
        }
    }
}
