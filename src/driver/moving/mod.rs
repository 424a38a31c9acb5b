//! Structures move boundaries of the fluid, and the mesh follows them.

mod ale_mesh;
mod anchor;
mod body;
mod coupling;

use ale_mesh::AleMesh;
pub use body::Body;
use coupling::{AddedMassInstability, USE_STRONG};
pub use coupling::{Coupling, CouplingScheme};

use super::physics::Physics;
use crate::data::linalg::Outcome;
use crate::data::mesh::Mesh;
use crate::discretization::mesher::Facets;
use crate::discretization::motion::Clearance;
use crate::discretization::remesh::{Distortion, MeshInterpolator};
use crate::flow::{InterfaceLaplacian, StepError};
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Persistent, Snapshot, Store};
use crate::models::fsi::Accelerator;
use crate::{Error, Result};

/// At a Courant number of 1, a body's velocity may change by this fraction of its highest speed in a step.
const MAX_VELOCITY_CHANGE: f64 = 0.1;

/// Whether a new mesh has the boundary faces of the one that it replaces.
#[derive(Clone, Copy, PartialEq)]
pub enum BoundaryFaces {
    Kept,
    New,
}

/// The bodies of a run, with the mesh motion and the state of the coupling.
pub struct Moving<const D: usize> {
    bodies: Vec<Body<D>>,
    /// These are the indices of the bodies that respond to loads.
    coupled: Vec<usize>,
    scheme: CouplingScheme,
    ale_mesh: AleMesh<D>,
    accelerator: Accelerator,
    laplacian: Option<InterfaceLaplacian<D>>,
    /// These are the gaps between each moving boundary and all others, in the first mesh.
    clearances: Vec<Clearance<D>>,
    /// These are the faces of each boundary in the first mesh, onto which new nodes are projected.
    first_faces: Vec<Facets<D>>,
    /// Each `next_` member holds the value at the end of the step that is being tried.
    instability: AddedMassInstability,
    next_instability: AddedMassInstability,
    /// The boundaries of closed domains have swept this net volume, and this gross volume.
    swept_volumes: [f64; 2],
    next_swept_volumes: [f64; 2],
    peak_speed: f64,
    unconverged_steps: u64,
    /// This is how the coupling iteration went in the step that was last tried.
    pub outcome: Outcome,
}

impl<const D: usize> Moving<D> {
    /// Collects the bodies. They have no mesh until `begin` or `resume`.
    pub fn new(bodies: Vec<Body<D>>, scheme: CouplingScheme) -> Self {
        Self {
            coupled: (0..bodies.len()).filter(|&body| bodies[body].structure.responds_to_loads()).collect(),
            bodies,
            scheme,
            ale_mesh: AleMesh::default(),
            accelerator: Accelerator::new(scheme.acceleration),
            laplacian: None,
            clearances: Vec::new(),
            first_faces: Vec::new(),
            instability: AddedMassInstability::default(),
            next_instability: AddedMassInstability::default(),
            swept_volumes: [0.0; 2],
            next_swept_volumes: [0.0; 2],
            peak_speed: 0.0,
            unconverged_steps: 0,
            outcome: Outcome::default(),
        }
    }

    /// Ties the bodies to the first mesh, which `physics` must hold whole and without displacement.
    pub fn begin(&mut self, physics: &mut Physics<D>) -> Result<()> {
        let ambient_pressure = physics.flow.ambient_pressure();
        self.bodies.iter_mut().for_each(|body| body.ambient_pressure = ambient_pressure);
        let points = physics.whole().mesh().points.clone();
        self.ale_mesh = AleMesh::new(physics, &self.bodies, |_, row| points[row])?;
        let mesh = physics.spaces.fluid.mesh();
        let owner = |boundary: usize| self.bodies.iter().position(|body| body.boundaries.contains(&boundary));
        let pairs = (0..mesh.boundaries.len()).flat_map(|a| (0..a).map(move |b| [a, b]));
        let pairs = pairs.filter(|&[a, b]| {
            owner(a) != owner(b) && !physics.flow.is_periodic(a) && !physics.flow.is_periodic(b)
        });
        self.clearances = pairs.map(|pair| Clearance::between(mesh, pair)).collect();
        self.first_faces =
            mesh.boundaries.iter().map(|boundary| Facets::new(&mesh.points, &boundary.faces, 0.0)).collect();
        self.begin_mesh(physics);
        Ok(())
    }

    fn begin_mesh(&mut self, physics: &Physics<D>) {
        self.accelerator.clear();
        self.laplacian = None;
        if physics.interface().is_none() {
            self.update_laplacian(physics);
        }
    }

    /// Moves the mesh by a fraction of the bodies' initial displacement. Returns false if that would distort
    /// it too much.
    pub fn displace(&mut self, physics: &mut Physics<D>, fraction: f64) -> Result<bool> {
        let shifts = |(body, nodes): (&Body<D>, &body::BodyNodes<D>)| {
            Vec::from_iter(
                nodes.transfer.motion(&body.now).displacement.into_iter().map(|shift| shift * fraction),
            )
        };
        let shifts: Vec<_> = self.bodies.iter().zip(&self.ale_mesh.body_nodes).map(shifts).collect();
        let is_placed =
            match self.ale_mesh.move_to(physics, &shifts.iter().map(Vec::as_slice).collect::<Vec<_>>()) {
                Ok(()) => true,
                Err(StepError::Retry(_)) => false,
                Err(StepError::Fatal(error)) => return Err(error),
            };
        self.ale_mesh.accept(physics);
        Ok(is_placed)
    }

    pub fn is_displaced(&self) -> bool {
        self.bodies.iter().flat_map(|body| &body.now.displacement).any(|&shift| shift != Vector::ZERO)
    }

    pub fn accept(&mut self, physics: &mut Physics<D>) {
        self.bodies.iter_mut().for_each(Body::accept);
        self.ale_mesh.accept(physics);
        (self.instability, self.swept_volumes) = (self.next_instability.clone(), self.next_swept_volumes);
        self.peak_speed = self.bodies.iter().fold(self.peak_speed, |peak, body| peak.max(body.max_speed()));
        self.unconverged_steps += u64::from(self.scheme.is_strong && !self.outcome.converged);
        self.laplacian.take_if(|_| physics.interface().is_some());
    }

    /// Goes back to the start of a step that failed.
    pub fn roll_back(&mut self, physics: &mut Physics<D>) {
        self.accelerator.abandon_step();
        self.ale_mesh.roll_back(physics);
        for (body, nodes) in self.bodies.iter().zip(&self.ale_mesh.body_nodes) {
            nodes.set_velocity(physics, &nodes.transfer.motion(&body.now).velocity);
        }
    }

    /// Returns how many times as long as the last one a step may be, and still resolve the bodies'
    /// acceleration.
    pub fn max_step_growth(&self, physics: &Physics<D>, cfl: f64) -> f64 {
        let change = self.bodies.iter().map(Body::max_velocity_change).fold(0.0, f64::max);
        let speed = self.peak_speed.max(0.01 * physics.flow.peak_speed());
        // A body at rest changes its velocity by round-off alone.
        if change > 1e-9 * physics.spaces.fluid.length() {
            (MAX_VELOCITY_CHANGE * cfl.min(2.0) * speed / change).max(0.9)
        } else {
            f64::INFINITY
        }
    }

    pub fn needs_remeshing(&self) -> bool {
        self.ale_mesh.needs_remeshing()
    }

    /// Tells whether the mesh has moved since it was made. If not, remeshing cannot help.
    pub fn has_moved(&self, physics: &Physics<D>) -> bool {
        self.ale_mesh.has_moved(physics)
    }

    pub fn has_slid(&self, physics: &Physics<D>) -> bool {
        self.ale_mesh.has_slid(physics)
    }

    pub fn distortion(&self) -> &Distortion {
        &self.ale_mesh.distortion
    }

    /// Lists the unknowns of the whole space that bodies move, each with its position without displacement.
    pub fn body_nodes(&self) -> impl Iterator<Item = (usize, Vector<D>)> {
        self.ale_mesh.body_nodes.iter().flat_map(body::BodyNodes::local_nodes)
    }

    /// Fails if a body has come so near another boundary that the gap cannot be meshed.
    pub fn refuse_contact(&self, physics: &Physics<D>, time: f64) -> Result<()> {
        let mesh = physics.spaces.fluid.mesh();
        let Some(gap) = self.clearances.iter().find_map(|first| first.closed_in(mesh)) else { return Ok(()) };
        let moves = |boundary: &usize| self.bodies.iter().any(|body| body.boundaries.contains(boundary));
        let [a, b] = if moves(&gap.boundaries[0]) { [0, 1] } else { [1, 0] }
            .map(|k| &mesh.boundaries[gap.boundaries[k]].name);
        let error = Error::solver(format!(
            "the body \"{a}\" reaches the wall \"{b}\" near {} at time {time:.6e}",
            gap.place
        ));
        Err(self.explain(error.with_help("contact is not modelled, so the run stops with its results and a checkpoint; smaller faces there let it come nearer")))
    }

    /// Names the cure, if loose coupling may be the cause of an error.
    pub fn explain(&self, error: Error) -> Error {
        if self.instability.is_growing() {
            error.prefixed("the loose coupling diverges").with_help(USE_STRONG)
        } else {
            error
        }
    }

    pub fn warning(&self) -> Option<String> {
        let (steps, max_iterations) = (self.unconverged_steps, self.scheme.max_iterations);
        (steps > 0).then(|| format!("in {steps} steps the coupling missed its tolerance after {max_iterations} iterations; raise coupling.max_iterations"))
    }

    /// Projects new nodes of fixed boundaries onto the faces of the first mesh, so that curved walls do not
    /// shrink with each remeshing.
    pub fn project_onto_first_walls(&self, physics: &Physics<D>, mesh: &mut Mesh<D>) {
        let mut points = mesh.points.clone();
        let is_fixed = |index: &usize| self.bodies.iter().all(|body| !body.boundaries.contains(index));
        for index in (0..self.first_faces.len()).filter(is_fixed) {
            for face in body::face_group(mesh, &physics.spaces.fluid.mesh().boundaries[index].name)
                .iter()
                .flat_map(|group| &group.faces)
            {
                let (normal, length) = (
                    mesh.normal(face),
                    (mesh.points[face[0] as usize] - mesh.points[face[1] as usize]).norm(),
                );
                for node in face.map(|node| node as usize) {
                    let projection = self.first_faces[index]
                        .nearest(mesh.points[node], 0.2 * length, |_| true)
                        .map(|found| found.0);
                    // Where sliding has extended a wall past its first rim, the nearest point is not along
                    // the normal, and the node stays.
                    let is_below = |projection: &Vector<D>| {
                        let gap = *projection - mesh.points[node];
                        gap.dot(normal).abs() > (0.7 * gap.norm()).max(1e-9 * length) * normal.norm()
                    };
                    points[node] = projection.filter(is_below).unwrap_or(points[node]);
                }
            }
        }
        if Distortion::new(mesh).worst_at(&mesh.cells, &points).0 < 1.5 {
            mesh.points = points;
        }
    }

    /// Ties the bodies to a new mesh. The nodes of new boundary faces are projected onto the faces of the
    /// first mesh.
    pub fn change_mesh(
        &mut self,
        old: &Physics<D>,
        new: &mut Physics<D>,
        interpolator: &MeshInterpolator<D>,
        faces: BoundaryFaces,
    ) -> Result<()> {
        let mut is_on_body = vec![Vector::ZERO; old.whole().size()];
        self.body_nodes().for_each(|(row, _)| is_on_body[row][0] = 1.0);
        // A new node may lie a little off the old faces. Interior nodes have no reference position, so the
        // weights are normalised over the body's nodes.
        let (sums, weights) =
            (interpolator.linear(&self.ale_mesh.reference_positions(old)), interpolator.linear(&is_on_body));
        let references: Vec<_> = sums.iter().zip(weights).map(|(&sum, weight)| sum / weight[0]).collect();
        let reference = |body: &Body<D>, row: usize| {
            let projections = body.boundaries.iter().filter(|_| faces == BoundaryFaces::New);
            let projections = projections.filter_map(|&index| {
                self.first_faces[index].nearest(references[row], f64::INFINITY, |_| true)
            });
            let distance = |projection: &Vector<D>| (*projection - references[row]).norm();
            projections
                .map(|found| found.0)
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .unwrap_or(references[row])
        };
        let mut ale_mesh = AleMesh::new(new, &self.bodies, reference)?;
        ale_mesh.inherit(new, &self.ale_mesh, interpolator);
        self.ale_mesh = ale_mesh;
        self.begin_mesh(new);
        Ok(())
    }

    pub fn quantities(&self, record: &mut impl FnMut(&str, &str, f64)) -> Result<()> {
        for structure in self.bodies.iter().map(|body| &body.structure) {
            structure
                .quantity_names()
                .iter()
                .zip(structure.quantities()?)
                .for_each(|(name, value)| record("", name, value));
        }
        Ok(())
    }

    pub fn save(&self, physics: &Physics<D>, store: &mut dyn Store) {
        self.bodies.iter().for_each(|body| body.save(store));
        self.ale_mesh.save(physics, store);
        self.accelerator.save("coupling.accelerator", store);
        self.instability.save("coupling.swing", store);
        [self.swept_volumes[0], self.swept_volumes[1], self.peak_speed, self.unconverged_steps as f64]
            .save("coupling.totals", store);
    }

    pub fn restore_structures(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.bodies.iter_mut().try_for_each(|body| body.restore(snapshot))
    }

    /// Restores all but the structures. The physics must be on the saved mesh, before any motion.
    pub fn resume(&mut self, physics: &mut Physics<D>, snapshot: &Snapshot) -> Result<()> {
        let (mut references, mut totals) = (vec![Vector::ZERO; physics.whole().size()], [0.0; 4]);
        references.restore("travel.references", snapshot)?;
        self.bodies.iter_mut().for_each(|body| body.restore_ambient_pressure(snapshot));

        self.ale_mesh = AleMesh::new(physics, &self.bodies, |_, row| references[row])?;
        self.begin_mesh(physics);
        self.ale_mesh.restore(physics, snapshot)?;
        self.accelerator.restore("coupling.accelerator", snapshot)?;
        self.instability = AddedMassInstability::default();
        self.instability.restore("coupling.swing", snapshot)?;
        totals.restore("coupling.totals", snapshot)?;
        (self.swept_volumes, self.peak_speed, self.unconverged_steps) =
            ([totals[0], totals[1]], totals[2], totals[3] as u64);
        Ok(())
    }
}
