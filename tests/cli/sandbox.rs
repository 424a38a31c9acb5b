//! A case in a directory of its own, and the command run on it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value as Json;
use tempfile::TempDir;

/// Plane Poiseuille flow, with a mean speed of 2/3 and a pressure gradient of -0.8.
pub const CHANNEL: &str = r#"{
  "parameters": {"U": 1},
  "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [8, 8]}},
  "fluid": {"density": 1, "viscosity": 0.1},
  "boundaries": {
    "xmin": {"type": "velocity", "value": ["4*U*y*(1-y)", 0]},
    "xmax": {"type": "pressure", "value": 0},
    "default": {"type": "wall"}
  },
  "time": {"end": 0.5, "step": 0.05},
  "output": {"probes": {"middle": [1, 0.5]}}
}"#;

/// A uniform flow of (1, sin(2 pi t)) through a periodic box, which any mesh holds exactly.
pub const SWAY: &str = r#"{
  "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [4, 4]}},
  "fluid": {"density": 1, "viscosity": 0.1},
  "boundaries": {"xmin": {"type": "periodic", "with": "xmax"}, "ymin": {"type": "periodic", "with": "ymax"}},
  "body_force": [0, "2*pi*cos(2*pi*t)"],
  "initial": {"velocity": [1, 0]},
  "time": {"end": 3, "step": 0.005}
}"#;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The mesh files that other programs wrote.
pub fn mesh_fixtures() -> Vec<PathBuf> {
    let files = project("tests/fixtures/meshes").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut meshes: Vec<_> = files.filter(|path| path.extension().unwrap() != "geo").collect();
    meshes.sort();
    meshes
}

#[track_caller]
pub fn assert_near(found: &Json, expected: f64, tolerance: f64) {
    assert!(
        found.as_f64().is_some_and(|found| (found - expected).abs() <= tolerance),
        "{found} is not {expected}"
    );
}

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new(case: &str) -> Self {
        let sandbox = Self(tempfile::tempdir().unwrap());
        sandbox.write("case.json", case);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> Json {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The words of a command line, and then each setting after a `--set`.
    pub fn command(&self, words: &str, settings: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_icfd"));
        command.current_dir(self.0.path()).env("RAYON_NUM_THREADS", "1").args(words.split(' '));
        command.args(settings.iter().flat_map(|setting| ["--set", setting]));
        command
    }

    /// Runs the command, checks its exit code, and returns all that it printed.
    #[track_caller]
    pub fn expect(&self, code: i32, words: &str, settings: &[&str]) -> String {
        checked(code, self.command(words, settings).output().unwrap())
    }

    /// The same, under a limit in the words of `ulimit`.
    #[cfg(unix)]
    #[track_caller]
    pub fn expect_limited(&self, limit: &str, code: i32, words: &str, settings: &[&str]) -> String {
        let (inner, mut shell) = (self.command(words, settings), Command::new("sh"));
        shell
            .current_dir(self.0.path())
            .env("RAYON_NUM_THREADS", "1")
            .arg("-c")
            .arg(format!("ulimit {limit} && exec \"$0\" \"$@\""));
        checked(code, shell.arg(inner.get_program()).args(inner.get_args()).output().unwrap())
    }

    /// The times of the frames in a results directory.
    pub fn frame_times(&self, results: &str) -> Vec<f64> {
        let index = self.read(&format!("{results}/fields.pvd"));
        index
            .split("timestep=\"")
            .skip(1)
            .map(|rest| rest.split('"').next().unwrap().parse().unwrap())
            .collect()
    }
}

#[track_caller]
fn checked(code: i32, output: Output) -> String {
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(code), "{printed}");
    printed
}
