//! What every stage of one fractional step reads.

use std::ops::Range;

use super::coefficients::{Coefficients, Eddies, VaryingViscosity};
use super::flat_cells::FlatCells;
use super::forcing::Forcing;
use super::phases::Phases;
use super::problem::{Fluid, Scheme, Stabilization};
use super::state::{FlowState, History};
use crate::discretization::fem::{Batch, Bdf, Interface, Linear, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::{self, Split};
use crate::foundation::simd::{Lanes, Packed, Quad, Vectors};

/// What the stages of the fractional step are used for.
#[derive(Clone, Copy)]
pub enum Stepping<'a> {
    /// A step in time.
    Transient,
    /// An iteration towards a steady state, with the pseudo-time step of each unknown over the density.
    PseudoTime { local_dt_over_density: &'a [f64] },
    /// A projection onto velocities that conserve mass. No time passes and no force acts.
    Projection,
}

/// The precision of the element loops.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Precision {
    Single,
    /// An iteration to a steady state needs this, or its residual would stall at round-off.
    Double,
}

/// The inputs of the predictor, the pressure solve and the corrector.
#[derive(Clone, Copy)]
pub struct StepInputs<'a, const D: usize> {
    pub space: &'a Space<D>,
    /// The liquid. If its viscosity varies, this has the typical one.
    pub fluid: Fluid,
    pub stabilization: Stabilization,
    pub has_large_eddies: bool,
    pub stepping: Stepping<'a>,
    /// Its coefficients are zero unless the step is transient.
    pub bdf: Bdf,
    pub precision: Precision,
    pub history: &'a History<D>,
    pub forcing: &'a Forcing<D>,
    pub viscosity: Option<&'a VaryingViscosity>,
    pub eddies: Option<&'a Eddies<D>>,
    /// The acceleration that models add at each unknown.
    pub acceleration: Option<&'a [Vector<D>]>,
    pub largest_acceleration: f64,
    /// If that has been balanced against the pressure, what is left of it in each cell takes its place. OSS also
    /// needs the projection of that.
    pub cell_forces: &'a [[f32; D]],
    pub projected_forces: &'a [Quad],
    /// The coefficient of the Poisson equation at each unknown, unless it is 1.
    pub mobility: Option<&'a [f64]>,
    /// The potential that raises the pressure by one. It is zero in a projection.
    pub potential_per_pressure: f64,
    pub phases: Option<Phases<'a>>,
    pub flat_cells: Option<&'a FlatCells>,
    pub mesh_velocity: Option<&'a [Vector<D>]>,
}

impl<'a, const D: usize> StepInputs<'a, D> {
    /// The inputs of a projection in one fluid, on a mesh at rest. Other steps change some of these.
    pub fn projection(
        space: &'a Space<D>,
        fluid: Fluid,
        scheme: Scheme,
        history: &'a History<D>,
        forcing: &'a Forcing<D>,
    ) -> Self {
        Self {
            space,
            fluid,
            stabilization: scheme.stabilization,
            has_large_eddies: scheme.has_large_eddies,
            stepping: Stepping::Projection,
            bdf: Bdf::STEADY,
            precision: Precision::Double,
            history,
            forcing,
            viscosity: None,
            eddies: None,
            acceleration: None,
            largest_acceleration: 0.0,
            cell_forces: &[],
            projected_forces: &[],
            mobility: None,
            potential_per_pressure: 0.0,
            phases: None,
            flat_cells: None,
            mesh_velocity: None,
        }
    }

    pub fn with_coefficients(self, coefficients: &'a Coefficients<D>) -> Self {
        Self {
            viscosity: coefficients.viscosity.as_ref(),
            eddies: coefficients.eddies.as_ref(),
            acceleration: coefficients.acceleration.as_ref().map(|acceleration| &acceleration.nodes[..]),
            largest_acceleration: coefficients.largest_acceleration(),
            ..self
        }
    }

    /// The free surface, if there is one.
    pub fn interface(&self) -> Option<&'a Interface> {
        self.phases.map(|phases| phases.interface)
    }

    /// In a steady run, the pseudo-time step of each unknown over the density.
    #[inline(always)]
    pub fn local_steps(&self) -> Option<&'a [f64]> {
        match self.stepping {
            Stepping::PseudoTime { local_dt_over_density } => Some(local_dt_over_density),
            Stepping::Transient | Stepping::Projection => None,
        }
    }

    /// The local steps, if the subscale of the mass balance takes them too.
    ///
    /// Otherwise, in still fluid at a high Reynolds number, the subscale would answer the pressure more than the
    /// Poisson equation expects (theory-notes/steady.md).
    #[inline(always)]
    pub fn subscale_local_steps(&self) -> Option<&[f64]> {
        self.local_steps().filter(|_| self.eddies.is_some() || self.largest_acceleration > 0.0)
    }

    /// Whether the matrix of the momentum equation depends on the velocity and the step's length alone.
    pub fn has_uniform_coefficients(&self) -> bool {
        self.local_steps().is_none()
            && self.phases.is_none()
            && self.flat_cells.is_none()
            && self.mesh_velocity.is_none()
            && self.eddies.is_none()
            && self.viscosity.is_none()
    }

    /// The same step, if its coefficients are uniform. A kernel that starts with this is compiled without the other terms.
    #[inline(always)]
    pub fn uniform(&self) -> Self {
        Self {
            has_large_eddies: false,
            stepping: Stepping::Transient,
            viscosity: None,
            eddies: None,
            phases: None,
            flat_cells: None,
            mesh_velocity: None,
            ..*self
        }
    }

    /// Whether the viscosity, with that of the eddies, varies within a fluid.
    #[inline(always)]
    pub fn has_varying_viscosity(&self) -> bool {
        self.viscosity.is_some() || self.eddies.is_some()
    }

    /// Whether the convective subscale is stored apart from the pressure subscale. With SUPG they are the same.
    #[inline(always)]
    pub fn tracks_convective_subscale(&self) -> bool {
        self.stabilization == Stabilization::Oss && self.local_steps().is_none()
    }

    /// The velocity that convects in some cells: the fluid's less the mesh's.
    #[inline(always)]
    pub fn convecting<L: Lanes>(&self, batch: &Batch<D>, velocity: Linear<D, D, L>) -> Linear<D, D, L> {
        match self.mesh_velocity {
            None => velocity,
            Some(mesh_velocity) => velocity.minus(&batch.vectors(mesh_velocity)),
        }
    }

    /// The kinematic molecular viscosity of the liquid in some cells, given the `uniform` one.
    #[inline(always)]
    pub fn molecular_viscosity_in<L: Lanes>(&self, batch: &Batch<D>, uniform: L) -> L {
        match self.viscosity {
            None => uniform,
            Some(varying) => batch.read::<1, L>(&varying.cells)[0],
        }
    }

    /// Subtracts the force of some cells from their gradient of the pressure over the density.
    #[inline(always)]
    pub fn less_cell_force<L: Lanes>(&self, batch: &Batch<D>, gradient: Vectors<D, L>) -> Vectors<D, L> {
        if self.cell_forces.is_empty() { gradient } else { gradient - batch.read(self.cell_forces) }
    }

    /// The kinematic eddy viscosity in some cells.
    #[inline(always)]
    pub fn eddy_viscosity_in<L: Lanes>(&self, batch: &Batch<D>) -> L {
        match self.eddies {
            None => L::splat(0.0),
            Some(eddies) => batch.read::<1, L>(&eddies.cells)[0],
        }
    }

    /// The kinematic eddy viscosity at an unknown.
    #[inline(always)]
    pub fn eddy_viscosity_at(&self, row: usize) -> f64 {
        self.eddies.map_or(0.0, |eddies| eddies.nodes[row])
    }

    /// Whether an unknown is in the liquid, or there is only one fluid.
    pub fn is_wet(&self, row: usize) -> bool {
        self.phases.is_none_or(|phases| phases.interface.is_wet(row))
    }

    /// Whether an unknown is in the denser phase, or there is only one fluid.
    pub fn is_heavy(&self, row: usize) -> bool {
        self.phases.is_none_or(|phases| phases.is_heavy(row))
    }

    /// The density and the molecular viscosity at an unknown.
    #[inline(always)]
    pub fn fluid_at(&self, row: usize) -> Fluid {
        match (self.phases, self.viscosity) {
            (Some(phases), _) if !phases.interface.is_wet(row) => phases.fluid_at(row),
            (_, Some(varying)) => Fluid { viscosity: varying.nodes[row], ..self.fluid },
            (_, None) => self.fluid,
        }
    }

    /// The liquid in the cell with this index.
    pub fn liquid_in(&self, cell: usize) -> Fluid {
        self.viscosity.map_or(self.fluid, |varying| varying.liquid_in(cell, self.fluid.density))
    }

    /// The dynamic viscosity at an unknown, with that of the eddies.
    #[inline(always)]
    pub fn viscosity_at(&self, row: usize) -> f64 {
        let fluid = self.fluid_at(row);
        fluid.viscosity + fluid.density * self.eddy_viscosity_at(row)
    }

    /// The part of that whose term is a Laplacian alone, so that boundaries must add the transposed stress.
    /// A molecular viscosity that varies has its whole stress in the cells (`viscous_stress.rs`).
    #[inline(always)]
    pub fn laplacian_viscosity_at(&self, row: usize) -> f64 {
        match self.viscosity {
            None => self.viscosity_at(row),
            Some(_) => self.fluid_at(row).density * self.eddy_viscosity_at(row),
        }
    }

    /// A velocity at an unknown, less that of the mesh.
    #[inline(always)]
    pub fn relative(&self, row: usize, velocity: Vector<D>) -> Vector<D> {
        self.mesh_velocity.map_or(velocity, |mesh_velocity| velocity - mesh_velocity[row])
    }

    /// Whether there is fluid in any cell around a node.
    #[inline(always)]
    pub fn is_active(&self, row: usize) -> bool {
        self.phases.is_none_or(|phases| phases.is_active(row))
    }

    /// Works like `parallel::each` over the unknowns, but may leave out those that lie deep in a void.
    pub fn each_near_fluid<O: Split>(&self, outputs: O, work: impl Fn(Range<usize>, O) + Sync) {
        match self.phases.filter(Phases::has_void) {
            Some(phases) => phases.interface.active_rows.each_sum(outputs, work),
            None => parallel::each(self.space.size(), outputs, work),
        }
    }

    /// The force per mass at an unknown, without the part that the hydrostatic pressure balances.
    #[inline(always)]
    pub fn body_acceleration(&self, row: usize, is_wet: bool) -> Vector<D> {
        let given = self.forcing.acceleration(row, is_wet);
        self.acceleration.map_or(given, |added| given + added[row])
    }

    /// The part of that which is not in the cells' forces.
    #[inline(always)]
    pub fn nodal_acceleration(&self, row: usize, is_wet: bool) -> Vector<D> {
        match self.cell_forces.is_empty() {
            true => self.body_acceleration(row, is_wet),
            false => self.forcing.acceleration(row, is_wet),
        }
    }

    /// Computes `du/dt - f` at some unknowns, for a step that ends as `next` is.
    ///
    /// Under a free surface the pressure gradient is known at the nodes too, and is added.
    #[inline(always)]
    pub fn inertial_residual(&self, rows: Range<usize>, next: &FlowState<D>, residuals: &mut [Packed]) {
        let past =
            self.history.now.velocity[rows.clone()].iter().zip(&self.history.old_velocity[rows.clone()]);
        let (bdf, levels) = (self.bdf, next.velocity[rows.clone()].iter().zip(past));
        if self.phases.is_none() && self.forcing.is_absent() && self.acceleration.is_none() {
            for (residual, (&new, (&now, &old))) in residuals.iter_mut().zip(levels) {
                *residual = Packed::round(bdf.rate(new, now, old));
            }
            return;
        }
        for ((residual, row), (&new, (&now, &old))) in residuals.iter_mut().zip(rows).zip(levels) {
            *residual = match self.phases {
                None => Packed::round(bdf.rate(new, now, old) - self.nodal_acceleration(row, true)),
                Some(phases) if phases.is_active(row) => Packed::round(
                    bdf.rate(new, now, old) - self.nodal_acceleration(row, phases.interface.is_wet(row))
                        + next.pressure_gradient[row],
                ),
                Some(_) => Packed::default(),
            }
        }
    }

    /// The weight of the extrapolated velocity, against the old one, in the explicit part of the viscous stress.
    ///
    /// That part is as large as the implicit one, so extrapolating it is unstable once momentum diffuses across this
    /// `depth` within a step. The weight goes from 1 for short steps to 0 for such long ones.
    pub fn extrapolation_weight(&self, fluid: Fluid, depth: f64) -> f64 {
        let inertia = fluid.density * self.bdf.leading * depth * depth;
        if self.local_steps().is_some() { 1.0 } else { inertia / (inertia + 0.25 * fluid.viscosity) }
    }

    /// The weight of the divergence times the velocity in the convection. A half makes it skew-symmetric. Next to a
    /// free surface the velocity is extended, and its divergence has no meaning. In LES the subscale convects too,
    /// and the sum has no divergence.
    pub fn skew_weight(&self) -> f64 {
        if self.phases.is_some() || self.has_large_eddies && self.stabilization == Stabilization::Supg {
            0.0
        } else {
            0.5
        }
    }

    /// The weight of the resolved residual in the subscales: 1 for SUPG, and 0 for OSS, which projects it out.
    pub fn resolved_residual_weight(&self) -> f64 {
        f64::from(u8::from(self.stabilization == Stabilization::Supg))
    }
}
