//! The arbitrary Lagrangian-Eulerian (ALE) mesh moves with the structures, until it is replaced
//! (theory-notes/moving-mesh.md).

use super::body::{Body, BodyNodes, face_group};
use crate::Result;
use crate::data::mesh::Mesh;
use crate::discretization::motion::MeshMotion;
use crate::discretization::remesh::{Distortion, MeshInterpolator};
use crate::driver::physics::Physics;
use crate::flow::{Cause, StepError, StepResult, TimeIncrement};
use crate::foundation::geometry::{Simplex, Vector};
use crate::foundation::snapshot::{Persistent, Placement, Snapshot, Store, save_placed};
use crate::foundation::{parallel, profile};

/// Beyond this distortion the mesh is remeshed after the step.
const REMESH_DISTORTION: f64 = 2.0;

/// Beyond this distortion the step fails.
const MAX_DISTORTION: f64 = 8.0;

/// The Poisson matrix is assembled again once an edge's length or a cell's volume has changed by this factor.
const MAX_STRETCH: f64 = 1.2;

/// The state of the mesh motion. Its arrays of points cover the nodes of the whole space.
#[derive(Default)]
pub struct AleMesh<const D: usize> {
    /// Each body moves these nodes.
    pub body_nodes: Vec<BodyNodes<D>>,
    motion: MeshMotion<D>,
    pub distortion: Distortion,
    /// These are the positions of the nodes after the last accepted step.
    now: Vec<Vector<D>>,
    /// The nodes moved by this much in that step.
    last_displacement: Vec<Vector<D>>,
    /// The Poisson matrix was assembled for these positions.
    poisson_points: Vec<Vector<D>>,
    /// This is the largest distortion of any cell at the present positions.
    max_distortion: f64,
}

impl<const D: usize> AleMesh<D> {
    /// Sets up the motion of a new mesh. `reference` gives the position without displacement of an unknown on
    /// a body.
    pub fn new(
        physics: &mut Physics<D>,
        bodies: &[Body<D>],
        reference: impl Fn(&Body<D>, usize) -> Vector<D>,
    ) -> Result<Self> {
        let body_nodes = bodies.iter().map(|body| BodyNodes::new(body, physics, |row| reference(body, row)));
        let body_nodes = body_nodes.collect::<Result<Vec<_>>>()?;
        for (body, nodes) in bodies.iter().zip(&body_nodes) {
            nodes.set_velocity(physics, &nodes.transfer.motion(&body.now).velocity);
        }
        let (whole, fluid) = (physics.whole(), physics.spaces.fluid.mesh());
        let is_fixed = |index: &usize| {
            !physics.flow.is_periodic(*index) && bodies.iter().all(|body| !body.boundaries.contains(index))
        };
        let wet = (0..fluid.boundaries.len())
            .filter(is_fixed)
            .filter_map(|index| face_group(whole.mesh(), &fluid.boundaries[index].name));
        let dry =
            whole.mesh().boundaries.iter().filter(|boundary| face_group(fluid, &boundary.name).is_none());
        let motion = MeshMotion::new(
            whole,
            body_nodes.iter().map(|nodes| nodes.rows.clone()).collect(),
            &wet.chain(dry).collect::<Vec<_>>(),
        );
        let (now, distortion) = (whole.mesh().points.clone(), Distortion::new(whole.mesh()));
        Ok(Self {
            body_nodes,
            motion,
            distortion,
            last_displacement: vec![Vector::ZERO; now.len()],
            poisson_points: now.clone(),
            now,
            max_distortion: 1.0,
        })
    }

    /// Returns the position without displacement of each unknown on a body, and zero for the others.
    pub fn reference_positions(&self, physics: &Physics<D>) -> Vec<Vector<D>> {
        let mut all = vec![Vector::ZERO; physics.whole().size()];
        self.body_nodes
            .iter()
            .flat_map(BodyNodes::local_nodes)
            .for_each(|(row, reference)| all[row] = reference);
        all
    }

    /// Interpolates the last displacement from an `earlier` mesh, so that BDF2 can give the mesh velocity.
    pub fn inherit(&mut self, physics: &Physics<D>, earlier: &Self, interpolator: &MeshInterpolator<D>) {
        let shifts = interpolator.linear(&earlier.last_displacement);
        self.last_displacement =
            (0..self.now.len()).map(|node| shifts[physics.whole().unknown(node)]).collect();
        self.distortion.inherit(&earlier.distortion, |cell| interpolator.same_cell(cell));
        self.max_distortion = self.distortion.worst(physics.whole().mesh());
    }

    pub fn needs_remeshing(&self) -> bool {
        self.max_distortion > REMESH_DISTORTION
    }

    /// Tells whether any node has moved since the mesh was made.
    pub fn has_moved(&self, physics: &Physics<D>) -> bool {
        physics.spaces.fluid.ranks().any(self.now != self.motion.reference_positions())
    }

    /// Tells whether sliding along a fixed boundary has changed an edge by more than 30 % of its length.
    pub fn has_slid(&self, physics: &Physics<D>) -> bool {
        let (whole, initial) = (physics.whole(), self.motion.reference_positions());
        let is_on_body =
            |node: u32| self.body_nodes.iter().any(|nodes| nodes.index(whole, node as usize).is_some());
        whole.mesh().boundaries.iter().flat_map(|boundary| &boundary.faces).any(|face| {
            let [a, b] = [face[0], face[1]].map(|node| node as usize);
            let change = (self.now[a] - self.now[b] - initial[a] + initial[b]).norm();
            change > 0.3 * (initial[a] - initial[b]).norm() && !face.iter().all(|&node| is_on_body(node))
        })
    }

    /// Notes the positions, if the flow has assembled its Poisson matrix for them. It must come before they change.
    pub fn note_poisson_points(&mut self, physics: &mut Physics<D>) {
        if physics.flow.take_has_renewed_poisson() {
            self.poisson_points.clone_from(&physics.whole().mesh().points);
        }
    }

    /// Moves the mesh so that the nodes of each body have these displacements.
    pub fn move_to(&mut self, physics: &mut Physics<D>, displacements: &[&[Vector<D>]]) -> StepResult<(), D> {
        self.note_poisson_points(physics);
        let targets: Vec<_> = self
            .body_nodes
            .iter()
            .zip(displacements)
            .map(|(nodes, shifts)| nodes.positions(shifts))
            .collect();
        let before: Vec<_> =
            self.now.iter().zip(&self.last_displacement).map(|(&now, &shift)| now - shift).collect();
        let points = self.motion.place(physics.whole(), &targets, [&self.now, &before]);
        let _phase = profile::phase("mesh.geometry");
        let cells = &physics.whole().mesh().cells;
        let ranks = physics.spaces.fluid.ranks().clone();
        let (local_worst, cell) = self.distortion.worst_at(cells, &points);
        let worst = ranks.max(local_worst);
        if worst > MAX_DISTORTION {
            let positions =
                ranks.all_gather((local_worst == worst).then(|| self.now[cells[cell][0] as usize]));
            return Err(StepError::retry(Cause::MeshDistorted, positions[0]));
        }
        physics.move_to(&points);
        self.max_distortion = worst;
        if ranks.any(is_strained(physics.whole().mesh(), &self.poisson_points)) {
            physics.flow.renew_poisson(&physics.spaces.fluid)?;
            self.poisson_points = points;
        }
        Ok(())
    }

    /// Gives the flow the mesh velocity at the end of the step. With a free surface it also returns the mean
    /// mesh velocity over the step, which the level set needs.
    pub fn set_mesh_velocity(&self, physics: &mut Physics<D>, step: TimeIncrement) -> Option<Vec<Vector<D>>> {
        let (points, size) = (&physics.whole().mesh().points, physics.spaces.fluid.size());
        let shifts = parallel::collect(size, |row| {
            let node = physics.spaces.whole_row(row);
            Some((points[node] - self.now[node], self.last_displacement[node]))
        });
        physics.flow.set_mesh_velocity(&physics.spaces.fluid, |row| {
            step.bdf.rate(shifts[row].0, Vector::ZERO, -shifts[row].1)
        });
        physics.interface().map(|_| shifts.iter().map(|shift| shift.0 / step.dt).collect())
    }

    pub fn accept(&mut self, physics: &mut Physics<D>) {
        self.note_poisson_points(physics);
        for ((now, shift), &point) in
            self.now.iter_mut().zip(&mut self.last_displacement).zip(&physics.whole().mesh().points)
        {
            *shift = point - std::mem::replace(now, point);
        }
    }

    /// Puts the nodes back after a step that failed.
    pub fn roll_back(&mut self, physics: &mut Physics<D>) {
        self.note_poisson_points(physics);
        physics.move_to(&self.now);
        self.max_distortion = physics.spaces.fluid.ranks().max(self.distortion.worst(physics.whole().mesh()));
    }

    pub fn save(&self, physics: &Physics<D>, store: &mut dyn Store) {
        for (name, points) in
            [("now", &self.now), ("last_shift", &self.last_displacement), ("fitted", &self.poisson_points)]
        {
            save_placed(points, &format!("travel.{name}"), Placement::ALL_NODES, store);
        }
        save_placed(&self.reference_positions(physics), "travel.references", Placement::ALL_UNKNOWNS, store);
        self.distortion.save("travel.distortion", store);
    }

    pub fn restore(&mut self, physics: &mut Physics<D>, snapshot: &Snapshot) -> Result<()> {
        for (name, points) in [
            ("now", &mut self.now),
            ("last_shift", &mut self.last_displacement),
            ("fitted", &mut self.poisson_points),
        ] {
            points.restore(&format!("travel.{name}"), snapshot)?;
        }
        self.distortion.restore("travel.distortion", snapshot)?;
        physics.move_to(&self.poisson_points);
        physics.flow.restore_mobility(snapshot);
        physics.flow.renew_poisson(&physics.spaces.fluid)?;
        self.roll_back(physics);
        Ok(())
    }
}

/// Tells whether any cell or edge has changed by more than `MAX_STRETCH` since the Poisson matrix was
/// assembled.
fn is_strained<const D: usize>(mesh: &Mesh<D>, poisson_points: &[Vector<D>]) -> bool {
    let differ = |a: f64, b: f64| a.max(b) > MAX_STRETCH * MAX_STRETCH * a.min(b);
    let is_strained = |index: usize| {
        let (now, then) = (mesh.corners(&mesh.cells[index]), mesh.cells[index].gather(poisson_points));
        let mut found = differ(Simplex::new(&now).volume.powi(2), Simplex::new(&then).volume.powi(2));
        for i in 1..D + 1 {
            for j in 0..i {
                found |= differ((now[i] - now[j]).norm_squared(), (then[i] - then[j]).norm_squared());
            }
        }
        f64::from(u8::from(found))
    };
    parallel::largest(mesh.cells.len(), is_strained).0 > 0.0
}
