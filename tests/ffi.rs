//! The C functions, called as C would. `examples/spring.c` checks the header against them.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

use icfd as _;

/// `icfd_structure`.
#[repr(C)]
struct Description {
    boundary: *const c_char,
    user: *mut c_void,
    point_count: usize,
    points: *const [f64; 3],
    face_count: usize,
    corners: usize,
    faces: *const usize,
    advance: Option<
        unsafe extern "C" fn(*mut c_void, f64, f64, *const [f64; 3], *mut [f64; 3], *mut [f64; 3]) -> c_int,
    >,
    commit: Option<unsafe extern "C" fn(*mut c_void)>,
    initial_displacement: *const [f64; 3],
    initial_velocity: *const [f64; 3],
    mass_per_area: f64,
    ignores_loads: c_int,
    state_size: usize,
    save: Option<unsafe extern "C" fn(*mut c_void, *mut f64)>,
    restore: Option<unsafe extern "C" fn(*mut c_void, *const f64)>,
}

/// `icfd_options`.
#[repr(C)]
struct OpenOptions {
    settings: *const *const c_char,
    output: *const c_char,
    restart: c_int,
}

type Handle = c_void;

unsafe extern "C" {
    fn icfd_open(
        path: *const c_char,
        options: *const OpenOptions,
        structures: *const Description,
        count: usize,
        handle: *mut *mut Handle,
    ) -> c_int;
    fn icfd_step(handle: *mut Handle) -> c_int;
    fn icfd_step_by(handle: *mut Handle, dt: f64) -> c_int;
    fn icfd_finished(handle: *const Handle) -> c_int;
    fn icfd_time(handle: *const Handle) -> f64;
    fn icfd_quantity(handle: *const Handle, name: *const c_char, value: *mut f64) -> c_int;
    fn icfd_close(handle: *mut Handle) -> c_int;
    fn icfd_error() -> *const c_char;
}

const CASE: &str = r#"{
  "mesh": {"box": {"min": [0, 0], "max": [2, 1], "cells": [8, 4]}},
  "fluid": {"density": 1, "viscosity": 0.01},
  "boundaries": {"xmax": {"type": "pressure", "value": 1}, "default": {"type": "slip"}},
  "time": {"end": 0.2, "step": 0.02}
}"#;

/// A piston of unit mass, by backward Euler. Its states are a position and a speed.
#[derive(Default)]
struct Piston {
    committed: [f64; 2],
    trial: [f64; 2],
    code: c_int,
    is_lazy: bool,
}

unsafe extern "C" fn advance(
    user: *mut c_void,
    _: f64,
    dt: f64,
    forces: *const [f64; 3],
    shift: *mut [f64; 3],
    rate: *mut [f64; 3],
) -> c_int {
    unsafe {
        let piston = &mut *user.cast::<Piston>();
        let speed = piston.committed[1] + dt * (forces.read()[0] + forces.add(1).read()[0]);
        piston.trial = [piston.committed[0] + dt * speed, speed];
        for point in usize::from(piston.is_lazy)..2 {
            shift.add(point).write([piston.trial[0], 0.0, 0.0]);
            rate.add(point).write([speed, 0.0, 0.0]);
        }
        piston.code
    }
}

unsafe extern "C" fn commit(user: *mut c_void) {
    unsafe { (*user.cast::<Piston>()).committed = (*user.cast::<Piston>()).trial }
}

unsafe extern "C" fn save(user: *mut c_void, state: *mut f64) {
    unsafe { state.cast::<[f64; 2]>().write((*user.cast::<Piston>()).committed) }
}

unsafe extern "C" fn restore(user: *mut c_void, state: *const f64) {
    unsafe { (*user.cast::<Piston>()).committed = state.cast::<[f64; 2]>().read() }
}

fn message() -> String {
    unsafe { CStr::from_ptr(icfd_error()) }.to_string_lossy().into()
}

fn open(folder: &std::path::Path, piston: *mut Piston, output: Option<&str>, restart: c_int) -> *mut Handle {
    std::fs::write(folder.join("case.json"), CASE).unwrap();
    let (points, faces) = ([[0.0; 3], [0.0, 1.0, 0.0]], [0, 1]);
    let description = Description {
        boundary: c"xmin".as_ptr(),
        user: piston.cast(),
        point_count: 2,
        points: points.as_ptr(),
        face_count: 1,
        corners: 2,
        faces: faces.as_ptr(),
        advance: Some(advance),
        commit: Some(commit),
        state_size: 2,
        save: Some(save),
        restore: Some(restore),
        ..unsafe { std::mem::zeroed() }
    };
    let path = |name| CString::new(folder.join(name).to_str().unwrap()).unwrap();
    let (output, mut handle) = (output.map(path), null_mut());
    let options =
        OpenOptions { settings: null(), output: output.as_deref().map_or(null(), CStr::as_ptr), restart };
    assert_eq!(
        unsafe { icfd_open(path("case.json").as_ptr(), &options, &description, 1, &mut handle) },
        0,
        "{}",
        message()
    );
    handle
}

#[test]
fn a_failed_structure_leaves_the_last_good_step() {
    let (folder, mut piston, mut flow) = (tempfile::tempdir().unwrap(), Piston::default(), 0.0);
    let piston = &raw mut piston;
    let handle = open(folder.path(), piston, None, 0);
    unsafe {
        assert_eq!(icfd_step(handle), 0);
        (*piston).code = 7;
        assert!(icfd_step(handle) == 4 && message().contains("advance returned 7"));
        ((*piston).code, (*piston).is_lazy) = (0, true);
        assert!(icfd_step(handle) == 4 && message().contains("not finite"));
        assert_eq!((icfd_time(handle), icfd_step_by(handle, f64::NAN)), (0.02, 2));
        (*piston).is_lazy = false;
        while icfd_finished(handle) == 0 {
            assert_eq!(icfd_step_by(handle, 0.03), 0);
        }
        // The pressure drives the piston and a column of twice its mass.
        assert_eq!(icfd_quantity(handle, c"xmax.flow".as_ptr(), &mut flow), 0);
        assert!((flow / (-0.2 / 3.0) - 1.0).abs() < 0.01, "{flow}");
        assert!(
            icfd_quantity(handle, c"xmax.flw".as_ptr(), &mut flow) == 2 && message().contains("did you mean")
        );
        assert_eq!(icfd_close(handle), 0);
    }
}

#[test]
fn a_restart_brings_the_structure_back_with_the_same_bits() {
    let folder = tempfile::tempdir().unwrap();
    let run = |output, restart, steps| {
        let mut piston = Piston::default();
        let handle = open(folder.path(), &mut piston, Some(output), restart);
        unsafe {
            assert!((0..steps).all(|_| icfd_step(handle) == 0) && icfd_close(handle) == 0, "{}", message())
        };
        (piston.committed, std::fs::read_to_string(folder.path().join(output).join("history.csv")).unwrap())
    };
    run("parts", 0, 4);
    assert_eq!(run("parts", 1, 6), run("whole", 0, 10));
}

#[test]
fn null_is_refused() {
    let mut handle = std::ptr::dangling_mut();
    unsafe {
        assert!(icfd_open(null(), null(), null(), 0, &mut handle) == 2 && handle.is_null());
        assert_eq!(icfd_open(c"nowhere".as_ptr(), null(), null(), 0, null_mut()), 2);
        assert_eq!([icfd_step(handle), icfd_finished(handle), icfd_close(handle)], [2, 1, 0]);
        assert!(icfd_time(handle).is_nan() && message().contains("NULL"));
    }
}
