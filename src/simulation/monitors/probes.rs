//! Points at which every field is recorded: fixed probes, and tracers that move with the fluid.

use super::{Channels, Requests};
use crate::error::{Error, Result};
use crate::geometry::Vector;
use crate::mesh::{Location, Locator, Mesh};
use crate::simulation::Solver;
use crate::simulation::moving::Anchor;
use crate::snapshot::persistent;

#[derive(Default)]
pub struct Probes<const D: usize> {
    fixed: Vec<Location<D>>,
    /// Of the tracers.
    positions: Vec<Vector<D>>,
    velocities: Vec<Vector<D>>,
    /// A tracer that starts on a structure stays on it.
    anchors: Vec<Option<Anchor<D>>>,
    /// Kept only while there are tracers.
    locator: Option<Locator<D>>,
    /// The translations that carry one periodic boundary to another.
    periods: Vec<Vector<D>>,
}

persistent!(Probes<D> { positions, velocities });

impl<const D: usize> Probes<D> {
    pub fn new(
        solver: &Solver<D>,
        locator: Locator<D>,
        requests: &Requests<D>,
        partners: &[Option<usize>],
    ) -> Result<Self> {
        let mesh = solver.mesh();
        let locate = |kind: &str, points: &[(String, Vector<D>)]| -> Result<Vec<_>> {
            let outside = |name: &str, point: Vector<D>| {
                let (low, high) = Vector::bounds(mesh.points.iter().copied());
                let nearest = locator.nearest(mesh, point).0.point(mesh);
                Error::input(format!("the {kind} \"{name}\" at {point} is outside the mesh"))
                    .about(format!("output.{kind}s.{name}"))
                    .with_help(format!(
                        "the nearest point of the mesh is {nearest}; the mesh spans {low} to {high}"
                    ))
            };
            points
                .iter()
                .map(|(name, point)| locator.locate(mesh, *point).ok_or_else(|| outside(name, *point)))
                .collect()
        };
        let (fixed, moving) = (locate("probe", &requests.probes)?, locate("tracer", &requests.tracers)?);
        if solver.is_steady() && !moving.is_empty() {
            let error =
                Error::input("tracers need time to move in, and this run is steady").about("output.tracers");
            return Err(error.with_help(
                "give \"time\" an \"end\"; \"initial\": {\"from\": ...} starts from a steady result",
            ));
        }
        let corner = |boundary: usize| {
            Vector::bounds(
                mesh.boundaries[boundary].faces.iter().flatten().map(|&node| mesh.points[node as usize]),
            )
            .0
        };
        let channels = Channels::of(solver);
        Ok(Self {
            fixed,
            positions: moving.iter().map(|location| location.point(mesh)).collect(),
            velocities: moving.iter().map(|location| channels.velocity(location)).collect(),
            anchors: moving.iter().map(|location| solver.anchor(location.point(mesh))).collect(),
            locator: (!moving.is_empty()).then_some(locator),
            periods: partners
                .iter()
                .zip(0..)
                .filter_map(|(other, own)| Some(corner((*other)?) - corner(own)))
                .collect(),
        })
    }

    pub fn refit(&mut self, mesh: &Mesh<D>, locator: &Locator<D>, probes: &[(String, Vector<D>)]) {
        self.fixed = probes.iter().map(|(_, point)| locator.nearest(mesh, *point).0).collect();
        self.locator.iter_mut().for_each(|own| own.clone_from(locator));
    }

    /// Moves the tracers over a step, by Heun's method, and appends what all points see.
    pub fn observe(&mut self, solver: &Solver<D>, channels: &Channels, dt: f64, row: &mut Vec<f64>) {
        let mesh = solver.mesh();
        self.fixed
            .iter()
            .for_each(|location| row.extend(channels.probed().map(|channel| channel.sample(location))));
        let Some(locator) = &self.locator else { return };
        // A tracer stops at the boundary, unless that is periodic.
        let settle = |mut point: Vector<D>| {
            let mut best = locator.nearest(mesh, point);
            for &period in &self.periods {
                if best.1 > 0.0 {
                    let shifted = locator.nearest(mesh, point + period);
                    if shifted.1 < best.1 {
                        (best, point) = (shifted, point + period);
                    }
                }
            }
            best.0
        };
        for ((position, velocity), anchor) in
            self.positions.iter_mut().zip(&mut self.velocities).zip(&self.anchors)
        {
            let anchored = anchor.as_ref().and_then(|anchor| solver.follow(anchor));
            let ahead = channels.velocity(&settle(*position + *velocity * dt));
            let location = settle(anchored.unwrap_or(*position + (*velocity + ahead) * (0.5 * dt)));
            (*position, *velocity) = (anchored.unwrap_or(location.point(mesh)), channels.velocity(&location));
            row.extend(
                position.0.into_iter().chain(channels.probed().map(|channel| channel.sample(&location))),
            );
        }
    }
}
