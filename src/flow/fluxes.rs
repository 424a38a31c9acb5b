//! The volume fluxes along the edges, which carry the scalars of the models (theory-notes/transport.md).

use super::{Flow, Projection};
use crate::discretization::fem::{Edges, Space, UnresolvedFluxes, VolumeFluxes};
use crate::foundation::parallel;

impl<const D: usize> Flow<D> {
    /// Makes the fluxes of every later step balance at each node, for scalars that must be conserved.
    pub fn keep_fluxes_conservative(&mut self, space: &Space<D>) {
        if let Projection::OneFluid(continuity, poisson) = &mut self.projection {
            poisson.keeps_conductances = true;
            continuity.subscale_fluxes = Some(vec![0.0; space.pattern().entries()]);
        }
    }

    /// Computes the fluxes of the step that was last tried, relative to the mesh.
    pub fn volume_fluxes(&self, space: &Space<D>, edges: &Edges<D>, fluxes: &mut VolumeFluxes) {
        let relative = self.mesh_velocity.as_ref().map(|mesh_velocity| {
            parallel::collect(space.size(), |row| Some(self.next.velocity[row] - mesh_velocity[row]))
        });
        let convecting = relative.as_deref().unwrap_or(&self.next.velocity);
        let unresolved = match &self.projection {
            Projection::OneFluid(continuity, poisson) => {
                continuity.subscale_fluxes.as_deref().map(|fluxes| {
                    let conductances = poisson.conductances.as_deref();
                    UnresolvedFluxes {
                        fluxes,
                        is_whole: continuity.has_whole_fluxes,
                        potential: &self.next.potential,
                        conductances,
                    }
                })
            }
            Projection::TwoPhase(..) => None,
        };
        let Some(unresolved) = unresolved else {
            return edges.compute_fluxes(space, |row| convecting[row], None, fluxes);
        };
        // The fluxes that balance are those of the predicted velocity, its subscale and the cell gradient of
        // the potential.
        let predicted = |row: usize| convecting[row] - self.next.correction[row].widen();
        edges.compute_fluxes(space, predicted, Some(unresolved), fluxes)
    }
}
