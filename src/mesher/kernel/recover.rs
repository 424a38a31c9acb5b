//! Boundary recovery in 3D: flips bring back what they can, and the rest of the surface is split for now.

use rustc_hash::{FxHashMap, FxHashSet};

use super::cavity::{Cavity, FLAT};
use super::clear::{Clearing, Target};
use super::flips::Ring;
use super::quality::cone_quality;
use super::triangulation::Triangulation;
use crate::geometry::predicates::in_sphere;
use crate::mesh::Face;
use crate::mesher::{edges_of, sorted};

/// An edge of the surface, and the temporary node on it.
#[derive(Clone, Copy)]
pub struct Split {
    pub edge: [u32; 2],
    pub node: u32,
}

/// The surface as it is now. Whatever part of it the mesh has, the mesh keeps.
pub struct Constraints<const D: usize> {
    /// A face that is split leaves one half in its place.
    pub faces: Vec<Face<D>>,
    pub splits: Vec<Split>,
    at_edge: FxHashMap<[u32; 2], Vec<u32>>,
    /// Edges that were split. If one came back, a flat cell would lie between it and its halves.
    banned: FxHashSet<[u32; 2]>,
}

impl<const D: usize> Constraints<D> {
    fn new(faces: &[Face<D>]) -> Self {
        let (at_edge, banned) = Default::default();
        let mut constraints = Self { faces: faces.to_vec(), splits: Vec::new(), at_edge, banned };
        (0..faces.len() as u32).for_each(|face| constraints.enter(face));
        constraints
    }

    fn enter(&mut self, face: u32) {
        for edge in edges_of(self.faces[face as usize]) {
            self.at_edge.entry(edge).or_default().push(face);
        }
    }

    pub fn has_edge(&self, edge: [u32; 2]) -> bool {
        self.at_edge.contains_key(&sorted(edge))
    }

    pub fn bans(&self, edge: [u32; 2]) -> bool {
        self.banned.contains(&sorted(edge))
    }

    pub fn has_face(&self, face: &[u32]) -> bool {
        let wings = self.at_edge.get(&sorted([face[0], face[1]]));
        wings.is_some_and(|wings| wings.iter().any(|&wing| self.faces[wing as usize].contains(&face[2])))
    }

    /// Halves the faces at an edge, and returns the halves.
    fn split(&mut self, split: Split) -> Vec<u32> {
        let mut halves = Vec::new();
        for face in self.at_edge[&split.edge].clone() {
            let whole = self.faces[face as usize];
            for edge in edges_of(whole) {
                self.at_edge.entry(edge).or_default().retain(|&other| other != face);
            }
            let [first, second] = split.edge.map(|end| whole.map(|n| if n == end { split.node } else { n }));
            self.faces[face as usize] = first;
            self.faces.push(second);
            halves.extend([face, self.faces.len() as u32 - 1]);
        }
        halves.iter().for_each(|&face| self.enter(face));
        self.at_edge.remove(&split.edge);
        self.banned.insert(split.edge);
        self.splits.push(split);
        halves
    }
}

/// Makes every face a union of faces of the mesh, or returns the faces that resisted.
pub fn recover<const D: usize>(
    mesh: &mut Triangulation<D>,
    faces: &[Face<D>],
) -> Result<Constraints<D>, Vec<Face<D>>> {
    let mut absent: FxHashSet<_> = faces.iter().map(|&face| sorted(face)).collect();
    for side in mesh.live().flat_map(Triangulation::<D>::sides) {
        absent.remove(&sorted(mesh.face(side)));
    }
    let mut missing: Vec<u32> = (0..faces.len() as u32).collect();
    missing.retain(|&face| absent.contains(&sorted(faces[face as usize])));
    let mut constraints = Constraints::new(faces);
    let most_splits = 2000 + 8 * missing.len();
    for _ in 0..60 {
        let stubborn = flip_in(mesh, &constraints, &mut missing);
        if missing.is_empty() {
            return Ok(constraints);
        } else if constraints.splits.len() > most_splits {
            break;
        }
        for edge in stubborn {
            if let Some(node) = insert_on(mesh, &constraints, edge) {
                missing.extend(constraints.split(Split { edge, node }));
            }
        }
        missing.sort_unstable();
        missing.dedup();
    }
    // Name the input's own nodes where a face has temporary ones.
    let original = |mut node: u32| {
        for split in constraints.splits.iter().rev() {
            node = if split.node == node { split.edge[0] } else { node };
        }
        node
    };
    Err(missing.iter().take(1000).map(|&face| constraints.faces[face as usize].map(original)).collect())
}

/// Recovers faces by ever deeper searches for flips. Returns the edges to split for those still missing.
fn flip_in<const D: usize>(
    mesh: &mut Triangulation<D>,
    constraints: &Constraints<D>,
    missing: &mut Vec<u32>,
) -> Vec<[u32; 2]> {
    let mut stubborn = Vec::new();
    let mut clearing = Clearing::new(mesh, constraints);
    for depth in [0, 0, 1, 1, 2, 3] {
        let mut edges: Vec<_> =
            missing.iter().flat_map(|&face| edges_of(constraints.faces[face as usize])).collect();
        edges.sort_unstable();
        edges.dedup();
        edges.retain(|&edge| !clearing.recover(Target::Edge(edge), depth));
        stubborn.clone_from(&edges);
        missing.retain(|&face| {
            let face = constraints.faces[face as usize];
            if edges_of(face).any(|edge| edges.binary_search(&edge).is_ok()) {
                return true;
            }
            let found = clearing.recover(Target::Face([face[0], face[1], face[D - 1]]), depth);
            let length = |edge: &[u32; 2]| clearing.length(*edge);
            stubborn.extend(edges_of(face).max_by(|a, b| length(a).total_cmp(&length(b))).filter(|_| !found));
            !found
        });
    }
    stubborn.sort_unstable();
    stubborn.dedup();
    stubborn
}

/// Inserts a node near the middle of an edge of the surface, whether the mesh has that edge or not.
fn insert_on<const D: usize>(
    mesh: &mut Triangulation<D>,
    constraints: &Constraints<D>,
    edge: [u32; 2],
) -> Option<u32> {
    let (mut cavity, mut ball, mut ring) = (Cavity::default(), Vec::new(), Ring::default());
    mesh.ball(edge[0], &mut ball);
    let holder = ball.iter().copied().find(|&cell| mesh.cell(cell).contains(&edge[1]));
    let guarded = |face: &[u32]| constraints.has_face(face) && !edge.iter().all(|end| face.contains(end));
    for share in [0.5, 0.41, 0.62, 0.27, 0.77] {
        let point = mesh.point(edge[0]) + (mesh.point(edge[1]) - mesh.point(edge[0])) * share;
        match holder {
            Some(cell) if ring.gather(mesh, cell, edge) => cavity.start(mesh, &ring.cells),
            _ => cavity.start(mesh, &[mesh.locate(ball[0], point)?]),
        }
        let unseen =
            |mesh: &Triangulation<D>, side| cone_quality(&mesh.place(&mesh.face(side)), point) <= 1e-3 * FLAT;
        cavity.spread(mesh, |mesh, side, _| unseen(mesh, side) && !guarded(&mesh.face(side)));
        cavity.pin();
        cavity.spread(mesh, |mesh, side, other| {
            in_sphere(&mesh.corners(other / 4), point) && !guarded(&mesh.face(side))
        });
        // Cells taken last go first, so that a seed is blamed only if no other cell can be.
        let fits = cavity.shrink(mesh, |mesh, cavity| {
            let hidden = cavity.rim.iter().rfind(|&&side| unseen(mesh, side)).map(|side| side / 4);
            hidden.or_else(|| {
                let kept: FxHashSet<_> = cavity.faces(mesh).flat_map(edges_of).collect();
                let nodes: FxHashSet<_> = kept.iter().flatten().collect();
                cavity.cells.iter().copied().rfind(|&cell| {
                    Triangulation::<D>::sides(cell).any(|side| {
                        let (face, inner) = (mesh.face(side), mesh.across(side));
                        !nodes.contains(&mesh.apex(side))
                            || inner.is_some_and(|other| mesh.is_marked(other / 4)) && guarded(&face)
                            || edges_of(face)
                                .any(|e| e != edge && !kept.contains(&e) && constraints.has_edge(e))
                    })
                })
            })
        });
        if fits && cavity.hidden(mesh, point).is_none() {
            let node = mesh.add_point(point);
            cavity.fill(mesh, node);
            return Some(node);
        }
    }
    None
}
