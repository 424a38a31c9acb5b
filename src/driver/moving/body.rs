//! A body is a structure with its past motion. It moves some nodes of the fluid's mesh.

use crate::Result;
use crate::data::mesh::{Boundary, Mesh};
use crate::discretization::fem::{BoundaryNode, Patch, Space};
use crate::driver::physics::Physics;
use crate::flow::TimeIncrement;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Persistent, Snapshot, Store};
use crate::models::fsi::{
    CheckedStructure, Kinematics, TimeStep, Transfer, UniformPressure, fit_rigid_field,
};

/// The nodes of the mesh that one body moves. Every rank lists all of them.
pub struct BodyNodes<const D: usize> {
    /// These are their global numbers in the whole space, in ascending order.
    ids: Vec<u32>,
    /// These are their unknowns in the whole space and in the fluid's, if they are on this rank.
    pub rows: Vec<Option<usize>>,
    pub fluid_rows: Vec<Option<usize>>,
    /// These are their positions without displacement.
    pub reference: Vec<Vector<D>>,
    /// The transfer maps the structure's motion to these nodes, and their forces back.
    pub transfer: Transfer<D>,
}

/// Finds the boundary or the interface with a name. A wall between fluid and solid is an interface of the
/// whole mesh.
pub fn face_group<'a, const D: usize>(mesh: &'a Mesh<D>, name: &str) -> Option<&'a Boundary<D>> {
    mesh.boundaries.iter().chain(&mesh.interfaces).find(|group| group.name == name)
}

impl<const D: usize> BodyNodes<D> {
    /// Collects the nodes of a body's boundaries. `reference` gives the position without displacement of an
    /// unknown of the whole space.
    pub fn new(body: &Body<D>, physics: &Physics<D>, reference: impl Fn(usize) -> Vector<D>) -> Result<Self> {
        let (fluid, whole) = (&physics.spaces.fluid, physics.whole());
        let sites = body
            .boundaries
            .iter()
            .flat_map(|&index| Patch::new(fluid, &fluid.mesh().boundaries[index]).nodes);
        let node = |site: BoundaryNode<D>| {
            // The factor `D` allows for a node on an edge or a corner, which has only a part of one face's
            // area.
            let (row, spacing) =
                (physics.spaces.whole_row(site.unknown), (D as f64 * site.area).powf(1.0 / (D - 1) as f64));
            [Vector([whole.id(row) as f64, spacing]).resized(), reference(row)]
        };
        let mut nodes: Vec<[Vector<D>; 2]> =
            whole.ranks().all_gather(sites.filter(|site| site.is_owned).map(node));
        nodes.sort_by_key(|[id_and_spacing, _]| id_and_spacing[0] as u32);
        nodes.dedup_by_key(|[id_and_spacing, _]| id_and_spacing[0] as u32);
        let (ids, reference): (Vec<u32>, Vec<_>) =
            nodes.iter().map(|[id_and_spacing, position]| (id_and_spacing[0] as u32, *position)).unzip();
        let transfer = body.structure.transfer(&reference, |node| nodes[node][0][1])?;
        let rows: Vec<_> = ids.iter().map(|&id| whole.find(id as usize)).collect();
        let fluid_rows =
            rows.iter().map(|&row| Some(fluid.unknown(physics.spaces.fluid_node(row?)?))).collect();
        Ok(Self { ids, rows, fluid_rows, reference, transfer })
    }

    /// Returns the index in these lists of a node of the whole space.
    pub fn index(&self, whole: &Space<D>, node: usize) -> Option<usize> {
        self.ids.binary_search(&(whole.id(whole.unknown(node)) as u32)).ok()
    }

    /// Lists the unknowns of the whole space on this rank, each with its position without displacement.
    pub fn local_nodes(&self) -> impl Iterator<Item = (usize, Vector<D>)> {
        self.rows.iter().zip(&self.reference).filter_map(|(&row, &position)| Some((row?, position)))
    }

    pub fn positions(&self, displacement: &[Vector<D>]) -> Vec<Vector<D>> {
        self.reference.iter().zip(displacement).map(|(&position, &offset)| position + offset).collect()
    }

    pub fn set_velocity(&self, physics: &mut Physics<D>, velocity: &[Vector<D>]) {
        physics.flow.set_wall_velocity(
            self.fluid_rows.iter().zip(velocity).filter_map(|(&row, &velocity)| Some((row?, velocity))),
        );
    }
}

pub struct Body<const D: usize> {
    pub structure: CheckedStructure<D>,
    /// The body moves the fluid's boundaries with these indices.
    pub boundaries: Vec<usize>,
    /// The motion is kept at the structure's points, so that remeshing does not affect it.
    pub now: Kinematics<D>,
    old_velocity: Vec<Vector<D>>,
    /// This is the structure's latest result in the step that is being tried.
    pub next: Kinematics<D>,
    /// The structure has the shape that it was drawn with at this pressure.
    pub ambient_pressure: f64,
}

impl<const D: usize> Body<D> {
    pub fn new(structure: CheckedStructure<D>, boundaries: Vec<usize>) -> Result<Self> {
        let now = structure.initial_motion()?;
        Ok(Self {
            structure,
            boundaries,
            old_velocity: now.velocity.clone(),
            next: now.clone(),
            now,
            ambient_pressure: 0.0,
        })
    }

    fn advance(&mut self, TimeIncrement { dt, time, .. }: TimeIncrement, forces: &[Vector<D>]) -> Result<()> {
        let _phase = crate::foundation::profile::phase("structure");
        self.next = self.structure.advance(TimeStep::new(time - dt, dt), forces)?;
        Ok(())
    }

    /// Extrapolates the motion to the end of a step. A structure that ignores loads is simply advanced.
    pub fn predict(&mut self, step: TimeIncrement) -> Result<()> {
        if !self.structure.responds_to_loads() {
            return self.advance(step, &vec![Vector::ZERO; self.old_velocity.len()]);
        }
        for (point, &velocity) in self.now.velocity.iter().enumerate() {
            let guess = step.bdf.extrapolate(velocity, self.old_velocity[point]);
            self.next.velocity[point] = guess;
            self.next.displacement[point] =
                self.now.displacement[point] + (velocity + guess) * (0.5 * step.dt);
        }
        Ok(())
    }

    /// Advances the structure under the forces of the latest flow solve, whose mesh was moved for this
    /// `displacement`. In strong coupling, `imposed` is the velocity that the flow was given at the nodes.
    pub fn advance_under_load(
        &mut self,
        step: TimeIncrement,
        physics: &Physics<D>,
        nodes: &BodyNodes<D>,
        displacement: &[Vector<D>],
        imposed: Option<&[Vector<D>]>,
    ) -> Result<()> {
        // Nodal forces keep their directions while the structure moves, so those of a high pressure would
        // buckle it. A structure that can take the mean pressure as such gets only the rest as forces.
        let mean = physics.flow.mean_coupled_pressure(&self.boundaries);
        let pressure = UniformPressure { above_ambient: mean - self.ambient_pressure, time: step.time };
        let taken = if self.structure.take_pressure(pressure) { mean } else { 0.0 };
        let mut forces = vec![Vector::ZERO; nodes.rows.len()];
        for (row, force) in
            self.boundaries.iter().flat_map(|&boundary| physics.flow.coupled_forces(boundary, taken))
        {
            nodes
                .index(physics.whole(), physics.spaces.whole_row(row))
                .into_iter()
                .for_each(|index| forces[index] += force);
        }
        physics.spaces.fluid.ranks().sum_each(&mut forces);
        let forces = self.structure.load(displacement, nodes.transfer.forces(displacement, &forces));
        let Some(imposed) = imposed.filter(|_| self.structure.is_rigid()) else {
            return self.advance(step, &forces);
        };

        let _phase = crate::foundation::profile::phase("structure");
        let positions = nodes.positions(&nodes.transfer.motion(&self.next).displacement);
        let motion = (fit_rigid_field(&positions, imposed), &self.next.displacement[..]);
        let step = TimeStep::new(step.time - step.dt, step.dt);
        self.next =
            self.structure.advance_with_drag(step, &forces, physics.flow.least_viscosity(), motion)?;
        Ok(())
    }

    pub fn accept(&mut self) {
        self.structure.commit();
        self.old_velocity = std::mem::replace(&mut self.now, self.next.clone()).velocity;
    }

    /// Returns the highest speed of the structure's points.
    pub fn max_speed(&self) -> f64 {
        self.now.velocity.iter().map(|velocity| velocity.norm()).fold(0.0, f64::max)
    }

    /// Returns the largest change of velocity of any point in the last step.
    pub fn max_velocity_change(&self) -> f64 {
        let pairs = self.now.velocity.iter().zip(&self.old_velocity);
        pairs.map(|(&now, &old)| (now - old).norm()).fold(0.0, f64::max)
    }

    pub fn save(&self, store: &mut dyn Store) {
        let name = format!("structure.{}", self.structure.name());
        self.structure.save(&format!("{name}.state"), store);
        self.now.save(&name, store);
        self.old_velocity.save(&format!("{name}.old_velocity"), store);
        self.ambient_pressure.save(&format!("{name}.ambient_pressure"), store);
    }

    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        let name = format!("structure.{}", self.structure.name());
        self.now.restore(&name, snapshot)?;
        self.old_velocity.restore(&format!("{name}.old_velocity"), snapshot)?;
        self.structure.restore(&format!("{name}.state"), snapshot)
    }

    /// Takes over the ambient pressure of the saved run. A run whose checkpoint has none measured from zero.
    pub fn restore_ambient_pressure(&mut self, snapshot: &Snapshot) {
        let saved = snapshot.get(&format!("structure.{}.ambient_pressure", self.structure.name()));
        self.ambient_pressure = saved.and_then(|saved| saved.first().copied()).unwrap_or(0.0);
    }
}
