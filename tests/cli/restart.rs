//! No run's work is lost.

use std::fs;
use std::process::{Child, Stdio};
use std::time::Duration;

use crate::sandbox::{CHANNEL, SWAY, Sandbox, assert_near, project};

/// A run whose steps vary, with every monitor that has a memory.
const BUSY: &[&str] = &[
    r#"time={"end": 30, "cfl": 0.7}"#,
    "boundaries.xmin.value.1=0.3*sin(5*t)*y*(1-y)",
    r#"output={"fields": {"every": 4}, "checkpoint": {"every": 2.5}, "statistics": {"start": 1}, "forces": {"ymin": {}},
        "tracers": {"speck": [0.1, 0.01]}, "lines": {"cut": {"from": [1, 0], "to": [1, 1], "points": 5}}}"#,
];

#[track_caller]
fn assert_same_results(sandbox: &Sandbox, one: &str, other: &str) {
    let frames = (0..sandbox.frame_times(one).len()).map(|index| format!("fields/{index:06}.vtu"));
    let files =
        ["history.csv", "run.log", "fields.pvd", "lines/cut.csv", "lines/cut.mean.csv"].map(String::from);
    for file in files.into_iter().chain(frames) {
        assert!(
            sandbox.read(&format!("{one}/{file}")) == sandbox.read(&format!("{other}/{file}")),
            "{file} differs"
        );
    }
    let quantities = |results: &str| sandbox.json(&format!("{results}/summary.json"))["quantities"].take();
    assert_eq!(quantities(one), quantities(other));
}

fn start(sandbox: &Sandbox, words: &str, settings: &[&str]) -> Child {
    sandbox.command(words, settings).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

/// Waits until a running command has written a file.
pub fn wait_for(sandbox: &Sandbox, child: &mut Child, name: &str) {
    while !sandbox.path(name).exists() {
        assert!(child.try_wait().unwrap().is_none(), "it ended without writing {name}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[cfg(unix)]
pub fn interrupt(mut child: Child, signal: &str) {
    std::process::Command::new("sh")
        .args(["-c", &format!("kill -{signal} {}", child.id())])
        .status()
        .unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
}

#[test]
fn a_run_killed_at_random_moments_ends_with_the_same_bits() {
    let sandbox = Sandbox::new(CHANNEL);
    sandbox.expect(0, "run . --output unbroken", BUSY);
    let mut random = fastrand::Rng::with_seed(1);
    let mut kills = 0;
    loop {
        let mut child = start(&sandbox, "run . --restart", BUSY);
        std::thread::sleep(Duration::from_micros(random.u64(..2000 * (1 + kills))));
        child.kill().unwrap();
        if child.wait().unwrap().success() {
            break;
        }
        kills += 1;
        assert!(kills < 300, "the run never ends");
    }
    assert!(kills > 0);
    assert_same_results(&sandbox, "unbroken", "results");
}

#[test]
#[cfg(unix)]
fn a_signal_leaves_a_checkpoint_and_a_lock_keeps_a_second_run_out() {
    for signal in ["INT", "TERM"] {
        let sandbox = Sandbox::new(CHANNEL);
        let endless = [BUSY, &["time.end=1e6", "output.checkpoint=null"]].concat();
        let mut child = start(&sandbox, "run .", &endless);
        wait_for(&sandbox, &mut child, "results/fields/000001.vtu");
        let refusals = ["run .", "run . --overwrite", "run . --restart"]
            .map(|words| sandbox.command(words, &[]).output().unwrap());
        interrupt(child, signal);
        assert!(refusals.iter().all(|output| output.status.code() == Some(2)
            && String::from_utf8_lossy(&output.stderr).contains("another run")));
        let summary = sandbox.json("results/summary.json");
        assert_eq!(summary["status"], "interrupted");

        let end = format!("time.end={}", summary["time"].as_f64().unwrap() + 5.0);
        let settings = [&endless[..], &[&end]].concat();
        assert!(
            sandbox.expect(0, "run . --restart", &settings).contains(&format!("step {}", summary["steps"]))
        );
        sandbox.expect(0, "run . --output unbroken", &settings);
        assert_same_results(&sandbox, "unbroken", "results");
    }
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_one_before() {
    let sandbox = Sandbox::new(CHANNEL);
    sandbox.expect(0, "run . --output unbroken", BUSY);
    sandbox.expect(0, "run .", BUSY);
    let damage = |name: &str| {
        let mut bytes = fs::read(sandbox.path(name)).unwrap();
        bytes[1000] ^= 1;
        sandbox.write(name, bytes);
    };
    damage("results/checkpoint.bin");
    assert!(sandbox.expect(0, "run . --restart", BUSY).contains("checkpoint.bin is damaged"));
    assert_same_results(&sandbox, "unbroken", "results");

    assert!(
        sandbox.expect(2, "run . --restart", &[BUSY, &["mesh.scale=2"]].concat()).contains("another mesh")
    );
    assert!(
        sandbox
            .expect(2, "run . --restart", &[BUSY, &["output.probes.a=[1, 0]"]].concat())
            .contains("other quantities")
    );
    damage("results/checkpoint.bin");
    damage("results/checkpoint.previous.bin");
    assert!(sandbox.expect(2, "run . --restart", BUSY).contains("every checkpoint is damaged"));
    assert_same_results(&sandbox, "unbroken", "results");
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_reported_and_the_last_checkpoint_still_works() {
    let sandbox = Sandbox::new(CHANNEL);
    sandbox.expect(0, "run . --output unbroken", BUSY);

    // The history outgrows a limit on the size of files.
    let printed = sandbox.expect_limited("-f 64", 1, "run .", BUSY);
    assert!(printed.contains("cannot write") && printed.contains("make room"), "{printed}");
    // The next checkpoint is written to a device that is always full.
    std::os::unix::fs::symlink("/dev/full", sandbox.path("results/checkpoint.bin.partial")).unwrap();
    let printed = sandbox.expect(1, "run . --restart", BUSY);
    assert!(printed.contains("checkpoint.bin: No space left"), "{printed}");

    assert!(sandbox.expect(0, "run . --restart", BUSY).contains("Restarting at"));
    assert_same_results(&sandbox, "unbroken", "results");
}

#[test]
fn the_mean_along_a_line_starts_afresh_if_a_restart_changes_the_fields() {
    let sandbox = Sandbox::new(SWAY);
    let output =
        r#"output={"statistics": {}, "lines": {"cut": {"from": [0, 0.5], "to": [2, 0.5], "points": 5}}}"#;
    sandbox.expect(0, "run .", &[output, "time.end=0.25"]);
    sandbox.expect(0, "run . --restart", &[output, "time.end=0.5", "output.statistics.fields=true"]);
    let table = sandbox.read("results/lines/cut.mean.csv");
    assert_eq!(table.lines().count(), 1 + 5);
    for row in table.lines().skip(1) {
        // The mean of a sine over its second quarter.
        assert_near(&row.split(',').nth(4).unwrap().parse().unwrap(), std::f64::consts::FRAC_2_PI, 2e-3);
    }
}

/// The fixtures are never written again: a later icfd must go on reading them.
#[test]
fn every_stored_checkpoint_still_restarts() {
    let formats = ["checkpoint-1", "checkpoint-2"].map(|format| project("tests/fixtures").join(format));
    for fixture in formats.iter().flat_map(|format| format.read_dir().unwrap()) {
        let fixture = fixture.unwrap().path();
        let sandbox = Sandbox::new(&fs::read_to_string(fixture.join("case.json")).unwrap());
        fs::create_dir(sandbox.path("results")).unwrap();
        for name in ["checkpoint.bin", "history.csv"] {
            fs::copy(fixture.join(name), sandbox.path("results").join(name)).unwrap();
        }
        let stored = sandbox.read("results/history.csv");
        let further = match sandbox.json("case.json")["time"]["end"].as_f64() {
            Some(end) => format!("time.end={}", 2.0 * end),
            None => "time.tolerance=1e-7".into(),
        };
        let printed = sandbox.expect(0, "run . --restart", &[&further]);
        assert!(printed.contains(&format!("step {}", stored.lines().count() - 1)), "{fixture:?}: {printed}");
        assert!(sandbox.read("results/history.csv").lines().count() > stored.lines().count());

        sandbox.expect(0, "run . --output unbroken", &[&further]);
        let [restarted, unbroken] = ["results", "unbroken"]
            .map(|results| sandbox.json(&format!("{results}/summary.json"))["quantities"].take());
        for name in ["kinetic_energy", "middle.u", "middle.T", "middle.k", "middle.drug", "xmax.pressure"] {
            if let Some(expected) = unbroken[name]["final"].as_f64() {
                println!("{fixture:?}: {name}");
                // The stored half of a run is that of an earlier scheme, and on these coarse meshes that shows.
                let tolerance = match name {
                    _ if further.contains("tolerance") => 1e-3,
                    "kinetic_energy" => 2e-2,
                    _ => 5e-2,
                };
                assert_near(&restarted[name]["final"], expected, tolerance * expected.abs() + 1e-9);
            }
        }
    }
}

/// A later mesher may make another mesh from the same keys. A checkpoint that claims other keys stands in for that.
#[test]
fn a_restart_takes_its_mesh_from_the_checkpoint_if_the_mesher_has_changed() {
    let sandbox = Sandbox::new(CHANNEL);
    let geometry = r#"mesh={"geometry": {"domain": {"box": {"min": [0, 0], "max": [2, 1]}}}, "size": 0.2}"#;
    sandbox.expect(0, "run . --output unbroken", &[geometry, "time.end=1"]);
    sandbox.expect(0, "run .", &[geometry]);
    sandbox.expect(0, "run . --output finer", &[geometry, "mesh.size=0.15"]);
    let finer = [geometry, "mesh.size=0.15", "time.end=1"];
    assert!(sandbox.expect(2, "run . --restart", &finer).contains("another mesh"));

    let [mut bytes, other] =
        ["results", "finer"].map(|results| fs::read(sandbox.path(results).join("checkpoint.bin")).unwrap());
    // After the key come the count, the type and the count of its one run, and the checksum of the keys.
    let checksum_in = |bytes: &[u8]| {
        let start = bytes.windows(16).position(|window| window == b"first_mesh.input").unwrap() + 16;
        start..start + 8 + 1 + 8 + 4
    };
    let (place, end) = (checksum_in(&bytes), bytes.len() - 4);
    bytes[place].copy_from_slice(&other[checksum_in(&other)]);
    let sum = crc32fast::hash(&bytes[..end]).to_le_bytes();
    bytes[end..].copy_from_slice(&sum);
    sandbox.write("results/checkpoint.bin", bytes);

    sandbox.expect(0, "run . --restart", &finer);
    assert!(sandbox.read("results/history.csv") == sandbox.read("unbroken/history.csv"));
}

#[test]
fn a_run_can_start_from_the_result_of_another_mesh() {
    let sandbox = Sandbox::new(CHANNEL);
    sandbox.expect(0, "run . --output coarse", &["time.steady=true"]);
    sandbox.expect(
        0,
        "run .",
        &["initial.from=coarse", "mesh.box.cells=[13, 20]", "time.end=0.001", "time.step=0.001"],
    );
    // From rest, the flow would start as a plug, with a speed of 2/3.
    assert_near(&sandbox.json("results/summary.json")["quantities"]["middle.u"]["final"], 1.0, 0.03);
}
