//! Global numbers, reductions and connected components over all ranks.

use std::collections::BTreeMap;

use super::Space;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::{self, Ranks};

/// The first unknown of a connected component.
#[derive(Clone, Copy)]
pub struct Seed {
    /// Its global number.
    pub id: usize,
    /// Its local number, on the rank that owns it.
    pub row: Option<usize>,
}

impl<const D: usize> Space<D> {
    pub fn ranks(&self) -> &Ranks {
        &self.halo.ranks
    }

    /// Returns the global number of a node.
    pub fn id(&self, node: usize) -> usize {
        self.ids.get(node).map_or(node, |&id| id as usize)
    }

    /// Returns the local number of the node with this global number, if this rank has it.
    pub fn find(&self, id: usize) -> Option<usize> {
        if self.ranks().is_shared() {
            self.ids.binary_search(&(id as u32)).ok()
        } else {
            Some(id).filter(|&id| id < self.mesh().points.len())
        }
    }

    pub fn owns_node(&self, node: usize) -> bool {
        self.halo.owns(self.unknown(node))
    }

    /// Whether this rank owns a cell or a face, which belongs to the owner of its lowest unknown.
    pub fn owns_simplex(&self, nodes: &[u32]) -> bool {
        nodes.iter().map(|&node| self.unknown(node as usize)).min().is_some_and(|row| self.halo.owns(row))
    }

    /// Returns the largest value at any unknown. NaN counts as infinite.
    pub fn largest(&self, value: impl Fn(usize) -> f64 + Sync) -> f64 {
        self.halo.largest(self.size(), value)
    }

    /// Returns the position of the unknown with the largest value.
    pub fn place_of_largest(&self, value: impl Fn(usize) -> f64 + Sync) -> Vector<D> {
        let (maximum, row) =
            parallel::largest(
                self.size(),
                |row| if self.halo.owns(row) { value(row) } else { f64::NEG_INFINITY },
            );
        let is_here = maximum == self.ranks().max(maximum);
        let place = self.mesh().points.get(row).filter(|_| is_here);
        self.ranks().all_gather(place.copied()).first().copied().unwrap_or_default()
    }

    /// The number of unknowns on all ranks.
    pub fn count(&self) -> f64 {
        self.ranks().sum(self.halo.owned(0..self.size()).map(|rows| rows.len() as f64).sum::<f64>())
    }

    /// Returns the arithmetic mean of nodal values, without weights.
    pub fn mean<const N: usize>(&self, values: impl Fn(usize) -> Vector<N> + Sync) -> Vector<N> {
        self.halo.sum(self.size(), values) / self.count()
    }

    /// Labels the connected components of the unknowns that are `inside`, and gives the seed of each. The
    /// other unknowns get the label `u32::MAX`.
    pub fn connected_components(&self, inside: impl Fn(usize) -> bool + Sync) -> (Vec<u32>, Vec<Seed>) {
        const UNSEEN: u32 = u32::MAX - 1;
        let (mut labels, mut seed_ids, mut pending) = (vec![0; self.size()], Vec::new(), Vec::new());
        parallel::update(&mut labels, |row, label| *label = if inside(row) { UNSEEN } else { u32::MAX });
        for seed in 0..self.size() {
            if labels[seed] != UNSEEN {
                continue;
            }
            pending.push(seed);
            while let Some(row) = pending.pop() {
                for &column in self.pattern().columns(row) {
                    if labels[column as usize] == UNSEEN {
                        labels[column as usize] = seed_ids.len() as u32;
                        pending.push(column as usize);
                    }
                }
            }
            seed_ids.push(self.id(seed) as u32);
        }
        if self.ranks().is_shared() {
            seed_ids = self.merge_across_ranks(&mut labels, &seed_ids);
        }
        let seed = |id: u32| Seed {
            id: id as usize,
            row: self.find(id as usize).filter(|&row| self.halo.owns(row)),
        };
        (labels, seed_ids.into_iter().map(seed).collect())
    }

    /// Merges the components of all ranks by union-find, and relabels them. Returns the global numbers of
    /// their seeds.
    fn merge_across_ranks(&self, labels: &mut [u32], seed_ids: &[u32]) -> Vec<u32> {
        let local_seeds: Vec<u32> =
            labels.iter().map(|&label| seed_ids.get(label as usize).copied().unwrap_or(u32::MAX)).collect();
        let mut owners_seeds = local_seeds.clone();
        self.halo.exchange(&mut owners_seeds);
        let mut pairs: Vec<[u32; 2]> = local_seeds
            .into_iter()
            .zip(owners_seeds)
            .map(Into::into)
            .filter(|pair: &[u32; 2]| !pair.contains(&u32::MAX))
            .collect();
        pairs.dedup();
        pairs.sort_unstable();
        pairs.dedup();
        let pairs = self.ranks().all_gather(pairs);
        let mut parents: BTreeMap<u32, u32> =
            pairs.iter().flatten().map(|&seed_id| (seed_id, seed_id)).collect();
        let root = |parents: &BTreeMap<u32, u32>, mut seed_id: u32| {
            while parents[&seed_id] != seed_id {
                seed_id = parents[&seed_id];
            }
            seed_id
        };
        for pair in pairs {
            let [a, b] = pair.map(|seed_id| root(&parents, seed_id));
            parents.insert(a.max(b), a.min(b));
        }
        let roots: Vec<u32> = parents
            .iter()
            .filter(|(seed_id, parent)| seed_id == parent)
            .map(|(&seed_id, _)| seed_id)
            .collect();
        let numbers: Vec<u32> = seed_ids
            .iter()
            .map(|&seed_id| roots.partition_point(|&other| other < root(&parents, seed_id)) as u32)
            .collect();
        labels
            .iter_mut()
            .for_each(|label| *label = numbers.get(*label as usize).copied().unwrap_or(u32::MAX));
        roots
    }
}
