//! A run from step to step: how long each is, what is done when one fails, and when the mesh changes.

mod saved;

use super::adaptation::{AdaptProblem, Adaptation};
use super::clock::Clock;
use super::layout::common;
use super::moving::{Anchor, Body, CouplingScheme, Moving, SPOILT_MESH};
use super::problem::{Problem, Stepping};
use super::remesher::{Origin, Remesher, Run};
use super::stage::{Attempt, Stage, Stride};
use super::{Field, MeshSummary, Solve, StepReport};
use crate::fem::{Bdf, Space};
use crate::flow::{Failure, FlowReport};
use crate::geometry::Vector;
use crate::mesh::Mesh;
use crate::parallel::Ranks;
use crate::snapshot::Snapshot;
use crate::{Error, Result};

/// How often the first mesh is adapted to the initial fields.
const FIRST_ADAPTATIONS: usize = 5;

/// How often one step is tried again, each time with half the length.
const RETRIES: usize = 6;

/// A run has diverged when its step falls to this share of the time gone by.
const SMALLEST_STEP: f64 = 1e-9;

/// What changes the mesh during a run.
pub struct Changes<const D: usize> {
    pub bodies: Vec<Body<D>>,
    pub coupling: CouplingScheme,
    pub adapt: Option<AdaptProblem>,
    pub origin: Origin<D>,
}

pub struct Solver<const D: usize> {
    clock: Clock,
    stage: Stage<D>,
    moving: Option<Moving<D>>,
    adaptation: Option<Adaptation>,
    /// Present with either of those.
    remesher: Option<Remesher<D>>,
    quantity_names: Vec<String>,
    quantities: Vec<f64>,
}

impl<const D: usize> Solver<D> {
    pub fn new(problem: Problem<D>, changes: Option<Changes<D>>, ranks: &Ranks) -> Result<Self> {
        let clock = Clock::new(problem.stepping);
        let Some(Changes { bodies, coupling, adapt, origin }) = changes else {
            return Self::of(clock, Stage::new(problem, ranks)?, (None, None, None));
        };
        let mut moving = (!bodies.is_empty()).then(|| Moving::new(bodies, coupling));
        let mut adaptation = adapt.map(|asked| Adaptation::new(asked, &problem));
        // The mesh is changed by one rank, and so is first set up by it.
        let first =
            ranks.on_first(|| Self::prepare(problem.clone(), origin, (moving.take(), adaptation.take())))?;
        let (snapshot, moving, adaptation, remesher) = match first {
            Some(first) if !ranks.is_shared() => return Ok(first),
            Some(first) => (first.save(), first.moving, first.adaptation, first.remesher),
            None => (Snapshot::new(), moving, adaptation, None),
        };
        let (mut remesher, mut local) =
            (remesher.unwrap_or_else(|| Remesher::follower(problem)), common(ranks, &snapshot));
        let mut solver =
            Self::of(clock, remesher.restore(&local, ranks)?, (moving, adaptation, Some(remesher)))?;
        solver.resume(&snapshot, &mut local).map(|()| solver)
    }

    fn of(
        clock: Clock,
        stage: Stage<D>,
        (moving, adaptation, remesher): (Option<Moving<D>>, Option<Adaptation>, Option<Remesher<D>>),
    ) -> Result<Self> {
        let (quantity_names, quantities) = Default::default();
        let mut solver = Self { clock, stage, moving, adaptation, remesher, quantity_names, quantities };
        solver.measure(&solver.report(0.0, 0, FlowReport::default())).map(|()| solver)
    }

    /// On one process: brings the mesh to the bodies' initial displacement, and fits it to the initial fields.
    fn prepare(
        problem: Problem<D>,
        origin: Origin<D>,
        (mut moving, mut adaptation): (Option<Moving<D>>, Option<Adaptation>),
    ) -> Result<Self> {
        let (clock, mut stage) =
            (Clock::new(problem.stepping), Stage::new(problem.clone(), &Ranks::default())?);
        moving.iter_mut().try_for_each(|moving| moving.begin(&mut stage))?;
        let mut remesher = Remesher::new(problem, origin, &stage, moving.as_ref());
        let mut run = Run { stage: &mut stage, moving: moving.as_mut(), time: None };
        remesher.start(&mut run)?;
        if let Some(adaptation) = &mut adaptation {
            adaptation.restore(run.stage, &Snapshot::new());
            for _ in 0..clock.end().map_or(0, |_| FIRST_ADAPTATIONS) {
                if !adaptation.adapt(&mut remesher, &mut run, &clock)? {
                    break;
                }
            }
        }
        Self::of(clock, stage, (moving, adaptation, Some(remesher)))
    }

    /// Takes one step, which ends at `stop` if it can. If that fails, the state stays as it was.
    pub fn step(&mut self, stop: Option<f64>) -> Result<StepReport> {
        self.refuse_to_go_on()?;
        self.change_mesh(self.moving.as_ref().is_some_and(Moving::is_worn))?;
        let (mut wanted, mut retries) = (self.wanted_step(stop), 0);
        loop {
            let (step, time) = self.clock.fit(wanted, stop);
            let bdf = if self.is_steady() { Bdf::STEADY } else { Bdf::new(step, self.clock.last_step) };
            // Going back takes all ranks, so all must know of an error.
            let attempt =
                self.attempt(Stride { bdf, step, time }).or_else(|error| self.ranks().agree(Err(error)));
            let last_try = retries == RETRIES || step < SMALLEST_STEP * self.clock.time;
            let is_short_enough =
                |flow: &FlowReport| stop.is_some() || !self.clock.overshoots(flow.crossing_rate * step);
            if let Ok(Ok(flow)) = attempt
                && (last_try || is_short_enough(&flow))
            {
                self.stage.accept(Stride { bdf, step, time });
                self.moving.iter_mut().for_each(|moving| moving.accept(&self.stage));
                self.clock.advance(step, time, flow.change);
                let report = self.report(step, retries, flow);
                return self.measure(&report).map(|()| report);
            }
            self.moving.iter_mut().for_each(|moving| moving.retreat(&mut self.stage));
            match attempt? {
                Ok(flow) => wanted = self.clock.proposed_step(flow.crossing_rate, true).min(0.5 * step),
                Err(failure) if last_try => return Err(self.diverged(failure, step)),
                Err(failure)
                    if failure.reason == SPOILT_MESH
                        && self.moving.as_ref().is_some_and(|moving| moving.has_left(&self.stage)) =>
                {
                    self.change_mesh(true)?
                }
                Err(_) => wanted = if self.is_steady() { step } else { 0.5 * step },
            }
            retries += 1;
        }
    }

    fn wanted_step(&self, stop: Option<f64>) -> f64 {
        let (Stage { flow, models, .. }, clock) = (&self.stage, &self.clock);
        let mut step = clock
            .proposed_step(flow.crossing_rate(), flow.is_driven_in_time() || models.have_their_own_pace());
        if let (Some(moving), Stepping::Courant { cfl, .. }, 1..) =
            (&self.moving, clock.stepping, clock.steps)
        {
            step = step.min(clock.last_step * moving.step_ratio(&self.stage, cfl));
        }
        if matches!(clock.stepping, Stepping::Courant { .. }) && clock.steps > 0 {
            step = step.min(clock.last_step * models.step_ratio(&self.stage.space));
        }
        let step = clock.limit(stop.map_or(step, |stop| stop - clock.time), models.longest_step());
        self.stage.interface().map_or(step, |interface| {
            clock.limit_by_surface(step, flow.crossing_rate(), flow.wave_rate(interface))
        })
    }

    fn attempt(&mut self, stride: Stride) -> Attempt<FlowReport, D> {
        let stage = &mut self.stage;
        if let Some(moving) = &mut self.moving {
            return moving.attempt(stage, stride);
        }
        if let Err(failure) = stage.lead(stride, None)? {
            return Ok(Err(failure));
        }
        stage
            .try_flow(stride, false)?
            .map_or_else(|failure| Ok(Err(failure)), |report| stage.follow(stride, report))
    }

    /// Adapts the mesh if that is due, or else mends it if it `is_worn`.
    fn change_mesh(&mut self, is_worn: bool) -> Result<()> {
        let is_due =
            self.adaptation.as_ref().is_some_and(|adaptation| adaptation.is_due(&self.stage, &self.clock));
        if !(self.ranks().is_shared() && (is_worn || is_due)) {
            return self.change_whole_mesh(is_worn, is_due);
        }
        let (ranks, before) = (self.ranks().clone(), self.save());
        let after = ranks.on_first(|| {
            self.move_to_ranks(&before, &Ranks::default())?;
            self.change_whole_mesh(is_worn, is_due).map(|()| self.save())
        });
        self.move_to_ranks(after.as_ref().ok().and_then(Option::as_ref).unwrap_or(&before), &ranks)?;
        after.map(drop)
    }

    fn change_whole_mesh(&mut self, is_worn: bool, is_due: bool) -> Result<()> {
        let Some(remesher) = &mut self.remesher else { return Ok(()) };
        let mut run =
            Run { stage: &mut self.stage, moving: self.moving.as_mut(), time: Some(self.clock.time) };
        match &mut self.adaptation {
            Some(adaptation) => {
                let is_new = is_due && adaptation.adapt(remesher, &mut run, &self.clock)?;
                if is_worn && !is_new { adaptation.mend(remesher, &mut run) } else { Ok(()) }
            }
            None if is_worn => remesher.mend(&mut run, None),
            None => Ok(()),
        }
    }

    fn refuse_to_go_on(&self) -> Result<()> {
        let Clock { stepping, time, steps, change, last_step, .. } = self.clock;
        match stepping {
            Stepping::Steady { tolerance, max_steps } if steps >= max_steps => Err(Error::solver(format!(
                "no steady state after {steps} iterations: the residual is {change:.2e}, and the tolerance {tolerance:.2e}"
            ))
            .with_help("raise time.max_steps; or, if the residual no longer falls, the flow is unsteady: give time an end")),
            Stepping::Steady { .. } => Ok(()),
            _ if self.finished() => Err(Error::input(format!("the run has reached its end, at time {time}"))),
            _ if last_step < SMALLEST_STEP * time => {
                Err(self.diverged(Failure { reason: "the step has shrunk to nothing", place: self.stage.flow.fastest_point(&self.stage.space) }, last_step))
            }
            _ => Ok(()),
        }
    }

    fn diverged(&self, Failure { reason, place }: Failure<D>, step: f64) -> Error {
        let when = if self.is_steady() {
            format!("in iteration {}", self.clock.steps + 1)
        } else {
            format!("after time {:.6e}, even with a step of {step:.2e}", self.clock.time)
        };
        let error = Error::solver(format!("the run diverged near {place} {when}: {reason}")).with_help(
            "look at the mesh and the boundary conditions there; the results hold the last good fields",
        );
        self.moving.iter().fold(error, |error, moving| moving.explain(error))
    }

    fn report(&self, dt: f64, retries: usize, flow: FlowReport) -> StepReport {
        let solves = [("momentum", flow.momentum), ("pressure", flow.pressure)]
            .into_iter()
            .chain(self.stage.models.solves.iter().copied())
            .chain(self.moving.as_ref().map(|moving| ("coupling", moving.outcome)));
        let solves = solves
            .map(|(name, outcome)| Solve { name, iterations: outcome.iterations, residual: outcome.residual })
            .collect();
        let (time, cfl) = (self.clock.time, flow.crossing_rate * dt);
        StepReport { time, dt, cfl, retries, passes: flow.passes, change: flow.change, solves }
    }

    fn measure(&mut self, report: &StepReport) -> Result<()> {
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
        self.stage.quantities(&mut record);
        self.moving.iter().try_for_each(|moving| moving.quantities(&mut record))?;
        if let Some(remesher) = &self.remesher {
            record(
                "mesh",
                "nodes",
                self.stage
                    .overview
                    .as_ref()
                    .map_or(self.stage.whole().mesh().points.len(), |overview| overview.summary.nodes)
                    as f64,
            );
            record("mesh", "remeshes", remesher.count as f64);
        }
        record("", "dt", report.dt);
        record("", "cfl", report.cfl);
        report.solves.iter().for_each(|solve| record("iterations", solve.name, solve.iterations as f64));
        self.quantities = quantities;
        Ok(())
    }

    /// The mesh as the solver numbers it, with any solids. Fields are given at its nodes.
    pub fn mesh(&self) -> &Mesh<D> {
        self.stage.whole().mesh()
    }

    pub fn space(&self) -> &Space<D> {
        self.stage.whole()
    }

    pub fn ranks(&self) -> &Ranks {
        self.stage.space.ranks()
    }

    /// Of the mesh of all ranks. If they share it, as it was made.
    pub fn summary(&self) -> MeshSummary {
        self.stage
            .overview
            .as_ref()
            .map_or_else(|| MeshSummary::of(self.mesh()), |overview| overview.summary.clone())
    }

    pub fn fingerprint(&self) -> u64 {
        self.stage
            .overview
            .as_ref()
            .map_or_else(|| self.mesh().fingerprint(), |overview| overview.fingerprint)
    }

    /// Changes whenever the mesh does.
    pub fn mesh_version(&self) -> [u64; 2] {
        [
            self.remesher.as_ref().map_or(0, |remesher| remesher.count),
            self.moving.as_ref().map_or(0, |_| self.clock.steps),
        ]
    }

    /// Ties a point to the structure that it lies on, if there is one.
    pub fn anchor(&self, point: Vector<D>) -> Option<Anchor<D>> {
        self.moving.as_ref()?.anchor(&self.stage, point)
    }

    /// The place of an anchored point.
    pub fn follow(&self, anchor: &Anchor<D>) -> Option<Vector<D>> {
        Some(self.moving.as_ref()?.follow(anchor))
    }

    pub fn time(&self) -> f64 {
        self.clock.time
    }

    /// `None` in a steady run.
    pub fn end(&self) -> Option<f64> {
        self.clock.end()
    }

    pub fn steps(&self) -> u64 {
        self.clock.steps
    }

    pub fn finished(&self) -> bool {
        self.clock.finished()
            && !self.adaptation.as_ref().is_some_and(|adaptation| adaptation.is_pending(&self.clock))
    }

    /// From 0 to 1.
    pub fn progress(&self) -> f64 {
        self.clock.progress()
    }

    pub fn is_steady(&self) -> bool {
        self.clock.end().is_none()
    }

    pub fn pressure_is_floating(&self) -> bool {
        self.stage.flow.pressure_is_floating()
    }

    pub fn field_names(&self) -> Vec<&'static str> {
        self.stage.field_names()
    }

    pub fn field(&self, name: &str) -> Option<Field<'_>> {
        self.stage.field(name)
    }

    /// The free surface as segments or triangles, all on the first rank.
    pub fn surface(&self) -> Option<Vec<[Vector<D>; D]>> {
        Some(self.ranks().collect(self.stage.level_set.as_ref()?.facets(&self.stage.space)))
    }

    /// What the user should know about the run so far.
    pub fn warnings(&self) -> Vec<String> {
        let surface =
            self.stage.level_set.iter().filter_map(|level_set| level_set.warning(&self.stage.space));
        surface.chain(self.moving.iter().filter_map(Moving::warning)).collect()
    }

    /// Present if the flow as it is now calls for a turbulence model, and has none.
    pub fn laminar_doubt(&self) -> Option<String> {
        self.stage.flow.laminar_doubt(&self.stage.space).filter(|_| !self.stage.models.is_turbulent())
    }

    pub fn quantity_names(&self) -> &[String] {
        &self.quantity_names
    }

    /// As they were after the last step.
    pub fn quantities(&self) -> &[f64] {
        &self.quantities
    }

    /// Starts at time zero from the fields of another run. Where `sample` has no value, the present one stays.
    pub fn start_from(&mut self, sample: impl Fn(&str, Vector<D>, usize) -> Option<f64>) -> Result<()> {
        self.stage.start_from(sample)?;
        self.clock = Clock::new(self.clock.stepping);
        self.measure(&self.report(0.0, 0, FlowReport::default()))
    }
}
