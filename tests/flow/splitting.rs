//! Steps that are long for the viscosity, in which one pass of the fractional step is not enough.

use super::*;

/// A cylinder in a channel, at a Reynolds number on the channel's width.
const CYLINDER: &str = r#"{
  "parameters": {"Re": 1},
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0], "max": [4, 1]}},
      "holes": [{"name": "body", "circle": {"center": [1.5, 0.45], "radius": 0.15}}]
    },
    "size": 0.08
  },
  "fluid": {"density": 1, "viscosity": "1/Re"},
  "boundaries": {"xmin": {"type": "velocity", "flow": 1}, "xmax": {"type": "pressure"}, "default": {"type": "wall"}},
  "time": {"steady": true},
  "output": {"forces": {"body": {}}}
}"#;

/// Runs to the end, and returns the passes of each step too.
fn count_passes(case: &Case) -> (Simulation, Vec<usize>) {
    let (mut simulation, mut passes) = (Simulation::new(case).unwrap(), Vec::new());
    while !simulation.finished() {
        passes.push(simulation.step().unwrap().passes);
    }
    (simulation, passes)
}

#[test]
fn a_flow_that_has_settled_is_the_steady_one_at_any_reynolds_number_and_step() {
    let by_pressure = r#"boundaries.xmin={"type": "pressure", "value": "100/Re + 1"}"#;
    for (reynolds, inlet) in
        [1e-6, 1e-2, 1.0, 100.0].into_iter().flat_map(|re| [(re, "title=flow"), (re, by_pressure)])
    {
        let case = written(CYLINDER, &[&format!("parameters.Re={reynolds}"), inlet]);
        let steady = solve(&case);
        for time in [r#"{"end": 60, "cfl": 2}"#, r#"{"end": 100, "step": 2}"#, r#"{"end": 4e4, "step": 1e4}"#]
        {
            let settled = solve(&case.clone().with(&[format!("time={time}")]).unwrap());
            for name in ["body.fx", "xmin.pressure", "xmax.flow"] {
                let (found, expected) = (value(&settled, name), value(&steady, name));
                assert!(
                    (found / expected - 1.0).abs() < 5e-3,
                    "{name}: {found}, {expected}: {reynolds} {inlet} {time}"
                );
            }
        }
    }
}

#[test]
fn steady_creeping_flow_converges_past_a_body_that_nearly_touches_a_wall() {
    for clearance in [1e-4, 4e-4, 2e-3] {
        let hole = format!(
            r#"mesh.geometry.holes.0.circle={{"center": [1.5, {}], "radius": 0.25}}"#,
            0.25 + clearance
        );
        let case = written(CYLINDER, &["parameters.Re=1e-3", "mesh.size=0.07", &hole]);
        let settled = solve(&case.clone().with(&[r#"time={"end": 10, "step": 1}"#]).unwrap());
        assert_near(value(&solve(&case), "xmin.pressure"), value(&settled, "xmin.pressure"), 5e-3);
    }
}

/// Water in a channel of 0.1 mm, at a mean speed that swings about 0.01 mm/s.
const MICROCHANNEL: &str = r#"{
  "parameters": {"U": 1e-5, "n": 10},
  "mesh": {"box": {"min": [0, 0], "max": [4e-3, 1e-4], "cells": ["20*n", "n"]}},
  "fluid": {"density": 1000, "viscosity": 1e-3},
  "boundaries": {
    "xmin": {"type": "velocity", "value": ["6*U*y*(1e-4 - y)/1e-8*(1 + 0.5*sin(t/8))", 0]},
    "xmax": {"type": "pressure"},
    "default": {"type": "wall"}
  },
  "time": {"end": 50, "step": 1},
  "output": {"derived": {"ratio": "xmin.pressure/(12e-3*U*4e-3/1e-8*(1 + 0.5*sin(t/8)))"}}
}"#;

#[test]
fn creeping_flow_follows_its_inlet_in_a_few_passes_on_any_mesh() {
    let passes = [8, 32].map(|cells| {
        let case = written(MICROCHANNEL, &[&format!("parameters.n={cells}")]);
        let (end, passes) = count_passes(&case);
        let ratio = end.statistics("ratio").unwrap();
        assert_near(ratio.min.unwrap(), 1.0, 0.02);
        assert_near(ratio.max.unwrap(), 1.0, 0.02);
        passes.iter().sum::<usize>() as f64 / passes.len() as f64
    });
    assert!(passes[0] < 4.0 && passes[1] < passes[0] + 0.5, "{passes:?}");
}

#[test]
fn an_ordinary_flow_takes_one_pass() {
    for case in
        [bundled("taylor-green", &[]), written(CYLINDER, &["parameters.Re=500", r#"time={"end": 3}"#])]
    {
        let (_, passes) = count_passes(&case);
        assert!(passes[5..].iter().all(|&passes| passes == 1), "{passes:?}");
    }
}

#[test]
fn creeping_flow_carries_heat_without_loss() {
    let changes = [
        "parameters.Re=1e-4",
        r#"time={"end": 3}"#,
        "heat={}",
        "fluid.heat_capacity=1",
        "fluid.conductivity=0.01",
        r#"boundaries.xmin={"type": "velocity", "flow": "1 + sin(4*t)/2", "temperature": 301}"#,
        "initial.temperature=300",
    ];
    let end = solve(&written(CYLINDER, &changes));
    assert!(value(&end, "balance.heat").abs() < 2e-3, "{}", value(&end, "balance.heat"));
}

/// A glass bead of 10 microns midway between two walls.
const BEAD: &str = r#"{
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [-2e-5, -7e-5], "max": [2e-5, 7e-5]}},
      "holes": [{"name": "bead", "circle": {"center": [0, 1e-5], "radius": 5e-6}, "size": 8e-7}]
    },
    "size": 2e-6
  },
  "fluid": {"density": 1000, "viscosity": 1e-3},
  "gravity": [0, -9.81],
  "boundaries": {"default": {"type": "wall"}},
  "structures": {"b": {"type": "rigid", "boundary": "bead", "density": 2500}},
  "time": {"end": 0.2, "step": 0.01}
}"#;

#[test]
fn a_bead_settles_at_the_speed_of_faxen() {
    let ratio: f64 = 0.25;
    let series =
        -ratio.ln() - 0.9157 + 1.7244 * ratio.powi(2) - 1.7302 * ratio.powi(4) + 2.4056 * ratio.powi(6);
    let speed = 1500.0 * 9.81 * 25e-12 * series / 4e-3;
    watch(&written(BEAD, &[]), |now| {
        assert_near(value(now, "b.v"), -speed, 0.02);
        assert!(value(now, "b.u").abs() < 5e-3 * speed);
    });
}

#[test]
fn a_sphere_near_a_wall_settles_and_rolls_evenly() {
    let mesh = r#"mesh={"size": 5e-6, "geometry": {
      "domain": {"box": {"min": [0, 0, 0], "max": [3.5e-5, 7e-5, 3.5e-5]}},
      "holes": [{"name": "bead", "sphere": {"center": [1.2e-5, 3.5e-5, 1.75e-5], "radius": 5e-6}}]}}"#;
    let end = solve(&written(BEAD, &[mesh, "gravity=[0, -9.81, 0]", "time.end=0.05"]));
    let (speeds, stokes) = (end.statistics("b.v").unwrap(), 2.0 / 9.0 * 1500.0 * 9.81 * 25e-12 / 1e-3);
    assert_near(speeds.min.unwrap(), speeds.max.unwrap(), 0.02);
    // The walls of a square duct of 3.5 diameters about halve the speed of Stokes.
    assert!((0.4..0.6).contains(&(-value(&end, "b.v") / stokes)), "{}", value(&end, "b.v") / stokes);
    assert!(value(&end, "b.wz").abs() * 5e-6 < 0.1 * stokes);
}

#[test]
fn a_narrow_gap_under_a_body_changes_nothing() {
    let town = r#"{
      "parameters": {"gap": 0},
      "mesh": {
        "geometry": {
          "domain": {"box": {"min": [0, 0, 0], "max": [8, 6, 4]}},
          "holes": [{"name": "town", "box": {"min": [2, 2, "gap"], "max": [3, 3, 2]}, "size": 0.4}]
        },
        "size": 1
      },
      "fluid": {"density": 1, "viscosity": 1},
      "boundaries": {
        "xmin": {"type": "velocity", "value": [1, 0, 0]},
        "xmax": {"type": "pressure"},
        "town": {"type": "wall"},
        "default": {"type": "slip"}
      },
      "time": {"steady": true, "max_steps": 500},
      "output": {"forces": {"town": {}}}
    }"#;
    let closed = value(&solve(&written(town, &[])), "town.cd");
    for changes in [["parameters.gap=1e-4", "title=steady"], ["parameters.gap=1e-6", r#"time={"end": 20}"#]] {
        // The two meshes differ, and are coarse.
        assert_near(value(&solve(&written(town, &changes)), "town.cd"), closed, 0.05);
    }
}

#[test]
fn a_bubble_in_syrup_rises_as_it_does_with_converged_passes() {
    let bubble = r#"{
      "mesh": {"geometry": {"domain": {"box": {"min": [0, 0], "max": [1, 1.6]}}}, "size": 0.05},
      "fluid": {"density": 1, "viscosity": 1},
      "gravity": [0, -1],
      "free_surface": {"phi": "hypot(x - 0.5, y - 0.5) - 0.2", "second_fluid": {"density": 0.01, "viscosity": 0.02}},
      "boundaries": {"default": {"type": "wall"}},
      "time": {"end": 1.5, "step": 0.1}
    }"#;
    let [default, converged, one_pass] = ["title=default", "scheme.iterations=40", "scheme.iterations=1"]
        .map(|change| solve(&written(bubble, &[change])));
    assert_near(value(&default, "kinetic_energy"), value(&converged, "kinetic_energy"), 0.01);
    assert!(value(&one_pass, "kinetic_energy") > 1.02 * value(&converged, "kinetic_energy"));
    assert!(default.warnings().join("\n").contains("viscous normal stress"));
}
