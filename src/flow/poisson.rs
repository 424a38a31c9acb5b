//! The pressure Poisson equation, for the potential whose gradient restores the mass balance
//! (theory-notes/flow.md).

use std::collections::BTreeMap;

use super::boundary::outlets::{self, OutletResponses, OutletSolution, ProjectionState, RESPONSE_TOLERANCE};
use super::boundary::{Boundaries, FlowBoundary};
use super::coefficients::OutletImpedance;
use super::state::FlowState;
use crate::data::linalg::{Csr, Lifetime, Outcome, SymmetricSolver, Tolerance};
use crate::data::mesh::Cell;
use crate::discretization::fem::Space;
use crate::foundation::parallel;
use crate::{Error, Result};

/// A traction boundary or an opening has a Robin condition, whose coefficient is this many times what the lumped mass
/// gives. The consistent mass gives up to about 3.5 times, and an overestimate is stable.
const ROBIN_FACTOR: f64 = 4.0;

/// The place of a given pressure: a boundary, and a node among those of its patch.
#[derive(Clone, Copy)]
struct DirichletNode {
    boundary: usize,
    index: usize,
}

/// An unknown on a pressure or a traction boundary.
#[derive(Default)]
struct PressureNode {
    /// The boundaries that it is on, with its area on each.
    areas: Vec<(usize, f64)>,
    /// The boundary that fixes its pressure, if any does.
    dirichlet: Option<DirichletNode>,
    /// If the pressure is fixed, these are the diagonal and the entries that were eliminated from its row and
    /// column.
    diagonal: f64,
    couplings: Vec<(usize, f64)>,
    /// If the pressure is not fixed, this is the outflow that a unit potential causes.
    robin_coefficient: f64,
}

pub struct Poisson {
    /// The solver is absent only after `renew` has failed.
    solver: Option<SymmetricSolver>,
    pressure_nodes: BTreeMap<usize, PressureNode>,
    lifetime: Lifetime,
    /// Whether the pressure is fixed on openings too, as it is where no predictor follows.
    fixes_openings: bool,
    rhs: Vec<f64>,
    /// If the equation has a coefficient, the conductance of each entry. It is kept if a scalar needs the fluxes.
    pub conductances: Option<Vec<f32>>,
    pub keeps_conductances: bool,
    /// The volume rate out through each boundary.
    pub flows: Vec<f64>,
    outlets: OutletResponses,
    /// For each boundary with an impedance, its pressure above the hydrostatic one in the present solve.
    outlet_pressures: Vec<Option<f64>>,
}

/// The coefficient of the Laplacian: a mobility, or the local steps of a steady run.
#[derive(Clone, Copy)]
pub struct PoissonCoefficient<'a> {
    pub nodes: &'a [f64],
    /// Without these, a cell has the mean of its corners.
    pub cells: Option<&'a [f64]>,
}

/// How one Poisson equation is to be solved.
#[derive(Clone, Copy)]
pub struct PoissonSolve<'a> {
    /// The potential that raises the pressure by one: `1 / (rho a0)` in a time step. Zero leaves the pressure
    /// alone.
    pub potential_per_pressure: f64,
    /// Earlier potentials, the latest first. The guess is their best combination.
    pub guesses: &'a [&'a [f64]],
    pub tolerance: Tolerance,
}

impl PoissonSolve<'_> {
    /// The solve of a projection in which no time passes.
    pub fn projection(tolerance: Tolerance) -> Self {
        Self { potential_per_pressure: 0.0, guesses: &[], tolerance }
    }
}

impl Poisson {
    pub fn new<const D: usize>(
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        lifetime: Lifetime,
    ) -> Result<Self> {
        Self::set_up(space, boundaries, lifetime, false)
    }

    /// The equation of the initial state, if it is not this one.
    pub fn for_start<const D: usize>(
        &self,
        space: &Space<D>,
        boundaries: &Boundaries<D>,
    ) -> Result<Option<Self>> {
        let has_opening = boundaries.all.iter().any(FlowBoundary::is_opening);
        has_opening.then(|| Self::set_up(space, boundaries, self.lifetime, true)).transpose()
    }

    fn set_up<const D: usize>(
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        lifetime: Lifetime,
        fixes_openings: bool,
    ) -> Result<Self> {
        let (rhs, flows) = (vec![0.0; space.size()], vec![0.0; boundaries.all.len()]);
        let (pressure_nodes, outlets) = Default::default();
        let outlet_pressures = vec![None; flows.len()];
        let mut poisson = Self {
            solver: None,
            lifetime,
            fixes_openings,
            pressure_nodes,
            rhs,
            conductances: None,
            keeps_conductances: false,
            flows,
            outlets,
            outlet_pressures,
        };
        poisson.renew(space, boundaries, None).map(|()| poisson)
    }

    /// Makes the next `renew` set its solver up as for a first matrix.
    pub fn forget_solver(&mut self) {
        self.solver = None;
    }

    /// Assembles the matrix and sets up its solver.
    pub fn renew<const D: usize>(
        &mut self,
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        coefficient: Option<PoissonCoefficient>,
    ) -> Result<()> {
        let at_node = |row: usize| coefficient.map_or(1.0, |coefficient| coefficient.nodes[row]);
        let values = space.stiffness(&|index, cell| match coefficient
            .and_then(|coefficient| coefficient.cells)
        {
            Some(cells) => cells[index],
            None => cell.iter().map(|&row| at_node(row as usize)).sum::<f64>() * Cell::<D>::CORNER_FRACTION,
        });
        self.conductances = (self.keeps_conductances && coefficient.is_some())
            .then(|| values.iter().map(|&value| -value as f32).collect());
        let mut matrix = Csr { pattern: space.pattern().clone(), values };
        let with_impedance = Vec::from_iter(boundaries.with_impedance());
        let mut unconstrained = (!with_impedance.is_empty()).then(|| matrix.clone());
        let mut pressure_nodes: BTreeMap<usize, PressureNode> = BTreeMap::new();
        for (index, boundary) in
            boundaries.all.iter().enumerate().filter(|(_, boundary)| boundary.sets_pressure())
        {
            for (number, patch_node) in boundary.patch.nodes.iter().enumerate() {
                let node = pressure_nodes.entry(patch_node.unknown).or_default();
                node.areas.push((index, patch_node.area));
                let dirichlet = DirichletNode { boundary: index, index: number };
                let is_fixed = boundary.fixes_pressure() || self.fixes_openings && boundary.is_opening();
                node.dirichlet = node.dirichlet.or(is_fixed.then_some(dirichlet));
            }
        }
        let fixed: Vec<usize> =
            pressure_nodes.iter().filter(|(_, node)| node.dirichlet.is_some()).map(|(&row, _)| row).collect();
        for (&row, node) in &mut pressure_nodes {
            let diagonal = space.diagonal(row);
            if node.dirichlet.is_some() {
                node.diagonal = matrix.values[diagonal];
                for (column, value) in matrix.off_diagonal(row).collect::<Vec<_>>() {
                    if fixed.binary_search(&column).is_err() {
                        node.couplings.push((column, value));
                    }
                    matrix.values[space.pattern().find(row, column)] = 0.0;
                    matrix.values[space.pattern().find(column, row)] = 0.0;
                }
            } else if !boundaries.prescribed.constraints.is_fixed(row) {
                let area: f64 = node.areas.iter().map(|(_, area)| area).sum();
                node.robin_coefficient = ROBIN_FACTOR * at_node(row) * area * area / space.volumes[row];
                matrix.values[diagonal] += node.robin_coefficient;
                unconstrained.iter_mut().for_each(|matrix| matrix.values[diagonal] += node.robin_coefficient);
            }
        }
        // Doubling one diagonal entry removes the null space of a closed component. The solution is not
        // changed otherwise, because the right-hand side is compatible.
        boundaries.components.anchors().for_each(|row| matrix.values[space.diagonal(row)] *= 2.0);
        self.pressure_nodes = pressure_nodes;
        self.solver = match self.solver.take() {
            Some(solver) => solver.renewed(matrix, &space.halo),
            None => SymmetricSolver::new(matrix, &space.halo, self.lifetime),
        };
        let solver = self.solver.as_mut().ok_or_else(|| {
            Error::input("nothing determines the pressure")
                .about("mesh")
                .with_help("refine the mesh at the open boundaries")
        })?;
        if let Some(matrix) = unconstrained {
            let boundary_at = |row: usize| Some(self.pressure_nodes.get(&row)?.dirichlet?.boundary);
            let product = |row: usize, field: &[f64]| {
                matrix.row(row).map(|(column, value)| value * field[column]).sum()
            };
            self.outlets =
                OutletResponses::new(space, with_impedance, &boundary_at, &product, &mut |mut rhs| {
                    fixed.iter().for_each(|&row| rhs[row] = 0.0);
                    let mut solution = vec![0.0; rhs.len()];
                    solver.solve(&rhs, &[], RESPONSE_TOLERANCE, &mut solution);
                    fixed.iter().for_each(|&row| solution[row] = 0.0);
                    solution
                });
        }
        Ok(())
    }

    /// Returns the given pressure at a node of a pressure boundary, less the `present` one.
    fn pressure_increment<const D: usize>(
        outlet_pressures: &[Option<f64>],
        boundaries: &Boundaries<D>,
        DirichletNode { boundary, index }: DirichletNode,
        present: f64,
    ) -> f64 {
        outlet_pressures[boundary].unwrap_or_else(|| boundaries.all[boundary].pressures[index]) - present
    }

    /// Finds the pressures of the outlets with an impedance, which the next solve then imposes.
    pub fn couple_outlets<const D: usize>(
        &mut self,
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        impedances: &[OutletImpedance],
        defect: &[f64],
        potential_per_pressure: f64,
        next: &mut FlowState<D>,
    ) -> Vec<OutletSolution> {
        for &OutletImpedance { boundary, .. } in impedances {
            self.outlet_pressures[boundary] = Some(outlets::mean_pressure(boundaries, boundary, next));
        }
        let excess = &mut self.rhs;
        excess.copy_from_slice(defect);
        boundaries.prescribed.remove_slip_wall_flux(excess);
        parallel::update(excess, |_, excess| *excess = -*excess);
        for (&row, node) in &self.pressure_nodes {
            let Some(dirichlet) = node.dirichlet else { continue };
            let potential = potential_per_pressure
                * Self::pressure_increment(&self.outlet_pressures, boundaries, dirichlet, next.pressure[row]);
            for &(column, value) in &node.couplings {
                excess[column] -= value * potential;
                excess[row] += value * potential;
            }
        }
        let projection = ProjectionState { excess, is_filled: &|_| true, potential_per_pressure };
        let solutions = self.outlets.solve(space, boundaries, impedances, &projection, next);

        // If only impedances set the level of the pressure, their common change goes into the hydrostatic
        // level. In the potential, so large a constant would swamp the differences that move the fluid.
        let given =
            boundaries.all.iter().filter(|boundary| boundary.sets_pressure()).count() - impedances.len();
        let common = if given == 0 { solutions[0].pressure_change } else { 0.0 };
        next.hydrostatic.level += common;
        for solution in &solutions {
            let pressure = self.outlet_pressures[solution.boundary].get_or_insert_default();
            *pressure += solution.pressure_change - common;
        }
        solutions
    }

    /// Solves for the potential of `next`, and computes the flow through each boundary.
    ///
    /// Where the pressure is fixed, the `defect` leaves through the boundary and is set to zero.
    pub fn solve<const D: usize>(
        &mut self,
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        defect: &mut [f64],
        PoissonSolve { potential_per_pressure, guesses, tolerance }: PoissonSolve,
        next: &mut FlowState<D>,
    ) -> Outcome {
        let _phase = crate::foundation::profile::phase("pressure.solve");
        boundaries.prescribed.remove_slip_wall_flux(defect);
        boundaries.components.make_compatible(&space.volumes, defect);
        parallel::update(&mut self.rhs, |row, rhs| *rhs = -defect[row]);
        let given = |(&row, node): (&usize, &PressureNode)| {
            let increment = Self::pressure_increment(
                &self.outlet_pressures,
                boundaries,
                node.dirichlet?,
                next.pressure[row],
            );
            Some(potential_per_pressure * increment)
        };
        let given_potentials = Vec::from_iter(self.pressure_nodes.iter().map(given));
        for ((&row, node), &given) in self.pressure_nodes.iter().zip(&given_potentials) {
            if let Some(potential) = given {
                self.rhs[row] = node.diagonal * potential;
                node.couplings.iter().for_each(|&(column, value)| self.rhs[column] -= value * potential);
            }
        }
        let Some(solver) = &mut self.solver else { return Outcome::default() };
        let outcome = solver.solve(&self.rhs, guesses, tolerance, &mut next.potential);

        // The flows through pressure boundaries come from the residual of the mass balance, so all flows add
        // up to zero.
        for (flow, boundary) in
            self.flows.iter_mut().zip(&boundaries.all).filter(|(_, boundary)| boundary.condition.is_open())
        {
            let owned = boundary.patch.nodes.iter().filter(|node| node.is_owned);
            *flow = owned.map(|node| next.velocity[node.unknown].dot(node.normal)).sum();
        }
        for ((&row, node), given) in self.pressure_nodes.iter().zip(given_potentials) {
            let mut outflow = node.robin_coefficient * next.potential[row];
            if let Some(given_potential) = given {
                let inward: f64 = node
                    .couplings
                    .iter()
                    .map(|&(column, value)| value * (next.potential[column] - given_potential))
                    .sum();
                outflow = -std::mem::take(&mut defect[row]) - inward;
                next.potential[row] = given_potential;
            }
            let total: f64 = node.areas.iter().map(|(_, area)| area).sum();
            let areas = node.areas.iter().filter(|_| space.halo.owns(row));
            areas.for_each(|&(boundary, area)| self.flows[boundary] += outflow * area / total);
        }
        space.ranks().sum_each(&mut self.flows);
        space.halo.exchange(&mut next.potential);
        outcome
    }
}
