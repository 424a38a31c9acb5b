//! The equation of a conserved scalar, such as the temperature or a concentration (theory-notes/heat.md).
//!
//! ```text
//! capacity (dc/dt + a . grad c) = div(conductivity grad c) + source
//! ```
//!
//! Its owner declares the field, gives the sources, and calls the stages of `step.rs` in their order.

mod boundaries;
mod bounds;
mod budget;
mod drive;
mod problem;
mod solids;
mod step;

use std::collections::BTreeMap;

use boundaries::{BoundaryState, ScalarBoundaries};
pub use boundaries::{checked, not_finite};
pub use bounds::Bounds;
pub use problem::{ScalarBoundary, ScalarCondition, ScalarMedium, ScalarProblem, Solid};
pub use solids::SolidBody;
use solids::Solids;

use super::model::{Context, Setup};
use crate::Result;
use crate::discretization::fem::{LinearSource, ScalarTransport, Space};
use crate::discretization::fields::{FieldId, Fields, TimeLevels};
use crate::discretization::spaces::Spaces;
use crate::flow::AcceleratedBlock;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::Domain;

/// The discrete equation of one scalar. Its unknowns are those of its field's domain.
pub struct ScalarEquation<const D: usize> {
    pub field: FieldId,
    domain: Domain,
    media: [ScalarMedium; 2],
    /// The Prandtl or Schmidt number of each medium.
    prandtl: [f64; 2],
    turbulent_prandtl: Option<f64>,
    has_sublayer_everywhere: bool,
    solids: Option<Solids<D>>,
    boundaries: ScalarBoundaries<D>,
    pub transport: ScalarTransport,
    /// The terms of each unknown's equation that need no neighbour.
    sources: Vec<LinearSource>,
    is_fixed: Vec<bool>,
    /// With a turbulence model, its eddy diffusivity at each unknown of the fluid.
    eddy_diffusivity: Vec<f64>,
    scratch: Vec<f64>,
}

/// What passes one boundary.
pub struct BoundaryTotals<'a> {
    pub boundary: &'a ScalarBoundary,
    /// The rate into the domain, beside what the flow carries at the boundary's own value.
    pub supplied: f64,
    /// The rate that the flow carries out.
    pub carried: f64,
    /// The mean of the scalar over the area.
    pub mean: f64,
}

impl<const D: usize> ScalarEquation<D> {
    /// `field` must have the levels of BDF2.
    pub fn new(setup: &Setup<D>, field: FieldId, problem: ScalarProblem) -> Self {
        let ScalarProblem { media, solids, boundaries, turbulent_prandtl, has_sublayer_everywhere } = problem;
        let (spaces, domain) = (setup.spaces, setup.fields.domain(field));
        let prandtl = [0, 1].map(|phase| {
            let (fluid, medium) =
                (setup.fluids[phase], media[if media[phase].capacity > 0.0 { phase } else { 0 }]);
            fluid.viscosity * medium.capacity / (fluid.density * medium.conductivity)
        });
        let space = spaces.of(domain);
        Self {
            field,
            domain,
            media,
            prandtl,
            turbulent_prandtl,
            has_sublayer_everywhere,
            solids: (!solids.is_empty()).then(|| Solids::new(spaces, solids)),
            boundaries: ScalarBoundaries::new(spaces, domain, boundaries),
            transport: ScalarTransport::new(space),
            sources: vec![LinearSource::default(); space.size()],
            is_fixed: vec![false; space.size()],
            eddy_diffusivity: Vec::new(),
            scratch: vec![0.0; space.size()],
        }
    }

    /// The space of the scalar.
    pub fn space<'a>(&self, spaces: &'a Spaces<D>) -> &'a Space<D> {
        spaces.of(self.domain)
    }

    /// Whether some boundary ties the scalar to a level, as a steady state needs.
    pub fn has_level(&self) -> bool {
        self.boundaries.set_the_level()
    }

    pub fn solid_bodies(&self) -> &[SolidBody] {
        self.solids.as_ref().map_or(&[], |solids| &solids.bodies)
    }

    /// What a unit of the scalar puts into the solids around an unknown.
    pub fn solid_content(&self, row: usize) -> f64 {
        self.solids.as_ref().map_or(0.0, |solids| solids.contents[row])
    }

    /// Starts at time zero from the field's present values, or from those that `given` has at a point.
    pub fn start(
        &mut self,
        context: &Context<D>,
        fields: &mut Fields,
        given: impl Fn(Vector<D>) -> Option<f64>,
    ) -> Result<()> {
        let space = self.space(context.spaces);
        let present = space.mesh().points.iter().zip(&fields[self.field].now);
        let mut values: Vec<f64> = present.map(|(&point, &value)| given(point).unwrap_or(value)).collect();
        self.boundaries.impose(&BoundaryState::AT_START, &mut values, &mut self.is_fixed)?;
        space.halo.exchange(&mut values);
        fields[self.field].start_at(values);
        fields.set_substitutes(self.field, self.wall_outlet_nodes(context).into());
        // The other conditions are evaluated too, so that their errors show before the run.
        self.boundaries
            .add_terms(&BoundaryState::AT_START, &self.is_fixed, &mut self.sources, &mut { Bounds::EMPTY })
    }

    /// Under a wall function, the unknowns where a wall meets an outlet, each with the one whose value leaves there.
    ///
    /// The results show that value, so that integrals over the outlet give what leaves it.
    fn wall_outlet_nodes(&self, context: &Context<D>) -> BTreeMap<usize, usize> {
        let Some(turbulence) = context.turbulence else { return BTreeMap::new() };
        let outlets = self.boundaries.0.iter().filter(|patch| patch.given.kind.sets_pressure());
        let above = |row: usize| turbulence.node_above(self.fluid_row(context.spaces, row)?);
        let nodes = outlets.flat_map(|patch| &patch.nodes);
        nodes
            .filter_map(|node| Some((node.row, context.spaces.row_in(self.domain, above(node.row)?))))
            .collect()
    }

    fn fluid_row(&self, spaces: &Spaces<D>, row: usize) -> Option<usize> {
        if self.solids.is_some() { spaces.fluid_row(row) } else { Some(row) }
    }

    pub fn mesh_moved(&mut self, spaces: &Spaces<D>) {
        self.solids.iter_mut().for_each(|solids| solids.integrate(spaces.whole()));
        let given = self.boundaries.0.drain(..).map(|patch| patch.given).collect();
        self.boundaries = ScalarBoundaries::new(spaces, self.domain, given);
        self.transport.refit();
    }

    /// The projected gradient of the last solve's guess.
    pub fn gradient(&self, row: usize) -> Vector<D> {
        self.transport.gradient(row)
    }

    /// Writes the flux per area through the walls, in the step that was last tried.
    pub fn wall_fluxes(&mut self, spaces: &Spaces<D>, fluxes: &mut [f64]) {
        self.boundaries.wall_fluxes(fluxes, &mut self.scratch);
        self.space(spaces).halo.exchange(fluxes);
    }

    /// What passed each boundary in the step that was last tried, with the means of the present values.
    pub fn boundary_totals<'a>(&'a self, spaces: &Spaces<D>, fields: &Fields) -> Vec<BoundaryTotals<'a>> {
        let (halo, values) = (&self.space(spaces).halo, &fields[self.field].now);
        let substitutes = fields.substitutes(self.field);
        let totals = self.boundaries.0.iter().map(|patch| {
            let shown = |row: usize| {
                substitutes.get(&row).filter(|_| patch.given.kind.sets_pressure()).map_or(row, |&other| other)
            };
            let terms = patch.nodes.iter().filter(|node| halo.owns(node.row)).map(|node| {
                Vector([node.supplied, node.carried, node.area, node.area * values[shown(node.row)]])
            });
            let Vector([supplied, carried, area, integral]) = halo.ranks.sum(terms.sum());
            BoundaryTotals { boundary: &patch.given, supplied, carried, mean: integral / area }
        });
        totals.collect()
    }

    /// Hands out the result of an iteration, for the steady mode to improve. It must come back into `next`.
    ///
    /// Changes count relative to the range of the values, or to `least_range` if that is larger.
    pub fn lend_unknowns(
        &self,
        spaces: &Spaces<D>,
        levels: &mut TimeLevels,
        least_range: f64,
    ) -> AcceleratedBlock {
        let (halo, TimeLevels { now, next, .. }) = (&self.space(spaces).halo, levels);
        let Bounds { low, high } = Bounds::of(next).of_all(&halo.ranks);
        let Vector([squares, count]) =
            halo.sum(now.len(), |row| Vector([(next[row] - now[row]).powi(2), 1.0]));
        // A scalar that becomes uniform is measured against its level.
        let range = (high - low).max(1e-6 * high.abs().max(low.abs())).max(least_range);
        AcceleratedBlock {
            change: (squares / count).sqrt() / range,
            weight: 1.0 / range.log2().ceil().exp2(),
            values: std::mem::take(next),
            halo: halo.clone(),
            width: 1,
        }
    }
}
