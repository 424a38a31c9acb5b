//! What drives a scalar: whether its sources leave it a steady state, and how far they and the boundaries will
//! move it.

use super::{Bounds, ScalarCondition, ScalarEquation};
use crate::discretization::fields::Fields;
use crate::discretization::spaces::Spaces;
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::models::model::ScalarDrive;

/// Values that vary in time are sampled at this many intervals of the run.
const TIME_SAMPLES: usize = 100;

impl<const D: usize> ScalarEquation<D> {
    /// Lists the given sources and fluxes. Each comes with the unknowns that it acts on, and their volumes or areas.
    fn supplies<'a>(
        &'a self,
        spaces: &Spaces<D>,
        source: Option<&'a Value>,
    ) -> Vec<(&'a Value, Vec<(usize, f64)>)> {
        let in_fluid = source.filter(|_| spaces.has_fluid()).map(|source| {
            let volumes = spaces.fluid.volumes.iter().enumerate();
            (source, volumes.map(|(row, &volume)| (spaces.row_in(self.domain, row), volume)).collect())
        });
        let in_solids = self
            .solid_bodies()
            .iter()
            .filter_map(|body| Some((body.solid.source.as_ref()?, body.volumes.clone())));
        let fluxes = self.boundaries.0.iter().filter_map(|patch| match &patch.given.condition {
            ScalarCondition::Flux(flux) => {
                Some((flux, patch.nodes.iter().map(|node| (node.row, node.area)).collect()))
            }
            _ => None,
        });
        in_fluid.into_iter().chain(in_solids).chain(fluxes).collect()
    }

    /// Finds a connected part of the domain that has a source or a flux, and no boundary that sets its level.
    /// Returns a point in it. `source` is that of the fluid.
    pub fn sealed_source(&self, spaces: &Spaces<D>, source: Option<&Value>) -> Option<Vector<D>> {
        let (space, supplies) = (self.space(spaces), self.supplies(spaces, source));
        if supplies.is_empty() {
            return None;
        }
        let ((labels, seeds), points) = (space.connected_components(|_| true), &space.mesh().points);
        let mut levels = vec![0.0; seeds.len()];
        for patch in &self.boundaries.0 {
            for node in &patch.nodes {
                let sets_level = match &patch.given.condition {
                    ScalarCondition::Fixed(_) | ScalarCondition::Inflow(_) => true,
                    ScalarCondition::Robin { coefficient, .. } => {
                        coefficient.varies_in_time() || coefficient.at(node.point, 0.0) != 0.0
                    }
                    ScalarCondition::ZeroGradient | ScalarCondition::Flux(_) => false,
                };
                levels[labels[node.row] as usize] += f64::from(sets_level);
            }
        }
        space.ranks().sum_each(&mut levels);
        let mut unbalanced = vec![0.0; space.size()];
        for (value, sites) in supplies {
            for (row, size) in sites.into_iter().filter(|&(row, _)| levels[labels[row] as usize] == 0.0) {
                unbalanced[row] += (size * value.at(points[row], 0.0)).abs();
            }
        }
        (space.largest(|row| unbalanced[row]) > 0.0).then(|| space.place_of_largest(|row| unbalanced[row]))
    }

    /// Samples the boundaries and the given sources up to the time `end`. `source` is that of the fluid.
    pub fn drive(
        &self,
        spaces: &Spaces<D>,
        fields: &Fields,
        source: Option<&Value>,
        end: f64,
    ) -> ScalarDrive {
        let space = self.space(spaces);
        let times = |value: &Value| {
            let samples = if value.varies_in_time() { TIME_SAMPLES } else { 0 };
            (0..=samples).map(move |sample| end * sample as f64 / TIME_SAMPLES as f64)
        };
        let mut bounds = Bounds::of(&fields[self.field].now);
        for patch in &self.boundaries.0 {
            let (ScalarCondition::Fixed(value)
            | ScalarCondition::Inflow(value)
            | ScalarCondition::Robin { ambient: value, .. }) = &patch.given.condition
            else {
                continue;
            };
            for time in times(value) {
                patch.nodes.iter().for_each(|node| bounds.allow(value.at(node.point, time)));
            }
        }
        let Bounds { low, high } = bounds.of_all(space.ranks());

        let mut supplied = 0.0;
        for (value, sites) in self.supplies(spaces, source) {
            let owned = || sites.iter().filter(|&&(row, _)| space.halo.owns(row));
            let total = |time: f64| {
                let rates =
                    owned().map(|&(row, size)| (size * value.at(space.mesh().points[row], time)).abs());
                space.ranks().sum(rates.sum::<f64>())
            };
            supplied += times(value).map(total).fold(0.0, f64::max);
        }
        let in_fluid = if spaces.has_fluid() { self.media[0].capacity * spaces.fluid.volume() } else { 0.0 };
        let capacity = in_fluid + space.halo.sum(space.size(), |row| self.solid_content(row));
        // A value that is not finite is refused when the run reaches it.
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        ScalarDrive { field: self.field, range: finite(high - low), rate: finite(supplied / capacity) }
    }
}
