//! Heat and turbulence together: restarts, threads, and what they refuse or warn of.

use icfd::{EarlierResults, ErrorKind, Options};

use super::*;

/// A warm stream over a cold block, with more nodes than one thread takes at a time.
const BLOCK: &str = r#"{
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0], "max": [3, 1]}},
      "regions": [{"name": "block", "box": {"min": [1, 0], "max": [1.3, 0.3]}}]
    },
    "size": 0.035
  },
  "fluid": {"density": 1.2, "viscosity": 2e-5, "heat_capacity": 1000, "conductivity": 0.025, "expansion": 3e-3},
  "gravity": [0, -9.81],
  "turbulence": {"model": "k-omega-sst"},
  "heat": {"solids": {"block": {"density": 10, "heat_capacity": 100, "conductivity": 250, "temperature": 280}}},
  "boundaries": {
    "xmin": {"type": "velocity", "value": [2, 0], "temperature": 300, "turbulence": {"intensity": 0.05, "length": 0.1}},
    "xmax": {"type": "pressure"},
    "ymin": {"type": "wall", "temperature": 290},
    "ymax": {"type": "wall", "roughness": 0.002}
  },
  "initial": {"temperature": 300},
  "time": {"end": 0.125, "step": 0.0078125},
  "output": {"fields": false, "statistics": {"start": 0.03}, "reductions": {"stress": {"of": "uu + mean_T", "op": "mean"}}}
}"#;

#[test]
fn a_restart_on_other_threads_has_the_same_bits() {
    let (unsteady, steady) =
        (["time.end=0.0625", "time.end=0.125"], ["time.tolerance=0.01", "time.tolerance=0.003"]);
    for (changes, [half, whole]) in [
        (&[][..], unsteady),
        (&["turbulence.model=smagorinsky"], unsteady),
        (&["turbulence.model=k-epsilon", "time.steady=true", "output.reductions=null"], steady),
    ] {
        let history = |legs: &[(&str, usize)]| {
            let (directory, mut options) = (tempfile::tempdir().unwrap(), Options::default());
            (options.output, options.earlier) = (Some(directory.path().into()), EarlierResults::Restart);
            for &(end, threads) in legs {
                options.threads = Some(threads);
                icfd::run(&written(BLOCK, changes).with(&[end]).unwrap(), &options, &mut |_| {}).unwrap();
            }
            std::fs::read_to_string(directory.path().join("history.csv")).unwrap()
        };
        assert!(history(&[(whole, 1)]) == history(&[(half, 3), (whole, 2)]), "{changes:?}");
    }
}

#[test]
fn a_heated_block_in_a_turbulent_stream_closes_its_energy_balance() {
    let changes = [
        "time.steady=true",
        "output.reductions=null",
        "mesh.size=0.06",
        "heat.solids.block.source=1e4",
        "boundaries.ymin.temperature=null",
        "boundaries.xmin.temperature=0",
        "initial.temperature=0",
    ];
    let end = solve(&written(BLOCK, &changes));
    let carried = value(&end, "xmin.carried_heat") + value(&end, "xmax.carried_heat");
    assert_near(value(&end, "block.heat"), 900.0, 1e-3);
    assert_near(carried - value(&end, "xmin.heat"), 900.0, 1e-3);
}

#[test]
fn faults_are_refused_with_their_cause() {
    let faults: [(&[&str], &str); 11] = [
        (&["fluid.conductivity=null"], "conductivity"),
        (
            &[r#"heat.solids.blok={"density": 1, "heat_capacity": 1, "conductivity": 1}"#],
            "no region \"blok\"",
        ),
        (&["initial.k=-1"], "k must not be negative"),
        (&[r#"boundaries.xmin.turbulence={"k": "0.5 - y", "epsilon": 1}"#], "k must not be negative"),
        (&["boundaries.xmin.turbulence.intensity=5"], "fraction"),
        (&["boundaries.ymin.heat_flux=1"], "too many"),
        (&["boundaries.ymin.temperature=log(-x)"], "no finite value"),
        (&["turbulence.cs=0.2"], "another model"),
        (&["turbulence=null"], "without turbulence"),
        (&["turbulence.model=wale", "time.steady=true"], "no steady mode"),
        (
            &["boundaries.xmin.temperature=null", "boundaries.ymin.temperature=null", "time.steady=true"],
            "level",
        ),
    ];
    for (changes, cause) in faults {
        let Err(error) = Simulation::new(&written(BLOCK, &["mesh.size=0.2"]).with(changes).unwrap()) else {
            panic!("{changes:?} was accepted")
        };
        assert!(error.kind() == ErrorKind::Input && error.message().contains(cause), "{error}");
    }
}

#[test]
fn a_doubtful_model_gets_a_warning() {
    let warnings =
        |changes: &[&str]| Simulation::new(&written(BLOCK, changes)).unwrap().warnings().join("\n");
    assert!(warnings(&[]).contains("\"opening\""));
    assert_eq!(warnings(&["boundaries.xmax.type=opening"]), "");
    assert!(warnings(&["turbulence.model=wale"]).contains("3D"));
    let laminar = [
        "turbulence=null",
        "output.reductions=null",
        "boundaries.xmin.turbulence=null",
        "boundaries.ymax.roughness=null",
        "boundaries.xmax.type=opening",
    ];
    assert!(warnings(&laminar).contains("k-omega-sst"));
    assert_eq!(warnings(&[&laminar[..], &["fluid.viscosity=0.01"]].concat()), "");
}
