//! Species: concentrations that the flow carries, and that diffuse and react (theory-notes/species.md).

mod budget;
mod newton;
mod reactions;
mod settings;
mod step;

use indexmap::IndexMap;

use budget::{Budget, Integrals};
use reactions::{LinearisedRate, Reaction};
use settings::BoundarySpecies;
pub use settings::SpeciesSettings;

use super::advection::Advection;
use super::field_formula::FieldFormula;
use super::model::{
    Context, InitialValues, Model, ModelSettings, Recorder, ScalarDrive, Setup, StepLimits, TransportEquation,
};
use super::scalar::{ScalarBoundary, ScalarCondition, ScalarEquation, ScalarMedium, ScalarProblem, checked};
use crate::data::linalg::Outcome;
use crate::discretization::fem::Bdf;
use crate::discretization::fields::{FieldId, FieldInfo, FieldSpec, Fields, Levels, Role};
use crate::discretization::spaces::Spaces;
use crate::flow::{AcceleratedBlock, BoundaryKind, StepResult, TimeIncrement};
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::foundation::profile;
use crate::foundation::snapshot::Placement;
use crate::{Error, Result};

/// The default turbulent Schmidt number.
const SCHMIDT: f64 = 0.7;

/// A species below this fraction of its largest total is measured against that fraction.
const FAINT: f64 = 1e-3;

/// A step that the solver chooses lets the reactions consume about this fraction of a species.
const CONSUMED_IN_STEP: f64 = 0.1;

/// All species of a case. They are one model, because their reactions are solved together.
struct Species<const D: usize> {
    names: Vec<String>,
    equations: Vec<ScalarEquation<D>>,
    concentrations: Vec<FieldId>,
    reactions: Vec<Option<Reaction>>,
    /// The sources that depend on no scalar.
    given_sources: Vec<Option<Value>>,
    budgets: Vec<FieldId>,
    /// The sources that the last solve of each species applied.
    applied: Vec<Vec<LinearisedRate>>,
    /// Which species the reactions keep from going below zero, in the step that is being tried.
    is_non_negative: Vec<bool>,
    /// What the last step of Newton's method left to do, relative to the scales.
    remainder: f64,
}

impl ModelSettings for SpeciesSettings {
    type Boundary = BoundarySpecies;

    fn check(&self, boundaries: &IndexMap<String, BoundarySpecies>, parameters: &[&str]) -> Result<()> {
        self.check_names(boundaries, parameters)
    }

    fn build<const D: usize>(
        &self,
        given: &[Option<&BoundarySpecies>],
        setup: &mut Setup<D>,
    ) -> Result<Box<dyn Model<D>>> {
        let (space, flow) = (&setup.spaces.fluid, setup.flow);
        let (mut equations, mut budgets) = (Vec::new(), Vec::new());
        for (name, species) in &self.0 {
            let initial = species.initial.as_ref().map_or(Value::constant(0.0), |initial| initial.0.clone());
            let mut boundaries = Vec::new();
            for (index, (boundary, given)) in space.mesh().boundaries.iter().zip(given).enumerate() {
                let (kind, value) = (flow.boundary_kind(index), given.and_then(|given| given.0.get(name)));
                let mut setting = format!("boundaries.{}.species.{name}", boundary.name);
                let condition = match (kind, value) {
                    (BoundaryKind::Periodic | BoundaryKind::Wall | BoundaryKind::Slip, None) => {
                        ScalarCondition::ZeroGradient
                    }
                    (BoundaryKind::Periodic, Some(_)) => {
                        return Err(Error::input(format!(
                            "a species has no value of its own on the periodic \"{}\"",
                            boundary.name
                        ))
                        .about(setting)
                        .with_help("remove it, or give the boundary another type"));
                    }
                    (_, Some(value)) => ScalarCondition::Fixed(value.0.clone()),
                    (_, None) => {
                        setting = format!("species.{name}.initial");
                        ScalarCondition::Inflow(initial.clone())
                    }
                };
                boundaries.push(ScalarBoundary { name: boundary.name.clone(), kind, condition, setting });
            }

            let spec = FieldSpec::new(format!("species.{name}"), Placement::FLUID_UNKNOWNS, Levels::Bdf2);
            let field = setup.declare(spec.shown_as(FieldInfo::scalar(name, Role::Scalar)));
            let at_start =
                |&point: &Vector<D>| checked(&initial, point, 0.0, || format!("species.{name}.initial"));
            setup.fields[field]
                .start_at(space.mesh().points[..space.size()].iter().map(at_start).collect::<Result<_>>()?);
            let budget = FieldSpec::new(format!("species_budget.{name}"), Placement::GLOBAL, Levels::Bdf2);
            budgets.push(setup.declare(budget.with_width(Budget::WIDTH)));

            let liquid = ScalarMedium { capacity: 1.0, conductivity: species.diffusivity.0 };
            let problem = ScalarProblem {
                media: [liquid, ScalarMedium { capacity: if flow.has_void() { 0.0 } else { 1.0 }, ..liquid }],
                solids: Vec::new(),
                boundaries,
                turbulent_prandtl: Some(species.schmidt.map_or(SCHMIDT, |schmidt| schmidt.0)),
                has_sublayer_everywhere: false,
            };
            equations.push(ScalarEquation::new(setup, field, problem));
        }

        // The formulas may use any species, so they are compiled once all are declared.
        let (mut reactions, mut given_sources) = (Vec::new(), Vec::new());
        for (index, (name, species)) in self.0.iter().enumerate() {
            let setting = format!("species.{name}.source");
            let formula =
                species.source.as_ref().map(|source| FieldFormula::new(&source.0, &[], setup.fields));
            let formula = formula.transpose().map_err(|error| error.about(&setting))?;
            let reacts = formula.as_ref().is_some_and(|formula| !formula.inputs.is_empty());
            if flow.is_steady() && !reacts && !equations[index].has_level() {
                return Err(Error::input(format!(
                    "nothing sets the level of the species \"{name}\" in this steady run"
                ))
                .about(format!("species.{name}"))
                .with_help(format!(
                    "give a boundary \"species\": {{\"{name}\": 0}}, or give time an \"end\""
                )));
            }
            let given = species.source.as_ref().filter(|_| !reacts);
            let given = given.and_then(|source| Value::formula(&source.0.text, &source.0.parameters).ok());
            if flow.is_steady()
                && let Some(place) = equations[index].sealed_source(setup.spaces, given.as_ref())
            {
                return Err(Error::input(format!(
                    "the species \"{name}\" has no steady state: the part of the domain at {place} has a source, and nothing sets its level"
                ))
                .about(setting)
                .with_help(format!(
                    "give a boundary of that part \"species\": {{\"{name}\": 0}}, or give time an \"end\""
                )));
            }
            given_sources.push(given);
            reactions.push(formula.map(|formula| Reaction { formula, setting }));
        }
        Ok(Box::new(Species {
            names: self.0.keys().cloned().collect(),
            concentrations: equations.iter().map(|equation| equation.field).collect(),
            applied: vec![vec![LinearisedRate::default(); space.size()]; equations.len()],
            is_non_negative: vec![false; equations.len()],
            remainder: 0.0,
            equations,
            reactions,
            given_sources,
            budgets,
        }))
    }
}

impl<const D: usize> Model<D> for Species<D> {
    fn start(&mut self, context: &Context<D>, fields: &mut Fields, initial: InitialValues<D>) -> Result<()> {
        let start = TimeIncrement { dt: 0.0, time: 0.0, bdf: Bdf::STEADY };
        for (equation, name) in self.equations.iter_mut().zip(&self.names) {
            equation.start(context, fields, |point| initial(name, point, 0))?;
            // The total reads the nodes just beyond a free surface, so they must start as each step leaves them.
            let levels = &mut fields[equation.field];
            equation.extend_into_void(context, &Advection::new(context, start), &mut levels.next);
            levels.start_at(levels.next.clone());
        }
        let scales = self.scales(context, fields);
        for index in 0..self.equations.len() {
            // The sources are evaluated here too, so that their errors show before the run.
            let mut applied = std::mem::take(&mut self.applied[index]);
            self.kinetics(context.spaces, fields, 0.0, &scales).linearise(index, &mut applied)?;
            self.applied[index] = applied;
            let integrals =
                Integrals::new(context, &fields[self.concentrations[index]].now, &self.applied[index]);
            fields[self.budgets[index]].start_at(Budget::at_start(integrals).to_vec());
        }
        Ok(())
    }

    fn equation(&self) -> Option<TransportEquation> {
        (!self.equations.is_empty()).then_some(TransportEquation { name: "species", is_conserved: true })
    }

    /// Reactions have a pace of their own, of which the Courant number knows nothing.
    fn step_limits(&self, _: &Context<D>, fields: &Fields) -> StepLimits {
        let growth = |&field: &FieldId| {
            let Budget { integrals, largest, consumed, .. } = Budget::read(&fields[field].now);
            let allowed = CONSUMED_IN_STEP * integrals.absolute.max(FAINT * largest);
            if consumed > 0.0 { (allowed / consumed).max(0.5) } else { f64::INFINITY }
        };
        StepLimits {
            growth: self.budgets.iter().map(growth).fold(f64::INFINITY, f64::min),
            ..StepLimits::NONE
        }
    }

    /// The product of a reaction has no range of its own at first, so the level of what it is made from stands in for that.
    fn scalar_drives(&self, context: &Context<D>, fields: &Fields, end: f64) -> Vec<ScalarDrive> {
        let pairs = self.equations.iter().zip(&self.given_sources);
        let mut drives = Vec::from_iter(
            pairs.map(|(equation, source)| equation.drive(context.spaces, fields, source.as_ref(), end)),
        );
        for (drive, reaction) in drives.iter_mut().zip(&self.reactions) {
            let inputs = reaction.iter().flat_map(|reaction| &reaction.formula.inputs);
            for input in inputs.filter(|input| self.concentrations.contains(&input.field)) {
                let values = &fields[input.field].now;
                drive.range = drive.range.max(context.space().largest(|row| values[row].abs()));
            }
        }
        drives
    }

    fn mesh_moved(&mut self, spaces: &Spaces<D>) {
        self.equations.iter_mut().for_each(|equation| equation.mesh_moved(spaces));
    }

    fn solve(
        &mut self,
        context: &Context<D>,
        fields: &mut Fields,
        step: TimeIncrement,
    ) -> StepResult<Outcome, D> {
        let (_phase, mut advection) = (profile::phase("species"), Advection::new(context, step));
        // All species take the same formula, so that what the reactions keep is kept.
        if !advection.is_steady() && self.would_overshoot(context, fields, step.bdf) {
            advection.bdf = Bdf::new(step.dt, 0.0);
        }
        let mut bounds = Vec::new();
        for equation in &mut self.equations {
            let local = equation.begin_step(context, &advection, fields, |_, _| None, |_, _| 0.0)?;
            advection.space.halo.exchange(&mut fields[equation.field].next);
            bounds.push(local.of_all(advection.space.ranks()));
        }
        self.find_signs(context, fields, step.time, &bounds);
        let mut outcomes = self.solve_equations(context, &advection, fields)?;
        let scales = self.scales(context, fields);
        for (index, mut bounds) in bounds.into_iter().enumerate() {
            if self.reactions[index].is_some() && !advection.is_steady() {
                bounds = self.kinetics(context.spaces, fields, step.time, &scales).widen(index, bounds);
            }
            self.finish(index, context, &advection, fields, bounds);
        }
        let iterations = outcomes.iter().map(|outcome| outcome.iterations).sum();
        Ok(Outcome { iterations, ..outcomes.pop().unwrap_or_default() })
    }

    fn lend_unknowns(&mut self, context: &Context<D>, fields: &mut Fields) -> Vec<AcceleratedBlock> {
        let lend = |(equation, &budget): (&ScalarEquation<D>, &FieldId)| {
            let faint = FAINT * Budget::read(&fields[budget].next).largest / context.space().volume();
            let block =
                equation.lend_unknowns(context.spaces, &mut fields[equation.field], faint.max(1e-100));
            AcceleratedBlock { change: block.change.hypot(self.remainder), ..block }
        };
        self.equations.iter().zip(&self.budgets).map(lend).collect()
    }

    fn return_unknowns(&mut self, _: &Context<D>, fields: &mut Fields, blocks: Vec<AcceleratedBlock>) {
        self.concentrations.iter().zip(blocks).for_each(|(&field, block)| fields[field].next = block.values);
    }

    fn quantities(&self, context: &Context<D>, fields: &Fields, record: Recorder) {
        for ((name, equation), &budget) in self.names.iter().zip(&self.equations).zip(&self.budgets) {
            let budget = Budget::read(&fields[budget].now);
            record(name, "total", budget.integrals.total);
            record(name, "production", budget.integrals.production);
            record(name, "drift", budget.drift());
            for totals in equation.boundary_totals(context.spaces, fields) {
                record(&totals.boundary.name, &format!("{name}_flux"), totals.supplied - totals.carried);
                record(&totals.boundary.name, &format!("{name}_mean"), totals.mean);
            }
        }
    }
}
