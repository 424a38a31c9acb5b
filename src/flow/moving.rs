//! The flow on a mesh that moves, and on one that has just been replaced (theory-notes/moving-mesh.md).

use super::boundary::Boundaries;
use super::flat_cells::FlatCells;
use super::inputs::{StepInputs, Stepping};
use super::poisson::PoissonSolve;
use super::post::loads::Load;
use super::projection::Projector;
use super::two_phase::ghost_fluid::GhostFluidProjection;
use super::two_phase::wetting::Wetting;
use super::{Flow, Projection, corrector};
use crate::Result;
use crate::data::linalg::Tolerance;
use crate::discretization::fem::{Bdf, Interface, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::simd::Packed;

/// The tolerance of the projection after remeshing. The defect that remains enters the next pressure divided
/// by the step.
const REMESH_TOLERANCE: Tolerance = Tolerance { reduction: 1e-4, floor: 0.0 };

impl<const D: usize> Flow<D> {
    /// Updates the geometry after the nodes have moved. The Poisson matrix stays as it is until
    /// `renew_poisson`.
    pub fn refit(&mut self, space: &Space<D>) {
        self.boundaries.refit(space);
        self.flat_cells = FlatCells::new(space, self.boundaries.slip_walls());
        self.inflow.refit(space, &self.boundaries);
        self.loads.iter_mut().for_each(|load| *load = Load::new(&self.boundaries, load.gauge));
        self.coupled_loads.iter_mut().for_each(|load| *load = Load::new(&self.boundaries, load.gauge));
        if let Projection::TwoPhase(ghost_fluid, wetting) = &mut self.projection {
            (*ghost_fluid, *wetting) = (GhostFluidProjection::new(space), Wetting::new(&self.boundaries));
        }
    }

    pub fn set_mesh_velocity(&mut self, space: &Space<D>, velocity: impl Fn(usize) -> Vector<D> + Sync) {
        let mesh_velocity = self.mesh_velocity.get_or_insert_default();
        mesh_velocity.resize(space.size(), Vector::ZERO);
        parallel::update(mesh_velocity, |row, node_velocity| *node_velocity = velocity(row));
    }

    /// Sets the velocity of the structure at some unknowns of moving boundaries. Wall conditions hold
    /// relative to it.
    pub fn set_wall_velocity(&mut self, velocities: impl Iterator<Item = (usize, Vector<D>)>) {
        self.boundaries.prescribed.structure_velocities.extend(velocities);
    }

    /// Makes the `velocity` that advects a free surface relative to the mesh, given the mean `mesh_velocity`
    /// over the step.
    pub fn make_relative_to_mesh(
        &self,
        space: &Space<D>,
        mesh_velocity: &[Vector<D>],
        dt: f64,
        velocity: &mut [Vector<D>],
    ) {
        parallel::update(velocity, |row, relative| {
            // The advection takes its gradients on the mesh at the end of the step. The second term corrects
            // them to the middle.
            *relative -= mesh_velocity[row];
            *relative += space.derivative(row, mesh_velocity, *relative) * (0.5 * dt);
        });
        if let Projection::TwoPhase(_, wetting) = &self.projection {
            wetting.remove_normal_velocity(velocity);
        }
        space.halo.exchange(velocity);
    }

    /// The force of the fluid on each owned unknown of a coupled boundary, in the step that was last tried.
    /// It leaves out that of a `uniform_pressure`.
    pub fn coupled_forces(
        &self,
        boundary: usize,
        uniform_pressure: f64,
    ) -> impl Iterator<Item = (usize, Vector<D>)> {
        let load = self.coupled_loads.iter().filter(move |load| load.gauge.boundary == boundary);
        let nodes = &self.boundaries.all[boundary].patch.nodes;
        load.flat_map(move |load| {
            nodes
                .iter()
                .zip(&load.nodal)
                .filter(|(node, _)| node.is_owned)
                .map(move |(node, &force)| (node.unknown, force - node.normal * uniform_pressure))
        })
    }

    /// The highest speed so far.
    pub fn peak_speed(&self) -> f64 {
        self.history.now.peak_speed
    }

    /// The net and the gross volume rate out through the boundaries of closed components. Both are zero with
    /// a void.
    pub fn closed_flows(&self, space: &Space<D>) -> [f64; 2] {
        let Boundaries { all, components, prescribed, .. } = &self.boundaries;
        if components.closed.is_empty() || self.has_void() {
            return [0.0; 2];
        }
        let mut flows = vec![0.0; space.size()];
        all.iter()
            .flat_map(|boundary| &boundary.patch.nodes)
            .for_each(|node| flows[node.unknown] += self.next.velocity[node.unknown].dot(node.normal));
        prescribed.remove_slip_wall_flux(&mut flows);
        let is_closed = |row: usize| {
            flows[row] != 0.0 && components.closed.iter().any(|component| components.contains(component, row))
        };
        space
            .halo
            .sum(space.size(), |row| {
                if is_closed(row) { Vector([flows[row], flows[row].abs()]) } else { Vector::ZERO }
            })
            .0
    }

    /// Projects the velocity that was interpolated from another mesh, so that it conserves mass on this one.
    ///
    /// Both time levels get the same correction, so it causes no acceleration and no pressure.
    pub fn project_after_remeshing(
        &mut self,
        space: &Space<D>,
        interface: Option<&Interface>,
        time: f64,
    ) -> Result<()> {
        self.boundaries.advance_to(space, time)?;
        let phases = self.phases(interface);
        let Self { history, next, boundaries, momentum, projection, .. } = self;
        next.clone_from(&history.now);
        boundaries.prescribed.impose(space, &mut next.velocity);
        let step = StepInputs {
            phases,
            ..StepInputs::projection(space, self.fluid, self.scheme, history, &boundaries.forcing)
        };
        match projection.on(phases) {
            Projector::OneFluid(continuity, poisson) => {
                // In so short a step the subscale only takes up the correction that it still lacks.
                let bdf = Bdf::new(1e-9 / history.now.cfl_per_dt.max(1e-9), 0.0);
                let instant = StepInputs { stepping: Stepping::Transient, bdf, ..step };
                next.increment.fill(Packed::default());
                momentum.samples.nodal_residual.fill(Packed::default());
                continuity.compute_defect(&instant, &mut momentum.samples, next);
                poisson.solve(
                    space,
                    boundaries,
                    &mut continuity.defect,
                    PoissonSolve::projection(REMESH_TOLERANCE),
                    next,
                );
                corrector::update_velocity(&step, boundaries, next);
                next.increment.clone_from(&history.now.increment);
                next.has_pending_correction = true;
            }
            Projector::TwoPhase(ghost_fluid, phases) => {
                next.pressure.fill(0.0);
                next.pressure_gradient.fill(Vector::ZERO);
                ghost_fluid.project(&step, phases, boundaries, &[], REMESH_TOLERANCE, next);
                next.pressure.clone_from(&history.now.pressure);
                next.pressure_gradient.clone_from(&history.now.pressure_gradient);
            }
        }
        parallel::update(&mut history.old_velocity, |row, old| {
            *old += next.velocity[row] - history.now.velocity[row]
        });
        next.cfl_per_dt = history.now.cfl_per_dt;
        std::mem::swap(&mut history.now, next);
        Ok(())
    }
}
