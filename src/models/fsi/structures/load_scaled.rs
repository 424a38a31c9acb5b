//! A load factor scales the fluid's forces on a structure, for example to release it late.

use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::models::fsi::{Motion, Structure, StructureError, TimeStep, UniformPressure, WetSurface};

/// A structure whose loads are multiplied by a factor.
pub struct LoadScaled {
    pub inner: Box<dyn Structure>,
    /// The factor may vary in time, but not in space.
    pub load_factor: Value,
}

fn scaled(forces: &[[f64; 3]], factor: f64) -> Vec<[f64; 3]> {
    forces.iter().map(|force| force.map(|component| component * factor)).collect()
}

impl Structure for LoadScaled {
    fn surface(&self) -> WetSurface {
        self.inner.surface()
    }

    fn advance(&mut self, step: TimeStep, forces: &[[f64; 3]]) -> Result<Motion, StructureError> {
        let load_factor = self.load_factor.at(Vector::<3>::ZERO, step.end());
        self.inner.advance(step, &scaled(forces, load_factor))
    }

    fn advance_with_drag(
        &mut self,
        step: TimeStep,
        forces: &[[f64; 3]],
        drag: f64,
        velocity: &[[f64; 3]],
    ) -> Result<Motion, StructureError> {
        let load_factor = self.load_factor.at(Vector::<3>::ZERO, step.end());
        self.inner.advance_with_drag(step, &scaled(forces, load_factor), drag * load_factor.abs(), velocity)
    }

    fn take_pressure(&mut self, UniformPressure { above_ambient, time }: UniformPressure) -> bool {
        let above_ambient = above_ambient * self.load_factor.at(Vector::<3>::ZERO, time);
        self.inner.take_pressure(UniformPressure { above_ambient, time })
    }

    fn commit(&mut self) {
        self.inner.commit();
    }

    fn initial_motion(&self) -> Option<Motion> {
        self.inner.initial_motion()
    }

    fn is_rigid(&self) -> bool {
        self.inner.is_rigid()
    }

    fn responds_to_loads(&self) -> bool {
        self.inner.responds_to_loads() && self.load_factor.as_constant() != Some(0.0)
    }

    fn mass_per_area(&self) -> Option<f64> {
        self.inner.mass_per_area()
    }

    fn quantities(&self) -> Vec<(String, f64)> {
        self.inner.quantities()
    }

    fn save(&self) -> Option<Vec<f64>> {
        self.inner.save()
    }

    fn restore(&mut self, state: &[f64]) -> Result<(), StructureError> {
        self.inner.restore(state)
    }
}
