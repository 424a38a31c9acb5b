//! What monitors, output and studies need of any solver. They know its fields and quantities by name alone.

use std::borrow::Cow;

use super::{MeshSummary, StepReport};
use crate::Result;
use crate::data::mesh::Mesh;
use crate::discretization::fem::Space;
use crate::discretization::fields::{Field, FieldInfo};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::Ranks;
use crate::foundation::snapshot::{Snapshot, Store};
use crate::models::fsi::Transfer;

/// Fields on a mesh, at one time.
pub trait FieldSource<const D: usize> {
    /// Returns the space whose mesh has the fields at its nodes.
    fn space(&self) -> &Space<D>;

    /// Lists the fields in the order of the results. The first is `velocity`.
    fn field_infos(&self) -> Vec<FieldInfo>;

    fn field(&self, name: &str) -> Option<Field<'_>>;

    /// Returns the time reached. In a steady run it counts the iterations.
    fn time(&self) -> f64;

    /// Returns the time at which the run ends, or `None` if it iterates to a steady state.
    fn end(&self) -> Option<f64>;

    fn finished(&self) -> bool;

    /// Returns a value that changes whenever the mesh moves or is replaced.
    fn mesh_version(&self) -> [u64; 2] {
        [0; 2]
    }

    /// Tells whether a field is defined only up to a constant, as the pressure is in a closed domain.
    fn has_arbitrary_level(&self, _name: &str) -> bool {
        false
    }

    /// Ties a point to the structure that it lies on, if there is one.
    fn anchor(&self, _point: Vector<D>) -> Option<Anchor<D>> {
        None
    }

    /// Returns the present position of an anchored point.
    fn follow(&self, _anchor: &Anchor<D>) -> Option<Vector<D>> {
        None
    }

    /// Gathers the free surface on the first rank, as segments or triangles.
    fn surface(&self) -> Option<Vec<[Vector<D>; D]>> {
        None
    }

    fn mesh(&self) -> &Mesh<D> {
        self.space().mesh()
    }

    fn ranks(&self) -> &Ranks {
        self.space().ranks()
    }

    fn is_steady(&self) -> bool {
        self.end().is_none()
    }
}

/// A source of fields that advances, and can be saved and restarted.
pub trait Solver<const D: usize>: FieldSource<D> + Send {
    /// Takes one step, which ends at `stop` if it can. If that fails, the state stays as it was.
    fn step(&mut self, stop: Option<f64>) -> Result<StepReport>;

    fn steps(&self) -> u64;

    /// Returns how much of the run is done, from 0 to 1.
    fn progress(&self) -> f64;

    fn quantity_names(&self) -> &[String];

    /// Returns the quantities after the last step, in the order of their names.
    fn quantities(&self) -> &[f64];

    /// Saves the state of all ranks on the first.
    fn save(&self, store: &mut dyn Store);

    /// Takes the state from the snapshot of the first rank, and gives each rank its part of that.
    fn restore<'a>(&mut self, snapshot: &'a Snapshot) -> Result<Cow<'a, Snapshot>>;

    /// Describes the mesh of all ranks. A mesh that ranks share is described as it was made, before any
    /// motion.
    fn summary(&self) -> MeshSummary {
        MeshSummary::of(self.mesh())
    }

    /// Tells whether the mesh may move or be replaced during the run.
    fn mesh_may_change(&self) -> bool {
        false
    }

    /// Returns a checksum of the mesh of all ranks.
    fn fingerprint(&self) -> u64 {
        self.mesh().fingerprint()
    }

    /// Returns what is legal in the set-up, but almost never meant.
    fn set_up_warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// Returns what the user should know about the run so far.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// Returns a warning if the flow is likely to be turbulent and has no model, or is laminar and has one.
    fn regime_warning(&self) -> Option<String> {
        None
    }
}

/// A point that moves with a structure.
pub struct Anchor<const D: usize> {
    pub body: usize,
    /// This is its position without displacement.
    pub reference: Vector<D>,
    pub transfer: Transfer<D>,
}
