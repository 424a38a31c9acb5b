//! Measures of the boundaries that show whether a case is set up as it was likely meant.

use crate::discretization::fem::Space;
use crate::flow::boundary::FlowBoundary;
use crate::flow::{Condition, Flow};
use crate::foundation::geometry::Vector;

/// A boundary is level if its height is below this fraction of its size.
const LEVEL: f64 = 1e-3;

/// A pressure is an absolute one if it is this many times all the differences of pressure in the flow.
const ABSOLUTE: f64 = 2.0;

/// The level of the pressure matters to a force if it adds this fraction of what those differences can.
const NOTICEABLE: f64 = 0.01;

/// Below this Reynolds number friction, not inertia, sets the pace at which a free surface levels out.
const VISCOUS_SURFACE_REYNOLDS: f64 = 10.0;

impl<const D: usize> Flow<D> {
    /// Lists the static pressures that a boundary gives, at the nodes of this rank, each with its area.
    fn given_pressures<'a>(&'a self, boundary: &'a FlowBoundary<D>) -> impl Iterator<Item = (f64, f64)> + 'a {
        let nodes = boundary.patch.nodes.iter().zip(&boundary.pressures).filter(|(node, _)| node.is_owned);
        nodes.map(|(node, pressure)| (pressure + self.boundaries.hydrostatic.at(node.point), node.area))
    }

    /// The pressure of the surroundings: of the mean pressures that the boundaries give, the one nearest to zero.
    /// It is zero in a closed domain, and beside a void.
    pub fn ambient_pressure(&self) -> f64 {
        let mean = |boundary: &FlowBoundary<D>| {
            let terms = self.given_pressures(boundary).map(|(pressure, area)| Vector([pressure, 1.0]) * area);
            let Vector([force, area]) = self.boundaries.components.ranks().sum(terms.sum());
            force / area
        };
        let means =
            self.boundaries.all.iter().filter(|boundary| boundary.sets_pressure() && !self.has_void());
        means.map(mean).min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0)
    }

    /// Lists the boundaries that hold one fluid at a uniform pressure over a height, each with its name and the
    /// difference of the hydrostatic pressure that it lacks.
    pub fn uniform_pressures_over_heights(&self, space: &Space<D>) -> Vec<(&str, f64)> {
        let gradient = self.boundaries.hydrostatic.gradient;
        let is_uniform = |boundary: &&FlowBoundary<D>| match &boundary.condition {
            Condition::Pressure(value) => !value.varies_in_space(),
            Condition::Traction(vector) => !vector.iter().any(|value| value.varies_in_space()),
            _ => false,
        };
        let mut found = Vec::new();
        for boundary in self.boundaries.all.iter().filter(is_uniform).filter(|_| self.second.is_none()) {
            let points = || boundary.patch.nodes.iter().map(|node| node.point);
            let (low, high) = space.ranks().bounds(points());
            let (Vector([least]), Vector([most])) =
                space.ranks().bounds(points().map(|point| Vector([gradient.dot(point)])));
            if most - least > LEVEL * gradient.norm() * (high - low).norm() {
                found.push((boundary.name.as_str(), most - least));
            }
        }
        found
    }

    /// The Reynolds number of the longest gravity wave, if it is so low that the viscous stress at the surface counts.
    pub fn viscous_surface_reynolds_number(&self, space: &Space<D>) -> Option<f64> {
        let (weight, length) = (self.buoyant_weight().norm(), space.length());
        let other = self.second?.fluid.filter(|other| other.density > self.fluid.density);
        let heavy = other.unwrap_or(self.fluid);
        let reynolds = (weight * heavy.density * length.powi(3)).sqrt() / heavy.viscosity;
        (weight > 0.0 && reynolds < VISCOUS_SURFACE_REYNOLDS).then_some(reynolds)
    }

    /// Lists the gauged boundaries that are not closed and have no reference pressure, if the given pressures are
    /// absolute. The level of the pressure then swamps their force.
    pub fn gauges_under_absolute_pressure(&self, space: &Space<D>) -> Vec<&str> {
        if self.ambient_pressure() == 0.0 {
            return Vec::new();
        }
        let given = self.boundaries.all.iter().flat_map(|boundary| self.given_pressures(boundary));
        let (Vector([low]), Vector([high])) =
            space.ranks().bounds(given.map(|(pressure, _)| Vector([pressure])));
        let differences = (high - low).max(0.5 * self.fluid.density * self.highest_speed(space).powi(2));
        let level = low.max(-high);
        let is_swamped = |boundary: &&FlowBoundary<D>| {
            let (opening, area) = (boundary.patch.total(|node| node.normal).norm(), boundary.patch.area());
            level > ABSOLUTE * differences && opening > area * (NOTICEABLE * differences / level).max(1e-9)
        };
        let gauges =
            self.loads.iter().map(|load| load.gauge).filter(|gauge| gauge.reference_pressure.is_none());
        let boundaries = gauges.map(|gauge| &self.boundaries.all[gauge.boundary]);
        boundaries.filter(is_swamped).map(|boundary| boundary.name.as_str()).collect()
    }

    /// Returns the name of a boundary with a given static pressure or traction through which fluid enters at one
    /// of these unknowns.
    pub fn inflow_under_pressure(&self, space: &Space<D>, rows: &[usize]) -> Option<&str> {
        let has_inflow = |boundary: &&FlowBoundary<D>| {
            let mut nodes = boundary.patch.nodes.iter().filter(|node| rows.contains(&node.unknown));
            matches!(
                boundary.condition,
                Condition::Pressure(_) | Condition::Traction(_) | Condition::Impedance
            ) && space.ranks().any(nodes.any(|node| self.velocity()[node.unknown].dot(node.normal) < 0.0))
        };
        self.boundaries.all.iter().find(has_inflow).map(|boundary| boundary.name.as_str())
    }
}
