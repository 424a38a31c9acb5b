//! A problem holds everything that a flow solver is built from.

use crate::data::mesh::{Boundary, Mesh};
use crate::discretization::mesher::Recipe;
use crate::flow::{BoundaryKind, Condition, FlowProblem, ForceGauge};
use crate::foundation::expression::Value;
use crate::models::level_set::{LevelSetProblem, OpeningProblem, WallKind, WallProblem};
use crate::models::model::ModelBuilder;
use crate::{Error, Result};

/// How a run advances, and when it ends.
#[derive(Clone, Copy, Debug)]
pub enum Stepping {
    /// Steps have a fixed length.
    Fixed { end: f64, step: f64 },
    /// Steps follow a target Courant number.
    Courant { end: f64, cfl: f64, max_step: f64 },
    /// Steps follow an estimate of their relative error.
    Accuracy { end: f64, accuracy: f64, max_step: f64 },
    /// Iterates until the relative change falls below `tolerance`. Time counts the iterations.
    Steady { tolerance: f64, max_steps: u64 },
}

impl Stepping {
    /// Returns the end time, or `None` for a steady run.
    pub fn end(&self) -> Option<f64> {
        match *self {
            Self::Fixed { end, .. } | Self::Courant { end, .. } | Self::Accuracy { end, .. } => Some(end),
            Self::Steady { .. } => None,
        }
    }

    /// Returns the relative error allowed in a step, if that sets the steps.
    pub fn accuracy(&self) -> Option<f64> {
        if let Self::Accuracy { accuracy, .. } = *self { Some(accuracy) } else { None }
    }
}

/// A mesh with solid regions, of which the fluid's mesh is a part.
#[derive(Clone, Debug)]
pub struct WholeMesh<const D: usize> {
    pub mesh: Mesh<D>,
    /// These pairs of its boundaries are periodic.
    pub periodic: Vec<(usize, usize)>,
    /// Each node of the fluid's mesh is this node of the whole mesh. There is no list if every cell is solid.
    pub fluid_nodes: Option<Vec<u32>>,
    /// These regions are solid. Where they overlap, the later one wins.
    pub solids: Vec<String>,
}

#[derive(Clone)]
pub struct Problem<const D: usize> {
    /// The fluid's mesh may have any numbering, since the solver renumbers it for locality.
    pub mesh: Mesh<D>,
    pub flow: FlowProblem<D>,
    /// With a free surface, the initial level set is positive in the liquid.
    pub phi: Option<Value>,
    /// A boundary may give the level set of what flows in through it.
    pub inflow_phi: Vec<Option<Value>>,
    /// The slip boundaries with these indices are planes of symmetry, and not walls.
    pub symmetry_planes: Vec<usize>,
    /// If solids conduct heat, this is the mesh that includes them.
    pub with_solids: Option<WholeMesh<D>>,
    /// The models, in the order in which they are built and add their coefficients.
    pub models: Vec<ModelBuilder<D>>,
    pub stepping: Stepping,
    pub forces: Vec<ForceGauge<D>>,
}

impl<const D: usize> Problem<D> {
    /// Lists each pair of periodic boundaries once.
    pub fn periodic_pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.flow.conditions.iter().enumerate().filter_map(|(index, condition)| match *condition {
            Condition::Periodic(other) if index <= other => Some((index, other)),
            _ => None,
        })
    }

    /// Returns the mesh with any solids that conduct heat.
    pub fn whole(&self) -> &Mesh<D> {
        self.with_solids.as_ref().map_or(&self.mesh, |with_solids| &with_solids.mesh)
    }

    /// Frees the meshes, except for the names of their boundaries, which are all that `on_mesh` needs.
    pub fn forget_mesh(&mut self) {
        let names = |mesh: &Mesh<D>| {
            let boundaries = mesh
                .boundaries
                .iter()
                .map(|boundary| Boundary { name: boundary.name.clone(), faces: Vec::new() });
            Mesh { boundaries: boundaries.collect(), ..Mesh::default() }
        };
        self.mesh = names(&self.mesh);
        if let Some(with_solids) = &mut self.with_solids {
            with_solids.mesh = names(&with_solids.mesh);
            with_solids.fluid_nodes.iter_mut().for_each(|nodes| *nodes = Vec::new());
        }
    }

    /// Returns what the mesher must know to make a mesh for this problem.
    pub fn recipe(&self) -> Recipe<D> {
        let names = |(a, b): (usize, usize)| [a, b].map(|index| self.mesh.boundaries[index].name.clone());
        Recipe { periodic: self.periodic_pairs().map(names).collect(), ..Recipe::default() }
    }

    /// Returns the same problem on another whole mesh, which has the same boundaries in any order.
    pub fn on_mesh(&self, mut whole: Mesh<D>) -> Result<Self> {
        sort_like_first_mesh(&mut whole.boundaries, &self.whole().boundaries)?;
        let mut problem = self.clone();
        let Some(with_solids) = &mut problem.with_solids else {
            return Ok(Self { mesh: whole, ..problem });
        };
        if with_solids.fluid_nodes.is_some() {
            let mut owners = vec![None; whole.cells.len()];
            for solid in &with_solids.solids {
                let regions = whole.regions.iter().filter(|region| region.name == *solid);
                regions
                    .flat_map(|region| &region.cells)
                    .for_each(|&cell| owners[cell as usize] = Some(&solid[..]));
            }
            let part = whole.part(&Vec::from_iter(owners.iter().map(Option::is_none)), |cell| {
                owners[cell].unwrap_or_default()
            });
            whole.interfaces.retain(|interface| part.cuts.iter().all(|cut| cut.name != interface.name));
            whole.interfaces.extend(part.cuts);
            (problem.mesh, with_solids.fluid_nodes) = (part.mesh, Some(part.nodes));
            sort_like_first_mesh(&mut problem.mesh.boundaries, &self.mesh.boundaries)?;
        }
        with_solids.mesh = whole;
        Ok(problem)
    }

    /// Returns the problem of the level set, if there is a free surface.
    pub fn level_set(&self) -> Option<LevelSetProblem> {
        let (second, phi) = (self.flow.second?, self.phi.clone()?);
        let (mut openings, mut walls) = (Vec::new(), Vec::new());
        for (boundary, (condition, phi)) in self.flow.conditions.iter().zip(&self.inflow_phi).enumerate() {
            match condition.kind() {
                BoundaryKind::Wall => walls.push(WallProblem { boundary, kind: WallKind::NoSlip }),
                BoundaryKind::Slip if self.symmetry_planes.contains(&boundary) => {
                    walls.push(WallProblem { boundary, kind: WallKind::Symmetry })
                }
                BoundaryKind::Slip => walls.push(WallProblem { boundary, kind: WallKind::Slip }),
                BoundaryKind::Periodic => {}
                kind @ (BoundaryKind::Velocity | BoundaryKind::Pressure | BoundaryKind::Traction) => openings
                    .push(OpeningProblem {
                        boundary,
                        is_inlet: kind == BoundaryKind::Velocity,
                        phi: phi.clone(),
                    }),
            }
        }
        Some(LevelSetProblem {
            phi,
            openings,
            walls,
            two_fluids: second.fluid.is_some(),
            capillarity: second.surface_tension
                / (self.flow.fluid.density + second.fluid.map_or(0.0, |fluid| fluid.density)),
        })
    }
}

/// Sorts the boundaries of a new mesh like those of the first, since conditions are listed in that order.
fn sort_like_first_mesh<const D: usize>(
    boundaries: &mut [Boundary<D>],
    first_mesh_boundaries: &[Boundary<D>],
) -> Result<()> {
    let place = |list: &[Boundary<D>], name: &str| list.iter().position(|boundary| boundary.name == name);
    let mut names = boundaries.iter().chain(first_mesh_boundaries).map(|boundary| &boundary.name);
    if let Some(name) =
        names.find(|name| place(boundaries, name).is_none() || place(first_mesh_boundaries, name).is_none())
    {
        return Err(Error::input(format!("the boundary \"{name}\" is in only one of the two meshes")));
    }
    boundaries.sort_by_key(|boundary| place(first_mesh_boundaries, &boundary.name));
    Ok(())
}
