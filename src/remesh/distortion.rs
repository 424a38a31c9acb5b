//! How far the cells of a moving mesh are from the shapes that they were made with.

use crate::geometry::{MAX_CORNERS, Simplex, Vector};
use crate::mesh::{Cell, Mesh};
use crate::parallel;
use crate::snapshot::persistent;

/// With this, squeezing a cell along one axis counts about as much through its volume as through its shape.
const VOLUME_POWER: f64 = 0.6;

pub struct Distortion {
    /// The quality and the volume of each cell when it was made.
    made: Vec<[f32; 2]>,
}

persistent!(Distortion { made });

/// The mean ratio, which is 1 for a regular cell and 0 for a flat or inverted one, and the volume.
fn measure<const D: usize>(corners: [Vector<D>; MAX_CORNERS]) -> [f64; 2] {
    let volume = Simplex::new(&corners).volume.max(0.0);
    let edges = (1..=D).flat_map(|i| (0..i).map(move |j| corners[i] - corners[j]));
    let area = if D == 2 { 48_f64.sqrt() * volume } else { 12.0 * (9.0 * volume * volume).cbrt() };
    [area / edges.map(Vector::norm_squared).sum::<f64>(), volume]
}

impl Distortion {
    pub fn new<const D: usize>(mesh: &Mesh<D>) -> Self {
        Self {
            made: mesh
                .cells
                .iter()
                .map(|cell| measure(mesh.corners(cell)).map(|value| value as f32))
                .collect(),
        }
    }

    /// Cells that an `earlier` mesh had too keep their past.
    pub fn inherit(&mut self, earlier: &Self, same: impl Fn(usize) -> Option<usize>) {
        for (cell, made) in self.made.iter_mut().enumerate() {
            *made = same(cell).map_or(*made, |same| earlier.made[same]);
        }
    }

    /// The quality that a cell was made with.
    pub fn quality(&self, cell: usize) -> f64 {
        self.made[cell][0].into()
    }

    /// 1 for a cell that has its shape and its size, and infinite for an inverted one.
    pub fn of<const D: usize>(&self, mesh: &Mesh<D>, cell: usize) -> f64 {
        self.with(cell, mesh.corners(&mesh.cells[cell]))
    }

    fn with<const D: usize>(&self, cell: usize, corners: [Vector<D>; MAX_CORNERS]) -> f64 {
        let [quality, volume] = measure(corners);
        let ratio = volume / f64::from(self.made[cell][1]);
        (self.quality(cell) / quality).max(ratio.max(1.0 / ratio).powf(VOLUME_POWER))
    }

    /// The highest distortion, and its cell.
    pub fn worst<const D: usize>(&self, mesh: &Mesh<D>) -> (f64, usize) {
        self.worst_at(&mesh.cells, &mesh.points)
    }

    /// The same if the nodes were at other `points`.
    pub fn worst_at<const D: usize>(&self, cells: &[Cell<D>], points: &[Vector<D>]) -> (f64, usize) {
        parallel::largest(cells.len(), |cell| self.with(cell, cells[cell].gather(points)))
    }
}
