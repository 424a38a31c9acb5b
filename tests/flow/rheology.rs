//! Generalised Newtonian fluids against exact solutions.

use super::*;

const POWER_LAW: &str = r#"fluid.viscosity={"model": "power-law", "consistency": "K", "index": "n"}"#;

/// The flow rate between plates at `y = -1` and `y = 1` under a pressure gradient, by quadrature of the shear rate.
fn channel_flow_rate(gradient: f64, stress: impl Fn(f64) -> f64) -> f64 {
    let shear_rate = |wanted: f64| {
        let (mut low, mut high) = (1e-12_f64, 1e12_f64);
        for _ in 0..60 {
            let middle = (low * high).sqrt();
            if stress(middle) < wanted { low = middle } else { high = middle }
        }
        low
    };
    let heights = (0..2000).map(|index| (f64::from(index) + 0.5) / 2000.0);
    heights.map(|y| 2.0 * y * shear_rate(gradient * y) / 2000.0).sum()
}

#[test]
fn power_law_and_herschel_bulkley_fluids_flow_at_the_exact_rate() {
    for index in [0.3, 0.5, 0.8, 1.0, 1.2, 1.5] {
        let set_index = format!("parameters.n={index}");
        let power_law = solve(&bundled("yield-stress", &[&set_index, POWER_LAW]));
        assert_near(value(&power_law, "xmax.flow"), channel_flow_rate(2.0, |rate| rate.powf(index)), 0.01);
        let plastic = solve(&bundled("yield-stress", &[&set_index]));
        assert_near(
            value(&plastic, "xmax.flow"),
            channel_flow_rate(2.0, |rate| 0.6 + rate.powf(index)),
            0.01,
        );
    }
}

#[test]
fn the_other_laws_and_a_formula_flow_at_the_exact_rate() {
    type Viscosity = fn(f64) -> f64;
    let laws: [(&str, Viscosity); 4] = [
        (r#"{"model": "carreau", "zero": 10, "infinite": 0.2, "time": 20, "index": 0.4}"#, |rate| {
            0.2 + 9.8 * (1.0 + (20.0 * rate).powi(2)).powf(-0.3)
        }),
        (
            r#"{"model": "carreau", "zero": 10, "infinite": 0.2, "time": 20, "index": 0.4, "transition": 0.6}"#,
            |rate| 0.2 + 9.8 / (1.0 + (20.0 * rate).powf(0.6)),
        ),
        (r#"{"model": "cross", "zero": 10, "infinite": 0.1, "time": 5, "index": 0.7}"#, |rate| {
            0.1 + 9.9 / (1.0 + (5.0 * rate).powf(0.7))
        }),
        // Casson's law.
        (r#""(sqrt(0.3/shear_rate) + 0.5)^2""#, |rate| ((0.3 / rate).sqrt() + 0.5).powi(2)),
    ];
    for (law, viscosity) in laws {
        let end = solve(&bundled("yield-stress", &[&format!("fluid.viscosity={law}")]));
        assert_near(value(&end, "xmax.flow"), channel_flow_rate(2.0, |rate| viscosity(rate) * rate), 0.01);
    }
}

#[test]
fn a_flow_that_starts_up_ends_at_the_steady_rate() {
    for (index, time) in [(0.3, r#"{"end": 30, "cfl": 5}"#), (1.5, r#"{"end": 6, "step": 0.05}"#)] {
        let changes = [format!("parameters.n={index}"), format!("time={time}")];
        let end = solve(&bundled("yield-stress", &[&changes[0], &changes[1]]));
        assert_near(value(&end, "xmax.flow"), channel_flow_rate(2.0, |rate| 0.6 + rate.powf(index)), 0.01);
        assert_eq!(end.warnings(), [""; 0]);
    }
}

#[test]
fn an_inlet_that_opens_at_once_ends_at_the_steady_pressure() {
    let inlet = r#"boundaries.xmin={"type": "velocity", "flow": 0.75}"#;
    let [steady, started] = [r#"time={"steady": true}"#, r#"time={"end": 2, "step": 0.05}"#]
        .map(|time| value(&solve(&bundled("yield-stress", &[inlet, time])), "xmin.pressure"));
    assert_near(started, steady, 2e-3);
}

#[test]
fn below_its_yield_stress_a_material_stays_at_rest() {
    let without_yield = channel_flow_rate(2.0, f64::sqrt);
    for time in [r#"time={"steady": true}"#, r#"time={"end": 2, "step": 0.05}"#] {
        let end =
            solve(&bundled("yield-stress", &["parameters.yield=2.5", "expect={}", "parameters.y0=1", time]));
        assert!(value(&end, "xmax.flow").abs() < 1e-4 * without_yield, "{}", value(&end, "xmax.flow"));
    }
}

/// In curved flow the shear rate is no plain velocity gradient, and the transposed part of the stress counts.
#[test]
fn a_power_law_fluid_between_cylinders_gives_the_exact_torque() {
    for index in [0.4, 1.5] {
        let law =
            format!(r#"fluid.viscosity={{"model": "power-law", "consistency": 0.1, "index": {index}}}"#);
        let end = solve(&bundled("couette", &[&law]));
        let shear_rate: f64 = 2.0 / (index * (1.0 - 0.5_f64.powf(2.0 / index)));
        let torque = std::f64::consts::TAU * 0.1 * shear_rate.powf(index);
        assert_near(value(&end, "inner.mz"), -torque, 0.01);
        assert_near(value(&end, "outer.mz"), torque, 0.01);
    }
}

#[test]
fn a_plug_that_turns_with_the_outer_cylinder_gives_the_torque_of_reiner_and_riwlin() {
    // A Bingham plastic shears only up to the radius 1.5, where the stress has fallen to the yield stress of 1.
    let (viscosity, stress_ratio) = (0.1, 1.5_f64.powi(2));
    let omega = (stress_ratio - 1.0 - stress_ratio.ln()) / (2.0 * viscosity);
    let changes = [
        r#"fluid={"density": 0.01, "viscosity": {"model": "herschel-bulkley", "yield_stress": 1, "consistency": 0.1, "index": 1}}"#,
        r#"boundaries={"inner": {"type": "wall"}, "outer": {"type": "wall", "velocity": ["-omega*y", "omega*x"]}}"#,
        &format!("parameters.omega={omega}"),
    ];
    assert_near(
        value(&solve(&bundled("couette", &changes)), "inner.mz"),
        std::f64::consts::TAU * stress_ratio,
        0.01,
    );
}

#[test]
fn a_power_law_fluid_in_a_pipe_loses_the_exact_pressure() {
    let changes = [
        r#"fluid.viscosity={"model": "power-law", "consistency": 0.05, "index": 0.5}"#,
        // The developed profile for a mean speed of 1 in a radius of 0.5.
        "boundaries.inlet.value.0=5/3 * (1 - (4*(y^2 + z^2))^1.5)",
    ];
    let end = solve(&bundled("heated-pipe", &changes));
    let (index, mean_speed) = (0.5, value(&end, "outlet.flow") / (std::f64::consts::PI / 16.0));
    let wall_stress = 0.05 * ((3.0 * index + 1.0) / index * mean_speed / 0.5).powf(index);
    assert_near((value(&end, "a.p") - value(&end, "b.p")) / 5.0, 2.0 * wall_stress / 0.5, 0.01);
}

#[test]
fn a_viscosity_that_falls_with_the_temperature_bends_couette_flow() {
    const SHEARED: &str = r#"{
      "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": [4, 32]}},
      "fluid": {"density": 1, "viscosity": "exp(-3*T)", "heat_capacity": 1, "conductivity": 1},
      "heat": {},
      "boundaries": {
        "xmin": {"type": "periodic", "with": "xmax"},
        "ymin": {"type": "wall", "temperature": 0},
        "ymax": {"type": "wall", "temperature": 1, "velocity": [1, 0]}
      },
      "time": {"steady": true},
      "exact": {"velocity": ["(exp(3*y) - 1)/(exp(3) - 1)", 0]},
      "output": {"forces": {"ymin": {}}}
    }"#;
    for time in [r#"time={"steady": true}"#, r#"time={"end": 6, "step": 0.05}"#] {
        let end = solve(&written(SHEARED, &[time]));
        assert!(value(&end, "error.velocity") < 3e-3, "{}", value(&end, "error.velocity"));
        assert_near(value(&end, "ymin.fx"), 3.0 / 3.0_f64.exp_m1(), 3e-3);
    }
}

#[test]
fn the_step_is_of_second_order() {
    let runs = [0.04, 0.02, 0.01].map(|step| {
        let changes = [
            r#"fluid.viscosity={"model": "carreau", "zero": 0.2, "infinite": 0.01, "time": 1, "index": 0.4}"#,
            "mesh.box.cells=[4, 24]",
            "boundaries.xmin.value=8*sin(2*t)^2",
            &format!(r#"time={{"end": 2, "step": {step}}}"#),
        ];
        solve(&bundled("yield-stress", &changes))
    });
    let order = (difference(&runs[0], &runs[1]) / difference(&runs[1], &runs[2])).log2();
    assert!(order > 1.8, "{order}");
}

/// Such a law takes the path of a varying viscosity through the other models, and must give what a number gives.
/// Its viscous term is the whole stress and not a Laplacian, so the two differ by an error of the mesh.
#[test]
fn a_law_of_index_one_is_newtonian_with_every_other_model() {
    let runs: [(&str, f64, &[&str], &str); 4] = [
        ("channel", 1.0 / 1995.0, &[], "mean.u"),
        ("heated-block", 0.02, &["parameters.h=0.02"], "rod.temperature"),
        ("dam-break", 0.5, &["mesh.box.cells=[40, 24]", r#"time={"end": 0.1, "step": 0.002}"#], "liquid.x"),
        ("added-mass", 0.01, &["mesh.size=0.08", "time.end=0.4"], "body.y"),
    ];
    for (name, viscosity, changes, quantity) in runs {
        let law = format!(r#"{{"model": "power-law", "consistency": {viscosity}, "index": 1}}"#);
        let [by_law, by_number] = [law, viscosity.to_string()].map(|given| {
            let case = bundled(name, changes).with(&[&format!("fluid.viscosity={given}")]).unwrap();
            value(&solve(&case), quantity)
        });
        assert_near(by_law, by_number, 2e-3);
    }
}

/// The units, the law and the way in which the flow is driven are random, and the mesh is unstructured.
#[test]
fn random_channels_in_any_units_have_the_exact_rate() {
    for seed in 0..12 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let (half, speed) = (log_uniform(random, 1e-4, 1.0), log_uniform(random, 1e-3, 10.0));
        let (index, plug) = (0.3 + 1.2 * random.f64(), if random.bool() { 0.5 * random.f64() } else { 0.0 });
        let wall_stress = log_uniform(random, 1e-2, 1e4);
        let consistency = wall_stress * (1.0 - plug) / (speed / half).powf(index);
        let density = log_uniform(random, 1e-3, 10.0) * wall_stress / speed.powi(2);
        let (yield_stress, gradient) = (plug * wall_stress, wall_stress / half);
        let driving = match random.bool() {
            true => format!(
                r#""xmin": {{"type": "pressure", "value": {}}}, "xmax": {{"type": "pressure"}}}}"#,
                gradient * half
            ),
            false => {
                format!(r#""xmin": {{"type": "periodic", "with": "xmax"}}}}, "body_force": [{gradient}, 0]"#)
            }
        };
        let text = format!(
            r#"{{"mesh": {{"geometry": {{"domain": {{"box": {{"min": [0, -{half}], "max": [{half}, {half}]}}}}}}, "size": {}}},
            "fluid": {{"density": {density}, "viscosity":
              {{"model": "herschel-bulkley", "yield_stress": {yield_stress}, "consistency": {consistency}, "index": {index}}}}},
            "time": {{"steady": true}}, "boundaries": {{"default": {{"type": "wall"}}, {driving}}}"#,
            half / 30.0
        );
        println!("{text}");
        let mean_speed = 0.5 * speed * channel_flow_rate(1.0, |rate| plug + (1.0 - plug) * rate.powf(index));
        assert_near(value(&solve(&written(&text, &[])), "mean.u"), mean_speed, 0.01);
    }
}
