//! The mobility: the velocity that a unit gradient of pressure causes within one step (theory-notes/splitting.md).
//!
//! The plain projection takes it to be `1 / (rho a0)` everywhere. That is far too much once the walls' friction
//! reaches across a passage within the step, and the pressure then takes thousands of passes to settle.

use super::boundary::Boundaries;
use super::flat_cells::FlatCells;
use crate::data::linalg::{Csr, Lifetime, SymmetricSolver, Tolerance};
use crate::data::mesh::Cell;
use crate::discretization::fem::Space;
use crate::foundation::geometry::{Simplex, Vector};
use crate::foundation::parallel;
use crate::foundation::simd::Packed;

/// The mobility only preconditions, but it must be right where it is small, and a residual says little of that.
const TOLERANCE: Tolerance = Tolerance { reduction: 1e-4, floor: 0.0 };

/// What resists a change of velocity, without convection: the operator `inertia - viscosity * laplacian`.
#[derive(Clone, Copy)]
pub struct Resistance<'a> {
    /// The force per volume that a unit change of velocity takes at an unknown: `rho a0` in a time step.
    pub inertia: &'a (dyn Fn(usize) -> f64 + Sync),
    /// The dynamic viscosity.
    pub viscosity: f64,
}

impl Resistance<'_> {
    /// Estimates the fraction of the nodes that lie within the Stokes layers of the walls. It may exceed 1.
    pub fn share_in_stokes_layers<const D: usize>(
        &self,
        space: &Space<D>,
        boundaries: &Boundaries<D>,
    ) -> f64 {
        let walls = boundaries.all.iter().filter(|boundary| boundary.fixes_velocity());
        let nodes = walls.flat_map(|boundary| &boundary.patch.nodes).filter(|node| node.is_owned);
        let layers = nodes.map(|node| {
            let thickness = (self.viscosity / (self.inertia)(node.unknown)).sqrt();
            thickness * node.area / (2.0 * space.volumes[node.unknown])
        });
        space.ranks().sum(layers.sum::<f64>()) / space.count()
    }

    /// The geometric mean over the nodes of viscosity over inertia, on the width of their thinnest direction.
    pub fn diffusion_number<const D: usize>(&self, space: &Space<D>) -> f64 {
        let logarithm = |row: usize| {
            let inverse_width = space.gradient_weights(row).sum::<f64>() / (D as f64 * space.volumes[row]);
            Vector([(self.viscosity * inverse_width * inverse_width / (self.inertia)(row)).ln()])
        };
        space.mean(logarithm)[0].exp()
    }

    /// Sets up the solver of the operator over `scale`, for values that are zero where `is_fixed`.
    fn solver<const D: usize>(
        &self,
        space: &Space<D>,
        stiffness: &Csr,
        scale: f64,
        is_fixed: &[bool],
    ) -> Option<SymmetricSolver> {
        let matrix = Csr::from_rows(space.size(), space.size(), |row, entries| {
            for (column, value) in stiffness.row(row) {
                if column == row {
                    entries.add(
                        row,
                        (self.viscosity * value + (self.inertia)(row) * space.volumes[row]) / scale,
                    );
                } else if !is_fixed[row] && !is_fixed[column] {
                    entries.add(column, self.viscosity * value / scale);
                }
            }
        });
        SymmetricSolver::new(matrix, &space.halo, Lifetime::ManySolves)
    }
}

/// The mobility on one mesh, for one length of step.
pub struct Mobility {
    /// The solution of `(inertia - viscosity * laplacian) k = 1` that is zero on the walls.
    pub nodes: Vec<f64>,
    /// The mean of the mobility, weighted by itself.
    pub typical: f64,
    /// The mean over the free nodes of the part of the resistance that is friction, from 0 to 1.
    pub friction_share: f64,
    /// How many times larger the mobility is than a Jacobi sweep takes it to be, as a geometric mean.
    pub condition: f64,
}

/// The inverse of the resistance, as a preconditioner of the momentum equation. Gauss-Seidel alone would take
/// ever more sweeps on a finer mesh, and leave smooth errors that show in no residual.
pub struct ViscousPreconditioner {
    /// One solver for each component. If no node slides, one serves all.
    solvers: Vec<ComponentSolver>,
    /// The operator is divided by this, so that single precision holds it in any units.
    scale: f64,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

struct ComponentSolver {
    solver: SymmetricSolver,
    is_fixed: Vec<bool>,
}

/// All that follows from a resistance.
pub struct Response {
    pub mobility: Mobility,
    /// The coefficient of the Poisson equation in each cell.
    pub cells: Vec<f64>,
    pub preconditioner: ViscousPreconditioner,
}

impl Response {
    /// Returns `None` if the operator is singular to rounding.
    pub fn new<const D: usize>(
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        flat_cells: &FlatCells,
        resistance: Resistance,
    ) -> Option<Self> {
        let (constraints, stiffness) = (&boundaries.prescribed.constraints, space.laplacian(|_| 1.0));
        let scale = resistance.viscosity * space.largest(|row| stiffness.values[space.diagonal(row)]);
        let component = |is_fixed: &dyn Fn(usize) -> bool| {
            let mut marks = Vec::from_iter((0..space.size()).map(|row| u8::from(is_fixed(row))));
            space.halo.exchange(&mut marks);
            let is_fixed = Vec::from_iter(marks.into_iter().map(|mark| mark == 1));
            Some(ComponentSolver {
                solver: resistance.solver(space, &stiffness, scale, &is_fixed)?,
                is_fixed,
            })
        };

        let mut all_free = component(&|row| constraints.is_fixed(row))?;
        let load = |row: usize| Some(if all_free.is_fixed[row] { 0.0 } else { space.volumes[row] / scale });
        let (rhs, mut nodes) = (parallel::collect(space.size(), load), vec![0.0; space.size()]);
        all_free.solver.solve(&rhs, &[], TOLERANCE, &mut nodes);
        // Obtuse cells can make a value negative, and no mobility is above that of inertia alone.
        parallel::update(&mut nodes, |row, value| {
            *value =
                if all_free.is_fixed[row] { 0.0 } else { value.clamp(0.0, 1.0 / (resistance.inertia)(row)) }
        });
        space.halo.exchange(&mut nodes);
        let Vector([sum, squares, friction, logarithms, count]) = space.halo.sum(space.size(), |row| {
            let (value, is_free) = (nodes[row], f64::from(!all_free.is_fixed[row]));
            let by_sweep =
                space.volumes[row] / (resistance.viscosity * stiffness.values[space.diagonal(row)]);
            let friction = 1.0 - value * (resistance.inertia)(row);
            Vector([value, value * value, friction, (value / by_sweep).max(1.0).ln(), 1.0]) * is_free
        });
        let mobility = Mobility {
            typical: if sum > 0.0 { squares / sum } else { 0.0 },
            friction_share: friction / count.max(1.0),
            condition: (logarithms / count.max(1.0)).exp(),
            nodes,
        };

        let solvers = match space.ranks().any(constraints.has_sliding()) {
            false => vec![all_free],
            true => {
                drop(all_free);
                let along =
                    |axis: usize| component(&|row| constraints.mostly_blocks(row, Vector::unit(axis)));
                (0..D).map(along).collect::<Option<_>>()?
            }
        };
        let preconditioner = ViscousPreconditioner { solvers, scale, solution: rhs.clone(), rhs };
        Some(Self {
            cells: in_cells(space, flat_cells, resistance, &mobility.nodes),
            mobility,
            preconditioner,
        })
    }
}

/// Gives each cell the mobility of its corners, and at least twice that of its subscale. Where only the subscale
/// can move, the viscous term of the new pressure makes a whole correction by itself, and two would overshoot.
///
/// A node's resistance comes mostly from its thinnest cells. So the nodal values are taken as multiples of the
/// cells' own response, or the wide cells at the mouth of a narrow gap would lend their mobility to those in it.
fn in_cells<const D: usize>(
    space: &Space<D>,
    flat_cells: &FlatCells,
    resistance: Resistance,
    nodes: &[f64],
) -> Vec<f64> {
    let mean = |cell: &Cell<D>, value: &dyn Fn(usize) -> f64| {
        cell.iter().map(|&row| value(row as usize)).sum::<f64>() * Cell::<D>::CORNER_FRACTION
    };
    let of_subscale = |simplex: &Simplex<D>, cell: &Cell<D>, share: f64| {
        let metric: f64 = simplex.gradients[..=D].iter().map(|gradient| gradient.norm_squared()).sum();
        mean(cell, resistance.inertia) + 3.0 * resistance.viscosity * metric * share
    };
    let mut around = space.average(|simplex, cell| of_subscale(simplex, cell, 1.0));
    space.halo.exchange(&mut around);
    parallel::collect(space.cells().len(), |index| {
        let (simplex, cell) = (space.mesh().simplex(&space.mesh().cells[index]), &space.cells()[index]);
        let of_corners = mean(cell, &|row| nodes[row] * around[row]) / of_subscale(&simplex, cell, 1.0);
        Some(of_corners.max(2.0 / of_subscale(&simplex, cell, flat_cells.share_in_plane(index))))
    })
}

impl ViscousPreconditioner {
    /// Applies one multigrid cycle, or the factor, to each component. The rows of `residual` have been
    /// multiplied by `row_scales`, which are zero where the velocity is fixed.
    pub fn apply(
        &mut self,
        dimension: usize,
        residual: &[Packed],
        row_scales: &[f32],
        result: &mut [Packed],
    ) {
        let Self { solvers, scale, rhs, solution } = self;
        let count = solvers.len();
        result.fill(Packed::default());
        for axis in 0..dimension {
            let ComponentSolver { solver, is_fixed } = &mut solvers[axis % count];
            parallel::update(rhs, |row, force| {
                *force = match is_fixed[row] || row_scales[row] == 0.0 {
                    true => 0.0,
                    false => f64::from(residual[row].lane(axis)) / (f64::from(row_scales[row]) * *scale),
                }
            });
            solver.precondition(rhs, solution);
            let unit = Packed::round(Vector::<3>::unit(axis));
            parallel::update(result, |row, value| {
                *value += unit * if is_fixed[row] { 0.0 } else { solution[row] as f32 }
            });
        }
    }
}
