//! A simulation of either dimension, as library users see it.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::StepReport;
use super::monitors::{Ledger, Monitored, Statistics, Verdict};
use crate::error::{Error, Result};
use crate::geometry::Vector;
use crate::memory;
use crate::mesh::Mesh;
use crate::parallel::Ranks;
use crate::text::{count, number, table};

/// A case on its mesh, at some time. Build it with [`Simulation::new`], and step it until it is finished.
///
/// It writes no files: [`run`](crate::run) does that.
pub struct Simulation {
    pub(crate) engine: Engine,
    warnings: Vec<String>,
}

pub(crate) enum Engine {
    Plane(Box<Monitored<2>>),
    Space(Box<Monitored<3>>),
}

/// Runs the same code on the engine of either dimension.
macro_rules! on_engine {
    ($engine:expr, $name:ident => $body:expr) => {
        match $engine {
            $crate::simulation::Engine::Plane($name) => $body,
            $crate::simulation::Engine::Space($name) => $body,
        }
    };
}

pub(crate) use on_engine;

/// The values of a field at the nodes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodalField {
    /// 1 for a scalar, and 3 for a vector, even in 2D.
    pub components: usize,
    /// Node by node, in the order of [`Simulation::points`].
    pub values: Vec<f64>,
}

impl Simulation {
    pub(crate) fn from_engine(engine: Engine, warnings: Vec<String>) -> Self {
        Self { engine, warnings }
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        on_engine!(&self.engine, engine => engine.solver.ranks())
    }

    pub(crate) fn ledger(&self) -> &Ledger {
        on_engine!(&self.engine, engine => &engine.ledger)
    }

    /// Takes one time step, or one iteration of a steady run. After an error the last good state remains.
    pub fn step(&mut self) -> Result<StepReport> {
        self.advance(None, |_, _| Ok(()))
    }

    /// Advances by `dt`, or to the end time if that is sooner, for a caller that owns the time loop.
    ///
    /// That takes one step, unless it fails or a free surface needs shorter ones. The report is that of the last.
    pub fn step_by(&mut self, dt: f64) -> Result<StepReport> {
        self.advance(Some(dt), |_, _| Ok(()))
    }

    /// Takes one step, or all that `dt` needs, and shows each to `record`.
    pub(crate) fn advance(
        &mut self,
        dt: Option<f64>,
        mut record: impl FnMut(&Self, &StepReport) -> Result<()>,
    ) -> Result<StepReport> {
        let stop = dt.map(|dt| self.stop_after(dt)).transpose()?;
        loop {
            let report = on_engine!(&mut self.engine, engine => engine.step(stop))?;
            record(self, &report)?;
            if stop.is_none_or(|stop| report.time >= stop) {
                return Ok(report);
            }
        }
    }

    fn stop_after(&self, dt: f64) -> Result<f64> {
        let (end, wanted) = (on_engine!(&self.engine, engine => engine.solver.end()), self.time() + dt);
        let Some(end) = end.filter(|_| wanted > self.time() && dt.is_finite()) else {
            return Err(Error::input(format!("cannot step by {dt}"))
                .with_help("give a positive step, in a run that is not steady"));
        };
        // A sum of steps may fall short of the end by round-off.
        Ok(if wanted > end - 1e-6 * dt { end } else { wanted })
    }

    /// Whether the end time, or the steady state, has been reached.
    pub fn finished(&self) -> bool {
        on_engine!(&self.engine, engine => engine.solver.finished())
    }

    /// The time reached. In a steady run it counts the iterations.
    pub fn time(&self) -> f64 {
        on_engine!(&self.engine, engine => engine.solver.time())
    }

    /// The steps taken.
    pub fn steps(&self) -> u64 {
        on_engine!(&self.engine, engine => engine.solver.steps())
    }

    /// How much of the run is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        on_engine!(&self.engine, engine => engine.solver.progress())
    }

    /// Whether the run iterates to a steady state.
    pub fn is_steady(&self) -> bool {
        on_engine!(&self.engine, engine => engine.solver.is_steady())
    }

    /// What looked doubtful in the case, though it can run.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The names of all quantities, in the order of the columns of `history.csv`.
    pub fn quantity_names(&self) -> &[String] {
        &self.ledger().names
    }

    fn index(&self, name: &str) -> Option<usize> {
        self.quantity_names().iter().position(|known| known == name)
    }

    /// A quantity such as `cylinder.cd`, after the last step. There are none before the first.
    pub fn quantity(&self, name: &str) -> Option<f64> {
        self.ledger().latest.get(self.index(name)?).copied()
    }

    /// The statistics of a quantity so far.
    pub fn statistics(&self, name: &str) -> Option<Statistics> {
        Some(self.ledger().statistics(self.index(name)?))
    }

    /// Each entry of `expect` beside its result so far.
    pub fn verdicts(&self) -> Vec<Verdict> {
        self.ledger().verdicts()
    }

    /// The names of the fields, such as `velocity` and `pressure`.
    pub fn field_names(&self) -> Vec<&'static str> {
        on_engine!(&self.engine, engine => engine.solver.field_names())
    }

    /// A copy of a field.
    pub fn field(&self, name: &str) -> Option<NodalField> {
        let (field, nodes) = on_engine!(&self.engine, engine => (engine.solver.field(name)?, engine.solver.mesh().points.len()));
        let components = if field.components() == 2 { 3 } else { field.components() };
        let mut values = vec![0.0; nodes * components];
        for (node, values) in values.chunks_exact_mut(components).enumerate() {
            (0..field.components()).for_each(|component| values[component] = field.at(node, component));
        }
        Some(NodalField { components, values })
    }

    /// The nodes, in the solver's own order. In 2D, z is zero.
    pub fn points(&self) -> Vec<[f64; 3]> {
        on_engine!(&self.engine, engine => engine.solver.mesh().points.iter().map(|point| point.resized().0).collect())
    }

    /// The nodes of each triangle or tetrahedron.
    pub fn elements(&self) -> Vec<&[u32]> {
        on_engine!(&self.engine, engine => engine.solver.mesh().cells.iter().map(|cell| &cell[..]).collect())
    }

    /// The size, the quality and the boundaries of the mesh.
    pub fn mesh(&self) -> MeshSummary {
        on_engine!(&self.engine, engine => engine.solver.summary())
    }
}

/// The size, the quality and the named parts of a mesh. It displays as a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MeshSummary {
    /// 2 or 3.
    pub dimension: usize,
    /// How many nodes there are.
    pub nodes: usize,
    /// How many triangles or tetrahedra there are.
    pub elements: usize,
    /// In 2D, the area.
    pub volume: f64,
    /// In degrees; dihedral in 3D.
    pub min_angle: f64,
    /// In degrees; dihedral in 3D.
    pub max_angle: f64,
    pub(crate) min_edge: f64,
    pub(crate) max_edge: f64,
    pub(crate) bluntest: [f64; 3],
    pub(crate) boundaries: Vec<BoundarySummary>,
    pub(crate) regions: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct BoundarySummary {
    pub name: String,
    pub faces: usize,
    pub area: f64,
    pub min: [f64; 3],
    pub max: [f64; 3],
}

impl MeshSummary {
    pub(crate) fn of<const D: usize>(mesh: &Mesh<D>) -> Self {
        let quality = mesh.quality();
        let boundaries = mesh.boundaries.iter().map(|boundary| {
            let points = boundary.faces.iter().flatten().map(|&node| mesh.points[node as usize].resized());
            let (Vector(min), Vector(max)) = Vector::bounds(points);
            let area = boundary.faces.iter().map(|face| mesh.normal(face).norm()).sum();
            BoundarySummary { name: boundary.name.clone(), faces: boundary.faces.len(), area, min, max }
        });
        Self {
            dimension: D,
            nodes: mesh.points.len(),
            elements: mesh.cells.len(),
            volume: mesh.volume(),
            min_angle: quality.min_angle,
            max_angle: quality.max_angle,
            min_edge: quality.min_edge,
            max_edge: quality.max_edge,
            bluntest: quality.bluntest.resized().0,
            boundaries: boundaries.collect(),
            regions: mesh.regions.iter().map(|region| region.name.clone()).collect(),
        }
    }

    /// About how many bytes a run on this mesh takes.
    pub fn memory_estimate(&self) -> u64 {
        memory::for_run(self.elements as f64, self.dimension) as u64
    }

    /// What is likely to harm a run on this mesh.
    pub fn warning(&self) -> Option<String> {
        let (angle, place) = (number(self.max_angle, 4), self.point(self.bluntest));
        (self.max_angle > 175.0).then(|| {
            format!("an element at {place} has an angle of {angle}°, which harms accuracy and speed")
        })
    }

    fn point(&self, point: [f64; 3]) -> String {
        format!("({})", point.map(|x| number(x, 5))[..self.dimension].join(", "))
    }

    pub(crate) fn size(&self) -> String {
        let kind = if self.dimension == 2 { "triangles" } else { "tetrahedra" };
        format!("{} nodes, {} {kind}", count(self.nodes as u64), count(self.elements as u64))
    }

    /// Labels and their values.
    pub(crate) fn facts(&self) -> Vec<Vec<String>> {
        let mut facts = vec![
            ("Mesh", self.size()),
            (if self.dimension == 2 { "Area" } else { "Volume" }, number(self.volume, 7)),
            ("Edges", format!("{} to {}", number(self.min_edge, 3), number(self.max_edge, 3))),
            ("Angles", format!("{:.1}° to {:.1}°", self.min_angle, self.max_angle)),
        ];
        facts.extend((!self.regions.is_empty()).then(|| ("Regions", self.regions.join(", "))));
        facts.into_iter().map(|(label, value)| vec![label.into(), value]).collect()
    }

    /// Headings, then a row for each boundary.
    pub(crate) fn boundary_rows(&self) -> Vec<Vec<String>> {
        let headings =
            ["Boundary", "Faces", if self.dimension == 2 { "Length" } else { "Area" }, "From", "To"];
        let row = |boundary: &BoundarySummary| {
            let BoundarySummary { name, faces, area, min, max } = boundary;
            vec![name.clone(), count(*faces as u64), number(*area, 6), self.point(*min), self.point(*max)]
        };
        [headings.map(String::from).into()].into_iter().chain(self.boundaries.iter().map(row)).collect()
    }
}

impl fmt::Display for MeshSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut facts = self.facts();
        facts.push(vec![
            "Memory".into(),
            format!("about {} to run", memory::in_units(self.memory_estimate() as f64)),
        ]);
        write!(f, "{}\n{}", table(&facts), table(&self.boundary_rows()))
    }
}
