//! The time that each phase of a run takes, on the thread that drives it.

use std::cell::RefCell;
use std::time::Instant;

use indexmap::IndexMap;

#[derive(Default)]
struct Timesheet {
    seconds: IndexMap<&'static str, f64>,
    /// The phase that is running, and since when.
    open: Option<(&'static str, Instant)>,
}

thread_local!(static TIMESHEET: RefCell<Timesheet> = RefCell::default());

/// Ends the phase that is running, starts another, and returns the first.
fn switch(to: Option<&'static str>) -> Option<&'static str> {
    TIMESHEET.with_borrow_mut(|sheet| {
        let now = Instant::now();
        let (name, since) = std::mem::replace(&mut sheet.open, to.map(|name| (name, now)))?;
        *sheet.seconds.entry(name).or_default() += (now - since).as_secs_f64();
        Some(name)
    })
}

/// Holds the phase that it interrupted.
#[must_use]
pub struct Phase(Option<&'static str>);

/// Counts the time under this name until the result is dropped. Phases within it count apart.
pub fn phase(name: &'static str) -> Phase {
    Phase(switch(Some(name)))
}

pub fn time<T>(name: &'static str, work: impl FnOnce() -> T) -> T {
    let _phase = phase(name);
    work()
}

impl Drop for Phase {
    fn drop(&mut self) {
        switch(self.0);
    }
}

/// The seconds of each phase since the last call, longest first.
pub fn take() -> IndexMap<String, f64> {
    let seconds = TIMESHEET.with_borrow_mut(|sheet| std::mem::take(&mut sheet.seconds));
    seconds.sorted_by(|_, a, _, b| b.total_cmp(a)).map(|(name, seconds)| (name.into(), seconds)).collect()
}
