//! Meshes of triangles or tetrahedra: topology, ordering, search and files.

mod cell;

pub use cell::{Cell, Face};

use crate::geometry::{MAX_CORNERS, Simplex, Vector, face_normal};

/// A conforming mesh in which every point is used and every cell has a positive volume.
#[derive(Clone, Debug, Default)]
pub struct Mesh<const D: usize> {
    pub points: Vec<Vector<D>>,
    pub cells: Vec<Cell<D>>,
    /// Every outer face is in exactly one of these, and none is empty.
    pub boundaries: Vec<Boundary<D>>,
    /// Named faces that have a cell on both sides.
    pub interfaces: Vec<Boundary<D>>,
    pub regions: Vec<Region>,
}

/// A named set of faces. On the outside of the mesh their normals point out.
#[derive(Clone, Debug)]
pub struct Boundary<const D: usize> {
    pub name: String,
    pub faces: Vec<Face<D>>,
}

/// A named set of cells.
#[derive(Clone, Debug)]
pub struct Region {
    pub name: String,
    pub cells: Vec<u32>,
}

impl<const D: usize> Mesh<D> {
    #[inline(always)]
    pub fn corners(&self, cell: &Cell<D>) -> [Vector<D>; MAX_CORNERS] {
        cell.gather(&self.points)
    }

    #[inline(always)]
    pub fn simplex(&self, cell: &Cell<D>) -> Simplex<D> {
        Simplex::new(&self.corners(cell))
    }

    /// The normal of a face, as long as the face is large.
    pub fn normal(&self, face: &Face<D>) -> Vector<D> {
        face_normal(&face.map(|node| self.points[node as usize]))
    }
}
