//! The walls that a surface meets, and the films that it leaves on them (theory-notes/level-set.md).

use std::collections::BTreeMap;

use crate::discretization::fem::{Interface, Patch, Space};
use crate::foundation::geometry::Vector;

/// The surface of a film is parallel to its wall within about 35 degrees.
const PARALLEL_COSINE: f64 = 0.8;

/// A wall within about 15 degrees of the vertical counts as neither a floor nor a ceiling.
const UPRIGHT_COSINE: f64 = 0.25;

#[derive(Clone, Copy, Debug)]
pub struct WallProblem {
    pub boundary: usize,
    pub kind: WallKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WallKind {
    NoSlip,
    Slip,
    /// A surface meets a plane of symmetry at right angles. What lies along it is half a sheet, and not a film.
    Symmetry,
}

#[derive(Clone, Copy, Default)]
struct WallNode<const D: usize> {
    /// The lumped outward normal, summed over the walls at the node.
    normal: Vector<D>,
    is_no_slip: bool,
}

pub struct Walls<const D: usize> {
    problems: Vec<WallProblem>,
    nodes: BTreeMap<usize, WallNode<D>>,
    /// The lumped outward normals of the planes of symmetry.
    symmetry_normals: BTreeMap<usize, Vector<D>>,
}

impl<const D: usize> Walls<D> {
    pub fn new(space: &Space<D>, walls: &[WallProblem]) -> Self {
        let mut nodes: BTreeMap<usize, WallNode<D>> = BTreeMap::new();
        let mut symmetry_normals: BTreeMap<usize, Vector<D>> = BTreeMap::new();
        for wall in walls {
            for node in Patch::new(space, &space.mesh().boundaries[wall.boundary]).nodes {
                if wall.kind == WallKind::Symmetry {
                    *symmetry_normals.entry(node.unknown).or_default() += node.normal;
                    continue;
                }
                let wall_node = nodes.entry(node.unknown).or_default();
                wall_node.normal += node.normal;
                wall_node.is_no_slip |= wall.kind == WallKind::NoSlip;
            }
        }
        Self { problems: walls.to_vec(), nodes, symmetry_normals }
    }

    pub fn refit(&mut self, space: &Space<D>) {
        *self = Self::new(space, &self.problems);
    }

    /// Returns the lumped outward normal of the walls and the planes of symmetry at a node. It is zero away from them.
    pub fn normal(&self, row: usize) -> Vector<D> {
        self.nodes.get(&row).map_or(Vector::ZERO, |wall_node| wall_node.normal)
            + self.symmetry_normals.get(&row).copied().unwrap_or_default()
    }

    /// Removes the films that cover only wall nodes, where their `weight` would make them run or drip off.
    /// Returns whether there were any.
    ///
    /// Advection cannot do this, because no velocity thins a film that is one node thick.
    pub fn remove_films(
        &self,
        space: &Space<D>,
        velocity: &[Vector<D>],
        weight: Vector<D>,
        interface: &mut Interface,
    ) -> bool {
        let phi_without_film = |&row: &usize| {
            let WallNode { normal, is_no_slip } = *self.nodes.get(&row)?;
            let (sign, normal) = (if interface.is_wet(row) { 1.0 } else { -1.0 }, normal / normal.norm());
            let is_draining = is_no_slip || sign * weight.dot(velocity[row]) > 0.0;
            let min_support = if is_draining { UPRIGHT_COSINE } else { -UPRIGHT_COSINE };
            let gradient = space.gradient(row, &interface.phi) * sign;
            let columns = space.pattern().columns(row).iter().map(|&column| column as usize);
            let interior = columns.filter(|column| !self.nodes.contains_key(column));
            let nearest = interior.map(|column| sign * interface.phi[column]).reduce(f64::max)?;
            let is_film = nearest < 0.0 && gradient.dot(normal) > PARALLEL_COSINE * gradient.norm();
            (is_film && sign * weight.dot(normal) < min_support * weight.norm())
                .then_some((row, sign * nearest))
        };
        let values: Vec<(usize, f64)> = interface.layers[0]
            .iter()
            .filter(|&&row| space.halo.owns(row))
            .filter_map(phi_without_film)
            .collect();
        values.iter().for_each(|&(row, value)| interface.phi[row] = value);
        space.ranks().any(!values.is_empty())
    }
}
