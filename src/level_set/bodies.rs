//! Conservation of volume, body by body (theory-notes/level-set.md).

use super::openings::Outflow;
use crate::fem::{DEPTH, Interface, Space};
use crate::geometry::wet_fraction;

const NONE: u32 = u32::MAX;

/// A body smaller than this share of a node's volume is no longer resolved.
const SMALLEST: f64 = 0.2;

/// In one iteration a surface shifts by at most this share of a cell.
const LARGEST_SHIFT: f64 = 0.2;

const ITERATIONS: usize = 4;

/// A shift below this share of a cell is not made.
const TOLERANCE: f64 = 1e-5;

#[derive(Clone, Copy, Default)]
struct Measure {
    volume: f64,
    /// How fast the volume grows as the surface shifts outward.
    area: f64,
    size: f64,
}

/// The connected bodies of one side of the surface, over a step. Two that touch at either end of it are one.
pub struct Bodies {
    wet: bool,
    /// The body of each node inside, and the nearest body of each node of the band outside.
    labels: Vec<u32>,
    /// A node of each body.
    seeds: Vec<usize>,
}

impl Bodies {
    pub fn new<const D: usize>(space: &Space<D>, wet: bool, old: &Interface, new: &Interface) -> Self {
        let inside = |row: usize| old.is_wet(row) == wet || new.is_wet(row) == wet;
        let (mut labels, seeds) = space.pieces(inside);
        for row in new.band().filter(|&row| !inside(row)) {
            let columns = space.pattern().columns(row).iter().map(|&column| column as usize);
            let labelled = columns.filter(|&column| labels[column] != NONE);
            let depth = |column: usize| if wet { new.phi[column] } else { -new.phi[column] };
            labels[row] =
                labelled.max_by(|&a, &b| depth(a).total_cmp(&depth(b))).map_or(NONE, |column| labels[column]);
        }
        Self { wet, labels, seeds }
    }

    fn measure<const D: usize>(&self, space: &Space<D>, interface: &Interface) -> Vec<Measure> {
        let mut measures = vec![Measure::default(); self.seeds.len()];
        let inside = |row: &usize| interface.is_wet(*row) == self.wet;
        for row in (0..space.size()).filter(inside) {
            if let Some(body) = measures.get_mut(self.labels[row] as usize) {
                body.volume += space.volumes[row];
            }
        }
        for cut in &interface.cells {
            let cell = &space.cells()[cut.index];
            let label =
                cell.iter().map(|&row| row as usize).find(inside).map_or(NONE, |row| self.labels[row]);
            let Some(body) = measures.get_mut(label as usize) else { continue };
            let (phi, nudge) = (cell.gather(&interface.phi), 0.01 * cut.size);
            let shifted = |shift: f64| wet_fraction(&phi.map(|phi| phi + shift)[..=D]);
            // One-sided and into the cell, because a surface on a face has the cell on one side only.
            let slope = if cut.fraction > 0.5 {
                cut.fraction - shifted(-nudge)
            } else {
                shifted(nudge) - cut.fraction
            };
            body.volume += interface.surplus(space, cut) * if self.wet { 1.0 } else { -1.0 };
            body.area += cut.volume * slope / nudge;
            body.size = body.size.max(cut.size);
        }
        measures
    }

    /// Shifts the surface of each body of `new` until it has the volume that it had in `old`, less its outflow.
    ///
    /// If the bodies should come to some `total`, what they lack is shared in proportion to their volumes.
    /// Returns a node of a body that was too small to keep, if there was one.
    pub fn conserve<const D: usize>(
        &self,
        space: &Space<D>,
        (old, outflows): (&Interface, &[Outflow]),
        total: Option<f64>,
        new: &mut Interface,
    ) -> Option<usize> {
        let before: Vec<f64> = self.measure(space, old).iter().map(|body| body.volume).collect();
        let mut targets = before.clone();
        for outflow in outflows {
            if let Some(target) = targets.get_mut(self.labels[outflow.rows[usize::from(!self.wet)]] as usize)
            {
                *target -= if self.wet { outflow.wet } else { outflow.dry };
            }
        }
        let mut measures = self.measure(space, new);
        let lost = |body: usize| {
            let small =
                targets[body] < SMALLEST * space.volumes[self.seeds[body]] && targets[body] <= before[body];
            measures[body].volume == 0.0 || (small && measures[body].volume < space.volumes[self.seeds[body]])
        };
        let lost: Vec<bool> = (0..targets.len()).map(lost).collect();
        let kept: f64 = targets.iter().zip(&lost).filter(|(_, lost)| !**lost).map(|(target, _)| target).sum();
        let scale = total.filter(|_| kept > 0.0).map_or(1.0, |total| (total / kept).clamp(0.99, 1.01));
        let (band, outward): (Vec<usize>, f64) = (new.band().collect(), if self.wet { 1.0 } else { -1.0 });
        for _ in 0..ITERATIONS {
            let shift = |body: usize| {
                let (Measure { volume, area, size }, target) = (measures[body], scale * targets[body]);
                let unmet = area > 0.0 && !lost[body] && (target - volume).abs() > TOLERANCE * area * size;
                if unmet {
                    ((target - volume) / area).clamp(-LARGEST_SHIFT * size, LARGEST_SHIFT * size)
                } else {
                    0.0
                }
            };
            let shifts: Vec<f64> = (0..targets.len()).map(shift).collect();
            if (0..targets.len())
                .all(|body| shifts[body] == 0.0 && !(lost[body] && measures[body].volume > 0.0))
            {
                break;
            }
            for (&row, body) in band
                .iter()
                .map(|row| (row, self.labels[*row] as usize))
                .filter(|&(_, body)| body < shifts.len())
            {
                new.phi[row] += outward * shifts[body];
                if lost[body] && new.is_wet(row) == self.wet {
                    new.phi[row] = -outward * 0.5 * space.spacing(row);
                }
            }
            new.cut(space, DEPTH);
            measures = self.measure(space, new);
        }
        (0..targets.len()).find(|&body| lost[body] && targets[body] > 0.0).map(|body| self.seeds[body])
    }
}
