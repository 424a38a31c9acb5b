//! Stable layerings, which must rest, and their internal waves, which must not grow.

use super::*;

/// Water that is 20 degrees warmer at the top. Its buoyant speed is 0.198 m/s, and so is its frequency in rad/s.
const LAYERED: &str = r#"{
  "mesh": {"geometry": {"domain": {"box": {"min": [0, 0], "max": [1, 1]}}}, "size": 0.06},
  "fluid": {"density": 1000, "viscosity": 1e-3, "heat_capacity": 4180, "conductivity": 0.6, "expansion": 2e-4},
  "gravity": [0, -9.81],
  "heat": {},
  "initial": {"temperature": "280 + 20*y"},
  "boundaries": {
    "ymin": {"type": "wall", "temperature": 280}, "ymax": {"type": "wall", "temperature": 300}, "default": {"type": "wall"}
  },
  "time": {"end": 1000}
}"#;

const BUOYANT_SPEED: f64 = 0.198;

#[test]
fn a_linear_layering_rests_on_an_unstructured_mesh() {
    let cube = [
        r#"mesh.geometry.domain.box={"min": [0, 0, 0], "max": [1, 1, 1]}"#,
        "mesh.size=0.15",
        "gravity=[0, -9.81, 0]",
    ];
    let steady = ["time.steady=true"];
    let cold_reference = ["fluid.reference_temperature=0"];
    for changes in [&[][..], &cube, &steady, &cold_reference, &[STABILIZATIONS[1]]] {
        let end = watch(&written(LAYERED, changes), |now| {
            let speed = largest(&velocity(now)) / BUOYANT_SPEED;
            assert!(speed < 1e-8, "{speed:e} at time {} with {changes:?}", now.time());
        });
        assert_near(value(&end, "ymax.heat"), 12.0, 1e-5);
    }
}

#[test]
fn the_pressure_under_a_layering_is_its_weight() {
    let probes = r#"output.probes={"low": [0.5, 0], "middle": [0.5, 0.5], "high": [0.5, 1]}"#;
    let mesh = r#"mesh={"box": {"min": [0, 0], "max": [1, 1], "cells": [8, 8]}}"#;
    let end = solve(&written(LAYERED, &[probes, mesh, "fluid.reference_temperature=280", "time.end=10"]));
    let weight_below = |height: f64| 9810.0 * (height - 2e-4 * 10.0 * height * height);
    assert_near(value(&end, "low.p") - value(&end, "middle.p"), weight_below(0.5), 1e-9);
    assert_near(value(&end, "low.p") - value(&end, "high.p"), weight_below(1.0), 1e-9);
}

#[test]
fn the_currents_in_a_thermocline_fall_fast_with_the_mesh() {
    let speeds = [0.08, 0.04].map(|size| {
        let changes = [
            &format!("mesh.size={size}"),
            r#"initial.temperature="290 + 10*tanh(5*y - 2.5)""#,
            r#"boundaries={"default": {"type": "wall"}}"#,
            "time.end=100",
        ];
        largest(&velocity(&solve(&written(LAYERED, &changes)))) / BUOYANT_SPEED
    });
    assert!(speeds[1] < 0.01 && speeds[1] < speeds[0] / 3.0, "{speeds:?}");
}

#[test]
fn an_internal_wave_has_its_frequency_and_never_grows() {
    let wave = [
        r#"initial.temperature="280 + 20*y + 0.02*cos(pi*x)*sin(pi*y)""#,
        r#"boundaries.default.type="slip""#,
        r#"boundaries.ymin.type="slip""#,
        r#"boundaries.ymax.type="slip""#,
        r#"output.probes={"a": [0.1, 0.5]}"#,
    ];
    // The potential energy of the disturbance, which the kinetic energy can at most equal.
    let energy = 0.5 * 1000.0 * (0.02 / 20.0 * BUOYANT_SPEED).powi(2) / 4.0;
    for (step, end) in [(0.5, 500), (2.0, 4000), (5.0, 4000)] {
        let case =
            written(LAYERED, &wave).with(&[format!(r#"time={{"end": {end}, "step": {step}}}"#)]).unwrap();
        let run = solve(&case);
        let peak = run.statistics("kinetic_energy").unwrap().max.unwrap();
        assert!(peak < 1.02 * energy, "{} with a step of {step}", peak / energy);
        if step < 1.0 {
            let frequency = run.statistics("a.v").unwrap().frequency.unwrap();
            assert_near(frequency * std::f64::consts::TAU, BUOYANT_SPEED / 2.0_f64.sqrt(), 0.01);
        }
    }
}
