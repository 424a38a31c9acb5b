//! Carrying the velocity and the acceleration from the heavy side of the surface to the light one (theory-notes/free-surface.md).

use super::phases::Phases;
use super::state::Level;
use crate::fem::{Constraints, DEPTH, Interface, Space};
use crate::geometry::Vector;
use crate::linalg::Fit;
use crate::parallel;

/// Keeps the slope of the velocity small in directions in which the liquid is only one node thick.
const RIDGE: f64 = 0.02;

/// A node that a wall holds counts this much as a source, so only if there is no other.
const HELD: f64 = 1e-6;

/// A void takes the extension in the whole band. A second fluid takes a share of it, next to the surface.
pub fn extend<const D: usize>(
    space: &Space<D>,
    phases: Phases,
    constraints: &Constraints<D>,
    next: &mut Level<D>,
) {
    let (interface, slow_wave) = (phases.interface, phases.wave_rate_at(next, space.length()));
    let second = phases.second.fluid;
    let heavy_is_wet = second.is_none_or(|second| second.density <= phases.liquid.density);
    let is_heavy = |row: usize| interface.is_wet(row) == heavy_is_wet;
    // Where the light fluid slides over the heavy one in a layer thinner than a cell, its own velocity
    // would spoil the heavy fluid's mass balance, and the motion of the surface.
    let share = |row: usize| {
        second.map_or(1.0, |second| {
            let contrast =
                (phases.liquid.density - second.density) / (phases.liquid.density + second.density);
            let (light, inertia) = (phases.fluid_at(row), slow_wave * space.spacing(row).powi(2));
            (contrast * inertia / (inertia + light.viscosity / light.density)).powi(2)
        })
    };
    let Level { velocity, pressure_gradient, .. } = next;
    if phases.has_void() {
        parallel::each(
            space.size(),
            (&mut velocity[..], &mut pressure_gradient[..]),
            |rows, (velocity, acceleration)| {
                for (local, _) in
                    rows.enumerate().filter(|&(_, row)| !is_heavy(row) && interface.layer(row) > DEPTH)
                {
                    (velocity[local], acceleration[local]) = (Vector::ZERO, Vector::ZERO);
                }
            },
        );
    }
    let mut shore: Vec<usize> = interface.layers[0].iter().copied().filter(|&row| is_heavy(row)).collect();
    shore.sort_unstable();
    let sources = parallel::collect(shore.len(), |index| {
        let weight = if constraints.is_fixed(shore[index]) { HELD } else { 1.0 };
        Some((weight, Slope::at(space, interface, velocity, shore[index])))
    });
    for (depth, rows) in (0..=if phases.has_void() { DEPTH } else { 0 }).zip(&interface.layers) {
        let values = parallel::collect(rows.len(), |index| {
            let row = Some(rows[index]).filter(|&row| !is_heavy(row))?;
            let (mut total, mut speed, mut acceleration) = (0.0, Vector::ZERO, Vector::ZERO);
            let columns = space.pattern().columns(row).iter().map(|&other| other as usize);
            for other in columns.filter(|&other| is_heavy(other) || interface.layer(other) < depth) {
                let edge = space.edge(other, row);
                let (mut weight, mut value) = (1.0 / edge.norm_squared(), velocity[other]);
                // The first layer is extended linearly, because the surface moves with it.
                if depth == 0
                    && let Ok(found) = shore.binary_search(&other)
                {
                    weight *= sources[found].0;
                    value += sources[found].1.along(edge);
                }
                total += weight;
                speed += value * weight;
                acceleration += pressure_gradient[other] * weight;
            }
            let blend =
                |own: Vector<D>, sum: Vector<D>| own * (1.0 - share(row)) + sum * (share(row) / total);
            Some((row, blend(velocity[row], speed), blend(pressure_gradient[row], acceleration)))
        });
        for (row, speed, acceleration) in values {
            (velocity[row], pressure_gradient[row]) = (speed, acceleration);
        }
    }
}

/// The gradient of the velocity at a node, from the neighbours in its own fluid.
struct Slope<const D: usize> {
    derivatives: [[f64; D]; D],
    /// The largest difference to one of those neighbours.
    bound: f64,
}

impl<const D: usize> Slope<D> {
    fn at(space: &Space<D>, interface: &Interface, velocity: &[Vector<D>], row: usize) -> Self {
        let (mut fit, mut bound) = (Fit::<D, D>::new(RIDGE), 0.0_f64);
        let columns = space.pattern().columns(row).iter().map(|&other| other as usize);
        for other in columns.filter(|&other| other != row && interface.is_wet(other) == interface.is_wet(row))
        {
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
