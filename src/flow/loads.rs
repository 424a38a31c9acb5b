//! Forces and moments on boundaries, from the residual of the momentum equation (theory-notes/boundaries.md).

use std::collections::BTreeMap;

use super::boundaries::{Boundaries, Side};
use super::momentum::Momentum;
use super::problem::{Condition, ForceGauge};
use super::state::{Level, Step};
use crate::fem::{Facet, Space};
use crate::geometry::Vector;

/// A site of a gauged side, and its claim on the reaction at its unknown.
struct Claim<const D: usize> {
    /// Its part of the area that holds the unknown.
    share: f64,
    /// Its normal, less its share of the normals of all that holds the unknown. Zero inside a side.
    own_normal: Vector<D>,
    reaction: Vector<D>,
}

pub struct Load<const D: usize> {
    pub gauge: ForceGauge<D>,
    claims: Vec<Claim<D>>,
    pub force: Vector<D>,
    pub moment: Vector<3>,
}

/// How firmly a side holds its nodes. Only the firmest sides at a node take its reaction.
fn grip<const D: usize>(side: &Side<D>) -> u8 {
    2 * u8::from(side.fixes_velocity()) + u8::from(matches!(side.condition, Condition::Slip))
}

impl<const D: usize> Load<D> {
    pub fn new(boundaries: &Boundaries<D>, gauge: ForceGauge<D>) -> Self {
        let own = &boundaries.sides[gauge.boundary];
        let mut holders: BTreeMap<usize, (u8, f64, Vector<D>)> =
            own.patch.sites.iter().map(|site| (site.unknown, (1, 0.0, Vector::ZERO))).collect();
        for (side, site) in
            boundaries.sides.iter().flat_map(|side| side.patch.sites.iter().map(move |site| (side, site)))
        {
            match holders.get_mut(&site.unknown) {
                Some(held) if grip(side) > held.0 => *held = (grip(side), site.area, site.normal),
                Some(held) if grip(side) == held.0 => {
                    *held = (held.0, held.1 + site.area, held.2 + site.normal)
                }
                _ => {}
            }
        }
        let claims = own.patch.sites.iter().map(|site| {
            let (firmest, area, normal) = holders[&site.unknown];
            let share = if grip(own) == firmest { site.area / area } else { 0.0 };
            let own_normal =
                if share > 0.0 && share < 1.0 { site.normal - normal * share } else { Vector::ZERO };
            Claim { share, own_normal, reaction: Vector::ZERO }
        });
        Self { gauge, claims: claims.collect(), force: Vector::ZERO, moment: Vector::ZERO }
    }

    /// Notes the reactions after the predictor, without the force of the old pressure.
    pub fn note_reactions(
        &mut self,
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        momentum: &Momentum<D>,
        next: &Level<D>,
    ) {
        for (claim, site) in self.claims.iter_mut().zip(&boundaries.sides[self.gauge.boundary].patch.sites) {
            let row = site.unknown;
            claim.reaction = momentum.reaction(space, row, &next.increment)
                - next.pressure_gradient[row] * space.volumes[row];
        }
    }

    /// Adds up the load once `next` is corrected.
    pub fn total(&mut self, step: &Step<D>, boundaries: &Boundaries<D>, next: &Level<D>) {
        let (side, space, viscosity) =
            (&boundaries.sides[self.gauge.boundary], step.space, step.fluid.viscosity);
        let (patch, mut force, mut moment) = (&side.patch, Vector::ZERO, Vector::ZERO);
        let mut apply = |site: usize, load: Vector<D>| {
            force += load;
            moment += (patch.sites[site].point - self.gauge.center).cross(load);
        };
        for (index, (claim, site)) in self.claims.iter().zip(&patch.sites).enumerate() {
            let row = site.unknown;
            let corrected = next.pressure_gradient[row] + next.correction[row].widen() * step.inertia();
            apply(index, (claim.reaction + corrected * space.volumes[row]) * -claim.share);
            // Where sides meet, the gradient says who takes what, and the reaction still sets the sum.
            if claim.own_normal != Vector::ZERO {
                apply(index, space.derivative(row, &next.velocity, claim.own_normal * -viscosity));
            }
        }
        for facet in &patch.facets {
            let stresses = facet.corners.map(|corner| match side.tractions.get(corner) {
                Some(&traction) => traction * -facet.normal.norm(),
                None => {
                    facet.normal
                        * (next.pressure[patch.sites[corner].unknown]
                            + next.datum.at(patch.sites[corner].point))
                }
            });
            let transposed = match side.condition {
                // These have it in their condition already.
                Condition::Slip | Condition::Traction(_) => Vector::ZERO,
                _ => {
                    patch.transposed_gradient(facet, |site| next.velocity[site.unknown])
                        * (viscosity / D as f64)
                }
            };
            facet
                .corners
                .into_iter()
                .zip(Facet::weigh(stresses))
                .for_each(|(site, load)| apply(site, load - transposed));
        }
        (self.force, self.moment) = (force, moment);
    }
}
