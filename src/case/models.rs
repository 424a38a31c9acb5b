//! From the keys of heat and turbulence to their problems, and to the fluid's part of a mesh with solids.

use indexmap::IndexMap;

use super::boundaries::{self, BoundarySettings};
use super::groups;
use super::mesh::Nesting;
use super::settings::Settings;
use crate::error::{Error, Result};
use crate::flow::{Condition, FlowProblem};
use crate::geometry::Vector;
use crate::heat::{Assembly, ThermalFluid, ThermalSide};
use crate::mesh::{Mesh, Part};
use crate::simulation::ModelProblems;
use crate::turbulence::{Edge, Inflow, Phase, TurbulenceProblem};

/// The fluid's part of the mesh of a case.
pub struct Domain<const D: usize> {
    pub mesh: Mesh<D>,
    /// One for each boundary of that mesh.
    pub conditions: Vec<Condition<D>>,
    /// For each boundary of the whole mesh, the one that it is periodic with.
    pub partners: Vec<Option<usize>>,
    pub thermal: ThermalDomain<D>,
}

pub struct ThermalDomain<const D: usize> {
    sides: Vec<ThermalSide>,
    assembly: Option<Assembly<D>>,
}

impl Settings {
    /// Takes the solid regions out of the mesh. Where the fluid touches them, it has a wall.
    pub fn domain<const D: usize>(
        &self,
        mut whole: Mesh<D>,
        mut entries: IndexMap<String, BoundarySettings>,
        nesting: &Nesting,
    ) -> Result<Domain<D>> {
        let names = self.heat.iter().flat_map(|heat| heat.solids.keys());
        let solids: Vec<_> = names.map(|name| (format!("heat.solids.{name}"), name.as_str())).collect();
        let (outer, mut part) = (whole.boundaries.len(), None);
        if !solids.is_empty() {
            let Part { mesh, nodes, cuts } = groups::without(&whole, &solids)?;
            cuts.iter()
                .for_each(|cut| _ = entries.entry(cut.name.clone()).or_insert_with(BoundarySettings::wall));
            whole.boundaries.extend(cuts);
            part = Some((mesh, nodes));
        }
        let conditions = boundaries::conditions(&entries, &whole, nesting)?;
        let mut sides = Vec::new();
        for (index, (boundary, condition)) in whole.boundaries.iter().zip(&conditions).enumerate() {
            let (name, is_open) = (boundary.name.clone(), condition.is_open());
            if index >= outer && is_open {
                return Err(Error::input(format!(
                    "\"{name}\" lies between the fluid and a solid, so nothing can flow through it"
                ))
                .about(format!("boundaries.{name}"))
                .with_help("make it a \"wall\", or remove the entry"));
            }
            let entry = boundaries::entry(&entries, nesting, &name)
                .filter(|_| !matches!(condition, Condition::Periodic(_)));
            sides.push(ThermalSide {
                condition: entry.map(BoundarySettings::thermal).unwrap_or_default(),
                name,
                is_open,
                is_vent: matches!(condition, Condition::Pressure(_) | Condition::Traction(_)),
            });
        }
        let partner = |condition: &Condition<D>| {
            if let Condition::Periodic(other) = condition { Some(*other) } else { None }
        };
        let partners: Vec<_> = conditions[..outer].iter().map(partner).collect();
        let Some((mut mesh, fluid_nodes)) = part else {
            return Ok(Domain {
                mesh: whole,
                conditions,
                partners,
                thermal: ThermalDomain { sides, assembly: None },
            });
        };

        let index =
            |mesh: &Mesh<D>, name: &str| mesh.boundaries.iter().position(|boundary| boundary.name == name);
        let carried_over = |name: &str| match &conditions[index(&whole, name)?] {
            Condition::Periodic(other) => {
                index(&mesh, &whole.boundaries[*other].name).map(Condition::Periodic)
            }
            other => Some(other.clone()),
        };
        let mut conditions: Vec<_> = mesh
            .boundaries
            .iter()
            .map(|own| carried_over(&own.name).unwrap_or(Condition::Wall(None)))
            .collect();
        if mesh.cells.is_empty() {
            // The solver always has a flow. With one cell between walls, that stays at rest and costs nothing.
            let keep: Vec<bool> = (0..whole.cells.len()).map(|cell| cell == 0).collect();
            mesh = whole.part(&keep, |_| crate::mesh::UNNAMED).mesh;
            conditions = vec![Condition::Wall(None); mesh.boundaries.len()];
        }
        for cut in whole.boundaries.split_off(outer) {
            whole.interfaces.retain(|interface| interface.name != cut.name);
            whole.interfaces.push(cut);
        }
        let periodic =
            (0..outer).filter_map(|own| Some((own, partners[own].filter(|&other| own < other)?))).collect();
        let solids = self.heat.iter().flat_map(|heat| heat.solids()).collect();
        let assembly = Some(Assembly { mesh: whole, periodic, fluid_nodes, solids });
        Ok(Domain { mesh, conditions, partners, thermal: ThermalDomain { sides, assembly } })
    }

    /// Refuses the keys that only a model which the case lacks could use, and faults that need no mesh to show.
    pub fn check_models(&self, is_steady: bool) -> Result<()> {
        self.thermal_fluids(Vector::<3>::ZERO)?;
        self.turbulence.iter().try_for_each(|turbulence| turbulence.model(is_steady).map(drop))?;
        let mut given = vec![
            ("exact.temperature".to_string(), self.exact.temperature.is_some(), "heat"),
            ("initial.temperature".into(), self.initial.temperature.is_some(), "heat"),
            ("initial.k".into(), self.initial.k.is_some(), "turbulence"),
            ("initial.epsilon".into(), self.initial.epsilon.is_some(), "turbulence"),
        ];
        for (name, entry) in &self.boundaries {
            given.extend(
                entry
                    .model_keys(name)?
                    .map(|(key, is_given, model)| (format!("boundaries.{name}.{key}"), is_given, model)),
            );
        }
        let lacks =
            |model: &str| if model == "heat" { self.heat.is_none() } else { self.turbulence.is_none() };
        let Some((setting, _, model)) =
            given.into_iter().find(|(_, is_given, model)| *is_given && lacks(model))
        else {
            return Ok(());
        };
        let example = if model == "heat" { "{}" } else { r#"{"model": "k-omega-sst"}"# };
        Err(Error::input(format!("\"{setting}\" has no meaning without {model}"))
            .about(setting)
            .with_help(format!("add \"{model}\": {example} to the case, or remove the key")))
    }

    /// What is doubtful about the models on a mesh of this dimension.
    pub fn model_warnings(&self, dimension: usize) -> Vec<String> {
        let is_les = self.turbulence.as_ref().is_some_and(|turbulence| turbulence.is_les());
        let expands =
            self.fluid.as_ref().is_some_and(|fluid| fluid.expansion.is_some_and(|own| own.0 != 0.0));
        let doubts = [
            (
                is_les && dimension == 2,
                "LES needs a 3D mesh, for eddies in 2D do not break down; use one, or set turbulence.model to \"k-omega-sst\"",
            ),
            (
                is_les && (self.initial.k.is_some() || self.initial.epsilon.is_some()),
                "LES has no use for initial.k and initial.epsilon; put the eddies in initial.velocity",
            ),
            (
                self.heat.is_some() && expands && self.gravity.is_none(),
                "the fluid has an expansion, but there is no buoyancy without \"gravity\"; add that",
            ),
        ];
        doubts.into_iter().filter(|doubt| doubt.0).map(|doubt| doubt.1.into()).collect()
    }

    /// `mesh` is the fluid's.
    pub fn models<const D: usize>(
        &self,
        (mesh, nesting): (&Mesh<D>, &Nesting),
        flow: &FlowProblem<D>,
        ThermalDomain { sides, assembly }: ThermalDomain<D>,
    ) -> Result<ModelProblems<D>> {
        let (low, high) = Vector::bounds(mesh.points.iter().copied());
        let fluids = self.thermal_fluids((low + high) * 0.5)?;
        let window =
            self.output.statistics.as_ref().filter(|own| own.fields.unwrap_or(self.turbulence.is_some()));
        Ok(ModelProblems {
            turbulence: self.turbulence_problem((mesh, nesting), flow, fluids)?,
            heat: fluids.map(|fluids| self.heat_problem(fluids, flow.gravity.clone(), sides, assembly)),
            averages: window.map(|window| window.start.map_or(0.0, |start| start.0.max(0.0))),
        })
    }

    fn turbulence_problem<const D: usize>(
        &self,
        (mesh, nesting): (&Mesh<D>, &Nesting),
        flow: &FlowProblem<D>,
        thermal: Option<[ThermalFluid; 2]>,
    ) -> Result<Option<TurbulenceProblem>> {
        let Some(turbulence) = &self.turbulence else { return Ok(None) };
        let mut edges = Vec::new();
        for (boundary, condition) in mesh.boundaries.iter().zip(&flow.conditions) {
            let entry = boundaries::entry(&self.boundaries, nesting, &boundary.name);
            let inflow =
                entry.and_then(|entry| entry.turbulence.as_ref()).map(|own| own.inflow()).transpose()?;
            edges.push(match condition {
                Condition::Wall(_) => {
                    Edge::Wall { roughness: entry.and_then(|entry| entry.roughness).map_or(0.0, |own| own.0) }
                }
                Condition::Velocity(_) | Condition::Flow(_) => Edge::Inlet(inflow),
                Condition::Pressure(_) | Condition::Traction(_) => inflow.map_or(Edge::Neutral, Edge::Vent),
                Condition::Slip | Condition::Periodic(_) => Edge::Neutral,
            });
        }
        let phase = |fluid: crate::flow::Fluid, side: usize| Phase {
            density: fluid.density,
            viscosity: fluid.viscosity / fluid.density,
            prandtl: thermal
                .map(|own| fluid.viscosity * own[side].capacity / (fluid.density * own[side].conductivity)),
        };
        let (liquid, second) = (phase(flow.fluid, 0), flow.second.and_then(|second| second.fluid));
        let [k, epsilon] =
            [&self.initial.k, &self.initial.epsilon].map(|given| given.clone().map(|value| value.0));
        Ok(Some(TurbulenceProblem {
            model: turbulence.model(false)?,
            prandtl: turbulence.prandtl(),
            phases: [liquid, second.map_or(Phase { density: 0.0, ..liquid }, |second| phase(second, 1))],
            edges,
            initial: Inflow { k, epsilon, ..Inflow::default() },
        }))
    }
}
