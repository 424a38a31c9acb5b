//! How strongly the scales that an element cannot resolve respond to a residual (theory-notes/stabilization.md).

use crate::geometry::{MAX_CORNERS, Simplex, Vector};

pub struct Subscale {
    /// The derivative of each shape function along the velocity.
    pub streamline: [f64; MAX_CORNERS],
    /// The subscale that a unit residual causes within this step.
    pub response: f64,
    /// The share of the old subscale that survives the step.
    memory: f64,
}

impl Subscale {
    /// `inertia` is the capacity over the step for a subscale that is tracked in time, else zero.
    ///
    /// The element's size enters through its metric, the sum of the outer products of the shape gradients.
    /// On a line this gives `h / 2u` and `h^2 / 6k`.
    #[inline(always)]
    pub fn new<const D: usize>(
        simplex: &Simplex<D>,
        velocity: Vector<D>,
        capacity: f64,
        diffusivity: f64,
        inertia: f64,
    ) -> Self {
        let (mut streamline, mut along, mut trace) = ([0.0; MAX_CORNERS], 0.0, 0.0);
        for corner in 0..D + 1 {
            streamline[corner] = velocity.dot(simplex.gradients[corner]);
            along += streamline[corner] * streamline[corner];
            trace += simplex.gradients[corner].norm_squared();
        }
        let diffusive = 3.0 * diffusivity * trace;
        let response = 1.0 / (inertia + (2.0 * capacity * capacity * along + diffusive * diffusive).sqrt());
        Self { streamline, response, memory: inertia * response }
    }

    /// The subscale after a step under a residual.
    #[inline(always)]
    pub fn advance<const D: usize>(&self, old: Vector<D>, residual: Vector<D>) -> Vector<D> {
        old * self.memory - residual * self.response
    }

    /// The derivative of a field along the velocity.
    #[inline(always)]
    pub fn derivative<const D: usize>(&self, values: &[Vector<D>; MAX_CORNERS]) -> Vector<D> {
        let mut sum = (values[1] - values[0]) * self.streamline[1];
        for corner in 2..D + 1 {
            sum += (values[corner] - values[0]) * self.streamline[corner];
        }
        sum
    }

    /// The speed over the element's longest chord along the velocity.
    #[inline(always)]
    pub fn crossing_rate(&self) -> f64 {
        let [a, b, c, d] = self.streamline;
        0.5 * (a.abs() + b.abs() + c.abs() + d.abs())
    }
}
