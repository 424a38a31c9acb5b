//! A mesh that moves or adapts must be prepared at the start, and replaced during the run. The first rank
//! does both for all.

use super::FlowSolver;
use crate::Result;
use crate::driver::adaptation::{AdaptProblem, Adaptation};
use crate::driver::clock::Clock;
use crate::driver::moving::{Body, CouplingScheme, Moving};
use crate::driver::physics::{Manifest, Physics};
use crate::driver::remesher::{MeshGeneration, RemeshTarget, Remesher};
use crate::driver::{FieldSource, Problem};
use crate::foundation::parallel::Ranks;
use crate::foundation::snapshot::{Layout, Snapshot};

/// The first mesh is adapted to the initial fields at most this many times.
const INITIAL_ADAPTATIONS: usize = 5;

/// What changes the mesh during a run.
pub struct MeshChanges<const D: usize> {
    pub bodies: Vec<Body<D>>,
    pub coupling: CouplingScheme,
    pub adapt: Option<AdaptProblem>,
    pub generation: MeshGeneration<D>,
}

impl<const D: usize> FlowSolver<D> {
    pub(super) fn with_changes(problem: Problem<D>, changes: MeshChanges<D>, ranks: &Ranks) -> Result<Self> {
        let clock = Clock::new(problem.stepping);
        let MeshChanges { bodies, coupling, adapt, generation } = changes;
        let mut moving = (!bodies.is_empty()).then(|| Moving::new(bodies, coupling));
        let mut adaptation = adapt.map(|settings| Adaptation::new(settings, &problem));
        // Only one rank can remesh, so that rank prepares the first mesh too.
        let first = ranks
            .on_first(|| Self::prepare(problem.clone(), generation, moving.take(), adaptation.take()))?;
        let (snapshot, layout, moving, adaptation, remesher) = match first {
            Some(first) if !ranks.is_shared() => return Ok(first),
            Some(first) => (first.snapshot(), first.layout(), first.moving, first.adaptation, first.remesher),
            None => (Snapshot::new(), Layout::default(), moving, adaptation, None),
        };
        let manifest = Manifest::broadcast(ranks, &snapshot, || layout);
        let (mut remesher, mut local) =
            (remesher.unwrap_or_else(|| Remesher::follower(problem)), manifest.globals(ranks, &snapshot));
        let mut solver =
            Self::from_parts(clock, remesher.restore(&local, ranks)?, moving, adaptation, Some(remesher))?;
        solver.resume(&snapshot, &manifest, &mut local).map(|()| solver)
    }

    /// Brings the mesh to the bodies' initial displacement, and adapts it to the initial fields, on one
    /// process.
    fn prepare(
        problem: Problem<D>,
        generation: MeshGeneration<D>,
        mut moving: Option<Moving<D>>,
        mut adaptation: Option<Adaptation>,
    ) -> Result<Self> {
        let (clock, mut physics) =
            (Clock::new(problem.stepping), Physics::new(problem.clone(), &Ranks::default())?);
        moving.iter_mut().try_for_each(|moving| moving.begin(&mut physics))?;
        let mut remesher = Remesher::new(problem, generation, &physics, moving.as_ref());
        let mut target = RemeshTarget { physics: &mut physics, moving: moving.as_mut(), time: None };
        remesher.start(&mut target)?;
        if let Some(adaptation) = &mut adaptation {
            adaptation.restore(target.physics, &Snapshot::new());
            for _ in 0..clock.end().map_or(0, |_| INITIAL_ADAPTATIONS) {
                if !adaptation.adapt(&mut remesher, &mut target, &clock)? {
                    break;
                }
            }
        }
        Self::from_parts(clock, physics, moving, adaptation, Some(remesher))
    }

    /// Adapts the mesh if that is due, or else remeshes it if it `needs_remeshing`. A shared mesh is first
    /// gathered on one rank.
    pub(super) fn change_mesh(&mut self, needs_remeshing: bool) -> Result<()> {
        let is_due =
            self.adaptation.as_ref().is_some_and(|adaptation| adaptation.is_due(&self.physics, &self.clock));
        if !(self.ranks().is_shared() && (needs_remeshing || is_due)) {
            return self.change_whole_mesh(needs_remeshing, is_due);
        }
        let (ranks, before) = (self.ranks().clone(), self.snapshot());
        let after = ranks.on_first(|| {
            self.move_to_ranks(&before, &Ranks::default())?;
            self.change_whole_mesh(needs_remeshing, is_due).map(|()| self.snapshot())
        });
        self.move_to_ranks(after.as_ref().ok().and_then(Option::as_ref).unwrap_or(&before), &ranks)?;
        after.map(drop)
    }

    fn change_whole_mesh(&mut self, needs_remeshing: bool, is_due: bool) -> Result<()> {
        let Some(remesher) = &mut self.remesher else { return Ok(()) };
        let count = remesher.count;
        let mut target = RemeshTarget {
            physics: &mut self.physics,
            moving: self.moving.as_mut(),
            time: Some(self.clock.time),
        };
        match &mut self.adaptation {
            Some(adaptation) => {
                let is_new = is_due && adaptation.adapt(remesher, &mut target, &self.clock)?;
                if needs_remeshing && !is_new {
                    adaptation.remesh_locally(remesher, &mut target)?;
                }
            }
            None if needs_remeshing => remesher.remesh_locally(&mut target, None)?,
            None => {}
        }
        if let Some(control) = self.control.as_mut().filter(|_| remesher.count != count) {
            control.note_new_mesh();
        }
        Ok(())
    }
}
