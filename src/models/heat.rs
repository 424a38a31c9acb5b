//! The temperature of the fluid and of solids in one equation, and the buoyancy that it causes (theory-notes/heat.md).

use super::advection::Advection;
use super::model::{
    Context, InitialValues, Model, Recorder, STRATIFICATION, ScalarDrive, Setup, StepLimits,
    TransportEquation,
};
use super::scalar::{ScalarBoundary, ScalarEquation, ScalarMedium, ScalarProblem, Solid, SolidBody, checked};
use crate::data::linalg::{Method, Outcome, SolveSettings};
use crate::discretization::fem::{Account, Space, phase};
use crate::discretization::fields::{FieldId, FieldInfo, FieldSpec, Fields, Levels, Role, TimeLevels};
use crate::discretization::spaces::Spaces;
use crate::flow::{AcceleratedBlock, Attempt, Cause, Coefficients, StepResult, TimeIncrement, VectorValue};
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Numbers, Placement, Snapshot};
use crate::foundation::{parallel, profile};
use crate::{Error, Result};

// The guess is right to the order of the scheme, so a fixed reduction from there keeps that order.
const UNSTEADY: SolveSettings =
    SolveSettings { reduction: 0.02, max_iterations: 200, method: Method::Automatic };
const CONJUGATE: SolveSettings =
    SolveSettings { reduction: 1e-3, max_iterations: 200, method: Method::Multigrid };
const STEADY: SolveSettings =
    SolveSettings { reduction: 0.05, max_iterations: 10, method: Method::Multigrid };

/// The phase in radians that the fastest internal wave may pass through in a step.
const WAVE_PHASE: f64 = 1.0;

/// Buoyancy from a linear extrapolation lags, and feeds internal waves. This much of the quadratic term cancels
/// the lag.
const CURVATURE_WEIGHT: f64 = 0.5;

/// Differences below this fraction of the temperature are rounding.
const LEAST_RANGE: f64 = 1e-6;

/// The thermal properties of a fluid.
#[derive(Clone, Copy, Debug, Default)]
pub struct ThermalFluid {
    pub medium: ScalarMedium,
    /// The fraction of its density that it loses for each degree above the `reference`.
    pub expansion: f64,
    pub reference: f64,
}

/// What defines the transfer of heat.
#[derive(Clone, Debug)]
pub struct HeatProblem<const D: usize> {
    /// The liquid, and what lies beyond its surface.
    pub fluids: [ThermalFluid; 2],
    /// The heat rate per volume of the fluid.
    pub source: Option<Value>,
    pub initial: Value,
    /// Present if there is buoyancy.
    pub gravity: Option<VectorValue<D>>,
    pub boundaries: Vec<ScalarBoundary>,
    pub solids: Vec<Solid>,
}

/// The heat rates that sources put into the fluid and into the solids around an unknown.
#[derive(Clone, Copy, Default)]
struct HeatSource {
    fluid: f64,
    solid: f64,
}

/// The Boussinesq force.
struct Buoyancy<const D: usize> {
    gravity: VectorValue<D>,
    /// For each unknown of the fluid: the square of the buoyancy frequency, and what that would be if the temperature
    /// rose straight up.
    stratification: FieldId,
    /// Half the second derivative of the temperature in time, as the last step showed it.
    curvature: FieldId,
}

pub struct Heat<const D: usize> {
    equation: ScalarEquation<D>,
    fluids: [ThermalFluid; 2],
    source: Option<Value>,
    /// The sources at each unknown. They are absent if there are none, or if the nodes have moved since.
    nodal_sources: Option<Vec<HeatSource>>,
    buoyancy: Option<Buoyancy<D>>,
    /// The heat flux into the domain at its walls, and into the fluid where it touches a solid.
    wall_flux: FieldId,
    /// The account of the heat, and then the temperature from which heat is counted.
    account: FieldId,
}

impl<const D: usize> Heat<D> {
    pub fn new(problem: HeatProblem<D>, setup: &mut Setup<D>) -> Result<Self> {
        let HeatProblem { fluids, source, initial, gravity, boundaries, solids } = problem;
        let temperature = setup.declare(
            FieldSpec::new("heat.temperature", Placement::ALL_UNKNOWNS, Levels::Bdf2)
                .shown_as(FieldInfo::new("temperature", &["T"], Role::Scalar)),
        );
        let wall_flux = setup.declare(
            FieldSpec::new("heat.flux", Placement::ALL_UNKNOWNS, Levels::Now)
                .shown_as(FieldInfo::scalar("heat_flux", Role::WallFlux)),
        );
        let buoyancy = gravity.filter(|_| setup.spaces.has_fluid()).map(|gravity| {
            let spec = FieldSpec::new(STRATIFICATION, Placement::FLUID_UNKNOWNS, Levels::Now);
            let curvature = FieldSpec::new("heat.curvature", Placement::ALL_UNKNOWNS, Levels::Now);
            Buoyancy {
                gravity,
                stratification: setup.declare(spec.with_width(2).optional()),
                curvature: setup.declare(curvature.optional()),
            }
        });
        let account = FieldSpec::new("heat.account", Placement::GLOBAL, Levels::NowAndNext);
        let account = setup.declare(account.with_width(Account::COUNT + 1).optional());
        let media = fluids.map(|fluid| fluid.medium);
        let problem = ScalarProblem {
            media,
            solids,
            boundaries,
            turbulent_prandtl: None,
            has_sublayer_everywhere: true,
        };
        let equation = ScalarEquation::new(setup, temperature, problem);
        if setup.flow.is_steady() && !equation.has_level() {
            return Err(Error::input("nothing sets the level of the temperature in this steady run")
                .about("heat")
                .with_help("give an inlet or a wall a \"temperature\" or a \"convection\""));
        }
        if setup.flow.is_steady()
            && let Some(place) = equation.sealed_source(setup.spaces, source.as_ref())
        {
            return Err(Error::input(format!(
                "the temperature has no steady state: the part of the domain at {place} is heated or cooled, and nothing sets its level"
            ))
            .about("heat")
            .with_help("give a boundary of that part a \"temperature\" or a \"convection\", or give time an \"end\""));
        }
        let mut heat = Self { equation, fluids, source, nodal_sources: None, buoyancy, wall_flux, account };
        setup.fields[temperature].start_at(heat.initial_temperature(setup.spaces, &initial)?);
        heat.evaluate_sources(setup.spaces, 0.0).map(|()| heat)
    }

    /// Evaluates the initial temperatures. A node between materials gets the mean that keeps their heat.
    fn initial_temperature(&self, spaces: &Spaces<D>, initial: &Value) -> Result<Vec<f64>> {
        let points = &spaces.whole().mesh().points[..spaces.whole().size()];
        let at_start = |&point: &Vector<D>| checked(initial, point, 0.0, || "initial.temperature".into());
        let common: Vec<f64> = points.iter().map(at_start).collect::<Result<_>>()?;
        let mut values = common.clone();
        for SolidBody { solid, volumes } in self.equation.solid_bodies() {
            let Some(initial) = &solid.initial else { continue };
            for &(row, volume) in volumes {
                let value = checked(initial, points[row], 0.0, || {
                    format!("heat.solids.{}.temperature", solid.region)
                })?;
                let in_fluid =
                    |fluid_row: usize| self.fluids[0].medium.capacity * spaces.fluid.volumes[fluid_row];
                let content = self.equation.solid_content(row) + spaces.fluid_row(row).map_or(0.0, in_fluid);
                values[row] += (value - common[row]) * solid.medium.capacity * volume / content;
            }
        }
        Ok(values)
    }

    /// Brings the nodal sources to a time, unless they hold already.
    fn evaluate_sources(&mut self, spaces: &Spaces<D>, time: f64) -> Result<()> {
        let bodies = self.equation.solid_bodies();
        let given = || self.source.iter().chain(bodies.iter().filter_map(|body| body.solid.source.as_ref()));
        if given().next().is_none() || self.nodal_sources.is_some() && !given().any(Value::varies_in_time) {
            return Ok(());
        }
        let points = &spaces.whole().mesh().points;
        let mut sources = vec![HeatSource::default(); spaces.whole().size()];
        if let Some(source) = &self.source {
            parallel::update(&mut sources, |row, nodal| {
                let in_fluid =
                    |fluid_row: usize| spaces.fluid.volumes[fluid_row] * source.at(points[row], time);
                nodal.fluid = spaces.fluid_row(row).map_or(0.0, in_fluid);
            });
            let (_, worst) = parallel::largest(sources.len(), |row| sources[row].fluid.abs());
            if !sources[worst].fluid.is_finite() {
                checked(source, points[worst], time, || "heat.source".into())?;
            }
        }
        for SolidBody { solid, volumes } in bodies {
            let Some(source) = &solid.source else { continue };
            for &(row, volume) in volumes {
                sources[row].solid += volume
                    * checked(source, points[row], time, || format!("heat.solids.{}.source", solid.region))?;
            }
        }
        self.nodal_sources = Some(sources);
        Ok(())
    }

    /// Opens a new account, which counts heat from the mean temperature.
    fn open_account(&self, spaces: &Spaces<D>, fields: &mut Fields) {
        let (space, temperature) = (spaces.whole(), &fields[self.equation.field].now);
        let mut numbers = Vec::new();
        Account::default().write(&mut numbers);
        numbers.push(space.integrate(|row| Vector([temperature[row]]))[0] / space.volume());
        fields[self.account].now = numbers;
    }

    /// Enters the step that has just been solved into the account.
    fn audit(&self, context: &Context<D>, advection: &Advection<D>, fields: &mut Fields, dt: f64) {
        let numbers = &fields[self.account].now;
        let (mut account, level) = (Account::read(numbers), numbers[Account::COUNT]);
        let budget = self.equation.budget(context, advection, &fields[self.equation.field].next, level);
        let Vector([source, gross_source]) = self.nodal_sources.as_ref().map_or(Vector::ZERO, |sources| {
            context.spaces.whole().halo.sum(sources.len(), |row| {
                let has_fluid =
                    |fluid_row: usize| self.fluids[advection.phase(fluid_row)].medium.capacity > 0.0;
                let in_fluid = context.spaces.fluid_row(row).filter(|&fluid_row| has_fluid(fluid_row));
                let rate = sources[row].solid + in_fluid.map_or(0.0, |_| sources[row].fluid);
                Vector([rate, 0.5 * rate.abs()])
            })
        });
        let (net_rate, gross_rate) = (budget.net_rate + source, budget.gross_rate + gross_source);
        let round_off = LEAST_RANGE * level.abs() * budget.capacity;
        if advection.is_steady() {
            // A temperature that becomes uniform is measured against what it once conducted.
            let diffusivity = self.fluids[0].medium.conductivity / self.fluids[0].medium.capacity;
            let least =
                1e-2 * (budget.absolute_content + round_off) * diffusivity / context.space().length().powi(2);
            account.settle(net_rate, gross_rate.max(least));
        } else {
            account.advance(
                advection.bdf,
                budget.content,
                [net_rate, gross_rate * dt],
                budget.absolute_content + round_off,
            );
        }
        let numbers = &mut fields[self.account].next;
        numbers.clear();
        account.write(numbers);
        numbers.push(level);
    }

    /// Computes the stratification from the temperature's `gradient` at each of its unknowns.
    fn measure_stratification(
        &self,
        spaces: &Spaces<D>,
        fields: &mut Fields,
        time: f64,
        gradient: impl Fn(&Fields, usize) -> Vector<D> + Sync,
    ) {
        let Some(buoyancy) = &self.buoyancy else { return };
        let gravity = buoyancy.gravity_at(&spaces.fluid, time);
        let expansion =
            self.fluids.iter().map(|fluid| fluid.expansion).find(|&value| value != 0.0).unwrap_or(0.0);
        fields.update([buoyancy.stratification], |[stratification], fields| {
            let pairs = stratification.now.as_chunks_mut().0;
            parallel::update(pairs, |row, pair| {
                let (gravity, gradient) = (gravity(row), gradient(fields, spaces.whole_row(row)));
                *pair = [
                    -gradient.dot(gravity) * expansion,
                    expansion.abs() * (gradient.norm_squared() * gravity.norm_squared()).sqrt(),
                ];
            });
            spaces.fluid.halo.exchange(pairs);
        });
    }

    /// The same from the present temperature, before there is a step whose gradient could serve.
    fn start_stratification(&self, spaces: &Spaces<D>, fields: &mut Fields, time: f64) {
        let temperature = self.equation.field;
        self.measure_stratification(spaces, fields, time, |fields, row| {
            spaces.whole().gradient(row, &fields[temperature].now)
        });
    }
}

impl<const D: usize> Buoyancy<D> {
    /// Gives gravity at each unknown. If it is uniform, it is evaluated once.
    fn gravity_at<'a>(&'a self, space: &'a Space<D>, time: f64) -> impl Fn(usize) -> Vector<D> + Sync + 'a {
        let at = move |point: Vector<D>| Vector::from_fn(|axis| self.gravity[axis].at(point, time));
        let uniform = (!self.gravity.iter().any(Value::varies_in_space)).then(|| at(Vector::ZERO));
        move |row: usize| uniform.unwrap_or_else(|| at(space.mesh().points[row]))
    }
}

impl<const D: usize> Model<D> for Heat<D> {
    fn start(&mut self, context: &Context<D>, fields: &mut Fields, initial: InitialValues<D>) -> Result<()> {
        self.equation.start(context, fields, |point| initial("temperature", point, 0))?;
        self.start_stratification(context.spaces, fields, 0.0);
        self.buoyancy.iter().for_each(|buoyancy| fields[buoyancy.curvature].now.fill(0.0));
        self.open_account(context.spaces, fields);
        Ok(())
    }

    fn equation(&self) -> Option<TransportEquation> {
        Some(TransportEquation { name: "heat", is_conserved: true })
    }

    /// Buoyancy is explicit, so a step must resolve the internal waves.
    fn step_limits(&self, context: &Context<D>, fields: &Fields) -> StepLimits {
        let Some(buoyancy) = &self.buoyancy else { return StepLimits::NONE };
        let pairs = fields[buoyancy.stratification].now.as_chunks::<2>().0;
        let largest = context.space().ranks().max(parallel::largest(pairs.len(), |row| pairs[row][0]).0);
        StepLimits { longest: WAVE_PHASE / largest.max(0.0).sqrt(), ..StepLimits::NONE }
    }

    fn scalar_drives(&self, context: &Context<D>, fields: &Fields, end: f64) -> Vec<ScalarDrive> {
        vec![self.equation.drive(context.spaces, fields, self.source.as_ref(), end)]
    }

    fn mesh_moved(&mut self, spaces: &Spaces<D>) {
        self.equation.mesh_moved(spaces);
        self.nodal_sources = None;
    }

    fn add_coefficients(
        &mut self,
        context: &Context<D>,
        fields: &mut Fields,
        TimeIncrement { dt, time, bdf }: TimeIncrement,
        _: Attempt,
        coefficients: &mut Coefficients<D>,
    ) -> Result<()> {
        let Some(buoyancy) = &self.buoyancy else { return Ok(()) };
        let (_phase, Context { spaces, interface, .. }) = (profile::phase("heat"), *context);
        let (gravity, TimeLevels { now, old, .. }) =
            (buoyancy.gravity_at(&spaces.fluid, time), &fields[self.equation.field]);
        let (curvature, span) =
            (&fields[buoyancy.curvature].now, CURVATURE_WEIGHT * dt * (dt + bdf.previous_step(dt)));
        coefficients.add_acceleration(&spaces.fluid, |fluid_row| {
            let (fluid, row) = (&self.fluids[phase(interface, fluid_row)], spaces.whole_row(fluid_row));
            let predicted = bdf.extrapolate(now[row], old[row]) + span * curvature[row];
            gravity(fluid_row) * (fluid.expansion * (fluid.reference - predicted))
        });
        if !buoyancy.gravity.iter().any(Value::varies_in_space) && gravity(0).norm() > 0.0 {
            coefficients.set_vertical(gravity(0) / -gravity(0).norm());
        }
        Ok(())
    }

    fn solve(
        &mut self,
        context: &Context<D>,
        fields: &mut Fields,
        step: TimeIncrement,
    ) -> StepResult<Outcome, D> {
        let (_phase, advection) = (profile::phase("heat"), Advection::new(context, step));
        self.evaluate_sources(context.spaces, step.time)?;
        let (equation, sources) = (&mut self.equation, self.nodal_sources.as_deref());
        let given_source = |row: usize, has_fluid: bool| {
            sources.map(|sources| sources[row].solid + if has_fluid { sources[row].fluid } else { 0.0 })
        };
        // The flow answers buoyancy within its own pseudo-time step. The two steps together must not pass over a wave.
        let waves = self.buoyancy.as_ref().map(|buoyancy| buoyancy.stratification).zip(advection.steady);
        let wave_rate = |fields: &Fields, row: usize| {
            waves.map_or(0.0, |(stratification, steady)| {
                fields[stratification].now[2 * row + 1] * steady.local_dt(row)
            })
        };
        let bounds = equation.begin_step(context, &advection, fields, given_source, wave_rate)?;

        let effort = match context.spaces.has_solids() {
            _ if advection.is_steady() => STEADY,
            false if !step.bdf.is_first() => UNSTEADY,
            false => SolveSettings { method: Method::Automatic, ..CONJUGATE },
            true => CONJUGATE,
        };
        let temperature = &mut fields[equation.field];
        let outcome =
            equation.transport(context, &advection, effort, |_, source| source, &mut temperature.next);
        equation.account(context, &advection, temperature, |row| {
            sources.map_or(0.0, |sources| sources[row].solid)
        });
        equation.finish(context, &advection, bounds.of_all(context.space().ranks()), 0.0, temperature);
        self.audit(context, &advection, fields, step.dt);
        if outcome.converged { Ok(outcome) } else { Err(context.retry(Cause::Unconverged("heat equation"))) }
    }

    fn lend_unknowns(&mut self, context: &Context<D>, fields: &mut Fields) -> Vec<AcceleratedBlock> {
        vec![self.equation.lend_unknowns(context.spaces, &mut fields[self.equation.field], 1e-12)]
    }

    fn return_unknowns(&mut self, _: &Context<D>, fields: &mut Fields, blocks: Vec<AcceleratedBlock>) {
        blocks.into_iter().for_each(|block| fields[self.equation.field].next = block.values);
    }

    fn accept(&mut self, context: &Context<D>, fields: &mut Fields, step: TimeIncrement) {
        let _phase = profile::phase("heat");
        self.equation.wall_fluxes(context.spaces, &mut fields[self.wall_flux].now);
        if let Some(buoyancy) = self.buoyancy.as_ref().filter(|_| !step.bdf.is_first()) {
            let TimeIncrement { dt, bdf, .. } = step;
            fields.update([buoyancy.curvature], |[curvature], fields| {
                // Accepting the step has left the oldest level in `next`.
                let TimeLevels { now, old, next: oldest } = &fields[self.equation.field];
                let scale = 1.0 / (dt * (dt + bdf.previous_step(dt)));
                parallel::update(&mut curvature.now, |row, curvature| {
                    *curvature = (now[row] - bdf.extrapolate(old[row], oldest[row])) * scale
                });
            });
        }
        // The gradient of the step's guess is at hand, and as good as that of its result.
        self.measure_stratification(context.spaces, fields, step.time, |_, row| self.equation.gradient(row));
    }

    fn quantities(&self, context: &Context<D>, fields: &Fields, record: Recorder) {
        for totals in self.equation.boundary_totals(context.spaces, fields) {
            let name = &totals.boundary.name;
            record(name, "heat", totals.supplied);
            record(name, "temperature", totals.mean);
            if totals.boundary.kind.is_open() {
                record(name, "carried_heat", totals.carried);
            }
        }
        record("balance", "heat", Account::read(&fields[self.account].now).balance());
    }

    fn warning(&self, context: &Context<D>, fields: &Fields) -> Option<String> {
        let cure = match context.flow.is_steady() {
            true => "lower time.tolerance",
            false => "try shorter steps, and then a finer mesh",
        };
        Account::read(&fields[self.account].now).warning("heat", cure)
    }

    fn restore(&mut self, context: &Context<D>, fields: &mut Fields, _: &Snapshot, time: f64) -> Result<()> {
        if !fields.was_restored(self.account) {
            self.open_account(context.spaces, fields);
        }
        if self.buoyancy.as_ref().is_some_and(|buoyancy| !fields.was_restored(buoyancy.stratification)) {
            self.start_stratification(context.spaces, fields, time);
        }
        Ok(())
    }
}
