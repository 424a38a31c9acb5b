//! A rigid body responds only to the resultant force and moment of its load.

use super::structures::Tensor;
use crate::foundation::geometry::Vector;

/// A field that is uniform but for a rotation about a centre, as the velocity of a rigid body is.
#[derive(Clone, Copy, Default)]
pub struct RigidField {
    center: Vector<3>,
    mean: Vector<3>,
    pub spin: Vector<3>,
}

impl RigidField {
    pub fn at<const D: usize>(&self, position: Vector<D>) -> Vector<D> {
        (self.mean + self.spin.cross(position.resized() - self.center)).resized()
    }
}

/// Returns the nodal forces of least norm that have the same sum and the same moment as the given ones.
///
/// The forces are frozen while a body turns within a step, so a high ambient pressure would act on it as a
/// spurious torque. The returned forces carry no such pressure.
pub fn resultant<const D: usize>(positions: &[Vector<D>], forces: &[Vector<D>]) -> Vec<Vector<D>> {
    let field = fit_rigid_field(positions, forces);
    positions.iter().map(|&position| field.at(position)).collect()
}

/// Fits a rigid field to vectors at some points, by least squares.
pub fn fit_rigid_field<const D: usize>(positions: &[Vector<D>], vectors: &[Vector<D>]) -> RigidField {
    let mean = |vectors: &[Vector<D>]| vectors.iter().copied().sum::<Vector<D>>() / vectors.len() as f64;
    let center = mean(positions);
    let arms = || positions.iter().map(|&position| (position - center).resized::<3>());
    let moment = arms().zip(vectors).map(|(arm, vector)| arm.cross(vector.resized())).sum();
    let polar_moment: f64 = arms().map(Vector::norm_squared).sum();
    // A 2D body turns about z alone. Its points may lie on a line, which would make the full tensor singular.
    let product_of_inertia =
        |i: usize, j: usize| if D == 2 { 0.0 } else { arms().map(|arm| arm[i] * arm[j]).sum() };
    let spin =
        Tensor::from_fn(|i, j| f64::from(i == j) * polar_moment - product_of_inertia(i, j)).solve(moment);
    RigidField { center: center.resized(), mean: mean(vectors).resized(), spin }
}

#[test]
fn force_and_moment_are_kept() {
    let vectors = |seed: f64| {
        Vec::from_iter((1..9).map(|k| Vector::<3>::from_fn(|i| (seed * (k * k + 5 * k * i) as f64).sin())))
    };
    let (positions, forces) = (vectors(1.0), vectors(2.3));
    let gaps = || resultant(&positions, &forces).into_iter().zip(&forces).map(|(new, &old)| new - old);
    assert!(gaps().sum::<Vector<3>>().norm() < 1e-13);
    assert!(
        gaps().zip(&positions).map(|(gap, position)| position.cross(gap)).sum::<Vector<3>>().norm() < 1e-13
    );
}
