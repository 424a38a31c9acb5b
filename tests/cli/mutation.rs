//! Damaged input is read or refused. It never causes a panic, and a hang would stop the test from ending.

use icfd::{Case, ErrorKind, Simulation};

use crate::sandbox::{Sandbox, mesh_fixtures};

fn mutated(original: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    const TOKENS: [&[u8]; 16] = [
        b"0",
        b"1",
        b"7",
        b"-1",
        b"99999999999",
        b"1e308",
        b"1e-308",
        b"nan",
        b"\n",
        b" ",
        b"\"",
        b"[",
        b"null",
        b"\xff\xff\xff\x7f",
        b"\0",
        b"\xc3\xa9",
    ];
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..3) {
        let at = random.usize(..=bytes.len());
        let end = (at + random.usize(..12)).min(bytes.len());
        let token = TOKENS[random.usize(..TOKENS.len())].iter().copied();
        match random.u8(..8) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            3 => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
            4 => drop(bytes.splice(at..end, token)),
            // A changed number gets past the syntax, to the checks behind it.
            _ => {
                let start = at + bytes[at..].iter().take_while(|byte| !byte.is_ascii_digit()).count();
                let digits =
                    bytes[start..].iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
                bytes.splice(start..start + digits, token);
            }
        }
    }
    bytes
}

/// Builds a simulation from each mutant of a file, and checks that some are read and some refused.
fn try_mutants(sandbox: &Sandbox, name: &str, original: &[u8], count: usize) {
    let mut random = fastrand::Rng::with_seed(original.len() as u64);
    let mut accepted = 0;
    icfd::with_threads(Some(1), || {
        for _ in 0..count {
            sandbox.write(name, mutated(original, &mut random));
            match Case::load(sandbox.path("case.json")).and_then(|case| Simulation::new(&case)) {
                Ok(_) => accepted += 1,
                Err(error) => assert_eq!(error.kind(), ErrorKind::Input, "{error}"),
            }
        }
    });
    assert!(accepted > 0 && accepted < count, "{accepted} of {count} were accepted");
}

#[test]
fn damaged_meshes() {
    let sandbox = Sandbox::new(
        r#"{"mesh": {"file": "mesh"}, "fluid": {"density": 1, "viscosity": 1}, "time": {"end": 1},
            "boundaries": {"default": {"type": "wall"}}}"#,
    );
    mesh_fixtures()
        .iter()
        .for_each(|path| try_mutants(&sandbox, "mesh", &std::fs::read(path).unwrap(), 1500));
}

#[test]
fn damaged_cases() {
    let case = r#"{"version": 1, /* every key */ "parameters": {"a": 2, "b": "a^2"},
        "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [3, 2], "grading": [2, {"middle": 2}]}, "scale": 1},
        "fluid": {"density": 1, "viscosity": "1/b"}, "gravity": [0, -1], "initial": {"velocity": ["y", 0]},
        "boundaries": {"xmin": {"type": "periodic", "with": "xmax"}, // a pair
            "default": {"type": "wall", "velocity": [{"table": [[0, 1], [1, 2]]}, 0]}},
        "time": {"end": 1, "step": 0.1}, "scheme": {"gamma": 1, "iterations": 2}, "exact": {"pressure": "-y"},
        "output": {"fields": {"every": 1}, "forces": {"ymin": {"area": 2}}, "probes": {"p": [1, 0.5]},
            "tracers": {"q": [1, 0]}, "lines": {"l": {"from": [0, 0], "to": [2, 1], "points": 3}},
            "reductions": {"r": {"of": "u*2", "over": "l", "op": "max"}}, "derived": {"d": "p.u - r"}},
        "expect": {"d.max / 2": {"value": 1, "relative": 0.1}},}"#;
    try_mutants(&Sandbox::new(case), "case.json", case.as_bytes(), 15_000);
}

#[test]
fn damaged_surfaces() {
    use crate::meshing::{OBJ, binary_stl, text_stl};
    for (name, original) in
        [("a.stl", text_stl().into_bytes()), ("b.stl", binary_stl()), ("c.obj", OBJ.into())]
    {
        let sandbox = Sandbox::new(&format!(
            r#"{{"mesh": {{"surface": "{name}"}}, "fluid": {{"density": 1, "viscosity": 1}}, "time": {{"end": 1}},
                "boundaries": {{"default": {{"type": "wall"}}}}}}"#
        ));
        try_mutants(&sandbox, name, &original, 1000);
    }
}
