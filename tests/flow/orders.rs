use super::*;

#[track_caller]
fn assert_order(what: &str, errors: &[f64], least: f64) {
    let orders: Vec<f64> = errors.windows(2).map(|pair| (pair[0] / pair[1]).log2()).collect();
    println!("{what}: errors {errors:?}, orders {orders:.2?}");
    assert!(orders.iter().all(|&order| order >= least), "{what}: errors {errors:?}, orders {orders:?}");
}

fn errors_in_space(name: &str, levels: &[usize], changes: &[&str]) -> Vec<f64> {
    let error = |level| {
        let case = bundled(name, changes).with(&[format!("mesh.refine={level}")]).unwrap();
        value(&solve(&case), "error.velocity")
    };
    levels.iter().map(error).collect()
}

#[test]
fn second_order_in_space_on_triangles() {
    for scheme in STABILIZATIONS {
        assert_order(scheme, &errors_in_space("kovasznay", &[0, 1, 2, 3], &[scheme]), 1.9);
    }
}

#[test]
fn second_order_in_space_on_tetrahedra() {
    for scheme in STABILIZATIONS {
        assert_order(scheme, &errors_in_space("beltrami", &[0, 1, 2], &[scheme, "time.step=0.005"]), 1.9);
    }
}

/// On one mesh the error in space is the same for every step, so it drops out of their differences.
fn differences_in_time(case: &Case, steps: &[f64]) -> Vec<f64> {
    let runs: Vec<_> =
        steps.iter().map(|step| solve(&case.with(&[format!("time.step={step}")]).unwrap())).collect();
    runs.windows(2).map(|pair| difference(&pair[0], &pair[1])).collect()
}

#[test]
fn second_order_in_time_for_drifting_vortices() {
    for scheme in STABILIZATIONS {
        let case = bundled("taylor-green", &[scheme]);
        assert_order(scheme, &differences_in_time(&case, &[0.1, 0.05, 0.025, 0.0125]), 1.9);
    }
}

/// Linear in space, so the elements hold it exactly and all error comes from the steps.
const PULSING_STRAIN: &str = r#"{
  "mesh": {"file": "square.msh", "refine": 1},
  "fluid": {"density": 1, "viscosity": 0.1},
  "boundaries": {"default": {"type": "velocity", "value": ["(x + y)*sin(2*t)", "-y*sin(2*t)"]}},
  "body_force": ["2*(x + y)*cos(2*t) + x*sin(2*t)^2 + sin(3*t)", "-2*y*cos(2*t) + y*sin(2*t)^2"],
  "exact": {"velocity": ["(x + y)*sin(2*t)", "-y*sin(2*t)"], "pressure": "x*sin(3*t)"},
  "time": {"end": 1, "step": 0.1}
}"#;

fn errors_in_time(changes: &[&str]) -> Vec<f64> {
    let error = |step| {
        let case = written(PULSING_STRAIN, changes).with(&[format!("time.step={step}")]).unwrap();
        value(&solve(&case), "error.velocity")
    };
    [0.01, 0.005, 0.0025].map(error).into()
}

#[test]
fn second_order_in_time_between_walls() {
    for scheme in STABILIZATIONS {
        let errors = errors_in_time(&[scheme]);
        assert_order(scheme, &errors, 1.9);
        // Most of that error comes from the splitting, which more passes remove.
        assert!(errors_in_time(&[scheme, "scheme.iterations=5"])[0] < 0.1 * errors[0]);
    }
}

#[test]
fn second_order_in_time_with_steps_that_vary() {
    let error = |cfl| {
        let time = format!(r#"time={{"end": 6, "cfl": {cfl}}}"#);
        solve(&bundled("taylor-green", &[&time, "parameters.nu=0.1"]))
    };
    let runs = [1.6, 0.8, 0.4, 0.2].map(error);
    let differences: Vec<f64> = runs.windows(2).map(|pair| difference(&pair[0], &pair[1])).collect();
    assert_order("cfl", &differences, 1.9);
    let steps = runs[1].statistics("dt").unwrap();
    assert!(steps.max.unwrap() > 1.3 * steps.min.unwrap());
    assert_near(runs[1].statistics("cfl").unwrap().max.unwrap(), 0.8, 0.02);
}

#[test]
fn without_the_old_pressure_the_order_is_one() {
    let case = bundled("taylor-green", &["scheme.gamma=0"]);
    let differences = differences_in_time(&case, &[0.0125, 0.00625, 0.003125]);
    assert_near((differences[0] / differences[1]).log2(), 1.0, 0.3);
}
