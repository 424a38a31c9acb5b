//! The ghost-fluid projection for a domain that an interface divides (theory-notes/free-surface.md).
//!
//! It works edge by edge, so that the pressure can jump, or be zero, exactly where phi is zero.

use std::ops::Range;

use super::extension::Extension;
use super::{drop_limiter, wave_filter};
use crate::data::linalg::{Csr, Lifetime, Outcome, SymmetricSolver, Tolerance};
use crate::discretization::fem::{Constraints, LAST_LAYER, Space};
use crate::flow::boundary::Boundaries;
use crate::flow::boundary::outlets::{
    self, OutletResponses, OutletSolution, ProjectionState, RESPONSE_TOLERANCE,
};
use crate::flow::coefficients::OutletImpedance;
use crate::flow::inputs::{StepInputs, Stepping};
use crate::flow::phases::{EdgeJump, Phases};
use crate::flow::state::FlowState;
use crate::foundation::geometry::Vector;
use crate::foundation::simd::Packed;
use crate::foundation::{parallel, profile};

const NONE: u32 = u32::MAX;

/// The data that turn differences of pressure into changes of velocity within one step.
#[derive(Clone, Copy)]
struct PressureStep<'a, const D: usize> {
    space: &'a Space<D>,
    phases: Phases<'a>,
    /// The BDF coefficient `a0`. It is absent in a pure projection, in which no force acts.
    leading: Option<f64>,
}

impl<const D: usize> PressureStep<'_, D> {
    fn is_forced(&self) -> bool {
        self.leading.is_some()
    }

    /// Returns the acceleration that changes the velocity by one unit within the step.
    fn inertia(&self) -> f64 {
        self.leading.unwrap_or(1.0)
    }

    /// Returns the inverse density of an edge, and the difference of pressure along it without the jump at
    /// the interface.
    #[inline(always)]
    fn edge_difference(&self, state: &FlowState<D>, row: usize, other: usize) -> (f64, f64) {
        let EdgeJump { inverse_density, jump } = self.phases.edge_jump(self.space, state, row, other);
        (
            inverse_density,
            state.pressure[other] - state.pressure[row] + if self.is_forced() { jump } else { 0.0 },
        )
    }
}

pub struct GhostFluidProjection<const D: usize> {
    /// The conductance `W_ij = -(grad N_i, grad N_j)` of each entry.
    conductances: Vec<f64>,
    /// The entries that were modified for the present interface, with their original values.
    saved_conductances: Vec<(usize, f64)>,
    /// The index in the reduced system of each node, or `NONE` where the pressure is fixed.
    unknowns: Vec<u32>,
    /// The node of each unknown of the reduced system.
    rows: Vec<usize>,
    defect: Vec<f64>,
    /// The corrector's change of the velocity.
    changes: Vec<Vector<D>>,
}

impl<const D: usize> GhostFluidProjection<D> {
    pub fn new(space: &Space<D>) -> Self {
        let conductances = space.laplacian(|_| -1.0).values;
        let (unknowns, defect) = (vec![NONE; space.size()], vec![0.0; space.size()]);
        Self {
            conductances,
            saved_conductances: Vec::new(),
            unknowns,
            rows: Vec::new(),
            defect,
            changes: vec![Vector::ZERO; space.size()],
        }
    }

    /// Solves for the pressure of `next`, and corrects its velocity and its pressure gradient.
    ///
    /// A pure projection only makes the velocity conserve mass, and its pressure has no physical meaning.
    pub fn project(
        &mut self,
        step: &StepInputs<D>,
        phases: Phases,
        boundaries: &Boundaries<D>,
        impedances: &[OutletImpedance],
        tolerance: Tolerance,
        next: &mut FlowState<D>,
    ) -> (Outcome, Vec<OutletSolution>) {
        let _phase = profile::phase("pressure.assembly");
        let (space, constraints) = (step.space, &boundaries.prescribed.constraints);
        let leading = matches!(step.stepping, Stepping::Transient).then_some(step.bdf.leading);
        let pressure_step = PressureStep { space, phases, leading };
        self.number_unknowns(phases, boundaries, pressure_step.is_forced(), next);
        self.drop_obtuse_couplings(space, phases);
        self.strengthen_light_edges(space, phases);
        self.defect.fill(0.0);
        step.each_near_fluid(&mut self.defect[..], |rows, defects| {
            for (row, defect) in rows.zip(defects).filter(|&(row, _)| phases.is_filled(row)) {
                *defect = space.outflow(row, &next.velocity);
            }
        });
        boundaries.prescribed.remove_slip_wall_flux(&mut self.defect);
        if !phases.has_void() {
            boundaries.components.make_compatible(&space.volumes, &mut self.defect);
        }
        let outcome = self.find_pressure(pressure_step, boundaries, impedances, tolerance, next);
        self.saved_conductances
            .drain(..)
            .rev()
            .for_each(|(entry, original)| self.conductances[entry] = original);

        let _phase = profile::phase("corrector");
        self.update_pressure_gradient(pressure_step, constraints, next);
        if pressure_step.is_forced() {
            drop_limiter::limit_unresolved_drops(step, phases, constraints, &mut self.changes, next);
        }
        parallel::update(&mut next.velocity, |row, velocity| *velocity += self.changes[row]);
        parallel::update(&mut next.correction, |row, correction| {
            *correction = Packed::round(self.changes[row])
        });
        if pressure_step.is_forced() {
            wave_filter::filter_grid_scale_waves(step, phases, constraints, next);
        }
        self.finish(step, phases, boundaries, next);
        outcome
    }

    /// Returns the residual of the pressure equation at a node, and the diagonal of its row.
    fn residual_and_diagonal(
        &self,
        pressure_step: PressureStep<D>,
        next: &FlowState<D>,
        row: usize,
    ) -> (f64, f64) {
        let (mut residual, mut diagonal) = (-pressure_step.inertia() * self.defect[row], 0.0);
        let accelerations = &next.pressure_gradient;
        for (other, conductance) in self.edges(pressure_step.space, row) {
            let (inverse_density, difference) = pressure_step.edge_difference(next, row, other);
            // The predictor has applied the old pressure gradient, which is taken back here.
            let old =
                0.5 * (accelerations[row] + accelerations[other]).dot(pressure_step.space.edge(row, other));
            residual += conductance * (inverse_density * difference - old);
            diagonal += conductance * inverse_density;
        }
        (residual, diagonal)
    }

    fn find_pressure(
        &self,
        pressure_step: PressureStep<D>,
        boundaries: &Boundaries<D>,
        impedances: &[OutletImpedance],
        tolerance: Tolerance,
        next: &mut FlowState<D>,
    ) -> (Outcome, Vec<OutletSolution>) {
        // The surface has moved, so the old pressure is a poor guess next to it. One Gauss-Seidel sweep
        // improves it there.
        for &row in pressure_step.phases.interface.layers[0].iter().filter(|&&row| self.unknowns[row] != NONE)
        {
            let (residual, diagonal) = self.residual_and_diagonal(pressure_step, next, row);
            next.pressure[row] += residual / diagonal;
        }
        pressure_step.space.halo.exchange(&mut next.pressure);
        let matrix = self.matrix(pressure_step.space, pressure_step.phases, boundaries, next);
        let solver = profile::time("pressure.setup", || {
            SymmetricSolver::new(
                matrix,
                &pressure_step.space.halo.restricted_to(&self.rows).into(),
                Lifetime::OneSolve,
            )
        });
        let Some(mut solver) = solver else { return Default::default() };
        let outlets = match impedances {
            [] => Vec::new(),
            _ => self.couple_outlets(pressure_step, boundaries, impedances, &mut solver, next),
        };
        let rhs = parallel::collect(self.rows.len(), |unknown| {
            Some(self.residual_and_diagonal(pressure_step, next, self.rows[unknown]).0)
        });
        let _phase = profile::phase("pressure.solve");
        let mut change = vec![0.0; rhs.len()];
        let outcome = solver.solve(&rhs, &[], tolerance, &mut change);
        self.rows.iter().zip(change).for_each(|(&row, change)| next.pressure[row] += change);
        pressure_step.space.halo.exchange(&mut next.pressure);
        (outcome, outlets)
    }

    /// Finds the pressures of the outlets with an impedance, and adds their effect to the pressure of `next`.
    fn couple_outlets(
        &self,
        pressure_step: PressureStep<D>,
        boundaries: &Boundaries<D>,
        impedances: &[OutletImpedance],
        solver: &mut SymmetricSolver,
        next: &mut FlowState<D>,
    ) -> Vec<OutletSolution> {
        let (PressureStep { space, phases, .. }, indices) =
            (pressure_step, Vec::from_iter(boundaries.with_impedance()));
        let mut owners = vec![None; space.size()];
        for &index in &indices {
            let rows = boundaries.all[index].patch.nodes.iter().map(|node| node.unknown);
            rows.filter(|&row| phases.is_filled(row)).for_each(|row| owners[row] = Some(index));
        }
        let product = |row: usize, field: &[f64]| {
            let edges = self.edges(space, row).filter(|_| phases.is_filled(row));
            let term = |(other, conductance): (usize, f64)| {
                conductance
                    * phases.edge_jump(space, next, row, other).inverse_density
                    * (field[row] - field[other])
            };
            edges.map(term).sum()
        };
        let responses = OutletResponses::new(space, indices, &|row| owners[row], &product, &mut |nodal| {
            let (rhs, mut reduced) =
                (Vec::from_iter(self.rows.iter().map(|&row| nodal[row])), vec![0.0; self.rows.len()]);
            solver.solve(&rhs, &[], RESPONSE_TOLERANCE, &mut reduced);
            let mut solution = vec![0.0; nodal.len()];
            self.rows.iter().zip(reduced).for_each(|(&row, value)| solution[row] = value);
            solution
        });
        let excess = parallel::collect(space.size(), |row| {
            Some(if phases.is_filled(row) {
                self.residual_and_diagonal(pressure_step, next, row).0 / pressure_step.inertia()
            } else {
                0.0
            })
        });
        let projection = ProjectionState {
            excess: &excess,
            is_filled: &|row| phases.is_filled(row),
            potential_per_pressure: 1.0 / pressure_step.inertia(),
        };
        let solutions = responses.solve(space, boundaries, impedances, &projection, next);
        for (solution, potential) in solutions.iter().zip(&responses.potentials) {
            parallel::update(&mut next.pressure, |row, pressure| {
                *pressure += solution.pressure_change * potential[row]
            });
        }
        solutions
    }

    /// Computes the new pressure gradient over the density, and the changes of velocity that it causes.
    fn update_pressure_gradient(
        &mut self,
        pressure_step: PressureStep<D>,
        constraints: &Constraints<D>,
        next: &mut FlowState<D>,
    ) {
        let (PressureStep { space, phases, .. }, mut acceleration) =
            (pressure_step, std::mem::take(&mut next.pressure_gradient));
        let outputs = (&mut acceleration[..], &mut self.changes[..]);
        parallel::each(space.size(), outputs, |rows, (accelerations, changes)| {
            changes.fill(Vector::ZERO);
            for row in phases.rows_near_fluid(rows.clone()).filter(|&row| phases.is_filled(row)) {
                let local = row - rows.start;
                let new = if phases.interface.layer(row) == 0 {
                    space.gradient_of(row, |other| {
                        let (inverse_density, difference) = pressure_step.edge_difference(next, row, other);
                        inverse_density * difference
                    })
                } else {
                    space.gradient(row, &next.pressure) / phases.fluid_at(row).density
                };
                changes[local] =
                    (std::mem::replace(&mut accelerations[local], new) - new) / pressure_step.inertia();
            }
            constraints.project_vectors(rows, changes);
        });
        next.pressure_gradient = acceleration;
    }

    /// Fixes the pressure in the void and on the pressure boundaries, and numbers the other nodes.
    fn number_unknowns(
        &mut self,
        phases: Phases,
        boundaries: &Boundaries<D>,
        is_forced: bool,
        next: &mut FlowState<D>,
    ) {
        parallel::update(&mut self.unknowns, |row, unknown| {
            *unknown = if phases.is_filled(row) { 0 } else { NONE }
        });
        parallel::update(&mut next.pressure, |row, pressure| {
            *pressure = if phases.is_filled(row) { *pressure } else { 0.0 }
        });
        let provisional: Vec<_> = boundaries
            .with_impedance()
            .map(|index| (index, outlets::mean_pressure(boundaries, index, next)))
            .collect();
        let on_outlets = provisional.iter().flat_map(|&(index, pressure)| {
            boundaries.all[index].patch.nodes.iter().map(move |node| (node.unknown, pressure))
        });
        for (row, given) in boundary_pressures(phases, boundaries).chain(on_outlets) {
            self.unknowns[row] = NONE;
            if is_forced && phases.is_filled(row) {
                next.pressure[row] = given + next.inflow_pressure(row);
            }
        }
        self.rows.clear();
        for row in phases.rows_near_fluid(0..self.unknowns.len()) {
            if self.unknowns[row] != NONE {
                self.unknowns[row] = self.rows.len() as u32;
                self.rows.push(row);
            }
        }
    }

    /// Drops the negative conductances of obtuse cut cells. With unequal densities on their edges, they would
    /// make the matrix indefinite.
    fn drop_obtuse_couplings(&mut self, space: &Space<D>, phases: Phases) {
        for cut in &phases.interface.cells {
            let (simplex, cell) =
                (space.mesh().simplex(&space.mesh().cells[cut.index]), &space.cells()[cut.index]);
            for (i, j) in (0..=D).flat_map(|i| (0..i).map(move |j| (i, j))) {
                let negative = simplex.volume * simplex.gradients[i].dot(simplex.gradients[j]);
                for (row, column) in [(i, j), (j, i)].into_iter().filter(|_| negative > 0.0) {
                    let entry = space.pattern().find(cell[row] as usize, cell[column] as usize);
                    self.saved_conductances.push((entry, self.conductances[entry]));
                    self.conductances[entry] += negative;
                }
            }
        }
    }

    /// Raises the conductances at the light nodes of layer 0 to the weights of their edges in the nodal
    /// gradient.
    ///
    /// The corrector acts along every edge, however little it conducts. On cut edges, and between light nodes
    /// next to heavy ones, its effect is strong, and the pressure equation must account for that.
    fn strengthen_light_edges(&mut self, space: &Space<D>, phases: Phases) {
        for &row in phases.interface.layers[0].iter().filter(|&&row| !phases.is_heavy(row)) {
            let entries =
                space.pattern().span(row).zip(space.pattern().columns(row)).zip(space.gradient_weights(row));
            for ((entry, &other), gradient_weight) in
                entries.filter(|&((_, &other), _)| other as usize != row)
            {
                let min_conductance = gradient_weight / space.edge(row, other as usize).norm();
                if self.conductances[entry] < min_conductance {
                    for entry in [entry, space.pattern().find(other as usize, row)] {
                        self.saved_conductances
                            .push((entry, std::mem::replace(&mut self.conductances[entry], min_conductance)));
                    }
                }
            }
        }
    }

    /// The neighbours of a node, and the conductances of the edges to them.
    #[inline(always)]
    pub fn edges(&self, space: &Space<D>, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = space.pattern().columns(row).iter().zip(&self.conductances[space.pattern().span(row)]);
        // The diagonal edges of a box mesh have zero conductance, and are skipped.
        entries
            .map(|(&other, &conductance)| (other as usize, conductance))
            .filter(move |&(other, conductance)| other != row && conductance != 0.0)
    }

    /// Assembles the matrix of the reduced system. It depends on the interface, so it serves one solve.
    fn matrix(
        &self,
        space: &Space<D>,
        phases: Phases,
        boundaries: &Boundaries<D>,
        next: &FlowState<D>,
    ) -> Csr {
        let full =
            boundaries.components.closed.iter().filter(|component| boundaries.is_full(component, phases));
        let anchors: Vec<usize> = full.filter_map(|component| component.anchor).collect();
        Csr::from_rows(self.rows.len(), self.rows.len(), |unknown, entries| {
            let (row, mut diagonal) = (self.rows[unknown], 0.0);
            for (other, conductance) in self.edges(space, row) {
                let value = conductance * phases.edge_jump(space, next, row, other).inverse_density;
                diagonal += value;
                if self.unknowns[other] != NONE {
                    entries.add(self.unknowns[other] as usize, -value);
                }
            }
            entries.add(unknown, if anchors.contains(&row) { 2.0 * diagonal } else { diagonal });
        })
    }

    /// Extends the corrected fields into the light phase, sets the level of a floating pressure, and finds
    /// the Courant number.
    fn finish(
        &self,
        step: &StepInputs<D>,
        phases: Phases,
        boundaries: &Boundaries<D>,
        next: &mut FlowState<D>,
    ) {
        let space = step.space;
        let (constraints, now) = (&boundaries.prescribed.constraints, &step.history.now);
        let last_layer = if phases.has_void() { LAST_LAYER } else { 0 };
        space.halo.exchange(&mut next.velocity);
        space.halo.exchange(&mut next.pressure_gradient);
        let extension = Extension { space, phases, constraints, last_layer, now };
        extension.apply(&mut next.velocity, &mut next.pressure_gradient);
        space.halo.exchange(&mut next.pressure_gradient);
        boundaries.prescribed.impose(space, &mut next.velocity);
        if !phases.has_void() && !boundaries.has_pressure_boundary() {
            let mean = space.integrate(|row| {
                Vector([next.static_pressure(Some(phases.interface), row, space.mesh().points[row])])
            })[0]
                / space.volume();
            parallel::update(&mut next.pressure, |_, pressure| *pressure -= mean);
        }
        let block = |rows: Range<usize>, ()| {
            let active =
                phases.rows_near_fluid(rows).filter(|&row| phases.is_active(row) && space.halo.owns(row));
            active
                .map(|row| space.cfl_per_dt(row, step.relative(row, next.velocity[row])))
                .fold(0.0, f64::max)
        };
        next.cfl_per_dt = space.ranks().max(parallel::reduce(space.size(), (), block, f64::max));
    }
}

/// Sets the pressure to that of fluid at rest, for the mean jump across the surface and the mean given
/// pressure on the boundaries.
pub fn set_rest_pressure<const D: usize>(
    space: &Space<D>,
    phases: Phases,
    boundaries: &Boundaries<D>,
    state: &mut FlowState<D>,
) {
    let (interface, mut sum, mut count) = (phases.interface, 0.0, 0.0_f64);
    for &row in interface.layers[0].iter().filter(|&&row| interface.is_wet(row) && space.halo.owns(row)) {
        for &other in space.pattern().columns(row).iter().filter(|&&other| !interface.is_wet(other as usize))
        {
            (sum, count) = (sum + phases.edge_jump(space, state, row, other as usize).jump, count + 1.0);
        }
    }
    let [sum, count] = space.ranks().sum([sum, count]);
    let jump = |row: usize| if interface.is_wet(row) { sum / count.max(1.0) } else { 0.0 };
    let pressure_nodes = boundary_pressures(phases, boundaries).filter(|&(row, _)| space.halo.owns(row));
    let Vector([offset, node_count]) =
        space.ranks().sum(pressure_nodes.map(|(row, given)| Vector([given - jump(row), 1.0])).sum());
    let base = if phases.has_void() || node_count == 0.0 { 0.0 } else { offset / node_count };
    parallel::update(&mut state.pressure, |row, pressure| *pressure = base + jump(row));
}

/// Lists the unknowns with a given pressure, each with that pressure less the hydrostatic one of the fluid
/// that is there.
fn boundary_pressures<const D: usize>(
    phases: Phases,
    boundaries: &Boundaries<D>,
) -> impl Iterator<Item = (usize, f64)> {
    boundaries.all.iter().flat_map(|boundary| boundary.patch.nodes.iter().zip(&boundary.pressures)).map(
        move |(node, given)| {
            let hydrostatic_jump =
                boundaries.hydrostatic.at(node.point) - boundaries.second_phase_hydrostatic().at(node.point);
            (node.unknown, given + if phases.interface.is_wet(node.unknown) { 0.0 } else { hydrostatic_jump })
        },
    )
}
