//! A structure may be a user's code, so every answer of it is validated before the fluid sees it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::resultant::{RigidField, resultant};
use super::{Kinematics, Motion, Structure, StructureError, TimeStep, Transfer, UniformPressure, WetSurface};
use crate::data::mesh::Face;
use crate::discretization::mesher::edges_of;
use crate::foundation::error::{Error, Result};
use crate::foundation::geometry::{Vector, face_normal};
use crate::foundation::snapshot::{Persistent, Snapshot, Store};
use crate::foundation::text::excerpt;

/// A structure with its name and its wetted surface, whose faults come back as errors that name it.
pub struct CheckedStructure<const D: usize> {
    name: String,
    /// The mutex is never contended. It only spares the authors of structures the bound `Sync`.
    structure: Mutex<Box<dyn Structure>>,
    points: Vec<Vector<D>>,
    faces: Vec<Face<D>>,
    quantity_names: Vec<String>,
}

impl<const D: usize> CheckedStructure<D> {
    /// Reads and validates the surface of a structure.
    pub fn new(name: &str, structure: Box<dyn Structure>) -> Result<Self> {
        let (points, faces) = simplices(&structure.surface()).map_err(|fault| {
            Error::structure(format!("the surface of the structure \"{}\" {fault}", excerpt(name)))
        })?;
        let quantity_names =
            structure.quantities().iter().map(|(quantity, _)| format!("{name}.{quantity}")).collect();
        Ok(Self { name: name.into(), structure: Mutex::new(structure), points, faces, quantity_names })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    fn structure(&self) -> MutexGuard<'_, Box<dyn Structure>> {
        self.structure.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn fault(&self, what: impl std::fmt::Display) -> Error {
        Error::structure(format!("the structure \"{}\" {what}", excerpt(&self.name)))
    }

    /// Maps nodes of the fluid to the surface, and fails if any is far from it. `nodes` are their positions
    /// without displacement, and `spacing` gives the size of the fluid's faces at each.
    pub fn transfer(&self, nodes: &[Vector<D>], spacing: impl Fn(usize) -> f64) -> Result<Transfer<D>> {
        let transfer = Transfer::new(&self.points, &self.faces, nodes);
        // Two meshes of one curved surface lie apart by a small fraction of the size of the coarser one's
        // faces.
        let is_far = |&(node, (gap, size)): &(usize, (f64, f64))| gap > spacing(node).max(0.5 * size);
        if let Some((node, (gap, _))) = transfer.gaps().enumerate().find(is_far) {
            let message = format!("is {gap:.3e} away from the fluid's boundary at {}", nodes[node]);
            return Err(self.fault(message).with_help(
                "its surface must cover the whole boundary that it is coupled to, in the same units",
            ));
        }
        Ok(transfer)
    }

    /// Returns the motion at time 0, which is rest unless the structure gives one.
    pub fn initial_motion(&self) -> Result<Kinematics<D>> {
        let rest = vec![[0.0; 3]; self.points.len()];
        let motion = self.structure().initial_motion().unwrap_or_else(|| Motion::new(rest.clone(), rest));
        self.validate(motion, 0.0)
    }

    /// Tries a time step under nodal forces, and returns the motion at its end.
    pub fn advance(&mut self, step: TimeStep, forces: &[Vector<D>]) -> Result<Kinematics<D>> {
        let outcome = self.structure().advance(step, &padded(forces));
        self.check_step(step, outcome)
    }

    /// Does the same with an estimate of the friction of a fluid of this `viscosity`, which is three times the
    /// stress of a shear over the body's radius: that of a sphere in Stokes flow. The fluid was given the rigid
    /// `velocity`, and the structure's last answer was `displaced`.
    pub fn advance_with_drag(
        &mut self,
        step: TimeStep,
        forces: &[Vector<D>],
        viscosity: f64,
        (velocity, displaced): (RigidField, &[Vector<D>]),
    ) -> Result<Kinematics<D>> {
        let (count, points) = (self.points.len() as f64, &self.points);
        let center = points.iter().copied().sum::<Vector<D>>() / count;
        let radius =
            (points.iter().map(|&point| (point - center).norm_squared()).sum::<f64>() / count).sqrt();
        let area: f64 =
            self.faces.iter().map(|face| face_normal(&face.map(|node| points[node as usize])).norm()).sum();
        let velocity =
            Vec::from_iter(points.iter().zip(displaced).map(|(&point, &shift)| velocity.at(point + shift)));
        let drag = 3.0 * viscosity * area / (radius * count);
        let outcome = self.structure().advance_with_drag(step, &padded(forces), drag, &padded(&velocity));
        self.check_step(step, outcome)
    }

    fn check_step(
        &self,
        step: TimeStep,
        outcome: std::result::Result<Motion, StructureError>,
    ) -> Result<Kinematics<D>> {
        let failed = |error| self.fault(format!("failed in the step to time {:.6e}: {error}", step.end()));
        self.validate(outcome.map_err(failed)?, step.end())
    }

    /// Checks that a motion has a finite vector for each point, and converts it to `D` components.
    fn validate(&self, motion: Motion, time: f64) -> Result<Kinematics<D>> {
        let checked = |kind: &str, vectors: Vec<[f64; 3]>| {
            let (found, wanted) = (vectors.len(), self.points.len());
            if found != wanted {
                return Err(self.fault(format!("gave {found} values of the {kind} for its {wanted} points")));
            }
            if let Some(point) = vectors.iter().position(|vector| !vector.iter().all(|x| x.is_finite())) {
                let position = self.points[point];
                return Err(self.fault(format!(
                    "gave a {kind} that is not finite at time {time:.6e}, for its point {point} at {position}"
                )));
            }
            Ok(vectors.into_iter().map(|vector| Vector(vector).resized()).collect())
        };
        Ok(Kinematics {
            displacement: checked("displacement", motion.displacement)?,
            velocity: checked("velocity", motion.velocity)?,
        })
    }

    pub fn commit(&mut self) {
        self.structure().commit();
    }

    /// Returns the nodal forces to apply to the structure as it is `displaced`. A rigid one gets only their
    /// resultant.
    pub fn load(&self, displaced: &[Vector<D>], forces: Vec<Vector<D>>) -> Vec<Vector<D>> {
        if !self.structure().is_rigid() {
            return forces;
        }
        resultant(
            &Vec::from_iter(
                self.points.iter().zip(displaced).map(|(&point, &displacement)| point + displacement),
            ),
            &forces,
        )
    }

    pub fn is_rigid(&self) -> bool {
        self.structure().is_rigid()
    }

    /// Offers the structure a uniform pressure. If it takes that, the next forces must leave it out.
    pub fn take_pressure(&mut self, pressure: UniformPressure) -> bool {
        self.structure().take_pressure(pressure)
    }

    pub fn responds_to_loads(&self) -> bool {
        self.structure().responds_to_loads()
    }

    /// Returns the structure's estimate of its mass per wetted area, if that is usable.
    pub fn mass_per_area(&self) -> Option<f64> {
        self.structure().mass_per_area().filter(|mass| mass.is_normal() && *mass > 0.0)
    }

    /// Returns the names of the quantities, each with the structure's name in front.
    pub fn quantity_names(&self) -> &[String] {
        &self.quantity_names
    }

    /// Returns the values of the quantities, after checking their number and that they are finite.
    pub fn quantities(&self) -> Result<Vec<f64>> {
        let quantities = self.structure().quantities();
        let (found, wanted) = (quantities.len(), self.quantity_names.len());
        if found != wanted {
            return Err(self.fault(format!("gave {found} quantities, and {wanted} at the start")));
        }
        let finite = |(name, value): (String, f64)| {
            value
                .is_finite()
                .then_some(value)
                .ok_or_else(|| self.fault(format!("gave {value} for \"{name}\"")))
        };
        quantities.into_iter().map(finite).collect()
    }
}

impl<const D: usize> Persistent for CheckedStructure<D> {
    fn save(&self, name: &str, store: &mut dyn Store) {
        self.structure().save().inspect(|state| state.save(name, store));
    }

    fn restore(&mut self, name: &str, snapshot: &Snapshot) -> Result<()> {
        let state = snapshot.get(name).ok_or_else(|| {
            self.fault("has no state in the checkpoint")
                .with_help("to be restarted, a structure must implement save and restore")
        })?;
        let outcome = self.structure().restore(state);
        outcome.map_err(|error| self.fault(format!("cannot be restored: {error}")))
    }
}

/// Gives each vector the three components that a structure expects.
fn padded<const D: usize>(vectors: &[Vector<D>]) -> Vec<[f64; 3]> {
    vectors.iter().map(|vector| vector.resized().0).collect()
}

/// Splits the surface into segments or triangles and drops the degenerate ones. An error is the end of a
/// sentence about the surface.
fn simplices<const D: usize>(
    surface: &WetSurface,
) -> std::result::Result<(Vec<Vector<D>>, Vec<Face<D>>), String> {
    if let Some(point) = surface.points.iter().position(|point| !point.iter().all(|x| x.is_finite())) {
        return Err(format!("has a point that is not finite: number {point}"));
    }
    let points: Vec<Vector<D>> = surface.points.iter().map(|&point| Vector(point).resized()).collect();
    let mut faces = Vec::new();
    for (index, face) in surface.faces.iter().enumerate() {
        if !(D..=2 * D - 2).contains(&face.len()) {
            let wanted = ["2", "3 or 4"][D - 2];
            return Err(format!(
                "has {} points in face {index}, where a {D}D flow needs {wanted}",
                face.len()
            ));
        }
        if let Some(point) = face.iter().find(|&&point| point >= points.len()) {
            return Err(format!(
                "names point {point} in face {index}, but has {} points from 0",
                points.len()
            ));
        }
        let fan = |turn| std::array::from_fn(|k| face[if k == 0 { 0 } else { k + turn }] as u32);
        faces.extend((0..=face.len() - D).map(fan));
    }
    faces.retain(|&face: &Face<D>| {
        let length = |[a, b]: [u32; 2]| (points[a as usize] - points[b as usize]).norm();
        let longest = edges_of(face).map(length).fold(0.0, f64::max);
        face_normal(&face.map(|node| points[node as usize])).norm() > 1e-9 * longest.powi(D as i32 - 1)
    });
    if faces.is_empty() { Err("has no face of any extent".into()) } else { Ok((points, faces)) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    struct Scripted(WetSurface, Option<Motion>);

    impl Structure for Scripted {
        fn surface(&self) -> WetSurface {
            self.0.clone()
        }

        fn advance(&mut self, _: TimeStep, _: &[[f64; 3]]) -> std::result::Result<Motion, StructureError> {
            self.1.clone().ok_or_else(|| "it buckled".into())
        }

        fn commit(&mut self) {}
    }

    fn bar(face: &[usize], motion: Option<Motion>) -> Result<CheckedStructure<2>> {
        let surface = WetSurface::new(vec![[0.0; 3], [1.0, 0.0, 0.0]], [face]);
        CheckedStructure::new("bar", Box::new(Scripted(surface, motion)))
    }

    #[test]
    fn each_fault_of_a_structure_is_a_typed_error() {
        let step = |motion| bar(&[0, 1], motion)?.advance(TimeStep::new(0.0, 1.0), &[Vector::ZERO; 2]);
        let rest = vec![[0.0; 3]; 2];
        let faults = [
            (step(None).err(), "it buckled"),
            (step(Some(Motion::new(rest.clone(), vec![]))).err(), "0 values of the velocity"),
            (step(Some(Motion::new(vec![[f64::NAN; 3]; 2], rest))).err(), "not finite"),
            (bar(&[0, 2], None).err(), "names point 2"),
            (bar(&[0, 1, 1], None).err(), "needs 2"),
            (bar(&[1, 1], None).err(), "no face"),
            (bar(&[0, 1], None).unwrap().transfer(&[Vector([0.5, 0.7])], |_| 0.1).err(), "away from"),
            (bar(&[0, 1], None).unwrap().restore("bar", &Snapshot::new()).err(), "no state"),
        ];
        for (error, expected) in faults {
            let error = error.unwrap();
            assert!(error.kind() == ErrorKind::Structure && error.message().contains(expected), "{error}");
        }
    }
}
