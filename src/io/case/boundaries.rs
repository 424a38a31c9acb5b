//! The `boundaries` key gives the boundary conditions. This module matches its entries to the boundaries of
//! the mesh.

use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::mesh::Nesting;
use super::turbulence::InflowSettings;
use crate::data::mesh::{Mesh, UNNAMED};
use crate::data::settings::{Number, PerAxis, ScalarOrVector, Varying};
use crate::flow::{BoundaryKind, Condition};
use crate::foundation::error::{Error, Result};
use crate::foundation::expression::Value;
use crate::foundation::text::{excerpt, suggestion};
use crate::models::boundary_laws::BoundaryLaw;
use crate::models::scalar::{ScalarBoundary, ScalarCondition};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BoundarySettings {
    /// `wall`: no slip. `slip`: no flow through it and no shear. `symmetry`: a mirror plane, which is as `slip` for
    /// the flow, and no wall to any model. `velocity`: a given velocity or flow rate. `pressure`: a given static
    /// pressure, with no normal derivative of the velocity. `opening`: still surroundings, hydrostatic under
    /// gravity, whose pressure is the total pressure of what enters. `traction`: a given
    /// stress on the fluid. `periodic`: joined to another boundary. Any other type is a pressure that follows a law of the flow rate.
    #[serde(rename = "type")]
    kind: Kind,
    /// A vector for `velocity` and `traction`. For `pressure` one value, by default 0. For `opening` the pressure of
    /// the surroundings at the origin, by default 0.
    value: Option<ScalarOrVector>,
    /// For `velocity`, in place of `value`: the volume rate into the domain.
    flow: Option<Varying>,
    /// For `wall`: the velocity at which it slides. Default: at rest.
    velocity: Option<PerAxis<Varying>>,
    /// For `periodic`: the boundary that matches this one, a translation away. It needs no entry of its own.
    with: Option<String>,
    /// With a free surface, on an open boundary: positive where what flows in is liquid. Default: as at time 0,
    /// but an inlet into a void or into a domain without liquid brings liquid.
    phi: Option<Varying>,
    /// With `heat`: the temperature. Without this or one of the next two, no heat is conducted through the boundary.
    temperature: Option<Varying>,
    /// With `heat`: the heat rate per area into the domain.
    heat_flux: Option<Varying>,
    /// With `heat`: an exchange with surroundings that are not solved.
    convection: Option<ConvectionSettings>,
    /// With `turbulence`, on a `wall`: the equivalent sand-grain roughness height. Default: 0.
    pub roughness: Option<Number>,
    /// With `turbulence`, on an open boundary: the turbulence of the inflow. With LES, a `velocity` boundary
    /// gets synthetic turbulence.
    pub turbulence: Option<InflowSettings>,
    /// The law that gives a pressure boundary its pressure, if its `type` names one.
    #[serde(skip)]
    pub law: Option<Arc<dyn BoundaryLaw>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConvectionSettings {
    /// The heat transfer coefficient: the heat flux into the domain for each degree below `ambient`.
    pub coefficient: Varying,
    /// The temperature of the surroundings.
    pub ambient: Varying,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "BoundaryType")]
enum Kind {
    Wall,
    Slip,
    Symmetry,
    Velocity,
    Pressure,
    Opening,
    Traction,
    Periodic,
}

/// A model without which some keys have no meaning.
#[derive(Clone, Copy, PartialEq)]
pub enum RequiredModel {
    Heat,
    Turbulence,
}

impl BoundarySettings {
    /// The keys that a boundary with a law shares with the other types.
    pub const COMMON_KEYS: &[&str] =
        &["type", "phi", "temperature", "heat_flux", "convection", "roughness", "turbulence"];

    /// Returns the name of the periodic partner.
    pub fn partner(&self) -> Option<&str> {
        self.with.as_deref()
    }

    pub fn is_symmetry(&self) -> bool {
        self.kind == Kind::Symmetry
    }

    /// Returns the entry of a wall at rest, with no other key.
    pub fn wall() -> Self {
        let (value, flow, velocity, with, phi, temperature, heat_flux, convection, roughness, turbulence) =
            Default::default();
        Self {
            kind: Kind::Wall,
            value,
            flow,
            velocity,
            with,
            phi,
            temperature,
            heat_flux,
            convection,
            roughness,
            turbulence,
            law: None,
        }
    }

    /// Returns the thermal condition of a boundary. Without an `entry`, or a thermal key in it, the boundary
    /// is adiabatic.
    pub fn thermal(entry: Option<&Self>, name: String, kind: BoundaryKind) -> ScalarBoundary {
        let given =
            entry.map(|entry| (entry.temperature.clone(), entry.heat_flux.clone(), entry.convection.clone()));
        let (key, condition) = match given.unwrap_or_default() {
            (Some(temperature), ..) => ("temperature", ScalarCondition::Fixed(temperature.0)),
            (_, Some(flux), _) => ("heat_flux", ScalarCondition::Flux(flux.0)),
            (.., Some(ConvectionSettings { coefficient, ambient })) => {
                ("convection", ScalarCondition::Robin { coefficient: coefficient.0, ambient: ambient.0 })
            }
            _ => ("type", ScalarCondition::ZeroGradient),
        };
        ScalarBoundary { setting: format!("boundaries.{name}.{key}"), name, kind, condition }
    }

    /// Lists the given keys that need a model, each with that model. Refuses those that do not fit the boundary.
    pub fn model_keys(&self, name: &str) -> Result<Vec<(&'static str, RequiredModel)>> {
        let keys = [
            ("temperature", self.temperature.is_some(), RequiredModel::Heat),
            ("heat_flux", self.heat_flux.is_some(), RequiredModel::Heat),
            ("convection", self.convection.is_some(), RequiredModel::Heat),
            ("roughness", self.roughness.is_some(), RequiredModel::Turbulence),
            ("turbulence", self.turbulence.is_some(), RequiredModel::Turbulence),
        ];
        let keys = Vec::from_iter(
            keys.into_iter().filter_map(|(key, is_given, model)| is_given.then_some((key, model))),
        );
        let refuse = |key: &str, fault: &str, help: &str| {
            Err(Error::input(format!("\"{key}\" on \"{name}\" {fault}"))
                .about(format!("boundaries.{name}.{key}"))
                .with_help(help))
        };
        let mut thermal = keys.iter().filter(|(_, model)| *model == RequiredModel::Heat);
        if let Some((key, _)) = thermal.clone().next().filter(|_| self.is_symmetry()) {
            return refuse(
                key,
                "has no meaning",
                "no heat crosses a plane of symmetry; make it a \"slip\" wall, or remove the key",
            );
        }
        if let Some((key, _)) = thermal.nth(usize::from(self.kind != Kind::Periodic)) {
            return refuse(
                key,
                "is one thermal condition too many",
                "a periodic boundary takes none, and any other takes one",
            );
        }
        match self.roughness {
            Some(_) if self.kind != Kind::Wall => {
                return refuse("roughness", "has no meaning", "only a wall has a roughness");
            }
            Some(Number(..0.0)) => {
                return refuse(
                    "roughness",
                    "is negative",
                    "give the height of the grains, or 0 for a smooth wall",
                );
            }
            _ => {}
        }
        if let Some(inflow) = &self.turbulence {
            if matches!(self.kind, Kind::Wall | Kind::Slip | Kind::Symmetry | Kind::Periodic) {
                return refuse(
                    "turbulence",
                    "has no meaning",
                    "it describes what flows in; move it to an inlet",
                );
            }
            inflow.inflow().map_err(|error| error.about(format!("boundaries.{name}.turbulence")))?;
        }
        Ok(keys)
    }

    fn condition<const D: usize>(
        &self,
        name: &str,
        mesh: &Mesh<D>,
        nesting: &Nesting,
    ) -> Result<Condition<D>> {
        let about = |key: &'static str| move |error: Error| error.about(format!("boundaries.{name}.{key}"));
        let kind = format!("{:?}", self.kind).to_lowercase();
        let (keys, usage): (&[&str], _) = match self.kind {
            Kind::Wall => (&["velocity"], "an optional \"velocity\""),
            Kind::Slip | Kind::Symmetry => (&[], "no other key"),
            Kind::Velocity => {
                (&["value", "flow", "phi"], "either a vector as \"value\", or a volume rate as \"flow\"")
            }
            Kind::Pressure | Kind::Opening => (&["value", "phi"], "one number or formula as \"value\""),
            Kind::Traction => (&["value", "phi"], "a vector as \"value\""),
            Kind::Periodic => (&["with"], "the name of the matching boundary as \"with\""),
        };
        let misuse =
            |message: String| Error::input(message).with_help(format!("the type \"{kind}\" takes {usage}"));
        let given = [
            ("value", self.value.is_some()),
            ("flow", self.flow.is_some()),
            ("velocity", self.velocity.is_some()),
            ("with", self.with.is_some()),
            ("phi", self.phi.is_some()),
        ];
        if let Some(&(key, _)) = given.iter().find(|(key, given)| *given && !keys.contains(key)) {
            return Err(misuse(format!("\"{key}\" has no meaning on the {kind} boundary \"{name}\"")))
                .map_err(about(key));
        }
        let vector = |vector: &PerAxis<Varying>| vector.values().map_err(about("value"));
        Ok(match (self.kind, &self.value, &self.flow, &self.with) {
            (Kind::Wall, ..) => Condition::Wall(
                self.velocity.as_ref().map(PerAxis::values).transpose().map_err(about("velocity"))?,
            ),
            (Kind::Slip | Kind::Symmetry, ..) => Condition::Slip,
            (Kind::Velocity, Some(ScalarOrVector::Vector(value)), None, _) => {
                Condition::Velocity(vector(value)?)
            }
            (Kind::Velocity, None, Some(flow), _) => Condition::Flow(flow.0.clone()),
            (Kind::Pressure, ..) if self.law.is_some() => Condition::Impedance,
            (Kind::Pressure, None, ..) => Condition::Pressure(Value::constant(0.0)),
            (Kind::Pressure, Some(ScalarOrVector::Scalar(value)), ..) => Condition::Pressure(value.0.clone()),
            (Kind::Opening, None | Some(ScalarOrVector::Scalar(_)), ..) => Condition::Opening {
                pressure: match &self.value {
                    Some(ScalarOrVector::Scalar(value)) => value.0.clone(),
                    _ => Value::constant(0.0),
                },
                phi: self.phi.as_ref().map(|phi| phi.0.clone()),
            },
            (Kind::Traction, Some(ScalarOrVector::Vector(value)), ..) => Condition::Traction(vector(value)?),
            (Kind::Periodic, _, _, Some(partner)) if name != UNNAMED && partner != name => {
                Condition::Periodic(find(mesh, nesting, partner).map_err(about("with"))?)
            }
            _ => {
                return Err(misuse(format!(
                    "the {kind} condition on \"{name}\" is incomplete or has the wrong form"
                )));
            }
        })
    }
}

/// Returns the index of the boundary with a name.
pub fn find<const D: usize>(mesh: &Mesh<D>, nesting: &Nesting, name: &str) -> Result<usize> {
    mesh.boundaries.iter().position(|boundary| boundary.name == name).ok_or_else(|| {
        let names = mesh.boundaries.iter().map(|boundary| boundary.name.as_str());
        let reason = if mesh.interfaces.iter().any(|interface| interface.name == name) {
            ": that group lies inside the mesh, with fluid on both sides"
        } else if nesting.iter().any(|(group, _)| group == name) {
            ": all its faces went to smaller groups that the case also names"
        } else {
            ""
        };
        let message = format!("the mesh has no boundary \"{}\"{reason}", excerpt(name));
        Error::input(message).with_help(suggestion(name, "The mesh has", names))
    })
}

/// Lists the names whose entries may cover a boundary: its name, the groups that enclose it, and `default`.
fn covering<'a>(name: &'a str, nesting: &'a Nesting) -> impl Iterator<Item = &'a str> {
    let enclosing =
        nesting.iter().filter(move |(group, _)| group == name).flat_map(|(_, enclosing)| enclosing);
    [name].into_iter().chain(enclosing.map(String::as_str)).chain([UNNAMED])
}

/// Returns the entry that covers a boundary.
pub fn entry<'a>(
    entries: &'a IndexMap<String, BoundarySettings>,
    nesting: &Nesting,
    name: &str,
) -> Option<&'a BoundarySettings> {
    covering(name, nesting).find_map(|name| entries.get(name))
}

/// Returns the name of the entry that covers a boundary.
pub fn entry_name(
    entries: &IndexMap<String, BoundarySettings>,
    nesting: &Nesting,
    name: &str,
) -> Option<String> {
    covering(name, nesting).find(|&name| entries.contains_key(name)).map(String::from)
}

/// Returns the `phi` of each boundary of the mesh.
pub fn inflow_phi<const D: usize>(
    entries: &IndexMap<String, BoundarySettings>,
    mesh: &Mesh<D>,
    nesting: &Nesting,
    has_surface: bool,
) -> Result<Vec<Option<Value>>> {
    if let Some((name, _)) = entries.iter().find(|(_, entry)| entry.phi.is_some() && !has_surface) {
        return Err(Error::input("\"phi\" has no meaning without a free surface")
            .about(format!("boundaries.{name}.phi"))
            .with_help("add \"free_surface\": {\"phi\": -1} to start from an empty domain"));
    }
    Ok(mesh
        .boundaries
        .iter()
        .map(|boundary| Some(entry(entries, nesting, &boundary.name)?.phi.as_ref()?.0.clone()))
        .collect())
}

/// Lists the indices of the boundaries that are planes of symmetry.
pub fn symmetry_planes<const D: usize>(
    entries: &IndexMap<String, BoundarySettings>,
    mesh: &Mesh<D>,
    nesting: &Nesting,
    conditions: &[Condition<D>],
) -> Vec<usize> {
    let is_symmetry = |&index: &usize| {
        conditions[index].kind() == BoundaryKind::Slip
            && entry(entries, nesting, &mesh.boundaries[index].name)
                .is_some_and(BoundarySettings::is_symmetry)
    };
    (0..conditions.len()).filter(is_symmetry).collect()
}

/// Returns the flow's condition on each boundary of the mesh.
pub fn conditions<const D: usize>(
    entries: &IndexMap<String, BoundarySettings>,
    mesh: &Mesh<D>,
    nesting: &Nesting,
) -> Result<Vec<Condition<D>>> {
    let mut given = IndexMap::new();
    let mut conditions = vec![None; mesh.boundaries.len()];
    for (name, entry) in entries {
        let about = |error: Error| error.about(format!("boundaries.{name}"));
        let covers_others = name == UNNAMED || nesting.iter().any(|(_, enclosing)| enclosing.contains(name));
        match find(mesh, nesting, name) {
            Ok(index) => conditions[index] = Some(entry.condition(name, mesh, nesting).map_err(about)?),
            Err(error) if !covers_others || entry.kind == Kind::Periodic => return Err(about(error)),
            Err(_) => {}
        }
        if entry.kind != Kind::Periodic {
            given.insert(name.as_str(), entry.condition(name, mesh, nesting).map_err(about)?);
        }
    }

    for index in 0..conditions.len() {
        let Some(Condition::Periodic(partner)) = conditions[index] else { continue };
        if !matches!(conditions[partner].get_or_insert(Condition::Periodic(index)), Condition::Periodic(back) if *back == index)
        {
            let [name, other] = [index, partner].map(|index| &mesh.boundaries[index].name);
            return Err(Error::input(format!(
                "\"{name}\" is periodic with \"{other}\", which has another condition"
            ))
            .about(format!("boundaries.{other}"))
            .with_help("one entry covers the pair; remove the other"));
        }
    }

    let mut uncovered = Vec::new();
    for (boundary, condition) in
        mesh.boundaries.iter().zip(&mut conditions).filter(|(_, condition)| condition.is_none())
    {
        *condition = covering(&boundary.name, nesting).find_map(|name| given.get(name)).cloned();
        if condition.is_none() {
            uncovered.push(match boundary.name.as_str() {
                UNNAMED => {
                    format!("the faces in no group, such as that at {}", mesh.centre(&boundary.faces[0]))
                }
                name => format!("the boundary \"{name}\""),
            });
        }
    }
    conditions.into_iter().collect::<Option<_>>().ok_or_else(|| {
        Error::input(format!("there is no condition for {}", uncovered.join(", or ")))
            .about("boundaries")
            .with_help("add an entry for each, or cover the rest with \"default\": {\"type\": \"wall\"}")
    })
}
