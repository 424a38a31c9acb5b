//! These are the keys of `case.json`. Their comments become the JSON Schema and the reference.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::boundaries::BoundarySettings;
use super::coupling::CouplingSettings;
use super::expect::ExpectSettings;
use super::heat::HeatSettings;
use super::mesh::MeshSettings;
use super::output::{ExactSettings, OutputSettings};
use super::structures::StructureSettings;
use super::turbulence::TurbulenceSettings;
use crate::data::mesh::Mesh;
use crate::data::settings::{Count, File, Number, OneOrMore, PerAxis, Positive, Varying};
use crate::driver::Stepping;
use crate::flow::{Fluid, Scheme, SecondPhase, Stabilization};
use crate::foundation::error::{Error, Result};
use crate::foundation::expression::Value;
use crate::models::registry::RegisteredModel;
use crate::models::rheology::{VaryingLaw, Viscosity};
use crate::models::turbulence::TurbulenceModel;

/// A case for icfd.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "icfd case")]
pub struct Settings {
    /// The version of this format: 1.
    pub version: Option<Count>,
    /// The title of the report. Default: the name of the directory.
    pub title: Option<String>,
    /// Named constants for formulas. They may use one another.
    #[serde(default)]
    pub parameters: IndexMap<String, Number>,
    /// Where the mesh comes from.
    pub mesh: MeshSettings,
    /// The properties of the fluid. Needed to solve, not to mesh.
    pub fluid: Option<FluidSettings>,
    /// A condition for each boundary of the mesh, by name. `default` covers those not named.
    #[serde(default)]
    pub boundaries: IndexMap<String, BoundarySettings>,
    /// The acceleration of gravity. The reported pressure includes its hydrostatic part.
    pub gravity: Option<PerAxis<Varying>>,
    /// A force per volume.
    pub body_force: Option<PerAxis<Varying>>,
    /// A liquid with a free surface, beside a void or a second fluid.
    pub free_surface: Option<FreeSurfaceSettings>,
    /// Bodies that move the fluid's boundary, by name.
    #[serde(default)]
    pub structures: IndexMap<String, StructureSettings>,
    /// How structures and fluid are solved together.
    #[serde(default)]
    pub coupling: CouplingSettings,
    /// Solves for the temperature. `{}` is enough.
    pub heat: Option<HeatSettings>,
    /// A turbulence model. Default: laminar flow.
    pub turbulence: Option<TurbulenceSettings>,
    /// The state at time 0. Default: at rest.
    #[serde(default)]
    pub initial: InitialSettings,
    /// Either `end` with `step`, `cfl` or `accuracy`, or `steady`. Needed to solve, not to mesh.
    pub time: Option<TimeSettings>,
    /// The numerical method. The defaults suit most flows.
    #[serde(default)]
    pub scheme: SchemeSettings,
    /// A known solution, which gives the `error.*` quantities.
    #[serde(default)]
    pub exact: ExactSettings,
    /// What is measured and written.
    #[serde(default)]
    pub output: OutputSettings,
    /// Reference values. Each name is a quantity with a statistic, such as `cylinder.cd.max`, or a formula
    /// of these and the parameters. Without a statistic, a quantity stands for its `final` value.
    #[serde(default)]
    pub expect: IndexMap<String, ExpectSettings>,
    /// The models that read their own keys.
    #[serde(skip)]
    pub models: Vec<RegisteredModel>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FluidSettings {
    /// Mass per volume.
    pub density: Positive,
    /// The dynamic viscosity: a number, a law of the shear rate, or a formula of `shear_rate`, `T`, the species and
    /// `x y z t`. A second fluid takes only a number.
    pub viscosity: Viscosity,
    /// The specific heat capacity, per unit mass. Needed with `heat`.
    pub heat_capacity: Option<Positive>,
    /// The thermal conductivity. Needed with `heat`.
    pub conductivity: Option<Positive>,
    /// The thermal expansion coefficient. With `gravity` it gives Boussinesq buoyancy. Default: 0.
    pub expansion: Option<Number>,
    /// The temperature at which it has its `density`. Default: the initial one in the middle of the domain.
    pub reference_temperature: Option<Number>,
}

impl FluidSettings {
    /// Returns the fluid's constants. A viscosity law gives the flow its viscosity in each step, and a
    /// kinematic viscosity of 1 stands in for it here.
    pub fn fluid(&self) -> Fluid {
        let viscosity = match self.viscosity {
            Viscosity::Uniform(viscosity) => viscosity,
            Viscosity::Varying(_) => self.density.0,
        };
        Fluid { density: self.density.0, viscosity }
    }

    pub fn viscosity_law(&self) -> Option<&VaryingLaw> {
        if let Viscosity::Varying(law) = &self.viscosity { Some(law) } else { None }
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FreeSurfaceSettings {
    /// The initial level set: positive where `fluid` is at time 0. It need not be a distance.
    phi: Option<Varying>,
    /// In place of `phi`: the regions of the mesh that `fluid` fills at time 0.
    region: Option<OneOrMore<String>>,
    /// What fills the rest. Default: a void at zero pressure, which is not solved.
    pub second_fluid: Option<FluidSettings>,
    /// The surface tension coefficient, a force per length. Default: 0.
    pub surface_tension: Option<Number>,
}

impl FreeSurfaceSettings {
    pub fn phi<const D: usize>(&self, mesh: &Mesh<D>, all: &Settings) -> Result<Value> {
        let elastic = all.structures.values().filter_map(|structure| structure.region.as_ref());
        let solids = Vec::from_iter(elastic.chain(all.heat.iter().flat_map(|heat| heat.solids.keys())));
        match (&self.phi, &self.region) {
            (Some(phi), None) => Ok(phi.0.clone()),
            (None, Some(names)) => super::regions::signed_distance(mesh, names.as_slice(), &solids)
                .map_err(|error| error.about("free_surface.region")),
            _ => Err(Error::input("a free surface needs either \"phi\" or \"region\"")
                .about("free_surface")
                .with_help("for example \"phi\": \"0.5 - y\" for liquid below y = 0.5")),
        }
    }

    pub fn second_phase(&self, stepping: Stepping) -> Result<SecondPhase> {
        let surface_tension = self.surface_tension.map_or(0.0, |tension| tension.0);
        if surface_tension < 0.0 {
            return Err(Error::input(format!(
                "the surface tension must not be negative, but is {surface_tension}"
            ))
            .about("free_surface.surface_tension")
            .with_help("water against air has 0.072 N/m; leave the key out for none"));
        }
        if matches!(stepping, Stepping::Steady { .. }) {
            return Err(Error::input("a free surface has no steady mode")
                .about("time.steady")
                .with_help("give time an \"end\" by which the surface has settled"));
        }
        if self.second_fluid.as_ref().is_some_and(|fluid| fluid.viscosity_law().is_some()) {
            return Err(Error::input(
                "the viscosity of the second fluid must be a number, or a formula of the parameters",
            )
            .about("free_surface.second_fluid.viscosity")
            .with_help("make the fluid whose viscosity varies \"fluid\", and change the sign of phi"));
        }
        Ok(SecondPhase { fluid: self.second_fluid.as_ref().map(FluidSettings::fluid), surface_tension })
    }
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct InitialSettings {
    /// The velocity.
    pub velocity: Option<PerAxis<Varying>>,
    /// The pressure.
    pub pressure: Option<Varying>,
    /// The temperature. Default: the fluid's `reference_temperature`, or else 0.
    pub temperature: Option<Varying>,
    /// The turbulent kinetic energy per mass. Default: that of the inlets, or else an intensity of 5 %.
    pub k: Option<Varying>,
    /// The turbulent dissipation rate. Default: from the length scale of the inlets, or else from a seventh
    /// of the width.
    pub epsilon: Option<Varying>,
    /// The results directory of another run, on any mesh, or one VTU file. Its last fields replace the above.
    pub from: Option<File>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TimeSettings {
    /// The time at which the run ends.
    pub end: Option<Positive>,
    /// A fixed time step.
    pub step: Option<Positive>,
    /// The Courant number that sets each step. Default: 1, unless `step` or `accuracy` is given.
    pub cfl: Option<Positive>,
    /// In place of `step` or `cfl`: the relative error allowed in a step, such as 1e-3. It sets each step.
    pub accuracy: Option<Positive>,
    /// The longest step that `cfl` or `accuracy` may choose.
    pub max_step: Option<Positive>,
    /// Iterate to the steady state. Time then counts iterations.
    #[serde(default)]
    pub steady: bool,
    /// A steady run ends when its residual falls below this. Default: 1e-6.
    pub tolerance: Option<Positive>,
    /// A steady run fails after this many iterations. Default: 5000.
    pub max_steps: Option<Count>,
}

impl TimeSettings {
    pub fn stepping(&self) -> Result<Stepping> {
        let refuse = |keys: &[(&str, bool)], reason: &str| {
            match keys.iter().find(|(_, given)| *given) {
            Some((key, _)) => Err(Error::input(format!("\"{key}\" has no meaning {reason}"))
                .about(format!("time.{key}"))
                .with_help("time takes {end, step}, {end, cfl, max_step}, {end, accuracy, max_step} or {steady, tolerance, max_steps}")),
            None => Ok(()),
        }
        };
        let automatic = [
            ("cfl", self.cfl.is_some()),
            ("accuracy", self.accuracy.is_some()),
            ("max_step", self.max_step.is_some()),
        ];
        if self.steady {
            refuse(&[("end", self.end.is_some()), ("step", self.step.is_some())], "in a steady run")?;
            refuse(&automatic, "in a steady run")?;
            return Ok(Stepping::Steady {
                tolerance: self.tolerance.map_or(1e-6, |tolerance| tolerance.0),
                max_steps: self.max_steps.map_or(5000, |count| count.0 as u64),
            });
        }
        refuse(
            &[("tolerance", self.tolerance.is_some()), ("max_steps", self.max_steps.is_some())],
            "unless the run is steady",
        )?;
        let Some(Positive(end)) = self.end else {
            return Err(Error::input("the run has no end")
                .about("time")
                .with_help("give \"end\", or \"steady\": true"));
        };
        if let Some(Positive(step)) = self.step.or(self.max_step).filter(|step| end / step.0 > 1e12) {
            return Err(Error::input(format!("a step of {step:e} would never reach the end")).about("time"));
        }
        let max_step = self.max_step.map_or(f64::INFINITY, |step| step.0);
        match (self.step, self.accuracy) {
            (Some(Positive(step)), _) => {
                refuse(&automatic, "with a fixed step").map(|()| Stepping::Fixed { end, step })
            }
            (None, Some(Positive(accuracy))) if !(1e-7..=0.1).contains(&accuracy) => {
                Err(Error::input(format!("the accuracy must be from 1e-7 to 0.1, but is {accuracy:e}"))
                    .about("time.accuracy")
                    .with_help("it is the relative error of a step; 1e-3 suits most flows"))
            }
            (None, Some(Positive(accuracy))) => refuse(&automatic[..1], "with an accuracy")
                .map(|()| Stepping::Accuracy { end, accuracy, max_step }),
            (None, None) => Ok(Stepping::Courant { end, cfl: self.cfl.map_or(1.0, |cfl| cfl.0), max_step }),
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SchemeSettings {
    /// SUPG with PSPG, or orthogonal subscales. Default: `supg`, but `oss` with `k-epsilon` and `k-omega-sst`.
    pub stabilization: Option<StabilizationName>,
    /// The fraction of the old pressure gradient in the predictor: 1 is second order in time, 0 first.
    /// Default: 1.
    pub gamma: Option<Number>,
    /// The most passes of predictor and corrector in one step. Default: as many as the splitting error needs, which
    /// is mostly 1.
    pub iterations: Option<Count>,
    /// With `iterations`, the passes end once the relative change of the velocity is below this. Default: 1e-6.
    pub tolerance: Option<Positive>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum StabilizationName {
    Oss,
    Supg,
}

impl SchemeSettings {
    /// Checks the keys and fills in the defaults, which depend on the turbulence model.
    pub fn scheme(&self, turbulence: Option<&TurbulenceModel>) -> Result<Scheme> {
        let mut default = Scheme::default();
        if matches!(turbulence, Some(TurbulenceModel::Rans(_))) {
            // In the stretched cells of a RANS mesh, SUPG hardly damps oscillations from node to node.
            default.stabilization = Stabilization::Oss;
        }
        let scheme = Scheme {
            has_large_eddies: matches!(turbulence, Some(TurbulenceModel::Les(_))),
            stabilization: self.stabilization.map_or(default.stabilization, |name| match name {
                StabilizationName::Oss => Stabilization::Oss,
                StabilizationName::Supg => Stabilization::Supg,
            }),
            gamma: self.gamma.map_or(default.gamma, |gamma| gamma.0),
            iterations: self.iterations.map(|count| count.0),
            accuracy: None,
            tolerance: self.tolerance.map_or(default.tolerance, |tolerance| tolerance.0),
        };
        if !(0.0..=1.0).contains(&scheme.gamma) {
            return Err(Error::input(format!("gamma must be from 0 to 1, but is {}", scheme.gamma))
                .about("scheme.gamma"));
        }
        if scheme.iterations == Some(0) {
            return Err(Error::input("a step needs at least one iteration").about("scheme.iterations"));
        }
        Ok(scheme)
    }
}
