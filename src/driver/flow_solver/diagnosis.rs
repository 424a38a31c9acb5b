//! After a failure, the place and the state of the flow tell its likely cause.

use std::collections::VecDeque;

use super::FlowSolver;
use crate::driver::Stepping;
use crate::flow::{Cause, Failure};
use crate::foundation::geometry::Vector;
use crate::foundation::text::{count, number};

/// A cell with an angle above this, in degrees, is flat enough to be blamed.
const FLAT_ANGLE: f64 = 175.0;

/// The surroundings of a place reach this many edges from its node.
const NEARBY_EDGES: usize = 2;

/// A step with a Courant number above this is long enough to be blamed.
const HIGH_COURANT: f64 = 20.0;

/// A force or a boundary has jumped if it would drive this many times the highest speed so far within one step.
const JUMP: f64 = 1e3;

/// The trend of a steady run is judged by at most this many of its last iterations, and by no fewer than that.
const LONGEST_TREND: usize = 1000;
const SHORTEST_TREND: usize = 10;

/// The residual falls if its mean in the later half of those iterations is below this fraction of that in the earlier.
const FALLING: f64 = 0.8;

/// A residual that stops falling below this has met the round-off of the matrices, which are in single precision.
const ROUND_OFF: f64 = 1e-8;

/// The logarithms of the last residuals of a steady run.
#[derive(Default)]
pub struct Residuals(VecDeque<f64>);

/// How the residual of a steady run has gone.
enum Trend {
    /// There are too few iterations to tell.
    Unknown,
    /// Its logarithm falls by this much in an iteration.
    Falls(f64),
    /// It stays between these values.
    Swings([f64; 2]),
}

impl Residuals {
    pub fn push(&mut self, residual: f64) {
        if self.0.len() == 2 * LONGEST_TREND {
            self.0.pop_front();
        }
        self.0.push_back(residual.max(f64::MIN_POSITIVE).ln());
    }

    /// Judges the later half of the record, since the residual of any run falls at first.
    fn trend(&self) -> Trend {
        let recent = Vec::from_iter(self.0.iter().skip(self.0.len() / 2).copied());
        if recent.len() < SHORTEST_TREND {
            return Trend::Unknown;
        }
        let (earlier, later) = recent.split_at(recent.len() / 2);
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let fall = mean(earlier) - mean(later);
        if fall > -FALLING.ln() || fall > 0.0 && recent.is_sorted_by(|a, b| a >= b) {
            return Trend::Falls(2.0 * fall / recent.len() as f64);
        }
        let (Vector([low]), Vector([high])) =
            Vector::bounds(recent.iter().map(|&value| Vector([value.exp()])));
        Trend::Swings([low, high])
    }
}

impl<const D: usize> FlowSolver<D> {
    /// Names the likely cause of a step that failed at any length, with its cure. All ranks must call it.
    pub(super) fn why_diverged(&self, Failure { cause, place }: Failure<D>) -> String {
        match cause {
            Cause::MeshDistorted => "a structure moves further in a step than the cells there can follow: \
                 check its motion and its loads, or take shorter steps".into(),
            Cause::Unconverged("coupling iteration") => "the structure and the flow do not come to agree: \
                 raise coupling.max_iterations, and check the structure's density, stiffness and supports".into(),
            _ => (self.sudden_drive())
                .or_else(|| self.destabilizing_doubt())
                .or_else(|| self.local_cause(place))
                .or_else(|| self.unresisted_flow())
                .or_else(|| self.long_steps())
                .or_else(|| self.unmodelled_turbulence())
                .unwrap_or_else(|| match cause {
                    Cause::NotFinite("turbulence") => {
                        "check the turbulence that the inlets and \"initial\" give, and the size of the cells on the walls".into()
                    }
                    Cause::Unconverged(equation) if equation.contains("heat") || equation.contains("species") => {
                        format!("the flow is sound, so check the sources and the properties in the {equation}")
                    }
                    _ => "the cells and the boundaries there show no fault, so the mesh may be too coarse for the flow: refine it there".into(),
                }),
        }
    }

    /// Names the likely reason why a steady run has not converged, with its cure. All ranks must call it.
    pub(super) fn why_not_steady(&self, tolerance: f64) -> String {
        let (flow, residual) = (&self.physics.flow, self.clock.change);
        if let Some(help) = self.destabilizing_doubt().or_else(|| self.unresisted_flow()) {
            return help;
        }
        match self.residuals.trend() {
            Trend::Unknown => "these are too few iterations to show a trend: raise time.max_steps".into(),
            Trend::Swings([_, high]) if high < ROUND_OFF => {
                "the residual is down to round-off: raise time.tolerance".into()
            }
            Trend::Falls(rate) => {
                let needed = self.clock.steps as f64 + ((residual / tolerance).ln() / rate).ceil();
                format!(
                    "the residual still falls, and at this rate needs about {} iterations: raise time.max_steps, and go on with --restart",
                    count(needed as u64)
                )
            }
            Trend::Swings([low, high]) => {
                let change = |row: usize| (flow.velocity()[row] - flow.old_velocity()[row]).norm_squared();
                let place = self.physics.spaces.fluid.place_of_largest(change);
                let cause = self.local_cause(place).or_else(|| self.unmodelled_turbulence());
                format!(
                    "the residual no longer falls but stays between {low:.1e} and {high:.1e}, and the flow changes most near {place}\n        {}",
                    cause.unwrap_or_else(|| "the flow is likely to be unsteady: give time an \"end\"".into())
                )
            }
        }
    }

    fn destabilizing_doubt(&self) -> Option<String> {
        self.doubts.iter().find(|doubt| doubt.is_destabilizing).map(|doubt| doubt.to_string())
    }

    /// Blames a force or a boundary value that is out of all proportion to the flow so far.
    fn sudden_drive(&self) -> Option<String> {
        let (flow, space) = (&self.physics.flow, &self.physics.spaces.fluid);
        let driven = flow.highest_speed(space).max(flow.driving_acceleration(space) * self.clock.last_step);
        (flow.is_driven_in_time() && flow.peak_speed() > 0.0 && driven > JUMP * flow.peak_speed()).then(|| {
            format!(
                "a force or a boundary value leaps at this time, to drive a speed of {} where the highest was {}: check its formula or its table",
                number(driven, 2),
                number(flow.peak_speed(), 2)
            )
        })
    }

    /// Blames a flat cell, or inflow through an outlet, near a place.
    fn local_cause(&self, place: Vector<D>) -> Option<String> {
        let (space, rows) = (&self.physics.spaces.fluid, self.unknowns_near(place));
        let is_near = |node: &u32| rows.binary_search(&space.unknown(*node as usize)).is_ok();
        let cells =
            Vec::from_iter(space.mesh().cells.iter().filter(|cell| cell.iter().any(is_near)).copied());
        let angle = space.ranks().max(space.mesh().quality_of(&cells).max_angle);
        if angle > FLAT_ANGLE {
            return Some(format!(
                "a cell there is nearly flat, with an angle of {}°: mesh that place more finely, or close the gap or the sliver that causes it",
                number(angle, 5)
            ));
        }
        self.physics.flow.inflow_under_pressure(space, &rows).map(|name| {
            format!(
                "fluid enters there through \"{name}\", whose given pressure puts no bound on its speed: \
                 give it the type \"opening\", or move it to where the flow only leaves"
            )
        })
    }

    /// Lists the unknowns around a place in ascending order, on the ranks that have its nearest node.
    fn unknowns_near(&self, place: Vector<D>) -> Vec<usize> {
        let space = &self.physics.spaces.fluid;
        let points = &space.mesh().points[..space.size()];
        let nearest = space.place_of_largest(|row| -(points[row] - place).norm());
        let mut rows = Vec::from_iter(points.iter().position(|&point| point == nearest));
        for _ in 0..NEARBY_EDGES {
            rows =
                rows.iter().flat_map(|&row| space.pattern().columns(row)).map(|&row| row as usize).collect();
            rows.sort_unstable();
            rows.dedup();
        }
        rows
    }

    fn unresisted_flow(&self) -> Option<String> {
        self.physics.flow.is_unresisted(&self.physics.spaces.fluid).then(|| {
            "a pressure or a force drives the flow, and no wall resists it: give a boundary along it the type \"wall\", \
             or give an inlet a velocity"
                .into()
        })
    }

    /// Returns the speed that the flow should have. A failing flow may have any, so that which drives it counts, if
    /// it is known.
    fn plausible_speed(&self) -> f64 {
        let (flow, space) = (&self.physics.flow, &self.physics.spaces.fluid);
        let driven = Some(flow.driving_speed(space)).filter(|&speed| speed > 0.0);
        flow.highest_speed(space).min(driven.unwrap_or(f64::INFINITY))
    }

    fn unmodelled_turbulence(&self) -> Option<String> {
        self.missing_model(self.plausible_speed()).map(|doubt| doubt.to_string())
    }

    /// Blames the steps that the case asks for. Those just before a failure have been shortened already.
    fn long_steps(&self) -> Option<String> {
        let flow = &self.physics.flow;
        let courant = match self.clock.stepping {
            Stepping::Courant { cfl, .. } => cfl,
            Stepping::Fixed { step, .. } => {
                flow.cfl_per_dt() * step * self.plausible_speed()
                    / flow.highest_speed(&self.physics.spaces.fluid)
            }
            Stepping::Accuracy { .. } | Stepping::Steady { .. } => return None,
        };
        (courant > HIGH_COURANT).then(|| {
            format!(
                "steps with a Courant number of {} may have spoilt the flow: set time.cfl to 2 or less, or use time.accuracy",
                number(courant, 2)
            )
        })
    }
}
