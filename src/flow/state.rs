//! The state that the flow carries from one step to the next.

use std::collections::BTreeMap;

use super::forcing::HydrostaticPressure;
use crate::discretization::fem::{Interface, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::simd::Packed;
use crate::foundation::snapshot::{Placement, persistent};

/// The flow at one time.
#[derive(Clone)]
pub struct FlowState<const D: usize> {
    pub velocity: Vec<Vector<D>>,
    /// The static pressure less the hydrostatic pressure of the fluid at the node.
    pub pressure: Vec<f64>,
    pub hydrostatic: HydrostaticPressure<D>,
    /// The hydrostatic pressure beyond a free surface.
    pub second_phase_hydrostatic: HydrostaticPressure<D>,
    /// The nodal gradient of `pressure` over the density. Only a run with a free surface stores it.
    pub pressure_gradient: Vec<Vector<D>>,
    /// The predictor's increment `u* - a`, which it added to the extrapolated velocity.
    pub increment: Vec<Packed>,
    /// The potential `psi`, which solves the pressure Poisson equation.
    pub potential: Vec<f64>,
    /// The corrector's change of the velocity, `u - u*`.
    pub correction: Vec<Packed>,
    /// The subscale of the momentum equation in each cell. Only transient OSS stores it: SUPG uses
    /// `pressure_subscale`, and a steady run tracks none.
    pub convective_subscale: Vec<[f32; D]>,
    /// The subscale of the mass balance in each cell, before the correction. A run with a free surface stores
    /// none.
    pub pressure_subscale: Vec<[f32; D]>,
    /// Whether that subscale has yet to take the part of the correction that the nodes could not. A correction
    /// that was weighted by a mobility is small, and is left out.
    pub has_pending_correction: bool,
    /// Under a free surface, what is added to the given pressure at the unknowns where fluid enters an opening.
    pub inflow_pressures: BTreeMap<usize, f64>,
    /// The largest Courant number of a unit step.
    pub cfl_per_dt: f64,
    /// The highest speed so far.
    pub peak_speed: f64,
    /// A bound on the speed that the boundaries and the forces can have caused so far.
    pub driven_speed: f64,
}

persistent!(FlowState<D> {
    "velocity" => velocity in Placement::FLUID_UNKNOWNS,
    "pressure" => pressure in Placement::FLUID_UNKNOWNS,
    "datum" => hydrostatic,
    "increment" => increment in Placement::FLUID_UNKNOWNS,
    "potential" => potential in Placement::FLUID_UNKNOWNS,
    "correction" => correction in Placement::FLUID_UNKNOWNS,
    "convective_subscale" => convective_subscale in Placement::FLUID_CELLS,
    "pressure_subscale" => pressure_subscale in Placement::FLUID_CELLS,
    "crossing_rate" => cfl_per_dt,
    "peak_speed" => peak_speed,
    "driven_speed" => driven_speed,
});

impl<const D: usize> FlowState<D> {
    /// The hydrostatic pressure of the liquid less that of the second phase.
    #[inline(always)]
    pub fn hydrostatic_jump(&self, point: Vector<D>) -> f64 {
        self.hydrostatic.at(point) - self.second_phase_hydrostatic.at(point)
    }

    pub fn inflow_pressure(&self, row: usize) -> f64 {
        self.inflow_pressures.get(&row).copied().unwrap_or(0.0)
    }

    /// The pressure with its hydrostatic part, at an unknown that lies at `point`.
    pub fn static_pressure(&self, interface: Option<&Interface>, row: usize, point: Vector<D>) -> f64 {
        let wet = interface.is_none_or(|interface| interface.is_wet(row));
        self.pressure[row]
            + if wet { self.hydrostatic.at(point) } else { self.second_phase_hydrostatic.at(point) }
    }

    pub fn at_rest(
        space: &Space<D>,
        hydrostatic: HydrostaticPressure<D>,
        second_phase_hydrostatic: HydrostaticPressure<D>,
        tracks_convective_subscale: bool,
        has_surface: bool,
    ) -> Self {
        let (size, cells) = (space.size(), space.cells().len());
        Self {
            velocity: vec![Vector::ZERO; size],
            pressure: vec![0.0; size],
            hydrostatic,
            second_phase_hydrostatic,
            pressure_gradient: vec![Vector::ZERO; if has_surface { size } else { 0 }],
            increment: vec![Packed::default(); size],
            potential: vec![0.0; size],
            correction: vec![Packed::default(); size],
            convective_subscale: vec![[0.0; D]; if tracks_convective_subscale { cells } else { 0 }],
            pressure_subscale: vec![[0.0; D]; if has_surface { 0 } else { cells }],
            has_pending_correction: true,
            inflow_pressures: BTreeMap::new(),
            cfl_per_dt: 0.0,
            peak_speed: 0.0,
            driven_speed: 0.0,
        }
    }
}

/// The accepted time levels. A step only reads them, so a step that fails leaves them as they were.
pub struct History<const D: usize> {
    pub now: FlowState<D>,
    pub old_velocity: Vec<Vector<D>>,
    pub old_potential: Vec<f64>,
}

persistent!(History<D> {
    "now" => now,
    "old_velocity" => old_velocity in Placement::FLUID_UNKNOWNS,
    "old_potential" => old_potential in Placement::FLUID_UNKNOWNS,
});

impl<const D: usize> History<D> {
    pub fn starting_at(now: FlowState<D>) -> Self {
        Self { old_velocity: now.velocity.clone(), old_potential: vec![0.0; now.potential.len()], now }
    }

    /// Makes `next` the present, and leaves old arrays in it for the next step to overwrite.
    pub fn accept(&mut self, next: &mut FlowState<D>) {
        std::mem::swap(&mut self.now, next);
        std::mem::swap(&mut self.old_velocity, &mut next.velocity);
        std::mem::swap(&mut self.old_potential, &mut next.potential);
    }
}
