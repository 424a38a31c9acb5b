//! What drives the flow, how fast it will drive it, and whether anything holds it back.

use crate::discretization::fem::Space;
use crate::flow::boundary::{Boundaries, FlowBoundary};
use crate::flow::{BoundaryKind, Flow, FlowProblem};
use crate::foundation::geometry::Vector;
use crate::{Error, Result};

/// Conditions and forces that vary in time are sampled at this many intervals of the run.
const TIME_SAMPLES: usize = 100;

/// A net force below this fraction of the gross one may be an error of the quadrature.
const NET_FORCE: f64 = 0.01;

/// A boundary lies along a direction if the cosine between that and each of its normals is below this.
const ALONG: f64 = 1e-6;

impl<const D: usize> Flow<D> {
    /// Estimates the highest speed that the boundaries and the given forces will drive up to the time `end`.
    pub fn foreseen_speed(&self, space: &Space<D>, problem: &FlowProblem<D>, end: f64) -> Result<f64> {
        let (mut boundaries, length) = (Boundaries::new(space, problem, end)?, space.length());
        // Friction ends the acceleration after this time, as in a plane channel.
        let viscous_time =
            self.fluid.density / (12.0 * self.fluid.viscosity * boundaries.inverse_width(space).powi(2));
        let (samples, mut speed) = (if boundaries.varies_in_time() { TIME_SAMPLES } else { 0 }, 0.0_f64);
        for sample in 0..=samples {
            boundaries.advance_to(space, end * sample as f64 / TIME_SAMPLES as f64)?;
            let acceleration = boundaries.driving_force(length, 0.0) / self.fluid.density;
            let forced = (acceleration * end.min(viscous_time)).min((acceleration * length).sqrt());
            speed = speed.max(forced).max(boundaries.prescribed.largest_speed(space));
        }
        Ok(speed)
    }

    /// The highest speed in the fluid or of a boundary, as the boundaries were last advanced.
    pub fn highest_speed(&self, space: &Space<D>) -> f64 {
        space.largest(|row| self.velocity()[row].norm()).max(self.boundaries.prescribed.largest_speed(space))
    }

    /// The highest speed that the boundaries give, or that the given forces and pressures could cause without friction.
    pub fn driving_speed(&self, space: &Space<D>) -> f64 {
        let forced = (2.0 * self.driving_acceleration(space) * space.length()).sqrt();
        forced.max(self.boundaries.prescribed.largest_speed(space))
    }

    /// Whether constant velocities of the boundaries alone drive the flow, so that its speed is known at the start.
    pub fn has_given_speed(&self, space: &Space<D>) -> bool {
        self.second.is_none()
            && !self.is_driven_in_time()
            && self.driving_acceleration(space) == 0.0
            && self.boundaries.prescribed.largest_speed(space) > 0.0
    }

    /// Whether pressures or forces drive the flow, with no wall or inlet to hold it back.
    pub fn is_unresisted(&self, space: &Space<D>) -> bool {
        !self.boundaries.all.iter().any(FlowBoundary::fixes_velocity)
            && self.driving_acceleration(space) > 0.0
    }

    /// Refuses a steady problem in which a force accelerates a part of the fluid for ever, along a periodic direction.
    pub fn refuse_endless_acceleration(&self, space: &Space<D>, problem: &FlowProblem<D>) -> Result<()> {
        if !self.is_steady() || space.translations.is_empty() || self.driving_acceleration(space) == 0.0 {
            return Ok(());
        }
        let (labels, seeds) = space.connected_components(|_| true);
        let periodic_axes = Vector::orthonormal(space.translations.iter().copied());
        for label in 0..seeds.len() as u32 {
            let is_inside = |row: usize| labels[row] == label;
            let force_at = |row: usize| {
                let mass = if is_inside(row) { self.fluid.density * space.volumes[row] } else { 0.0 };
                self.boundaries.forcing.acceleration(row, true) * mass
            };
            let mut net = space.halo.sum(space.size(), force_at);
            let gross = space.halo.sum(space.size(), |row| force_at(row).norm());
            for FlowBoundary { patch, tractions, .. } in &self.boundaries.all {
                let nodes = patch
                    .nodes
                    .iter()
                    .zip(tractions)
                    .filter(|(node, _)| node.is_owned && is_inside(node.unknown));
                net +=
                    space.ranks().sum(nodes.map(|(node, &traction)| traction * node.area).sum::<Vector<D>>());
            }
            let periodic_part: Vector<D> = periodic_axes.iter().map(|&axis| axis * axis.dot(net)).sum();
            for direction in
                space.translations.iter().chain([&periodic_part]).map(|&along| along / along.norm())
            {
                if gross > 0.0
                    && net.dot(direction).abs() > NET_FORCE * gross
                    && !self.resists(space, direction, is_inside)
                {
                    let direction = direction * net.dot(direction).signum() + Vector::ZERO;
                    return Err(Error::input(format!(
                        "the flow has no steady state: a force acts along the periodic direction {direction}, and nothing resists it"
                    ))
                    .about(if problem.body_force.is_some() { "body_force" } else { "gravity" })
                    .with_help("give a boundary along the flow the type \"wall\", or give time an \"end\" to follow the acceleration"));
                }
            }
        }
        Ok(())
    }

    /// Whether a boundary resists a uniform flow of the fluid that `is_inside`: by friction, or by standing in its way.
    fn resists(&self, space: &Space<D>, direction: Vector<D>, is_inside: impl Fn(usize) -> bool) -> bool {
        let resists = |boundary: &FlowBoundary<D>| {
            let patch = &boundary.patch;
            let mut facets =
                patch.facets.iter().filter(|facet| is_inside(patch.nodes[facet.corners[0]].unknown));
            boundary.condition.kind() != BoundaryKind::Periodic
                && facets.any(|facet| {
                    boundary.fixes_velocity()
                        || facet.normal.dot(direction).abs() > ALONG * facet.normal.norm()
                })
        };
        space.ranks().any(self.boundaries.all.iter().any(resists))
    }
}
