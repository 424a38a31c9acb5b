//! Meshes that move, and are replaced or adapted.

use super::validation::verify;
use super::*;

const STREAM: &str = r#"{
  "mesh": {"geometry": {
    "domain": {"name": "box", "box": {"min": [0, 0], "max": [3, 2]}},
    "holes": [{"name": "hole", "circle": {"center": [1, 1], "radius": 0.25}}]
  }, "size": 0.15},
  "fluid": {"density": 1, "viscosity": 0.01},
  "initial": {"velocity": [1, 0.3]},
  "boundaries": {"default": {"type": "velocity", "value": [1, 0.3]}},
  "structures": {"ghost": {"type": "prescribed", "boundary": "hole", "displacement": ["t + 0.3*t*(y - 1)", "0.2*sin(5*t)*x"]}},
  "time": {"end": 1.2, "step": 0.03}
}"#;

const BALL: &str = r#"mesh={"geometry": {
  "domain": {"name": "box", "box": {"min": [0, 0, 0], "max": [3, 2, 2]}},
  "holes": [{"name": "hole", "sphere": {"center": [1, 1, 1], "radius": 0.25}}]
}, "size": 0.35}"#;

/// Like `watch`, but a step may start again on a new mesh.
pub fn follow(case: &Case, mut watch: impl FnMut(&Simulation)) -> Simulation {
    let mut simulation = Simulation::new(case).unwrap();
    while !simulation.finished() {
        simulation.step().unwrap();
        watch(&simulation);
    }
    simulation
}

/// Runs until a step fails.
pub fn fail(case: &Case) -> (Simulation, icfd::Error) {
    let mut simulation = Simulation::new(case).unwrap();
    let error = std::iter::repeat_with(|| simulation.step()).find_map(Result::err).unwrap();
    (simulation, error)
}

#[test]
fn uniform_flow_stays_uniform_through_motion_and_remeshing() {
    let in_space = [
        BALL,
        "initial.velocity=[1, 0.3, 0]",
        "boundaries.default.value=[1, 0.3, 0]",
        r#"structures.ghost.displacement=["t + 0.3*t*(y - 1)", "0.2*sin(5*t)*x", "0.2*t"]"#,
    ];
    for changes in [&[][..], &[STABILIZATIONS[1]], &in_space] {
        let end = follow(&written(STREAM, changes), |now| {
            let errors: Vec<f64> =
                velocity(now).iter().zip([1.0, 0.3, 0.0].iter().cycle()).map(|(a, b)| a - b).collect();
            assert!(largest(&errors) < 1e-12, "{} at {}", largest(&errors), now.time());
        });
        assert!(value(&end, "mesh.remeshes") >= 1.0);
    }
}

/// The hole's boundary has the exact velocity, so its motion must change nothing.
#[test]
fn a_vortex_and_its_heat_converge_on_a_moving_mesh() {
    let flow = r#"["sin(x)*cos(y)*exp(-0.2*t)", "-cos(x)*sin(y)*exp(-0.2*t)"]"#;
    let heat = r#""sin(x)*sin(y)*exp(-0.2*t)""#;
    let errors = [0.12, 0.06].map(|size| {
        let changes = [
            format!("mesh.size={size}"),
            format!("mesh.geometry.holes.0.size={size}"),
            format!("time.step={}", size / 4.0),
            r#"fluid={"density": 1, "viscosity": 0.1, "heat_capacity": 1, "conductivity": 0.1}"#.into(),
            "heat={}".into(),
            format!(r#"boundaries.default={{"type": "velocity", "value": {flow}, "temperature": {heat}}}"#),
            format!(r#"initial={{"velocity": {flow}, "temperature": {heat}}}"#),
            format!(r#"exact={{"velocity": {flow}, "temperature": {heat}}}"#),
        ];
        let end = follow(&written(STREAM, &changes.each_ref().map(String::as_str)), |_| {});
        assert!(value(&end, "mesh.remeshes") >= 1.0);
        ["error.velocity", "error.temperature"].map(|name| value(&end, name))
    });
    assert!(
        (0..2).all(|field| errors[0][field] > 3.0 * errors[1][field] && errors[1][field] < 1e-3),
        "{errors:?}"
    );
}

#[test]
fn every_model_is_the_same_in_a_frame_that_moves() {
    const CAVITY: &str = r#"{
      "mesh": {"file": "square.msh"},
      "fluid": {"density": 1000, "viscosity": 0.01, "heat_capacity": 1, "conductivity": 1},
      "heat": {},
      "turbulence": {"model": "k-epsilon"},
      "initial": {"temperature": 0, "k": 1e-3, "epsilon": 1e-3},
      "boundaries": {"ymin": {"type": "wall", "velocity": [1, 0], "temperature": 1}, "xmin": {"type": "slip"}, "default": {"type": "wall"}},
      "output": {"forces": {"ymin": {}}},
      "time": {"end": 0.5, "step": 0.01}
    }"#;
    let carried = [
        r#"structures={"cart": {"type": "prescribed", "whole_mesh": true, "velocity": [3, -2]}}"#,
        "initial.velocity=[3, -2]",
    ];
    let wave = ["gravity=[0, -9.81]", r#"free_surface={"phi": "0.5 - y + 0.05*cos(pi*x)"}"#];
    for (models, names) in [
        (&[][..], &["ymin.fx", "ymin.heat", "ymin.yplus"][..]),
        (&wave, &["ymin.fx", "ymin.fy", "liquid.volume"]),
    ] {
        let [still, moving] =
            [models.to_vec(), [models, &carried].concat()].map(|changes| solve(&written(CAVITY, &changes)));
        names.iter().for_each(|name| assert_near(value(&moving, name), value(&still, name), 2e-3));
    }
}

#[test]
fn still_water_stays_still_as_the_mesh_slides_through_its_surface() {
    let changes = [
        "gravity=[0, -9.81]",
        r#"free_surface={"phi": "0.637 - y"}"#,
        "initial.velocity=[0, 0]",
        r#"boundaries.default={"type": "slip"}"#,
        r#"mesh.geometry.holes.0.circle.center=[1, 1.3]"#,
        r#"structures.ghost.displacement=["t", "0.2*sin(5*t)"]"#,
        "mesh.size=0.08",
    ];
    let end = follow(&written(STREAM, &changes), |now| {
        assert_near(value(now, "liquid.y"), 0.5 * 0.637, 1e-4);
        assert!(value(now, "kinetic_energy") < 1e-6, "{} at {}", value(now, "kinetic_energy"), now.time());
    });
    assert!(value(&end, "mesh.remeshes") >= 1.0);
}

/// The largest change of a quantity in the steps after a remeshing, over its size.
fn largest_jump(case: &Case, name: &str, start: f64) -> (Simulation, f64) {
    let mut history = Vec::new();
    let end = follow(case, |now| history.push((now.time(), value(now, "mesh.remeshes"), value(now, name))));
    let at_remeshes = history.windows(4).filter(|steps| steps[0].0 > start && steps[0].1 < steps[1].1);
    let jumps: Vec<f64> =
        at_remeshes.flat_map(|steps| steps.windows(2).map(|pair| pair[1].2 / pair[0].2 - 1.0)).collect();
    assert!(!jumps.is_empty());
    (end, largest(&jumps))
}

#[test]
fn a_paddle_turns_three_times_without_a_jump_in_its_torque() {
    let (end, jump) = largest_jump(&bundled("paddle", &[]), "blade.mz", 0.5);
    assert!(jump < 0.05 && end.verdicts().iter().all(|verdict| verdict.met), "{jump} {:?}", end.verdicts());
    assert_near(value(&end, "mesh.nodes"), end.statistics("mesh.nodes").unwrap().mean.unwrap(), 0.05);
}

#[test]
fn a_thin_paddle_turns_with_fluid_on_both_sides() {
    let thin = r#"mesh.geometry.holes=[{"name": "blade", "polyline": [[-0.5, 0], [0.5, 0]], "size": 0.03}]"#;
    let changes = [
        thin,
        "mesh.size=0.08",
        "structures.paddle.center=[0, 0]",
        "time.end=1.1",
        "output.statistics.start=0",
    ];
    let (end, jump) = largest_jump(&bundled("paddle", &changes), "blade.mz", 0.5);
    // Meshes within 5 % of this size give jumps from 0.044 to 0.053.
    assert!(jump < 0.06 && value(&end, "blade.mz") < -1.0, "{jump}");
}

#[test]
fn a_coarse_sphere_falls_through_remeshing() {
    let changes = ["mesh.geometry.holes.0.size=0.13", "mesh.size=2", "mesh.growth=1.35", "time.step=0.15"];
    let (end, jump) = largest_jump(&bundled("falling-sphere", &changes), "ball.fz", 2.0);
    assert!(jump < 0.05 && value(&end, "sphere.z") < -16.0, "{jump}");
    assert_near(value(&end, "sphere.w"), -1.0, 0.1);
}

const PISTON: &str = r#"{
  "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [24, 12]}},
  "fluid": {"density": 2, "viscosity": 0.01},
  "boundaries": {"xmax": {"type": "pressure", "value": 0}, "default": {"type": "slip"}},
  "structures": {"piston": {"type": "prescribed", "boundary": "xmin", "displacement": ["t^2/2", 0]}},
  "output": {"forces": {"xmin": {}}},
  "time": {"end": 1.8, "step": 0.02}
}"#;

#[test]
fn a_piston_drives_out_what_it_sweeps() {
    let bore = [
        r#"mesh={"box": {"min": [0, 0, 0], "max": [2, 1, 1], "cells": [10, 5, 5]}}"#,
        r#"structures.piston.displacement=["t^2/2", 0, 0]"#,
    ];
    for changes in [&[][..], &bore] {
        let end = follow(&written(PISTON, changes), |_| {});
        let length = 2.0 - 0.5 * 1.8 * 1.8;
        assert!(value(&end, "mesh.remeshes") >= 1.0);
        assert_near(end.mesh().volume, length, 1e-9);
        assert_near(value(&end, "xmax.flow"), 1.8, 1e-4);
        assert_near(value(&end, "xmin.fx"), -2.0 * length, 0.02);
    }
    let (_, error) = fail(&written(PISTON, &[r#"boundaries.xmax={"type": "wall"}"#]));
    assert!(error.message().contains("no room"), "{error}");
}

#[test]
fn a_hot_solid_that_moves_keeps_the_heat_of_a_closed_box() {
    let changes = [
        r#"mesh.geometry={"domain": {"name": "box", "box": {"min": [0, 0], "max": [3, 2]}},
           "regions": [{"name": "hole", "circle": {"center": [1, 1], "radius": 0.25}, "size": 0.05}]}"#,
        r#"fluid={"density": 1, "viscosity": 0.05, "heat_capacity": 1, "conductivity": 0.02}"#,
        r#"heat={"solids": {"hole": {"density": 1, "heat_capacity": 1, "conductivity": 1}}}"#,
        r#"initial={"temperature": "exp(-20*((x - 1)^2 + (y - 1)^2))"}"#,
        r#"boundaries={"default": {"type": "wall"}}"#,
        r#"structures.ghost.displacement=["0.8*t^2", 0]"#,
        r#"output.reductions={"heat": {"of": "T", "op": "integral"}, "x": {"of": "x", "over": "hole", "op": "mean"}}"#,
    ];
    let mut first = None;
    let end = follow(&written(STREAM, &changes), |now| {
        assert_near(value(now, "heat"), *first.get_or_insert(value(now, "heat")), 0.01)
    });
    assert!(value(&end, "mesh.remeshes") >= 1.0);
    assert_near(value(&end, "x"), 1.0 + 0.8 * 1.2 * 1.2, 1e-3);
}

#[test]
fn a_body_that_reaches_a_wall_stops_the_run() {
    let changes = [
        r#"boundaries={"default": {"type": "wall"}}"#,
        "initial={}",
        r#"structures.ghost.displacement=[0, "-t"]"#,
    ];
    let (end, error) = fail(&written(STREAM, &changes));
    assert!(error.message().contains("\"hole\" reaches the wall \"ymin\""), "{error}");
    assert!((0.7..0.75).contains(&end.time()) && largest(&velocity(&end)).is_finite(), "{}", end.time());
}

#[test]
fn adaptation_finds_the_drag_with_few_nodes() {
    verify("cylinder-adaptive", &[], 1.0);
}

#[test]
fn adaptation_coarsens_a_mesh_from_a_file_within_the_given_sizes() {
    let changes = [r#"mesh.adapt={"min_size": 0.004, "max_size": 0.08, "tolerance": 0.01}"#, "expect={}"];
    let case = bundled("cylinder-steady", &changes);
    let (before, end) = (Simulation::new(&case).unwrap().mesh().nodes, solve(&case));
    assert!(2 * end.mesh().nodes < before, "{} of {before}", end.mesh().nodes);
    assert_near(value(&end, "cylinder.cd"), 5.5795, 0.02);
    let points = end.points();
    let length = |cell: &&[u32]| {
        (0..2)
            .map(|k| (points[cell[0] as usize][k] - points[cell[1] as usize][k]).powi(2))
            .sum::<f64>()
            .sqrt()
    };
    assert!(end.elements().iter().map(length).all(|length| (0.4 * 0.004..1.6 * 0.08).contains(&length)));
}

#[test]
fn adaptation_follows_a_free_surface() {
    let changes = [
        "mesh.box.cells=[15, 9]",
        r#"mesh.adapt={"min_size": "a/16", "tolerance": 0.02}"#,
        "time.end=0.2",
        "expect={}",
    ];
    let area = 2.0 * 0.05715 * 0.05715;
    let mut first = None;
    let end = follow(&bundled("dam-break", &changes), |now| {
        assert_near(value(now, "liquid.volume"), *first.get_or_insert(value(now, "liquid.volume")), 1e-3)
    });
    assert_near(value(&end, "liquid.volume"), area, 0.005);
    let uniform = solve(&bundled("dam-break", &["mesh.box.cells=[80, 48]", "time.end=0.2", "expect={}"]));
    assert!(value(&end, "mesh.remeshes") >= 3.0 && end.mesh().nodes < uniform.mesh().nodes);
    assert_near(value(&end, "floor.height"), value(&uniform, "floor.height"), 0.03);
}

#[test]
fn a_remeshed_run_has_the_same_bits_after_a_restart_and_on_two_threads() {
    let light = r#"structures={"ghost": {"type": "rigid", "boundary": "hole", "density": 0.5}}"#;
    let open = r#"boundaries={"hole": {"type": "wall"}, "default": {"type": "velocity", "value": [1, 0.3]}}"#;
    let monitors = r#"output={"probes": {"p": [1.6, 1]}, "tracers": {"on": [1.25, 1], "off": [0.5, 0.5]}}"#;
    for adapt in ["mesh.adapt=null", r#"mesh.adapt={"tolerance": 0.01, "min_size": 0.04, "steps": 7}"#] {
        let scratch = tempfile::tempdir().unwrap();
        let history = |name: &str, threads: usize, ends: &[&str]| {
            let mut options = icfd::Options::default();
            (options.output, options.threads) = (Some(scratch.path().join(name)), Some(threads));
            options.earlier = icfd::EarlierResults::Restart;
            for end in ends {
                let case = written(
                    STREAM,
                    &[light, open, monitors, adapt, "mesh.size=0.05", "time.step=0.03125", end],
                );
                let summary = icfd::run(&case, &options, &mut |_| {}).unwrap();
                assert!(summary.quantity("mesh.remeshes").unwrap().max >= Some(1.0));
            }
            std::fs::read_to_string(scratch.path().join(name).join("history.csv")).unwrap()
        };
        assert!(
            history("whole", 1, &["time.end=1.25"]) == history("broken", 2, &["time.end=1", "time.end=1.25"]),
            "{adapt}"
        );
    }
}

#[test]
fn bad_motion_is_refused_with_the_cause() {
    for (change, cause) in [
        (r#"time={"steady": true}"#, "steady"),
        (r#"structures.twin={"type": "prescribed", "boundary": "hole", "velocity": [1, 0]}"#, "both"),
        (r#"mesh.adapt={"min_size": 1, "max_size": 0.1}"#, "above"),
        ("coupling.max_iterations=0", "at least one"),
    ] {
        let error = Simulation::new(&written(STREAM, &[change])).err().unwrap();
        assert!(error.kind() == icfd::ErrorKind::Input && error.message().contains(cause), "{error}");
    }
}
