//! Slip walls that meet at sharp angles, and planes of symmetry.

use std::fmt::Write;

use super::*;

/// Writes a sector of a pipe of radius 1 and length 4 in Gmsh's format, one cell thick.
fn sector(degrees: f64) -> String {
    const RINGS: usize = 12;
    const SLICES: usize = 20;
    let node = |ring: usize, side: usize, slice: usize| {
        1 + slice * (2 * RINGS + 1) + (2 * ring).saturating_sub(1 - side) * usize::from(ring > 0)
    };
    let mut nodes = String::new();
    for (slice, ring, side) in (0..=SLICES).flat_map(|slice| {
        (0..=RINGS).flat_map(move |ring| (0..1 + usize::from(ring > 0)).map(move |side| (slice, ring, side)))
    }) {
        let (radius, angle) = (ring as f64 / RINGS as f64, (side as f64 * degrees).to_radians());
        let [x, y, z] = [radius * angle.cos(), radius * angle.sin(), 4.0 * slice as f64 / SLICES as f64];
        writeln!(nodes, "{} {x} {y} {z}", node(ring, side, slice)).unwrap();
    }
    let section = |ring: usize, slice: usize| {
        let corners =
            [(ring, 0), (ring + 1, 0), (ring + 1, 1), (ring, 1)].map(|(ring, side)| node(ring, side, slice));
        corners[..if ring == 0 { 3 } else { 4 }].to_vec()
    };
    // Each element has its type, its group and its nodes.
    let mut elements = Vec::new();
    for ring in 0..RINGS {
        let (face, cell) = if ring == 0 { (2, 6) } else { (3, 5) };
        elements.extend([(face, 1, section(ring, 0)), (face, 2, section(ring, SLICES))]);
        elements.extend(
            (0..SLICES).map(|slice| (cell, 4, [section(ring, slice), section(ring, slice + 1)].concat())),
        );
    }
    let rim = |slice: usize| {
        [(0, slice), (1, slice), (1, slice + 1), (0, slice + 1)].map(|(side, slice)| node(RINGS, side, slice))
    };
    elements.extend((0..SLICES).map(|slice| (3, 3, rim(slice).to_vec())));
    let lines = elements.iter().zip(1..).map(|((kind, group, nodes), number)| {
        format!(
            "{number} {kind} 2 {group} {group} {}\n",
            Vec::from_iter(nodes.iter().map(usize::to_string)).join(" ")
        )
    });
    format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n2 1 \"inlet\"\n2 2 \"outlet\"\n2 3 \"wall\"\n$EndPhysicalNames\n\
         $Nodes\n{}\n{nodes}$EndNodes\n$Elements\n{}\n{}$EndElements\n",
        nodes.lines().count(),
        elements.len(),
        lines.collect::<String>()
    )
}

const PIPE: &str = r#"{
  "parameters": {"angle": 5},
  "mesh": {"file": "sector.msh"},
  "fluid": {"density": 1, "viscosity": 1},
  "boundaries": {
    "inlet": {"type": "velocity", "flow": "sin(angle*pi/180)/2"},
    "outlet": {"type": "pressure"},
    "wall": {"type": "wall"},
    "default": {"type": "symmetry"}
  },
  "time": {"end": 2, "step": 0.02},
  "output": {"probes": {"a": [0.05, "1e-4*angle", 2], "b": [0.05, "1e-4*angle", 3]}}
}"#;

fn solve_sector(degrees: f64, time: &str) -> Simulation {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("sector.msh"), sector(degrees)).unwrap();
    let changes = [&format!("parameters.angle={degrees}"), time];
    solve(&Case::from_json(PIPE, directory.path()).unwrap().with(&changes).unwrap())
}

#[track_caller]
fn assert_poiseuille_flow(degrees: f64, time: &str) {
    let end = solve_sector(degrees, time);
    assert_near(value(&end, "a.p") - value(&end, "b.p"), 8.0, 0.03);
    assert_near(value(&end, "b.w"), 2.0, 0.03);
    assert_near(value(&end, "outlet.flow"), -value(&end, "inlet.flow"), 1e-4);
}

#[test]
fn a_sector_has_the_flow_of_the_whole_pipe() {
    assert_poiseuille_flow(5.0, "time.end=2");
    assert_poiseuille_flow(5.0, "time.steady=true");
}

#[test]
fn a_sector_of_very_flat_cells_has_that_flow_too() {
    assert_poiseuille_flow(1.0, "time.steady=true");
    assert_poiseuille_flow(1.0, "time.end=2");
    assert_poiseuille_flow(0.2, "time.end=2");
}

#[test]
fn the_axis_of_the_thinnest_sector_only_slides_along_itself() {
    let end = solve_sector(0.05, "time.end=0.02");
    let (points, velocity) = (end.points(), velocity(&end));
    let on_axis = Vec::from_iter(points.iter().zip(velocity.chunks(3)).filter(|(point, _)| point[0] == 0.0));
    assert_eq!(on_axis.len(), 21);
    assert!(on_axis.iter().all(|(_, velocity)| velocity[0].hypot(velocity[1]) < 1e-9 * velocity[2]));
}

const DUCT: &str = r#"{
  "mesh": {
    "geometry": {
      "domain": {"box": {"min": [0, 0], "max": [4, 2]}},
      "holes": [{"name": "vane", "polyline": [[1, 1], [3, 1]]}]
    },
    "size": 0.2
  },
  "fluid": {"density": 1, "viscosity": 0.1},
  "boundaries": {"xmin": {"type": "velocity", "value": [1, 0]}, "xmax": {"type": "pressure"}, "default": {"type": "slip"}},
  "time": {"steady": true},
  "exact": {"velocity": [1, 0]}
}"#;

#[test]
fn a_slip_sheet_along_a_stream_leaves_it_alone() {
    assert!(
        value(&solve(&written(DUCT, &["time.end=1", "initial.velocity=[1, 0]"])), "error.velocity") < 1e-5
    );
}

#[test]
fn nothing_leaks_through_a_knife_edge() {
    let knife = r#"mesh.geometry.holes=[{"name": "vane", "polygon": [[1, 1], [3, 0.97], [3, 1.03]]}]"#;
    let end = solve(&written(DUCT, &[knife, "time.tolerance=1e-8"]));
    assert_near(value(&end, "xmax.flow"), 2.0, 1e-6);
}

#[test]
fn a_plane_of_symmetry_takes_no_heat() {
    let heat = [
        "heat={}",
        "fluid.heat_capacity=1",
        "fluid.conductivity=1",
        r#"boundaries.ymin={"type": "symmetry", "heat_flux": 1}"#,
    ];
    let error = Simulation::new(&written(DUCT, &heat)).err().unwrap();
    assert!(error.help().unwrap().contains("plane of symmetry"), "{error}");
}

#[test]
fn a_thin_sheet_on_a_plane_of_symmetry_is_not_a_film_on_a_wall() {
    let case = r#"{
      "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": [16, 16]}},
      "fluid": {"density": 1000, "viscosity": 1e-3},
      "gravity": [0, -10],
      "free_surface": {"phi": "max(0.3 - y, min(0.04 - x, 0.9 - y))"},
      "boundaries": {"default": {"type": "slip"}},
      "time": {"end": 0.02, "step": 0.005},
      "output": {"gauges": {"sheet": {"from": [0, 0], "to": [0, 1]}}}
    }"#;
    let height = |kind: &str| {
        value(&solve(&written(case, &[&format!("boundaries.xmin.type={kind}")])), "sheet.height")
    };
    assert!(height("slip") < 0.5);
    assert_near(height("symmetry"), 0.9, 0.03);
}
