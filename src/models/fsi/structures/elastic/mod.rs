//! A geometrically nonlinear elastic solid is stepped by the modified Newton method, which reuses a
//! factorisation of the tangent matrix for as long as it converges well.

mod element;
mod matrices;
mod model;
mod tangent;

pub use element::Material;
pub use model::{Solid, Support};

use self::element::{MAX_NODES, Nodal};
use self::matrices::row_entries;
use self::model::Model;
use self::tangent::Tangent;
use super::{bdf_history, require_length};
use crate::discretization::fem::Bdf;
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel;
use crate::foundation::snapshot::Numbers;
use crate::models::fsi::{Motion, Structure, StructureError, TimeStep, UniformPressure, WetSurface};

/// Newton's method ends at this error, relative to the motion in the step.
const TOLERANCE: f64 = 1e-8;
/// This error, relative to the whole displacement, is always accepted, because round-off allows no less.
const ROUND_OFF_FLOOR: f64 = 1e-12;
/// A reused factorisation converges slowly, so its tolerance is looser. It serves only while the motion is
/// smooth, and the next coupling iteration or step corrects what it leaves.
const REUSED_TANGENT_TOLERANCE: f64 = 1e-5;
const MAX_ITERATIONS: usize = 80;

type VectorField<const D: usize> = Vec<Vector<D>>;

/// The state of the solid at one time level.
#[derive(Clone)]
struct State<const D: usize> {
    displacement: VectorField<D>,
    velocity: VectorField<D>,
    /// This is the time step that led to this state.
    dt: f64,
}

/// The point at which the tangent was factorised. It goes into checkpoints, so that a restart has the same
/// bits.
struct Linearisation<const D: usize> {
    displacement: VectorField<D>,
    outer_pressure: f64,
    /// This is the coefficient of the mass matrix in the tangent, or `None` if there is no usable
    /// factorisation.
    mass_coefficient: Option<f64>,
    /// A new factorisation might have saved this many iterations.
    wasted_iterations: f64,
}

/// An elastic solid with its time levels and its factorised tangent.
pub struct Elastic<const D: usize> {
    model: Model<D>,
    gravity: Option<[Value; D]>,
    tangent: Tangent<D>,
    linearisation: Linearisation<D>,
    /// The committed state comes first, and then the one before it.
    past: [State<D>; 2],
    trial: Option<State<D>>,
    element_forces: Vec<Nodal<D>>,
}

fn norm<const D: usize>(vectors: impl Iterator<Item = Vector<D>>) -> f64 {
    vectors.map(Vector::norm_squared).sum::<f64>().sqrt()
}

/// Applies a rule to each pair of components of two fields.
fn combine<const D: usize>(
    a: &[Vector<D>],
    b: &[Vector<D>],
    rule: impl Fn(f64, f64) -> f64,
) -> VectorField<D> {
    a.iter().zip(b).map(|(a, b)| Vector::from_fn(|k| rule(a[k], b[k]))).collect()
}

impl<const D: usize> Elastic<D> {
    /// Sets up the solid at rest, and finds the ordering of its tangent matrix.
    pub fn new(solid: Solid<D>) -> crate::Result<Self> {
        let model = Model::new(&solid)?;
        let zero = vec![Vector::ZERO; model.positions.len()];
        let rest = State { displacement: zero.clone(), velocity: zero.clone(), dt: 0.0 };
        Ok(Self {
            gravity: solid.gravity,
            tangent: Tangent::new(&model.mass)?,
            linearisation: Linearisation {
                displacement: zero,
                outer_pressure: 0.0,
                mass_coefficient: None,
                wasted_iterations: 0.0,
            },
            past: [rest.clone(), rest],
            trial: None,
            element_forces: vec![[Vector::ZERO; MAX_NODES]; model.elements.len()],
            model,
        })
    }

    /// Assembles and factorises the tangent: the stiffness plus `mass_coefficient` times the mass.
    fn linearise(&mut self, displacement: &[Vector<D>], mass_coefficient: f64) -> Result<(), StructureError> {
        self.tangent.set_stiffness(&self.model.elements, displacement, &self.model.material);
        self.tangent.add_mass(&self.model.mass, mass_coefficient);
        let is_regular = self.tangent.factor(&self.model.is_constrained);
        let mass_coefficient = is_regular.then_some(mass_coefficient);
        self.linearisation = Linearisation {
            displacement: displacement.to_vec(),
            outer_pressure: self.model.material.outer_pressure,
            mass_coefficient,
            wasted_iterations: 0.0,
        };
        if is_regular { Ok(()) } else { Err("its stiffness is singular; take shorter steps".into()) }
    }

    /// Returns the external nodal forces: the weight, and the fluid's forces on the surface.
    fn loads(&self, forces: &[[f64; 3]], time: f64) -> VectorField<D> {
        let model = &self.model;
        let gravity_force = |(&position, &mass): (&Vector<D>, &f64)| match &self.gravity {
            Some(gravity) => Vector::from_fn(|k| mass * gravity[k].at(position, time)),
            None => Vector::ZERO,
        };
        let mut loads: VectorField<D> =
            model.positions.iter().zip(&model.nodal_masses).map(gravity_force).collect();
        for (axis, trace) in model.traces.iter().enumerate() {
            for (point, force) in forces.iter().enumerate() {
                trace.row(point).for_each(|(node, weight)| loads[node][axis] += weight * force[axis]);
            }
        }
        loads
    }

    /// Returns the external forces less the internal and inertial ones. `predictor` is the displacement that
    /// the solid would reach without acceleration.
    fn residual(
        &mut self,
        displacement: &[Vector<D>],
        predictor: &[Vector<D>],
        mass_coefficient: f64,
        loads: &[Vector<D>],
    ) -> VectorField<D> {
        let (model, mut residual) = (&self.model, loads.to_vec());
        parallel::update(&mut self.element_forces, |k, forces| {
            *forces = model.elements[k].forces(displacement, &model.material);
        });
        let acceleration =
            combine(displacement, predictor, |new, predictor| (new - predictor) * mass_coefficient);
        parallel::update(&mut residual, |node, rest| {
            *rest -= row_entries(&model.mass, node).map(|(other, mass)| acceleration[other] * mass).sum();
        });
        for (element, forces) in model.elements.iter().zip(&self.element_forces) {
            element.nodes().iter().zip(forces).for_each(|(&node, &force)| residual[node as usize] -= force);
        }
        residual
    }

    /// Iterates the displacement to dynamic equilibrium, and factorises anew when convergence is poor.
    fn solve_equilibrium(
        &mut self,
        displacement: &mut VectorField<D>,
        predictor: &[Vector<D>],
        mass_coefficient: f64,
        loads: &[Vector<D>],
    ) -> Result<(), StructureError> {
        let mut is_stale = self
            .linearisation
            .mass_coefficient
            .is_none_or(|factorised| (factorised / mass_coefficient - 1.0).abs() > 0.3)
            || self.linearisation.wasted_iterations > self.tangent.cost();
        let (mut previous_norm, mut tolerance) = (f64::INFINITY, REUSED_TANGENT_TOLERANCE);
        for iteration in 0..MAX_ITERATIONS {
            if is_stale {
                self.linearise(displacement, mass_coefficient)?;
                tolerance = TOLERANCE;
            } else if iteration >= 2 {
                self.linearisation.wasted_iterations += 1.0;
            }
            let mut change = self.residual(displacement, predictor, mass_coefficient, loads);
            self.tangent.solve(&mut change, &self.model.is_constrained);
            let correction_norm = norm(change.iter().copied());
            if !correction_norm.is_finite() {
                break;
            }
            if correction_norm > 0.5 * previous_norm && !is_stale {
                // The reused factorisation does not converge, so this correction is discarded.
                is_stale = true;
                continue;
            }
            displacement.iter_mut().zip(change).for_each(|(value, change)| *value += change);
            let increment_norm =
                norm(displacement.iter().zip(&self.past[0].displacement).map(|(&new, &now)| new - now));
            let displacement_norm = norm(displacement.iter().copied());
            // The first ratio of corrections is too optimistic, since it is that of the modes which carry the
            // load.
            let error = if iteration < 2 {
                correction_norm
            } else {
                correction_norm * (correction_norm / previous_norm).min(1.0)
            };
            let is_rounding = is_stale
                && correction_norm > 0.5 * previous_norm
                && correction_norm < TOLERANCE * displacement_norm;
            if error <= tolerance * increment_norm + ROUND_OFF_FLOOR * displacement_norm || is_rounding {
                return Ok(());
            }
            (previous_norm, is_stale) = (correction_norm, false);
        }
        self.linearisation.mass_coefficient = None;
        Err("its equilibrium was not found; take shorter steps".into())
    }

    /// Interpolates a nodal field to the points of the wetted surface.
    fn on_surface(&self, field: &[Vector<D>]) -> Vec<[f64; 3]> {
        let value = |point, axis: usize| {
            self.model.traces[axis].row(point).map(|(node, weight)| weight * field[node][axis]).sum()
        };
        (0..self.model.body_surface.nodes.len())
            .map(|point| Vector::<D>::from_fn(|axis| value(point, axis)).resized().0)
            .collect()
    }
}

impl<const D: usize> Structure for Elastic<D> {
    fn surface(&self) -> WetSurface {
        self.model.body_surface.surface.clone()
    }

    fn advance(&mut self, step: TimeStep, forces: &[[f64; 3]]) -> Result<Motion, StructureError> {
        let [now, old] = &self.past;
        let bdf = Bdf::new(step.dt, now.dt);
        let displacement_history =
            combine(&now.displacement, &old.displacement, |now, old| bdf_history(&bdf, now, old));
        let velocity_history =
            combine(&now.velocity, &old.velocity, |now, old| bdf_history(&bdf, now, old) / bdf.leading);
        let predictor =
            combine(&displacement_history, &velocity_history, |displacement_history, velocity_history| {
                displacement_history + velocity_history
            });
        let mut displacement = match self.trial.take() {
            Some(trial) if trial.dt == step.dt => trial.displacement,
            _ => predictor.clone(),
        };
        self.solve_equilibrium(
            &mut displacement,
            &predictor,
            bdf.leading.powi(2),
            &self.loads(forces, step.end()),
        )?;
        if let Some(element) = self.model.elements.iter().find(|element| element.is_inverted(&displacement)) {
            let position = self.model.positions[element.nodes[0] as usize];
            return Err(format!("the load turns its element at {position} inside out").into());
        }
        let velocity = combine(&displacement, &displacement_history, |new, displacement_history| {
            (new - displacement_history) * bdf.leading
        });
        let motion = Motion::new(self.on_surface(&displacement), self.on_surface(&velocity));
        self.trial = Some(State { displacement, velocity, dt: step.dt });
        Ok(motion)
    }

    /// A solid with a dry face that is free gets the whole pressure as forces, which inflate it.
    fn take_pressure(&mut self, pressure: UniformPressure) -> bool {
        if self.model.is_immersed {
            self.model.material.outer_pressure = pressure.above_ambient;
        }
        self.model.is_immersed
    }

    fn commit(&mut self) {
        if let Some(trial) = self.trial.take() {
            self.past.swap(0, 1);
            self.past[0] = trial;
        }
    }

    fn mass_per_area(&self) -> Option<f64> {
        Some(self.model.total_mass / self.model.body_surface.area)
    }

    fn quantities(&self) -> Vec<(String, f64)> {
        let mut quantities = Vec::new();
        for (name, node_weights) in &self.model.probes {
            let displacement: Vector<D> =
                node_weights.iter().map(|&(node, weight)| self.past[0].displacement[node] * weight).sum();
            quantities
                .extend(["x", "y", "z"].iter().map(|axis| format!("{name}.{axis}")).zip(displacement.0));
        }
        quantities
    }

    fn save(&self) -> Option<Vec<f64>> {
        let ([now, old], tangent) = (&self.past, &self.linearisation);
        let mut state = vec![now.dt, tangent.mass_coefficient.unwrap_or(0.0), tangent.wasted_iterations];
        let fields =
            [&now.displacement, &now.velocity, &old.displacement, &old.velocity, &tangent.displacement];
        fields.into_iter().flatten().for_each(|vector| vector.write(&mut state));
        state.push(tangent.outer_pressure);
        Some(state)
    }

    fn restore(&mut self, state: &[f64]) -> Result<(), StructureError> {
        let length = self.model.is_constrained.len();
        // The pressure comes last, and older checkpoints lack it.
        let (state, outer_pressure) = match state.split_last() {
            Some((&pressure, rest)) if rest.len() == 3 + 5 * length => (rest, pressure),
            _ => (state, 0.0),
        };
        require_length(state, 3 + 5 * length)?;
        self.model.material.outer_pressure = outer_pressure;
        let field = |k: usize| -> VectorField<D> {
            state[3 + k * length..][..length].chunks(D).map(Numbers::read).collect()
        };
        self.past = [0, 2].map(|k| State { displacement: field(k), velocity: field(k + 1), dt: state[0] });
        (self.trial, self.linearisation.mass_coefficient) = (None, None);
        // The checkpoint format has zero for no factorisation.
        if state[1] > 0.0 {
            self.linearise(&field(4), state[1])?;
        }
        self.linearisation.wasted_iterations = state[2];
        Ok(())
    }
}
