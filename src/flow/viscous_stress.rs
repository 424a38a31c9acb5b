//! The rest of the viscous stress, where the molecular viscosity varies (theory-notes/rheology.md).
//!
//! The matrix of the predictor holds only `div(mu grad u)`, so that it serves all components. The term
//! `div(mu grad(u)^T)` is applied cell by cell, without a matrix. It is linear in the velocity.

use super::boundary::Boundaries;
use super::coefficients::VaryingViscosity;
use super::inputs::{Precision, StepInputs};
use super::problem::BoundaryKind;
use crate::data::mesh::FaceIndex;
use crate::discretization::fem::{ElementSystem, Share, Space};
use crate::foundation::geometry::Vector;
use crate::foundation::simd::{Doubles, Lanes, Quad, Vectors, dispatch};

/// For each boundary that fixes the pressure, its index and the cell behind each of its facets.
pub struct OutletCells(Vec<(usize, Vec<usize>)>);

impl OutletCells {
    pub fn new<const D: usize>(space: &Space<D>, boundaries: &Boundaries<D>) -> Self {
        let mesh = space.mesh();
        let outlets = (0..boundaries.all.len())
            .filter(|&index| boundaries.all[index].condition.kind() == BoundaryKind::Pressure);
        let faces = |index: usize| mesh.boundaries[index].faces.iter().copied();
        let lookup =
            FaceIndex::near_boundary(&mesh.cells, mesh.points.len(), outlets.clone().flat_map(faces));
        let cell_behind = |face| lookup.find(face).next().map_or(0, |found| found.cell());
        Self(outlets.map(|index| (index, faces(index).map(cell_behind).collect())).collect())
    }
}

/// The part of the viscous operator that the matrix lacks.
#[derive(Clone, Copy)]
pub struct ViscousStress<'a, const D: usize> {
    pub step: &'a StepInputs<'a, D>,
    pub boundaries: &'a Boundaries<D>,
    pub outlet_cells: &'a OutletCells,
    pub viscosity: &'a VaryingViscosity,
    /// Under a free surface, the density and the kinematic viscosity of each cell.
    pub materials: &'a [[f32; 2]],
}

impl<const D: usize> ViscousStress<'_, D> {
    /// Adds the force of a velocity to the residual of the momentum equation.
    pub fn add_to_residual(&self, velocity: &[Vector<D>], residual: &mut [Quad]) {
        self.add(velocity, 1.0, residual);
    }

    /// Adds the change of that force for an increment of the velocity.
    ///
    /// The stress of a fluid that thickens grows faster than its shear rate. Without that stiffness here,
    /// each iteration would overshoot.
    pub fn add_to_product(&self, increment: &[Vector<D>], product: &mut [Quad]) {
        self.add(increment, self.viscosity.tangent_ratio, product);
    }

    /// Adds what the matrix lacks of `factor` times the whole viscous force.
    fn add(&self, velocity: &[Vector<D>], factor: f64, forces: &mut [Quad]) {
        let work = |share: &Share<D>, forces: &mut [Quad]| match self.step.precision {
            Precision::Single => dispatch!(|S| self.add_cells::<S>(velocity, factor, share, forces)),
            Precision::Double => dispatch!(|S| self.add_cells::<Doubles<S>>(velocity, factor, share, forces)),
        };
        self.step.space.assemble(&mut *forces, work, |(), ()| ());

        // The natural condition is now on the whole stress. That of a pressure boundary is on `du/dn`, so
        // that developed flow passes it unchanged.
        for (index, cells) in &self.outlet_cells.0 {
            let patch = &self.boundaries.all[*index].patch;
            for (facet, &cell) in patch.facets.iter().zip(cells) {
                let integral = patch.transposed_gradient(facet, |node| velocity[node.unknown]);
                let force = integral * (-factor * self.viscosity_in(cell) / D as f64);
                facet.corners.iter().for_each(|&corner| forces[patch.nodes[corner].unknown] += force);
            }
        }
    }

    /// The dynamic viscosity of a cell.
    fn viscosity_in(&self, cell: usize) -> f64 {
        match self.step.phases {
            None => self.step.liquid_in(cell).viscosity,
            Some(_) => self.materials[cell].iter().copied().map(f64::from).product(),
        }
    }

    #[inline(always)]
    fn add_cells<L: Lanes>(
        &self,
        velocity: &[Vector<D>],
        factor: f64,
        share: &Share<D>,
        forces: &mut [Quad],
    ) {
        let (step, mut system) = (self.step, ElementSystem::new());
        for batch in step.space.batches(share) {
            let Vectors([density, kinematic]) = match step.phases {
                None => Vectors([L::splat(step.fluid.density), batch.read::<1, L>(&self.viscosity.cells)[0]]),
                Some(_) => batch.read(self.materials),
            };
            let (shapes, velocity) = (batch.shapes::<L>(), batch.vectors::<L>(velocity));
            let mut gradients = [Vectors::zero(); D];
            for component in 0..D {
                gradients[component] = shapes.gradient(&velocity.components(component));
            }
            let weight = density * shapes.volume * kinematic;
            let (of_transposed, of_laplacian) = (weight * L::splat(factor), weight * L::splat(factor - 1.0));
            for corner in 0..D + 1 {
                let (test, mut force) = (shapes.gradients[corner], Vectors::<D, L>::zero());
                for component in 0..D {
                    force.0[component] = gradients[component].dot(test) * of_laplacian;
                }
                for component in 0..D {
                    force = force.plus(gradients[component], test[component] * of_transposed);
                }
                system.set_residuals(corner, force, L::splat(0.0));
            }
            batch.scatter_residuals(&system, forces);
        }
    }
}
