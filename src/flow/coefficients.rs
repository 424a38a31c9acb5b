//! The coefficients of the momentum equation. Models write them, and the flow does not know who did.
//!
//! ```text
//! rho (du/dt + a . grad u) = -grad p + div(2 (mu + rho nu_t) eps(u)) + rho f
//! ```
//!
//! A coefficient that no model has set is uniform or absent. If all are, the flow takes its fast path.

use super::problem::Fluid;
use crate::data::mesh::Cell;
use crate::discretization::fem::Space;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::{LANES, Lanes, Singles, by_lane, dispatch};

/// All that the models give the flow for one step.
#[derive(Default)]
pub struct Coefficients<const D: usize> {
    /// The molecular viscosity of the liquid, if it is not uniform.
    pub viscosity: Option<VaryingViscosity>,
    pub(super) eddies: Option<Eddies<D>>,
    pub(super) acceleration: Option<Acceleration<D>>,
    /// What synthetic turbulence adds to the given velocity at some unknowns.
    pub inlet_fluctuations: Vec<(usize, Vector<D>)>,
    /// The boundaries whose pressure depends on their flow rate.
    pub outlets: Vec<OutletImpedance>,
}

/// A molecular viscosity that varies from place to place.
#[derive(Default)]
pub struct VaryingViscosity {
    /// The dynamic viscosity at each unknown.
    pub nodes: Vec<f64>,
    /// The kinematic viscosity of each cell. Single precision holds it in any units.
    pub cells: Vec<[f32; 1]>,
    /// One dynamic viscosity that stands for all where only a time scale is needed.
    pub typical: f64,
    /// The largest slope of the stress against the shear rate, over the viscosity. It is at least 1.
    pub tangent_ratio: f64,
}

impl VaryingViscosity {
    /// The liquid of this density in the cell with this index.
    pub(super) fn liquid_in(&self, cell: usize, density: f64) -> Fluid {
        Fluid { density, viscosity: density * f64::from(self.cells[cell][0]) }
    }
}

/// The mean pressure of a boundary at the end of the step is `pressure + resistance * Q`, for a volume rate
/// `Q` out.
#[derive(Clone, Copy, Debug)]
pub struct OutletImpedance {
    pub boundary: usize,
    pub pressure: f64,
    pub resistance: f64,
}

/// The acceleration `f` that models add to gravity and the body force.
#[derive(Default)]
pub struct Acceleration<const D: usize> {
    pub nodes: Vec<Vector<D>>,
    pub largest: f64,
    /// If buoyancy is part of it and gravity is uniform, the unit vector against gravity.
    pub up: Option<Vector<D>>,
    /// False while `nodes` still holds the sum of an earlier step.
    is_current: bool,
}

/// The eddy viscosity and the wall function of a turbulence model, both over the density.
#[derive(Default)]
pub struct Eddies<const D: usize> {
    pub nodes: Vec<f64>,
    pub cells: Vec<[f32; 1]>,
    /// The wall shear stress over the slip velocity. It is zero off the walls.
    pub friction: Vec<f64>,
    /// The part of the slip velocity that meets no friction.
    pub slip_offset: Vec<Vector<D>>,
    effective: Vec<EffectiveViscosity>,
}

/// What a turbulence model hands to the flow. Each array has a value for each unknown.
pub struct TurbulentStress<'a, const D: usize> {
    /// The kinematic eddy viscosity. At a wall node it is that of the cells on the wall.
    pub eddy_viscosity: &'a [f64],
    /// The wall shear stress over the density and the slip velocity.
    pub friction: &'a [f64],
    pub slip_offset: &'a [[f64; D]],
}

/// The molecular plus the eddy viscosity of a node, and whether the node is on a wall.
///
/// The flag is packed into the sign bit, so that a kernel gathers both with one load.
#[derive(Clone, Copy, Default)]
struct EffectiveViscosity(f32);

impl EffectiveViscosity {
    fn new(viscosity: f64, is_on_wall: bool) -> Self {
        Self((viscosity as f32).copysign(if is_on_wall { -1.0 } else { 1.0 }))
    }

    /// Averages the corners of some cells.
    ///
    /// A cell on a wall takes the value of its corners on the wall alone, which is the wall function's. Elsewhere a
    /// stress meets the harmonic mean over the cell. To third order, that lies 3/8 of the way from the corners'
    /// arithmetic mean to their harmonic mean.
    #[inline(always)]
    fn in_cells<const D: usize, S: Singles>(nodes: &[Self], cells: &[Cell<D>]) -> S {
        let (zero, one, corners) = (S::splat(0.0), S::splat(1.0), S::splat((D + 1) as f64));
        let (mut sum, mut inverses, mut on_wall, mut count) = (zero, zero, zero, zero);
        for corner in 0..D + 1 {
            let packed = S::load(by_lane(|lane| nodes[cells[lane.min(cells.len() - 1)][corner] as usize].0));
            (sum, inverses) = (sum + packed, inverses + one / packed.abs());
            (on_wall, count) = (on_wall - packed.min(zero), count + packed.if_above(zero, zero, one));
        }
        let inside = S::splat(0.625) * sum / corners + S::splat(0.375) * corners / inverses;
        count.if_above(zero, on_wall / count, inside)
    }
}

impl<const D: usize> Coefficients<D> {
    /// Starts the sums anew, before the models add to them. The arrays are kept for reuse.
    pub fn reset(&mut self) {
        self.acceleration
            .iter_mut()
            .for_each(|acceleration| (acceleration.is_current, acceleration.up) = (false, None));
        self.inlet_fluctuations.clear();
        self.outlets.clear();
    }

    /// Adds a force per mass at each unknown.
    pub fn add_acceleration(&mut self, space: &Space<D>, at: impl Fn(usize) -> Vector<D> + Sync) {
        let Acceleration { nodes, largest, is_current, .. } = self.acceleration.get_or_insert_default();
        nodes.resize(space.size(), Vector::ZERO);
        let has_terms = std::mem::replace(is_current, true);
        parallel::update(nodes, |row, sum| *sum = if has_terms { *sum + at(row) } else { at(row) });
        *largest = space.largest(|row| nodes[row].norm_squared()).sqrt();
    }

    /// Says that the acceleration includes the buoyancy of a fluid that may be layered along this unit vector.
    pub fn set_vertical(&mut self, up: Vector<D>) {
        self.acceleration.iter_mut().for_each(|acceleration| acceleration.up = Some(up));
    }

    /// The magnitude of the largest acceleration that models have added.
    pub(super) fn largest_acceleration(&self) -> f64 {
        self.acceleration.as_ref().map_or(0.0, |acceleration| acceleration.largest)
    }

    /// Sets the eddy viscosity and the wall function of a liquid with this density and uniform kinematic `molecular`
    /// viscosity. A varying viscosity takes the place of that, and must have been set first.
    pub fn set_turbulent_stress(
        &mut self,
        space: &Space<D>,
        stress: TurbulentStress<D>,
        wall_rows: impl Iterator<Item = usize>,
        density: f64,
        molecular: f64,
    ) {
        let (eddies, varying) = (self.eddies.get_or_insert_default(), self.viscosity.as_ref());
        stress.eddy_viscosity.clone_into(&mut eddies.nodes);
        stress.friction.clone_into(&mut eddies.friction);
        eddies.slip_offset.resize(space.size(), Vector::ZERO);
        wall_rows.for_each(|row| eddies.slip_offset[row] = Vector(stress.slip_offset[row]));

        eddies.effective.resize(space.size(), EffectiveViscosity::default());
        parallel::update(&mut eddies.effective, |row, effective| {
            let molecular = varying.map_or(molecular, |varying| varying.nodes[row] / density);
            *effective =
                EffectiveViscosity::new(stress.eddy_viscosity[row] + molecular, stress.friction[row] > 0.0);
        });
        eddies.cells.resize(space.cells().len(), [0.0]);
        parallel::each(eddies.cells.len(), &mut eddies.cells[..], |indices, values| {
            let batches = space.cells()[indices.clone()].chunks(LANES).zip(values.chunks_mut(LANES));
            dispatch!(|S| for (first, (cells, values)) in indices.step_by(LANES).zip(batches) {
                let molecular = match varying {
                    None => S::splat(molecular),
                    Some(varying) => {
                        S::load(by_lane(|lane| varying.cells[first + lane.min(cells.len() - 1)][0]))
                    }
                };
                let eddy = EffectiveViscosity::in_cells::<D, S>(&eddies.effective, cells) - molecular;
                for (value, eddy) in values.iter_mut().zip(eddy.max(S::splat(0.0)).to_array()) {
                    *value = [eddy];
                }
            })
        });
    }
}
