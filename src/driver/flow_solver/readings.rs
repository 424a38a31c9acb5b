//! The flow solver shows its state to monitors, output and callers through `FieldSource` and `Solver`.

use std::borrow::Cow;

use super::FlowSolver;
use crate::Result;
use crate::discretization::fem::Space;
use crate::discretization::fields::{Field, FieldInfo};
use crate::driver::moving::Moving;
use crate::driver::solver::Anchor;
use crate::driver::step_control::StepControl;
use crate::driver::{FieldSource, MeshSummary, Solve, Solver, StepReport};
use crate::flow::FlowReport;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Snapshot, Store};

impl<const D: usize> FlowSolver<D> {
    pub(super) fn report(&self, dt: f64, retries: usize, flow: FlowReport) -> StepReport {
        let solves = [("momentum", flow.momentum), ("pressure", flow.pressure)]
            .into_iter()
            .chain(self.physics.solves())
            .chain(self.moving.as_ref().map(|moving| ("coupling", moving.outcome)));
        let solves = solves
            .map(|(name, outcome)| Solve { name, iterations: outcome.iterations, residual: outcome.residual })
            .collect();
        let (time, cfl) = (self.clock.time, flow.cfl_per_dt * dt);
        StepReport { time, dt, cfl, retries, passes: flow.passes, change: flow.change, solves }
    }

    /// Collects the quantities of the flow, the models and the structures. The first call also collects their
    /// names.
    pub(super) fn update_quantities(&mut self, report: &StepReport) -> Result<()> {
        let mut quantities = Vec::with_capacity(self.quantities.len());
        let mut record = |owner: &str, name: &str, value: f64| {
            if quantities.len() == self.quantity_names.len() {
                self.quantity_names.push(if owner.is_empty() {
                    name.into()
                } else {
                    format!("{owner}.{name}")
                });
            }
            quantities.push(value);
        };
        self.physics.quantities(&mut record);
        self.moving.iter().try_for_each(|moving| moving.quantities(&mut record))?;
        if let Some(remesher) = &self.remesher {
            let local_nodes = self.physics.whole().mesh().points.len();
            let nodes = self.physics.overview.as_ref().map_or(local_nodes, |overview| overview.summary.nodes);
            record("mesh", "nodes", nodes as f64);
            record("mesh", "remeshes", remesher.count as f64);
        }
        record("", "dt", report.dt);
        record("", "cfl", report.cfl);
        report.solves.iter().for_each(|solve| record("iterations", solve.name, solve.iterations as f64));
        self.quantities = quantities;
        Ok(())
    }
}

impl<const D: usize> FieldSource<D> for FlowSolver<D> {
    fn space(&self) -> &Space<D> {
        self.physics.whole()
    }

    fn field_infos(&self) -> Vec<FieldInfo> {
        self.physics.field_infos().cloned().collect()
    }

    fn field(&self, name: &str) -> Option<Field<'_>> {
        self.physics.field(name)
    }

    fn time(&self) -> f64 {
        self.clock.time
    }

    fn end(&self) -> Option<f64> {
        self.clock.end()
    }

    fn finished(&self) -> bool {
        self.clock.finished()
            && !self.adaptation.as_ref().is_some_and(|adaptation| adaptation.is_pending(&self.clock))
    }

    fn mesh_version(&self) -> [u64; 2] {
        [
            self.remesher.as_ref().map_or(0, |remesher| remesher.count),
            self.moving.as_ref().map_or(0, |_| self.clock.steps),
        ]
    }

    fn has_arbitrary_level(&self, name: &str) -> bool {
        name == "pressure" && self.physics.flow.pressure_is_floating()
    }

    fn anchor(&self, point: Vector<D>) -> Option<Anchor<D>> {
        self.moving.as_ref()?.anchor(&self.physics, point)
    }

    fn follow(&self, anchor: &Anchor<D>) -> Option<Vector<D>> {
        Some(self.moving.as_ref()?.follow(anchor))
    }

    fn surface(&self) -> Option<Vec<[Vector<D>; D]>> {
        Some(self.ranks().collect(self.physics.surface_facets()?))
    }
}

impl<const D: usize> Solver<D> for FlowSolver<D> {
    fn step(&mut self, stop: Option<f64>) -> Result<StepReport> {
        self.advance(stop)
    }

    fn steps(&self) -> u64 {
        self.clock.steps
    }

    fn progress(&self) -> f64 {
        self.clock.progress()
    }

    fn quantity_names(&self) -> &[String] {
        &self.quantity_names
    }

    fn quantities(&self) -> &[f64] {
        &self.quantities
    }

    fn save(&self, store: &mut dyn Store) {
        self.save_all_ranks(store);
    }

    fn restore<'a>(&mut self, snapshot: &'a Snapshot) -> Result<Cow<'a, Snapshot>> {
        self.restore_all_ranks(snapshot)
    }

    fn summary(&self) -> MeshSummary {
        self.physics
            .overview
            .as_ref()
            .map_or_else(|| MeshSummary::of(self.mesh()), |overview| overview.summary.clone())
    }

    fn mesh_may_change(&self) -> bool {
        self.remesher.is_some()
    }

    fn fingerprint(&self) -> u64 {
        self.physics
            .overview
            .as_ref()
            .map_or_else(|| self.mesh().fingerprint(), |overview| overview.fingerprint)
    }

    fn set_up_warnings(&self) -> Vec<String> {
        self.doubts.iter().map(|doubt| doubt.to_string()).collect()
    }

    fn warnings(&self) -> Vec<String> {
        let of_steps = self.control.iter().filter_map(StepControl::warning);
        self.physics
            .warnings()
            .chain(self.moving.iter().filter_map(Moving::warning))
            .chain(of_steps)
            .collect()
    }

    fn regime_warning(&self) -> Option<String> {
        let speed = self.physics.flow.highest_speed(&self.physics.spaces.fluid);
        self.missing_model(speed).or_else(|| self.needless_model()).map(|doubt| doubt.to_string())
    }
}
