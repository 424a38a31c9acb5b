//! The directions, the reference pressure and the parts of a force.

use super::*;

/// Half a cylinder on the floor of a channel: a surface that is not closed.
pub const BUMP: &str = r#"{
  "parameters": {"p0": 101325},
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0], "max": [6, 2]}},
      "holes": [{"name": "bump", "circle": {"center": [2, 0], "radius": 0.5}, "size": 0.05}]
    },
    "size": 0.15
  },
  "fluid": {"density": 1.2, "viscosity": 0.03},
  "boundaries": {
    "xmin": {"type": "velocity", "value": [1, 0]},
    "xmax": {"type": "pressure", "value": "p0"},
    "bump": {"type": "wall"},
    "default": {"type": "slip"}
  },
  "time": {"steady": true},
  "output": {"forces": {"bump": {}}}
}"#;

#[test]
fn a_reference_pressure_takes_the_ambient_one_out_of_forces_and_moments() {
    let absolute = solve(&written(BUMP, &["output.forces.bump.reference_pressure=p0"]));
    let relative = solve(&written(BUMP, &["parameters.p0=0"]));
    assert_near(value(&absolute, "bump.cl"), 0.928, 0.01);
    for name in ["bump.fx", "bump.fy", "bump.mz", "bump.cd_pressure", "bump.cd_viscous"] {
        assert_near(value(&absolute, name), value(&relative, name), 1e-6);
    }
}

#[test]
fn drag_and_lift_follow_their_directions() {
    let end = solve(&written(
        BUMP,
        &["parameters.p0=0", r#"output.forces.bump={"drag": [3, 4], "lift": [-4, 3]}"#],
    ));
    let [fx, fy] = ["bump.fx", "bump.fy"].map(|name| value(&end, name) / 0.6);
    assert_near(value(&end, "bump.cd"), 0.6 * fx + 0.8 * fy, 1e-12);
    assert_near(value(&end, "bump.cl"), -0.8 * fx + 0.6 * fy, 1e-12);

    let error = Simulation::new(&written(BUMP, &["output.forces.bump.drag=[0, 0]"])).err().unwrap();
    assert!(error.message().contains("no length") && error.help().is_some(), "{error}");
}

#[test]
fn the_parts_of_the_drag_are_those_of_couette_flow() {
    let case = r#"{
      "mesh": {"box": {"min": [0, 0, 0], "max": [2, 1, 1], "cells": [4, 4, 3]}},
      "fluid": {"density": 2, "viscosity": 0.5},
      "boundaries": {
        "ymin": {"type": "wall"},
        "ymax": {"type": "wall", "velocity": [1, 0, 0]},
        "xmin": {"type": "velocity", "value": ["y", 0, 0]},
        "xmax": {"type": "pressure", "value": 10},
        "default": {"type": "symmetry"}
      },
      "time": {"steady": true, "tolerance": 1e-9},
      "output": {"forces": {"ymin": {"drag": [3, -4, 0], "reference_pressure": 3}}}
    }"#;
    let end = solve(&written(case, &[]));
    // On an area of 2, the floor has a pressure of 7 above the reference, and a shear stress of 0.5.
    assert_near(value(&end, "ymin.cd_pressure"), 0.8 * 14.0, 1e-5);
    assert_near(value(&end, "ymin.cd_viscous"), 0.6 * 1.0, 1e-4);
}
