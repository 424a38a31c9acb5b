//! The recorder writes the history, the log, the frames and the checkpoints as a simulation advances.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::first_mesh::{self, SavedMesh};
use super::schedule::Schedule;
use super::{Event, Observer, note_archive};
use crate::driver::{Simulation, StepReport, on_engine};
use crate::foundation::error::{Error, Result};
use crate::foundation::snapshot::{Persistent, Snapshot, Store, persistent};
use crate::foundation::text::number;
use crate::io::case::Case;
use crate::io::output::{
    Checkpoints, Directory, EarlierResults, Frames, History, HistoryPosition, Log, RUN_FILES, Status,
    Summary, write_profile,
};

const FLUSH_INTERVAL: Duration = Duration::from_millis(500);
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(300);

/// How far the files had been written at a checkpoint, and the kind of run that wrote them.
#[derive(Default)]
struct OutputPosition {
    mesh_fingerprint: u64,
    steady: u64,
    history_length: u64,
    log_length: u64,
    frame_times: Vec<f64>,
    frame_step: u64,
}

persistent!(OutputPosition {
    "mesh" => mesh_fingerprint,
    "steady" => steady,
    "history_length" => history_length,
    "log_length" => log_length,
    "frame_times" => frame_times,
    "frame_step" => frame_step,
});

pub struct Recorder {
    directory: PathBuf,
    /// This is the fingerprint of the mesh at time zero.
    mesh_fingerprint: u64,
    /// The first rank has the checksum of the keys that the mesh was made from.
    mesh_input: u32,
    /// Only the first rank writes the history and the log.
    tables: Option<(History, Log)>,
    frames: Frames,
    frame_schedule: Option<Schedule>,
    checkpoint_schedule: Option<Schedule>,
    /// The last frame and the last checkpoint were written at these steps.
    frame_step: u64,
    checkpoint_step: Option<u64>,
    time: f64,
    flushed: Instant,
    checkpointed: Instant,
}

impl Recorder {
    /// Starts the files anew, or puts them and the simulation back to the last checkpoint.
    pub fn open(
        case: &Case,
        simulation: &mut Simulation,
        directory: &Directory,
        earlier: EarlierResults,
        warnings: &mut Vec<String>,
        observer: Observer,
    ) -> Result<Self> {
        let (path, frame_schedule, ranks) =
            (&directory.path, Schedule::of_fields(case)?, simulation.ranks().clone());
        let fingerprint =
            |simulation: &Simulation| on_engine!(&simulation.engine, engine => engine.solver.fingerprint());
        let (mut position, mesh_input) =
            (OutputPosition::default(), ranks.on_first(|| Ok(case.mesh_input_checksum()))?);
        let refusal = |other: &str| {
            Error::input(format!("the checkpoint in {} is of {other}", path.display()))
                .with_help("to start from its fields, name that directory in \"initial\": {\"from\": ...}")
        };
        // This reads the state, and the saved mesh if that must replace the one that was just made.
        let read = || -> Result<Option<(Snapshot, Option<SavedMesh>)>> {
            let checkpoint =
                if earlier == EarlierResults::Restart { Checkpoints::within(path).read()? } else { None };
            let Some((mut snapshot, warning)) = checkpoint else { return Ok(None) };
            warnings.extend(warning);
            position.restore("output", &snapshot)?;
            let saved = Some(SavedMesh::take_from(&mut snapshot))
                .filter(|_| position.mesh_fingerprint != fingerprint(simulation));
            if position.steady != u64::from(simulation.is_steady()) {
                Err(refusal("another kind of time stepping"))
            } else if saved
                .as_ref()
                .is_some_and(|saved| !mesh_input.is_some_and(|input| saved.is_from(input)))
            {
                Err(refusal("another mesh"))
            } else {
                Ok(Some((snapshot, saved)))
            }
        };
        let (snapshot, saved_mesh) = ranks.on_first(read)?.flatten().unzip();
        let (resumes, saved_mesh) = (ranks.any(snapshot.is_some()), saved_mesh.flatten());
        let mesh_fingerprint =
            if resumes { ranks.max(position.mesh_fingerprint) } else { fingerprint(simulation) };
        if ranks.any(saved_mesh.is_some()) {
            saved_mesh.unwrap_or_default().rebuild_simulation(case, simulation, &ranks)?;
            if fingerprint(simulation) != mesh_fingerprint && !simulation.origin.has_callers_structures {
                return Err(refusal("another mesh"));
            }
            observer(Event::Note(
                "The mesh comes from the checkpoint: this version of icfd would make another",
            ));
        }
        if resumes {
            ranks.agree(
                on_engine!(&mut simulation.engine, engine => engine.restore(&snapshot.unwrap_or_default())),
            )?;
        }
        let frames = Frames::new(path, ranks.broadcast(position.frame_times));
        let tables = ranks.on_first(|| {
            let history = if resumes {
                let (length, steps) = (position.history_length, simulation.steps());
                let reached = HistoryPosition { steps, time: simulation.time(), length };
                let history = on_engine!(&mut simulation.engine, engine => {
                    let built_in = engine.solver.quantity_names().len();
                    History::resume(path, reached, built_in, &mut engine.running_statistics)
                })?;
                // Should this run be killed, the old summary would describe files that have changed.
                std::fs::remove_file(path.join(Summary::NAME)).ok();
                observer(Event::Note(&format!(
                    "Restarting at time {}, step {steps}",
                    number(simulation.time(), 6)
                )));
                history
            } else {
                if earlier == EarlierResults::Restart {
                    observer(Event::Note(&format!(
                        "{} has no checkpoint, so the run starts from the beginning",
                        path.display()
                    )));
                }
                note_archive(directory.clear(RUN_FILES, earlier)?, observer);
                History::create(path, simulation.running_statistics())?
            };
            frames.drop_later()?;
            Ok((history, Log::open(path, position.log_length)?))
        })?;

        let mut recorder = Self {
            directory: path.clone(),
            mesh_fingerprint,
            mesh_input: mesh_input.unwrap_or_default(),
            tables,
            frames,
            frame_schedule,
            checkpoint_schedule: Schedule::of_checkpoints(case),
            frame_step: ranks.max(position.frame_step),
            checkpoint_step: resumes.then_some(simulation.steps()),
            time: simulation.time(),
            flushed: Instant::now(),
            checkpointed: Instant::now(),
        };
        if !resumes && frame_schedule.is_some_and(|schedule| schedule.includes_start && schedule.covers(0.0))
        {
            recorder.frames.write(simulation)?;
        }
        Ok(recorder)
    }

    pub fn record(&mut self, simulation: &Simulation, report: &StepReport) -> Result<()> {
        let (step, now) = (simulation.steps(), simulation.time());
        let before = std::mem::replace(&mut self.time, now);
        if let Some((history, log)) = &mut self.tables {
            history.write(now, simulation.running_statistics())?;
            log.write(step, report)?;
        }
        let is_last = |schedule: Schedule| simulation.finished() && schedule.covers(now);
        let is_due = |schedule: Schedule| {
            schedule.is_due(before, now) && step >= self.frame_step + schedule.min_steps_between
        };
        if self.frame_schedule.is_some_and(|schedule| is_due(schedule) || is_last(schedule)) {
            self.frames.write(simulation)?;
            self.frame_step = step;
        }
        let is_overdue = simulation.ranks().any(self.checkpointed.elapsed() > CHECKPOINT_INTERVAL);
        if self.checkpoint_schedule.is_some_and(|schedule| is_overdue || schedule.is_due(before, now)) {
            self.checkpoint(simulation)?;
        }
        if self.flushed.elapsed() > FLUSH_INTERVAL {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.flushed = Instant::now();
        self.tables
            .iter_mut()
            .try_for_each(|(history, log)| history.0.flush().and(log.file.flush()).map(drop))
    }

    fn checkpoint(&mut self, simulation: &Simulation) -> Result<()> {
        if self.checkpoint_step.replace(simulation.steps()) == Some(simulation.steps()) {
            return Ok(());
        }
        let save = |store: &mut dyn Store| on_engine!(&simulation.engine, engine => engine.save(store));
        // All ranks take part in saving, even if the first cannot open its file.
        let mut gathered = simulation.ranks().is_shared().then(Snapshot::new);
        gathered.iter_mut().for_each(|snapshot| save(snapshot));
        self.checkpointed = Instant::now();
        let write = |(history, log): &mut (History, Log)| {
            let position = OutputPosition {
                mesh_fingerprint: self.mesh_fingerprint,
                steady: simulation.is_steady().into(),
                history_length: history.0.sync()?,
                log_length: log.file.flush()?,
                frame_times: self.frames.times.clone(),
                frame_step: self.frame_step,
            };
            Checkpoints::within(&self.directory).write(|store| {
                position.save("output", store);
                first_mesh::save(simulation, self.mesh_input, store);
                match &gathered {
                    Some(snapshot) => snapshot.iter().for_each(|(name, numbers)| numbers.save(name, store)),
                    None => save(store),
                }
            })
        };
        simulation.ranks().agree(self.tables.iter_mut().try_for_each(write))
    }

    pub fn close(&mut self, simulation: &Simulation, status: Status) -> Result<()> {
        simulation.ranks().agree(self.flush())?;
        if self.checkpoint_schedule.is_some() || status == Status::Interrupted {
            self.checkpoint(simulation)?;
        }
        // This frame comes after the checkpoint, so that a restart drops it and ends as an unbroken run
        // would.
        if status == Status::Failed || status == Status::Interrupted && self.frame_schedule.is_some() {
            self.frames.write(simulation)?;
        }
        let profiles = on_engine!(&simulation.engine, engine => engine.profiles());
        simulation
            .ranks()
            .on_first(|| profiles.iter().try_for_each(|profile| write_profile(&self.directory, profile)))
            .map(drop)
    }
}
