//! The flow solver against exact solutions, observed orders and conservation laws.

mod accuracy;
mod balances;
mod boundaries;
mod conservation;
mod coupling;
mod diagnosis;
mod failures;
mod forces;
mod free_surface;
mod heat;
mod immersed_solids;
mod layering;
mod models;
mod moving;
mod open_boundaries;
mod orders;
mod rheology;
mod set_up;
mod slip;
mod species;
mod splitting;
mod turbulence;
mod two_fluids;
mod validation;
mod windkessel;

use std::path::Path;

use icfd::{Case, Simulation};

const STABILIZATIONS: [&str; 2] = [r#"scheme.stabilization="supg""#, r#"scheme.stabilization="oss""#];

/// A bundled case with some settings changed.
fn bundled(name: &str, changes: &[&str]) -> Case {
    Case::load_with(Path::new(env!("CARGO_MANIFEST_DIR")).join("cases").join(name), changes).unwrap()
}

/// A case that may name the bundled meshes.
fn written(text: &str, changes: &[&str]) -> Case {
    Case::from_json(text, Path::new(env!("CARGO_MANIFEST_DIR")).join("meshes"))
        .unwrap()
        .with(changes)
        .unwrap()
}

/// Runs to the end, and shows `watch` every step. None may need a second try.
fn watch(case: &Case, mut watch: impl FnMut(&Simulation)) -> Simulation {
    let mut simulation = Simulation::new(case).unwrap();
    while !simulation.finished() {
        assert_eq!(simulation.step().unwrap().retries, 0, "at time {}", simulation.time());
        watch(&simulation);
    }
    simulation
}

fn solve(case: &Case) -> Simulation {
    watch(case, |_| {})
}

fn value(simulation: &Simulation, name: &str) -> f64 {
    simulation.quantity(name).unwrap_or_else(|| panic!("no quantity {name}"))
}

fn velocity(simulation: &Simulation) -> Vec<f64> {
    simulation.field("velocity").unwrap().values
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

/// The norm of the difference of two velocities on one mesh, over that of the second.
fn difference(a: &Simulation, b: &Simulation) -> f64 {
    let (a, b) = (velocity(a), velocity(b));
    (a.iter().zip(&b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / b.iter().map(|b| b * b).sum::<f64>())
        .sqrt()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, relative: f64) {
    assert!(
        (found - expected).abs() <= relative * expected.abs(),
        "{found} is not {expected} within {relative}"
    );
}

/// A random number whose logarithm is uniform between those of two bounds.
fn log_uniform(random: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.f64())
}
