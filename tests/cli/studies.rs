//! Convergence studies and sweeps.

use serde_json::Value as Json;

use crate::sandbox::{CHANNEL, SWAY, Sandbox, assert_near};

/// Kovasznay's flow behind a grid, at a Reynolds number of 10.
const KOVASZNAY: &str = r#"{
  "parameters": {"k": "5 - sqrt(25 + 4*pi^2)"},
  "mesh": {"box": {"min": [0, 0], "max": [1, 0.5], "cells": [24, 16]}},
  "fluid": {"density": 1, "viscosity": 0.1},
  "boundaries": {"default": {"type": "velocity", "value": ["1 - exp(k*x)*cos(2*pi*y)", "k/(2*pi)*exp(k*x)*sin(2*pi*y)"]}},
  "exact": {"velocity": ["1 - exp(k*x)*cos(2*pi*y)", "k/(2*pi)*exp(k*x)*sin(2*pi*y)"]},
  "time": {"steady": true, "tolerance": 1e-9},
  "output": {"probes": {"a": [0.25, 0.125]}}
}"#;

#[track_caller]
fn assert_second_order_around(estimate: &Json, exact: f64) {
    let finest = estimate["values"].as_array().unwrap().last().unwrap().as_f64().unwrap();
    assert_near(&estimate["order"], 2.0, 0.15);
    assert_near(&finest.into(), exact, estimate["gci"].as_f64().unwrap() * finest.abs());
    assert_near(&estimate["extrapolated"], exact, 0.2 * (finest - exact).abs());
    assert_eq!(estimate["trend"], "asymptotic");
}

#[test]
fn in_space_the_order_is_two_and_the_band_holds_the_truth() {
    let sandbox = Sandbox::new(KOVASZNAY);
    assert!(sandbox.expect(0, "converge . --levels 3", &[]).contains("Estimated cost"));
    let quantities = &sandbox.json("results/convergence.json")["quantities"];
    let pi = std::f64::consts::PI;
    let k = 5.0 - (25.0 + 4.0 * pi * pi).sqrt();
    let energy = 0.25 + (1.0 + (k / (2.0 * pi)).powi(2)) * (2.0 * k).exp_m1() / (16.0 * k);
    assert_second_order_around(&quantities["error.velocity.final"], 0.0);
    assert_second_order_around(&quantities["kinetic_energy.final"], energy);
    assert_second_order_around(&quantities["a.u.final"], 1.0 - (0.25 * k).exp() * 0.5_f64.sqrt());

    // The finest level started from the one before, so it was close after one iteration.
    let history = sandbox.read("results/runs/3/history.csv");
    assert_near(&history.lines().nth(1).unwrap().rsplit(',').next().unwrap().parse().unwrap(), 0.0, 5e-3);
    let report = sandbox.read("results/report.html");
    sandbox.write("results/report.html", "");
    sandbox.expect(0, "report .", &[]);
    assert!(sandbox.read("results/report.html") == report);
}

#[test]
fn in_time_the_order_is_two_and_the_band_holds_the_truth() {
    let sandbox = Sandbox::new(SWAY);
    sandbox.expect(0, "converge . --levels 3 --in time", &["time.end=0.25", "time.step=0.0125"]);
    assert_second_order_around(&sandbox.json("results/convergence.json")["quantities"]["mean.v.final"], 1.0);
    assert!(sandbox.expect(2, "converge . --in time", &["time.steady=true"]).contains("--in space"));
}

#[test]
fn a_study_reuses_its_own_levels_and_no_others() {
    let sandbox = Sandbox::new(CHANNEL);
    assert!(sandbox.expect(0, "converge . --levels 2", &[]).contains("three levels"));
    assert_eq!(sandbox.expect(0, "converge . --levels 3", &[]).matches("finished earlier").count(), 2);
    assert_eq!(
        sandbox.expect(0, "converge . --levels 2", &["parameters.U=2"]).matches("finished earlier").count(),
        0
    );
    assert_eq!(sandbox.json("results.1/convergence.json")["levels"][2]["elements"], 128 * 16);
    assert!(sandbox.expect(2, "converge . --levels 12", &["mesh.refine=2"]).contains("fewer levels"));
}

#[test]
#[cfg(unix)]
fn an_interrupted_study_keeps_its_finished_levels() {
    use crate::restart::{interrupt, wait_for};
    let sandbox = Sandbox::new(CHANNEL);
    let mut child = sandbox
        .command("converge . --quiet --levels 12 --in time", &["time.end=5"])
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    wait_for(&sandbox, &mut child, "results/runs/3/history.csv");
    interrupt(child, "INT");
    let study = sandbox.json("results/convergence.json");
    assert_eq!(study["status"], "interrupted");
    assert!(study["quantities"]["middle.u.final"]["values"].as_array().unwrap().len() >= 2);
}

#[test]
fn a_sweep_tabulates_every_combination() {
    let sandbox = Sandbox::new(SWAY);
    sandbox.expect(0, "sweep . --vary fluid.density=1,2,4 --vary body_force=[1,0],[3,0]", &["time.end=0.1"]);
    let runs = sandbox.json("results/sweep.json")["runs"].take();
    for (run, acceleration) in [1.0, 0.5, 0.25, 3.0, 1.5, 0.75].into_iter().enumerate() {
        assert_near(&runs[run]["quantities"]["mean.u.final"], 1.0 + 0.1 * acceleration, 1e-4);
    }
    assert!(sandbox.read("results/sweep.csv").lines().nth(6).unwrap().starts_with("4,\"[3,0]\","));
    assert!(sandbox.read("results/report.html").contains("<svg"));
}

#[test]
fn a_sweep_goes_on_past_a_failure_but_does_not_start_with_a_slip() {
    let sandbox = Sandbox::new(CHANNEL);
    sandbox.expect(2, "sweep . --vary fluid.viscosity=1,-1", &[]);
    sandbox.expect(2, "sweep . --vary parameters.V=1,2", &[]);
    assert!(!sandbox.path("results").exists());
    sandbox.expect(1, "sweep . --vary time.max_steps=1,1000", &["time.steady=true"]);
    assert_near(&sandbox.json("results/sweep.json")["runs"][1]["quantities"]["middle.u.final"], 1.0, 0.03);
}
