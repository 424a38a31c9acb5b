//! A simulation is built from a case in this order: the mesh, the structures, the domain, the models and the
//! monitors.

use super::domain::Domain;
use super::mesh::Nesting;
use super::motion::{CallersStructures, StructureSet};
use super::output::{ForceSettings, each};
use super::{Case, boundaries};
use crate::data::mesh::{AnyMesh, Mesh};
use crate::data::settings::{File, PerAxis, Varying};
use crate::driver::monitors::{Monitored, find_quantity};
use crate::driver::{Engine, FlowSolver, MeshOrigin, Problem, Simulation, Stepping};
use crate::flow::{Condition, FlowProblem, Fluid, Scheme};
use crate::foundation::error::{Error, Result};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::Ranks;
use crate::io::output::{Frame, Measurement, ReportContext};
use crate::models::fsi::Structure;

impl Simulation {
    /// Reads or makes the mesh, checks the whole case against it, and sets the initial state.
    pub fn new(case: &Case) -> Result<Self> {
        Self::with_structures(case, Vec::<(String, _)>::new())
    }

    /// Builds a simulation with structures of your own, each with the name of the boundary that it moves.
    ///
    /// They are coupled as the case's `coupling` says, beside the `structures` of the case.
    pub fn with_structures(
        case: &Case,
        structures: impl IntoIterator<Item = (impl Into<String>, Box<dyn Structure>)>,
    ) -> Result<Self> {
        Self::on_ranks(
            case,
            structures.into_iter().map(|(name, structure)| (name.into(), structure)).collect(),
            &Ranks::default(),
        )
    }

    /// Builds a simulation whose mesh is shared among ranks. Each brings a copy of every structure, and the
    /// copies must agree.
    pub fn on_ranks(
        case: &Case,
        structures: Vec<(String, Box<dyn Structure>)>,
        ranks: &Ranks,
    ) -> Result<Self> {
        Self::build(case, structures, ranks, None)
    }

    /// Builds a simulation on a mesh that a checkpoint has kept, in place of the one that the case would
    /// give.
    pub(crate) fn on_saved_mesh(case: &Case, mesh: AnyMesh, ranks: &Ranks) -> Result<Self> {
        Self::build(case, Vec::new(), ranks, Some(mesh))
    }

    fn build(
        case: &Case,
        callers_structures: CallersStructures,
        ranks: &Ranks,
        saved: Option<AnyMesh>,
    ) -> Result<Self> {
        let has_callers_structures = !callers_structures.is_empty();
        let build = || {
            // What can be checked without the mesh is checked first.
            let stepping = case.stepping()?;
            case.fluid()?;
            case.settings.check_models(matches!(stepping, Stepping::Steady { .. }))?;
            let (mesh, nesting) = match saved {
                // Only the groups of a file nest.
                Some(mesh) if case.settings.mesh.file.is_none() => (mesh, Nesting::new()),
                Some(mesh) => (mesh, case.mesh()?.1),
                None => case.mesh_with(callers_structures.iter().map(|(boundary, _)| &boundary[..]))?,
            };
            let is_held_whole = !(has_callers_structures || ranks.is_shared() || case.settings.alters_mesh());
            let origin = MeshOrigin {
                mesh: (!is_held_whole && ranks.is_first()).then(|| mesh.clone()),
                has_callers_structures,
            };
            let engine = match mesh {
                AnyMesh::TwoD(mesh) => {
                    Engine::TwoD(case.monitored(mesh, &nesting, callers_structures, ranks)?.into())
                }
                AnyMesh::ThreeD(mesh) => {
                    Engine::ThreeD(case.monitored(mesh, &nesting, callers_structures, ranks)?.into())
                }
            };
            Ok((engine, origin))
        };
        let ((engine, origin), mut warnings) =
            (build().map_err(|error| case.locate(error))?, case.warnings());
        warnings.extend(case.settings.model_warnings(if matches!(engine, Engine::TwoD(_)) { 2 } else { 3 }));
        let simulation = Self::from_engine(engine, warnings, origin);
        for name in case.settings.output.measurements.keys() {
            find_quantity(simulation.quantity_names(), name)
                .map_err(|error| case.locate(error.about(format!("output.measurements.{name}"))))?;
        }
        Ok(simulation)
    }
}

fn missing_key(key: &str, example: &str) -> Error {
    Error::input(format!("the case lacks the key \"{key}\""))
        .about("")
        .with_help(format!("add, for example, \"{key}\": {example}"))
}

impl Case {
    /// Collects what the report needs to know of the case.
    pub(crate) fn report_context(&self, simulation: &Simulation) -> ReportContext {
        const MAX_POINTS: usize = 400;
        let settings = &self.settings;
        let gravity_along = |axis: usize| {
            let component = settings.gravity.as_ref().and_then(|gravity| gravity.0.get(axis));
            component.map_or(0.0, |component| component.0.at(Vector::<3>::ZERO, 0.0).abs())
        };
        let measurements = settings.output.measurements.iter().map(|(name, given)| {
            let rows = given.table.0.rows();
            let points = rows.iter().step_by(rows.len().div_ceil(MAX_POINTS)).copied().collect();
            (
                name.clone(),
                Measurement { source: given.source.clone().unwrap_or_else(|| "measured".into()), points },
            )
        });
        ReportContext {
            z_is_up: gravity_along(2) > gravity_along(1),
            has_void: settings.free_surface.as_ref().is_some_and(|surface| surface.second_fluid.is_none()),
            measurements: measurements.collect(),
            wall_fields: simulation.wall_field_names(),
        }
    }

    pub(crate) fn stepping(&self) -> Result<Stepping> {
        self.settings.time.as_ref().ok_or_else(|| missing_key("time", r#"{"end": 1, "cfl": 1}"#))?.stepping()
    }

    fn fluid(&self) -> Result<Fluid> {
        let fluid = self.settings.fluid.as_ref();
        let fluid = fluid.ok_or_else(|| missing_key("fluid", r#"{"density": 1000, "viscosity": 1e-3}"#))?;
        Ok(fluid.fluid())
    }

    pub(crate) fn mesh(&self) -> Result<(AnyMesh, Nesting)> {
        self.mesh_with(std::iter::empty())
    }

    /// Reads or makes the mesh. `moved_by_caller` names the boundaries that a caller's structures move.
    fn mesh_with<'a>(&'a self, moved_by_caller: impl Iterator<Item = &'a str>) -> Result<(AnyMesh, Nesting)> {
        let moved =
            self.settings.structures.values().flat_map(|structure| structure.groups()).chain(moved_by_caller);
        let (entries, output) = (&self.settings.boundaries, &self.settings.output);
        let keys = entries.keys().chain(output.forces.keys()).map(String::as_str);
        let partners = entries.values().filter_map(|entry| entry.partner());
        let reduced = output.reductions.values().filter_map(|reduction| reduction.over.as_deref());
        self.settings
            .mesh
            .build(
                &keys.chain(partners).chain(reduced).chain(moved).collect::<Vec<_>>(),
                &self.settings.periodic_pairs(),
            )
            .map_err(|error| self.locate(error))
    }

    fn monitored<const D: usize>(
        &self,
        mesh: Mesh<D>,
        nesting: &Nesting,
        callers_structures: CallersStructures,
        ranks: &Ranks,
    ) -> Result<Monitored<D>> {
        let (settings, stepping, fluid) = (&self.settings, self.stepping()?, self.fluid()?);
        let vector = |key: &str, given: &Option<PerAxis<Varying>>| {
            given.as_ref().map(PerAxis::values).transpose().map_err(|error| error.about(key))
        };
        let surface = settings.free_surface.as_ref();
        let gravity = vector("gravity", &settings.gravity)?;
        let phi = surface.map(|surface| surface.phi(&mesh, settings)).transpose()?;
        let StructureSet { mesh, entries, structures } =
            settings.structure_set(mesh, callers_structures, gravity.as_ref(), stepping)?;
        let Domain { mesh, mut conditions, partners, thermal, with_solids } =
            settings.domain(mesh, entries, nesting)?;
        for condition in &mut conditions {
            if let Condition::Opening { phi: outside @ None, .. } = condition {
                outside.clone_from(&phi);
            }
        }
        let mesh_changes = settings.mesh_changes(structures, &mesh, nesting)?;
        let bodies = || mesh_changes.iter().flat_map(|mesh_changes| &mesh_changes.bodies);
        let flow = FlowProblem {
            fluid,
            has_varying_viscosity: settings
                .fluid
                .as_ref()
                .is_some_and(|fluid| fluid.viscosity_law().is_some()),
            second: surface.map(|surface| surface.second_phase(stepping)).transpose()?,
            conditions,
            gravity,
            body_force: vector("body_force", &settings.body_force)?,
            initial_velocity: vector("initial.velocity", &settings.initial.velocity)?,
            initial_pressure: settings.initial.pressure.as_ref().map(|value| value.0.clone()),
            scheme: Scheme {
                accuracy: stepping.accuracy(),
                ..settings.scheme.scheme(settings.turbulence_model()?.as_ref())?
            },
            has_wall_law: settings.turbulence.is_some(),
            moving: bodies().flat_map(|body| body.boundaries.clone()).collect(),
            coupled: bodies()
                .filter(|body| body.structure.responds_to_loads())
                .flat_map(|body| body.boundaries.clone())
                .collect(),
            origin: None,
        };
        let gauge =
            |name: &str, force: &ForceSettings| force.gauge(name, boundaries::find(&mesh, nesting, name)?);
        let forces = each("output.forces", &settings.output.forces, gauge)?
            .into_iter()
            .map(|(_, gauge)| gauge)
            .collect();
        let models = settings.model_builders(&mesh, nesting, &flow, thermal, stepping.end().is_none())?;
        let requests = self.requests()?;

        let inflow_phi = boundaries::inflow_phi(&settings.boundaries, &mesh, nesting, phi.is_some())?;
        let symmetry_planes =
            boundaries::symmetry_planes(&settings.boundaries, &mesh, nesting, &flow.conditions);
        let mut solver = FlowSolver::new(
            Problem { mesh, flow, phi, inflow_phi, symmetry_planes, with_solids, models, stepping, forces },
            mesh_changes,
            ranks,
        )?;
        if let Some(File(path)) = &settings.initial.from {
            let start = Frame::last_of(path).and_then(|frame| solver.start_from(&frame.sampler()?));
            start.map_err(|error| error.about("initial.from"))?;
        }
        Monitored::new(Box::new(solver), requests, &partners)
    }
}
