//! The account of a conserved quantity over a run (theory-notes/balances.md).

use super::Bdf;
use crate::foundation::snapshot::Numbers;

/// A run is warned of once it has gained or lost this fraction.
const MAX_IMBALANCE: f64 = 0.05;

/// Compares what a domain holds with what has flowed in. It opens with its first step.
#[derive(Clone, Copy, Default)]
pub struct Account {
    /// What the domain should hold, and how much that grew in the last step.
    expected: f64,
    last_change: f64,
    /// All that has come in, and the most that the domain has held.
    throughput: f64,
    largest: f64,
    balance: f64,
    is_open: bool,
}

impl Account {
    /// What has been gained, as a fraction of the most that was held or of all that came in.
    pub fn balance(&self) -> f64 {
        self.balance
    }

    /// Enters a step that ends with this `content`. `net_rate` flows in at its end, and `gross` has come in during
    /// it. `size` is the amount that an error in the content is measured against.
    ///
    /// The rates are summed by the step's own formula, so that a scheme that conserves gives zero at any step.
    pub fn advance(&mut self, bdf: Bdf, content: f64, [net_rate, gross]: [f64; 2], size: f64) {
        self.last_change = (net_rate - bdf.rate(0.0, 0.0, -self.last_change)) / bdf.leading;
        self.expected = if self.is_open { self.expected + self.last_change } else { content };
        (self.throughput, self.largest, self.is_open) =
            (self.throughput + gross, self.largest.max(size), true);
        self.balance = fraction(content - self.expected, self.throughput.max(self.largest));
    }

    /// Enters an iteration towards a steady state, in which all that comes in must leave.
    pub fn settle(&mut self, net_rate: f64, gross_rate: f64) {
        self.balance = fraction(-net_rate, gross_rate);
    }

    /// Says so, if the balance of the quantity with this `name` is off.
    pub fn warning(&self, name: &str, cure: &str) -> Option<String> {
        let (percent, verb) =
            (100.0 * self.balance.abs(), if self.balance > 0.0 { "gained" } else { "lost" });
        (self.balance.abs() > MAX_IMBALANCE).then(|| {
            format!("the run has {verb} {percent:.0} % of its {name}, which nothing explains (balance.{name}); {cure}")
        })
    }
}

fn fraction(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole + 0.0 } else { 0.0 }
}

impl Numbers for Account {
    const COUNT: usize = 6;

    fn write(&self, numbers: &mut Vec<f64>) {
        let Self { expected, last_change, throughput, largest, balance, is_open } = *self;
        numbers.extend([expected, last_change, throughput, largest, balance, f64::from(is_open)]);
    }

    fn read(numbers: &[f64]) -> Self {
        let [expected, last_change, throughput, largest, balance, is_open] = Numbers::read(numbers);
        Self { expected, last_change, throughput, largest, balance, is_open: is_open > 0.0_f64 }
    }
}

#[test]
fn a_leak_shows_and_an_inflow_does_not() {
    let run = |leak: f64| {
        let mut account = Account::default();
        for step in 1..=100 {
            let bdf = Bdf::new(0.1, if step == 1 { 0.0 } else { 0.1 });
            let content = 1.0 + (2.0 - leak) * 0.1 * f64::from(step);
            account.advance(bdf, content, [2.0, 0.2], 1.0);
        }
        account
    };
    assert!(run(0.0).balance().abs() < 1e-12 && run(0.0).warning("mass", "").is_none());
    assert!((run(0.2).balance() + 0.099).abs() < 1e-12);
    assert!(run(0.2).warning("mass", "").is_some_and(|warning| warning.contains("lost 10 %")));
}
