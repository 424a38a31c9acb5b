//! The state of a run is saved as a snapshot, and can be restored on any number of ranks.

use std::borrow::Cow;

use super::FlowSolver;
use crate::Result;
use crate::driver::FieldSource;
use crate::driver::physics::Manifest;
use crate::foundation::parallel::Ranks;
use crate::foundation::snapshot::{Layout, Persistent, Snapshot, Store};

impl<const D: usize> FlowSolver<D> {
    /// Gathers the state of all ranks on the first.
    pub(super) fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot::new();
        self.save_this_rank(&mut snapshot);
        if self.ranks().is_shared() { self.physics.gather(snapshot, &self.layout()) } else { snapshot }
    }

    /// Returns the placement on the mesh of each array of the state.
    pub(super) fn layout(&self) -> Layout {
        let mut layout = Layout::default();
        self.save_this_rank(&mut layout);
        layout
    }

    /// Saves the state of all ranks on the first. A run on one process writes straight to the store, without
    /// a copy.
    pub(super) fn save_all_ranks(&self, store: &mut dyn Store) {
        if self.ranks().is_shared() {
            self.snapshot().into_iter().for_each(|(name, numbers)| numbers.save(&name, store));
        } else {
            self.save_this_rank(store);
        }
    }

    fn save_this_rank(&self, store: &mut dyn Store) {
        self.clock.save("clock", store);
        self.physics.save(store);
        self.moving.iter().for_each(|moving| moving.save(&self.physics, store));
        self.remesher.iter().for_each(|remesher| remesher.save(store));
        self.adaptation.iter().for_each(|adaptation| adaptation.save(store));
        self.control.iter().for_each(|control| control.save(store));
        // Quantities are saved by name, so that a restart may ask for other forces.
        for (name, value) in self.quantity_names.iter().zip(&self.quantities) {
            value.save(&format!("quantity.{name}"), store);
        }
    }

    /// Restores the state from the snapshot of the first rank, and returns this rank's part of that.
    pub(super) fn restore_all_ranks<'a>(&mut self, snapshot: &'a Snapshot) -> Result<Cow<'a, Snapshot>> {
        let ranks = self.ranks().clone();
        let local = Manifest::broadcast(&ranks, snapshot, || self.layout()).globals(&ranks, snapshot);
        self.moving.iter_mut().try_for_each(|moving| moving.restore_structures(&local))?;
        drop(local);
        self.move_to_ranks(snapshot, &ranks)
    }

    /// Distributes a snapshot over `ranks`. The structures are left alone, since every rank has all of them.
    pub(super) fn move_to_ranks<'a>(
        &mut self,
        snapshot: &'a Snapshot,
        ranks: &Ranks,
    ) -> Result<Cow<'a, Snapshot>> {
        let manifest = Manifest::broadcast(ranks, snapshot, || self.layout());
        let mut local = manifest.globals(ranks, snapshot);
        if let Some(remesher) = &mut self.remesher {
            self.physics = remesher.restore(&local, ranks)?;
        }
        self.resume(snapshot, &manifest, &mut local).map(|()| local)
    }

    /// Restores the state once the physics is on the saved mesh. `local` comes with the arrays that all ranks
    /// share, and gains this rank's part of the others.
    pub(super) fn resume(
        &mut self,
        snapshot: &Snapshot,
        manifest: &Manifest,
        local: &mut Cow<Snapshot>,
    ) -> Result<()> {
        self.physics.scatter(snapshot, manifest, local);
        self.clock.restore("clock", local)?;
        self.control.iter_mut().for_each(|control| control.restore(local));
        self.moving.iter_mut().try_for_each(|moving| moving.resume(&mut self.physics, local))?;
        self.adaptation.iter_mut().for_each(|adaptation| adaptation.restore(&self.physics, local));
        for (name, value) in self.quantity_names.iter().zip(&mut self.quantities) {
            *value = local
                .get(&format!("quantity.{name}"))
                .and_then(|saved| saved.first().copied())
                .unwrap_or(0.0);
        }
        self.physics.restore(self.clock.time, local)
    }
}
