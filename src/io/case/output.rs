//! The `output` and `exact` keys say what is measured and written.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Case;
use crate::data::settings::{Count, Number, PerAxis, Point, Positive, Rows, ShortOr, Varying};
use crate::driver::monitors::{Line, Operation, Reduction, Requests};
use crate::flow::ForceGauge;
use crate::foundation::error::{Error, Result};
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;

const MAX_LINE_POINTS: usize = 1_000_000;

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OutputSettings {
    /// When fields are written for ParaView and the report, or `false` for never. Default: 20 times in a
    /// run, at least 50 steps apart; in a steady run, only at the end.
    pub fields: Option<ShortOr<bool, FieldsSettings>>,
    /// When checkpoints are written, beside one at the end and one every five minutes; or `false` for none.
    /// Ctrl-C always writes one.
    pub checkpoint: Option<ShortOr<bool, CheckpointSettings>>,
    /// The boundaries whose force, moment and coefficients are wanted.
    #[serde(default)]
    pub forces: IndexMap<String, ForceSettings>,
    /// Fixed points at which every field is recorded.
    #[serde(default)]
    pub probes: IndexMap<String, Point>,
    /// Lines along which every field is written at the end. Points outside the mesh are left out.
    #[serde(default)]
    pub lines: IndexMap<String, LineSettings>,
    /// Lines that give `NAME.height`: the distance from their start to the last crossing of the free surface.
    #[serde(default)]
    pub gauges: IndexMap<String, GaugeSettings>,
    /// Points to plot beside the history of a quantity in the report, by the name of the quantity.
    #[serde(default)]
    pub measurements: IndexMap<String, MeasurementSettings>,
    /// Starting points of massless particles. Each is a probe that moves with the fluid, until it leaves.
    #[serde(default)]
    pub tracers: IndexMap<String, Point>,
    /// Quantities that sum up a field over a part of the mesh.
    #[serde(default)]
    pub reductions: IndexMap<String, ReductionSettings>,
    /// Quantities that are the rate of change of an earlier one over the last step, such as `"kinetic_energy"`.
    #[serde(default)]
    pub rates: IndexMap<String, String>,
    /// Quantities that are formulas of earlier ones and of `t`, such as `"front.p - back.p"`.
    #[serde(default)]
    pub derived: IndexMap<String, String>,
    /// The window of `mean`, `min`, `max` and `frequency`, and of the means along lines. Default: the whole run.
    pub statistics: Option<StatisticsSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FieldsSettings {
    /// The time between frames. Each is written at the first step that reaches its time.
    pub every: Option<Positive>,
    /// No frame is written before this time.
    pub start: Option<Number>,
    /// No frame is written after this time.
    pub end: Option<Number>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CheckpointSettings {
    /// The simulated time between checkpoints.
    pub every: Option<Positive>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ForceSettings {
    /// The reference velocity of `cd` and `cl`. Default: 1.
    pub velocity: Option<Positive>,
    /// The reference area of `cd` and `cl`; in 2D a length. Default: 1.
    pub area: Option<Positive>,
    /// The point about which moments are taken. Default: the origin.
    pub center: Option<Point>,
    /// The direction of `cd`, of any length. Default: x.
    drag: Option<Point>,
    /// The direction of `cl`, of any length. Default: y.
    lift: Option<Point>,
    /// The pressure behind the boundary, which is subtracted in the force and the moment. Default: 0.
    reference_pressure: Option<Number>,
}

impl ForceSettings {
    /// Returns the gauge of the boundary with this name and index.
    pub fn gauge<const D: usize>(&self, name: &str, boundary: usize) -> Result<ForceGauge<D>> {
        let direction = |key: &str, given: &Option<Point>, default: Vector<D>| {
            let about = |error: Error| error.about(format!("output.forces.{name}.{key}"));
            let vector = given.as_ref().map_or(Ok(default), PerAxis::vector).map_err(about)?;
            if !vector.norm().is_normal() {
                let error = Error::input(format!("the direction of the {key} on \"{name}\" has no length"));
                return Err(about(
                    error.with_help(format!("give a vector along it, or leave it out for {default}")),
                ));
            }
            Ok(vector / vector.norm())
        };
        let default = ForceGauge::on(boundary);
        Ok(ForceGauge {
            boundary,
            velocity: self.velocity.map_or(default.velocity, |velocity| velocity.0),
            area: self.area.map_or(default.area, |area| area.0),
            center: self.center.as_ref().map_or(Ok(default.center), PerAxis::vector)?,
            drag: direction("drag", &self.drag, default.drag)?,
            lift: direction("lift", &self.lift, default.lift)?,
            reference_pressure: self.reference_pressure.map(|pressure| pressure.0),
        })
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LineSettings {
    /// The first point.
    from: Point,
    /// The last point.
    to: Point,
    /// How many points, evenly spaced. Default: 101.
    points: Option<Count>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GaugeSettings {
    /// Where the height is zero.
    from: Point,
    /// The far end.
    to: Point,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeasurementSettings {
    /// Rows of a time and a value, or a file of them.
    pub table: Rows,
    /// Where they come from.
    pub source: Option<String>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReductionSettings {
    /// `u`, `v`, `w`, `p`, `speed`, the name of a field, or a formula of these and `x y z t`.
    of: String,
    /// The name of a boundary, a region or a line, or `domain`, which is the default.
    pub over: Option<String>,
    /// `mean` and `integral` weigh by length, area or volume. `sum` adds the values at the nodes.
    op: OperationName,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum OperationName {
    Mean,
    Min,
    Max,
    Sum,
    Integral,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StatisticsSettings {
    /// The time at which the window opens. Default: 0.
    start: Option<Number>,
    /// Whether the fields include their means over the window, and the Reynolds stresses. Default: with turbulence.
    pub fields: Option<bool>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExactSettings {
    /// Gives `error.velocity`.
    velocity: Option<PerAxis<Varying>>,
    /// Gives `error.pressure`. Where no boundary sets the level of the pressure, the level is ignored.
    pressure: Option<Varying>,
    /// Gives `error.temperature`.
    pub temperature: Option<Varying>,
}

impl StatisticsSettings {
    pub fn start(&self) -> f64 {
        self.start.map_or(0.0, |start| start.0.max(0.0))
    }
}

impl LineSettings {
    /// Checks and converts a line. The limit on points is shared among all the `lines`.
    fn line<const D: usize>(&self, lines: usize) -> Result<Line<D>> {
        let points = self.points.map_or(101, |count| count.0);
        let max_points = MAX_LINE_POINTS / lines;
        if !(2..=max_points).contains(&points) {
            return Err(Error::input(format!("a line takes from 2 to {max_points} points, not {points}")));
        }
        Ok(Line { from: self.from.vector()?, to: self.to.vector()?, points })
    }
}

/// Converts each entry of a map. An error blames the entry that caused it.
pub fn each<S, T>(
    key: &str,
    entries: &IndexMap<String, S>,
    convert: impl Fn(&str, &S) -> Result<T>,
) -> Result<Vec<(String, T)>> {
    const MAX_ENTRIES: usize = 1000;
    if entries.len() > MAX_ENTRIES {
        return Err(Error::input(format!("\"{key}\" has more than {MAX_ENTRIES} entries")).about(key));
    }
    let checked = |name: &str, entry| {
        if name.trim().is_empty() || name.len() > 200 || name.contains(char::is_control) {
            return Err(Error::input("a name takes from 1 to 200 bytes, and no control characters"));
        }
        Ok((name.to_owned(), convert(name, entry)?))
    };
    entries
        .iter()
        .map(|(name, entry)| checked(name, entry).map_err(|error| error.about(format!("{key}.{name}"))))
        .collect()
}

impl Case {
    pub(super) fn requests<const D: usize>(&self) -> Result<Requests<D>> {
        let (output, exact) = (&self.settings.output, &self.settings.exact);
        if let Some(ShortOr::Long(FieldsSettings { start, end: Some(end), .. })) = &output.fields
            && end.0 < start.map_or(0.0, |start| start.0)
        {
            return Err(
                Error::input("the window of the fields ends before it starts").about("output.fields.end")
            );
        }
        let velocity = exact.velocity.as_ref().map(PerAxis::values::<D>).transpose();
        let velocity = velocity.map_err(|error| error.about("exact.velocity"))?.map(Vec::from);
        let pressure = exact.pressure.as_ref().map(|value| vec![value.0.clone()]);
        let temperature = exact.temperature.as_ref().map(|value| vec![value.0.clone()]);
        let exact: [(_, Option<Vec<Value>>); 3] =
            [("velocity", velocity), ("pressure", pressure), ("temperature", temperature)];
        let reduction = |_: &str, settings: &ReductionSettings| {
            let operation = match settings.op {
                OperationName::Mean => Operation::Mean,
                OperationName::Min => Operation::Min,
                OperationName::Max => Operation::Max,
                OperationName::Sum => Operation::Sum,
                OperationName::Integral => Operation::Integral,
            };
            Ok(Reduction { of: settings.of.clone(), over: settings.over.clone(), operation })
        };
        let expectations = each("expect", &self.settings.expect, |name, entry| entry.expectation(name))?;
        Ok(Requests {
            parameters: self
                .settings
                .parameters
                .iter()
                .map(|(name, value)| (name.clone(), value.0))
                .collect(),
            probes: each("output.probes", &output.probes, |_, point| point.vector())?,
            tracers: each("output.tracers", &output.tracers, |_, point| point.vector())?,
            lines: each("output.lines", &output.lines, |_, line| line.line(output.lines.len()))?,
            gauges: each("output.gauges", &output.gauges, |_, gauge| {
                Ok([gauge.from.vector()?, gauge.to.vector()?])
            })?,
            reductions: each("output.reductions", &output.reductions, reduction)?,
            rates: each("output.rates", &output.rates, |_, of| Ok(of.clone()))?,
            derived: each("output.derived", &output.derived, |_, text| Ok(text.clone()))?,
            exact: exact.into_iter().filter_map(|(field, values)| Some((field, values?))).collect(),
            window: output.statistics.as_ref().map(StatisticsSettings::start),
            expectations: expectations.into_iter().map(|(_, expectation)| expectation).collect(),
        })
    }
}
