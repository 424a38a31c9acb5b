//! Elastic solids under a uniform pressure.

use super::*;

/// The flag of Turek and Hron (2006) in its steady case.
const FLAG: &str = r#"{
  "parameters": {"U": 0.2, "H": 0.41},
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0], "max": [1.5, "H"]}, "sides": ["inlet", "outlet", "walls", "walls"]},
      "holes": [{"name": "cylinder", "circle": {"center": [0.2, 0.2], "radius": 0.05}, "size": 0.012}],
      "regions": [{"name": "flag", "box": {"min": [0.2, 0.19], "max": [0.6, 0.21]}, "size": 0.012}]
    },
    "size": 0.05,
    "growth": 1.3
  },
  "fluid": {"density": 1000, "viscosity": 1},
  "boundaries": {
    "inlet": {"type": "velocity", "value": ["6*U*y*(H - y)/H^2*(1 - cos(pi*min(t, 2)/2))/2", 0]},
    "outlet": {"type": "pressure", "value": 0},
    "default": {"type": "wall"}
  },
  "structures": {
    "flag": {
      "type": "elastic", "region": "flag", "fixed": "cylinder", "density": 1000, "young": 1.4e6, "poisson": 0.4,
      "points": {"tip": [0.6, 0.2]}
    }
  },
  "time": {"end": 6, "step": 0.2}
}"#;

fn tip(changes: &[&str]) -> [f64; 2] {
    let end = solve(&written(FLAG, changes));
    ["flag.tip.x", "flag.tip.y"].map(|name| value(&end, name))
}

#[test]
fn the_ambient_pressure_does_not_move_a_flag() {
    let expected = tip(&[]);
    assert!(expected[1] > 3e-4);
    for pressure in ["3000", "1e5"] {
        let found = tip(&[&format!("boundaries.outlet.value={pressure}")]);
        (0..2).for_each(|axis| assert_near(found[axis], expected[axis], 1e-3));
    }
}

#[test]
fn a_flag_bends_alike_at_any_depth() {
    // Gravity itself bends the flag a little, since it compresses the lower side more than the upper.
    let [shallow, deep] = ["H", "100"]
        .map(|level| tip(&["gravity=[0, -10]", &format!("boundaries.outlet.value=1e4*({level} - y)")]));
    assert!(shallow[1] > 3e-4);
    (0..2).for_each(|axis| assert_near(deep[axis], shallow[axis], 1e-3));
}

#[test]
fn a_rising_pressure_compresses_a_flag_and_does_not_buckle_it() {
    let found = tip(&["parameters.U=0", "boundaries.outlet.value=5e4*min(t/3, 1)"]);
    // In plane strain the strain is the pressure over 2 (lambda + mu), and the flag is 0.35 long.
    assert_near(found[0], -0.35 * 5e4 / 5e6, 0.03);
    assert!(found[1].abs() < 0.1 * found[0].abs(), "{found:?}");
}

const BLOCK: &str = r#"{
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0, 0], "max": [1, 1, 1]}},
      "regions": [{"name": "block", "box": {"min": [0, 0, 0], "max": [0.5, 0.5, 0.5]}}]
    },
    "size": 0.25
  },
  "fluid": {"density": 1, "viscosity": 0.01},
  "boundaries": {"xmax": {"type": "pressure", "value": "1000 + 10*min(t, 1)"}, "default": {"type": "slip"}},
  "structures": {
    "block": {
      "type": "elastic", "region": "block", "density": 1, "young": 1e4, "poisson": 0.25,
      "held": {"xmin": ["x"], "ymin": ["y"], "zmin": ["z"]}, "points": {"corner": [0.5, 0.5, 0.5]}
    }
  },
  "time": {"end": 3, "step": 0.25}
}"#;

#[test]
fn a_block_shrinks_by_its_bulk_modulus_under_the_pressure_above_ambient() {
    for (load_factor, change) in [(1.0, "title=whole"), (0.5, "structures.block.load_factor=0.5")] {
        let end = solve(&written(BLOCK, &[change]));
        for name in ["block.corner.x", "block.corner.y", "block.corner.z"] {
            assert_near(value(&end, name), -0.5 * load_factor * 10.0 * (1.0 - 2.0 * 0.25) / 1e4, 0.01);
        }
    }
}

#[test]
fn a_solid_with_a_dry_face_that_is_free_feels_the_whole_pressure() {
    let lid = r#"{
      "mesh": {
        "geometry": {
          "domain": {"box": {"min": [0, 0], "max": [1, 1]}},
          "regions": [{"name": "lid", "box": {"min": [0, 0.95], "max": [1, 1]}, "size": 0.025}]
        },
        "size": 0.15
      },
      "fluid": {"density": 1, "viscosity": 0.01},
      "boundaries": {"ymin": {"type": "pressure", "value": 1}, "default": {"type": "slip"}},
      "structures": {
        "lid": {
          "type": "elastic", "region": "lid", "fixed": ["xmin", "xmax"], "density": 1, "young": 1e6, "poisson": 0,
          "points": {"middle": [0.5, 0.975]}
        }
      },
      "time": {"end": 20, "step": 2}
    }"#;
    // A clamped beam bends by q L^4 / (384 E I), and shear adds q L^2 / (8 k G A).
    let deflection = 12.0 / (384.0 * 1e6 * 0.05_f64.powi(3)) + 1.2 / (8.0 * 5e5 * 0.05);
    assert_near(value(&solve(&written(lid, &[])), "lid.middle.y"), deflection, 0.02);
}
