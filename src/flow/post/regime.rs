//! An estimate of whether the flow is turbulent.

use crate::discretization::fem::Space;
use crate::flow::{Condition, Flow};
use crate::foundation::geometry::Vector;

/// The Reynolds numbers above which a duct flow and a boundary layer are turbulent.
const DUCT_TRANSITION: f64 = 4e3;
const BOUNDARY_LAYER_TRANSITION: f64 = 5e5;

/// A wall cell with this Reynolds number reaches beyond the viscous sublayer.
const COARSE_WALL: f64 = 130.0;

/// Below this Reynolds number neither a duct nor a boundary layer sustains turbulence.
const SURELY_LAMINAR: f64 = 1e3;

/// The lengths that the no-slip walls give to the flow.
struct WallLengths {
    /// The hydraulic diameter of a duct, or the size of a body in an external flow.
    size: f64,
    /// The mean height of the cells on the walls.
    cell_height: f64,
}

impl<const D: usize> Flow<D> {
    /// Measures the no-slip walls, if there are any.
    fn wall_lengths(&self, space: &Space<D>) -> Option<WallLengths> {
        let walls =
            self.boundaries.all.iter().filter(|boundary| matches!(boundary.condition, Condition::Wall(_)));
        let nodes = || walls.clone().flat_map(|boundary| &boundary.patch.nodes).filter(|node| node.is_owned);
        let Vector([area, volume]) =
            space.ranks().sum(nodes().map(|node| Vector([node.area, space.volumes[node.unknown]])).sum());
        let (low, high) = space.ranks().bounds(nodes().map(|node| node.point));
        let size = (4.0 * space.volume() / area).min((high - low).norm());
        (area > 0.0).then_some(WallLengths { size, cell_height: 2.0 * volume / area })
    }

    /// Returns the Reynolds number of a speed, if it is so high that the flow is likely to be turbulent.
    ///
    /// Between the two transitions, a mesh that resolves its walls is taken to be meant for laminar flow.
    pub fn turbulent_reynolds_number(&self, space: &Space<D>, speed: f64) -> Option<f64> {
        let WallLengths { size, cell_height } = self.wall_lengths(space)?;
        let per_length = speed * self.fluid.density / self.fluid.viscosity;
        let is_coarse = per_length * cell_height > COARSE_WALL;
        let transition = if is_coarse { DUCT_TRANSITION } else { BOUNDARY_LAYER_TRANSITION };
        (per_length * size > transition).then_some(per_length * size)
    }

    /// Returns the Reynolds number, if it has been so low all through the run that the flow is laminar.
    pub fn laminar_reynolds_number(&self, space: &Space<D>) -> Option<f64> {
        // The speeds of earlier iterations say nothing of a steady flow.
        let speed = self.highest_speed(space).max(if self.is_steady() { 0.0 } else { self.peak_speed() });
        // A short periodic piece stands for a duct of any length, so the extent of its walls is no limit.
        let size = self.wall_lengths(space)?.size;
        let size = if space.translations.is_empty() {
            size
        } else {
            size.max(2.0 / self.boundaries.inverse_width(space))
        };
        let reynolds = speed * size * self.fluid.density / self.fluid.viscosity;
        (reynolds > 0.0 && reynolds < SURELY_LAMINAR).then_some(reynolds)
    }
}
