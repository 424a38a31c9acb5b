//! The cost of a convergence study is forecast from a few steps on its coarsest level, so that a user can
//! stop one that would take too long.

use std::time::Instant;

use super::Refinement;
use crate::driver::{Simulation, Stepping};
use crate::foundation::error::Result;
use crate::foundation::memory;
use crate::foundation::text::{count, duration, table};
use crate::io::case::Case;

/// A steady level is taken to need this many iterations.
const STEADY_ITERATIONS: f64 = 50.0;

/// Returns a table of the size and the cost of each level. A study whose finest level would not fit in memory
/// is refused.
pub fn forecast(case: &Case, refinement: Refinement, levels: usize) -> Result<String> {
    let (mut simulation, stepping) = (Simulation::new(case)?, case.stepping()?);
    let mesh = simulation.mesh();
    let growth = if refinement == Refinement::Space { 2_f64.powi(mesh.dimension as i32) } else { 1.0 };
    let elements = |level: usize| mesh.elements as f64 * growth.powi(level as i32);
    memory::require(elements(levels - 1), mesh.dimension).map_err(|error| {
        error.prefixed("the finest level").with_help("ask for fewer levels, or start from a coarser mesh")
    })?;

    let (started, mut dt) = (Instant::now(), f64::INFINITY);
    while simulation.steps() < 40 && started.elapsed().as_secs_f64() < 1.0 && !simulation.finished() {
        // If it fails, the run itself will say why, and keep its fields.
        let Ok(report) = simulation.step() else { break };
        dt = report.dt;
    }
    let per_step = started.elapsed().as_secs_f64() / simulation.steps().max(1) as f64;
    let (steps, more_steps): (f64, f64) = match stepping {
        Stepping::Steady { .. } => (STEADY_ITERATIONS, 1.0),
        Stepping::Fixed { end, step } => (end / step, if refinement == Refinement::Time { 2.0 } else { 1.0 }),
        Stepping::Courant { end, .. } => (end / dt, 2.0),
        Stepping::Accuracy { end, .. } => (end / dt, if refinement == Refinement::Time { 2.0 } else { 1.0 }),
    };

    let seconds = |level: usize| per_step * steps * (growth * more_steps).powi(level as i32);
    let mut rows = vec![["Level", "Elements", "Steps", "Memory", "Time"].map(String::from).to_vec()];
    rows.extend((0..levels).map(|level| {
        let memory = memory::in_units(memory::for_run(elements(level), mesh.dimension));
        let steps = (steps * more_steps.powi(level as i32)).round();
        vec![
            (level + 1).to_string(),
            count(elements(level) as u64),
            count(steps as u64),
            memory,
            duration(seconds(level)),
        ]
    }));
    Ok(format!("Estimated cost: roughly {}\n{}", duration((0..levels).map(seconds).sum()), table(&rows)))
}
