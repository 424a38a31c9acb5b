//! An elastic solid, from a region of the mesh or from a mesh of its own.

use super::{OneOrMore, StructureSettings, about, axis_index, either, faces_of, lacks};
use crate::error::{Error, Result};
use crate::expression::Value;
use crate::fsi::structures::{Elastic, Material, Solid};
use crate::mesh::{Boundary, Face, FaceIndex, Mesh, Parts, RawMesh, UNNAMED};
use crate::text::{excerpt, suggestion};

/// A region as a mesh, with those faces of each group that it has; and its faces that touch other cells.
fn extract<const D: usize>(mesh: &Mesh<D>, name: &str, supports: &[&str]) -> Result<(Mesh<D>, Vec<Face<D>>)> {
    let region = mesh.regions.iter().find(|region| region.name == name).ok_or_else(|| {
        Error::input(format!("the mesh has no region \"{}\"", excerpt(name))).with_help(suggestion(
            name,
            "Its regions are",
            mesh.regions.iter().map(|region| region.name.as_str()),
        ))
    })?;
    let cells: Vec<_> = region.cells.iter().map(|&cell| mesh.cells[cell as usize]).collect();
    let index = FaceIndex::new(&cells, mesh.points.len());
    let own = |group: &Boundary<D>| Boundary {
        name: if group.name == UNNAMED { "unnamed" } else { &group.name }.into(),
        faces: group.faces.iter().copied().filter(|&face| index.find(face).next().is_some()).collect(),
    };
    let inner = mesh.interfaces.iter().filter(|group| supports.contains(&group.name.as_str()));
    let face_groups = mesh.boundaries.iter().chain(inner).map(own).collect();
    let solid = Parts { points: mesh.points.clone(), cells, face_groups, regions: Vec::new() }.build()?;
    let wet = solid
        .boundaries
        .iter()
        .filter(|group| group.name == UNNAMED)
        .flat_map(|group| group.faces.clone())
        .collect();
    Ok((solid, wet))
}

impl StructureSettings {
    pub(super) fn elastic<const D: usize>(
        &self,
        mesh: &Mesh<D>,
        gravity: Option<&[Value; D]>,
    ) -> Result<Elastic<D>> {
        let material = self.material()?;
        either(("region", self.region.as_ref().map(drop)), ("mesh", self.mesh.as_ref().map(drop)))?;
        let (solid, wet) = match (&self.region, &self.mesh) {
            (Some(region), _) => {
                extract(mesh, region, &Vec::from_iter(self.groups())).map_err(about("region"))?
            }
            (None, Some(file)) => {
                self.skin(mesh)?;
                let own = RawMesh::read(&file.0)
                    .and_then(|raw| raw.parts::<D>()?.build())
                    .map_err(about("mesh"))?;
                let wet = own.boundaries.iter().flat_map(|group| group.faces.clone()).collect();
                (own, wet)
            }
            (None, None) => {
                return Err(lacks("region", "name the region that it fills, or give it a \"mesh\""));
            }
        };
        let touched =
            |names: &[String]| faces_of(&solid, names).map_err(|error| error.prefixed("on the solid"));
        let fixed = touched(self.fixed.as_ref().map_or(&[], OneOrMore::as_slice)).map_err(about("fixed"))?;
        let mut supports = vec![(fixed, [true; D])];
        for (name, axes) in &self.held {
            let axes: Result<Vec<_>> = axes.iter().map(|axis| axis_index::<D>(axis, D)).collect();
            let axes = axes.map_err(about("held"))?;
            let faces = touched(std::slice::from_ref(name)).map_err(about("held"))?;
            supports.push((faces, std::array::from_fn(|axis| axes.contains(&axis))));
        }
        let points = self.points.iter().map(|(name, point)| Ok((name.clone(), point.vector()?)));
        let points = points.collect::<Result<_>>().map_err(about("points"))?;
        Elastic::new(Solid { mesh: solid, material, wet, supports, points, gravity: gravity.cloned() })
    }

    fn material(&self) -> Result<Material> {
        let help = "an elastic solid needs density, young and poisson";
        let density = self.density.ok_or_else(|| lacks("density", help))?.0;
        let young = self.young.ok_or_else(|| lacks("young", help))?.0;
        let poisson = self.poisson.ok_or_else(|| lacks("poisson", help))?.0;
        if poisson <= -1.0 || poisson >= 0.5 {
            return Err(Error::input(format!(
                "Poisson's ratio must be above -1 and below 0.5, but is {poisson}"
            ))
            .about("poisson")
            .with_help("for rubber, give 0.49"));
        }
        Ok(Material::new(density, young, poisson, self.plane_stress))
    }
}
