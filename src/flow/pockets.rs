//! Closed pieces of the domain, whose pressure is known only up to a constant.

use crate::fem::Space;
use crate::parallel;

pub struct Pocket {
    piece: u32,
    /// Its first unknown.
    pub anchor: usize,
    volume: f64,
}

pub struct Pockets {
    pieces: Vec<u32>,
    pub closed: Vec<Pocket>,
}

impl Pockets {
    /// `vented` are the unknowns at which a boundary sets the pressure.
    pub fn new<const D: usize>(space: &Space<D>, vented: impl Iterator<Item = usize>) -> Self {
        let (pieces, seeds) = space.pieces(|_| true);
        let mut pockets: Vec<_> =
            (0..).zip(seeds).map(|(piece, anchor)| Some(Pocket { piece, anchor, volume: 0.0 })).collect();
        vented.for_each(|unknown| pockets[pieces[unknown] as usize] = None);
        let mut pockets = Self { pieces, closed: pockets.into_iter().flatten().collect() };
        pockets.measure(&space.volumes);
        pockets
    }

    pub fn measure(&mut self, volumes: &[f64]) {
        let mut sums = vec![0.0; self.closed.last().map_or(0, |last| last.piece as usize + 1)];
        for (&piece, volume) in self.pieces.iter().zip(volumes) {
            sums.get_mut(piece as usize).into_iter().for_each(|sum| *sum += volume);
        }
        self.closed.iter_mut().for_each(|pocket| pocket.volume = sums[pocket.piece as usize]);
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
            let total = parallel::sum(values.len(), |rows| {
                rows.filter(|&row| self.holds(pocket, row)).map(|row| weight(row) * values[row]).sum::<f64>()
            });
            let mean = total / pocket.volume;
            parallel::update(values, |row, value| {
                *value -= if self.holds(pocket, row) { mean * shape(row) } else { 0.0 }
            });
        }
    }
}
