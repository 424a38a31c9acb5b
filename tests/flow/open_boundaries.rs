//! Flow in and out through `pressure` boundaries and openings, and the energy that it carries.

use std::f64::consts::PI;

use super::*;

/// Vortices of two sizes, nearly without viscosity, on an unstructured mesh.
const VORTICES: &str = r#"{
  "mesh": {"geometry": {"domain": {"box": {"min": [0, 0], "max": [1, 1]}}}, "size": 0.05},
  "fluid": {"density": 1, "viscosity": 1e-7},
  "initial": {"velocity": [
    "sin(2*pi*x)*cos(2*pi*y) + 1.05*sin(pi*x)*cos(3*pi*y)", "-cos(2*pi*x)*sin(2*pi*y) - 0.35*cos(pi*x)*sin(3*pi*y)"
  ]}
}"#;

/// The largest rise of the kinetic energy above its least value so far, as a fraction of the first. It counts from
/// the second step, for the first must find the pressure.
fn largest_rise(case: &Case) -> f64 {
    let (mut energies, mut simulation) = (Vec::new(), Simulation::new(case).unwrap());
    while !simulation.finished() {
        simulation.step().unwrap();
        energies.push(value(&simulation, "kinetic_energy"));
    }
    let mut least = f64::INFINITY;
    let rises = energies[1..].iter().map(|&energy| {
        least = least.min(energy);
        energy - least
    });
    rises.fold(0.0, f64::max) / energies[0]
}

#[test]
fn a_flow_that_nothing_drives_never_gains_kinetic_energy() {
    let boundaries = [
        r#"{"default": {"type": "slip"}}"#,
        r#"{"default": {"type": "wall"}}"#,
        r#"{"xmin": {"type": "periodic", "with": "xmax"}, "default": {"type": "slip"}}"#,
        r#"{"xmax": {"type": "pressure"}, "default": {"type": "wall"}}"#,
        r#"{"xmax": {"type": "opening"}, "default": {"type": "wall"}}"#,
        r#"{"xmax": {"type": "traction", "value": [0, 0]}, "default": {"type": "wall"}}"#,
    ];
    for (sides, courant) in
        boundaries.into_iter().flat_map(|sides| [0.1, 1.0, 10.0, 100.0].map(|cfl| (sides, cfl)))
    {
        let step: f64 = 0.025 * courant;
        let time = format!(r#"time={{"end": {}, "step": {step}}}"#, (40.0 * step).max(1.0));
        let rise = largest_rise(&written(VORTICES, &[&format!("boundaries={sides}"), &time]));
        assert!(rise < 1e-9, "{rise:e} at a Courant number of {courant} with {sides}");
    }
}

/// `kinetic_energy` has a lumped mass, so it reads a shear layer of one cell too high. These have such layers.
#[test]
fn a_box_that_is_open_all_round_draws_no_energy_from_outside() {
    for (kind, step) in
        ["pressure", "opening"].into_iter().flat_map(|kind| [0.025, 0.25, 2.5].map(|dt| (kind, dt)))
    {
        let changes = [
            &format!("boundaries.default.type={kind}"),
            &format!(r#"time={{"end": {}, "step": {step}}}"#, 60.0 * step),
        ];
        let rise = largest_rise(&written(VORTICES, &changes.map(String::as_str)));
        assert!(rise < 5e-3, "{rise:e} with a step of {step} through a {kind}");
    }
}

#[test]
fn a_diffuser_between_equal_pressures_does_not_feed_itself() {
    let diffuser = r#"{
      "mesh": {"size": 0.1, "geometry": {"domain": {
        "polygon": [[0, -0.3], [4, -0.6], [4, 0.6], [0, 0.3]], "sides": ["walls", "outlet", "walls", "inlet"]
      }}},
      "fluid": {"density": 1, "viscosity": 1e-4},
      "boundaries": {"walls": {"type": "slip"}, "default": {"type": "pressure"}},
      "initial": {"velocity": ["4/(4 + x)", "4*y/(4 + x)^2"]},
      "time": {"end": 30}
    }"#;
    assert!(largest_rise(&written(diffuser, &[])) < 1e-3);
}

fn highest_speed(case: &Case) -> f64 {
    let case =
        case.clone().with(&[r#"output.reductions={"fastest": {"of": "speed", "op": "max"}}"#]).unwrap();
    solve(&case).statistics("fastest").unwrap().max.unwrap()
}

#[test]
fn a_wake_through_the_outlet_stays_bounded_in_long_steps() {
    let wake = r#"{
      "mesh": {"size": 0.04, "geometry": {
        "domain": {"box": {"min": [0, 0], "max": [2, 1]}},
        "holes": [{"name": "body", "circle": {"center": [1.4, 0.48], "radius": 0.15}}]
      }},
      "fluid": {"density": 1, "viscosity": 1e-5},
      "boundaries": {"xmin": {"type": "velocity", "value": [1, 0]}, "xmax": {"type": "pressure"}, "default": {"type": "wall"}},
      "time": {"end": 60, "cfl": 50}
    }"#;
    // Potential flow reaches twice the mean speed in the gaps beside the body.
    assert!(highest_speed(&written(wake, &[])) < 2.0 / 0.7);
}

#[test]
fn blood_flows_back_through_a_slanted_outlet_with_layers() {
    let artery = r#"{
      "mesh": {
        "geometry": {"domain": {
          "polygon": [[0, 0], [0.03, 0], [0.034, 0.008], [0, 0.008]], "sides": ["wall", "outlet", "wall", "inlet"]
        }},
        "size": 0.0006,
        "layers": {"wall": {"first": 0.0001, "count": 4, "growth": 1.3}}
      },
      "fluid": {"density": 1060, "viscosity": 0.0035},
      "boundaries": {
        "inlet": {"type": "velocity", "flow": "-3e-3*min(t/0.02, 1)"}, "outlet": {"type": "pressure"}, "wall": {"type": "wall"}
      },
      "time": {"end": 0.3}
    }"#;
    // Poiseuille flow would have 1.5 times the mean speed.
    assert!(highest_speed(&written(artery, &[])) < 1.5 * 0.375);
}

#[test]
fn air_is_drawn_evenly_through_a_door() {
    let room = r#"{
      "mesh": {"size": 0.2, "geometry": {
        "domain": {"box": {"min": [0, 0], "max": [7.5, 5]}}, "parts": [{"name": "door", "box": {"min": [0, 1.5], "max": [0, 3.5]}}]
      }},
      "fluid": {"density": 1.2, "viscosity": 1.8e-5},
      "turbulence": {"model": "k-omega-sst"},
      "boundaries": {"door": {"type": "pressure"}, "xmax": {"type": "velocity", "flow": -10}, "default": {"type": "wall"}},
      "time": {"end": 20, "cfl": 2}
    }"#;
    for kind in ["pressure", "opening"] {
        // A jet through a sharp slot contracts to 0.61 of it.
        let speed = highest_speed(&written(room, &[&format!("boundaries.door.type={kind}")]));
        assert!(speed < 5.0 / 0.61, "{speed} through a {kind}");
    }
}

const STREAM: &str = r#"{
  "mesh": {"geometry": {"domain": {"box": {"min": [0, 0], "max": [4, 1]}}}, "size": 0.125},
  "fluid": {"density": 1000, "viscosity": 1},
  "boundaries": {"xmin": {"type": "velocity", "value": [0.1, 0]}, "xmax": {"type": "opening"}, "default": {"type": "slip"}},
  "time": {"end": 50},
  "exact": {"velocity": [0.1, 0]}
}"#;

#[test]
fn a_stream_leaves_through_an_opening_under_gravity() {
    watch(&written(STREAM, &["gravity=[0, -9.81]", "boundaries.xmax.value=1e5"]), |now| {
        assert!(value(now, "error.velocity") < 1e-5);
        assert_near(value(now, "xmax.pressure"), 1e5 - 9810.0 * 0.5, 1e-9);
    });
}

#[test]
fn an_oblique_stream_passes_any_pressure_boundary_unchanged() {
    let oblique = [r#"initial.velocity=[0.1, 0.03]"#, "exact.velocity=[0.1, 0.03]"];
    let round = r#"mesh.geometry.domain={"circle": {"center": [0, 0], "radius": 1}}"#;
    let all_round = r#"boundaries={"default": {"type": "pressure"}}"#;
    let fed =
        r#"boundaries={"xmin": {"type": "velocity", "value": [0.1, 0.03]}, "default": {"type": "pressure"}}"#;
    for changes in [[all_round, "title=box"], [all_round, round], [fed, "title=fed"]] {
        let end = solve(&written(STREAM, &oblique).with(&changes).unwrap());
        assert!(value(&end, "error.velocity") < 1e-4, "{} with {changes:?}", value(&end, "error.velocity"));
    }
}

#[test]
fn what_enters_an_opening_has_its_pressure_as_total_pressure() {
    let inlet = r#"boundaries.xmin={"type": "opening", "value": 500}"#;
    let steady = solve(&written(STREAM, &[inlet, "time.steady=true"]));
    assert_near(value(&steady, "xmax.flow"), 1.0, 1e-3);
    watch(&written(STREAM, &[inlet, r#"time={"end": 20, "step": 0.1}"#]), |now| {
        assert!((value(now, "xmax.flow") - (now.time() / 8.0).tanh()).abs() < 5e-3);
    });
}

const TANK: &str = r#"{
  "mesh": {"size": 0.04, "geometry": {"domain": {
    "polygon": [[0, 0], [0.1, 0], [0.1, 0.2], [0.5, 0.8], [0.5, 1.6], [0, 1.6]],
    "sides": ["outlet", "walls", "walls", "walls", "top", "walls"]
  }}},
  "fluid": {"density": 1000, "viscosity": 1e-3},
  "gravity": [0, -9.81],
  "free_surface": {"phi": "1.5 - y"},
  "boundaries": {"outlet": {"type": "opening"}, "top": {"type": "opening"}, "walls": {"type": "slip"}},
  "time": {"end": 0.6}
}"#;

#[test]
fn a_tank_empties_through_an_opening_as_bernoulli_says() {
    // The unsteady Bernoulli equation for the flow rate, with the inertia of the nozzle, the funnel and the tank.
    let (mut rate, mut level, mut time) = (0.0_f64, 1.5, 0.0);
    watch(&written(TANK, &["mesh.size=0.02"]), |now| {
        while time < now.time() {
            let inertia = 0.2 / 0.1 + 0.6 / 0.4 * 5.0_f64.ln() + (level - 0.8) / 0.5;
            rate += 1e-5 * (9.81 * level - 0.5 * rate * rate * (1.0 / 0.01 - 1.0 / 0.25)) / inertia;
            (level, time) = (level - 1e-5 * rate / 0.5, time + 1e-5);
        }
        // That inertia leaves out the flow across the funnel, so the start is not compared.
        if now.time() > 0.4 {
            assert_near(value(now, "outlet.flow"), rate, 0.02);
        }
    });
}

#[test]
fn an_opening_that_the_surface_crosses_is_a_reservoir() {
    let basin = [
        r#"mesh={"box": {"min": [0, 0], "max": [1, 1], "cells": [16, 16]}}"#,
        r#"free_surface.phi="0.53 - y""#,
        r#"boundaries={"xmax": {"type": "opening"}, "ymax": {"type": "opening"}, "default": {"type": "slip"}}"#,
    ];
    for second in ["title=void", r#"free_surface.second_fluid={"density": 1.2, "viscosity": 2e-5}"#] {
        let end = solve(&written(TANK, &basin).with(&[second]).unwrap());
        assert!(largest(&velocity(&end)) < 1e-6, "{} with {second}", largest(&velocity(&end)));
    }
}

/// The sums of the series of `J0(z)` and `2 J1(z) / z`, for `z^2 = -i alpha^2`.
fn bessel_series(alpha: f64) -> [[f64; 2]; 2] {
    let (mut term, mut sums) = ([1.0, 0.0], [[0.0; 2]; 2]);
    for order in 1..40 {
        let k = f64::from(order);
        sums = [
            [sums[0][0] + term[0], sums[0][1] + term[1]],
            [sums[1][0] + term[0] / k, sums[1][1] + term[1] / k],
        ];
        term = [-term[1], term[0]].map(|part| part * alpha * alpha / (4.0 * k * k));
    }
    sums
}

#[test]
fn womersley_flow_reverses_in_a_pipe() {
    let pipe = r#"{
      "mesh": {
        "geometry": {"domain": {"cylinder": {"from": [0, 0, 0], "to": [1, 0, 0], "radius": 1}, "sides": ["wall", "inlet", "outlet"]}},
        "size": 0.12,
        "layers": {"wall": {"first": 0.03, "count": 4, "growth": 1.25}}
      },
      "fluid": {"density": 1, "viscosity": 0.04},
      "boundaries": {
        "inlet": {"type": "pressure", "value": "2*cos(t)"}, "outlet": {"type": "pressure"}, "wall": {"type": "wall"}
      },
      "time": {"end": "8*pi", "step": "pi/50"}
    }"#;
    // At a Womersley number of 5, the flow rate is the real part of `2 pi (1 - F) exp(i t) / i`.
    let [[a, b], [c, d]] = bessel_series(5.0);
    let [real, imaginary] = [1.0 - (c * a + d * b) / (a * a + b * b), -(d * a - c * b) / (a * a + b * b)];
    let amplitude = 2.0 * PI * real.hypot(imaginary);
    watch(&written(pipe, &[]), |now| {
        let exact = 2.0 * PI * (real * now.time().sin() + imaginary * now.time().cos());
        // The start from rest takes three periods to die away.
        if now.time() > 6.0 * PI {
            let error = (value(now, "outlet.flow") - exact) / amplitude;
            assert!(error.abs() < 0.01, "{error} at time {}", now.time());
        }
    });
}
