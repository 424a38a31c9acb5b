use icfd::ErrorKind;

use super::*;

const BOX: &str = r#"{
  "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": [8, 8]}},
  "fluid": {"density": 1, "viscosity": 0.01},
  "boundaries": {"xmin": {"type": "velocity", "value": ["6*y*(1-y)", 0]}, "default": {"type": "wall"}},
  "time": {"end": 1, "step": 0.05}
}"#;

#[track_caller]
fn refusal(changes: &[&str]) -> String {
    let error = Simulation::new(&written(BOX, changes)).err().expect("the case is accepted");
    assert_eq!(error.kind(), ErrorKind::Input);
    assert!(error.help().is_some() && error.place().is_some(), "{error}");
    error.message().into()
}

#[test]
fn inflow_into_a_closed_box_is_refused_even_if_it_comes_later() {
    assert!(refusal(&[]).contains("\"xmin\" belongs to a closed domain"));
    assert!(refusal(&[r#"boundaries.xmin.value=["t > 0.5", 0]"#]).contains("closed domain"));
    assert!(refusal(&[r#"boundaries.xmax={"type": "velocity", "flow": -0.9}"#]).contains("closed domain"));
}

#[test]
fn an_imbalance_of_interpolation_is_repaired() {
    let end = solve(&written(BOX, &[r#"boundaries.xmax={"type": "velocity", "value": [1, 0]}"#]));
    assert_near(value(&end, "xmax.flow"), -value(&end, "xmin.flow"), 1e-12);
}

#[test]
fn values_that_are_not_finite_are_refused() {
    let outlet = r#"boundaries.xmax={"type": "pressure", "value": 0}"#;
    for change in [
        r#"boundaries.xmin.value=["1/x", 0]"#,
        r#"initial.velocity=["log(x - 0.5)", 0]"#,
        r#"body_force=["1/x", 0]"#,
    ] {
        assert!(refusal(&[outlet, change]).contains("finite"));
    }
}

#[test]
fn boundaries_that_do_not_match_cannot_be_periodic() {
    assert!(
        refusal(&[r#"boundaries.xmin={"type": "periodic", "with": "ymax"}"#]).contains("cannot be periodic")
    );
}

#[test]
fn a_step_that_fails_is_taken_again_at_a_shorter_length() {
    let changes = ["parameters.nu=1e-6", "mesh.box.cells=[64, 64]", r#"time={"end": 400, "step": 400}"#];
    let mut simulation = Simulation::new(&bundled("taylor-green", &changes)).unwrap();
    let report = simulation.step().unwrap();
    assert!(report.retries > 0 && report.dt < 400.0, "{report:?}");
    assert!(largest(&velocity(&simulation)) < 6.0);
}

#[test]
fn a_run_that_diverges_says_where_and_keeps_the_last_good_fields() {
    let sides = r#"boundaries={"default": {"type": "wall"}}"#;
    let mut simulation =
        Simulation::new(&written(BOX, &[sides, r#"body_force=["y*(1 + 1e100*(t > 0.1))", 0]"#])).unwrap();
    let (error, before) = loop {
        let before = velocity(&simulation);
        if let Err(error) = simulation.step() {
            break (error, before);
        }
    };
    assert!(error.kind() == ErrorKind::Solver && error.message().contains("diverged near ("), "{error}");
    assert!(velocity(&simulation) == before && (1e-4..1.0).contains(&largest(&before)));
}
