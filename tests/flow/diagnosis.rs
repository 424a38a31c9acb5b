//! The help after a failure names its likely cause.

use super::*;

const CHANNEL: &str = r#"{
  "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [12, 8]}},
  "fluid": {"density": 1, "viscosity": 0.1},
  "boundaries": {"xmin": {"type": "velocity", "value": [1, 0]}, "xmax": {"type": "pressure"}, "default": {"type": "wall"}},
  "time": {"steady": true, "tolerance": 1e-12, "max_steps": 20}
}"#;

/// A force that swings from one iteration to the next keeps any scheme from a steady state.
const RESTLESS: &str = r#"body_force=[0, "sin(t)*exp(-100*((x - 1)^2 + (y - 0.5)^2))"]"#;

#[track_caller]
fn assert_help(case: &Case, words: &str) {
    let mut simulation = Simulation::new(case).unwrap();
    let error = loop {
        assert!(!simulation.finished(), "the run does not fail");
        if let Err(error) = simulation.step() {
            break error;
        }
    };
    assert!(error.help().unwrap().contains(words), "{error}");
}

#[test]
fn a_residual_that_falls_is_told_from_one_that_swings() {
    assert_help(&written(CHANNEL, &["time.max_steps=3"]), "too few iterations");
    assert_help(&written(CHANNEL, &[]), "still falls");
    assert_help(&written(CHANNEL, &[RESTLESS, "time.max_steps=200"]), "likely to be unsteady");
    assert_help(&written(CHANNEL, &["time.tolerance=1e-30", "time.max_steps=500"]), "round-off");
}

#[test]
fn a_set_up_that_explains_the_failure_is_named() {
    assert_help(&written(CHANNEL, &["gravity=[0, -10]", "time.max_steps=3"]), "\"opening\"");
    let frictionless =
        [r#"boundaries.xmin={"type": "pressure", "value": 1}"#, "boundaries.default.type=slip"];
    assert_help(&written(CHANNEL, &frictionless), "no wall resists it");
    assert_help(&written(CHANNEL, &[RESTLESS, "fluid.viscosity=1e-7", "time.max_steps=200"]), "k-omega-sst");
}

#[test]
fn inflow_through_an_outlet_is_blamed_where_the_trouble_is() {
    let changes = [
        r#"body_force=[0, "sin(t)*exp(-100*((x - 2)^2 + (y - 0.5)^2))"]"#,
        "boundaries.xmin.value=[-1, 0]",
        "time.max_steps=200",
    ];
    assert_help(&written(CHANNEL, &changes), "enters there through \"xmax\"");
}

#[test]
fn a_flat_cell_is_blamed_where_the_trouble_is() {
    let mesh = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n7\n1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\n5 1 0.01 0\n\
        6 0.7 0.5 0\n7 1.3 0.5 0\n$EndNodes\n$Elements\n8\n1 2 0 1 2 5\n2 2 0 1 5 6\n3 2 0 5 7 6\n4 2 0 5 2 7\n\
        5 2 0 2 3 7\n6 2 0 3 6 7\n7 2 0 3 4 6\n8 2 0 4 1 6\n$EndElements\n";
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("flat.msh"), mesh).unwrap();
    let changes = [
        r#"mesh={"file": "flat.msh"}"#,
        r#"boundaries={"default": {"type": "wall"}}"#,
        r#"body_force=[0, "x*sin(t)"]"#,
        "time.max_steps=200",
    ];
    assert_help(&Case::from_json(CHANNEL, directory.path()).unwrap().with(&changes).unwrap(), "nearly flat");
}

#[test]
fn a_force_that_leaps_is_blamed() {
    let changes = [r#"time={"end": 1, "step": 0.05}"#, r#"body_force=["y*(1 + 1e100*(t > 0.1))", 0]"#];
    assert_help(&written(CHANNEL, &changes), "leaps at this time");
}

#[test]
fn the_steps_or_the_reynolds_number_are_blamed_if_nothing_else_is_wrong() {
    // No scheme can follow a force that reverses so fast and so violently from one node to the next.
    let violent = r#"body_force=["1e30*sin(1e3*(x + 7*y))", 0]"#;
    let closed = r#"boundaries={"ymax": {"type": "wall", "velocity": [1, 0]}, "default": {"type": "wall"}}"#;
    let case = |time: &str| written(CHANNEL, &[violent, closed, "fluid.viscosity=1e-7", time]);
    assert_help(&case(r#"time={"end": 100, "step": 50}"#), "Courant number");
    assert_help(&case(r#"time={"end": 0.1, "step": 0.01}"#), "Reynolds number");
}
