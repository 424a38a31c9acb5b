//! The order of one time step.

use super::clock::Clock;
use super::models::{Models, Moment};
use super::problem::{Problem, Stepping};
use crate::fem::{Bdf, Interface, Space};
use crate::flow::{Failure, Flow, FlowReport};
use crate::geometry::Vector;
use crate::level_set::LevelSet;
use crate::linalg::Outcome;
use crate::mesh::{Mesh, Periodicity};
use crate::snapshot::{Persistent, Snapshot};
use crate::{Error, Result};

/// How often one step is tried again, each time with half the length.
const RETRIES: usize = 6;

/// A run has diverged when its step falls to this share of the time gone by.
const SMALLEST_STEP: f64 = 1e-9;

/// How one linear system went in a step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Solve {
    /// The equation: `momentum`, `pressure`, `turbulence` or `heat`.
    pub name: &'static str,
    /// Over all passes.
    pub iterations: usize,
    /// The last residual over the right-hand side.
    pub residual: f64,
}

/// How a step went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct StepReport {
    /// The time reached. In a steady run it counts the iterations.
    pub time: f64,
    /// The length of the step.
    pub dt: f64,
    /// The largest Courant number.
    pub cfl: f64,
    /// How many longer steps failed first.
    pub retries: usize,
    /// How often the predictor and the corrector ran.
    pub passes: usize,
    /// The relative change of the flow; in a steady run, the residual.
    pub change: f64,
    /// The linear systems.
    pub solves: Vec<Solve>,
}

/// A nodal field, whatever model holds it.
pub struct Field<'a> {
    components: usize,
    value: Box<dyn Fn(usize, usize) -> f64 + Sync + 'a>,
}

impl<'a> Field<'a> {
    /// `value` is given a node and a component.
    pub fn new(components: usize, value: impl Fn(usize, usize) -> f64 + Sync + 'a) -> Self {
        Self { components, value: Box::new(value) }
    }

    /// Whether the field with this name is zero off the walls.
    pub fn is_of_walls(name: &str) -> bool {
        matches!(name, "wall_shear" | "yplus" | "heat_flux")
    }

    pub fn components(&self) -> usize {
        self.components
    }

    pub fn at(&self, node: usize, component: usize) -> f64 {
        (self.value)(node, component)
    }
}

pub struct Solver<const D: usize> {
    space: Space<D>,
    clock: Clock,
    flow: Flow<D>,
    level_set: Option<LevelSet<D>>,
    models: Models<D>,
    surface_velocity: Vec<Vector<D>>,
    quantity_names: Vec<String>,
    quantities: Vec<f64>,
}

impl<const D: usize> Solver<D> {
    pub fn new(problem: Problem<D>) -> Result<Self> {
        let (periodicity, level_set) =
            (Periodicity::new(&problem.mesh, problem.periodic_pairs())?, problem.level_set());
        let Problem { mesh, flow, models, stepping, forces, .. } = problem;
        let (space, clock) = (Space::new(mesh, periodicity)?, Clock::new(stepping));
        let level_set = level_set.map(|problem| LevelSet::new(&space, &problem)).transpose()?;
        let interface = level_set.as_ref().map(LevelSet::interface);
        let mut flow = Flow::new(&space, &flow, &forces, clock.end(), interface)?;
        let models = Models::new((&space, interface), models, &mut flow, clock.end().is_none())?;
        let (surface_velocity, quantity_names, quantities) = Default::default();
        let mut solver =
            Self { space, clock, flow, level_set, models, surface_velocity, quantity_names, quantities };
        solver.measure(&solver.report(0.0, 0, FlowReport::default()));
        Ok(solver)
    }

    /// Takes one step. If that fails, the state stays as it was.
    pub fn step(&mut self) -> Result<StepReport> {
        self.refuse_to_go_on()?;
        let is_driven = self.flow.is_driven_in_time() || self.models.have_their_own_pace();
        let mut wanted = self.clock.limit(
            self.clock.proposed_step(self.flow.crossing_rate(), is_driven),
            self.models.longest_step(),
        );
        if let Some(interface) = self.interface() {
            wanted = self.clock.limit_by_surface(
                wanted,
                self.flow.crossing_rate(),
                self.flow.wave_rate(interface),
            );
        }
        let mut retries = 0;
        loop {
            let (step, time) = self.clock.fit(wanted);
            let attempt = self.attempt(step, time)?;
            let last_try = retries == RETRIES || step < SMALLEST_STEP * self.clock.time;
            match attempt {
                Ok(flow) if last_try || !self.clock.overshoots(flow.crossing_rate * step) => {
                    self.flow.accept();
                    self.level_set.iter_mut().for_each(LevelSet::accept);
                    let interface = self.level_set.as_ref().map(LevelSet::interface);
                    self.models.accept((&self.space, interface), &self.flow, step, time);
                    self.clock.advance(step, time, flow.change);
                    let report = self.report(step, retries, flow);
                    self.measure(&report);
                    return Ok(report);
                }
                Ok(flow) => wanted = self.clock.proposed_step(flow.crossing_rate, true).min(0.5 * step),
                Err(failure) if last_try => return Err(self.diverged(failure, step)),
                Err(_) => wanted = if self.is_steady() { step } else { 0.5 * step },
            }
            retries += 1;
        }
    }

    /// The surface moves with the old velocity, and the flow then finds the new one under it. Turbulence and
    /// heat follow the new one.
    fn attempt(&mut self, step: f64, time: f64) -> Result<std::result::Result<FlowReport, Failure<D>>> {
        let is_steady = self.is_steady();
        let bdf = if is_steady { Bdf::STEADY } else { Bdf::new(step, self.clock.last_step) };
        if let Some(level_set) = &mut self.level_set {
            self.flow.surface_velocity(&self.space, level_set.interface(), bdf, &mut self.surface_velocity);
            let Outcome { converged, .. } =
                level_set.try_step(&self.space, (&self.surface_velocity, self.flow.weight()), step, time);
            if !converged {
                let place = self.flow.fastest_point(&self.space);
                return Ok(Err(Failure { reason: "the transport of the surface does not converge", place }));
            }
        }
        let Self { space, flow, models, .. } = self;
        let interface = self.level_set.as_ref().map(LevelSet::next_interface);
        let moment = Moment { space, interface, bdf, step, time };
        models.lead(moment, flow)?;
        let attempt = if is_steady {
            flow.try_iteration(space, time)
        } else {
            flow.try_step(space, time, bdf, interface)
        }?;
        let Ok(mut report) = attempt else { return Ok(attempt) };
        if let Some(reason) = models.follow(moment, flow, flow.next_velocity())? {
            flow.retreat();
            return Ok(Err(Failure { reason, place: flow.fastest_point(space) }));
        }
        if is_steady {
            report.change = models.learn(space, flow);
        }
        Ok(Ok(report))
    }

    fn interface(&self) -> Option<&Interface> {
        self.level_set.as_ref().map(LevelSet::interface)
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
                Err(self.diverged(Failure { reason: "the step has shrunk to nothing", place: self.flow.fastest_point(&self.space) }, last_step))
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
        Error::solver(format!("the run diverged near {place} {when}: {reason}")).with_help(
            "look at the mesh and the boundary conditions there; the results hold the last good fields",
        )
    }

    fn report(&self, dt: f64, retries: usize, flow: FlowReport) -> StepReport {
        let solves = [("momentum", flow.momentum), ("pressure", flow.pressure)]
            .into_iter()
            .chain(self.models.solves.iter().copied());
        let solves = solves
            .map(|(name, outcome)| Solve { name, iterations: outcome.iterations, residual: outcome.residual })
            .collect();
        let (time, cfl) = (self.clock.time, flow.crossing_rate * dt);
        StepReport { time, dt, cfl, retries, passes: flow.passes, change: flow.change, solves }
    }

    fn measure(&mut self, report: &StepReport) {
        self.quantities.clear();
        let mut record = |owner: &str, name: &str, value: f64| {
            if self.quantities.len() == self.quantity_names.len() {
                self.quantity_names.push(if owner.is_empty() {
                    name.into()
                } else {
                    format!("{owner}.{name}")
                });
            }
            self.quantities.push(value);
        };
        self.flow.quantities(&self.space, self.level_set.as_ref().map(LevelSet::interface), &mut record);
        self.level_set.iter().for_each(|level_set| level_set.quantities(&self.space, &mut record));
        self.models.quantities((&self.space, self.level_set.as_ref().map(LevelSet::interface)), &mut record);
        record("", "dt", report.dt);
        record("", "cfl", report.cfl);
        report.solves.iter().for_each(|solve| record("iterations", solve.name, solve.iterations as f64));
    }

    /// The mesh as the solver numbers it, with any solids. Fields are given at its nodes.
    pub fn mesh(&self) -> &Mesh<D> {
        self.models.whole(&self.space).mesh()
    }

    pub fn time(&self) -> f64 {
        self.clock.time
    }

    pub fn steps(&self) -> u64 {
        self.clock.steps
    }

    pub fn finished(&self) -> bool {
        self.clock.finished()
    }

    /// From 0 to 1.
    pub fn progress(&self) -> f64 {
        self.clock.progress()
    }

    pub fn is_steady(&self) -> bool {
        self.clock.end().is_none()
    }

    pub fn pressure_is_floating(&self) -> bool {
        self.flow.pressure_is_floating()
    }

    pub fn field_names(&self) -> Vec<&'static str> {
        ["velocity", "pressure"]
            .into_iter()
            .chain(self.level_set.as_ref().map(|_| "phi"))
            .chain(self.models.field_names())
            .collect()
    }

    pub fn field(&self, name: &str) -> Option<Field<'_>> {
        let (space, flow) = (&self.space, &self.flow);
        let (velocity, interface) = (flow.velocity(), self.interface());
        let field = match name {
            "velocity" => Field {
                components: D,
                value: Box::new(move |node, axis| velocity[space.unknown(node)][axis]),
            },
            "pressure" => {
                Field { components: 1, value: Box::new(move |node, _| flow.pressure(space, interface, node)) }
            }
            "phi" => {
                let phi = &interface?.phi;
                Field { components: 1, value: Box::new(move |node, _| phi[space.unknown(node)]) }
            }
            _ => return self.models.field((space, interface), name),
        };
        Some(self.models.spread(space, field, if name == "phi" { -space.length() } else { 0.0 }))
    }

    /// The free surface as segments or triangles, each with the fluid's cell that it lies in.
    pub fn surface(&self) -> Option<Vec<([Vector<D>; D], usize)>> {
        Some(self.level_set.as_ref()?.facets(&self.space))
    }

    /// What the user should know about the run so far.
    pub fn warning(&self) -> Option<String> {
        self.level_set.as_ref()?.warning(&self.space)
    }

    /// Present if the flow as it is now calls for a turbulence model, and has none.
    pub fn laminar_doubt(&self) -> Option<String> {
        self.flow.laminar_doubt(&self.space).filter(|_| !self.models.is_turbulent())
    }

    pub fn quantity_names(&self) -> &[String] {
        &self.quantity_names
    }

    /// As they were after the last step.
    pub fn quantities(&self) -> &[f64] {
        &self.quantities
    }

    pub fn save(&self) -> Snapshot {
        let mut snapshot = Snapshot::new();
        self.clock.save("clock", &mut snapshot);
        self.flow.save(&mut snapshot);
        self.level_set.iter().for_each(|level_set| level_set.save(&mut snapshot));
        self.models.save(&mut snapshot);
        // By name, so that a restart may ask for other forces.
        for (name, value) in self.quantity_names.iter().zip(&self.quantities) {
            value.save(&format!("quantity.{name}"), &mut snapshot);
        }
        snapshot
    }

    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.flow.restore(&self.space, snapshot)?;
        self.level_set.iter_mut().try_for_each(|level_set| level_set.restore(&self.space, snapshot))?;
        for (name, value) in self.quantity_names.iter().zip(&mut self.quantities) {
            *value = snapshot
                .get(&format!("quantity.{name}"))
                .and_then(|saved| saved.first().copied())
                .unwrap_or(0.0);
        }
        self.clock.restore("clock", snapshot)?;
        self.models.restore(&self.space, self.clock.time, snapshot)
    }

    /// Starts at time zero from the fields of another run. Where `sample` has no value, the present one stays.
    pub fn start_from(&mut self, sample: impl Fn(&str, Vector<D>, usize) -> Option<f64>) -> Result<()> {
        let (points, flow) = (self.space.mesh().points[..self.space.size()].iter().enumerate(), &self.flow);
        let values = |(row, &point): (usize, &Vector<D>)| {
            let velocity = Vector::<D>::from_fn(|axis| {
                sample("velocity", point, axis).unwrap_or(flow.velocity()[row][axis])
            });
            (
                velocity,
                sample("pressure", point, 0).unwrap_or(flow.pressure(&self.space, self.interface(), row)),
            )
        };
        let values: Vec<_> = points.map(values).collect();
        if let Some(level_set) = &mut self.level_set {
            let given = self.space.mesh().points.iter().zip(&level_set.interface().phi);
            level_set.start(
                &self.space,
                given.map(|(&point, &phi)| sample("phi", point, 0).unwrap_or(phi)).collect(),
            );
        }
        self.flow.start(
            &self.space,
            self.level_set.as_ref().map(LevelSet::interface),
            |row| values[row].0,
            |row| Some(values[row].1),
        )?;
        self.models.start_from(
            (&self.space, self.level_set.as_ref().map(LevelSet::interface)),
            &self.flow,
            sample,
        )?;
        self.clock = Clock::new(self.clock.stepping);
        self.measure(&self.report(0.0, 0, FlowReport::default()));
        Ok(())
    }
}
