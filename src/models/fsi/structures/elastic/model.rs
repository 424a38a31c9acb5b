//! The finite-element model of a solid holds its quadratic nodes, its mass matrix, its supports and its
//! wetted surface.

use std::collections::BTreeSet;

use super::element::{Element, MAX_NODES, Material, basis, mean_product, node_count};
use super::matrices::{SparseMatrix, mass_matrix, nodal_masses};
use crate::data::linalg::Csr;
use crate::data::mesh::{Cell, Face, Mesh, sorted};
use crate::foundation::error::{Error, Result};
use crate::foundation::expression::Value;
use crate::foundation::geometry::{EDGES, Vector};
use crate::models::fsi::structures::BodySurface;

/// The description of an elastic solid. Faces and points are those of its own mesh.
pub struct Solid<const D: usize> {
    /// The boundaries of the mesh hold all its outer faces, under any names.
    pub mesh: Mesh<D>,
    pub material: Material,
    pub wet: Vec<Face<D>>,
    pub supports: Vec<Support<D>>,
    /// The displacement of these material points is reported.
    pub points: Vec<(String, Vector<D>)>,
    pub gravity: Option<[Value; D]>,
}

/// A Dirichlet condition: nodes and edges that cannot move along some axes.
pub struct Support<const D: usize> {
    pub nodes: Vec<u32>,
    pub edges: Vec<[u32; 2]>,
    pub axes: [bool; D],
}

/// The discretised solid. Its nodes are the points of the mesh, and then the midpoints of its edges.
pub struct Model<const D: usize> {
    pub elements: Vec<Element<D>>,
    pub positions: Vec<Vector<D>>,
    pub material: Material,
    /// The mass matrix is consistent, and the same for each component.
    pub mass: SparseMatrix,
    /// The nodal mass is the integral of the density times each basis function, and gives the weight.
    pub nodal_masses: Vec<f64>,
    pub total_mass: f64,
    /// Each component at each node is constrained or not.
    pub is_constrained: Vec<bool>,
    /// Whether every outer face is wetted, or else held along its normal.
    pub is_immersed: bool,
    pub body_surface: BodySurface,
    /// For each axis, a matrix interpolates from the nodes to the points of the wetted surface, which has
    /// flat faces. Its transpose distributes the loads.
    pub traces: [Csr; D],
    /// Each reported point has its name, and the nodes and weights that interpolate to it.
    pub probes: Vec<(String, Vec<(usize, f64)>)>,
}

impl<const D: usize> Model<D> {
    /// Builds the quadratic model on the solid's linear mesh.
    pub fn new(solid: &Solid<D>) -> Result<Self> {
        let (mesh, density) = (&solid.mesh, solid.material.density);
        let edges = mesh.edges();
        let edge_node =
            |[a, b]: [u32; 2]| mesh.points.len() + edges.partition_point(|&edge| edge < [a.min(b), a.max(b)]);
        let element = |cell: &Cell<D>| {
            let mut nodes = [0; MAX_NODES];
            let all =
                cell.iter().copied().chain(EDGES.iter().map(|edge| edge_node(edge.map(|k| cell[k])) as u32));
            nodes[..node_count(D)].iter_mut().zip(all).for_each(|(node, number)| *node = number);
            Element { nodes, shape: mesh.simplex(cell) }
        };
        let elements: Vec<_> = mesh.cells.iter().map(element).collect();
        let positions: Vec<_> =
            mesh.points.iter().copied().chain(edges.iter().map(|edge| mesh.centre(edge))).collect();
        let mass = mass_matrix(&elements, positions.len(), density);
        let nodal_masses = nodal_masses(&elements, positions.len(), density);

        let mut is_constrained = vec![false; positions.len() * D];
        for support in &solid.supports {
            let corners = support.nodes.iter().map(|&node| node as usize);
            for node in corners.chain(support.edges.iter().copied().map(edge_node)) {
                (0..D).for_each(|axis| is_constrained[node * D + axis] |= support.axes[axis]);
            }
        }

        let body_surface = BodySurface::new(&mesh.points, &solid.wet);
        let mut around = vec![Vec::new(); body_surface.nodes.len()];
        for (face, points) in solid.wet.iter().zip(&body_surface.surface.faces) {
            (0..D).for_each(|corner| around[points[corner]].push((face, corner, mesh.normal(face).norm())));
        }
        // Each corner takes a part of the quadratic modes of the edges near it, so that a uniform traction
        // gives the consistent nodal loads.
        let trace = |axis: usize| {
            Csr::from_rows(body_surface.nodes.len(), positions.len(), |point, row| {
                let node = body_surface.nodes[point] as usize;
                let area = around[point].iter().map(|(_, _, area)| area / D as f64).sum::<f64>();
                row.add(node, 1.0);
                for &(face, corner, face_area) in
                    around[point].iter().filter(|_| !is_constrained[node * D + axis])
                {
                    for (edge, ends) in EDGES[..2 * D - 3].iter().enumerate() {
                        row.add(
                            edge_node(ends.map(|k| face[k])),
                            mean_product(D - 1, &[corner, D + edge]) * face_area / area,
                        );
                    }
                }
            })
        };
        let traces = std::array::from_fn(trace);

        let probe = |(name, point): &(String, Vector<D>)| {
            let (cell, weights) = locate(mesh, *point).ok_or_else(|| {
                Error::input(format!("the point \"{name}\" at {point} is outside the solid"))
                    .with_help("give its place before the solid moves")
            })?;
            let nodes = elements[cell].nodes().iter().map(|&node| node as usize);
            Ok((name.clone(), nodes.zip(basis::<D>(weights)).collect()))
        };
        let probes = solid.points.iter().map(probe).collect::<Result<_>>()?;
        let (material, total_mass) = (solid.material, density * mesh.volume());
        Ok(Self {
            elements,
            positions,
            material,
            mass,
            nodal_masses,
            total_mass,
            is_immersed: is_immersed(solid, &is_constrained),
            is_constrained,
            body_surface,
            traces,
            probes,
        })
    }
}

/// Tells whether a uniform pressure could do no work on the dry faces, because none can move along its normal.
fn is_immersed<const D: usize>(solid: &Solid<D>, is_constrained: &[bool]) -> bool {
    let wet: BTreeSet<_> = solid.wet.iter().copied().map(sorted).collect();
    let is_held = |face: &Face<D>| {
        let normal = solid.mesh.normal(face);
        let mut axes = (0..D).filter(|&axis| normal[axis].abs() > 1e-6 * normal.norm());
        axes.all(|axis| face.iter().all(|&node| is_constrained[node as usize * D + axis]))
    };
    let mut outer = solid.mesh.boundaries.iter().flat_map(|boundary| &boundary.faces);
    outer.all(|face| wet.contains(&sorted(*face)) || is_held(face))
}

/// Finds the cell that contains a point, or that it is just outside of, as a point on a curved surface may
/// be.
fn locate<const D: usize>(mesh: &Mesh<D>, point: Vector<D>) -> Option<(usize, [f64; 4])> {
    let weights =
        mesh.cells.iter().map(|cell| mesh.simplex(cell).barycentric(point - mesh.points[cell[0] as usize]));
    let depth = |(_, weights): &(usize, [f64; 4])| weights[..=D].iter().copied().fold(1.0, f64::min);
    weights.enumerate().max_by(|a, b| depth(a).total_cmp(&depth(b))).filter(|found| depth(found) > -0.25)
}
