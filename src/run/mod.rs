//! A whole run: a simulation from its start or its checkpoint to its end, with all its files.

mod recorder;
mod schedule;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use recorder::Recorder;

use crate::case::Case;
use crate::error::{Error, ErrorKind, Result};
use crate::geometry::Vector;
use crate::mesh::{AnyMesh, Mesh, gmsh, vtu};
use crate::output::{Directory, EarlierResults, MESH_FILES, Status, Summary, write_file, write_json};
use crate::simulation::{MeshSummary, Simulation, StepReport, Stepping, on_engine};
use crate::text::number;
use crate::{memory, parallel, profile, report};

/// How to run, as opposed to what.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where results go. Default: [`Case::results_directory`].
    pub output: Option<PathBuf>,
    /// What becomes of results that are there already.
    pub earlier: EarlierResults,
    /// Default: one for each core. Results do not depend on it.
    pub threads: Option<usize>,
    /// Set this, from any thread or a signal, to end the run after the present step, with a checkpoint.
    pub stop: Arc<AtomicBool>,
}

impl Options {
    /// Where the results of a case go.
    pub fn directory(&self, case: &Case) -> PathBuf {
        self.output.clone().unwrap_or_else(|| case.results_directory())
    }

    /// If an error blames faces of a surface, writes them to `faulty-faces.vtu` and says so in its help.
    pub fn show_faults(&self, case: &Case, error: Error) -> Error {
        let Some(corners) = error.faces().first().map(Vec::len) else { return error };
        let points: Vec<_> = error.faces().iter().flatten().map(|&corner| Vector(corner)).collect();
        let (nodes, path) =
            (Vec::from_iter(0..points.len() as u32), self.directory(case).join("faulty-faces.vtu"));
        let written = write_file(&path, |out| match corners {
            2 => vtu::write_faces::<2>(
                &points.iter().map(|point| point.resized()).collect::<Vec<_>>(),
                nodes.as_chunks().0,
                out,
            ),
            _ => vtu::write_faces::<3>(&points, nodes.as_chunks().0, out),
        });
        let note = written.map_or_else(
            |failure| failure.message().into(),
            |()| format!("{} shows the faces", path.display()),
        );
        let help = error.help().map_or(note.clone(), |help| format!("{help}\n        {note}"));
        error.with_help(help)
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// News of work in progress.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Something worth a line.
    Note(&'a str),
    /// Something that casts doubt on the results.
    Warning(&'a str),
    /// A step was taken.
    Step(&'a Simulation, &'a StepReport),
}

/// Whoever is told of each [`Event`].
pub type Observer<'a> = &'a mut (dyn FnMut(Event) + Send);

/// Solves a case and writes its results and its report.
///
/// If the solver fails, the results up to the last good step are written before the error is returned.
pub fn run(case: &Case, options: &Options, observer: Observer) -> Result<Summary> {
    parallel::with_threads(options.threads, || {
        let started = Instant::now();
        let mut simulation = Simulation::new(case).map_err(|error| options.show_faults(case, error))?;
        let mesh = simulation.mesh();
        let mut warnings = simulation.warnings().to_vec();
        warnings.extend(mesh.warning());
        let directory = Directory::lock(&options.directory(case))?;
        let mut recorder =
            Recorder::open(case, &mut simulation, &directory, options.earlier, &mut warnings, observer)?;
        warnings.iter().for_each(|warning| observer(Event::Warning(warning)));

        let (solving, mut strain, mut recording) = (Instant::now(), Strain::default(), Duration::ZERO);
        let mut advance = || {
            while !simulation.finished() && !options.is_stopped() {
                let report = simulation.step()?;
                strain.add(&report);
                let stepped = Instant::now();
                profile::time("output", || recorder.record(&simulation, &report))?;
                recording += stepped.elapsed();
                observer(Event::Step(&simulation, &report));
            }
            Ok(if simulation.finished() { Status::Finished } else { Status::Interrupted })
        };
        profile::take();
        let outcome: Result<Status> = profile::time("other", &mut advance);
        let profile = profile::take();
        let (solve_seconds, closing) = (solving.elapsed().as_secs_f64(), Instant::now());
        let outcome = match outcome {
            // After a failed write the files no longer match the state, so no checkpoint may vouch for them.
            Err(error) if error.kind() == ErrorKind::Output => Err(error),
            Err(error) => recorder.close(&simulation, Status::Failed).and(Err(error)),
            Ok(status) => recorder.close(&simulation, status).map(|()| status),
        };
        for warning in strain.warnings(case.stepping()?, &simulation) {
            observer(Event::Warning(&warning));
            warnings.push(warning);
        }

        let ledger = simulation.ledger();
        let mesh = if simulation.quantity("mesh.nodes").is_some() { simulation.mesh() } else { mesh };
        let mut summary = Summary {
            title: case.title(),
            status: outcome.clone().unwrap_or(Status::Failed),
            error: outcome.as_ref().err().map(|error| error.message().into()),
            steady: simulation.is_steady(),
            time: simulation.time(),
            steps: simulation.steps(),
            statistics_start: ledger.start,
            wall_seconds: started.elapsed().as_secs_f64(),
            solve_seconds,
            output_seconds: 0.0,
            profile,
            threads: rayon::current_num_threads(),
            peak_memory_bytes: memory::peak(),
            mesh,
            quantities: ledger
                .names
                .iter()
                .cloned()
                .zip((0..).map(|index| ledger.statistics(index)))
                .collect(),
            expectations: simulation.verdicts(),
            warnings,
            backdrop: case.backdrop(),
        };
        drop((simulation, recorder));
        let reported = report::write_run(&directory.path, &summary, report::Effort::Slight);
        (summary.wall_seconds, summary.peak_memory_bytes) = (started.elapsed().as_secs_f64(), memory::peak());
        summary.output_seconds = (recording + closing.elapsed()).as_secs_f64();
        let written = write_json(&directory.path.join(Summary::NAME), &summary);
        outcome.and(written).and(reported).map(|()| summary)
    })
}

/// Signs that the steps were too long.
#[derive(Default)]
struct Strain {
    retried_steps: u64,
    largest_cfl: f64,
}

impl Strain {
    fn add(&mut self, report: &StepReport) {
        self.retried_steps += u64::from(report.retries > 0);
        self.largest_cfl = self.largest_cfl.max(report.cfl);
    }

    fn warnings(&self, stepping: Stepping, simulation: &Simulation) -> Vec<String> {
        let mut warnings = on_engine!(&simulation.engine, engine => engine.solver.warnings());
        if !simulation.warnings().iter().any(|warning| warning.contains("Reynolds number")) {
            warnings.extend(on_engine!(&simulation.engine, engine => engine.solver.laminar_doubt()));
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
        let start = simulation.ledger().start;
        if simulation.finished() && !simulation.is_steady() && simulation.time() < start {
            warnings.push(format!(
                "the run ended before the statistics start, at time {start}, so there are none"
            ));
        }
        warnings
    }
}

pub(crate) fn note_archive(archive: Option<PathBuf>, observer: Observer) {
    if let Some(archive) = archive {
        observer(Event::Note(&format!("Earlier results moved to {}", archive.display())));
    }
}

/// Builds the mesh of a case, and writes `mesh.msh`, `mesh.vtu` and `mesh.json`. Only the `mesh` key is needed.
pub fn mesh(case: &Case, options: &Options, observer: Observer) -> Result<MeshSummary> {
    fn write<const D: usize>(mesh: &Mesh<D>, directory: &Path) -> Result<MeshSummary> {
        write_file(&directory.join("mesh.msh"), |out| gmsh::write(mesh, out))?;
        write_file(&directory.join("mesh.vtu"), |out| vtu::write_mesh(mesh, out))?;
        Ok(MeshSummary::of(mesh))
    }

    #[derive(serde::Serialize)]
    struct Timed<'a> {
        seconds: f64,
        #[serde(flatten)]
        summary: &'a MeshSummary,
    }

    let started = Instant::now();
    let (mesh, _) = parallel::with_threads(options.threads, || case.mesh())
        .map_err(|error| options.show_faults(case, error))?;
    let seconds = started.elapsed().as_secs_f64();
    let directory = Directory::lock(&options.directory(case))?;
    note_archive(directory.clear(MESH_FILES, options.earlier)?, observer);
    let summary = match &mesh {
        AnyMesh::Plane(mesh) => write(mesh, &directory.path),
        AnyMesh::Space(mesh) => write(mesh, &directory.path),
    }?;
    write_json(&directory.path.join("mesh.json"), &Timed { seconds, summary: &summary })?;
    summary.warning().inspect(|warning| observer(Event::Warning(warning)));
    Ok(summary)
}
