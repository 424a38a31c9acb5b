//! A new surface of the sizes wanted, with the same corners, sharp edges and names.

use std::f64::consts::TAU;

use rustc_hash::{FxHashMap, FxHashSet};

use super::curves::{Curve, Link, corners, curves, is_sharp};
use super::patchwork::{Node, Patchwork, Triangle};
use super::relax::{Truth, relax};
use super::{Carrier, Hinge, Ridges, Surface, fill_outline};
use crate::error::Result;
use crate::geometry::{Vector, face_normal};
use crate::mesher::faces::{centroid, place, sorted, unit, unit_normal};
use crate::mesher::sizing::{SEGMENTS_PER_TURN, Sizing, Spot};
use crate::mesher::tree::Facets;

/// Details of a surface make the elements at most this many times smaller than asked.
const MOST_REFINEMENT: f64 = 16.0;

/// Remeshes a surface, after adding to `sizing` what its details need.
pub fn remesh<const D: usize>(surface: &Surface<D>, sizing: &mut Sizing) -> Result<Surface<D>> {
    let ridges = Ridges::new(&surface.faces);
    let is_smooth = |hinges: &[Hinge]| {
        let [a, b] = hinges else { return false };
        let [p, q] = [a, b].map(|hinge| hinge.face as usize);
        let ([u, v], ends) =
            ([p, q].map(|face| face_normal(&surface.corners(face))), place(&surface.points, &a.ridge));
        let width = u.norm().min(v.norm()) * if D == 2 { 1.0 } else { 2.0 / (ends[1] - ends[0]).norm() };
        let is_flat = || !is_sharp(unit(u).dot(unit(v)), || width > 1.5 * sizing.asked(centroid(&ends)));
        surface.labels[p] == surface.labels[q]
            && a.rises != b.rises
            && (surface.patch_of(p).carrier.is_some() || is_flat())
    };
    let links: Vec<Link> = if D == 2 {
        surface
            .faces
            .iter()
            .zip(0..)
            .map(|(face, k)| Link { nodes: [face[0], face[1]], faces: vec![k] })
            .collect()
    } else {
        let link = |hinges: &[Hinge]| Link {
            nodes: hinges[0].ridge,
            faces: hinges.iter().map(|h| h.face).collect(),
        };
        ridges.iter().filter(|hinges| !is_smooth(hinges)).map(link).collect()
    };
    let (curves, sheets) = (curves(surface, &links, sizing), ridges.sheets(surface.faces.len(), is_smooth));
    let facets = std::cell::LazyCell::new(|| Facets::new(&surface.points, &surface.faces, 0.0));
    let mut spots: Vec<Spot<D>> = curves.iter().flat_map(|curve| details(surface, curve)).collect();
    for hinges in ridges.iter().filter(|hinges| is_smooth(hinges)) {
        let Some(mut spot) = bend(surface, hinges) else { continue };
        // Between slivers, a small kink passes for a tight bend. A true one goes on turning further out.
        let (face, middle) = (hinges[0].face as usize, centroid(&spot.ends));
        let (up, asked) = (unit_normal(&surface.corners(face)), sizing.asked(middle));
        let across = unit(
            up.resized::<3>()
                .cross(if D == 2 { Vector([0.0, 0.0, 1.0]) } else { (spot.ends[1] - spot.ends[0]).resized() })
                .resized::<D>(),
        );
        let normal_at = |step: f64| {
            let nearest = facets
                .nearest(middle + across * step, 1.1 * step.abs(), |other| sheets[other] == sheets[face]);
            nearest.map_or(up, |(_, other)| unit_normal(&surface.corners(other)))
        };
        spot.size = spot.size.max(asked / MOST_REFINEMENT);
        while spot.size < asked
            && (normal_at(spot.size) - normal_at(-spot.size)).norm() < 0.7 * TAU / SEGMENTS_PER_TURN
        {
            spot.size *= 1.5;
        }
        spots.push(spot);
    }
    spots.retain_mut(|spot| {
        let asked = sizing.asked(centroid(&spot.ends));
        spot.size = spot.size.max(asked / MOST_REFINEMENT);
        spot.size < 0.9 * asked
    });
    sizing.add_spots(spots);
    let mut result = if D == 2 {
        divide_all(surface, &curves, sizing)
    } else {
        remesh_sheets(&surface.cast(), &sheets, &curves, sizing)?.cast()
    };
    result.tidy();
    Ok(result)
}

/// The size that the curvature across a smooth ridge asks for.
fn bend<const D: usize>(surface: &Surface<D>, hinges: &[Hinge]) -> Option<Spot<D>> {
    let ends = place(&surface.points, &hinges[0].ridge);
    let [a, b] = [0, 1].map(|k| face_normal(&surface.corners(hinges[k].face as usize)));
    let width = (a.norm() + b.norm()) / if D == 2 { 2.0 } else { (ends[1] - ends[0]).norm() };
    let turn = (unit(a) - unit(b)).norm();
    // Between the small faces of a plane, rounding alone makes small angles.
    let counts = surface.patch_of(hinges[0].face as usize).carrier.is_none() && turn > 2e-3;
    counts.then(|| Spot { ends, size: TAU / SEGMENTS_PER_TURN * width / turn })
}

/// The sizes that a curve asks for: no more than its length, and less where it bends.
fn details<const D: usize>(surface: &Surface<D>, curve: &Curve) -> Vec<Spot<D>> {
    let (segments, length) = (Vec::from_iter(curve.segments(surface)), curve.length(surface));
    let mut spots: Vec<_> = segments.iter().map(|&ends| Spot { ends, size: length }).collect();
    if curve.carriers(surface).is_none() {
        for (pair, spot) in segments.windows(2).zip(&mut spots) {
            let [a, b] = [0, 1].map(|k| pair[k][1] - pair[k][0]);
            let radius = 0.5 * (a.norm() + b.norm()) / (unit(a) - unit(b)).norm().max(1e-9);
            spot.size = spot.size.min(TAU / SEGMENTS_PER_TURN * radius);
        }
    }
    spots
}

/// Whether a face runs from the first node of a curve to its second.
fn runs_along(face: &[u32], curve: &Curve) -> bool {
    let starts = if face.len() == 2 { 0..1 } else { 0..3 };
    starts.into_iter().any(|k| [face[k], face[(k + 1) % face.len()]] == curve.nodes[..2])
}

fn divide_all<const D: usize>(surface: &Surface<D>, curves: &[Curve], sizing: &Sizing) -> Surface<D> {
    let mut result = Surface { faces: Vec::new(), labels: Vec::new(), ..surface.clone() };
    corners(surface, curves, sizing)
        .into_iter()
        .for_each(|(node, point)| result.points[node as usize] = point);
    let open = surface.open_faces();
    for curve in curves {
        let face = curve.faces[0] as usize;
        // A thin wall needs a node between its ends to have two sides.
        let stations = curve.divide(surface, sizing, 1 + usize::from(open[face]));
        let mut nodes = vec![curve.nodes[0]];
        nodes.extend(stations.iter().map(|station| result.add_point(station.point)));
        nodes.extend(curve.nodes.last());
        if !runs_along(&surface.faces[face], curve) {
            nodes.reverse();
        }
        nodes.windows(2).for_each(|pair| result.push(std::array::from_fn(|k| pair[k]), surface.labels[face]));
    }
    result
}

/// The unit normal of a sheet if it is plane, and otherwise its shape.
fn shape_of(surface: &Surface<3>, faces: &[usize]) -> std::result::Result<Vector<3>, Truth> {
    let normals = || faces.iter().map(|&face| face_normal(&surface.corners(face)));
    let mean = unit(normals().sum());
    match surface.patch_of(faces[0]).carrier {
        Some(Carrier::Plane { normal, .. }) => Ok(normal * normal.dot(mean).signum()),
        Some(carrier) => {
            let outward = faces.iter().map(|&face| carrier.offset(centroid(&surface.corners(face))).1);
            Err(Truth::Exact(carrier, outward.zip(normals()).map(|(a, b)| a.dot(b)).sum::<f64>().signum()))
        }
        None => {
            let points = || faces.iter().flat_map(|&face| surface.corners(face));
            let (low, high) = Vector::bounds(points());
            let heights = Vector::bounds(points().map(|point| Vector([mean.dot(point - low)])));
            if mean.norm() > 0.5 && (heights.1 - heights.0)[0] <= 1e-6 * (high - low).norm() {
                return Ok(mean);
            }
            Err(Truth::Faceted(Facets::new(
                &surface.points,
                faces.iter().map(|&face| &surface.faces[face]),
                0.0,
            )))
        }
    }
}

/// A plane sheet, which the 2D mesher fills anew.
struct Plane {
    sheet: u32,
    normal: Vector<3>,
    /// Its nodes at which another sheet touches it.
    loose: Vec<u32>,
}

fn remesh_sheets(
    surface: &Surface<3>,
    sheets: &[u32],
    curves: &[Curve],
    sizing: &Sizing,
) -> Result<Surface<3>> {
    let mut mesh = Patchwork::default();
    for &point in &surface.points {
        mesh.add_node(point, Node::Free);
    }
    curves.iter().flat_map(|curve| &curve.nodes).for_each(|&node| mesh.nodes[node as usize] = Node::Surplus);
    let (mut owner, mut touching) = (vec![None; surface.points.len()], FxHashSet::default());
    for (node, sheet) in
        surface.faces.iter().zip(sheets).flat_map(|(face, &sheet)| face.map(|node| (node, sheet)))
    {
        if *owner[node as usize].get_or_insert(sheet) != sheet && mesh.nodes[node as usize] == Node::Free {
            mesh.nodes[node as usize] = Node::Kept(mesh.point(node));
            touching.insert(node);
        }
    }
    corners(surface, curves, sizing)
        .into_iter()
        .for_each(|(node, point)| mesh.nodes[node as usize] = Node::Kept(point));

    let mut by_sheet = Vec::from_iter(0..surface.faces.len());
    by_sheet.sort_by_key(|&face| sheets[face]);
    let (mut truths, mut planes) = (Vec::from_iter(sheets.iter().map(|_| None)), Vec::new());
    for faces in by_sheet.chunk_by(|&a, &b| sheets[a] == sheets[b]) {
        let sheet = sheets[faces[0]];
        match shape_of(surface, faces) {
            Ok(normal) => {
                let loose =
                    faces.iter().flat_map(|&face| surface.faces[face]).filter(|node| touching.contains(node));
                planes.push(Plane { sheet, normal, loose: loose.collect() });
            }
            Err(truth) => {
                for &face in faces {
                    let up = match &truth {
                        Truth::Exact(carrier, sign) => {
                            carrier.offset(centroid(&surface.corners(face))).1 * *sign
                        }
                        Truth::Faceted(_) => unit_normal(&surface.corners(face)),
                    };
                    mesh.add(Triangle { nodes: surface.faces[face], sheet, up });
                }
                truths[sheet as usize] = Some(truth);
            }
        }
    }
    let chains: Vec<_> =
        curves.iter().map(|curve| place_stations(&mut mesh, surface, curve, sizing)).collect();
    relax(&mut mesh, &truths, sizing);

    let mut outlines: FxHashMap<u32, Vec<[u32; 2]>> = FxHashMap::default();
    for (curve, mut chain) in curves.iter().zip(chains) {
        chain.retain(|&node| {
            matches!(mesh.nodes[node as usize], Node::Kept(_)) || !mesh.around[node as usize].is_empty()
        });
        for &face in &curve.faces {
            let forward = runs_along(&surface.faces[face as usize], curve);
            let segments =
                chain.windows(2).map(|pair| if forward { [pair[0], pair[1]] } else { [pair[1], pair[0]] });
            outlines.entry(sheets[face as usize]).or_default().extend(segments);
        }
    }
    let mut result =
        Surface { points: mesh.points.clone(), faces: Vec::new(), labels: Vec::new(), ..surface.clone() };
    mesh.live().for_each(|triangle| result.push(triangle.nodes, surface.labels[triangle.sheet as usize]));
    let mut filled: Vec<(Vec<[u32; 2]>, Vec<_>)> = Vec::new();
    for Plane { sheet, normal, loose } in planes {
        let outline = outlines.remove(&sheet).unwrap_or_default();
        let copy = filled
            .iter()
            .find_map(|(model, faces)| translate(&mut result, model, faces, &outline, &sizing.periods));
        let faces = match copy {
            Some(faces) => faces,
            None => fill_outline(&mut result.points, &outline, &loose, normal, Some(sizing))?,
        };
        let turned = |face: &[u32; 3]| face_normal(&place(&result.points, face)).dot(normal) < 0.0;
        let faces: Vec<_> =
            faces.iter().map(|face| if turned(face) { [face[1], face[0], face[2]] } else { *face }).collect();
        faces.iter().for_each(|&face| result.push(face, surface.labels[sheet as usize]));
        filled.extend((!sizing.periods.is_empty()).then_some((outline, faces)));
    }
    part_rims(&mut result);
    Ok(result)
}

/// Puts the new nodes on a curve. Returns all its nodes, old and new, in order.
fn place_stations(mesh: &mut Patchwork, surface: &Surface<3>, curve: &Curve, sizing: &Sizing) -> Vec<u32> {
    mesh.creases.extend(curve.nodes.windows(2).map(|pair| sorted([pair[0], pair[1]])));
    let mut stations = curve.divide(surface, sizing, 1).into_iter().peekable();
    let mut chain = vec![curve.nodes[0]];
    for (segment, [a, b]) in curve.segments(surface).enumerate() {
        let end = curve.nodes[segment + 1];
        while let Some(station) = stations.next_if(|station| station.segment == segment) {
            let (point, last) = (a + (b - a) * station.share, chain[chain.len() - 1]);
            let is_there = |&node: &u32| {
                mesh.nodes[node as usize] == Node::Surplus
                    && (mesh.point(node) - point).norm() < 1e-3 * (b - a).norm()
            };
            match [last, end].into_iter().find(is_there) {
                Some(node) => mesh.nodes[node as usize] = Node::Kept(station.point),
                None => chain.push(mesh.split([last, end], point, Node::Kept(station.point))),
            }
        }
        chain.push(end);
    }
    chain
}

/// The faces of an earlier plane, copied, if a period carries its outline onto this one.
fn translate(
    surface: &mut Surface<3>,
    model: &[[u32; 2]],
    faces: &[[u32; 3]],
    outline: &[[u32; 2]],
    periods: &[Vector<3>],
) -> Option<Vec<[u32; 3]>> {
    let points = &surface.points;
    let tree = crate::mesher::tree::Tree::new(
        outline.iter().map(|segment| Vector::bounds(place(points, &[segment[0]]))),
    );
    let matched = |shift: Vector<3>| {
        let image = |segment: &[u32; 2]| {
            let [a, b] = place(points, segment);
            let distance = |other: usize| (points[outline[other][0] as usize] - a - shift).norm();
            Some((segment[0], outline[tree.least(a + shift, 1e-4 * (b - a).norm(), distance).1?][0]))
        };
        Some((shift, model.iter().map(image).collect::<Option<FxHashMap<u32, u32>>>()?))
    };
    let mut shifts =
        periods.iter().flat_map(|&period| [period, -period]).filter(|_| model.len() == outline.len());
    let (shift, mut images) = shifts.find_map(matched)?;
    let mut image = |node: u32| {
        *images.entry(node).or_insert_with(|| surface.add_point(surface.points[node as usize] + shift))
    };
    Some(faces.iter().map(|face| face.map(&mut image)).collect())
}

/// Splits the edges that span a thin wall from rim to rim, so that every face has a node with two sides.
fn part_rims(surface: &mut Surface<3>) {
    let ridges = Ridges::new(&surface.faces);
    let rim: FxHashSet<u32> =
        ridges.iter().filter(|hinges| hinges.len() == 1).flat_map(|hinges| hinges[0].ridge).collect();
    let mut halves: FxHashMap<u32, Vec<usize>> = FxHashMap::default();
    for hinges in
        ridges.iter().filter(|hinges| hinges.len() == 2 && hinges[0].ridge.iter().all(|n| rim.contains(n)))
    {
        let edge = hinges[0].ridge;
        let node = surface.add_point(centroid(&place(&surface.points, &edge)));
        for hinge in hinges {
            let parts = halves.entry(hinge.face).or_insert_with(|| vec![hinge.face as usize]);
            if let Some(&face) =
                parts.iter().find(|&&face| edge.iter().all(|end| surface.faces[face].contains(end)))
            {
                let [first, second] =
                    edge.map(|end| surface.faces[face].map(|n| if n == end { node } else { n }));
                surface.faces[face] = first;
                parts.push(surface.faces.len());
                surface.push(second, surface.labels[face]);
            }
        }
    }
}
