//! A patch is one named boundary of the mesh, with the geometry that boundary integrals need.

use super::Space;
use crate::data::mesh::Boundary;
use crate::foundation::geometry::{MAX_CORNERS, Simplex, Vector, wet_fraction};
use crate::foundation::parallel::Ranks;
use crate::foundation::snapshot::Numbers;

/// A node of a patch.
#[derive(Clone, Copy, Debug)]
pub struct BoundaryNode<const D: usize> {
    pub unknown: usize,
    pub point: Vector<D>,
    /// The lumped integral of the outward normal over the patch, which has the unit of an area.
    pub normal: Vector<D>,
    /// The lumped area.
    pub area: f64,
    /// Whether this rank owns the unknown.
    pub is_owned: bool,
}

pub struct Facet<const D: usize> {
    /// The indices of the corners among the nodes of the patch.
    pub corners: [usize; D],
    /// The outward normal, whose length is the area of the facet.
    pub normal: Vector<D>,
    /// The surface gradients of the shape functions. That of corner 0 is not used.
    gradients: [Vector<D>; D],
    /// Whether this rank owns the facet.
    pub is_owned: bool,
}

pub struct Patch<const D: usize> {
    pub nodes: Vec<BoundaryNode<D>>,
    pub facets: Vec<Facet<D>>,
    ranks: Ranks,
}

impl<const D: usize> Patch<D> {
    pub fn new(space: &Space<D>, boundary: &Boundary<D>) -> Self {
        let mesh_nodes = boundary.nodes();
        let boundary_node = |node: usize| BoundaryNode {
            unknown: space.unknown(node),
            point: space.mesh().points[node],
            normal: Vector::ZERO,
            area: 0.0,
            is_owned: space.owns_node(node),
        };
        let mut nodes: Vec<_> = mesh_nodes.iter().map(|&node| boundary_node(node as usize)).collect();
        let mut facets = Vec::with_capacity(boundary.faces.len());
        for face in &boundary.faces {
            let corners = face.map(|node| mesh_nodes.partition_point(|&other| other < node));
            let (normal, origin) = (space.mesh().normal(face), nodes[corners[0]].point);
            // With an apex straight above corner 0, the other corners' gradients lie in the facet.
            let mut points = [normal; MAX_CORNERS];
            for (point, &corner) in points.iter_mut().zip(&corners) {
                *point = nodes[corner].point - origin;
                nodes[corner].normal += normal / D as f64;
                nodes[corner].area += normal.norm() / D as f64;
            }
            let gradients = Simplex::new(&points).gradients;
            facets.push(Facet {
                corners,
                normal,
                gradients: std::array::from_fn(|k| gradients[k]),
                is_owned: space.owns_simplex(face),
            });
        }
        Self { nodes, facets, ranks: space.ranks().clone() }
    }

    /// Sums a value over the nodes of the patch on all ranks.
    pub fn total<T: Numbers + std::iter::Sum>(&self, value: impl Fn(&BoundaryNode<D>) -> T) -> T {
        self.ranks.sum(self.nodes.iter().filter(|node| node.is_owned).map(value).sum())
    }

    pub fn area(&self) -> f64 {
        self.total(|node| node.area)
    }

    /// Lists the edges of each facet, as two unknowns with their conductance in the surface Laplacian.
    pub fn conductances(&self) -> impl Iterator<Item = ([usize; 2], f64)> {
        self.facets.iter().flat_map(move |facet| {
            let gradient = move |k: usize| match k {
                0 => -facet.gradients[1..].iter().copied().sum::<Vector<D>>(),
                _ => facet.gradients[k],
            };
            (1..D).flat_map(|j| (0..j).map(move |i| [i, j])).map(move |[i, j]| {
                let unknowns = [i, j].map(|k| self.nodes[facet.corners[k]].unknown);
                (unknowns, -facet.normal.norm() * gradient(i).dot(gradient(j)))
            })
        })
    }

    /// Computes the volume rate out through a facet.
    pub fn flow(&self, facet: &Facet<D>, velocity: &[Vector<D>]) -> f64 {
        facet
            .corners
            .iter()
            .map(|&corner| velocity[self.nodes[corner].unknown].dot(facet.normal))
            .sum::<f64>()
            / D as f64
    }

    /// Computes the volume rate out through the wet part of a facet, where the level set `phi` is positive.
    pub fn wet_flow(&self, facet: &Facet<D>, velocity: &[Vector<D>], phi: &[f64]) -> f64 {
        self.flow(facet, velocity)
            * wet_fraction(&facet.corners.map(|corner| phi[self.nodes[corner].unknown]))
    }

    /// Integrates `grad(u)^T n` over a facet, which the Laplacian form of the viscous term leaves out.
    ///
    /// For a velocity without divergence it depends on the values on the surface alone
    /// (theory-notes/boundaries.md).
    pub fn transposed_gradient(
        &self,
        facet: &Facet<D>,
        velocity: impl Fn(&BoundaryNode<D>) -> Vector<D>,
    ) -> Vector<D> {
        let at = |k: usize| velocity(&self.nodes[facet.corners[k]]);
        let term = |k: usize| {
            let (change, gradient) = (at(k) - at(0), facet.gradients[k]);
            gradient * change.dot(facet.normal) - facet.normal * change.dot(gradient)
        };
        (1..D).map(term).sum()
    }
}

impl<const D: usize> Facet<D> {
    /// Multiplies the values at the corners by the consistent mass matrix of a facet of unit area.
    pub fn weigh(values: [Vector<D>; D]) -> [Vector<D>; D] {
        let sum: Vector<D> = values.into_iter().sum();
        values.map(|value| (value + sum) / (D * (D + 1)) as f64)
    }
}
