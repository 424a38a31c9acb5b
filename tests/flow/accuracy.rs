//! Steps that follow an estimate of their error.

use super::*;

/// A cavity whose lid moves slowly, but for one quick stroke.
const CAVITY: &str = r#"{
  "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": [12, 12]}},
  "fluid": {"density": 1, "viscosity": 0.02},
  "boundaries": {
    "ymax": {"type": "wall", "velocity": ["16*x^2*(1-x)^2*(0.3*sin(0.2*t)^2 + exp(-((t - 8)/0.2)^2))", 0]},
    "default": {"type": "wall"}
  },
  "time": {"end": 20, "accuracy": 1e-3},
  "output": {"probes": {"a": [0.5, 0.8]}}
}"#;

/// Returns the time and a quantity after each step.
fn history(case: &Case, name: &str) -> Vec<[f64; 2]> {
    let (mut simulation, mut rows) = (Simulation::new(case).unwrap(), Vec::new());
    while !simulation.finished() {
        simulation.step().unwrap();
        rows.push([simulation.time(), value(&simulation, name)]);
    }
    rows
}

/// The largest error of a history against one with far shorter steps, over the largest value of that.
fn error(rows: &[[f64; 2]], reference: &[[f64; 2]]) -> f64 {
    let errors = rows.iter().filter(|row| row[0] > reference[0][0]).map(|&[time, value]| {
        let later = reference.partition_point(|row| row[0] < time).min(reference.len() - 1);
        let ([t0, v0], [t1, v1]) = (reference[later - 1], reference[later]);
        value - (v0 + (v1 - v0) * (time - t0) / (t1 - t0))
    });
    largest(&Vec::from_iter(errors)) / largest(&Vec::from_iter(reference.iter().map(|row| row[1])))
}

/// Checks that the error falls in proportion to the accuracy, in under a third of the steps that a fixed length needs.
#[track_caller]
fn assert_proportional_and_cheap(changes: &[&str]) {
    let run = |time: String| history(&written(CAVITY, &[changes, &[&time]].concat()), "a.u");
    let converged = ["time.step=5e-4", "scheme.iterations=20", "scheme.tolerance=1e-9"];
    let reference = history(&written(CAVITY, &[changes, &converged].concat()), "a.u");
    let mut errors = Vec::new();
    for accuracy in [1e-3, 1e-4, 1e-5] {
        let rows = run(format!("time.accuracy={accuracy}"));
        let fixed = run(format!("time.step={}", 20.0 / (3 * rows.len()) as f64));
        let [found, of_fixed] = [&rows, &fixed].map(|rows| error(rows, &reference));
        println!(
            "{accuracy}: {} steps, error {found:.2e}; {} fixed steps, {of_fixed:.2e}",
            rows.len(),
            fixed.len()
        );
        assert!(found < of_fixed);
        errors.push(found);
    }
    assert!(errors.windows(2).all(|pair| (5.0..16.0).contains(&(pair[0] / pair[1]))), "{errors:?}");
}

#[test]
fn the_error_in_a_channel_falls_in_proportion() {
    assert_proportional_and_cheap(&[
        r#"mesh.box={"min": [0.375, 0], "max": [0.625, 1], "cells": [3, 12]}"#,
        r#"boundaries={"xmin": {"type": "periodic", "with": "xmax"}, "default": {"type": "wall"}}"#,
        r#"body_force=["0.1*sin(0.2*t)^2 + 3*exp(-((t - 8)/0.2)^2)", 0]"#,
    ]);
}

#[test]
fn the_error_in_a_cavity_falls_in_proportion_without_the_splitting_error() {
    assert_proportional_and_cheap(&["scheme.iterations=20", "scheme.tolerance=1e-9"]);
}

#[test]
fn the_error_in_a_cavity_falls_in_proportion_on_default_settings() {
    assert_proportional_and_cheap(&[]);
}

#[test]
fn a_jump_and_a_pulse_after_a_calm_are_passed() {
    let lid = r#"boundaries.ymax.velocity.0={"table": [[0, 0], [8, 0], [8, 1], [8.3, 1], [8.3, 0]], "times": "16*x^2*(1-x)^2"}"#;
    let rows = history(&written(CAVITY, &[lid]), "mean.u");
    assert!(rows.len() < 400, "{}", rows.len());
    let at_end = |changes: &[&str]| history(&written(CAVITY, changes), "a.u").last().unwrap()[1];
    let reference = at_end(&[lid, "time.end=9", "time.step=1e-3"]);
    // The accuracy is a fraction of the lid's speed, which is thirty times what is left here.
    assert!((at_end(&[lid, "time.end=9"]) - reference).abs() < 2e-3);
    assert_near(at_end(&[lid, "time.end=9", "time.accuracy=1e-4"]), reference, 2e-3);
}

#[test]
fn scalars_set_the_steps_in_a_fluid_at_rest() {
    let rest = r#"boundaries.ymax={"type": "wall"}"#;
    let pulse = "exp(-((t - 8)/0.2)^2)";
    let (temperature, source) =
        (format!("boundaries.ymax.temperature=300 + {pulse}"), format!("species.dye.source={pulse} - dye"));
    let heat = [
        "heat={}",
        "fluid.heat_capacity=1",
        "fluid.conductivity=0.1",
        "initial.temperature=300",
        &temperature,
        "output.derived.rise=a.T - 300",
    ];
    let species = ["species.dye.diffusivity=0.1", "species.dye.initial=0.1", &source];
    for (changes, name) in [(&heat[..], "rise"), (&species, "a.dye")] {
        let run = |time: &str| history(&written(CAVITY, &[&[rest, time], changes].concat()), name);
        let (rows, reference) = (run("time.accuracy=1e-4"), run("time.step=2e-3"));
        println!("{name}: {} steps, {}", rows.len(), error(&rows, &reference));
        let fixed = run(&format!("time.step={}", 20.0 / (3 * rows.len()) as f64));
        assert!(error(&rows, &reference) < error(&fixed, &reference).min(5e-3));
    }
}

#[test]
fn it_follows_a_free_surface_and_a_structure() {
    for (case, changes, name) in [
        ("sloshing", &["time.end=2"][..], "liquid.x"),
        ("added-mass", &["mesh.size=0.08", "time.end=2"], "kinetic_energy"),
    ] {
        let run = |time: &str| history(&bundled(case, &[changes, &[time]].concat()), name);
        let [coarse, fine, reference] =
            ["time.accuracy=1e-2", "time.accuracy=1e-3", "time.step=2e-3"].map(run);
        let errors = [&coarse, &fine].map(|rows| error(rows, &reference));
        println!("{case}: {} and {} steps, {errors:?}", coarse.len(), fine.len());
        assert!(fine.len() < 500 && errors[1] < 0.02 && errors[1] < errors[0]);
    }
}

#[test]
fn it_keeps_to_the_longest_step_and_excludes_the_other_kinds() {
    let rows = history(&written(CAVITY, &["time.max_step=0.05", "time.accuracy=0.01"]), "dt");
    assert_near(largest(&Vec::from_iter(rows.iter().map(|row| row[1]))), 0.05, 1e-5);
    for time in [
        r#"{"end": 1, "accuracy": 1e-3, "cfl": 1}"#,
        r#"{"end": 1, "accuracy": 1e-3, "step": 1}"#,
        r#"{"steady": true, "accuracy": 1e-3}"#,
        r#"{"end": 1, "accuracy": 5}"#,
    ] {
        let error = Simulation::new(&written(CAVITY, &[&format!("time={time}")])).err().unwrap();
        assert!(error.kind() == icfd::ErrorKind::Input && error.message().contains("accuracy"), "{error}");
    }
}
