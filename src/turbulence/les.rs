//! The eddy viscosity of the scales that the mesh does not resolve (theory-notes/turbulence.md).

use super::Surroundings;
use super::problem::Les;
use super::walls::Walls;
use crate::fem::Space;
use crate::parallel;
use crate::simd::{Singles, dispatch};

/// Van Driest's depth, in wall units.
const DAMPING: f64 = 26.0;

/// The derivative of each component of the velocity along each axis.
pub struct Gradient<const D: usize>([[f64; D]; D]);

impl<const D: usize> Gradient<D> {
    #[inline(always)]
    pub fn at<S: Singles>(around: &Surroundings<D>, row: usize) -> Self {
        let (jacobian, mut entries) = (around.space.slopes::<S, _>(row, around.velocity), [[0.0; D]; D]);
        for axis in 0..D {
            entries[axis] = jacobian[axis].widen().0;
        }
        Self(entries)
    }

    /// The square of the symmetric part without its trace.
    #[inline(always)]
    fn deviator_squared(&self) -> f64 {
        let (mut squares, mut trace) = (0.0, 0.0);
        for i in 0..D {
            trace += self.0[i][i];
            for j in 0..D {
                squares += 0.25 * (self.0[i][j] + self.0[j][i]).powi(2);
            }
        }
        (squares - trace * trace / 3.0).max(0.0)
    }

    /// Twice the square of the strain rate.
    #[inline(always)]
    pub fn strain_squared(&self) -> f64 {
        2.0 * self.deviator_squared()
    }

    /// The rate of Nicoud and Ducros (1999), which vanishes in pure shear.
    #[inline(always)]
    fn wale_rate(&self) -> f64 {
        let mut square = [[0.0; D]; D];
        for i in 0..D {
            for j in 0..D {
                for k in 0..D {
                    square[i][j] += self.0[i][k] * self.0[k][j];
                }
            }
        }
        let (strain, twist) = (self.deviator_squared(), Self(square).deviator_squared());
        let root = twist.sqrt();
        twist * root / (strain * strain * strain.sqrt() + twist * root.sqrt() + f64::MIN_POSITIVE)
    }
}

pub struct Subgrid {
    model: Les,
    /// The square of the width of the filter at each unknown.
    widths: Vec<f64>,
}

impl Subgrid {
    pub fn new<const D: usize>(space: &Space<D>, model: Les) -> Self {
        Self { model, widths: (0..space.size()).map(|row| space.spacing(row).powi(2)).collect() }
    }

    pub fn refit<const D: usize>(&mut self, space: &Space<D>) {
        *self = Self::new(space, self.model);
    }

    pub fn close<const D: usize>(&self, around: &Surroundings<D>, walls: &Walls<D>, viscosity: &mut [f64]) {
        parallel::each(viscosity.len(), viscosity, |rows, viscosity| {
            dispatch!(|S| for (row, viscosity) in rows.zip(viscosity) {
                *viscosity = self.widths[row] * self.rate(&Gradient::at::<S>(around, row), walls, row);
            })
        });
    }

    /// The eddy viscosity over the square of the width.
    #[inline(always)]
    fn rate<const D: usize>(&self, gradient: &Gradient<D>, walls: &Walls<D>, row: usize) -> f64 {
        match self.model {
            Les::Wale { cw } => cw * cw * gradient.wale_rate(),
            Les::Smagorinsky { cs } => {
                let y = walls.nearest(row).map(|site| walls.distance[row] * site.scale / site.viscosity);
                let damping = y.filter(|&y| y < 20.0 * DAMPING).map_or(1.0, |y| 1.0 - (-y / DAMPING).exp());
                (cs * damping).powi(2) * gradient.strain_squared().sqrt()
            }
        }
    }
}

#[test]
fn wale_sees_rotation_and_no_shear() {
    let shear = Gradient([[0.0, 0.0, 0.0], [3.0, 0.0, 0.0], [0.0; 3]]);
    assert_eq!((shear.wale_rate(), shear.strain_squared()), (0.0, 9.0));
    let rotation = Gradient([[0.0, 2.0, 0.0], [-2.0, 0.0, 0.0], [0.0; 3]]);
    assert!((rotation.wale_rate() - 2.0 * (2.0_f64 / 3.0).powf(0.25)).abs() < 1e-12);
}
