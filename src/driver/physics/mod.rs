//! The flow and all models on one mesh. The methods here are the stages of `time_step.rs`.

mod distribution;
mod partition;
mod state;
mod step_error;

pub use distribution::Manifest;
use partition::Overview;
pub use step_error::Deviation;

use super::Problem;
use crate::Result;
use crate::data::linalg::Outcome;
use crate::discretization::fem::{Edges, Interface, Space};
use crate::discretization::fields::{Field, FieldInfo, Fields, Role, spread};
use crate::discretization::spaces::Spaces;
use crate::flow::{Attempt, AuditedStep, Coefficients, Flow, FlowReport, StepResult, TimeIncrement};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::Ranks;
use crate::foundation::profile;
use crate::foundation::snapshot::Domain;
use crate::models::level_set::LevelSet;
use crate::models::model::{
    Context, Convergence, Model, Recorder, STRATIFICATION, Setup, StepLimits, Transport,
};

pub struct Physics<const D: usize> {
    pub spaces: Spaces<D>,
    pub flow: Flow<D>,
    /// The free surface. It is a model like the others, but comes before the flow, which needs its interface.
    level_set: Option<LevelSet<D>>,
    models: Vec<Box<dyn Model<D>>>,
    /// The indices of the models in the order of their solves: any turbulence model first.
    solve_order: Vec<usize>,
    fields: Fields,
    coefficients: Coefficients<D>,
    transport: Transport<D>,
    /// How the equation of each model went in the step that was last tried.
    outcomes: Vec<Outcome>,
    /// Present if ranks share the mesh.
    pub overview: Option<Overview>,
}

/// Which free surface the models see.
#[derive(Clone, Copy)]
enum When {
    /// That of the last accepted step.
    Now,
    /// That of the end of the step that is being tried.
    Trial,
}

/// What a model is handed when it may change something.
struct Call<'a, const D: usize> {
    index: usize,
    model: &'a mut dyn Model<D>,
    context: Context<'a, D>,
    fields: &'a mut Fields,
    coefficients: &'a mut Coefficients<D>,
}

impl<const D: usize> Physics<D> {
    /// Sets everything up in the state of time zero.
    pub fn new(mut problem: Problem<D>, ranks: &Ranks) -> Result<Self> {
        let (spaces, overview) = partition::spaces(&mut problem, ranks)?;
        let level_set =
            problem.level_set().map(|problem| LevelSet::new(&spaces.fluid, &problem)).transpose()?;
        let interface = level_set.as_ref().map(LevelSet::interface);
        let mut flow =
            Flow::new(&spaces.fluid, &problem.flow, &problem.forces, problem.stepping.end(), interface)?;

        let mut fields = Fields::default();
        fields.declare_derived(FieldInfo::new("velocity", &["u", "v", "w"][..D], Role::Volume));
        fields.declare_derived(FieldInfo::new("pressure", &["p"], Role::Volume));
        fields.declare_derived(FieldInfo { is_on_demand: true, ..FieldInfo::wall_shear(D) });
        level_set.iter().for_each(|level_set| level_set.declare_fields(&mut fields));
        let liquid = problem.flow.fluid;
        let fluids = [liquid, problem.flow.second.and_then(|second| second.fluid).unwrap_or(liquid)];
        let mut setup = Setup { spaces: &spaces, flow: &flow, interface, fluids, fields: &mut fields };
        let models = problem.models.iter().map(|build| build(&mut setup)).collect::<Result<Vec<_>>>()?;

        let mut solve_order = Vec::from_iter(0..models.len());
        solve_order.sort_by_key(|&index| models[index].as_mixing().is_none());
        let has_conserved_scalars =
            models.iter().filter_map(|model| model.equation()).any(|equation| equation.is_conserved);
        if has_conserved_scalars {
            flow.keep_fluxes_conservative(&spaces.fluid);
        }
        let mut physics = Self {
            outcomes: vec![Outcome::default(); models.len()],
            coefficients: Coefficients::default(),
            transport: Transport { has_conserved_scalars, ..Transport::default() },
            spaces,
            flow,
            level_set,
            models,
            solve_order,
            fields,
            overview,
        };
        physics.measure_edges();
        physics.start_models(&|_, _, _| None).map(|()| physics)
    }

    /// The space that fields are given on: the fluid's, with any solids that conduct heat.
    pub fn whole(&self) -> &Space<D> {
        self.spaces.whole()
    }

    /// The free surface after the last accepted step.
    pub fn interface(&self) -> Option<&Interface> {
        self.level_set.as_ref().map(LevelSet::interface)
    }

    /// Whether anything is transported, and so may change at a pace that the flow's speed says nothing of.
    pub fn has_transport(&self) -> bool {
        self.models.iter().any(|model| model.equation().is_some())
    }

    pub fn is_turbulent(&self) -> bool {
        self.context().turbulence.is_some()
    }

    /// Whether a model transports the turbulence, as RANS does.
    pub fn is_reynolds_averaged(&self) -> bool {
        self.models.iter().any(|model| model.as_mixing().is_some() && model.equation().is_some())
    }

    pub fn is_buoyant(&self) -> bool {
        self.fields.find(STRATIFICATION).is_some()
    }

    pub fn step_limits(&self) -> StepLimits {
        let limits = self.models.iter().map(|model| model.step_limits(&self.context(), &self.fields));
        limits.fold(StepLimits::NONE, StepLimits::and)
    }

    /// Moves the nodes of the whole space.
    pub fn move_to(&mut self, points: &[Vector<D>]) {
        let _phase = profile::phase("mesh.geometry");
        self.level_set.iter_mut().for_each(|level_set| level_set.record_start_volumes(&self.spaces.fluid));
        self.spaces.move_nodes(points);
        self.measure_edges();
        self.flow.refit(&self.spaces.fluid);
        self.level_set.iter_mut().for_each(|level_set| level_set.mesh_moved(&self.spaces));
        self.models.iter_mut().for_each(|model| model.mesh_moved(&self.spaces));
    }

    fn measure_edges(&mut self) {
        if self.has_transport() {
            self.transport.edges = Edges::new(&self.spaces.fluid, |_| 1.0);
        }
    }

    /// Moves any free surface with the old velocity, less the mean velocity of the mesh over the step.
    pub fn advect_interface(
        &mut self,
        step: TimeIncrement,
        mesh_velocity: Option<&[Vector<D>]>,
    ) -> StepResult<(), D> {
        let advect = |level_set: &mut LevelSet<D>| {
            level_set.advect(&self.spaces.fluid, &self.flow, step, mesh_velocity)
        };
        self.level_set.as_mut().map_or(Ok(()), advect)
    }

    /// Evaluates the boundary conditions and the given forces at the end of the step.
    pub fn advance_boundaries(&mut self, step: TimeIncrement) -> Result<()> {
        self.flow.advance_boundaries(&self.spaces.fluid, step.time)
    }

    /// Lets each model add to the coefficients of the momentum equation.
    pub fn collect_coefficients(&mut self, step: TimeIncrement, attempt: Attempt) -> Result<()> {
        self.coefficients.reset();
        self.each_model(When::Trial, |Call { model, context, fields, coefficients, .. }| {
            model.add_coefficients(&context, fields, step, attempt, coefficients)
        })
    }

    /// Solves for the velocity and the pressure by the fractional step.
    pub fn solve_flow(&mut self, step: TimeIncrement, attempt: Attempt) -> StepResult<FlowReport, D> {
        let interfaces =
            self.level_set.as_ref().map(|level_set| [level_set.interface(), level_set.next_interface()]);
        self.flow.try_step(&self.spaces.fluid, &self.coefficients, interfaces, step, attempt)
    }

    /// Asks the models whether their coefficients fit the new flow. A steady run leaves that to its next iteration.
    pub fn check_coefficients(&mut self, step: TimeIncrement) -> Result<Convergence> {
        let mut verdict = Convergence::Converged;
        if !self.flow.is_steady() {
            self.each_model(When::Trial, |Call { model, context, fields, .. }| {
                if model.check_coefficients(&context, fields, step)? == Convergence::Repeat {
                    verdict = Convergence::Repeat;
                }
                Ok(())
            })?;
        }
        Ok(verdict)
    }

    /// Solves the equations of the models with the new velocity.
    pub fn solve_models(&mut self, step: TimeIncrement) -> StepResult<(), D> {
        if self.has_transport() {
            let (_phase, Transport { edges, fluxes, .. }) =
                (profile::phase("transport"), &mut self.transport);
            self.flow.volume_fluxes(&self.spaces.fluid, edges, fluxes);
        }
        for place in 0..self.models.len() {
            let Call { index, model, context, fields, .. } = self.call(self.solve_order[place], When::Trial);
            let outcome = model.solve(&context, fields, step);
            self.outcomes[index] = outcome.inspect_err(|_| self.flow.reduce_cfl())?;
            if let Some(turbulence) =
                self.models[index].as_mixing().filter(|_| self.transport.has_conserved_scalars)
            {
                turbulence.reroute(&self.spaces.fluid, &mut self.transport.fluxes);
            }
        }
        Ok(())
    }

    /// Ends an iteration of a steady run with Anderson acceleration of all unknowns, and gives its residual.
    pub fn accelerate_iteration(&mut self) -> f64 {
        let (_phase, mut blocks, mut counts) = (profile::phase("acceleration"), Vec::new(), Vec::new());
        for index in 0..self.models.len() {
            let Call { model, context, fields, .. } = self.call(index, When::Trial);
            let lent = model.lend_unknowns(&context, fields);
            counts.push(lent.len());
            blocks.extend(lent);
        }
        let residual = self.flow.anderson_update(&self.spaces.fluid, &mut blocks);
        for (index, count) in counts.into_iter().enumerate() {
            let Call { model, context, fields, .. } = self.call(index, When::Trial);
            model.return_unknowns(&context, fields, blocks.drain(..count).collect());
        }
        residual
    }

    /// Makes the step that was last tried the present.
    pub fn accept(&mut self, step: TimeIncrement) {
        self.flow.accept();
        self.fields.accept();
        self.level_set.iter_mut().for_each(LevelSet::accept);
        for index in 0..self.models.len() {
            let Call { model, context, fields, .. } = self.call(index, When::Now);
            model.accept(&context, fields, step);
        }
    }

    /// Enters the step that has just been accepted into the flow's accounts of mass and energy.
    pub fn audit(&mut self, step: AuditedStep) {
        let interface = self.level_set.as_ref().map(LevelSet::interface);
        self.flow.audit(&self.spaces.fluid, &self.coefficients, interface, step);
    }

    /// The name and the outcome of each model's equation, in the step that was last tried.
    pub fn solves(&self) -> impl Iterator<Item = (&'static str, Outcome)> {
        self.solve_order
            .iter()
            .filter_map(|&index| Some((self.models[index].equation()?.name, self.outcomes[index])))
    }

    pub fn quantities(&self, mut record: Recorder) {
        self.flow.quantities(&self.spaces.fluid, self.interface(), &mut record);
        self.all_models().for_each(|model| model.quantities(&self.context(), &self.fields, record));
        self.flow.balances(&mut record);
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let of_models = self.all_models().filter_map(|model| model.warning(&self.context(), &self.fields));
        self.flow.audit_warnings().into_iter().chain(of_models)
    }

    pub fn field_infos(&self) -> impl Iterator<Item = &FieldInfo> {
        self.fields.outputs()
    }

    /// Whether a transported scalar has values in the solids too.
    pub fn covers_solids(&self, name: &str) -> bool {
        self.fields
            .scalars()
            .any(|(info, field)| info.name == name && self.fields.domain(field) == Domain::FluidAndSolids)
    }

    /// A field at the nodes of the whole space. One that a model stores or derives takes the place of the flow's.
    pub fn field(&self, name: &str) -> Option<Field<'_>> {
        let derived =
            || self.all_models().find_map(|model| model.derived_field(&self.context(), &self.fields, name));
        self.fields.view(&self.spaces, name).or_else(derived).or_else(|| self.flow_field(name))
    }

    fn flow_field(&self, name: &str) -> Option<Field<'_>> {
        let (space, interface, velocity) = (&self.spaces.fluid, self.interface(), self.flow.velocity());
        let field = match name {
            "velocity" => Field::of_unknowns(space, D, move |row, axis| velocity[row][axis]),
            "pressure" => {
                let flow = &self.flow;
                Field::new(1, move |node, _| flow.pressure(space, interface, node))
            }
            "wall_shear" => {
                let shear = self.flow.wall_shear(space, interface);
                Field::of_unknowns(space, D, move |row, axis| shear[row][axis])
            }
            _ => return None,
        };
        Some(spread(&self.spaces, field, 0.0))
    }

    /// The free surface in this rank's cells, as segments or triangles.
    pub fn surface_facets(&self) -> Option<Vec<[Vector<D>; D]>> {
        Some(self.level_set.as_ref()?.facets(&self.spaces.fluid))
    }

    /// The level set and the other models.
    fn all_models(&self) -> impl Iterator<Item = &dyn Model<D>> {
        let level_set = self.level_set.iter().map(|level_set| level_set as &dyn Model<D>);
        level_set.chain(self.models.iter().map(|model| &**model))
    }

    /// What the models see after the last accepted step.
    fn context(&self) -> Context<'_, D> {
        let Self { spaces, flow, transport, models, .. } = self;
        let turbulence = models.iter().find_map(|model| model.as_mixing());
        Context { spaces, flow, interface: self.interface(), turbulence, transport }
    }

    /// Parts one model from all that it may read or write.
    fn call(&mut self, index: usize, when: When) -> Call<'_, D> {
        let Self { spaces, flow, level_set, models, fields, coefficients, transport, .. } = self;
        let (before, rest) = models.split_at_mut(index);
        let (model, after) = rest.split_at_mut(1);
        let turbulence = before.iter().chain(&*after).find_map(|model| model.as_mixing());
        let interface = level_set.as_ref().map(|level_set| match when {
            When::Now => level_set.interface(),
            When::Trial => level_set.next_interface(),
        });
        let context = Context { spaces, flow, interface, turbulence, transport };
        Call { index, model: &mut *model[0], context, fields, coefficients }
    }

    /// Calls the models in the order in which they were built.
    fn each_model(&mut self, when: When, mut work: impl FnMut(Call<D>) -> Result<()>) -> Result<()> {
        (0..self.models.len()).try_for_each(|index| work(self.call(index, when)))
    }
}
