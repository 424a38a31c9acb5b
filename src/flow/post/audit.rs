//! The flow's accounts of mass and of energy: what it has gained that nothing explains (theory-notes/balances.md).

use super::energy::surface_area;
use crate::Result;
use crate::discretization::fem::{Account, Interface, Space};
use crate::flow::coefficients::Coefficients;
use crate::flow::inputs::StepInputs;
use crate::flow::{Flow, TimeIncrement};
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Persistent, Snapshot, Store, persistent};

/// The energy is integrated once the flow has changed by this fraction, after so many steps at the latest, and in
/// each of the first steps after the start or a jump, when boundary layers form.
const SAMPLED_CHANGE: f64 = 0.15;
const LONGEST_INTERVAL: u64 = 50;
const FIRST_SAMPLES: u64 = 6;

/// Under a free surface a sample costs more, and the largest term, the work of gravity, is exact over any interval.
const SAMPLED_CHANGE_UNDER_SURFACE: f64 = 0.5;

/// A steady run is sampled when its residual has fallen by this factor. The tolerance plays no part, so a run that
/// goes on to a tighter one has the history of an unbroken run.
const SAMPLED_RESIDUAL: f64 = 0.2;

/// Energies count against at least the work of the driving forces over this fraction of the domain, so that
/// rounding in a fluid at rest is no imbalance.
const LEAST_STROKE: f64 = 1e-4;

/// A run is warned of beyond these fractions. A coarse step or mesh loses energy, and a sound scheme gains none.
const MAX_ENERGY_GAIN: f64 = 0.1;
const MAX_ENERGY_LOSS: f64 = 0.5;

/// A run that has gained this many times the energy that it was given has left all sense. A steady one must do so
/// in this many samples in a row, because its first iterations are no flow yet.
const SENSELESS_GAIN: f64 = 10.0;
const SENSELESS_SAMPLES: u64 = 4;

/// A step counts as unresolved if its splitting error stays this many times above what is allowed.
const UNRESOLVED_EXCESS: f64 = 5.0;

/// The account of energy. It opens after the first step, whose start may be impulsive.
#[derive(Clone, Default)]
struct EnergyAccount<const D: usize> {
    /// The gain over the scale, as of the last sample.
    balance: f64,
    samples: u64,
    /// What the flow has gained up to the last sample, less the boundaries' work since.
    gained: f64,
    /// The kinetic energy when the account opened, and all that the boundaries have put in.
    supplied: f64,
    /// The net work of the forces and of the surface so far, and the most that it has been.
    released: [f64; 2],
    /// The net and the gross power of the boundaries after the last step.
    boundary_power: [f64; 2],
    /// Their net work in that step.
    boundary_work: f64,
    /// At the last sample: the kinetic energy, the dissipation, the forces' power and the surface's energy.
    sample: [f64; 4],
    /// At the last sample: the liquid's volume and first moment, and the jump of the hydrostatic pressure.
    liquid_volume: f64,
    liquid_moment: Vector<D>,
    jump_level: f64,
    jump_gradient: Vector<D>,
    /// The time, the change of the flow and the steps since the last sample. A steady run keeps that sample's residual
    /// in place of the change.
    since_sample: [f64; 3],
    /// The steps since the start, or since one that was too long to follow the flow.
    calm_steps: u64,
    peak_kinetic: f64,
    senseless_samples: u64,
}

persistent!(EnergyAccount<D> {
    "balance" => balance,
    "samples" => samples,
    "gained" => gained,
    "supplied" => supplied,
    "released" => released,
    "boundary_power" => boundary_power,
    "boundary_work" => boundary_work,
    "sample" => sample,
    "liquid_volume" => liquid_volume,
    "liquid_moment" => liquid_moment,
    "jump_level" => jump_level,
    "jump_gradient" => jump_gradient,
    "since_sample" => since_sample,
    "calm_steps" => calm_steps,
    "peak_kinetic" => peak_kinetic,
    "senseless_samples" => senseless_samples,
});

#[derive(Clone, Default)]
pub struct Audit<const D: usize> {
    mass: Account,
    energy: EnergyAccount<D>,
    /// The steps whose passes did not reach the coupled solution.
    unresolved_steps: u64,
}

impl<const D: usize> Audit<D> {
    /// The highest root mean square speed that a sample has seen.
    pub fn peak_rms_speed(&self, space: &Space<D>, density: f64) -> f64 {
        (2.0 * self.energy.peak_kinetic / (density * space.volume())).sqrt()
    }

    pub fn save(&self, store: &mut dyn Store) {
        self.mass.save("flow.audit.mass", store);
        self.energy.save("flow.audit.energy", store);
        self.unresolved_steps.save("flow.audit.unresolved_steps", store);
    }

    /// A snapshot without accounts opens new ones.
    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        *self = Self::default();
        if snapshot.contains_key("flow.audit.mass") {
            self.mass.restore("flow.audit.mass", snapshot)?;
            self.energy.restore("flow.audit.energy", snapshot)?;
            self.unresolved_steps.restore("flow.audit.unresolved_steps", snapshot)?;
        }
        Ok(())
    }
}

/// What the audit is told of the step that has just been accepted.
#[derive(Clone, Copy)]
pub struct AuditedStep {
    pub increment: TimeIncrement,
    /// How much the step changed the flow, relative to it.
    pub change: f64,
}

impl<const D: usize> Flow<D> {
    /// Enters the step that has just been accepted into the accounts.
    pub fn audit(
        &mut self,
        space: &Space<D>,
        coefficients: &Coefficients<D>,
        interface: Option<&Interface>,
        audited: AuditedStep,
    ) {
        let _phase = crate::foundation::profile::phase("monitors");
        let step = self.step_inputs(space, coefficients, self.phases(interface), audited.increment.bdf);
        let mut audit = self.audit.clone();
        audit.unresolved_steps += u64::from(self.splitting_excess > UNRESOLVED_EXCESS);
        self.audit_mass(&step, audited.increment, &mut audit.mass);
        match self.is_steady() {
            true => self.audit_steady_energy(&step, audited, &mut audit.energy),
            false => self.audit_energy(&step, audited, &mut audit.energy),
        }
        self.audit = audit;
    }

    /// With a free surface, the account is that of the liquid.
    fn audit_mass(
        &self,
        step: &StepInputs<D>,
        TimeIncrement { dt, bdf, .. }: TimeIncrement,
        account: &mut Account,
    ) {
        let (space, interface) = (step.space, step.interface());
        let open =
            self.boundaries.all.iter().enumerate().filter(|(_, boundary)| boundary.condition.is_open());
        let inflows = open.map(|(index, boundary)| match interface {
            Some(interface) => -boundary.liquid_flow(space, interface, self.velocity()),
            None => -self.flow_rate(space, None, index),
        });
        let Vector([net, gross]) = inflows.map(|inflow| Vector([inflow, inflow.max(0.0)])).sum();
        if self.is_steady() {
            // A boundary that the flow enters and leaves has next to no net flow, so the stirring within counts too.
            let stirring =
                self.audit.peak_rms_speed(space, self.fluid.density).max(1e-3 * self.speed_scale(step));
            account.settle(net, gross.max(0.1 * stirring * space.volume() / space.length()));
        } else {
            let volume = interface.map_or(space.volume(), |interface| interface.wet_volume(space));
            account.advance(bdf, volume, [net, gross * dt], volume.max(1e-2 * space.volume()));
        }
    }

    /// The force per volume that drives the flow, with the weight and the tension of a free surface.
    fn driving_force(&self, step: &StepInputs<D>) -> f64 {
        let length = step.space.length();
        let surface = self.second.map_or(0.0, |second| {
            self.buoyant_weight().norm() + 100.0 * second.surface_tension / (length * length)
        });
        self.boundaries.driving_force(length, step.largest_acceleration) + surface
    }

    /// The speed that the driving forces would cause.
    fn speed_scale(&self, step: &StepInputs<D>) -> f64 {
        let (force, friction) = (
            self.driving_force(step),
            12.0 * self.fluid.viscosity * self.boundaries.inverse_width(step.space).powi(2),
        );
        (force * step.space.length() / self.fluid.density).sqrt().min(force / friction)
    }

    fn audit_steady_energy(
        &self,
        step: &StepInputs<D>,
        audited: AuditedStep,
        account: &mut EnergyAccount<D>,
    ) {
        account.since_sample[2] += 1.0;
        let has_settled_further = audited.change < SAMPLED_RESIDUAL * account.since_sample[1];
        if account.since_sample[2] < LONGEST_INTERVAL as f64 && account.samples > 0 && !has_settled_further {
            return;
        }
        let (integrals, [net, gross]) = (self.energy_integrals(step), self.boundary_power(step));
        // A flow that dies away is measured against what it had.
        account.supplied =
            account.supplied.max(1e-6 * integrals.dissipation * f64::from(account.samples == 0));
        let least = LEAST_STROKE * self.driving_force(step) * step.space.volume() * self.speed_scale(step);
        let scale = gross + integrals.power.max(0.0) + least + account.supplied;
        account.balance =
            if scale > 0.0 { (integrals.dissipation - net - integrals.power) / scale } else { 0.0 };
        // Without any supply, a flow can only be dying away.
        let is_senseless = account.balance > SENSELESS_GAIN && integrals.kinetic > account.sample[0];
        account.senseless_samples = if is_senseless { account.senseless_samples + 1 } else { 0 };
        (account.sample[0], account.peak_kinetic) = (integrals.kinetic, integrals.kinetic);
        (account.samples, account.since_sample) = (account.samples + 1, [0.0, audited.change, 0.0]);
    }

    /// The boundaries' work is summed in every step, and the integrals over the fluid between samples.
    fn audit_energy(&self, step: &StepInputs<D>, audited: AuditedStep, account: &mut EnergyAccount<D>) {
        let (space, dt, is_open) = (step.space, audited.increment.dt, account.samples > 0);
        let before = std::mem::replace(&mut account.boundary_power, self.boundary_power(step));
        // A step that is too long to follow the flow takes all its rates at its end, as an implicit step does.
        // So does the one after it, for the rates of an impulse last only for its own step.
        let follows_jump = account.calm_steps == 0;
        account.calm_steps = if audited.change > 2.0 * SAMPLED_CHANGE { 0 } else { account.calm_steps + 1 };
        let weight =
            if follows_jump { 0.0 } else { 0.5 * (2.0 - audited.change / SAMPLED_CHANGE).clamp(0.0, 1.0) };
        let mean = |before: f64, after: f64| weight * before + (1.0 - weight) * after;
        // A wall that jumps gives an impulse, which the next step partly takes back. The step's own formula sums that rightly.
        let bdf = audited.increment.bdf;
        account.boundary_work =
            (account.boundary_power[0] - bdf.rate(0.0, 0.0, -account.boundary_work)) / bdf.leading;
        if is_open {
            account.gained -= account.boundary_work;
            account.supplied += dt * mean(before[1], account.boundary_power[1]);
        }
        account.since_sample = (Vector(account.since_sample) + Vector([dt, audited.change, 1.0])).0;
        let [time, change, steps] = account.since_sample;
        let sampled_change =
            if step.phases.is_some() { SAMPLED_CHANGE_UNDER_SURFACE } else { SAMPLED_CHANGE };
        if change < sampled_change && steps < LONGEST_INTERVAL as f64 && account.calm_steps > FIRST_SAMPLES {
            return;
        }

        let integrals = self.energy_integrals(step);
        let tension = self.second.map_or(0.0, |second| second.surface_tension);
        let area = step
            .interface()
            .filter(|_| tension > 0.0)
            .map_or(0.0, |interface| surface_area(space, interface));
        let sample = [integrals.kinetic, integrals.dissipation, integrals.power, tension * area];
        let [kinetic, dissipation, power, surface] = std::mem::replace(&mut account.sample, sample);
        let by_gravity =
            step.interface().map_or(0.0, |interface| self.work_of_gravity(space, interface, account));
        if is_open {
            // A rate moves as the flow changes, so one that jumps in the last step had its old value until then.
            let earlier_share =
                if change > 0.0 { 2.0 * weight * (1.0 - audited.change / change) } else { 1.0 };
            let integral = |first: f64, last: f64| {
                let before = first + earlier_share * (last - first);
                (time - dt) * 0.5 * (first + before) + dt * mean(before, last)
            };
            let work = integral(power, integrals.power) + by_gravity + surface - tension * area;
            account.gained +=
                integrals.kinetic - kinetic + integral(dissipation, integrals.dissipation) - work;
            account.released[0] += work;
            account.released[1] = account.released[1].max(account.released[0].abs());
        } else {
            let at_start = |row: usize| {
                Vector([0.5 * step.fluid_at(row).density * self.old_velocity()[row].norm_squared()])
            };
            account.supplied = integrals.kinetic.max(space.integrate(at_start)[0]);
        }
        let least = LEAST_STROKE * self.driving_force(step) * space.volume() * space.length();
        let scale = account.supplied + account.released[1] + least;
        account.balance = if scale > 0.0 { account.gained / scale } else { 0.0 };
        let is_senseless = account.gained.min(integrals.kinetic) > SENSELESS_GAIN * scale;
        account.senseless_samples = if is_senseless { SENSELESS_SAMPLES } else { 0 };
        account.peak_kinetic = account.peak_kinetic.max(integrals.kinetic);
        (account.samples, account.since_sample) = (account.samples + 1, [0.0; 3]);
    }

    /// The work of gravity since the last sample, from where the liquid has gone.
    fn work_of_gravity(
        &self,
        space: &Space<D>,
        interface: &Interface,
        account: &mut EnergyAccount<D>,
    ) -> f64 {
        let (origin, points) = (self.origin(), &space.mesh().points);
        let integrals = interface.wet_integral(space, |node| {
            let mut values = (points[node] - origin).resized::<4>();
            values[3] = 1.0;
            values
        });
        let (level, gradient) = (self.history.now.hydrostatic_jump(origin), self.buoyant_weight());
        let work = 0.5 * (level + account.jump_level) * (integrals[3] - account.liquid_volume)
            + 0.5 * (gradient + account.jump_gradient).dot(integrals.resized() - account.liquid_moment);
        (account.liquid_volume, account.liquid_moment) = (integrals[3], integrals.resized());
        (account.jump_level, account.jump_gradient) = (level, gradient);
        work
    }

    /// Calls `report` with the owner, the name and the value of each balance.
    pub fn balances(&self, report: &mut impl FnMut(&str, &str, f64)) {
        report("balance", "mass", self.audit.mass.balance());
        report("balance", "energy", self.audit.energy.balance);
    }

    /// Whether the flow has gained many times the energy that it was given.
    pub fn has_left_all_sense(&self) -> bool {
        self.audit.energy.senseless_samples >= SENSELESS_SAMPLES
    }

    /// Says which balances are off.
    pub fn audit_warnings(&self) -> Vec<String> {
        let Audit { mass, energy, unresolved_steps } = &self.audit;
        let cure = if self.is_steady() { "a finer mesh" } else { "shorter steps, and then a finer mesh" };
        let mut warnings =
            Vec::from_iter(mass.warning("mass", "look for a leak at slip walls, or refine the boundaries"));
        let percent = 100.0 * energy.balance.abs();
        if energy.balance > MAX_ENERGY_GAIN {
            warnings.push(format!(
                "the flow has gained {percent:.0} % more energy than its boundaries and forces gave it \
                 (balance.energy), so its speeds are too high; try {cure}"
            ));
        } else if energy.balance < -MAX_ENERGY_LOSS {
            warnings.push(format!(
                "the flow has lost {percent:.0} % of its energy to the errors of the scheme, and not to friction \
                 (balance.energy); try {cure}"
            ));
        }
        if *unresolved_steps > 0 {
            let cure = match self.scheme.iterations {
                Some(_) => "remove scheme.iterations, so that each step takes the passes that it needs",
                None => "take shorter steps",
            };
            warnings.push(format!(
                "in {unresolved_steps} steps the pressure and the velocity did not agree; {cure}"
            ));
        }
        warnings
    }
}
