//! Carrying the velocity and the acceleration from the liquid into the void (theory-notes/free-surface.md).

use super::state::Level;
use crate::fem::{Constraints, DEPTH, Interface, Space};
use crate::geometry::Vector;
use crate::linalg::Fit;
use crate::parallel;

/// Keeps the slope of the velocity small in directions in which the liquid is only one node thick.
const RIDGE: f64 = 0.02;

/// A node that a wall holds counts this much as a source, so only if there is no other.
const HELD: f64 = 1e-6;

pub fn extend<const D: usize>(
    space: &Space<D>,
    interface: &Interface,
    constraints: &Constraints<D>,
    next: &mut Level<D>,
) {
    let Level { velocity, pressure_gradient, .. } = next;
    parallel::each(
        space.size(),
        (&mut velocity[..], &mut pressure_gradient[..]),
        |rows, (velocity, acceleration)| {
            for (local, _) in
                rows.enumerate().filter(|&(_, row)| !interface.is_wet(row) && interface.layer(row) > DEPTH)
            {
                (velocity[local], acceleration[local]) = (Vector::ZERO, Vector::ZERO);
            }
        },
    );
    let mut shore: Vec<usize> =
        interface.layers[0].iter().copied().filter(|&row| interface.is_wet(row)).collect();
    shore.sort_unstable();
    let sources = parallel::collect(shore.len(), |index| {
        let weight = if constraints.is_fixed(shore[index]) { HELD } else { 1.0 };
        Some((weight, Slope::at(space, interface, velocity, shore[index])))
    });
    for (depth, rows) in (0..).zip(&interface.layers) {
        let values = parallel::collect(rows.len(), |index| {
            let row = Some(rows[index]).filter(|&row| !interface.is_wet(row))?;
            let (mut total, mut speed, mut acceleration) = (0.0, Vector::ZERO, Vector::ZERO);
            for other in space.pattern().columns(row).iter().map(|&other| other as usize) {
                if !interface.is_wet(other) && interface.layer(other) >= depth {
                    continue;
                }
                let edge = space.edge(other, row);
                let (mut weight, mut value) = (1.0 / edge.norm_squared(), velocity[other]);
                // The first layer is extended linearly, because the surface moves with it.
                if let Some((trust, slope)) = (depth == 0)
                    .then(|| shore.binary_search(&other).ok())
                    .flatten()
                    .map(|found| &sources[found])
                {
                    weight *= trust;
                    value += slope.along(edge);
                }
                total += weight;
                speed += value * weight;
                acceleration += pressure_gradient[other] * weight;
            }
            Some((row, speed / total, acceleration / total))
        });
        values.into_iter().for_each(|(row, speed, acceleration)| {
            (velocity[row], pressure_gradient[row]) = (speed, acceleration)
        });
    }
}

/// The gradient of the velocity at a node, from its wet neighbours alone.
struct Slope<const D: usize> {
    derivatives: [[f64; D]; D],
    /// The largest difference to one of those neighbours.
    bound: f64,
}

impl<const D: usize> Slope<D> {
    fn at(space: &Space<D>, interface: &Interface, velocity: &[Vector<D>], row: usize) -> Self {
        let (mut fit, mut bound) = (Fit::<D, D>::new(RIDGE), 0.0_f64);
        let columns = space.pattern().columns(row).iter().map(|&other| other as usize);
        for other in columns.filter(|&other| other != row && interface.is_wet(other)) {
            let (edge, difference) = (space.edge(row, other), velocity[other] - velocity[row]);
            fit.add(1.0 / edge.norm_squared(), edge.0, difference.0);
            bound = bound.max(difference.norm_squared());
        }
        Self { derivatives: fit.solve(), bound: bound.sqrt() }
    }

    fn along(&self, edge: Vector<D>) -> Vector<D> {
        let change: Vector<D> = (0..D).map(|axis| Vector(self.derivatives[axis]) * edge[axis]).sum();
        if change.norm() > self.bound { change * (self.bound / change.norm()) } else { change }
    }
}
