//! Spreading values along the edges of a surface.

use std::collections::BinaryHeap;

use crate::geometry::Vector;
use crate::mesh::Face;
use crate::mesher::faces::edges_of;

/// The neighbours of each node, with their distances.
pub struct Graph(Vec<Vec<(u32, f64)>>);

impl Graph {
    pub fn new<const D: usize>(points: &[Vector<D>], faces: impl Iterator<Item = Face<D>>) -> Self {
        let mut edges: Vec<_> = faces.flat_map(edges_of).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut neighbors = vec![Vec::new(); points.len()];
        for [a, b] in edges {
            let length = (points[a as usize] - points[b as usize]).norm();
            neighbors[a as usize].push((b, length));
            neighbors[b as usize].push((a, length));
        }
        Self(neighbors)
    }

    /// The mean length of the edges at a node, if it has any.
    pub fn spacing(&self, node: usize) -> Option<f64> {
        let edges = &self.0[node];
        (!edges.is_empty()).then(|| edges.iter().map(|edge| edge.1).sum::<f64>() / edges.len() as f64)
    }

    /// Lowers values until none exceeds a neighbour's by more than `slope` times their distance
    /// (Dijkstra 1959). Returns for each node the one from which its value came.
    pub fn limit(&self, values: &mut [f64], slope: f64) -> Vec<usize> {
        // An integer that falls as the value rises.
        let rank = |value: f64| {
            if value < 0.0 { value.abs().to_bits() as i64 } else { -(value.abs().to_bits() as i64) }
        };
        let mut heap: BinaryHeap<_> =
            values.iter().enumerate().map(|(node, &value)| (rank(value), node)).collect();
        let mut sources = Vec::from_iter(0..values.len());
        while let Some((key, node)) = heap.pop() {
            if key != rank(values[node]) {
                continue;
            }
            for &(other, length) in &self.0[node] {
                let (other, value) = (other as usize, values[node] + slope * length);
                if value < values[other] {
                    (values[other], sources[other]) = (value, sources[node]);
                    heap.push((rank(value), other));
                }
            }
        }
        sources
    }

    /// Sets each of these nodes' vectors to what `constrain` makes of the mean around it, many times over.
    pub fn smooth<const D: usize>(
        &self,
        vectors: &mut [Vector<D>],
        nodes: &[usize],
        constrain: impl Fn(usize, Vector<D>) -> Vector<D>,
    ) {
        for &node in nodes.iter().cycle().take(60 * nodes.len()) {
            let pull: Vector<D> =
                self.0[node].iter().map(|&(other, length)| vectors[other as usize] / length).sum();
            vectors[node] = constrain(node, pull / self.0[node].iter().map(|edge| 1.0 / edge.1).sum());
        }
    }
}
