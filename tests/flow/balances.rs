//! The run's own accounts of mass, energy and heat.

use super::*;

#[track_caller]
fn assert_balanced(end: &Simulation, energy: f64) {
    let balances =
        ["mass", "energy", "heat"].map(|name| end.quantity(&format!("balance.{name}")).unwrap_or(0.0));
    assert!(
        balances[0].abs() < 1e-3 && balances[1].abs() < energy && balances[2].abs() < 5e-3,
        "{balances:?}"
    );
}

#[test]
fn resolved_flows_balance() {
    // Decay, an inlet, a sliding wall, a pressure drop, buoyancy, a solid and a viscosity law.
    let names = [
        "taylor-green",
        "cylinder-steady",
        "couette",
        "tilted-duct",
        "heated-cavity",
        "heated-block",
        "yield-stress",
    ];
    for name in names {
        println!("{name}");
        assert_balanced(&solve(&bundled(name, &[])), 0.02);
    }
}

#[test]
fn a_body_trades_energy_with_the_fluid() {
    assert_balanced(&solve(&bundled("added-mass", &[])), 0.05);
}

#[test]
fn a_wall_that_starts_and_stops_suddenly_gives_the_energy_that_the_flow_gains() {
    let cup = r#"{
      "mesh": {"geometry": {"domain": {"circle": {"center": [0, 0], "radius": 1}}}, "size": 0.1},
      "fluid": {"density": 1, "viscosity": 0.05},
      "boundaries": {"default": {"type": "wall", "velocity": ["-y*(t > 1)*(t < 20)", "x*(t > 1)*(t < 20)"]}},
      "time": {"end": 25}
    }"#;
    for steps in ["time.step=0.01", "time.accuracy=1e-3"] {
        // The step control takes the steps at the jump again, which `solve` would not allow.
        let mut simulation = Simulation::new(&written(cup, &[steps])).unwrap();
        while !simulation.finished() {
            simulation.step().unwrap();
        }
        let balance = value(&simulation, "balance.energy");
        assert!(balance.abs() < 0.1, "{balance} with {steps}");
    }
}

#[test]
fn the_rounding_of_a_fluid_at_rest_has_a_balance() {
    let end = solve(&bundled(
        "internal-wave",
        &["parameters.rise=0", "expect={}", "time.end=10", "initial.velocity=[1e-22, 0]"],
    ));
    assert!(value(&end, "balance.energy").abs() < 1e-6);
}

#[test]
fn wall_functions_and_eddies_count_as_dissipation() {
    assert_balanced(&solve(&bundled("channel", &[])), 0.02);
}

#[test]
fn a_free_surface_trades_energy_with_gravity() {
    assert_balanced(&solve(&bundled("sloshing", &["time.end=3", "expect={}"])), 0.05);
}

#[test]
fn the_energy_that_long_steps_damp_is_a_loss() {
    // The first-order scheme loses a part of the energy in proportion to the step, and the balance is that part.
    let changes = ["scheme.gamma=0", "parameters.nu=1e-6", r#"time={"end": 4, "step": 0.1}"#, "expect={}"];
    let end = solve(&bundled("taylor-green", &changes));
    let energies = end.statistics("kinetic_energy").unwrap();
    let lost = 1.0 - energies.min.unwrap() / energies.max.unwrap();
    assert!(lost > 0.05, "{lost}");
    assert!(value(&end, "balance.energy") < -0.5 * lost, "{} of {lost}", value(&end, "balance.energy"));
}

#[test]
fn the_balances_do_not_depend_on_the_level_of_pressure_or_temperature() {
    let duct = r#"{
      "parameters": {"level": 0},
      "mesh": {"file": "square.msh", "refine": 1},
      "fluid": {"density": 1, "viscosity": 0.02, "heat_capacity": 1, "conductivity": 0.02},
      "heat": {"source": "x"},
      "initial": {"temperature": "level"},
      "boundaries": {
        "xmin": {"type": "velocity", "flow": "1 + sin(3*t)", "temperature": "level + 1"},
        "xmax": {"type": "pressure", "value": "300*level"},
        "default": {"type": "wall"}
      },
      "time": {"end": 2, "step": 0.01}
    }"#;
    let [low, high] =
        ["parameters.level=0", "parameters.level=300"].map(|level| solve(&written(duct, &[level])));
    assert_balanced(&low, 0.02);
    for name in ["balance.mass", "balance.energy", "balance.heat"] {
        assert!((value(&low, name) - value(&high, name)).abs() < 1e-5, "{name}");
    }
}
