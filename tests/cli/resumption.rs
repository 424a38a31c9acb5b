//! A run goes on after a closed terminal, a change of mesh, or a change of release.

use std::fs;

use crate::sandbox::{CHANNEL, Sandbox};

/// A blade that turns so far that the mesh must be replaced, again and again.
const STIRRER: &str = r#"{
  "mesh": {
    "geometry": {
      "domain": {"name": "tank", "circle": {"center": [0, 0], "radius": 1}},
      "holes": [{"name": "blade", "box": {"min": [-0.5, -0.05], "max": [0.5, 0.05]}}]
    },
    "size": 0.15
  },
  "fluid": {"density": 1, "viscosity": 1e-4},
  "boundaries": {"default": {"type": "wall"}},
  "structures": {"rotor": {"type": "prescribed", "boundary": "blade", "angular_velocity": 6}},
  "time": {"end": 0.25, "step": 0.01},
  "output": {"forces": {"blade": {}}, "fields": false}
}"#;

/// A stream past a blade, on a mesh that adapts.
const STREAM: &str = r#"{
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0], "max": [3, 1]}},
      "holes": [{"name": "blade", "circle": {"center": [1, 0.45], "radius": 0.15}}]
    },
    "size": 0.15,
    "adapt": {"steps": 7, "min_size": 0.04}
  },
  "fluid": {"density": 1, "viscosity": 1e-3},
  "boundaries": {"xmin": {"type": "velocity", "value": ["1 + t", 0]}, "xmax": {"type": "pressure"}, "default": {"type": "wall"}},
  "time": {"end": 0.25, "step": 0.01},
  "output": {"forces": {"blade": {}}, "fields": false}
}"#;

const SST: &str = "turbulence.model=k-omega-sst";
const HEAT: [&str; 4] = [
    r#"heat={"source": "x"}"#,
    r#"fluid={"density": 1, "viscosity": 1e-3, "heat_capacity": 1, "conductivity": 1e-3, "expansion": 0.1}"#,
    "gravity=[0, -1]",
    "initial.temperature=y",
];
const SPECIES: &str = r#"species={"dye": {"diffusivity": 1e-3, "initial": "x > 0", "source": "-dye"}}"#;
const CARREAU: &str =
    r#"fluid.viscosity={"model": "carreau", "zero": 0.1, "infinite": 0.001, "time": 1, "index": 0.5}"#;

fn remeshes(sandbox: &Sandbox, results: &str) -> f64 {
    sandbox.json(&format!("{results}/summary.json"))["quantities"]["mesh.remeshes"]["final"].as_f64().unwrap()
}

/// Stops a run at two steps in a row, since the time levels of a field take turns.
#[track_caller]
fn assert_restarts_alike(case: &str, settings: &[&str]) {
    let sandbox = Sandbox::new(case);
    sandbox.expect(0, "run . --output unbroken", settings);
    sandbox.expect(0, "run .", &[settings, &["time.end=0.17"]].concat());
    assert!(remeshes(&sandbox, "results") > 0.0, "{settings:?}");
    sandbox.expect(0, "run . --restart", &[settings, &["time.end=0.18"]].concat());
    sandbox.expect(0, "run . --restart", settings);
    assert!(sandbox.read("results/history.csv") == sandbox.read("unbroken/history.csv"), "{settings:?}");
}

#[test]
fn every_model_restarts_with_the_same_bits_after_motion_has_replaced_the_mesh() {
    for settings in [
        &[SST][..],
        &["turbulence.model=k-epsilon"],
        &["turbulence.model=smagorinsky"],
        &[&HEAT[..], &[SST, SPECIES]].concat(),
        &[CARREAU],
        &["free_surface.phi=0.3 - y", "gravity=[0, -10]", "time.step=0.005"],
    ] {
        assert_restarts_alike(STIRRER, settings);
    }
}

#[test]
fn every_model_restarts_with_the_same_bits_after_the_mesh_has_adapted() {
    let windkessel =
        r#"boundaries.xmax={"type": "windkessel", "proximal": 1, "distal": 2, "compliance": 0.1}"#;
    let flap = [
        "mesh.geometry.holes=null",
        r#"mesh.geometry.regions=[{"name": "blade", "box": {"min": [1, 0], "max": [1.1, 0.6]}}]"#,
        r#"structures.flap={"type": "elastic", "region": "blade", "fixed": "ymin", "density": 2, "young": 300, "poisson": 0.3}"#,
        "boundaries.xmax.value=100 + 10*t",
    ];
    for settings in [
        &[SST, windkessel, SPECIES][..],
        &["turbulence.model=wale", "boundaries.xmin.turbulence.intensity=0.1"],
        &flap,
    ] {
        assert_restarts_alike(STREAM, settings);
    }
}

#[test]
fn creeping_flow_and_inflow_restart_with_the_same_bits() {
    let creeping = "fluid.viscosity=1e3";
    assert_restarts_alike(STIRRER, &[creeping]);
    let sprung = r#"structures.bob={"type": "rigid", "boundary": "blade", "density": 2, "stiffness": {"x": 1e6, "y": 1e6}}"#;
    let drawn = r#"boundaries.xmin.value=["-1 - t", 0]"#;
    for settings in [&[creeping][..], &[creeping, sprung], &[drawn], &[drawn, "boundaries.xmax.type=opening"]]
    {
        assert_restarts_alike(STREAM, settings);
    }
}

#[test]
fn the_fields_of_the_wall_function_stay_on_the_walls_of_a_new_mesh() {
    let sandbox = Sandbox::new(STREAM);
    let off_walls = r#"output.reductions.stray={"of": "yplus*(y > 1e-9)*(y < 1 - 1e-9)*(hypot(x - 1, y - 0.45) > 0.151)", "op": "max"}"#;
    sandbox.expect(0, "run .", &[SST, off_walls]);
    assert!(remeshes(&sandbox, "results") > 0.0);
    assert_eq!(sandbox.json("results/summary.json")["quantities"]["stray"]["max"], 0.0);
}

#[test]
fn steps_that_follow_their_error_restart_with_the_same_bits() {
    let settings = [&HEAT[..], &["time.accuracy=1e-3", "output.checkpoint.every=0.07"]].concat();
    let sandbox = Sandbox::new(STIRRER);
    sandbox.expect(0, "run .", &settings);
    let unbroken = sandbox.read("results/history.csv");
    assert!(remeshes(&sandbox, "results") > 0.0);
    fs::rename(sandbox.path("results/checkpoint.previous.bin"), sandbox.path("results/checkpoint.bin"))
        .unwrap();
    assert!(sandbox.expect(0, "run . --restart", &settings).contains("Restarting at time 0.21"));
    assert!(sandbox.read("results/history.csv") == unbroken);

    // A restart may go from one kind of steps to another.
    sandbox.expect(0, "run . --restart", &[&HEAT[..], &["time.end=0.28"]].concat());
    sandbox.expect(0, "run . --restart", &[&settings[..], &["time.end=0.3"]].concat());
}

#[test]
fn a_study_in_time_refines_the_accuracy() {
    let sandbox = Sandbox::new(CHANNEL);
    let decay =
        ["time.accuracy=1e-3", "time.end=2", "boundaries.xmin={\"type\": \"pressure\", \"value\": 1.6}"];
    sandbox.expect(0, "converge . --in time --levels 3", &decay);
    let study = sandbox.json("results/convergence.json");
    let steps = [1, 2].map(|level| study["levels"][level]["steps"].as_f64().unwrap());
    assert!((1.6..2.2).contains(&(steps[1] / steps[0])), "{steps:?}");
}

#[test]
fn a_history_gains_the_columns_that_an_earlier_release_lacked() {
    let sandbox = Sandbox::new(CHANNEL);
    let forces = "output.forces.ymin={}";
    sandbox.expect(0, "run . --output unbroken", &[forces, "time.end=1"]);
    // A run without the forces stands in for a release that does not record them.
    sandbox.expect(0, "run .", &[]);
    let checkpoint = sandbox.path("results/checkpoint.bin");
    let before_widening = fs::read(&checkpoint).unwrap();
    for _ in 0..2 {
        // The second time, the history is as a run leaves it that is killed before its next checkpoint.
        fs::write(&checkpoint, &before_widening).unwrap();
        sandbox.expect(0, "run . --restart", &[forces, "time.end=1"]);
        let [widened, unbroken] =
            ["results", "unbroken"].map(|results| sandbox.read(&format!("{results}/history.csv")));
        assert_eq!(widened.lines().count(), 21);
        for (row, (widened, unbroken)) in widened.lines().zip(unbroken.lines()).enumerate() {
            let mut cells = Vec::from_iter(unbroken.split(','));
            if (1..=10).contains(&row) {
                cells[1..=10].fill("");
            }
            assert_eq!(widened, cells.join(","));
        }
    }
    assert!(sandbox.expect(2, "run . --restart", &["time.end=2"]).contains("other quantities"));

    let history = sandbox.read("results/history.csv");
    let without_a_row =
        history.lines().enumerate().filter(|(row, _)| *row != 3).map(|(_, line)| format!("{line}\n"));
    sandbox.write("results/history.csv", without_a_row.collect::<String>());
    assert!(
        sandbox.expect(2, "run . --restart", &[forces, "time.end=2"]).contains("does not hold the 20 steps")
    );
}

#[cfg(unix)]
mod hang_up {
    use std::process::{Command, Stdio};

    use super::*;
    use crate::restart::{interrupt, wait_for};

    const ENDLESS: [&str; 3] = ["time.end=1e6", "output.checkpoint=false", "output.fields.every=20"];

    #[test]
    fn it_leaves_a_checkpoint_though_nothing_can_be_printed() {
        let sandbox = Sandbox::new(CHANNEL);
        let mut child =
            sandbox.command("run .", &ENDLESS).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop((child.stdout.take(), child.stderr.take()));
        wait_for(&sandbox, &mut child, "results/fields/000001.vtu");
        interrupt(child, "HUP");
        let summary = sandbox.json("results/summary.json");
        assert_eq!(summary["status"], "interrupted");
        let end = format!("time.end={}", summary["time"].as_f64().unwrap() + 1.0);
        assert!(
            sandbox.expect(0, "run . --restart", &[&end]).contains(&format!("step {}", summary["steps"]))
        );
    }

    #[test]
    fn a_run_under_nohup_goes_on() {
        let sandbox = Sandbox::new(CHANNEL);
        let inner = sandbox.command("run .", &ENDLESS);
        let mut child = Command::new("nohup")
            .current_dir(sandbox.path(""))
            .arg(inner.get_program())
            .args(inner.get_args())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        wait_for(&sandbox, &mut child, "results/fields/000001.vtu");
        assert!(
            Command::new("sh").args(["-c", &format!("kill -HUP {}", child.id())]).status().unwrap().success()
        );
        let frames = fs::read_dir(sandbox.path("results/fields")).unwrap().count();
        wait_for(&sandbox, &mut child, &format!("results/fields/{:06}.vtu", frames + 3));
        interrupt(child, "TERM");
    }
}
