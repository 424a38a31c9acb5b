//! Partitioned fluid-structure coupling iterates between the flow and the structures within a step
//! (theory-notes/coupling.md).
//!
//! The unknowns are the velocities `v` of the fluid's nodes on the structures. One iteration solves the flow
//! with a guess of them, and the structures answer with `g(v)`.

use super::Moving;
use crate::data::linalg::Outcome;
use crate::driver::physics::Physics;
use crate::flow::{Cause, StepError, StepResult, TimeIncrement};
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::persistent;
use crate::models::fsi::{Acceleration, Kinematics};
use crate::models::model::Convergence;
use crate::{Error, Result};

/// The mesh moves again if a body ends this far from it, as a fraction of the body's displacement in the
/// step.
const MESH_LAG_TOLERANCE: f64 = 0.1;

/// An iteration changes the guess by at most this many times the residual.
const MAX_UPDATE_RATIO: f64 = 2.0;

/// When the iterations run out, the step is still accepted if the relative residual is below this.
const ACCEPTABLE_RESIDUAL: f64 = 0.1;

/// Loose coupling has diverged when its residual has changed sign and grown in this many steps in a row.
const UNSTABLE_STEPS: u64 = 4;

/// The residual must also have grown by this factor over those steps.
const UNSTABLE_GROWTH: f64 = 30.0;

/// In viscous flow, a structure that is nearly at rest is measured against this fraction of the flow's speed.
const FLOW_SPEED_FRACTION: f64 = 0.05;

/// How far friction resists the structures, and not inertia, from 0 to 1, in a flow of this highest speed.
#[derive(Clone, Copy)]
struct Friction {
    share: f64,
    flow_speed: f64,
}

/// How structures and fluid are solved together.
#[derive(Clone, Copy, Debug)]
pub struct CouplingScheme {
    pub is_strong: bool,
    pub acceleration: Acceleration,
    pub tolerance: f64,
    pub max_iterations: usize,
}

/// Detects the added-mass instability of loose coupling, whose residual alternates in sign and grows.
#[derive(Clone, Default)]
pub struct AddedMassInstability {
    residual: Vec<f64>,
    count: u64,
    growth: f64,
}

persistent!(AddedMassInstability {
    "residual" => residual,
    "count" => count,
    "growth" => growth,
});

fn norm(values: impl Iterator<Item = f64>) -> f64 {
    values.map(|value| value * value).sum::<f64>().sqrt()
}

fn differences<'a>(a: &'a [f64], b: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    a.iter().zip(b).map(|(a, b)| a - b)
}

impl AddedMassInstability {
    /// Returns the state after one more step with this residual.
    fn after(&self, residual: Vec<f64>) -> Self {
        let changes_sign = self.residual.len() == residual.len()
            && self.residual.iter().zip(&residual).map(|(a, b)| a * b).sum::<f64>() < 0.0;
        let growth = norm(residual.iter().copied()) / norm(self.residual.iter().copied());
        if changes_sign && growth > 1.0 && growth.is_finite() {
            return Self { residual, count: self.count + 1, growth: self.growth.max(1.0) * growth };
        }
        Self { residual, count: 0, growth: 1.0 }
    }

    /// Tells whether the instability has begun, and so may be the cause of a failed step.
    pub fn is_growing(&self) -> bool {
        self.count > 0
    }
}

pub const USE_STRONG: &str =
    "the structure is too light for it: set coupling.scheme to \"strong\"; a shorter step does not help";

impl<const D: usize> Moving<D> {
    /// Lists the velocities of the nodes of the bodies that respond to loads.
    fn unknowns(&self, motions: &[Kinematics<D>]) -> Vec<f64> {
        self.coupled
            .iter()
            .flat_map(|&body| &motions[body].velocity)
            .flat_map(|velocity| velocity.0)
            .collect()
    }

    /// Transfers a motion of each body from its structure's points to its nodes of the mesh.
    fn at_nodes(&self, state: impl Fn(&super::Body<D>) -> &Kinematics<D>) -> Vec<Kinematics<D>> {
        self.bodies
            .iter()
            .zip(&self.ale_mesh.body_nodes)
            .map(|(body, nodes)| nodes.transfer.motion(state(body)))
            .collect()
    }

    /// Tells whether a body `ends` too far from the displacement that was `imposed` on the mesh.
    fn is_off_mesh(
        &self,
        start: &[Kinematics<D>],
        imposed: &[Kinematics<D>],
        ends: &[Kinematics<D>],
        floor: f64,
    ) -> bool {
        self.coupled.iter().any(|&body| {
            let from = |other: &Kinematics<D>| {
                let pairs = ends[body].displacement.iter().zip(&other.displacement);
                pairs.map(|(&end, &other)| (end - other).norm()).fold(0.0, f64::max)
            };
            from(&imposed[body]) > MESH_LAG_TOLERANCE * from(&start[body]) + floor
        })
    }

    /// Improves the guess by IQN-ILS or Aitken's method, preconditioned by any interface Laplacian.
    fn accelerate(&mut self, physics: &Physics<D>, guess: &mut [f64], answer: &[f64]) {
        let _phase = crate::foundation::profile::phase("coupling");
        let rows: Vec<_> = self
            .coupled
            .iter()
            .flat_map(|&body| self.ale_mesh.body_nodes[body].fluid_rows.iter().copied())
            .collect();
        if self.laplacian.is_none() && physics.interface().is_some() {
            self.update_laplacian(physics);
        }
        let before = guess.to_vec();
        match &mut self.laplacian {
            Some(laplacian) => self.accelerator.next_with(guess, answer, |remainder| {
                laplacian.apply_added_mass(&physics.spaces.fluid, &rows, remainder.as_chunks_mut().0)
            }),
            None => self.accelerator.next(guess, answer),
        }
        // Added mass can only slow a structure, so an update far larger than the residual comes from noise in
        // the secants.
        let excess =
            norm(differences(guess, &before)) / (MAX_UPDATE_RATIO * norm(differences(answer, &before)));
        if excess > 1.0 {
            guess.iter_mut().zip(before).for_each(|(new, old)| *new = old + (*new - old) / excess);
        }
    }

    /// Assembles the interface Laplacian. That is done once for each mesh, or in each step if a free surface
    /// changes the fluid's inertia.
    pub(super) fn update_laplacian(&mut self, physics: &Physics<D>) {
        let bodies = self.coupled.iter().map(|&body| &self.bodies[body]);
        let masses = bodies.flat_map(|body| {
            body.boundaries.iter().filter_map(|&index| Some((index, body.structure.mass_per_area()?)))
        });
        let masses: Vec<_> = masses.filter(|_| self.scheme.is_strong).collect();
        self.laplacian = (!masses.is_empty())
            .then(|| physics.flow.interface_laplacian(&physics.spaces.fluid, physics.interface(), &masses))
            .flatten();
    }

    /// Fails once loose coupling has clearly diverged.
    fn check_added_mass_instability(
        &mut self,
        residual: Vec<f64>,
        relative_residual: f64,
        step: TimeIncrement,
    ) -> Result<()> {
        self.next_instability = self.instability.after(residual);
        if self.next_instability.count < UNSTABLE_STEPS
            || self.next_instability.growth < UNSTABLE_GROWTH
            || relative_residual < 1.0
        {
            return Ok(());
        }
        Err(Error::solver(format!("the loose coupling diverges at time {:.6e}", step.time))
            .with_help(USE_STRONG))
    }

    /// Fails if the walls have changed the volume of a closed domain, which an incompressible fluid cannot
    /// follow.
    fn check_closed_volume(&mut self, physics: &Physics<D>, step: TimeIncrement) -> Result<()> {
        let [net, gross] = physics.flow.closed_flows(&physics.spaces.fluid).map(|flow| flow * step.dt);
        self.next_swept_volumes = [self.swept_volumes[0] + net, self.swept_volumes[1] + gross];
        let [net, gross] = self.next_swept_volumes;
        if net.abs() <= 1e-3 * physics.spaces.fluid.volume() + 0.02 * gross {
            return Ok(());
        }
        let (time, change) = (step.time, if net > 0.0 { "lacks" } else { "has no room for" });
        Err(Error::solver(format!(
            "at time {time:.6e} the closed domain {change} a volume of {:.4e}",
            net.abs()
        ))
        .with_help(
            "give one boundary the type \"pressure\", or make the inflow match what the structures displace",
        ))
    }
}

/// The coupling loop of one step. Without structures it has nothing to do, and ends after one iteration.
pub struct Coupling<'a, const D: usize> {
    step: TimeIncrement,
    iteration: Option<Iteration<'a, D>>,
    mesh_is_due: bool,
    mean_mesh_velocity: Option<Vec<Vector<D>>>,
}

/// The state of the iteration on the velocities of the structures.
struct Iteration<'a, const D: usize> {
    moving: &'a mut Moving<D>,
    count: usize,
    /// This is the motion of each body's nodes at the start of the step.
    start: Vec<Kinematics<D>>,
    /// This is their motion at its end, as the mesh and the flow are given it.
    imposed: Vec<Kinematics<D>>,
    /// The mesh was last moved for this displacement of each structure's points.
    mesh_displacement: Vec<Vec<Vector<D>>>,
    /// These are the unknowns at the start of the step, and their present guess for its end.
    before: Vec<f64>,
    guess: Vec<f64>,
    /// A change of velocity below this is lost in the error of the flow solve.
    noise: f64,
}

impl<'a, const D: usize> Coupling<'a, D> {
    /// Starts a step with a guess of where the structures will be at its end.
    pub fn predict(
        structures: Option<&'a mut Moving<D>>,
        physics: &Physics<D>,
        step: TimeIncrement,
    ) -> Result<Self> {
        let iteration = structures.map(|moving| -> Result<_> {
            moving.bodies.iter_mut().try_for_each(|body| body.predict(step))?;
            let (start, imposed) = (moving.at_nodes(|body| &body.now), moving.at_nodes(|body| &body.next));
            let (before, guess) = (moving.unknowns(&start), moving.unknowns(&imposed));
            let noise = 1e-6 * physics.flow.peak_speed() + 1e-11 * physics.spaces.fluid.length() / step.dt;
            Ok(Iteration {
                moving,
                count: 0,
                start,
                imposed,
                mesh_displacement: Vec::new(),
                before,
                guess,
                noise,
            })
        });
        Ok(Self { step, iteration: iteration.transpose()?, mesh_is_due: true, mean_mesh_velocity: None })
    }

    /// Tells whether the mesh has yet to move to where the structures are expected. It is true in the first
    /// iteration.
    pub fn mesh_is_due(&self) -> bool {
        self.mesh_is_due
    }

    /// Moves the mesh there, and gives the flow its velocity.
    pub fn move_mesh(&mut self, physics: &mut Physics<D>) -> StepResult<(), D> {
        self.mesh_is_due = false;
        let Some(Iteration { moving, imposed, mesh_displacement, .. }) = &mut self.iteration else {
            return Ok(());
        };
        let displacements: Vec<_> = imposed.iter().map(|motion| &motion.displacement[..]).collect();
        moving.ale_mesh.move_to(physics, &displacements)?;
        self.mean_mesh_velocity = moving.ale_mesh.set_mesh_velocity(physics, self.step);
        *mesh_displacement = moving.bodies.iter().map(|body| body.next.displacement.clone()).collect();
        Ok(())
    }

    /// Returns the mean velocity over the step of each unknown of the fluid, if the mesh moves under a free
    /// surface.
    pub fn mean_mesh_velocity(&self) -> Option<&[Vector<D>]> {
        self.mean_mesh_velocity.as_deref()
    }

    /// Gives the flow's walls the present guess of the structures' velocity.
    pub fn impose_wall_velocities(&self, physics: &mut Physics<D>) {
        let Some(Iteration { moving, imposed, .. }) = &self.iteration else { return };
        for (nodes, motion) in moving.ale_mesh.body_nodes.iter().zip(imposed) {
            nodes.set_velocity(physics, &motion.velocity);
        }
    }

    /// Advances the structures under the loads of the flow. Unless they then agree with it, improves the guess.
    pub fn solve_structures(&mut self, physics: &Physics<D>) -> StepResult<Convergence, D> {
        let Some(iteration) = &mut self.iteration else { return Ok(Convergence::Converged) };
        let (step, answered_motion) = (self.step, iteration.advance_structures(physics, self.step)?);
        let answer = iteration.moving.unknowns(&answered_motion);
        let friction =
            Friction { share: physics.flow.friction_share(), flow_speed: physics.flow.peak_speed() };
        if iteration.check_convergence(&answered_motion, &answer, step, friction)? == Convergence::Converged {
            iteration.moving.check_closed_volume(physics, step)?;
            return Ok(Convergence::Converged);
        }
        iteration.moving.accelerate(physics, &mut iteration.guess, &answer);
        self.mesh_is_due = iteration.impose_guess(answered_motion, step);
        Ok(Convergence::Repeat)
    }
}

impl<const D: usize> Iteration<'_, D> {
    /// Advances the bodies that respond to loads, and returns the motion of all bodies' nodes.
    fn advance_structures(
        &mut self,
        physics: &Physics<D>,
        step: TimeIncrement,
    ) -> Result<Vec<Kinematics<D>>> {
        let Moving { bodies, coupled, ale_mesh, scheme, .. } = self.moving;
        for &body in &*coupled {
            bodies[body].advance_under_load(
                step,
                physics,
                &ale_mesh.body_nodes[body],
                &self.mesh_displacement[body],
                scheme.is_strong.then_some(&self.imposed[body].velocity),
            )?;
        }
        self.count += 1;
        Ok(self.moving.at_nodes(|body| &body.next))
    }

    /// Measures the residual `g(v) - v` between the guess and the structures' `answer`, and says whether the
    /// step may end.
    ///
    /// Inertia carries an error of the velocity on to later steps, so it is measured against the step's change.
    /// Friction forgets it, so as far as friction rules, it is measured against the velocity itself, and against
    /// that of the flow.
    fn check_convergence(
        &mut self,
        answered_motion: &[Kinematics<D>],
        answer: &[f64],
        step: TimeIncrement,
        friction: Friction,
    ) -> StepResult<Convergence, D> {
        let Self { moving, count, start, imposed, before, guess, noise, .. } = self;
        let (weight, count_root) = (friction.share.powi(2), (answer.len() as f64).sqrt());
        let floor = weight.max(1e-2) * norm(answer.iter().copied())
            + (*noise + weight * FLOW_SPEED_FRACTION * friction.flow_speed) * count_root;
        let residual = if answer.is_empty() {
            0.0
        } else {
            norm(differences(answer, guess)) / norm(differences(answer, before)).max(floor)
        };
        moving.outcome =
            Outcome { iterations: *count, residual, converged: residual <= moving.scheme.tolerance };
        if !moving.scheme.is_strong {
            moving.check_added_mass_instability(differences(answer, guess).collect(), residual, step)?;
            return Ok(Convergence::Converged);
        }
        let is_last = *count >= moving.scheme.max_iterations;
        if moving.outcome.converged && !moving.is_off_mesh(start, imposed, answered_motion, *noise * step.dt)
            || is_last && residual <= ACCEPTABLE_RESIDUAL
        {
            moving.accelerator.finish_step(guess, answer);
            Ok(Convergence::Converged)
        } else if is_last {
            let body = moving.coupled[0];
            let place = moving.ale_mesh.body_nodes[body].positions(&imposed[body].displacement)[0];
            Err(StepError::retry(Cause::Unconverged("coupling iteration"), place))
        } else {
            Ok(Convergence::Repeat)
        }
    }

    /// Takes the improved guess as the velocity for the flow. Returns whether the mesh must move again for it.
    fn impose_guess(&mut self, mut expected: Vec<Kinematics<D>>, step: TimeIncrement) -> bool {
        let mut guesses = self.guess.as_chunks::<D>().0.iter();
        for &body in &self.moving.coupled {
            let Kinematics { displacement, velocity } = &mut expected[body];
            for ((displacement, answer), &guess) in
                displacement.iter_mut().zip(velocity.iter_mut()).zip(&mut guesses)
            {
                *displacement +=
                    (Vector(guess) - std::mem::replace(answer, Vector(guess))) / step.bdf.leading;
            }
            self.imposed[body].velocity.clone_from(velocity);
        }
        // Early guesses are too inaccurate to be worth moving the mesh for.
        let must_move = self.moving.outcome.residual <= ACCEPTABLE_RESIDUAL
            && self.moving.is_off_mesh(&self.start, &self.imposed, &expected, self.noise * step.dt);
        if must_move {
            self.imposed = expected;
        }
        must_move
    }
}
