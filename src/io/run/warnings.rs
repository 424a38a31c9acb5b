//! Some warnings can be given only at the end of a run.

use crate::driver::{Simulation, StepReport, Stepping, on_engine};
use crate::foundation::text::number;

#[derive(Default)]
pub struct ClosingWarnings {
    retried_steps: u64,
    largest_cfl: f64,
}

impl ClosingWarnings {
    pub fn add(&mut self, report: &StepReport) {
        self.retried_steps += u64::from(report.retries > 0);
        self.largest_cfl = self.largest_cfl.max(report.cfl);
    }

    pub fn warnings(&self, stepping: Stepping, simulation: &Simulation) -> Vec<String> {
        let mut warnings = on_engine!(&simulation.engine, engine => engine.solver.warnings());
        if simulation.finished() && !simulation.has_regime_warning {
            warnings.extend(on_engine!(&simulation.engine, engine => engine.solver.regime_warning()));
        }
        if matches!(stepping, Stepping::Fixed { .. }) && self.retried_steps > 0 {
            warnings.push(format!(
                "{} steps failed, and were taken again at a shorter length",
                self.retried_steps
            ));
        }
        if matches!(stepping, Stepping::Fixed { .. }) && self.largest_cfl > 20.0 {
            let cfl = number(self.largest_cfl, 3);
            warnings.push(format!(
                "the Courant number reached {cfl}; check the step with `icfd converge --in time`"
            ));
        }
        let start = simulation.running_statistics().start;
        if simulation.finished() && !simulation.is_steady() && simulation.time() < start {
            warnings.push(format!(
                "the run ended before the statistics start, at time {start}, so there are none"
            ));
        }
        warnings
    }
}
