//! `Simulation` is the public handle on a solver of either dimension.

use super::monitors::{Monitored, RunningStatistics, Statistics, Verdict};
use super::{MeshSummary, StepReport};
use crate::data::mesh::AnyMesh;
use crate::foundation::error::{Error, Result};
use crate::foundation::parallel::Ranks;

/// A case on its mesh, at some time. Build it with [`Simulation::new`], and step it until it is finished.
///
/// It writes no files: [`run`](crate::run) does that.
pub struct Simulation {
    pub(crate) engine: Engine,
    warnings: Vec<String>,
    /// The warning that the turbulence model does not fit the Reynolds number is given only once.
    pub(crate) has_regime_warning: bool,
    pub(crate) origin: MeshOrigin,
}

/// How a simulation came by its first mesh, so that a checkpoint can keep it.
pub(crate) struct MeshOrigin {
    /// The first rank keeps the mesh as the case gave it, unless the solver holds all of it unchanged.
    pub mesh: Option<AnyMesh>,
    /// If a caller has added structures, the case alone cannot build the simulation again.
    pub has_callers_structures: bool,
}

/// A solver with its monitors, in two or three dimensions.
pub(crate) enum Engine {
    TwoD(Box<Monitored<2>>),
    ThreeD(Box<Monitored<3>>),
}

/// Runs the same code on the engine of either dimension.
macro_rules! on_engine {
    ($engine:expr, $name:ident => $body:expr) => {
        match $engine {
            $crate::driver::Engine::TwoD($name) => $body,
            $crate::driver::Engine::ThreeD($name) => $body,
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
    pub(crate) fn from_engine(engine: Engine, mut warnings: Vec<String>, origin: MeshOrigin) -> Self {
        warnings.extend(on_engine!(&engine, engine => engine.solver.set_up_warnings()));
        let regime_warning = on_engine!(&engine, engine => engine.solver.regime_warning());
        let has_regime_warning = regime_warning.is_some();
        warnings.extend(regime_warning);
        Self { engine, warnings, has_regime_warning, origin }
    }

    /// Lists the fields that are zero off the walls.
    pub(crate) fn wall_field_names(&self) -> Vec<String> {
        let infos = on_engine!(&self.engine, engine => engine.solver.field_infos());
        infos.iter().filter(|info| info.role.is_on_walls()).map(|info| info.name.into()).collect()
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        on_engine!(&self.engine, engine => engine.solver.ranks())
    }

    pub(crate) fn running_statistics(&self) -> &RunningStatistics {
        on_engine!(&self.engine, engine => &engine.running_statistics)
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

    /// Returns the time that a step of `dt` reaches, or the end time if that is sooner.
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
        &self.running_statistics().names
    }

    fn index(&self, name: &str) -> Option<usize> {
        self.quantity_names().iter().position(|known| known == name)
    }

    /// A quantity such as `cylinder.cd`, after the last step. There are none before the first.
    pub fn quantity(&self, name: &str) -> Option<f64> {
        self.running_statistics().latest.get(self.index(name)?).copied()
    }

    /// The statistics of a quantity so far.
    pub fn statistics(&self, name: &str) -> Option<Statistics> {
        Some(self.running_statistics().statistics(self.index(name)?))
    }

    /// Each entry of `expect` beside its result so far.
    pub fn verdicts(&self) -> Vec<Verdict> {
        self.running_statistics().verdicts()
    }

    /// The names of the fields, such as `velocity` and `pressure`.
    pub fn field_names(&self) -> Vec<&'static str> {
        on_engine!(&self.engine, engine => engine.solver.field_infos()).iter().map(|info| info.name).collect()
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
