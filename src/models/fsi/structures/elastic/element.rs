//! The solid is of St Venant-Kirchhoff material, on quadratic simplices, which do not lock in bending.
//!
//! The basis is hierarchical: the corners' linear functions, then `4 a b` for each edge between two of them.

use crate::foundation::geometry::{EDGES, MAX_CORNERS, Simplex, Vector};

pub const MAX_NODES: usize = 10;

/// Returns the number of nodes of a quadratic simplex.
pub const fn node_count(dimension: usize) -> usize {
    (dimension + 1) * (dimension + 2) / 2
}

/// One vector for each node of an element.
pub type Nodal<const D: usize> = [Vector<D>; MAX_NODES];
/// A small matrix, stored by rows.
pub type Matrix<const D: usize> = [Vector<D>; D];

/// An isotropic elastic material.
#[derive(Clone, Copy, Debug)]
pub struct Material {
    pub density: f64,
    /// This is Lamé's first constant, and `shear` is the second, mu.
    pub lambda: f64,
    pub shear: f64,
    /// A uniform pressure on all free faces does the same work as this isotropic stress within. As a stress it
    /// follows the faces, and cancels the geometric stiffness of the compression that it causes.
    pub outer_pressure: f64,
}

impl Material {
    /// Converts Young's modulus and Poisson's ratio to Lamé's constants.
    pub fn new(density: f64, young: f64, poisson: f64, plane_stress: bool) -> Self {
        let shear = young / (2.0 + 2.0 * poisson);
        let lambda = 2.0 * shear * poisson / (1.0 - poisson * if plane_stress { 1.0 } else { 2.0 });
        Self { density, lambda, shear, outer_pressure: 0.0 }
    }
}

/// Evaluates the basis functions at a point with these barycentric coordinates.
pub fn basis<const D: usize>(weights: [f64; MAX_CORNERS]) -> impl Iterator<Item = f64> {
    let edges = EDGES.into_iter().map(move |[a, b]| 4.0 * weights[a] * weights[b]);
    weights.into_iter().take(D + 1).chain(edges).take(node_count(D))
}

/// Returns the exact mean of a product of basis functions over a simplex of any dimension.
pub fn mean_product(dimension: usize, functions: &[usize]) -> f64 {
    let factorial = |n: usize| (1..=n).product::<usize>() as f64;
    let (mut powers, mut scale) = ([0; MAX_CORNERS], factorial(dimension));
    for &function in functions {
        match function.checked_sub(dimension + 1) {
            None => powers[function] += 1,
            Some(edge) => {
                EDGES[edge].into_iter().for_each(|corner| powers[corner] += 1);
                scale *= 4.0;
            }
        }
    }
    scale * powers.map(factorial).iter().product::<f64>()
        / factorial(dimension + powers.iter().sum::<usize>())
}

/// A quadratic element with straight sides, in the reference configuration.
#[derive(Clone, Debug)]
pub struct Element<const D: usize> {
    pub nodes: [u32; MAX_NODES],
    pub shape: Simplex<D>,
}

/// The kinematics and the stress at a quadrature point.
struct QuadraturePoint<const D: usize> {
    gradients: Nodal<D>,
    deformation_gradient: Matrix<D>,
    /// This is the second Piola-Kirchhoff stress, S.
    stress: Matrix<D>,
}

#[inline(always)]
fn times<const D: usize>(matrix: &Matrix<D>, vector: Vector<D>) -> Vector<D> {
    Vector::from_fn(|row| matrix[row].dot(vector))
}

impl<const D: usize> Element<D> {
    pub fn nodes(&self) -> &[u32] {
        &self.nodes[..node_count(D)]
    }

    /// Evaluates the quadrature point near one corner. The rule has `D + 1` points, and is exact for small
    /// strains.
    #[inline(always)]
    fn quadrature_point(
        &self,
        corner: usize,
        displacement: &[Vector<D>],
        material: &Material,
    ) -> QuadraturePoint<D> {
        let far = (1.0 - 1.0 / (D as f64 + 2.0).sqrt()) / (D as f64 + 1.0);
        let weight = |k: usize| 4.0 * if k == corner { 1.0 - D as f64 * far } else { far };
        let linear = &self.shape.gradients;
        let mut gradients = [Vector::ZERO; MAX_NODES];
        gradients[..D + 1].copy_from_slice(&linear[..D + 1]);
        for node in D + 1..node_count(D) {
            let [a, b] = EDGES[node - D - 1];
            gradients[node] = linear[a] * weight(b) + linear[b] * weight(a);
        }
        let mut displacement_gradient = [Vector::<D>::ZERO; D];
        for node in 0..node_count(D) {
            let nodal_displacement = displacement[self.nodes[node] as usize];
            (0..D).for_each(|row| displacement_gradient[row] += gradients[node] * nodal_displacement[row]);
        }
        // Twice the Green-Lagrange strain is formed from the displacement gradient, so that a small strain
        // loses no digits.
        let mut stress = [Vector::<D>::ZERO; D];
        for i in 0..D {
            stress[i] = displacement_gradient[i] + Vector::from_fn(|j| displacement_gradient[j][i]);
            (0..D).for_each(|k| stress[i] += displacement_gradient[k] * displacement_gradient[k][i]);
        }
        let volumetric_stress = 0.5 * material.lambda * (0..D).map(|k| stress[k][k]).sum::<f64>();
        for k in 0..D {
            stress[k] = stress[k] * material.shear;
            stress[k][k] += volumetric_stress + material.outer_pressure;
            displacement_gradient[k][k] += 1.0;
        }
        QuadraturePoint { gradients, deformation_gradient: displacement_gradient, stress }
    }

    /// Returns the internal forces at the nodes for this displacement.
    #[inline(always)]
    pub fn forces(&self, displacement: &[Vector<D>], material: &Material) -> Nodal<D> {
        let (mut forces, weight) = ([Vector::ZERO; MAX_NODES], self.shape.volume / (D + 1) as f64);
        for corner in 0..D + 1 {
            let QuadraturePoint { gradients, deformation_gradient, stress } =
                self.quadrature_point(corner, displacement, material);
            let mut first_piola = deformation_gradient;
            (0..D).for_each(|row| first_piola[row] = times(&stress, deformation_gradient[row]) * weight);
            (0..node_count(D)).for_each(|node| forces[node] += times(&first_piola, gradients[node]));
        }
        forces
    }

    /// Returns the tangent stiffness, material and geometric. Block `[a][b]` is the derivative of the force
    /// at node `a` by the displacement of node `b`, and is filled only for `b <= a`.
    pub fn stiffness(
        &self,
        displacement: &[Vector<D>],
        material: &Material,
    ) -> [[Matrix<D>; MAX_NODES]; MAX_NODES] {
        let mut blocks = [[[Vector::ZERO; D]; MAX_NODES]; MAX_NODES];
        let weight = self.shape.volume / (D + 1) as f64;
        let (lambda, shear) = (material.lambda * weight, material.shear * weight);
        for corner in 0..D + 1 {
            let QuadraturePoint { gradients, deformation_gradient, stress } =
                self.quadrature_point(corner, displacement, material);
            let pushed_forward = gradients.map(|gradient| times(&deformation_gradient, gradient));
            let left_cauchy_green = deformation_gradient.map(|row| times(&deformation_gradient, row));
            for a in 0..node_count(D) {
                let traction = times(&stress, gradients[a]) * weight;
                for b in 0..=a {
                    let (block, overlap) = (&mut blocks[a][b], shear * gradients[a].dot(gradients[b]));
                    for row in 0..D {
                        block[row] += pushed_forward[b] * (lambda * pushed_forward[a][row])
                            + pushed_forward[a] * (shear * pushed_forward[b][row])
                            + left_cauchy_green[row] * overlap;
                        block[row][row] += traction.dot(gradients[b]);
                    }
                }
            }
        }
        blocks
    }

    /// Tells whether the deformed corners enclose a negative volume.
    pub fn is_inverted(&self, displacement: &[Vector<D>]) -> bool {
        let mut images = [Vector::ZERO; MAX_CORNERS];
        for axis in 0..D {
            let stretch = |k: usize| displacement[self.nodes[k] as usize] * self.shape.gradients[k][axis];
            images[axis + 1] = (0..D + 1).map(stretch).sum();
            images[axis + 1][axis] += 1.0;
        }
        Simplex::new(&images).volume <= 0.0
    }
}
