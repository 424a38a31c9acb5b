//! The history and the log each grow by a row in every step. A restart cuts them back to its checkpoint.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::csv::{csv_header, csv_row};
use super::directory::{cannot_write, write_file};
use crate::driver::StepReport;
use crate::driver::monitors::RunningStatistics;
use crate::foundation::error::{Error, Result};

pub const LOG: &str = "run.log";

/// A file that is only appended to.
pub struct AppendFile {
    path: PathBuf,
    out: BufWriter<File>,
}

impl AppendFile {
    /// Keeps at most the first `length` bytes of the file.
    fn open(path: PathBuf, length: u64) -> Result<Self> {
        let open = || {
            let mut file = File::options().write(true).create(true).truncate(false).open(&path)?;
            if file.metadata()?.len() > length {
                file.set_len(length)?;
            }
            file.seek(SeekFrom::End(0)).map(|_| file)
        };
        Ok(Self { out: BufWriter::with_capacity(1 << 16, open().map_err(cannot_write(&path))?), path })
    }

    /// Hands all rows to the system, and returns the length of the file.
    pub fn flush(&mut self) -> Result<u64> {
        self.out.stream_position().map_err(cannot_write(&self.path))
    }

    /// Waits until all rows are on the disk, and returns the length of the file.
    pub fn sync(&mut self) -> Result<u64> {
        let length = self.flush()?;
        self.out.get_ref().sync_data().map(|()| length).map_err(cannot_write(&self.path))
    }
}

/// How far the history had come at a checkpoint.
#[derive(Clone, Copy)]
pub struct HistoryPosition {
    pub steps: u64,
    pub time: f64,
    /// The file had this many bytes. It has more if it has gained columns since.
    pub length: u64,
}

/// Tells for each name whether a header has it, given the header without its first cell. Returns `None` if that
/// has other names, or has them in another order.
fn held_columns(mut header: &str, names: &[String]) -> Option<Vec<bool>> {
    let mut is_held = Vec::new();
    for name in names {
        let rest = header.strip_prefix(&format!(",{}", csv_header([name.as_str()])));
        let rest = rest.filter(|rest| rest.is_empty() || rest.starts_with(','));
        is_held.push(rest.is_some());
        header = rest.unwrap_or(header);
    }
    header.is_empty().then_some(is_held)
}

/// Reads the time and the quantities from a line, with NaN for those that the file lacks. Returns `None` unless
/// the line is a whole row.
fn full_row(line: &str, is_held: &[bool]) -> Option<Vec<f64>> {
    let mut cells =
        line.strip_suffix('\n')?.trim_end().split(',').map(|cell| cell.parse().unwrap_or(f64::NAN));
    let value = |&is_held: &bool| if is_held { cells.next() } else { Some(f64::NAN) };
    let row = [true].iter().chain(is_held).map(value).collect::<Option<_>>()?;
    cells.next().is_none().then_some(row)
}

/// The file `history.csv`, which holds the time and every quantity.
pub struct History(pub AppendFile);

impl History {
    pub const NAME: &str = "history.csv";

    fn header(running_statistics: &RunningStatistics) -> String {
        csv_header(["time"].into_iter().chain(running_statistics.names.iter().map(String::as_str)))
    }

    /// Starts a new history with its header.
    pub fn create(directory: &Path, running_statistics: &RunningStatistics) -> Result<Self> {
        let mut file = AppendFile::open(directory.join(Self::NAME), 0)?;
        writeln!(file.out, "{}", Self::header(running_statistics)).map_err(cannot_write(&file.path))?;
        Ok(Self(file))
    }

    /// Continues the history from a checkpoint. The rows up to it are replayed to rebuild the running
    /// statistics, and the rest is dropped.
    ///
    /// A later release may record more than the one that began the run. So the history may lack any of the
    /// first `built_in` quantities, which are the solver's. It then gains their columns, empty in the old rows.
    pub fn resume(
        directory: &Path,
        position: HistoryPosition,
        built_in: usize,
        running_statistics: &mut RunningStatistics,
    ) -> Result<Self> {
        let path = directory.join(Self::NAME);
        let refusal = |message: String, help: &str| {
            Error::input(message).at(path.display().to_string()).with_help(help)
        };
        let unreadable = |error: io::Error| {
            refusal(format!("cannot read the history: {error}"), "a restart needs it beside the checkpoint")
        };
        let incomplete = || {
            let message = format!("the history does not hold the {} steps of the checkpoint", position.steps);
            refusal(message, "put the file back as it was")
        };
        let (mut file, mut line) = (BufReader::new(File::open(&path).map_err(unreadable)?), String::new());
        let mut length = file.read_line(&mut line).map_err(unreadable)?;
        let header = line.trim_end_matches(['\r', '\n']).strip_prefix("time").ok_or_else(incomplete)?;
        let is_held = held_columns(header, &running_statistics.names)
            .filter(|is_held| !is_held[built_in..].contains(&false))
            .ok_or_else(|| {
                refusal(
                    "the case now asks for other quantities than the history holds".into(),
                    "restart with the same forces, probes and reductions, or start anew with \"initial\": {\"from\": ...}",
                )
            })?;

        let (first_row, mut time) = (length as u64, 0.0);
        for _ in 0..position.steps {
            line.clear();
            length += file.read_line(&mut line).map_err(unreadable)?;
            let row = full_row(&line, &is_held).ok_or_else(incomplete)?;
            time = row[0];
            running_statistics.record(time, &row[1..]);
        }
        if time != position.time || (length as u64) < position.length {
            return Err(incomplete());
        }
        if !is_held.contains(&false) {
            return Ok(Self(AppendFile::open(path, length as u64)?));
        }
        write_file(&path, |out| {
            writeln!(out, "{}", Self::header(running_statistics))?;
            file.seek(SeekFrom::Start(first_row))?;
            for _ in 0..position.steps {
                line.clear();
                file.read_line(&mut line)?;
                csv_row(out, full_row(&line, &is_held).unwrap_or_default())?;
            }
            out.flush().and_then(|()| out.get_ref().sync_data())
        })?;
        Ok(Self(AppendFile::open(path, u64::MAX)?))
    }

    /// Appends the latest values.
    pub fn write(&mut self, time: f64, running_statistics: &RunningStatistics) -> Result<()> {
        let row = [time].into_iter().chain(running_statistics.latest.iter().copied());
        csv_row(&mut self.0.out, row).map_err(cannot_write(&self.0.path))
    }
}

/// The file `run.log`, which holds the iterations and residuals of each step, in columns.
pub struct Log {
    pub file: AppendFile,
    has_header: bool,
}

impl Log {
    /// Opens the log, and keeps its first `length` bytes.
    pub fn open(directory: &Path, length: u64) -> Result<Self> {
        let mut file = AppendFile::open(directory.join(LOG), length)?;
        Ok(Self { has_header: file.flush()? > 0, file })
    }

    /// Appends the row of a step. The first row also writes the header, since only then are the solves known.
    pub fn write(&mut self, step: u64, report: &StepReport) -> Result<()> {
        let StepReport { time, dt, cfl, retries, passes, change, solves } = report;
        let (out, has_header) = (&mut self.file.out, std::mem::replace(&mut self.has_header, true));
        let mut write = || {
            if !has_header {
                write!(out, "   step         time        dt       cfl retries passes    change")?;
                solves
                    .iter()
                    .try_for_each(|solve| write!(out, " {0}.iterations {0}.residual", solve.name))?;
                writeln!(out)?;
            }
            write!(out, "{step:7} {time:12.6e} {dt:9.3e} {cfl:9.2e} {retries:7} {passes:6} {change:9.2e}")?;
            for solve in solves {
                let width = solve.name.len();
                write!(out, " {0:1$} {2:3$.2e}", solve.iterations, width + 11, solve.residual, width + 9)?;
            }
            writeln!(out)
        };
        write().map_err(cannot_write(&self.file.path))
    }
}
