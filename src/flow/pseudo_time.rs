//! The steady mode: local pseudo-time steps, with Anderson acceleration (theory-notes/steady.md).

use std::ops::Range;
use std::sync::Arc;

use super::Flow;
use super::boundary::Boundaries;
use super::coefficients::Coefficients;
use super::problem::Fluid;
use super::state::FlowState;
use crate::data::linalg::Anderson;
use crate::data::mesh::Cell;
use crate::discretization::fem::Space;
use crate::foundation::geometry::Vector;
use crate::foundation::parallel::{self, Halo};
use crate::foundation::simd::Packed;
use crate::foundation::snapshot::persistent;

/// The Courant number of each node's pseudo-time step.
const CFL: f64 = 10.0;

/// For so many iterations, a turbulent stream takes steps that are longer by the factor. They flush out the initial
/// state, but would be slow to settle the pressure.
const STARTUP_ITERATIONS: u64 = 32;
const STARTUP_CFL_FACTOR: f64 = 6.0;

/// Still regions step as if they moved at this fraction of the highest speed.
const MIN_SPEED_FRACTION: f64 = 0.05;

/// The local steps are first updated after this many iterations. The interval then doubles each time.
const FIRST_UPDATE: u64 = 8;

/// The acceleration acts on this many iterations at a time. On single ones it sees too short a stretch of a slow
/// recirculation, and stalls.
const ANDERSON_INTERVAL: u64 = 4;

/// Below this residual the iteration is as good as linear.
const LINEAR_RESIDUAL: f64 = 1e-4;

/// From this iteration on, a run with other models has stalled if its least residual keeps this fraction from one
/// update of the steps to the next. The Courant number is then cut to a third, twice at most.
const STALL_ITERATION: u64 = 128;
const STALL_RATIO: f64 = 0.3;

/// How closely a steady run solves its linear systems. An iteration that drags on is held up by what loose solves leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ToleranceLevel {
    Loose,
    Medium,
    Tight,
}

/// What the equations of the models need to keep pace with the flow's iteration.
#[derive(Clone, Copy)]
pub struct SteadyControls<'a> {
    pub tolerance_level: ToleranceLevel,
    /// How many times smaller than at first the Courant number has become.
    pub cfl_reduction: f64,
    local_dt_over_density: &'a [f64],
    density: f64,
}

impl SteadyControls<'_> {
    /// The flow's pseudo-time step at an unknown.
    #[inline(always)]
    pub fn local_dt(&self, row: usize) -> f64 {
        self.density * self.local_dt_over_density[row]
    }

    /// How much of its change a scalar takes. Less than all ends the cycles that limiters and switches fall into.
    pub fn under_relaxation(&self) -> f64 {
        [1.0, 0.8, 0.6][self.tolerance_level as usize] / self.cfl_reduction.sqrt()
    }
}

/// The unknowns of a model, which the acceleration improves together with the velocity and the pressure.
pub struct AcceleratedBlock {
    pub values: Vec<f64>,
    /// The halo of the nodes, each of which has `width` values.
    pub halo: Arc<Halo>,
    pub width: usize,
    /// Makes a change of the values comparable with a relative one. It should seldom differ between iterations.
    pub weight: f64,
    /// How much the iteration changed the values, relative to their size.
    pub change: f64,
}

/// A stretch of the vector that the acceleration mixes.
struct Segment<'a> {
    range: Range<usize>,
    weight: f64,
    halo: &'a Halo,
    width: usize,
}

/// The state of an iteration towards a steady flow.
pub struct PseudoTime {
    /// The pseudo-time step of each unknown, over the density. It is set in the first iteration.
    local_dt_over_density: Vec<f64>,
    /// The velocities and then the pressures from which the next iteration starts. It is set in the first iteration.
    guess: Vec<f64>,
    anderson: Anderson,
    cfl: f64,
    /// The iterations since the start, or since the last failure.
    iterations: u64,
    /// The speed that scales velocities and pressures against each other.
    speed: f64,
    /// The least residual before the last update of the steps, and the least since.
    min_residuals: [f64; 2],
}

persistent!(PseudoTime {
    "mobility" => local_dt_over_density,
    "proposal" => guess,
    "anderson" => anderson,
    "courant" => cfl,
    "age" => iterations,
    "speed" => speed,
    "lows" => min_residuals,
});

impl Default for PseudoTime {
    fn default() -> Self {
        Self {
            local_dt_over_density: Vec::new(),
            guess: Vec::new(),
            anderson: Anderson::default(),
            cfl: CFL,
            iterations: 0,
            speed: 0.0,
            min_residuals: [f64::MAX; 2],
        }
    }
}

impl PseudoTime {
    /// The pseudo-time step of each unknown over the density, once an iteration has been tried.
    pub fn local_steps(&self) -> Option<&[f64]> {
        Some(&self.local_dt_over_density[..]).filter(|steps| !steps.is_empty())
    }

    /// The velocity of these many unknowns from which the next iteration starts, once one has been tried.
    pub fn velocity_guess<const D: usize>(&self, unknowns: usize) -> Option<&[[f64; D]]> {
        self.guess.as_chunks().0.get(..unknowns)
    }

    pub fn tolerance_level(&self) -> ToleranceLevel {
        match self.iterations {
            count if count > 6 * STARTUP_ITERATIONS => ToleranceLevel::Tight,
            count if count > 2 * STARTUP_ITERATIONS => ToleranceLevel::Medium,
            _ => ToleranceLevel::Loose,
        }
    }

    pub fn cfl(&self) -> f64 {
        self.cfl
    }

    fn cfl_reduction(&self) -> f64 {
        CFL / self.cfl
    }

    /// Starts afresh with shorter steps.
    pub fn reduce_cfl(&mut self) {
        *self = Self { cfl: self.cfl / 3.0, ..Self::default() };
    }

    pub fn is_update_due(&self) -> bool {
        let count = self.iterations;
        count == 0 || (count.is_multiple_of(FIRST_UPDATE) && (count / FIRST_UPDATE).is_power_of_two())
    }

    /// Fits the local steps to the present flow. Returns whether they changed.
    pub fn update_local_steps<const D: usize>(
        &mut self,
        space: &Space<D>,
        boundaries: &Boundaries<D>,
        coefficients: &Coefficients<D>,
        fluid: Fluid,
        velocity: &[Vector<D>],
    ) -> bool {
        // Long waves of pressure meet the friction of a channel this narrow, however long the step.
        let (length, inverse_width) = (space.length(), boundaries.inverse_width(space));
        let friction = 12.0 * fluid.viscosity * inverse_width * inverse_width;
        let force = boundaries.driving_force(length, coefficients.largest_acceleration());
        let driven_speed = (force * length / fluid.density).sqrt().min(force / friction);
        let speed = space.largest(|row| velocity[row].norm_squared()).sqrt().max(driven_speed);
        let is_starting = boundaries.all.iter().any(|boundary| boundary.has_wall_law)
            && self.iterations < STARTUP_ITERATIONS
            && boundaries.prescribed.largest_speed(space) > driven_speed;
        let cfl = self.cfl * if is_starting { STARTUP_CFL_FACTOR } else { 1.0 };
        let min_speed = MIN_SPEED_FRACTION * speed;
        let mut steps = space.average(|simplex, cell| {
            let mean = Cell::<D>::mean(&cell.gather(velocity));
            0.5 * simplex.gradients.iter().map(|gradient| gradient.dot(mean).abs()).sum::<f64>()
                + min_speed / simplex.volume.powf(1.0 / D as f64)
        });
        // So far the array holds the Courant number of a unit step.
        parallel::update(&mut steps, |_, step| *step = 1.0 / (fluid.density * *step / cfl + friction));
        space.halo.exchange(&mut steps);
        // New steps cost a new Poisson matrix and the history of the acceleration, so a factor of e is let pass.
        if self.local_steps().is_some_and(|old| space.largest(|row| (steps[row] / old[row]).ln().abs()) < 1.0)
        {
            return false;
        }
        (self.local_dt_over_density, self.speed, self.anderson) = (steps, speed, Anderson::default());
        true
    }

    /// Writes the velocity and the pressure from which the iteration starts.
    pub fn initial_guess<const D: usize>(
        &mut self,
        space: &Space<D>,
        now: &FlowState<D>,
        next: &mut FlowState<D>,
    ) {
        if self.guess.is_empty() {
            flatten(now, &mut self.guess);
        }
        let (velocity, pressure) = self.guess.split_at(D * space.size());
        parallel::update(&mut next.velocity, |row, guess| {
            *guess = Vector::from_fn(|axis| velocity[D * row + axis])
        });
        next.pressure.copy_from_slice(pressure);
    }

    /// Finds the guess of the next iteration from the one that ended in `next`, and returns its relative change.
    fn anderson_update<const D: usize>(
        &mut self,
        space: &Space<D>,
        fluid: Fluid,
        next: &FlowState<D>,
        blocks: &mut [AcceleratedBlock],
    ) -> f64 {
        let size = space.size();
        let (velocity, pressure) = self.guess.split_at(D * size);
        let squares = |row: usize| {
            let (new_velocity, new_pressure) = (next.velocity[row], next.pressure[row]);
            let change = new_velocity - Vector::from_fn(|axis| velocity[D * row + axis]);
            Vector([
                change.norm_squared(),
                (new_pressure - pressure[row]).powi(2),
                new_velocity.norm_squared(),
                new_pressure * new_pressure,
            ])
        };
        let [velocity_change, pressure_change, rms_speed, rms_pressure] =
            space.mean(squares).0.map(f64::sqrt);
        let pressure_scale = |speed: f64, pressure: f64| {
            (fluid.density * speed * speed).max(pressure) + 12.0 * fluid.viscosity * speed / space.length()
        };
        // A flow that dies away is measured against a fraction of what it was.
        let speed = rms_speed.max(1e-3 * self.speed);
        let change = match speed > 0.0 {
            true => (velocity_change / speed).hypot(pressure_change / pressure_scale(speed, rms_pressure)),
            false => 0.0,
        };
        let change = blocks.iter().fold(change, |change, block| change.hypot(block.change));

        flatten(next, &mut self.guess);
        if self.iterations.is_multiple_of(ANDERSON_INTERVAL) {
            // The acceleration needs weights that stay the same from one iteration to the next.
            let speed = if self.speed > 0.0 { self.speed } else { 1.0 };
            let pressure = pressure_scale(speed, rms_pressure.log2().ceil().exp2());
            self.mix(space, [1.0 / speed, 1.0 / pressure], blocks, change < LINEAR_RESIDUAL);
        }
        self.iterations += 1;
        self.min_residuals[1] = self.min_residuals[1].min(change);
        if self.is_update_due() && !blocks.is_empty() {
            let [before, since] = self.min_residuals;
            if self.iterations >= STALL_ITERATION
                && since > STALL_RATIO * before
                && self.cfl_reduction() < 8.0
            {
                self.cfl /= 3.0;
            }
            self.min_residuals = [since, f64::MAX];
        }
        change
    }

    /// Mixes the guess and the blocks with their earlier values. `weights` are those of the velocity and the pressure.
    fn mix<const D: usize>(
        &mut self,
        space: &Space<D>,
        weights: [f64; 2],
        blocks: &mut [AcceleratedBlock],
        is_linear: bool,
    ) {
        let (velocities, flow_length, halo) = (D * space.size(), self.guess.len(), &*space.halo);
        let mut segments = vec![
            Segment { range: 0..velocities, weight: weights[0], halo, width: D },
            Segment { range: velocities..flow_length, weight: weights[1], halo, width: 1 },
        ];
        for AcceleratedBlock { values, halo, width, weight, .. } in &*blocks {
            let range = self.guess.len()..self.guess.len() + values.len();
            segments.push(Segment { range, weight: *weight, halo, width: *width });
            self.guess.extend(values);
        }
        let weight = |index: usize| {
            let is_owned = |Segment { range, halo, width, .. }: &&Segment| {
                !halo.has_ghosts() || halo.owns((index - range.start) / width)
            };
            let segment = segments.iter().find(|segment| index < segment.range.end);
            segment.filter(is_owned).map_or(0.0, |segment| segment.weight)
        };
        self.anderson.mix(space.ranks(), &mut self.guess, weight, is_linear);
        let mut mixed = &self.guess[flow_length..];
        for AcceleratedBlock { values, .. } in blocks {
            let part;
            (part, mixed) = mixed.split_at(values.len());
            values.copy_from_slice(part);
        }
        self.guess.truncate(flow_length);
    }
}

/// Lists the velocities and then the pressures of a state.
pub fn flatten<const D: usize>(state: &FlowState<D>, numbers: &mut Vec<f64>) {
    numbers.clear();
    numbers.extend(state.velocity.iter().flat_map(|velocity| velocity.0));
    numbers.extend(&state.pressure);
}

impl<const D: usize> Flow<D> {
    /// In a steady run, what the models need to keep pace with the iteration that was last tried.
    pub fn steady_controls(&self) -> Option<SteadyControls<'_>> {
        self.pseudo_time.as_ref().map(|pseudo_time| SteadyControls {
            tolerance_level: pseudo_time.tolerance_level(),
            cfl_reduction: pseudo_time.cfl_reduction(),
            local_dt_over_density: &pseudo_time.local_dt_over_density,
            density: self.fluid.density,
        })
    }

    /// Ends an iteration of a steady run: improves its result and the models' `blocks`, and gives the residual.
    pub fn anderson_update(&mut self, space: &Space<D>, blocks: &mut Vec<AcceleratedBlock>) -> f64 {
        // Where the viscosity varies, the next iteration depends on the correction too, so that is mixed alike.
        let (correction, has_varying_viscosity) = (&self.next.correction, self.has_varying_viscosity);
        blocks.extend(has_varying_viscosity.then(|| AcceleratedBlock {
            values: correction.iter().flat_map(|change| change.widen::<D>().0).collect(),
            halo: space.halo.clone(),
            width: D,
            weight: 0.0,
            change: 0.0,
        }));
        let residual =
            self.pseudo_time.get_or_insert_default().anderson_update(space, self.fluid, &self.next, blocks);
        if let Some(AcceleratedBlock { values, .. }) = blocks.pop_if(|_| has_varying_viscosity) {
            let mixed = values.as_chunks::<D>().0;
            parallel::update(&mut self.next.correction, |row, change| {
                *change = Packed::round(Vector(mixed[row]))
            });
        }
        residual
    }

    /// Makes a steady run go on with shorter steps.
    pub fn reduce_cfl(&mut self) {
        self.pseudo_time.iter_mut().for_each(PseudoTime::reduce_cfl);
    }
}
