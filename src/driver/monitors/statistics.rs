//! Running statistics give the latest value, the mean, the extremes and the frequency of every quantity, in
//! memory that does not grow with the run.

use serde::{Deserialize, Serialize};

use super::expectation::{ExpectationTracker, Statistic, Verdict};
use super::frequency::FrequencyEstimator;

/// What a run found for one quantity. All but `last` cover the window of the statistics, and are `None`
/// until that opens. In a steady run they describe the last iteration alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The latest value, called `final` in files.
    #[serde(rename = "final")]
    pub last: Option<f64>,
    /// The mean over time.
    pub mean: Option<f64>,
    /// The least value at any step.
    pub min: Option<f64>,
    /// The greatest value at any step.
    pub max: Option<f64>,
    /// Cycles per unit time, if there was a whole one.
    pub frequency: Option<f64>,
}

impl Statistics {
    pub(crate) const NAMES: [&str; 5] = Statistic::NAMES;

    /// Returns the statistics in the order of [`Self::NAMES`].
    pub(crate) fn values(&self) -> [Option<f64>; 5] {
        [self.last, self.mean, self.min, self.max, self.frequency]
    }
}

/// The running statistics of one quantity.
#[derive(Clone)]
struct Accumulator {
    /// The time integral uses the trapezoidal rule.
    integral: f64,
    min: f64,
    max: f64,
    frequency_estimator: FrequencyEstimator,
}

/// The statistics of all quantities of a run, and the expectations that follow them.
pub struct RunningStatistics {
    pub names: Vec<String>,
    /// These are the values of the last step. There are none before the first.
    pub latest: Vec<f64>,
    /// The averaging window opens at this time.
    pub start: f64,
    pub(super) trackers: Vec<ExpectationTracker>,
    steady: bool,
    time: f64,
    /// Each quantity gets its running statistics when the window opens.
    accumulators: Vec<Accumulator>,
}

impl RunningStatistics {
    pub fn new(names: Vec<String>, start: f64, steady: bool) -> Self {
        Self {
            names,
            latest: Vec::new(),
            start,
            trackers: Vec::new(),
            steady,
            time: 0.0,
            accumulators: Vec::new(),
        }
    }

    /// Takes the values at the end of a step. The step in which the window opens counts only from there on.
    pub fn record(&mut self, time: f64, values: &[f64]) {
        // Steps that should add up to the start may fall short of it by round-off.
        if !self.steady && time >= self.start * (1.0 - 1e-12) {
            let empty = Accumulator {
                integral: 0.0,
                min: f64::INFINITY,
                max: f64::NEG_INFINITY,
                frequency_estimator: FrequencyEstimator::default(),
            };
            self.accumulators.resize(values.len(), empty);
            let interval = (time - self.time.max(self.start)).max(0.0);
            let weight_of_previous = 0.5 * interval / (time - self.time);
            for (index, (accumulator, &value)) in self.accumulators.iter_mut().zip(values).enumerate() {
                let previous = self.latest.get(index).copied().unwrap_or(value);
                accumulator.integral += interval * (value + (previous - value) * weight_of_previous);
                (accumulator.min, accumulator.max) = (accumulator.min.min(value), accumulator.max.max(value));
                // The rows from before a restart lack the quantities that are new since.
                if !value.is_nan() {
                    accumulator.frequency_estimator.push(time, value);
                }
            }
        }
        self.trackers.iter_mut().for_each(|tracker| tracker.record(time, values));
        self.time = time;
        self.latest.clear();
        self.latest.extend(values);
    }

    /// Judges each expectation on the run so far.
    pub fn verdicts(&self) -> Vec<Verdict> {
        let value = |index, statistic: Statistic| self.statistics(index).values()[statistic as usize];
        self.trackers.iter().map(|tracker| tracker.verdict(value)).collect()
    }

    /// Returns the statistics of the quantity with an index. A value that is not finite becomes `None`.
    pub fn statistics(&self, index: usize) -> Statistics {
        let finite = |value: f64| value.is_finite().then_some(value);
        let last = self.latest.get(index).copied().and_then(finite);
        match self.accumulators.get(index) {
            Some(Accumulator { integral, min, max, frequency_estimator }) => Statistics {
                last,
                mean: if self.time > self.start { finite(integral / (self.time - self.start)) } else { last },
                min: finite(*min),
                max: finite(*max),
                frequency: frequency_estimator.frequency(),
            },
            None if self.steady => Statistics { last, mean: last, min: last, max: last, frequency: None },
            None => Statistics { last, ..Statistics::default() },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_weighs_by_time_from_the_very_start_of_the_window() {
        let mut running_statistics = RunningStatistics::new(vec!["ramp".into()], 1.0, false);
        running_statistics.record(0.7, &[1.4]);
        assert_eq!(running_statistics.statistics(0), Statistics { last: Some(1.4), ..Statistics::default() });
        [1.5, 1.6, 1.7, 3.0].into_iter().for_each(|time| running_statistics.record(time, &[2.0 * time]));
        let found = running_statistics.statistics(0);
        assert!((found.mean.unwrap() - 4.0).abs() < 1e-14);
        assert_eq!((found.min, found.max, found.frequency), (Some(3.0), Some(6.0), None));
    }
}
