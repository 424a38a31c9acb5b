//! A section is one connected piece of a boundary that sets the pressure, seen as the cross-section of a duct.

use std::collections::BTreeMap;

use super::Boundaries;
use crate::data::linalg::solve_dense;
use crate::discretization::fem::Space;
use crate::flow::problem::BoundaryKind;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::Halo;

/// A wall whose normal is within 30 degrees of the section's is the wall that the section is a hole in.
const FLUSH_COSINE: f64 = 0.866;

/// A direction that the walls around a section block less than this is open.
const OPEN_DIRECTION: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct SectionNode<const D: usize> {
    pub row: usize,
    pub area: f64,
    /// The outward unit normal.
    pub normal: Vector<D>,
    /// Whether a wall or an inlet keeps the node from moving along the normal.
    pub is_held: bool,
}

pub struct Section<const D: usize> {
    pub boundary: usize,
    /// The nodes are in ascending order of their unknowns.
    pub nodes: Vec<SectionNode<D>>,
    pub halo: Halo,
    /// The edges of its facets: two indices of nodes, and the conductance of the surface Laplacian.
    pub edges: Vec<(usize, usize, f64)>,
    /// The mean outward normal, unless the section is nearly closed.
    normal: Option<Vector<D>>,
    /// The mean of `b b^T` over the directions `b` that the walls around it block.
    blocked: [Vector<D>; D],
}

impl<const D: usize> Section<D> {
    /// Finds the sections of all boundaries. A node that two boundaries share goes to the first.
    pub fn find_all(space: &Space<D>, boundaries: &Boundaries<D>) -> Vec<Self> {
        let (mut owners, mut sections) = (Vec::new(), Vec::new());
        for (index, boundary) in
            boundaries.all.iter().enumerate().filter(|(_, boundary)| boundary.sets_pressure())
        {
            owners.resize(space.size(), None);
            boundary.patch.nodes.iter().for_each(|node| _ = owners[node.unknown].get_or_insert(index));
            let (labels, seeds) = space.connected_components(|row| owners[row] == Some(index));
            let mut pieces = vec![Vec::new(); seeds.len()];
            for (row, &label) in labels.iter().enumerate() {
                pieces.get_mut(label as usize).into_iter().for_each(|rows| rows.push(row));
            }
            sections.extend(pieces.iter().map(|rows| Self::new(space, boundaries, index, rows)));
        }
        sections
    }

    /// Measures the section again after the nodes have moved.
    pub fn refit(&mut self, space: &Space<D>, boundaries: &Boundaries<D>) {
        let rows = Vec::from_iter(self.nodes.iter().map(|node| node.row));
        *self = Self::new(space, boundaries, self.boundary, &rows);
    }

    fn new(space: &Space<D>, boundaries: &Boundaries<D>, boundary: usize, rows: &[usize]) -> Self {
        let (patch, constraints) = (&boundaries.all[boundary].patch, &boundaries.prescribed.constraints);
        let index = |row: usize| rows.binary_search(&row).ok();
        let empty = |&row: &usize| SectionNode { row, area: 0.0, normal: Vector::ZERO, is_held: false };
        let mut nodes = Vec::from_iter(rows.iter().map(empty));
        // A node on an edge between two such boundaries answers for what enters through both.
        let sites =
            boundaries.all.iter().filter(|other| other.sets_pressure()).flat_map(|other| &other.patch.nodes);
        for (local, site) in sites.filter_map(|site| Some((index(site.unknown)?, site))) {
            nodes[local].area += site.area;
            nodes[local].normal += site.normal;
        }
        for node in &mut nodes {
            node.normal = node.normal / node.normal.norm().max(f64::MIN_POSITIVE);
            node.is_held = constraints.mostly_blocks(node.row, node.normal);
        }
        let mut edges = BTreeMap::<_, f64>::new();
        for ([a, b], conductance) in patch.conductances() {
            if let Some((a, b)) = index(a).zip(index(b)) {
                *edges.entry((a.min(b), a.max(b))).or_default() += conductance;
            }
        }
        let mut section = Self {
            boundary,
            nodes,
            halo: space.halo.restricted_to(rows),
            edges: edges.into_iter().map(|((a, b), conductance)| (a, b, conductance)).collect(),
            normal: None,
            blocked: [Vector::ZERO; D],
        };
        let (area, points) = (section.total(|_, node| Vector([node.area]))[0], &space.mesh().points);
        let mean_normal = section.total(|_, node| node.normal * node.area) / area;
        section.normal = (mean_normal.norm() > 0.1).then(|| mean_normal / mean_normal.norm());

        let centroid = section.total(|_, node| points[node.row] * node.area) / area;
        let is_wall = |kind: BoundaryKind| matches!(kind, BoundaryKind::Wall | BoundaryKind::Slip);
        let walls = boundaries.all.iter().filter(|boundary| is_wall(boundary.condition.kind()));
        let (mut blocked, mut count) = ([Vector::ZERO; D], 0.0_f64);
        for site in walls.flat_map(|wall| &wall.patch.nodes).filter(|site| site.is_owned) {
            let Some(node) = index(site.unknown).map(|local| section.nodes[local]) else { continue };
            let is_flush = site.normal.dot(node.normal).abs() > FLUSH_COSINE * site.normal.norm();
            let direction =
                if is_flush { (site.point - centroid).perpendicular_to(node.normal) } else { site.normal };
            let scale = 1.0 / direction.norm_squared().max(f64::MIN_POSITIVE);
            (0..D).for_each(|axis| blocked[axis] += direction * (direction[axis] * scale));
            count += 1.0;
        }
        let count = space.ranks().sum(count).max(1.0);
        section.blocked = space.ranks().sum(blocked).map(|row| row / count);
        section
    }

    /// Sums a value over the nodes of all ranks. It is given the index of a node, and the node.
    pub fn total<const N: usize>(&self, value: impl Fn(usize, &SectionNode<D>) -> Vector<N>) -> Vector<N> {
        let owned = self.nodes.iter().enumerate().filter(|&(index, _)| self.halo.owns(index));
        self.halo.ranks.sum(owned.map(|(index, node)| value(index, node)).sum())
    }

    /// Picks the values at its nodes from a field.
    pub fn gather<T: Copy>(&self, field: &[T]) -> Vec<T> {
        self.nodes.iter().map(|node| field[node.row]).collect()
    }

    /// Writes the values at its nodes into a field.
    pub fn scatter<T: Copy>(&self, values: &[T], field: &mut [T]) {
        self.nodes.iter().zip(values).for_each(|(node, &value)| field[node.row] = value);
    }

    /// Turns a mean velocity along the walls around the section, and keeps its flow through it.
    pub fn along_walls(&self, mean: Vector<D>) -> Vector<D> {
        let Some(normal) = self.normal else { return mean };
        let blocked = |vector: Vector<D>| {
            Vector::from_fn(|axis| self.blocked[axis].dot(vector)).perpendicular_to(normal)
        };
        let column = |axis: usize| {
            blocked(Vector::unit(axis).perpendicular_to(normal)) + Vector::unit(axis) * OPEN_DIRECTION
        };
        let (mut matrix, mut turn) = (Vec::from_iter((0..D).flat_map(|axis| column(axis).0)), blocked(mean));
        solve_dense(&mut matrix, &mut turn.0);
        mean - turn
    }
}
