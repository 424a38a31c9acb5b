//! The turbulence models against exact solutions, the law of the wall, and published flows.

use super::validation::verify;
use super::*;

const RANS: [&str; 2] = ["turbulence.model=k-epsilon", "turbulence.model=k-omega-sst"];

fn bulk(changes: &[&str]) -> f64 {
    value(&solve(&bundled("channel", changes)), "mean.u")
}

#[test]
fn uniform_turbulence_decays_as_it_must_with_any_constant() {
    verify("decay", &[], 1.0);
    verify("decay", &["parameters.c2=1.7", "time.step=0.05"], 1.0);
}

#[test]
fn a_channel_has_the_bulk_velocity_of_dns_wherever_its_first_node_is() {
    for model in RANS {
        for (reynolds, dns) in [("parameters.Re=543", 18.40), ("parameters.Re=1995", 21.80)] {
            let [near, far] =
                ["parameters.first=30", "parameters.first=100"].map(|first| bulk(&[model, reynolds, first]));
            assert_near(near, dns, 0.04);
            assert_near(far, dns, 0.04);
            assert_near(near, far, 0.03);
        }
    }
}

#[test]
fn the_wall_law_holds_in_the_sublayer_and_the_buffer_layer() {
    for model in RANS {
        // These put the first node at y+ 1, 5 and 12.
        for ratio in [75.0, 7.9, 2.3] {
            let grading = format!("mesh.box.grading=[1, {{\"middle\": {ratio}}}]");
            assert_near(bulk(&[model, "parameters.Re=543", "parameters.across=60", &grading]), 18.40, 0.04);
        }
    }
}

#[test]
fn the_bulk_velocity_does_not_depend_on_the_shape_of_the_cells() {
    let long = bulk(&["parameters.first=100"]);
    let unstructured =
        r#"mesh={"geometry": {"domain": {"box": {"min": [0, 0], "max": [0.8, 2]}}}, "size": 0.05}"#;
    for mesh in ["mesh.box.max=[0.2, 2]", unstructured] {
        let changes = ["parameters.first=100", "output.lines=null", "output.forces.ymax={}", mesh];
        let end = solve(&bundled("channel", &changes));
        assert_near(value(&end, "mean.u"), long, 0.015);
        assert_near(
            value(&end, "ymin.fx") + value(&end, "ymax.fx"),
            if mesh == unstructured { 1.6 } else { 0.4 },
            0.005,
        );
    }
}

#[test]
fn a_slow_channel_is_laminar_under_any_model() {
    for model in RANS {
        assert_near(bulk(&[model, "parameters.Re=3", "parameters.across=24"]), 1.0, 0.02);
    }
}

#[test]
fn a_rough_channel_follows_nikuradse() {
    let changes = ["parameters.Re=1e6", "parameters.across=40", "boundaries.default.roughness=0.005"];
    assert_near(bulk(&changes), 200_f64.ln() / 0.41 + 8.5 - 1.0 / 0.41, 0.04);
}

#[test]
fn the_wall_law_sees_the_velocity_relative_to_the_wall() {
    let moving = ["parameters.Re=543", "boundaries.default.velocity=[7, 0]", "initial.velocity=[7, 0]"];
    assert_near(bulk(&moving) - 7.0, bulk(&moving[..1]), 0.01);
}

#[test]
fn an_unsteady_channel_from_rest_reaches_the_steady_one() {
    for model in RANS {
        let steady = bulk(&[model, "parameters.Re=543"]);
        assert_near(bulk(&[model, "parameters.Re=543", "time.end=100", "time.cfl=3"]), steady, 0.005);
    }
}

#[test]
fn a_heated_channel_follows_the_correlation_of_gnielinski() {
    for (prandtl, first, length) in [(0.71_f64, 50, 4.0), (0.71, 100, 0.2), (5.0, 100, 4.0)] {
        let heat = [
            r#"heat={"source": "1"}"#,
            "boundaries.default.temperature=0",
            "fluid.heat_capacity=1",
            &format!("fluid.conductivity=1/(Re*{prandtl})"),
            &format!("parameters.first={first}"),
            &format!("mesh.box.max=[{length}, 2]"),
            "output.lines=null",
            r#"output.reductions.carried={"of": "u*T", "op": "mean"}"#,
        ];
        let simulation = solve(&bundled("channel", &heat));
        let speed = value(&simulation, "mean.u");
        assert_near(value(&simulation, "ymin.heat"), -length, 1e-3);
        let (stanton, eighth) = (1.0 / value(&simulation, "carried"), speed.powi(-2));
        assert_near(stanton, eighth / (1.0 + 12.7 * eighth.sqrt() * (prandtl.powf(2.0 / 3.0) - 1.0)), 0.08);
    }
}

#[test]
fn the_step_at_half_the_resolution() {
    verify("step", &["mesh.refine=0"], 1.0);
    // simpleFoam gives 5.27 on the whole mesh.
    assert_near(value(&solve(&bundled("step", &["mesh.refine=0", RANS[0]])), "reattachment"), 5.27, 0.1);
}

#[test]
fn smagorinsky_takes_the_energy_that_its_formula_says() {
    let loss = |model: &str| {
        let changes = [
            "parameters.n=20",
            "time.end=0.1",
            "time.step=0.02",
            "initial.velocity=[\"sin(z)\", 0, 0]",
            "initial.pressure=0",
            model,
        ];
        value(&solve(&bundled("taylor-green-les", &changes)), "dissipation") - 0.5 / 1600.0
    };
    // The mean of |cos|^3 is 4 / (3 pi).
    let expected = (0.1 * std::f64::consts::TAU / 20.0).powi(2) * 4.0 / (3.0 * std::f64::consts::PI);
    assert_near(loss("turbulence.model=smagorinsky"), expected, 0.08);
    assert!(loss("turbulence.model=wale").abs() < 0.05 * expected);
}

#[test]
fn a_synthetic_inlet_has_its_intensity_and_its_flow() {
    let case = r#"{
      "mesh": {"box": {"min": [0, 0, 0], "max": [0.25, 1, 1], "cells": [4, 16, 16]}},
      "fluid": {"density": 1, "viscosity": 1e-4},
      "turbulence": {"model": "wale"},
      "boundaries": {
        "xmin": {"type": "velocity", "value": [2, 0, 0], "turbulence": {"intensity": 0.1, "length": 0.15}},
        "xmax": {"type": "pressure"},
        "ymin": {"type": "periodic", "with": "ymax"},
        "zmin": {"type": "periodic", "with": "zmax"}
      },
      "time": {"end": 6, "step": 0.025},
      "output": {
        "statistics": {"start": 0.5},
        "reductions": {
          "entering": {"of": "(uu + vv + ww)/3", "over": "xmin", "op": "mean"},
          "leaving": {"of": "(uu + vv + ww)/3", "over": "xmax", "op": "mean"},
          "bias": {"of": "(mean_u - 2)^2 + mean_v^2 + mean_w^2", "over": "xmin", "op": "mean"}
        }
      }
    }"#;
    let simulation = watch(&written(case, &[]), |now| assert_near(value(now, "xmin.flow"), -2.0, 1e-12));
    assert_near(value(&simulation, "entering").sqrt(), 0.2, 0.1);
    assert!(value(&simulation, "leaving").sqrt() > 0.13 && value(&simulation, "bias").sqrt() < 0.1);
}

#[test]
fn all_models_work_under_a_free_surface() {
    let common = [
        "time.end=0.1",
        "heat={}",
        "fluid.heat_capacity=4180",
        "fluid.conductivity=0.6",
        "fluid.expansion=2e-4",
        "initial.temperature=300",
        r#"boundaries={"ymin": {"type": "wall", "temperature": 350}, "default": {"type": "wall"}}"#,
        "mesh.box.cells=[50, 30]",
    ];
    let air = r#"free_surface.second_fluid={"density": 1.2, "viscosity": 2e-5, "heat_capacity": 1000, "conductivity": 0.025}"#;
    for extra in [&[RANS[0]][..], &[RANS[1], air], &["turbulence.model=smagorinsky"]] {
        let simulation = solve(&bundled("dam-break", &[&common, extra].concat()));
        let temperature = simulation.field("temperature").unwrap().values;
        assert!(temperature.iter().all(|value| (300.0 - 1e-9..=350.0 + 1e-9).contains(value)));
        assert!(value(&simulation, "ymin.heat") > 0.0 && value(&simulation, "ymin.yplus") > 1.0);
        // The front of Martin and Moyce at this time, in column widths.
        assert_near(value(&simulation, "floor.height") / 0.05715, 2.4, 0.1);
    }
}
