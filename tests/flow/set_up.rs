//! Warnings of set-ups that are almost never meant, and refusals of those that have no solution.

use icfd::{ErrorKind, Event, Options};

use super::forces::BUMP;
use super::*;

const CHANNEL: &str = r#"{
  "mesh": {"box": {"min": [0, 0], "max": [4, 1], "cells": [16, 8]}},
  "fluid": {"density": 1000, "viscosity": 1},
  "boundaries": {"xmin": {"type": "velocity", "value": [0.1, 0]}, "xmax": {"type": "pressure"}, "default": {"type": "wall"}},
  "time": {"end": 1, "step": 0.25}
}"#;

/// A sheet seals the upper half of a box off from the stream in the lower.
const SEALED: &str = r#"{
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0], "max": [4, 2]}},
      "holes": [{"name": "sheet", "polyline": [[0, 1], [4, 1]]}],
      "parts": [{"name": "in", "box": {"min": [0, 0], "max": [0, 1]}}, {"name": "out", "box": {"min": [4, 0], "max": [4, 1]}}]
    },
    "size": 0.25
  },
  "fluid": {"density": 1, "viscosity": 0.1, "heat_capacity": 1, "conductivity": 1},
  "boundaries": {"in": {"type": "pressure", "value": 1, "temperature": 0}, "out": {"type": "pressure"}, "default": {"type": "wall"}},
  "heat": {},
  "time": {"steady": true}
}"#;

const WALLED_OFF: [&str; 2] = [
    "mesh.geometry.holes=null",
    r#"mesh.geometry.regions=[{"name": "plate", "box": {"min": [0, 1], "max": [4, 1.25]}}]"#,
];
const CONDUCTING_PLATE: &str = r#"heat.solids.plate={"density": 1, "heat_capacity": 1, "conductivity": 1}"#;

#[track_caller]
fn assert_warns(case: &str, changes: &[&str], words: &[&str]) {
    let simulation = Simulation::new(&written(case, changes)).unwrap();
    let [warning] = simulation.warnings() else { panic!("{:?}", simulation.warnings()) };
    assert!(words.iter().all(|word| warning.contains(word)), "{warning}");
}

#[track_caller]
fn assert_quiet(case: &str, changes: &[&str]) {
    assert_eq!(Simulation::new(&written(case, changes)).unwrap().warnings(), [""; 0]);
}

#[track_caller]
fn assert_refused(case: &str, changes: &[&str], words: &str) {
    let error = Simulation::new(&written(case, changes)).err().expect("the case is accepted");
    assert!(error.kind() == ErrorKind::Input && error.message().contains(words), "{error}");
    assert!(error.help().is_some() && error.place().is_some(), "{error}");
}

#[test]
fn a_uniform_pressure_over_a_height_gets_a_warning() {
    let gravity = "gravity=[0, -9.81]";
    assert_warns(CHANNEL, &[gravity], &["\"xmax\"", "9810", "\"opening\""]);
    assert_warns(
        CHANNEL,
        &[gravity, r#"boundaries.xmax={"type": "traction", "value": [0, 0]}"#],
        &["\"opening\""],
    );
    assert_quiet(CHANNEL, &[gravity, "boundaries.xmax.value=-9810*y"]);
    assert_quiet(CHANNEL, &["gravity=[9.81, 0]"]);
    assert_quiet(CHANNEL, &[gravity, "free_surface.phi=0.5 - y"]);
}

#[test]
fn an_absolute_pressure_on_an_open_body_gets_a_warning() {
    assert_warns(BUMP, &[], &["output.forces.bump.reference_pressure to 101325"]);
    assert_quiet(BUMP, &["output.forces.bump.reference_pressure=0"]);
    assert_quiet(BUMP, &["parameters.p0=0.5"]);
    assert_quiet(BUMP, &["mesh.geometry.holes.0.circle.center=[2, 1]"]);
}

#[test]
fn a_fluid_in_pieces_gets_a_warning_unless_a_solid_joins_them() {
    assert_warns(SEALED, &[], &["2 pieces", "50 %"]);
    assert_quiet(SEALED, &[WALLED_OFF[0], WALLED_OFF[1], CONDUCTING_PLATE]);
    let membrane = r#"structures.plate={"type": "elastic", "region": "plate", "fixed": ["xmin", "xmax"], "density": 1, "young": 1e6, "poisson": 0.3}"#;
    assert_quiet(SEALED, &[WALLED_OFF[0], WALLED_OFF[1], membrane, "time.end=1"]);
}

#[test]
fn rans_in_a_laminar_flow_gets_a_warning_once_the_speed_is_known() {
    let model = "turbulence.model=k-epsilon";
    assert_warns(CHANNEL, &[model], &["laminar", "remove \"turbulence\""]);
    assert_quiet(CHANNEL, &[model, "fluid.viscosity=1e-3"]);

    let driven = [model, r#"boundaries.xmin={"type": "pressure", "value": 100}"#];
    assert_quiet(CHANNEL, &driven);
    for changes in [&driven[..], &[model]] {
        let (directory, mut options, mut count) = (tempfile::tempdir().unwrap(), Options::default(), 0);
        options.output = Some(directory.path().into());
        let mut observer = |event: Event| {
            count += usize::from(matches!(event, Event::Warning(text) if text.contains("is laminar")))
        };
        icfd::run(&written(CHANNEL, changes), &options, &mut observer).unwrap();
        assert_eq!(count, 1);
    }
}

#[test]
fn a_sealed_part_with_a_source_has_no_steady_state() {
    let words = "no steady state: the part of the domain at";
    assert_refused(SEALED, &["heat.source=1"], words);
    assert_refused(SEALED, &[r#"boundaries.ymax={"type": "wall", "heat_flux": -1}"#], words);
    let cooled = r#"boundaries.ymax={"type": "wall", "convection": {"coefficient": 1, "ambient": 0}}"#;
    assert_refused(SEALED, &["heat.source=1", cooled, "boundaries.ymax.convection.coefficient=0"], words);
    assert_refused(SEALED, &[r#"species.dye={"diffusivity": 1, "source": 1}"#], words);
    for changes in [
        &["heat.source=1", cooled][..],
        &["heat.source=y < 0.9"],
        &["heat.source=1", "time.end=1"],
        &["heat.source=1", WALLED_OFF[0], WALLED_OFF[1], CONDUCTING_PLATE],
        &[r#"species.dye={"diffusivity": 1, "source": "1 - dye"}"#],
    ] {
        assert!(solve(&written(SEALED, changes)).finished());
    }
}

#[test]
fn a_force_that_nothing_resists_has_no_steady_state() {
    let case = r#"{
      "mesh": {"geometry": {"domain": {"box": {"min": [0, 0], "max": [2, 1]}}}, "size": 0.2},
      "fluid": {"density": 1, "viscosity": 1},
      "boundaries": {"xmin": {"type": "periodic", "with": "xmax"}, "default": {"type": "slip"}},
      "body_force": [-1, 2],
      "time": {"steady": true}
    }"#;
    assert_refused(case, &[], "periodic direction (-1, 0)");
    assert_refused(case, &["body_force=null", "gravity=[0.1, -9]"], "nothing resists it");
    for change in [
        "boundaries.ymin.type=wall",
        "body_force=[0, 2]",
        r#"body_force=["cos(2*pi*y)", 0]"#,
        r#"boundaries.ymax={"type": "traction", "value": [1, 0]}"#,
        r#"mesh.geometry.holes=[{"name": "post", "circle": {"center": [1, 0.5], "radius": 0.2}}]"#,
        "time.end=1",
    ] {
        Simulation::new(&written(case, &[change])).unwrap();
    }
}
