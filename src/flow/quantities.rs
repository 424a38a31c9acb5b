//! The numbers that the flow reports after each step.

use super::Flow;
use crate::fem::Space;
use crate::geometry::Vector;

impl<const D: usize> Flow<D> {
    /// Calls `report` with the owner, the name and the value of each quantity, always in the same order.
    pub fn quantities(&self, space: &Space<D>, report: &mut impl FnMut(&str, &str, f64)) {
        let (now, sides) = (&self.history.now, &self.boundaries.sides);
        for load in &self.loads {
            let (name, force) = (&sides[load.gauge.boundary].name, load.force.resized::<3>());
            let dynamic = 0.5 * self.fluid.density * load.gauge.velocity.powi(2) * load.gauge.area;
            let values =
                force.0.into_iter().chain(load.moment.0).chain([force[0] / dynamic, force[1] / dynamic]);
            for (quantity, value) in ["fx", "fy", "fz", "mx", "my", "mz", "cd", "cl"].into_iter().zip(values)
            {
                report(name, quantity, value);
            }
        }
        for (side, &flow) in
            sides.iter().zip(&self.poisson.flows).filter(|(side, _)| side.condition.is_open())
        {
            let forces = side
                .patch
                .sites
                .iter()
                .map(|site| site.area * (now.pressure[site.unknown] + now.datum.at(site.point)));
            report(&side.name, "flow", flow);
            report(&side.name, "pressure", forces.sum::<f64>() / side.patch.area());
        }
        let Vector([u, v, w, squared]) = space.integrate(|row| {
            let mut values = now.velocity[row].resized();
            values[3] = now.velocity[row].norm_squared();
            values
        });
        report("", "kinetic_energy", 0.5 * self.fluid.density * squared);
        for (quantity, momentum) in [("u", u), ("v", v), ("w", w)] {
            report("mean", quantity, momentum / space.volume());
        }
    }
}
