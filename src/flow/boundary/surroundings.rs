//! The still fluid outside an opening, and its hydrostatic pressure (theory-notes/boundaries.md).

use crate::discretization::fem::{Patch, Space};
use crate::foundation::expression::Value;
use crate::foundation::geometry::{Vector, crossing};

#[derive(Clone, Copy, Default)]
pub enum Surroundings<const D: usize> {
    /// The only fluid, or the liquid.
    #[default]
    Liquid,
    SecondFluid,
    /// A reservoir whose level passes through this point. A void above it has no pressure.
    Reservoir {
        level: Vector<D>,
        has_void: bool,
    },
}

impl<const D: usize> Surroundings<D> {
    /// Finds what lies outside a patch, from a level set at time 0.
    pub fn new(space: &Space<D>, patch: &Patch<D>, phi: &Value, has_void: bool) -> Self {
        let values = Vec::from_iter(patch.nodes.iter().map(|node| phi.at(node.point, 0.0)));
        let (mut sum, mut count) = (Vector::ZERO, 0.0);
        for facet in patch.facets.iter().filter(|facet| facet.is_owned) {
            let pairs = facet.corners.into_iter().flat_map(|wet| facet.corners.map(|dry| (wet, dry)));
            for (wet, dry) in pairs.filter(|&(wet, dry)| values[wet] > 0.0 && values[dry] <= 0.0) {
                let [from, to] = [wet, dry].map(|corner| patch.nodes[corner].point);
                (sum, count) = (sum + from + (to - from) * crossing(values[wet], values[dry]), count + 1.0);
            }
        }
        let ranks = space.ranks();
        match (ranks.sum(count), ranks.any(values.iter().any(|&value| value > 0.0))) {
            (count, _) if count > 0.0 => Self::Reservoir { level: ranks.sum(sum) / count, has_void },
            (_, true) => Self::Liquid,
            (_, false) => Self::SecondFluid,
        }
    }

    /// The pressure at a point, given that at the origin and the hydrostatic gradients of the two phases.
    pub fn pressure(&self, at_origin: f64, [liquid, second]: [Vector<D>; 2], point: Vector<D>) -> f64 {
        match *self {
            Self::Liquid => at_origin + liquid.dot(point),
            Self::SecondFluid => at_origin + second.dot(point),
            Self::Reservoir { level, has_void } => {
                let above = if has_void { 0.0 } else { at_origin + second.dot(point) };
                above + (liquid - second).dot(point - level).max(0.0)
            }
        }
    }
}
