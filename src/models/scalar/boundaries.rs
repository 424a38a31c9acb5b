//! The boundary conditions of a scalar, and what passes each boundary (theory-notes/heat.md).

use std::collections::BTreeMap;

use super::bounds::Bounds;
use super::problem::{ScalarBoundary, ScalarCondition};
use crate::discretization::fem::{LinearSource, Patch, Space};
use crate::discretization::spaces::Spaces;
use crate::flow::BoundaryKind;
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::Domain;
use crate::{Error, Result};

/// An `Inflow` condition holds a node of a velocity boundary if at least this fraction of the fluxes at the node enters
/// through the boundary. Where less does, the fluid mostly passes along, and only brings the value in.
const HELD_INFLOW: f64 = 0.1;

/// A node of a boundary.
pub struct ScalarNode<const D: usize> {
    pub row: usize,
    pub point: Vector<D>,
    pub area: f64,
    /// The fraction of its area that belongs to a solid.
    solid_fraction: f64,
    /// Its fraction of the reaction at a node that is held; on a contact, of what the solid gives up.
    claim: f64,
    /// What a flux, a Robin condition or an inflow adds to the node's equation.
    source: LinearSource,
    /// The rate into the domain, beside what the flow carries at the node's value. On a contact it is into the fluid.
    pub supplied: f64,
    /// On an open boundary, the rate that the flow carries out.
    pub carried: f64,
}

/// A boundary on the mesh.
pub struct ScalarPatch<const D: usize> {
    pub given: ScalarBoundary,
    /// Whether it lies between the fluid and a solid, and has no condition of its own.
    pub is_contact: bool,
    pub nodes: Vec<ScalarNode<D>>,
}

/// What the conditions need to know of the step.
pub struct BoundaryState<'a> {
    pub time: f64,
    /// Whether an unknown lies in a void.
    pub is_empty: &'a dyn Fn(usize) -> bool,
    /// The net and the gross volume flux along the edges of an unknown. The net one has entered through the boundary.
    pub edge_fluxes: &'a dyn Fn(usize) -> [f64; 2],
}

impl BoundaryState<'_> {
    /// The state before the first step.
    pub const AT_START: Self = Self { time: 0.0, is_empty: &|_| false, edge_fluxes: &|_| [0.0; 2] };
}

pub struct ScalarBoundaries<const D: usize>(pub Vec<ScalarPatch<D>>);

/// Evaluates the value of a setting, which must be finite.
pub fn checked<const D: usize>(
    value: &Value,
    point: Vector<D>,
    time: f64,
    setting: impl Fn() -> String,
) -> Result<f64> {
    Some(value.at(point, time))
        .filter(|value| value.is_finite())
        .ok_or_else(|| not_finite(setting(), point, time))
}

/// The error for a setting that has no finite value.
pub fn not_finite<const D: usize>(setting: String, point: Vector<D>, time: f64) -> Error {
    Error::input(format!("\"{setting}\" has no finite value at {point} at time {time}"))
        .about(setting)
        .with_help("look for a division by zero, or a root or a logarithm of a negative number")
}

impl<const D: usize> ScalarPatch<D> {
    fn new(spaces: &Spaces<D>, domain: Domain, given: ScalarBoundary) -> Self {
        let sites = |space: &Space<D>| {
            let boundary = space.mesh().boundaries.iter().find(|boundary| boundary.name == given.name);
            boundary.map(|boundary| Patch::new(space, boundary).nodes)
        };
        let has_solids = domain == Domain::FluidAndSolids && spaces.has_solids();
        let mut wet = sites(&spaces.fluid).filter(|_| !has_solids || spaces.has_fluid()).unwrap_or_default();
        let mut wet_areas = BTreeMap::<usize, f64>::new();
        for site in &mut wet {
            site.unknown = spaces.row_in(domain, site.unknown);
            *wet_areas.entry(site.unknown).or_default() += site.area;
        }
        let outer = has_solids.then(|| sites(spaces.whole())).flatten();
        let is_contact =
            has_solids && outer.is_none() && matches!(given.condition, ScalarCondition::ZeroGradient);
        let nodes = outer.unwrap_or(wet).into_iter().map(|site| ScalarNode {
            row: site.unknown,
            point: site.point,
            area: site.area,
            solid_fraction: (1.0 - wet_areas.get(&site.unknown).unwrap_or(&0.0) / site.area).max(0.0),
            claim: 0.0,
            source: LinearSource::default(),
            supplied: 0.0,
            carried: 0.0,
        });
        Self { nodes: nodes.collect(), is_contact, given }
    }

    /// The value at which the condition may hold the nodes.
    fn held_value(&self) -> Option<&Value> {
        match &self.given.condition {
            ScalarCondition::Fixed(value) => Some(value),
            ScalarCondition::Inflow(value) if self.given.kind == BoundaryKind::Velocity => Some(value),
            _ => None,
        }
    }
}

impl<const D: usize> ScalarBoundaries<D> {
    pub fn new(spaces: &Spaces<D>, domain: Domain, given: Vec<ScalarBoundary>) -> Self {
        let mut boundaries =
            Self(given.into_iter().map(|given| ScalarPatch::new(spaces, domain, given)).collect());
        // Where given values meet, a wall's wins over an inlet's, and equals share the node by their areas.
        boundaries.share_out(|patch| patch.held_value().map(|_| patch.given.kind.is_open()));
        boundaries.share_out(|patch| patch.is_contact.then_some(false));
        boundaries
    }

    /// Sets the claims of the boundaries for which `yields` has an answer.
    fn share_out(&mut self, yields: impl Fn(&ScalarPatch<D>) -> Option<bool>) {
        let mut areas = BTreeMap::<(usize, bool), f64>::new();
        for (patch, yields) in self.0.iter().filter_map(|patch| Some((patch, yields(patch)?))) {
            patch.nodes.iter().for_each(|node| *areas.entry((node.row, yields)).or_default() += node.area);
        }
        for (yields, patch) in self.0.iter_mut().filter_map(|patch| Some((yields(patch)?, patch))) {
            for node in
                patch.nodes.iter_mut().filter(|node| !yields || !areas.contains_key(&(node.row, false)))
            {
                node.claim = node.area / areas[&(node.row, yields)];
            }
        }
    }

    /// Whether some condition ties the scalar to a level.
    pub fn set_the_level(&self) -> bool {
        self.0.iter().any(|patch| match patch.given.condition {
            ScalarCondition::Fixed(_) | ScalarCondition::Robin { .. } | ScalarCondition::Inflow(_) => true,
            ScalarCondition::ZeroGradient | ScalarCondition::Flux(_) => false,
        })
    }

    /// Writes the given values, and marks their nodes.
    pub fn impose(&self, state: &BoundaryState, values: &mut [f64], is_fixed: &mut [bool]) -> Result<()> {
        is_fixed.fill(false);
        // A shared node gets a mean of differences from the first value, so that equal values give exactly that value.
        let mut shifts = Vec::new();
        for patch in &self.0 {
            let Some(value) = patch.held_value() else { continue };
            let is_held = |row: usize| {
                matches!(patch.given.condition, ScalarCondition::Fixed(_)) || {
                    let [net, gross] = (state.edge_fluxes)(row);
                    net > HELD_INFLOW * gross
                }
            };
            for node in &patch.nodes {
                if node.claim <= 0.0 || (state.is_empty)(node.row) || !is_held(node.row) {
                    continue;
                }
                let value = checked(value, node.point, state.time, || patch.given.setting.clone())?;
                if std::mem::replace(&mut is_fixed[node.row], true) {
                    shifts.push((node.row, node.claim * (value - values[node.row])));
                } else {
                    values[node.row] = value;
                }
            }
        }
        shifts.into_iter().for_each(|(row, shift)| values[row] += shift);
        Ok(())
    }

    /// Adds the terms of the conditions that do not hold a node. Widens `bounds` to what they may bring about.
    pub fn add_terms(
        &mut self,
        state: &BoundaryState,
        is_fixed: &[bool],
        sources: &mut [LinearSource],
        bounds: &mut Bounds,
    ) -> Result<()> {
        let mut inflow_areas = BTreeMap::<usize, f64>::new();
        for patch in self.0.iter().filter(|patch| matches!(patch.given.condition, ScalarCondition::Inflow(_)))
        {
            patch.nodes.iter().for_each(|node| *inflow_areas.entry(node.row).or_default() += node.area);
        }
        for ScalarPatch { given: ScalarBoundary { name, condition, setting, .. }, nodes, .. } in &mut self.0 {
            for node in nodes {
                let at = |value: &Value, key: &str| {
                    checked(value, node.point, state.time, || format!("{setting}{key}"))
                };
                node.source = LinearSource::default();
                match &*condition {
                    _ if (state.is_empty)(node.row) => {}
                    ScalarCondition::Flux(flux) => {
                        node.source.gain = node.area * at(flux, "")?;
                        bounds.allow_source(node.source.gain);
                    }
                    ScalarCondition::Robin { coefficient, ambient } => {
                        let (coefficient, ambient) =
                            (at(coefficient, ".coefficient")?, at(ambient, ".ambient")?);
                        if coefficient < 0.0 {
                            return Err(Error::input(format!(
                                "the coefficient of convection on \"{name}\" is {coefficient} at {}",
                                node.point
                            ))
                            .about(format!("{setting}.coefficient"))
                            .with_help("give a value of zero or more"));
                        }
                        node.source.relax_towards(node.area * coefficient, ambient);
                        bounds.allow(ambient);
                    }
                    ScalarCondition::Inflow(value) if !is_fixed[node.row] => {
                        // Danckwerts' condition: the total flux is that of the fluid that enters.
                        let [entering, _] = (state.edge_fluxes)(node.row);
                        if entering > 0.0 {
                            let value = at(value, "")?;
                            node.source.relax_towards(entering * node.area / inflow_areas[&node.row], value);
                            bounds.allow(value);
                        }
                    }
                    ScalarCondition::ZeroGradient
                    | ScalarCondition::Fixed(_)
                    | ScalarCondition::Inflow(_) => {}
                }
                sources[node.row].gain += node.source.gain;
                sources[node.row].loss += node.source.loss;
            }
        }
        Ok(())
    }

    /// Finds what each node supplies. `reaction` is what holds a node, and `given_up` what its solids lose inside.
    pub fn account(
        &mut self,
        values: &[f64],
        reaction: impl Fn(usize) -> f64,
        given_up: impl Fn(usize) -> f64,
    ) {
        let mut into_solids = BTreeMap::<usize, f64>::new();
        for node in self.0.iter_mut().filter(|patch| !patch.is_contact).flat_map(|patch| &mut patch.nodes) {
            node.supplied = node.source.gain - node.source.loss * values[node.row];
            if node.claim > 0.0 {
                node.supplied += node.claim * reaction(node.row);
            }
            if node.solid_fraction > 1e-9 && node.supplied != 0.0 {
                *into_solids.entry(node.row).or_default() += node.solid_fraction * node.supplied;
            }
        }
        for node in self.0.iter_mut().filter(|patch| patch.is_contact).flat_map(|patch| &mut patch.nodes) {
            node.supplied = node.claim * (given_up(node.row) + into_solids.get(&node.row).unwrap_or(&0.0));
        }
    }

    /// Shares among the open boundaries the rate that is `leaving` at each of their nodes. `areas` is scratch space.
    pub fn account_for_flow(&mut self, leaving: impl Fn(usize) -> f64, areas: &mut [f64]) {
        self.open_nodes().for_each(|node| areas[node.row] = 0.0);
        self.open_nodes().for_each(|node| areas[node.row] += node.area);
        for node in
            self.0.iter_mut().filter(|patch| patch.given.kind.is_open()).flat_map(|patch| &mut patch.nodes)
        {
            node.carried = leaving(node.row) * node.area / areas[node.row];
        }
    }

    /// The nodes of the boundaries that fluid is meant to cross.
    pub fn open_nodes(&self) -> impl Iterator<Item = &ScalarNode<D>> {
        self.0.iter().filter(|patch| patch.given.kind.is_open()).flat_map(|patch| &patch.nodes)
    }

    /// The unknowns of those nodes, each once.
    pub fn open_rows(&self) -> Vec<usize> {
        let mut rows = Vec::from_iter(self.open_nodes().map(|node| node.row));
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// Writes the flux per area at the nodes of the walls. A wall that passes nothing does not thin it out.
    pub fn wall_fluxes(&self, fluxes: &mut [f64], areas: &mut [f64]) {
        let passes = |patch: &&ScalarPatch<D>| {
            !patch.given.kind.is_open()
                && (patch.is_contact || !matches!(patch.given.condition, ScalarCondition::ZeroGradient))
        };
        let nodes = || self.0.iter().filter(passes).flat_map(|patch| &patch.nodes);
        nodes().for_each(|node| (fluxes[node.row], areas[node.row]) = (0.0, 0.0));
        nodes().for_each(|node| areas[node.row] += node.area);
        nodes().for_each(|node| fluxes[node.row] += node.supplied / areas[node.row]);
    }
}
