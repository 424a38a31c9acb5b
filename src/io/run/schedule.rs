//! A schedule says when frames and checkpoints are due. It depends on the times alone, so a restart does not
//! change it.

use crate::data::settings::ShortOr;
use crate::driver::Stepping;
use crate::foundation::error::Result;
use crate::io::case::Case;

const DEFAULT_FRAMES: f64 = 20.0;
/// Default frames are at least this many steps apart, so that they cost little.
const DEFAULT_STEPS_BETWEEN: u64 = 50;

/// Times at a fixed interval within a window.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    start: f64,
    end: f64,
    every: f64,
    /// At least this many steps pass between two times at which it is due.
    pub min_steps_between: u64,
    pub includes_start: bool,
}

impl Schedule {
    const AT_THE_END: Self = Self {
        start: 0.0,
        end: f64::INFINITY,
        every: f64::INFINITY,
        min_steps_between: 1,
        includes_start: false,
    };

    pub fn of_fields(case: &Case) -> Result<Option<Self>> {
        let settings = match &case.settings.output.fields {
            Some(ShortOr::Short(false)) => return Ok(None),
            Some(ShortOr::Long(settings)) => settings.clone(),
            _ => Default::default(),
        };
        let start = settings.start.map_or(0.0, |start| start.0);
        let end = settings.end.map_or(f64::INFINITY, |end| end.0);
        Ok(Some(match (settings.every, case.stepping()?) {
            (_, Stepping::Steady { .. }) if settings.every.is_none_or(|every| every.0 < 1.0) => {
                Self::AT_THE_END
            }
            (Some(every), _) => {
                Self { start, end, every: every.0, min_steps_between: 1, includes_start: true }
            }
            (
                None,
                Stepping::Fixed { end: last, .. }
                | Stepping::Courant { end: last, .. }
                | Stepping::Accuracy { end: last, .. },
            ) => {
                let every = ((end.min(last) - start) / DEFAULT_FRAMES).max(f64::MIN_POSITIVE);
                Self {
                    start,
                    end,
                    every,
                    min_steps_between: if end < last { 1 } else { DEFAULT_STEPS_BETWEEN },
                    includes_start: false,
                }
            }
            (None, Stepping::Steady { .. }) => Self::AT_THE_END,
        }))
    }

    pub fn of_checkpoints(case: &Case) -> Option<Self> {
        match &case.settings.output.checkpoint {
            Some(ShortOr::Short(false)) => None,
            Some(ShortOr::Long(settings)) => Some(Self {
                every: settings.every.map_or(f64::INFINITY, |every| every.0),
                ..Self::AT_THE_END
            }),
            _ => Some(Self::AT_THE_END),
        }
    }

    /// Tells whether the step from `before` to `now` is the first to reach a time of the schedule.
    pub fn is_due(&self, before: f64, now: f64) -> bool {
        // Steps that add up to a time may miss it by round-off.
        let tolerance = 1e-6 * (now - before);
        let last = ((self.end - self.start) / self.every + 1e-9).floor();
        let reached = |time: f64| match time + tolerance - self.start {
            ..0.0 => -1.0,
            since => (since / self.every).floor().min(last),
        };
        reached(now) > reached(before)
    }

    pub fn covers(&self, time: f64) -> bool {
        (self.start..=self.end).contains(&time)
    }
}
