//! Closed pieces of the domain, whose pressure is known only up to a constant.

use std::sync::Arc;

use crate::fem::{Seed, Space};
use crate::parallel::{self, Halo};

pub struct Pocket {
    piece: u32,
    /// Its first unknown, on the rank that owns that.
    pub anchor: Option<usize>,
    volume: f64,
}

pub struct Pockets {
    halo: Arc<Halo>,
    pieces: Vec<u32>,
    pub closed: Vec<Pocket>,
}

impl Pockets {
    /// `vented` are the unknowns at which a boundary sets the pressure.
    pub fn new<const D: usize>(space: &Space<D>, vented: impl Iterator<Item = usize>) -> Self {
        let (pieces, seeds) = space.pieces(|_| true);
        let mut vents = vec![0.0; seeds.len()];
        vented.for_each(|unknown| vents[pieces[unknown] as usize] = 1.0);

        space.ranks().sum_each(&mut vents);
        let pocket = |(piece, seed): (u32, Seed)| {
            (vents[piece as usize] == 0.0).then_some(Pocket { piece, anchor: seed.row, volume: 0.0 })
        };
        let mut pockets =
            Self { halo: space.halo.clone(), pieces, closed: (0..).zip(seeds).filter_map(pocket).collect() };
        pockets.measure(&space.volumes);
        pockets
    }

    pub fn measure(&mut self, volumes: &[f64]) {
        let mut sums = vec![0.0; self.closed.last().map_or(0, |last| last.piece as usize + 1)];
        for (_, (&piece, volume)) in
            self.pieces.iter().zip(volumes).enumerate().filter(|(row, _)| self.halo.owns(*row))
        {
            sums.get_mut(piece as usize).into_iter().for_each(|sum| *sum += volume);
        }
        self.halo.ranks.sum_each(&mut sums);
        self.closed.iter_mut().for_each(|pocket| pocket.volume = sums[pocket.piece as usize]);
    }

    pub fn anchors(&self) -> impl Iterator<Item = usize> {
        self.closed.iter().filter_map(|pocket| pocket.anchor)
    }

    pub fn ranks(&self) -> &parallel::Ranks {
        &self.halo.ranks
    }

    pub fn holds(&self, pocket: &Pocket, unknown: usize) -> bool {
        self.pieces[unknown] == pocket.piece
    }

    /// Shifts a field so that its mean is zero in each pocket.
    pub fn center(&self, volumes: &[f64], field: &mut [f64]) {
        self.subtract(field, |row| volumes[row], |_| 1.0);
    }

    /// Spreads the sum of a right-hand side evenly over each pocket, so that it has a solution.
    pub fn balance(&self, volumes: &[f64], rhs: &mut [f64]) {
        self.subtract(rhs, |_| 1.0, |row| volumes[row]);
    }

    fn subtract(
        &self,
        values: &mut [f64],
        weight: impl Fn(usize) -> f64 + Sync,
        shape: impl Fn(usize) -> f64 + Sync,
    ) {
        for pocket in &self.closed {
            let total = self.halo.sum(values.len(), |row| {
                if self.holds(pocket, row) { weight(row) * values[row] } else { 0.0 }
            });
            let mean = total / pocket.volume;
            parallel::update(values, |row, value| {
                *value -= if self.holds(pocket, row) { mean * shape(row) } else { 0.0 }
            });
        }
    }
}
