//! The command line is a thin shell around the library. It handles arguments, progress, signals and exit
//! codes.

#[cfg(target_os = "linux")]
mod allocator;
mod arguments;
mod console;
mod verify;

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arguments::{Arguments, Command, Flags, Halving, Job};
use clap::{CommandFactory, Parser};
use console::Console;
use icfd::{
    Case, Deck, EarlierResults, Error, ErrorKind, Example, Options, Ranks, Refinement, Result, Simulation,
    Status,
};
use signal_hook::{consts, flag};

/// The outcome of a command. The variants run from the best to the gravest, so `max` combines them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    Done,
    Missed,
    Failed,
    BadInput,
    Interrupted,
}

/// Shells give this code to a process that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

/// Runs the command. Under MPI all ranks solve, only the first does other work, and all exit with one code.
pub fn main() -> ExitCode {
    #[cfg(target_os = "linux")]
    allocator::limit_holes();
    let (ranks, arguments) = (Ranks::join(), Arguments::parse());
    let mut shell = Shell {
        ranks: ranks.clone().unwrap_or_default(),
        console: Console::new(arguments.quiet),
        stop: None,
    };
    let is_first = shell.ranks.is_first();
    shell.console.is_silent = !is_first;
    let is_shared = matches!(
        arguments.command,
        Command::Run { .. } | Command::Verify { .. } | Command::Converge { .. } | Command::Sweep { .. }
    );
    let outcome = ranks
        .and_then(|_| if is_first || is_shared { shell.execute(arguments.command) } else { Ok(Exit::Done) });
    let code = match shell.ranks.agree(outcome).unwrap_or_else(|error| shell.fail(&error)) {
        Exit::Done => 0,
        Exit::Failed => 1,
        Exit::BadInput => 2,
        Exit::Missed => 3,
        Exit::Interrupted => INTERRUPTED,
    };
    ExitCode::from(shell.ranks.leave(code))
}

/// What the commands share: the ranks, the console, and the flag that a signal sets.
struct Shell {
    ranks: Ranks,
    console: Console,
    stop: Option<Arc<AtomicBool>>,
}

/// Installs the signal handlers. The first Ctrl-C or SIGTERM sets the returned flag, and a later one ends the
/// process at once. SIGHUP only sets the flag, since a terminal that closes may send it more than once.
fn catch_signals() -> Arc<AtomicBool> {
    let (stop, exit_at_once) = (Arc::<AtomicBool>::default(), Arc::<AtomicBool>::default());
    for signal in [consts::SIGINT, consts::SIGTERM] {
        flag::register_conditional_shutdown(signal, INTERRUPTED.into(), exit_at_once.clone()).ok();
        flag::register(signal, stop.clone()).ok();
    }
    // `nohup` starts a program with this signal ignored, and a handler would undo that.
    #[cfg(unix)]
    if !is_ignored(consts::SIGHUP) {
        flag::register(consts::SIGHUP, stop.clone()).ok();
    }
    // The second signal counts only after a delay, because tools such as `timeout` send each signal twice.
    let asked = stop.clone();
    let watch = move || {
        loop {
            let was_asked = asked.load(Ordering::Relaxed);
            std::thread::sleep(Duration::from_millis(500));
            exit_at_once.store(was_asked, Ordering::Relaxed);
        }
    };
    std::thread::Builder::new().spawn(watch).ok();
    // If this signal is caught, a limit on file size becomes an error that can be reported.
    #[cfg(unix)]
    flag::register(consts::SIGXFSZ, Arc::default()).ok();
    stop
}

/// Tells whether the process ignores a signal.
#[cfg(unix)]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and without a new action the call only writes the present one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

impl Job {
    fn load(&self) -> Result<Case> {
        self.flags.load(&self.case, |_| {})
    }
}

impl Flags {
    /// Loads a case or a deck with the `--set` changes. `inspect_deck` sees a deck before it is refused or
    /// run.
    fn load(&self, path: &Path, inspect_deck: impl FnOnce(&Deck)) -> Result<Case> {
        if !Deck::is_deck(path) {
            return Case::load_with(path, &self.set);
        }
        Case::from_deck(&Deck::read(path, &self.ignore).inspect(inspect_deck)?, &self.set)
    }

    fn options(&self) -> Options {
        let mut options = Options::default();
        options.output = self.output.clone();
        options.threads = self.threads.map(usize::from);
        options.earlier = if self.overwrite { EarlierResults::Overwrite } else { EarlierResults::Keep };
        options
    }
}

impl Shell {
    /// Returns the options for work that a signal stops in good order.
    fn options(&mut self, flags: &Flags) -> Options {
        let mut options = flags.options();
        options.ranks = self.ranks.clone();
        options.stop = self.stop.get_or_insert_with(catch_signals).clone();
        options
    }

    /// Prints an error, and returns the outcome that it stands for.
    fn fail(&mut self, error: &Error) -> Exit {
        self.console.alert("error", error);
        if error.kind() == ErrorKind::Input { Exit::BadInput } else { Exit::Failed }
    }

    /// Carries out a command.
    fn execute(&mut self, command: Command) -> Result<Exit> {
        match command {
            Command::Run { job, restart } => return self.run(&job, restart),
            Command::Verify { cases, flags, markdown } => {
                return self.verify(&cases, &flags, markdown.as_deref());
            }
            Command::Converge { job, levels, halving } => return self.converge(&job, levels, halving),
            Command::Sweep { job, vary } => return self.sweep(&job, &vary),
            Command::Report { job, picture, field } => self.report(&job, picture.as_deref(), &field)?,
            Command::New { directory: Some(directory), from } => {
                Example::named(from.as_deref().unwrap_or("cylinder"))?.copy_to(&directory)?;
                self.announce(&directory);
            }
            Command::New { directory: None, .. } => {
                Example::all().for_each(|example| {
                    self.console.print(format!("{:24}{}", example.name(), example.title()))
                });
            }
            Command::Check(job) => self.check(&job)?,
            Command::Mesh(job) => self.mesh(&job)?,
            Command::Import { deck, directory, ignore } => {
                let deck = Deck::read(deck, &ignore)?;
                // A case that cannot be read is not written.
                Case::from_deck(&deck, &[""; 0])?;
                deck.import(&directory)?;
                self.announce(&directory);
            }
            Command::Schema { keywords: true, .. } => _ = write!(std::io::stdout(), "{}", Deck::reference()),
            Command::Schema { markdown, .. } => {
                write!(std::io::stdout(), "{}", if markdown { Case::reference() } else { Case::schema() })
                    .ok();
            }
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "icfd", &mut script);
                std::io::stdout().write_all(&script).ok();
            }
        }
        Ok(Exit::Done)
    }

    /// Says where a new case was written, and what to do next.
    fn announce(&mut self, directory: &Path) {
        let file = directory.join("case.json");
        self.console.print(format!("Wrote {}. Next: icfd run {}", file.display(), directory.display()));
    }

    fn run(&mut self, job: &Job, restart: bool) -> Result<Exit> {
        let (case, mut options) = (job.load()?, self.options(&job.flags));
        if restart {
            options.earlier = EarlierResults::Restart;
        }
        self.console.print(case.title());
        let summary = icfd::run(&case, &options, &mut |event| self.console.show(event))?;
        Ok(self.conclude(&summary, summary.status, &options.directory(&case), "--restart"))
    }

    fn converge(&mut self, job: &Job, levels: usize, halving: Halving) -> Result<Exit> {
        let (case, options) = (job.load()?, self.options(&job.flags));
        let refinement = match halving {
            Halving::Space => Refinement::Space,
            Halving::Time => Refinement::Time,
        };
        let study =
            icfd::converge(&case, refinement, levels, &options, &mut |event| self.console.show(event))?;
        Ok(self.conclude(&study, study.status, &options.directory(&case), "the same command"))
    }

    fn sweep(&mut self, job: &Job, vary: &[String]) -> Result<Exit> {
        let (case, options) = (job.load()?, self.options(&job.flags));
        let sweep = icfd::sweep(&case, vary, &options, &mut |event| self.console.show(event))?;
        Ok(self.conclude(&sweep, sweep.status, &options.directory(&case), "the same command"))
    }

    /// Prints the results of a run or a study. If it was interrupted, `resumption` names what continues it.
    fn conclude(
        &mut self,
        results: &dyn Display,
        status: Status,
        directory: &Path,
        resumption: &str,
    ) -> Exit {
        if status == Status::Interrupted {
            self.console.alert(
                "interrupted",
                format!("{resumption} goes on from the checkpoint in {}", directory.display()),
            );
            return Exit::Interrupted;
        }
        self.console.print(format!("{results}\nReport: {}", directory.join("report.html").display()));
        if status == Status::Finished { Exit::Done } else { Exit::Failed }
    }

    fn mesh(&mut self, job: &Job) -> Result<()> {
        let (case, options) = (job.load()?, job.flags.options());
        let mesh = icfd::mesh(&case, &options, &mut |event| self.console.show(event))?;
        let directory = options.directory(&case);
        self.console
            .print(format!("{mesh}\nWrote mesh.msh, mesh.vtu and mesh.json to {}", directory.display()));
        Ok(())
    }

    fn report(&mut self, job: &Job, picture: Option<&Path>, field: &str) -> Result<()> {
        let options = job.flags.options();
        let directory = match options.output.clone() {
            Some(output) => output,
            // A directory of results stands for itself.
            None if job.case.join("report.html").exists() || job.case.join("summary.json").exists() => {
                job.case.clone()
            }
            None => job.load()?.results_directory(),
        };
        icfd::with_threads(options.threads, || {
            icfd::report(&directory)?;
            picture.map_or(Ok(()), |file| icfd::animate(&directory, field, file))
        })?;
        self.console.print(format!("Report: {}", directory.join("report.html").display()));
        Ok(())
    }

    /// Sets a case up without solving it, and describes its mesh and its quantities.
    fn check(&mut self, job: &Job) -> Result<()> {
        let list = |deck: &Deck| deck.keywords().iter().for_each(|keyword| self.console.print(keyword));
        let (case, options) = (job.flags.load(&job.case, list)?, job.flags.options());
        let simulation = icfd::with_threads(options.threads, || Simulation::new(&case))
            .map_err(|error| options.show_faults(&case, error))?;
        let mesh = simulation.mesh();
        self.console.print(format!(
            "{}\n\n{mesh}\nQuantities: {}",
            case.title(),
            simulation.quantity_names().join(", ")
        ));
        for warning in simulation.warnings().iter().chain(&mesh.warning()) {
            self.console.alert("warning", warning);
        }
        self.console.print("\nThe case is ready to run.");
        Ok(())
    }
}
