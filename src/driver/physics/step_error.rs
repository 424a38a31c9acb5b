//! How far a step has taken each field from its extrapolation (theory-notes/step-control.md).

use super::Physics;
use crate::discretization::fem::Bdf;
use crate::discretization::fields::{FieldId, TimeLevels};
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::Domain;
use crate::models::level_set::LevelSet;
use crate::models::model::ScalarDrive;
use crate::models::scalar::Bounds;

/// What the step that was last tried has done to one field.
pub struct Deviation {
    /// The root mean square over the nodes of the new value less the extrapolated one.
    pub defect: f64,
    /// The least and the greatest value of a scalar, or zero and the root mean square of the velocity.
    pub bounds: [f64; 2],
}

impl<const D: usize> Physics<D> {
    /// Lists the scalars whose error counts, with what will drive them up to the time `end`.
    pub fn scalar_drives(&self, end: f64) -> Vec<ScalarDrive> {
        self.models.iter().flat_map(|model| model.scalar_drives(&self.context(), &self.fields, end)).collect()
    }

    /// Measures the velocity, and then each of the `scalars`.
    pub fn deviations(&self, bdf: Bdf, scalars: &[FieldId]) -> Vec<Deviation> {
        let (fluid, interface) = (&self.spaces.fluid, self.level_set.as_ref().map(LevelSet::next_interface));
        // The values at a node jump when a surface passes it, however short the step. A void has none.
        let mut is_smooth = Vec::new();
        if let Some((before, after)) = self.interface().zip(interface) {
            is_smooth.extend((0..fluid.size()).map(|row| after.is_wet(row) || !self.flow.has_void()));
            let near = before.layers[..2].iter().chain(&after.layers[..2]).flatten();
            near.for_each(|&row| is_smooth[row] = false);
        }
        let is_counted = |fluid_row: usize| is_smooth.get(fluid_row) != Some(&false);

        let [defect, speed] = self.flow.extrapolation_defect(fluid, interface, bdf, is_counted);
        let of_scalar = |&field: &FieldId| {
            let (domain, TimeLevels { old, now, next }) = (self.fields.domain(field), &self.fields[field]);
            let (space, spaces) = (self.spaces.of(domain), &self.spaces);
            let Vector([squares, count]) = space.halo.sum(space.size(), |row| {
                let fluid_row = if domain == Domain::Fluid { Some(row) } else { spaces.fluid_row(row) };
                let defect = next[row] - bdf.extrapolate(now[row], old[row]);
                if fluid_row.is_none_or(is_counted) { Vector([defect * defect, 1.0]) } else { Vector::ZERO }
            });
            let Bounds { low, high } = Bounds::of(now).join(Bounds::of(next)).of_all(space.ranks());
            Deviation { defect: (squares / count.max(1.0)).sqrt(), bounds: [low, high] }
        };
        [Deviation { defect, bounds: [0.0, speed] }]
            .into_iter()
            .chain(scalars.iter().map(of_scalar))
            .collect()
    }
}
