//! Takes the temporary nodes off the surface again (George, Borouchaki and Saltel 2003).

use rustc_hash::FxHashMap;

use super::cavity::{Cavity, FLAT};
use super::quality::{best_apex, cone_quality, least_quality};
use super::recover::Split;
use super::triangulation::{Triangulation, cone};
use crate::geometry::{Vector, face_normal};
use crate::mesh::{Cell, Face};

/// Undoes the splits, last first, in a mesh that is cut along the surface. Returns one that resisted.
pub fn unsplit<const D: usize>(mesh: &mut Triangulation<D>, splits: &[Split]) -> Result<(), Split> {
    // A node on a wall has cells on several sides of it, which no walk connects.
    let mut around: FxHashMap<u32, Vec<u32>> = splits.iter().map(|split| (split.node, Vec::new())).collect();
    let enter = |around: &mut FxHashMap<u32, Vec<u32>>, mesh: &Triangulation<D>, cell| {
        for node in mesh.cell(cell).iter() {
            around.get_mut(node).into_iter().for_each(|cells| cells.push(cell));
        }
    };
    mesh.live().for_each(|cell| enter(&mut around, mesh, cell));
    let mut ball = Vec::new();
    for &split in splits.iter().rev() {
        for start in around.remove(&split.node).unwrap_or_default() {
            if mesh.is_live(start) && mesh.cell(start).contains(&split.node) {
                mesh.ball_from(split.node, start, &mut ball);
                refill(mesh, split, &ball).ok_or(split)?;
                mesh.created.iter().for_each(|&cell| enter(&mut around, mesh, cell));
            }
        }
    }
    Ok(())
}

/// The rim of a cavity around the temporary node, with the split faces whole again.
fn mended_rim<const D: usize>(mesh: &Triangulation<D>, cavity: &Cavity<D>, split: Split) -> Vec<Face<D>> {
    let halves =
        cavity.faces(mesh).filter(|face| !(face.contains(&split.node) && face.contains(&split.edge[1])));
    halves.map(|face| face.map(|node| if node == split.node { split.edge[1] } else { node })).collect()
}

/// Replaces the cells on one side of a temporary node by a cone from a node nearby or from a new one.
fn refill<const D: usize>(mesh: &mut Triangulation<D>, split: Split, ball: &[u32]) -> Option<()> {
    let mut cavity = Cavity::default();
    cavity.start(mesh, ball);
    cavity.find_rim(mesh);
    let rim = mended_rim(mesh, &cavity, split);
    let cones = |rim: &[Face<D>], apex: u32| -> Vec<Cell<D>> {
        rim.iter().filter(|face| !face.contains(&apex)).map(|face| cone(face, apex)).collect()
    };
    let mut nodes: Vec<u32> = rim.iter().flatten().copied().collect();
    nodes.sort_unstable();
    nodes.dedup();
    let worth = |apex: u32| {
        let faces = rim.iter().filter(|face| !face.contains(&apex));
        faces.map(|face| cone_quality(&mesh.place(face), mesh.point(apex))).reduce(f64::min).unwrap_or(0.0)
    };
    let (old_quality, old_node) =
        nodes.iter().map(|&node| (worth(node), node)).max_by(|a, b| a.0.total_cmp(&b.0))?;

    let walls = cavity.faces(mesh).filter(|face| face.contains(&split.node));
    let inward: Vector<D> = walls.map(|face| face_normal(&mesh.place(&face))).map(|n| -n / n.norm()).sum();
    let reach = (mesh.point(split.edge[0]) - mesh.point(split.edge[1])).norm() / inward.norm();
    let (mut best, mut found) = ((old_quality * 2.0).max(1e-3 * FLAT), None);
    for halvings in 1..36 {
        let point = mesh.point(split.node) + inward * (reach * 0.5f64.powi(halvings));
        cavity.start(mesh, ball);
        cavity.spread_until_seen(mesh, point, best, 60);
        let rim = mended_rim(mesh, &cavity, split);
        let faces: Vec<_> = rim.iter().map(|face| mesh.place(face)).collect();
        let strays = cavity.cells[ball.len()..].iter().any(|&cell| mesh.cell(cell).contains(&split.node));
        let quality = least_quality(&faces, point, best);
        if quality > best && !strays {
            (best, found) = (quality, Some((best_apex(&faces, point).0, rim, cavity.cells.clone())));
        }
    }
    let (old, new) = match found {
        Some((point, rim, cells)) => (cells, cones(&rim, mesh.add_point(point))),
        None if old_quality > 1e-3 * FLAT => (ball.to_vec(), cones(&rim, old_node)),
        None => return None,
    };
    new.iter().all(|cell| mesh.is_positive(cell)).then(|| mesh.replace(&old, &new))
}
