//! One step of a scalar, or one iteration towards its steady state: `begin_step`, `transport`, `account`, `finish`.

use std::ops::Range;

use super::boundaries::BoundaryState;
use super::problem::ScalarMedium;
use super::solids::Solids;
use super::{Bounds, ScalarEquation};
use crate::Result;
use crate::data::linalg::{Outcome, SolveSettings};
use crate::discretization::fem::{Equation, LinearSource, Medium, Space};
use crate::discretization::fields::{Fields, TimeLevels};
use crate::discretization::spaces::Spaces;
use crate::foundation::parallel;
use crate::models::advection::Advection;
use crate::models::model::{Context, Diffusion};

/// The Courant number of the pseudo-time step. It keeps the limiter from cycling.
const STEADY_CFL: f64 = 50.0;

/// Says what is at each unknown.
#[derive(Clone, Copy)]
pub(super) struct Materials<'a, const D: usize> {
    spaces: &'a Spaces<D>,
    advection: &'a Advection<'a, D>,
    media: &'a [ScalarMedium; 2],
    solids: Option<&'a Solids<D>>,
}

impl<'a, const D: usize> Materials<'a, D> {
    /// The fluid's unknown and its medium, unless there is no fluid.
    #[inline(always)]
    pub fn fluid(&self, row: usize) -> Option<(usize, &ScalarMedium)> {
        let fluid_row = if self.solids.is_some() { self.spaces.fluid_row(row)? } else { row };
        Some((fluid_row, &self.media[self.advection.phase(fluid_row)]))
            .filter(|(_, medium)| medium.capacity > 0.0)
    }

    #[inline(always)]
    fn solid_content(&self, row: usize) -> f64 {
        self.solids.map_or(0.0, |solids| solids.contents[row])
    }

    /// The amount that a unit of the scalar puts at an unknown. It is zero in a void.
    #[inline(always)]
    pub fn content(&self, row: usize) -> f64 {
        let in_fluid = |(fluid_row, medium): (usize, &ScalarMedium)| {
            medium.capacity * self.advection.space.volumes[fluid_row]
        };
        self.solid_content(row) + self.fluid(row).map_or(0.0, in_fluid)
    }

    /// The space of the scalar, and the volume flux of each of its entries.
    fn fluxes(&self) -> (&'a Space<D>, &'a [f32]) {
        match self.solids {
            Some(solids) => (self.spaces.whole(), &solids.fluxes),
            None => (self.advection.space, &self.advection.fluxes.edge_fluxes),
        }
    }

    /// The net and the gross volume flux along the edges of an unknown.
    pub fn edge_fluxes(&self, row: usize) -> [f64; 2] {
        let (space, fluxes) = self.fluxes();
        let fluxes = fluxes[space.pattern().span(row)].iter().copied().map(f64::from);
        [fluxes.clone().sum(), fluxes.map(f64::abs).sum()]
    }
}

impl<const D: usize> ScalarEquation<D> {
    /// Writes the guess into `next`, and sets up all terms that do not depend on it. Gives the bounds that they set.
    ///
    /// `given_source` is the source of an unknown, integrated over its volume, given whether there is fluid there.
    /// In a steady run, `pseudo_rate` adds to one over the pseudo-time step of an unknown of the fluid.
    pub fn begin_step(
        &mut self,
        context: &Context<D>,
        advection: &Advection<D>,
        fields: &mut Fields,
        given_source: impl Fn(usize, bool) -> Option<f64> + Sync,
        pseudo_rate: impl Fn(&Fields, usize) -> f64 + Sync,
    ) -> Result<Bounds> {
        self.solids.iter_mut().for_each(|solids| solids.take_fluxes(&advection.fluxes.edge_fluxes));
        let Self { media, solids, boundaries, sources, is_fixed, .. } = self;
        let materials = Materials { spaces: context.spaces, advection, media, solids: solids.as_ref() };
        let bounds =
            fields.update([self.field], |[TimeLevels { old, now, next }], fields| -> Result<Bounds> {
                let block = |rows: Range<usize>, (next, sources): (&mut [f64], &mut [LinearSource])| {
                    let mut bounds = Bounds::EMPTY;
                    for (row, (guess, source)) in rows.zip(next.iter_mut().zip(sources)) {
                        let (fluid, content) = (materials.fluid(row), materials.content(row));
                        let weight = match fluid {
                            Some((fluid_row, _)) => advection.extrapolation_weight(fluid_row),
                            None => f64::from(u8::from(content > 0.0)),
                        };
                        *guess =
                            now[row] + weight * (advection.bdf.extrapolate(now[row], old[row]) - now[row]);
                        *source = LinearSource::inertia(advection.bdf, content, now[row], old[row]);
                        if let Some(((fluid_row, medium), steady)) = fluid.zip(advection.steady.as_ref()) {
                            let rate = steady.cfl_reduction
                                * (advection.fluxes.cfl_per_dt[fluid_row] / STEADY_CFL
                                    + pseudo_rate(fields, fluid_row));
                            source.relax_towards(
                                medium.capacity * advection.space.volumes[fluid_row] * rate,
                                *guess,
                            );
                        }
                        if let Some(given) = given_source(row, fluid.is_some()) {
                            source.gain += given;
                            bounds.allow_source(given);
                        }
                        if !advection.is_steady() {
                            bounds.allow(now[row]);
                        }
                    }
                    bounds
                };
                let mut bounds =
                    parallel::reduce(now.len(), (&mut next[..], &mut sources[..]), block, Bounds::join);

                let state = BoundaryState {
                    time: advection.time,
                    is_empty: &|row| materials.content(row) == 0.0,
                    edge_fluxes: &|row| materials.edge_fluxes(row),
                };
                boundaries.impose(&state, next, is_fixed)?;
                boundaries.add_terms(&state, is_fixed, sources, &mut bounds)?;
                let (halo, nodes) =
                    (&materials.fluxes().0.halo, boundaries.0.iter().flat_map(|patch| &patch.nodes));
                nodes
                    .filter(|node| is_fixed[node.row] && halo.owns(node.row))
                    .for_each(|node| bounds.allow(next[node.row]));
                Ok(bounds)
            })?;

        if let Some(turbulence) = context.turbulence {
            let passes_wall = |fluid_row: usize| {
                self.has_sublayer_everywhere || self.is_fixed[context.spaces.row_in(self.domain, fluid_row)]
            };
            let diffusion = Diffusion {
                prandtl: self.prandtl,
                turbulent_prandtl: self.turbulent_prandtl,
                passes_wall: &passes_wall,
            };
            self.eddy_diffusivity.resize(advection.space.size(), 0.0);
            turbulence.eddy_diffusivity(context, fields, &diffusion, &mut self.eddy_diffusivity);
        }
        Ok(bounds)
    }

    /// Improves the guess in `values`. It may be called more than once in a step.
    ///
    /// `with_source` is given an unknown and its terms so far, and adds any source that depends on the solution.
    pub fn transport(
        &mut self,
        context: &Context<D>,
        advection: &Advection<D>,
        effort: SolveSettings,
        with_source: impl Fn(usize, LinearSource) -> LinearSource + Sync,
        values: &mut [f64],
    ) -> Outcome {
        let Self { media, solids, transport, sources, is_fixed, eddy_diffusivity, .. } = self;
        let materials = Materials { spaces: context.spaces, advection, media, solids: solids.as_ref() };
        let mixing = context.turbulence.map(|turbulence| (turbulence.is_wall(), turbulence.central_blend()));
        let (space, rates) = materials.fluxes();
        let equation = Equation {
            space,
            edges: solids.as_ref().map_or(advection.edges, |solids| &solids.edges),
            volume_fluxes: rates,
            solid: solids.as_ref().map(|solids| &solids.conductances[..]),
            typical_conductivity: if media[0].conductivity > 0.0 { media[0].conductivity } else { 1.0 },
            is_positive: false,
            is_resolved: mixing.is_none(),
            is_uniform: mixing.is_none() && solids.is_none() && advection.interface.is_none(),
            solve_settings: effort,
            under_relaxation: advection.under_relaxation(),
        };
        let medium = |row: usize| {
            let Some((fluid_row, &ScalarMedium { capacity, conductivity })) = materials.fluid(row) else {
                return Medium {
                    is_fixed: is_fixed[row] || materials.content(row) == 0.0,
                    ..Medium::default()
                };
            };
            let laminar = Medium { capacity, conductivity, is_fixed: is_fixed[row], ..Medium::default() };
            mixing.map_or(laminar, |(is_wall, central_blend)| Medium {
                conductivity: conductivity + capacity * eddy_diffusivity[fluid_row],
                is_wall: is_wall[fluid_row],
                central_blend: central_blend[fluid_row],
                ..laminar
            })
        };
        let outcome = transport.solve(&equation, medium, |row, _| with_source(row, sources[row]), values);
        // An iteration towards a steady state need only get nearer.
        Outcome {
            converged: outcome.converged || advection.is_steady() && outcome.residual.is_finite(),
            ..outcome
        }
    }

    /// Finds what passes the boundaries. `solid_source` is the source in the solids around an unknown.
    pub fn account(
        &mut self,
        context: &Context<D>,
        advection: &Advection<D>,
        TimeLevels { old, now, next }: &TimeLevels,
        solid_source: impl Fn(usize) -> f64,
    ) {
        let Self { media, solids, boundaries, transport, is_fixed, scratch, .. } = self;
        let materials = Materials { spaces: context.spaces, advection, media, solids: solids.as_ref() };
        let (space, _) = materials.fluxes();
        let given_up = |row: usize| {
            let stored = materials.solid_content(row) * advection.bdf.rate(next[row], now[row], old[row]);
            solid_source(row) - stored
                + solids.as_ref().map_or(0.0, |solids| solids.conducted(space, row, next))
        };
        boundaries.account(
            next,
            |row| if is_fixed[row] { transport.reaction(space, row) } else { 0.0 },
            given_up,
        );
        // What the edges bring to a node of an open boundary leaves through it.
        let leaving = |row: usize| {
            let [sent, _] = materials.edge_fluxes(row);
            materials.fluid(row).map_or(0.0, |(_, medium)| -sent * medium.capacity * next[row])
        };
        boundaries.account_for_flow(leaving, scratch);
    }

    /// After `account`: the net rate of the scalar into the domain, and the net volume rate into it.
    pub fn net_inflow(&self, context: &Context<D>, advection: &Advection<D>) -> [f64; 2] {
        let materials = self.materials(context, advection);
        let halo = &materials.fluxes().0.halo;
        let nodes =
            self.boundaries.0.iter().flat_map(|patch| &patch.nodes).filter(|node| halo.owns(node.row));
        let open_rows = self.boundaries.open_rows().into_iter();
        let volume = open_rows.filter(|&row| halo.owns(row)).map(|row| materials.edge_fluxes(row)[0]);
        halo.ranks.sum([nodes.map(|node| node.supplied - node.carried).sum(), volume.sum()])
    }

    /// Keeps a time step within the bounds of all ranks, adds a `surplus` within them, and extends the scalar into a void.
    pub fn finish(
        &self,
        context: &Context<D>,
        advection: &Advection<D>,
        bounds: Bounds,
        surplus: f64,
        TimeLevels { now, next, .. }: &mut TimeLevels,
    ) {
        let materials = self.materials(context, advection);
        let halo = &materials.fluxes().0.halo;
        if !advection.is_steady() {
            let free_content = |row: usize| if self.is_fixed[row] { 0.0 } else { materials.content(row) };
            bounds.confine(halo, free_content, now, next);
            bounds.distribute(halo, surplus, free_content, now, next);
            halo.exchange(next);
        }
        self.extend_into_void(context, advection, next);
    }

    /// Gives the nodes of a void that lie near the surface the values of the liquid beside them.
    pub fn extend_into_void(&self, context: &Context<D>, advection: &Advection<D>, values: &mut [f64]) {
        let materials = self.materials(context, advection);
        if self.media[1].capacity == 0.0 {
            let place = |fluid_row: usize| {
                let row = context.spaces.row_in(self.domain, fluid_row);
                (row, materials.content(row) == 0.0)
            };
            advection.extend_into_void(place, values);
            self.space(context.spaces).halo.exchange(values);
        }
    }

    pub(super) fn materials<'a>(
        &'a self,
        context: &Context<'a, D>,
        advection: &'a Advection<'a, D>,
    ) -> Materials<'a, D> {
        Materials { spaces: context.spaces, advection, media: &self.media, solids: self.solids.as_ref() }
    }
}
