//! A structure of one's own: a light cylinder on a spring, in a fluid within a wall (docs/coupling.md).

use std::f64::consts::TAU;

use icfd::{Case, Motion, Options, Run, Simulation, Structure, StructureError, TimeStep, WetSurface};

const POINTS: usize = 60;

#[derive(Clone, Copy, Default)]
struct State {
    y: f64,
    v: f64,
    /// The step that led here.
    dt: f64,
}

struct Cylinder {
    mass: f64,
    stiffness: f64,
    /// The committed state and the one before it, and the state that `advance` last tried.
    now: State,
    old: State,
    trial: State,
}

fn motion(state: State) -> Motion {
    Motion::new(vec![[0.0, state.y, 0.0]; POINTS], vec![[0.0, state.v, 0.0]; POINTS])
}

impl Structure for Cylinder {
    fn surface(&self) -> WetSurface {
        let angles = (0..POINTS).map(|k| TAU * k as f64 / POINTS as f64);
        let points = angles.map(|angle| [0.5 * angle.cos(), 0.5 * angle.sin(), 0.0]).collect();
        WetSurface::new(points, (0..POINTS).map(|k| [k, (k + 1) % POINTS]))
    }

    // BDF2: each new value is its `past` plus `h` times its new rate.
    fn advance(&mut self, step: TimeStep, forces: &[[f64; 3]]) -> Result<Motion, StructureError> {
        let ratio = if self.now.dt > 0.0 { step.dt / self.now.dt } else { 0.0 };
        let h = step.dt * (1.0 + ratio) / (1.0 + 2.0 * ratio);
        let past = |now: f64, old: f64| now + (now - old) * ratio * ratio / (1.0 + 2.0 * ratio);
        let (y, v) = (past(self.now.y, self.old.y), past(self.now.v, self.old.v));
        let force: f64 = forces.iter().map(|force| force[1]).sum();
        let v = (self.mass * v + h * (force - self.stiffness * y)) / (self.mass + h * h * self.stiffness);
        self.trial = State { y: y + h * v, v, dt: step.dt };
        Ok(motion(self.trial))
    }

    fn commit(&mut self) {
        (self.old, self.now) = (self.now, self.trial);
    }

    fn initial_motion(&self) -> Option<Motion> {
        Some(motion(self.now))
    }

    fn quantities(&self) -> Vec<(String, f64)> {
        vec![("y".into(), self.now.y)]
    }
}

fn main() -> icfd::Result<()> {
    // The bundled case, without the built-in body that this one replaces.
    let case = Case::load_with("cases/added-mass", &["structures=null", "expect=null", "time.end=3"])?;
    // With the added mass of potential flow, this spring gives a frequency of 1.
    let (mass, added_mass) = (0.1 * TAU / 8.0, 5.0 / 3.0 * TAU / 8.0);
    let (stiffness, start) = ((mass + added_mass) * TAU * TAU, State { y: 0.01, ..State::default() });
    let cylinder: Box<dyn Structure> =
        Box::new(Cylinder { mass, stiffness, now: start, old: start, trial: start });

    let simulation = Simulation::with_structures(&case, [("cylinder", cylinder)])?;
    let mut options = Options::default();
    options.output = std::env::args_os().nth(1).map(Into::into);
    let mut run = Run::start(&case, simulation, &options, &mut |_| {})?;
    while !run.simulation().finished() && run.step().is_ok() {}
    let frequency = run.simulation().statistics("cylinder.y").and_then(|y| y.frequency);
    // This writes the report, and gives the error of a step that failed.
    run.finish(&mut |_| {})?;
    println!("frequency {:.4}", frequency.unwrap_or(f64::NAN));
    Ok(())
}
