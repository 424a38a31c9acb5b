//! A rigid body has up to six degrees of freedom, each with an optional spring and damper.

use super::{BodySurface, MotionLaw, Rotation, Tensor, bdf_history, require_length};
use crate::discretization::fem::Bdf;
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::Numbers;
use crate::models::fsi::{Motion, Structure, StructureError, TimeStep, WetSurface, fit_rigid_field};

/// These name the degrees of freedom, along and about the fixed axes.
pub const AXES: [&str; 6] = ["x", "y", "z", "rx", "ry", "rz"];

/// Returns the indices in [`AXES`] of the degrees of freedom of a 2D or 3D body.
pub fn axes_in(dimension: usize) -> &'static [usize] {
    if dimension == 2 { &[0, 1, 5] } else { &[0, 1, 2, 3, 4, 5] }
}

/// What determines one degree of freedom.
#[derive(Clone, Debug, Default)]
pub enum DegreeOfFreedom {
    #[default]
    Held,
    Free,
    Driven(MotionLaw),
}

/// The properties and the initial state of a rigid body. Arrays of six are in the order of [`AXES`].
#[derive(Clone, Debug, Default)]
pub struct RigidProperties {
    pub mass: f64,
    /// The inertia tensor is about the centre of mass, in the unrotated body.
    pub inertia: Tensor,
    pub center: Vector<3>,
    pub freedom: [DegreeOfFreedom; 6],
    pub stiffness: [f64; 6],
    pub damping: [f64; 6],
    pub initial_displacement: [f64; 6],
    pub initial_velocity: [f64; 6],
    /// Gravity has one component for each axis of the mesh.
    pub gravity: Option<Vec<Value>>,
}

/// The state of the body at one time level.
#[derive(Clone, Copy, Debug, Default)]
struct State {
    /// These are the time integrals of the velocities. For rotation about more than one axis, the angles do
    /// not give the orientation.
    displacement: [f64; 6],
    velocity: [f64; 6],
    /// The orientation is a rotation vector.
    orientation: Vector<3>,
    angular_momentum: Vector<3>,
    /// This is the time step that led to this state.
    dt: f64,
}

impl Numbers for State {
    const COUNT: usize = 19;

    fn write(&self, numbers: &mut Vec<f64>) {
        [self.displacement, self.velocity].write(numbers);
        [self.orientation, self.angular_momentum].write(numbers);
        numbers.push(self.dt);
    }

    fn read(numbers: &[f64]) -> Self {
        let ([displacement, velocity], [orientation, angular_momentum]) =
            (Numbers::read(numbers), Numbers::read(&numbers[12..]));
        Self { displacement, velocity, orientation, angular_momentum, dt: numbers[18] }
    }
}

fn linear(six: [f64; 6]) -> Vector<3> {
    Vector::from_fn(|k| six[k])
}

fn angular(six: [f64; 6]) -> Vector<3> {
    Vector::from_fn(|k| six[3 + k])
}

impl RigidProperties {
    /// Returns the angular momentum about the centre of mass, in the fixed axes.
    fn angular_momentum(&self, state: &State) -> Vector<3> {
        let rotation = Rotation::new(state.orientation);
        rotation.apply(self.inertia.apply(rotation.inverse().apply(angular(state.velocity))))
    }

    /// Returns the state at time 0.
    fn start(&self) -> State {
        let mut state = State { displacement: self.initial_displacement, ..State::default() };
        for (k, freedom) in self.freedom.iter().enumerate() {
            match freedom {
                DegreeOfFreedom::Held => {}
                DegreeOfFreedom::Free => state.velocity[k] = self.initial_velocity[k],
                DegreeOfFreedom::Driven(law) => {
                    [state.displacement[k], state.velocity[k]] = law.start(self.center)
                }
            }
        }
        state.orientation = angular(state.displacement);
        State { angular_momentum: self.angular_momentum(&state), ..state }
    }

    fn is_free(&self, axis: usize) -> bool {
        matches!(self.freedom[axis], DegreeOfFreedom::Free)
    }
}

/// A drag towards a velocity, for each degree of freedom.
#[derive(Clone, Copy, Default)]
struct Drag {
    coefficients: [f64; 6],
    velocity: [f64; 6],
}

/// A rigid body with its wetted surface and its time levels.
pub struct Rigid {
    body: RigidProperties,
    body_surface: BodySurface,
    dimension: usize,
    /// The committed state comes first, and then the one before it.
    past: [State; 2],
    trial: State,
    /// The estimate of the fluid's friction in the step that is being tried.
    drag: Drag,
}

impl Rigid {
    pub fn new(body: RigidProperties, body_surface: BodySurface, dimension: usize) -> Self {
        let start = body.start();
        Self { body, body_surface, dimension, past: [start; 2], trial: start, drag: Drag::default() }
    }

    /// Gives the vector from the centre of mass to each point, in the unrotated body.
    fn arms(&self) -> impl Iterator<Item = Vector<3>> {
        self.body_surface.surface.points.iter().map(|&point| Vector(point) - self.body.center)
    }

    /// Returns the displacement and the velocity of each point in a state.
    fn motion(&self, state: &State) -> Motion {
        let rotation = Rotation::new(state.orientation);
        let moved = |arm| {
            let point_velocity = linear(state.velocity) + angular(state.velocity).cross(rotation.apply(arm));
            ((linear(state.displacement) + rotation.shift(arm)).0, point_velocity.0)
        };
        self.arms().map(moved).collect()
    }

    /// Solves Newton's second law for each free translation, with the spring and the damper implicit.
    fn translate(&self, new: &mut State, bdf: &Bdf, force: Vector<3>, time: f64) {
        let (body, [now, old]) = (&self.body, &self.past);
        let position =
            body.center + Vector::from_fn(|k| bdf.extrapolate(now.displacement[k], old.displacement[k]));
        for k in (0..3).filter(|&k| body.is_free(k)) {
            let weight =
                body.mass * body.gravity.as_ref().map_or(0.0, |gravity| gravity[k].at(position, time));
            let (history_term, inertia) =
                (bdf_history(bdf, now.displacement[k], old.displacement[k]), body.mass * bdf.leading);
            let drag = self.drag.coefficients[k];
            let load = force[k] + weight - body.stiffness[k] * history_term + drag * self.drag.velocity[k];
            new.velocity[k] = (load + inertia * bdf_history(bdf, now.velocity[k], old.velocity[k]))
                / (inertia + body.damping[k] + drag + body.stiffness[k] / bdf.leading);
            new.displacement[k] = history_term + new.velocity[k] / bdf.leading;
        }
    }

    /// Completes a state for an angular velocity about the free axes, and returns the residual of the angular
    /// momentum equation. `levers` holds, for each component of the forces, its sum times the arms before
    /// rotation.
    fn torque_residual(
        &self,
        new: &mut State,
        angular_velocity: Vector<3>,
        bdf: &Bdf,
        levers: &[Vector<3>; 3],
    ) -> Vector<3> {
        let (body, [now, old]) = (&self.body, &self.past);
        for k in (3..6).filter(|&k| body.is_free(k)) {
            new.velocity[k] = angular_velocity[k - 3];
            new.displacement[k] =
                bdf_history(bdf, now.displacement[k], old.displacement[k]) + new.velocity[k] / bdf.leading;
        }
        let turn = angular(new.displacement) - angular(now.displacement);
        let rotation = Rotation::new(turn).after(Rotation::new(now.orientation));
        new.orientation = rotation.vector_near(now.orientation + turn);
        new.angular_momentum = body.angular_momentum(new);
        let moment = |k: usize| rotation.apply(levers[k]).cross(Vector::from_fn(|i| f64::from(i == k)));
        let residual = bdf.rate(new.angular_momentum, now.angular_momentum, old.angular_momentum)
            - (0..3).map(moment).sum();
        Vector::from_fn(|k| match body.is_free(3 + k) {
            true => {
                residual[k]
                    + body.damping[3 + k] * angular_velocity[k]
                    + self.drag.coefficients[3 + k] * (angular_velocity[k] - self.drag.velocity[3 + k])
                    + body.stiffness[3 + k] * new.orientation[k]
            }
            false => 0.0,
        })
    }

    /// Solves for the angular velocity by Newton's method, with a finite-difference Jacobian.
    fn rotate(&self, new: &mut State, bdf: &Bdf, forces: &[[f64; 3]]) -> Result<(), StructureError> {
        let levers = [0, 1, 2].map(|k| self.arms().zip(forces).map(|(arm, force)| arm * force[k]).sum());
        let (mut angular_velocity, perturbation) = (angular(self.past[0].velocity), 1e-7 / new.dt);
        for _ in 0..50 {
            let residual = self.torque_residual(new, angular_velocity, bdf, &levers);
            let jacobian_columns = [0, 1, 2].map(|k| {
                let unit = Vector::from_fn(|i| f64::from(i == k));
                let perturbed =
                    self.torque_residual(new, angular_velocity + unit * perturbation, bdf, &levers);
                if self.body.is_free(3 + k) { (perturbed - residual) / perturbation } else { unit }
            });
            let change = Tensor::from_fn(|row, column| jacobian_columns[column][row]).solve(residual);
            angular_velocity -= change;
            if change.norm() * new.dt < 1e-10 {
                self.torque_residual(new, angular_velocity, bdf, &levers);
                return Ok(());
            }
        }
        Err("its rotation did not converge; take shorter steps".into())
    }
}

impl Structure for Rigid {
    fn surface(&self) -> WetSurface {
        self.body_surface.surface.clone()
    }

    fn advance(&mut self, step: TimeStep, forces: &[[f64; 3]]) -> Result<Motion, StructureError> {
        let now = self.past[0];
        let (bdf, mut new) = (Bdf::new(step.dt, now.dt), State { dt: step.dt, ..now });
        for (k, freedom) in self.body.freedom.iter().enumerate() {
            if let DegreeOfFreedom::Driven(law) = freedom {
                [new.displacement[k], new.velocity[k]] =
                    law.advance(self.body.center, now.displacement[k], step);
            }
        }
        self.translate(&mut new, &bdf, forces.iter().copied().map(Vector).sum(), step.end());
        self.rotate(&mut new, &bdf, forces)?;
        self.trial = new;
        Ok(self.motion(&new))
    }

    fn advance_with_drag(
        &mut self,
        step: TimeStep,
        forces: &[[f64; 3]],
        drag: f64,
        velocity: &[[f64; 3]],
    ) -> Result<Motion, StructureError> {
        let rotation = Rotation::new(self.trial.orientation);
        let arms = Vec::from_iter(self.arms().map(|arm| rotation.apply(arm)));
        let velocity = Vec::from_iter(velocity.iter().copied().map(Vector));
        let field = match self.dimension {
            2 => {
                let planar = |vectors: &[Vector<3>]| {
                    Vec::from_iter(vectors.iter().map(|vector| vector.resized::<2>()))
                };
                fit_rigid_field(&planar(&arms), &planar(&velocity))
            }
            _ => fit_rigid_field(&arms, &velocity),
        };
        let about =
            |axis: usize| arms.iter().map(|arm| arm.norm_squared() - arm[axis] * arm[axis]).sum::<f64>();
        self.drag = Drag {
            coefficients: std::array::from_fn(|k| {
                drag * if k < 3 { arms.len() as f64 } else { about(k - 3) }
            }),
            velocity: std::array::from_fn(|k| {
                if k < 3 { field.at(Vector::<3>::ZERO)[k] } else { field.spin[k - 3] }
            }),
        };
        let motion = self.advance(step, forces);
        self.drag = Drag::default();
        motion
    }

    fn commit(&mut self) {
        self.past = [self.trial, self.past[0]];
    }

    fn initial_motion(&self) -> Option<Motion> {
        Some(self.motion(&self.body.start()))
    }

    fn is_rigid(&self) -> bool {
        true
    }

    fn responds_to_loads(&self) -> bool {
        (0..6).any(|axis| self.body.is_free(axis))
    }

    fn quantities(&self) -> Vec<(String, f64)> {
        let now = &self.past[0];
        let axes = axes_in(self.dimension);
        let position =
            |&k: &usize| (AXES[k].into(), if k < 3 { now.displacement[k] } else { now.orientation[k - 3] });
        let speed = |&k: &usize| (["u", "v", "w", "wx", "wy", "wz"][k].into(), now.velocity[k]);
        axes.iter().map(position).chain(axes.iter().map(speed)).collect()
    }

    fn save(&self) -> Option<Vec<f64>> {
        let mut state = Vec::new();
        self.past.write(&mut state);
        Some(state)
    }

    fn restore(&mut self, state: &[f64]) -> Result<(), StructureError> {
        require_length(state, 2 * State::COUNT)?;
        self.past = Numbers::read(state);
        self.trial = self.past[0];
        Ok(())
    }
}
