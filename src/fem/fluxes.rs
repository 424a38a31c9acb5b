//! The limited flux along the edges of some rows (theory-notes/transport.md).
//!
//! The edges are gathered into arrays first, so that the formulas run over them in SIMD.

use std::ops::Range;

use super::Equation;
use crate::snapshot::Numbers;

/// Near a wall, all of a difference is returned unless it is this many times that behind it.
const STEEP: f32 = 2.5;

/// What the edges of a node need to know of it.
#[derive(Clone, Copy)]
pub struct Node<const D: usize> {
    pub value: f64,
    pub slope: [f32; D],
    /// The range of the differences to it from behind that keep it within its neighbours.
    pub behind: [f32; 2],
    pub capacity: f32,
    /// Negative at a wall.
    pub conductivity: f32,
    pub centring: f32,
}

impl<const D: usize> Numbers for Node<D> {
    const COUNT: usize = 6 + D;
    fn write(&self, numbers: &mut Vec<f64>) {
        self.value.write(numbers);
        [self.behind, [self.capacity, self.conductivity]].write(numbers);
        self.centring.write(numbers);
        self.slope.write(numbers);
    }
    fn read(numbers: &[f64]) -> Self {
        let [behind, [capacity, conductivity]] = Numbers::read(&numbers[1..]);
        Self {
            value: numbers[0],
            centring: numbers[5] as f32,
            slope: Numbers::read(&numbers[6..]),
            behind,
            capacity,
            conductivity,
        }
    }
}

/// What leaves a node along its edges: the part that the matrix holds, and the rest. And the sum of its entries.
pub struct Outflow {
    pub implicit: f64,
    pub explicit: f64,
    pub sum: f64,
}

/// One edge from a node to another.
struct Edge {
    difference: f32,
    /// Along the edge, from the upwind node.
    slope: f32,
    behind: [f32; 2],
    centring: f32,
    /// The capacity and the conductivity of the other node, and of this one.
    other: [f32; 2],
    own: [f32; 2],
}

/// The edges of some rows.
#[derive(Default)]
pub struct Fluxes {
    /// The entry at which they start.
    start: usize,
    /// The numbers of each `Edge`, in its order.
    columns: [Vec<f32>; 9],
    explicit: Vec<f32>,
}

impl Fluxes {
    /// Writes the entries of the rows.
    #[inline(always)]
    pub fn compute<const D: usize>(
        &mut self,
        equation: &Equation<D>,
        nodes: &[Node<D>],
        rows: Range<usize>,
        entries: &mut [f32],
    ) {
        let (pattern, count) = (equation.space.pattern(), entries.len());
        self.start = pattern.span(rows.start).start;
        for column in
            self.columns.iter_mut().chain([&mut self.explicit]).filter(|column| column.len() < count)
        {
            column.resize(count, 0.0);
        }
        let [
            difference,
            slope,
            low,
            high,
            centring,
            other_capacity,
            other_conductivity,
            capacity,
            conductivity,
        ] = self.columns.each_mut().map(|column| &mut column[..count]);
        let (rates, stiffness) =
            (&equation.rates[self.start..][..count], &equation.edges.stiffness[self.start..][..count]);
        let (spans, explicit) = (&equation.edges.spans[self.start..][..count], &mut self.explicit[..count]);
        for row in rows {
            let (own, span) = (&nodes[row], pattern.span(row));
            for (k, other) in (span.start - self.start..count).zip(pattern.gather(span, nodes)) {
                let upwind = std::hint::select_unpredictable(rates[k] > 0.0, own, other);
                difference[k] = (other.value - own.value) as f32;
                slope[k] = (1..D).fold(upwind.slope[0] * spans[k][0], |sum, axis| {
                    sum + upwind.slope[axis] * spans[k][axis]
                });
                [low[k], high[k]] = upwind.behind;
                centring[k] = upwind.centring;
                (other_capacity[k], other_conductivity[k]) = (other.capacity, other.conductivity);
                (capacity[k], conductivity[k]) = (own.capacity, own.conductivity);
            }
        }
        let least_conductance = if equation.is_positive { 0.0 } else { f32::NEG_INFINITY };
        for k in 0..count {
            let (other, own) = ([other_capacity[k], other_conductivity[k]], [capacity[k], conductivity[k]]);
            let edge = Edge {
                difference: difference[k],
                slope: slope[k],
                behind: [low[k], high[k]],
                centring: centring[k],
                other,
                own,
            };
            [entries[k], explicit[k]] = edge.flux(rates[k], stiffness[k], least_conductance);
        }
        if !equation.solid.is_empty() {
            entries.iter_mut().zip(&equation.solid[self.start..]).for_each(|(entry, solid)| *entry -= solid);
        }
    }

    /// For the row with this span of the pattern, and its entries.
    #[inline(always)]
    pub fn outflow(&self, span: Range<usize>, entries: &[f32]) -> Outflow {
        let own = span.start - self.start..span.end - self.start;
        let mut total = Outflow { implicit: 0.0, explicit: 0.0, sum: 0.0 };
        for ((&difference, &explicit), &entry) in
            self.columns[0][own.clone()].iter().zip(&self.explicit[own]).zip(entries)
        {
            total.implicit += f64::from(entry) * f64::from(difference);
            total.explicit += f64::from(explicit);
            total.sum += f64::from(entry);
        }
        total
    }
}

impl Edge {
    /// The entry of the matrix, and what leaves the node besides. A conductance below the least stays out of the matrix.
    #[inline(always)]
    fn flux(&self, rate: f32, stiffness: f32, least_conductance: f32) -> [f32; 2] {
        let ([capacity, a], [other_capacity, b]) = (self.own, self.other);
        let within = if (a > 0.0) == (b > 0.0) { 0.5 * (a + b).abs() } else { -least(a, b) };
        let between = 2.0 * a.abs() * (b.abs() / (a.abs() + b.abs() + f32::MIN_POSITIVE));
        let conductivity = if capacity == other_capacity { within } else { between };
        let passes = if least(capacity, other_capacity) > 0.0 { 1.0 } else { 0.0 };
        let (conductance, half) = (passes * conductivity * stiffness, passes * 0.5 * capacity * rate);
        // The least diffusion that keeps the entry from being positive. The limiter takes back what it can.
        let upwinding = most(half.abs() - most(conductance, 0.0), 0.0);
        let sign = if rate > 0.0 { 1.0 } else { -1.0 };
        let ahead = sign * self.difference;
        let behind = least(most(2.0 * sign * self.slope - ahead, self.behind[0]), self.behind[1]);
        let limited = van_leer(behind, ahead);
        let centred = most(least(STEEP * behind, most(ahead, 0.0)), least(ahead, 0.0));
        let returned =
            if self.centring > 1.0 { ahead } else { limited + self.centring * (centred - limited) };
        let kept = most(conductance, least_conductance);
        [half - upwinding - kept, upwinding * sign * returned + (kept - conductance) * self.difference]
    }
}

// Unlike `min` and `max`, these need not look for NaN, and are one instruction each.
#[inline(always)]
pub fn least(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn most(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The harmonic mean of two differences of one sign, and otherwise zero.
#[inline(always)]
fn van_leer(a: f32, b: f32) -> f32 {
    let scale = 1.0 / (a.abs() + b.abs() + f32::MIN_POSITIVE);
    a * (b.abs() * scale) + b * (a.abs() * scale)
}
