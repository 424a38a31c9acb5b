//! The tuned element loops against the formulas of theory-notes/flow.md and stabilization.md, written plainly.

use super::coefficients::{Eddies, VaryingViscosity};
use super::continuity::Continuity;
use super::inputs::{Precision, StepInputs, Stepping};
use super::viscous_stress::{OutletCells, ViscousStress};
use super::*;
use crate::data::mesh::Cell;
use crate::discretization::fem::tests::crumpled;
use crate::foundation::geometry::{MAX_CORNERS, Simplex};
use crate::foundation::simd::{Packed, Quad};

const FLUID: Fluid = Fluid { density: 3.0, viscosity: 0.02 };
const DT: f64 = 0.05;

/// Sets up a transient flow in a box with no-slip walls.
fn closed_box<const D: usize>(space: &Space<D>, stabilization: Stabilization) -> Flow<D> {
    let problem = FlowProblem {
        fluid: FLUID,
        has_varying_viscosity: false,
        second: None,
        conditions: vec![Condition::Wall(None); 2 * D],
        gravity: None,
        body_force: None,
        initial_velocity: None,
        initial_pressure: None,
        scheme: Scheme { stabilization, ..Scheme::default() },
        has_wall_law: false,
        moving: Vec::new(),
        coupled: Vec::new(),
        origin: None,
    };
    Flow::new(space, &problem, &[], Some(1.0), None).unwrap()
}

/// The terms of the momentum equation that a comparison switches on.
#[derive(Clone, Copy, Debug, Default)]
struct Terms {
    has_varying_viscosity: bool,
    has_eddy_viscosity: bool,
    has_moving_mesh: bool,
}

/// The variants in which the kernels are compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kernel {
    Single,
    Double,
    /// Only the residual is assembled, which needs uniform coefficients.
    KeptMatrix,
}

/// One backward Euler step of one fluid, in scalar double-precision arithmetic. All forces are per unit mass.
struct PlainStep<'a, const D: usize> {
    step: &'a StepInputs<'a, D>,
    /// The extrapolated velocity, the old pressure and the increment of the predictor.
    next: &'a FlowState<D>,
}

/// What the element loops should give.
struct Expected<const D: usize> {
    /// The residual of the momentum equation at the predicted velocity, at each node.
    reactions: Vec<Vector<D>>,
    /// The mass defect at each node.
    defects: Vec<f64>,
    /// The subscale of the momentum equation in each cell, at the extrapolated velocity.
    convective_subscales: Vec<Vector<D>>,
    pressure_subscales: Vec<Vector<D>>,
}

fn at_corners<const D: usize>(
    cell: &Cell<D>,
    value: impl Fn(usize) -> Vector<D>,
) -> [Vector<D>; MAX_CORNERS] {
    std::array::from_fn(|corner| if corner <= D { value(cell[corner] as usize) } else { Vector::ZERO })
}

/// Computes `direction . grad u` in a cell.
fn derivative<const D: usize>(
    simplex: &Simplex<D>,
    velocity: &[Vector<D>; MAX_CORNERS],
    direction: Vector<D>,
) -> Vector<D> {
    (0..=D).map(|k| velocity[k] * direction.dot(simplex.gradients[k])).sum()
}

/// Computes the trace of a cell's metric.
fn metric_trace<const D: usize>(simplex: &Simplex<D>) -> f64 {
    (0..=D).map(|k| simplex.gradients[k].norm_squared()).sum()
}

impl<const D: usize> PlainStep<'_, D> {
    fn nodal_gradient(&self, row: usize, field: impl Fn(usize) -> f64) -> Vector<D> {
        self.step.space.gradient_of(row, |other| field(other) - field(row))
    }

    fn velocity_gradient(&self, row: usize, component: usize) -> Vector<D> {
        self.nodal_gradient(row, |other| self.next.velocity[other][component])
    }

    fn convecting_velocity(&self, row: usize) -> Vector<D> {
        self.next.velocity[row] - self.step.mesh_velocity.map_or(Vector::ZERO, |mesh| mesh[row])
    }

    fn predicted_velocity(&self, row: usize) -> Vector<D> {
        self.next.velocity[row] + self.next.increment[row].widen()
    }

    /// The molecular plus the eddy viscosity at a node.
    fn nodal_viscosity(&self, row: usize) -> f64 {
        self.step.viscosity.map_or(FLUID.viscosity, |varying| varying.nodes[row]) / FLUID.density
            + self.step.eddies.map_or(0.0, |eddies| eddies.nodes[row])
    }

    /// The molecular plus the eddy viscosity of a cell.
    fn cell_viscosity(&self, index: usize) -> f64 {
        self.step.viscosity.map_or(FLUID.viscosity / FLUID.density, |varying| varying.cells[index][0].into())
            + self.step.eddies.map_or(0.0, |eddies| eddies.cells[index][0].into())
    }

    /// Computes `du/dt - grad(u)^T grad nu_t` at a node.
    fn acceleration(&self, row: usize) -> Vector<D> {
        let eddy_gradient =
            self.nodal_gradient(row, |other| self.step.eddies.map_or(0.0, |eddies| eddies.nodes[other]));
        let transposed: Vector<D> = (0..D).map(|c| self.velocity_gradient(row, c) * eddy_gradient[c]).sum();
        (self.predicted_velocity(row) - self.step.history.now.velocity[row]) / DT - transposed
    }

    /// Computes the recovered viscous force `P div(nu P grad u)` at a node. A varying viscosity adds the transpose.
    fn viscous_force(&self, row: usize) -> Vector<D> {
        let flux = |at: usize, c: usize| {
            let varying = self.step.viscosity.map_or(0.0, |varying| varying.nodes[at] / FLUID.density);
            let transposed = Vector::from_fn(|axis| self.velocity_gradient(at, axis)[c]);
            self.velocity_gradient(at, c) * self.nodal_viscosity(at) + transposed * varying
        };
        Vector::from_fn(|c| (0..D).map(|axis| self.nodal_gradient(row, |at| flux(at, c)[axis])[axis]).sum())
    }

    /// Computes `P(a . grad u)` at a node, which OSS takes at the extrapolated velocity.
    fn projected_convection(&self, row: usize) -> Vector<D> {
        Vector::from_fn(|c| self.convecting_velocity(row).dot(self.velocity_gradient(row, c)))
    }

    /// Computes the term `nu grad(u)^T grad N_i` of a varying molecular viscosity.
    fn transposed_stress(&self, index: usize, simplex: &Simplex<D>, corner: usize) -> Vector<D> {
        let Some(varying) = self.step.viscosity else { return Vector::ZERO };
        let velocity = at_corners(&self.step.space.cells()[index], |row| self.next.velocity[row]);
        let term = |k: usize| simplex.gradients[k] * velocity[k].dot(simplex.gradients[corner]);
        (0..=D).map(term).sum::<Vector<D>>() * f64::from(varying.cells[index][0])
    }

    fn add_cell(&self, index: usize, expected: &mut Expected<D>) {
        let (space, now) = (self.step.space, &self.step.history.now);
        let cell = &space.cells()[index];
        let (simplex, viscosity) = (space.mesh().simplex(cell), self.cell_viscosity(index));
        let mean = |value: &dyn Fn(usize) -> Vector<D>| Cell::<D>::mean(&at_corners(cell, value));
        let extrapolated = at_corners(cell, |row| self.next.velocity[row]);
        let predicted = at_corners(cell, |row| self.predicted_velocity(row));
        let mean_velocity = mean(&|row| self.convecting_velocity(row));
        let pressure_gradient = simplex.gradient(&cell.gather(&self.next.pressure)) / FLUID.density;

        let streamline = simplex.gradients.map(|gradient| gradient.dot(mean_velocity));
        let convective = (2.0 * Vector(streamline).norm_squared()).sqrt();
        let tau = 1.0 / (1.0 / DT + convective.hypot(3.0 * viscosity * metric_trace(&simplex)));
        let subscale =
            |old: [f32; D], residual: Vector<D>| (Vector(old.map(f64::from)) / DT - residual) * tau;
        let momentum_subscale = |velocity: &[Vector<D>; MAX_CORNERS]| {
            let convection = derivative(&simplex, velocity, mean_velocity);
            match self.step.stabilization {
                Stabilization::Supg => {
                    let nodal = mean(&|row| self.acceleration(row) - self.viscous_force(row));
                    subscale(now.pressure_subscale[index], nodal + convection + pressure_gradient)
                }
                Stabilization::Oss => {
                    let projected = mean(&|row| self.projected_convection(row));
                    subscale(now.convective_subscale[index], convection - projected)
                }
            }
        };
        // The comparison leaves the velocity as it was extrapolated, so only the inertia has the increment.
        let pressure_subscale = match self.step.stabilization {
            Stabilization::Supg => momentum_subscale(&extrapolated),
            Stabilization::Oss => {
                let projected = mean(&|row| self.nodal_gradient(row, |other| self.next.pressure[other]));
                subscale(now.pressure_subscale[index], pressure_gradient - projected / FLUID.density)
            }
        };
        expected.convective_subscales.push(momentum_subscale(&extrapolated));
        expected.pressure_subscales.push(pressure_subscale);

        let divergence: f64 = (0..=D).map(|k| simplex.gradients[k].dot(extrapolated[k])).sum();
        let predicted_subscale = momentum_subscale(&predicted);
        for (i, &row) in cell.iter().enumerate() {
            let mut force = pressure_gradient / (D + 1) as f64 - predicted_subscale * streamline[i]
                + derivative(&simplex, &predicted, simplex.gradients[i]) * viscosity
                + self.transposed_stress(index, &simplex, i);
            for (k, &other) in cell.iter().enumerate() {
                let mass = if i == k { 2.0 } else { 1.0 } / ((D + 1) * (D + 2)) as f64;
                let convection = derivative(&simplex, &predicted, self.convecting_velocity(other as usize));
                let carried = self.convecting_velocity(other as usize) + predicted[k] - extrapolated[k];
                let skew = carried * (0.5 * divergence);
                force += (self.acceleration(other as usize) + convection + skew) * mass;
            }
            expected.reactions[row as usize] += force * (FLUID.density * simplex.volume);
            expected.defects[row as usize] +=
                simplex.volume * (divergence / (D + 1) as f64 - simplex.gradients[i].dot(pressure_subscale));
        }
    }

    fn assemble(&self) -> Expected<D> {
        let space = self.step.space;
        let mut expected = Expected {
            reactions: vec![Vector::ZERO; space.size()],
            defects: vec![0.0; space.size()],
            convective_subscales: Vec::new(),
            pressure_subscales: Vec::new(),
        };
        (0..space.cells().len()).for_each(|index| self.add_cell(index, &mut expected));
        expected
    }
}

/// Draws viscosities of the order of that of `FLUID`. Those of the cells are independent of those of the nodes, so a
/// kernel that reads the wrong ones fails.
fn random_coefficients<const D: usize>(space: &Space<D>, terms: Terms) -> Coefficients<D> {
    let (mut coefficients, mut random) = (Coefficients::default(), fastrand::Rng::with_seed(5));
    let mut kinematic = || (0.2 + 2.0 * random.f64()) * FLUID.viscosity / FLUID.density;
    if terms.has_varying_viscosity {
        coefficients.viscosity = Some(VaryingViscosity {
            nodes: (0..space.size()).map(|_| kinematic() * FLUID.density).collect(),
            cells: space.cells().iter().map(|_| [kinematic() as f32]).collect(),
            typical: FLUID.viscosity,
            tangent_ratio: 1.0,
        });
    }
    if terms.has_eddy_viscosity {
        let eddies: &mut Eddies<D> = coefficients.eddies.get_or_insert_default();
        eddies.nodes = (0..space.size()).map(|_| kinematic()).collect();
        eddies.cells = space.cells().iter().map(|_| [kinematic() as f32]).collect();
    }
    coefficients
}

/// Compares the element loops of the predictor and of the mass balance with `PlainStep`, on random fields.
fn compare<const D: usize>(stabilization: Stabilization, terms: Terms, kernel: Kernel) {
    let (space, mut random) = (crumpled::<D>(4), fastrand::Rng::with_seed(3));
    let Flow { mut history, mut next, boundaries, mut momentum, scheme, .. } =
        closed_box(&space, stabilization);
    let mut vector = || Vector::<D>::from_fn(|_| random.f64() - 0.3);
    for row in 0..space.size() {
        (next.velocity[row], history.now.velocity[row], next.pressure[row]) =
            (vector(), vector(), vector()[0]);
        next.increment[row] = Packed::round(vector());
    }
    for subscale in history.now.pressure_subscale.iter_mut().chain(&mut history.now.convective_subscale) {
        *subscale = vector().0.map(|component| component as f32);
    }
    let mesh_velocity = terms.has_moving_mesh.then(|| Vec::from_iter((0..space.size()).map(|_| vector())));
    let coefficients = random_coefficients(&space, terms);
    let step = StepInputs {
        stepping: Stepping::Transient,
        bdf: Bdf::new(DT, 0.0),
        precision: if kernel == Kernel::Double { Precision::Double } else { Precision::Single },
        mesh_velocity: mesh_velocity.as_deref(),
        ..StepInputs::projection(&space, FLUID, scheme, &history, &boundaries.forcing)
    }
    .with_coefficients(&coefficients);
    let expected = PlainStep { step: &step, next: &next }.assemble();

    momentum.assemble(&step, None, &mut next);
    if kernel == Kernel::KeptMatrix {
        momentum.assemble(&step, Some(step.bdf.leading), &mut next);
    }
    let mut transposed = vec![Quad::default(); space.size()];
    if let Some(viscosity) = step.viscosity {
        let outlet_cells = &OutletCells::new(&space, &boundaries);
        ViscousStress { step: &step, boundaries: &boundaries, outlet_cells, viscosity, materials: &[] }
            .add_to_residual(&next.velocity, &mut transposed);
    }
    let mut continuity = Continuity::new(&space);
    continuity.compute_defect(&step, &mut momentum.samples, &mut next);

    let case = format!("{D}D, {stabilization:?}, {terms:?}, {kernel:?}");
    for (row, volume) in space.volumes.iter().enumerate() {
        let reaction = momentum.reaction(&space, row, &next.increment) + transposed[row].0.resized();
        let error = (reaction - expected.reactions[row]).norm();
        assert!(error < 1e-4 * volume, "the reaction at node {row} is off by {:e}: {case}", error / volume);
        let error = (continuity.defect[row] - expected.defects[row]).abs();
        assert!(error < 1e-5 * volume, "the defect at node {row} is off by {:e}: {case}", error / volume);
    }
    let assert_subscales = |found: &[[f32; D]], expected: &[Vector<D>]| {
        assert_eq!(found.len(), expected.len(), "{case}");
        for (found, &expected) in found.iter().zip(expected) {
            let error = (Vector(found.map(f64::from)) - expected).norm();
            assert!(error < 1e-5, "a subscale is off by {error:e}: {case}");
        }
    };
    assert_subscales(&next.pressure_subscale, &expected.pressure_subscales);
    if stabilization == Stabilization::Oss {
        assert_subscales(&next.convective_subscale, &expected.convective_subscales);
    }
}

/// Compares some kernels with SUPG and with OSS, in 2D and in 3D.
fn compare_all(terms: Terms, kernels: &[Kernel]) {
    for stabilization in [Stabilization::Supg, Stabilization::Oss] {
        for &kernel in kernels {
            compare::<2>(stabilization, terms, kernel);
            compare::<3>(stabilization, terms, kernel);
        }
    }
}

const BOTH_PRECISIONS: &[Kernel] = &[Kernel::Single, Kernel::Double];

#[test]
fn the_element_loops_match_their_formulas_with_uniform_coefficients() {
    compare_all(Terms::default(), &[Kernel::Single, Kernel::Double, Kernel::KeptMatrix]);
}

#[test]
fn the_element_loops_match_their_formulas_with_a_varying_viscosity() {
    compare_all(Terms { has_varying_viscosity: true, ..Terms::default() }, BOTH_PRECISIONS);
}

#[test]
fn the_element_loops_match_their_formulas_with_an_eddy_viscosity() {
    compare_all(Terms { has_eddy_viscosity: true, ..Terms::default() }, BOTH_PRECISIONS);
}

#[test]
fn the_element_loops_match_their_formulas_on_a_moving_mesh() {
    compare_all(Terms { has_moving_mesh: true, ..Terms::default() }, BOTH_PRECISIONS);
}

#[test]
fn the_element_loops_match_their_formulas_with_all_terms_together() {
    let terms = Terms { has_varying_viscosity: true, has_eddy_viscosity: true, has_moving_mesh: true };
    compare_all(terms, BOTH_PRECISIONS);
}

/// Advances a vortex through so many steps, which grow smoothly to twice their first length. Returns its velocity,
/// and the number of steps that kept the matrix.
fn decaying_vortex(space: &Space<2>, steps: usize, may_keep: bool) -> (Vec<Vector<2>>, usize) {
    let (mut flow, mut kept, mut previous) = (closed_box(space, Stabilization::Supg), 0, 0.0);
    let vortex = |row: usize| {
        let [x, y] = space.mesh().points[row].0.map(|coordinate| coordinate * std::f64::consts::PI);
        Vector([x.sin().powi(2) * (2.0 * y).sin(), -y.sin().powi(2) * (2.0 * x).sin()])
    };
    flow.start(space, None, vortex, |_| None).unwrap();
    let time = |step: usize| (step as f64 / steps as f64).exp2() - 1.0;
    let saved = |flow: &Flow<2>| {
        let mut snapshot = Snapshot::new();
        flow.momentum.save(&mut snapshot);
        snapshot
    };
    for step in 0..steps {
        if !may_keep {
            flow.momentum.restore(&Snapshot::new()).unwrap();
        }
        let (dt, before) = (time(step + 1) - time(step), saved(&flow));
        let increment = TimeIncrement { dt, time: time(step + 1), bdf: Bdf::new(dt, previous) };
        flow.try_step(space, &Coefficients::default(), None, increment, Attempt::First).unwrap();
        flow.accept();
        (kept, previous) = (kept + usize::from(saved(&flow) == before), dt);
    }
    (flow.velocity().to_vec(), kept)
}

#[test]
fn a_kept_matrix_adds_little_to_the_error_of_the_steps() {
    let space = crumpled::<2>(16);
    let distance = |a: &[Vector<2>], b: &[Vector<2>]| {
        a.iter().zip(b).map(|(&a, &b)| (a - b).norm_squared()).sum::<f64>().sqrt()
    };
    let (reference, _) = decaying_vortex(&space, 1600, false);
    for steps in [50, 200] {
        let ((fresh, none), (lagging, kept)) =
            (decaying_vortex(&space, steps, false), decaying_vortex(&space, steps, true));
        assert!(none == 0 && kept > steps / 2, "{kept}");
        let (added, error) = (distance(&fresh, &lagging), distance(&fresh, &reference));
        assert!(added < 0.1 * error, "{added} against {error}");
    }
}
