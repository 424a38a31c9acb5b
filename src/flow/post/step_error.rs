//! How far a step has taken the velocity from its extrapolation, which measures the error in time
//! (theory-notes/step-control.md).

use crate::discretization::fem::{Bdf, Interface, Space};
use crate::flow::Flow;
use crate::foundation::geometry::Vector;

impl<const D: usize> Flow<D> {
    /// Returns the root mean squares of the velocity less the extrapolated one, and of the velocity, for the
    /// step that was last tried. Each unknown that `is_counted` weighs by its density.
    pub fn extrapolation_defect(
        &self,
        space: &Space<D>,
        interface: Option<&Interface>,
        bdf: Bdf,
        is_counted: impl Fn(usize) -> bool + Sync,
    ) -> [f64; 2] {
        let (next, now, old) = (self.next_velocity(), self.velocity(), self.old_velocity());
        let phases = self.phases(interface);
        let Vector([defect, size, weight]) = space.halo.sum(space.size(), |row| {
            if !is_counted(row) {
                return Vector::ZERO;
            }
            let defect = next[row] - bdf.extrapolate(now[row], old[row]);
            Vector([defect.norm_squared(), next[row].norm_squared(), 1.0])
                * phases.map_or(1.0, |phases| phases.fluid_at(row).density)
        });
        if weight > 0.0 { [defect, size].map(|sum| (sum / weight).sqrt()) } else { [0.0; 2] }
    }
}
