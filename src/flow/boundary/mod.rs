//! The boundary conditions and the body forces of the flow, evaluated at one time.

pub mod closed;
mod developed;
pub mod inflow;
pub mod natural;
pub mod outlets;
pub mod prescribed;
mod section;
mod surroundings;

use closed::{ClosedComponent, ClosedComponents};
use prescribed::Prescribed;
use surroundings::Surroundings;

use super::coefficients::OutletImpedance;
use super::forcing::{Forcing, HydrostaticPressure, LayeredPressure};
use super::inputs::StepInputs;
use super::phases::Phases;
use super::problem::{BoundaryKind, Condition, FlowProblem, vector_at};
use crate::data::mesh::Boundary;
use crate::discretization::fem::{BoundaryNode, Interface, Patch, Space};
use crate::foundation::geometry::Vector;
use crate::{Error, Result};

/// A boundary with its condition.
pub struct FlowBoundary<const D: usize> {
    pub name: String,
    pub condition: Condition<D>,
    pub patch: Patch<D>,
    pub is_moving: bool,
    /// Whether it is a wall with a wall function, whose nodes slip against friction.
    pub has_wall_law: bool,
    /// On a pressure or a traction boundary, the given pressure less the hydrostatic one at each node.
    pub pressures: Vec<f64>,
    /// On a traction boundary, the stress vector at each node.
    pub tractions: Vec<Vector<D>>,
    /// On a boundary with an impedance, its mean pressure if nothing flowed.
    pressure_at_rest: f64,
    /// On an opening, what lies outside.
    surroundings: Surroundings<D>,
}

impl<const D: usize> FlowBoundary<D> {
    pub fn fixes_velocity(&self) -> bool {
        matches!(self.condition.kind(), BoundaryKind::Wall | BoundaryKind::Velocity)
    }

    /// Whether the pressure is fixed at its nodes. That of an opening is a force on them instead.
    pub fn fixes_pressure(&self) -> bool {
        matches!(self.condition, Condition::Pressure(_) | Condition::Impedance)
    }

    /// Whether it sets the level of the pressure, so that the flow through it is part of the solution.
    pub fn sets_pressure(&self) -> bool {
        self.condition.kind().sets_pressure()
    }

    pub fn is_opening(&self) -> bool {
        matches!(self.condition, Condition::Opening { .. })
    }

    /// Makes an input error that names this boundary. `reason` completes the sentence.
    pub fn error(&self, reason: &str) -> Error {
        Error::input(format!("the boundary \"{}\" {reason}", self.name))
            .about(format!("boundaries.{}", self.name))
    }

    pub fn expect_finite(&self, value: f64, point: Vector<D>, time: f64) -> Result<()> {
        if value.is_finite() {
            return Ok(());
        }
        Err(self.error(&format!("has no finite value at {point} at time {time}")).with_help(NOT_FINITE))
    }

    /// The volume rate out of the domain that the nodal velocity carries.
    pub fn flow(&self, velocity: &[Vector<D>]) -> f64 {
        self.patch.total(|node| velocity[node.unknown].dot(node.normal))
    }

    /// The volume rate of fluid out of the domain. The extended velocity in a void does not count.
    pub fn fluid_flow(&self, space: &Space<D>, phases: Option<Phases>, velocity: &[Vector<D>]) -> f64 {
        match phases.filter(Phases::has_void) {
            Some(phases) => self.liquid_flow(space, phases.interface, velocity),
            None => self.flow(velocity),
        }
    }

    /// The volume rate of liquid out of the domain.
    pub fn liquid_flow(&self, space: &Space<D>, interface: &Interface, velocity: &[Vector<D>]) -> f64 {
        let facets = self.patch.facets.iter().filter(|facet| facet.is_owned);
        space.ranks().sum(facets.map(|facet| self.patch.wet_flow(facet, velocity, &interface.phi)).sum())
    }

    /// The centroid of its faces.
    pub fn centroid(&self) -> Vector<D> {
        self.patch.total(|node| node.point * node.area) / self.patch.area()
    }

    /// Evaluates the given pressure or traction. An impedance follows the hydrostatic gradient across the
    /// boundary. The `gradients` are those of the liquid and of the second phase.
    fn evaluate(&mut self, time: f64, gradients: [Vector<D>; 2]) -> Result<()> {
        let centroid = if let Condition::Impedance = self.condition { self.centroid() } else { Vector::ZERO };
        self.pressures.clear();
        self.tractions.clear();
        for node in &self.patch.nodes {
            let pressure = match &self.condition {
                Condition::Pressure(value) => value.at(node.point, time),
                Condition::Opening { pressure, .. } => {
                    self.surroundings.pressure(pressure.at(node.point, time), gradients, node.point)
                }
                Condition::Impedance => self.pressure_at_rest + gradients[0].dot(node.point - centroid),
                Condition::Traction(value) => {
                    let traction = vector_at(value, node.point, time);
                    self.tractions.push(traction);
                    -traction.dot(node.normal) / node.area
                }
                _ => break,
            };
            self.expect_finite(pressure, node.point, time)?;
            self.pressures.push(pressure);
        }
        Ok(())
    }
}

pub const NOT_FINITE: &str = "look for a division by zero, or a root or a logarithm of a negative number";

pub struct Boundaries<const D: usize> {
    /// The boundaries in the order of the mesh.
    pub all: Vec<FlowBoundary<D>>,
    pub prescribed: Prescribed<D>,
    pub components: ClosedComponents,
    pub forcing: Forcing<D>,
    pub hydrostatic: HydrostaticPressure<D>,
    density: f64,
    has_void: bool,
}

impl<const D: usize> Boundaries<D> {
    /// Evaluates everything at time zero, and checks what it can up to the time `end`.
    pub fn new(space: &Space<D>, problem: &FlowProblem<D>, end: f64) -> Result<Self> {
        let flow_boundary =
            |(index, (boundary, condition)): (usize, (&Boundary<D>, &Condition<D>))| FlowBoundary {
                is_moving: problem.moving.contains(&index),
                name: boundary.name.clone(),
                condition: condition.clone(),
                patch: Patch::new(space, boundary),
                has_wall_law: problem.has_wall_law && matches!(condition, Condition::Wall(_)),
                pressures: Vec::new(),
                tractions: Vec::new(),
                pressure_at_rest: 0.0,
                surroundings: Surroundings::default(),
            };
        let mut all: Vec<_> =
            space.mesh().boundaries.iter().zip(&problem.conditions).enumerate().map(flow_boundary).collect();
        let pressure_nodes =
            all.iter().filter(|boundary| boundary.sets_pressure()).flat_map(|boundary| &boundary.patch.nodes);
        let components = ClosedComponents::new(space, pressure_nodes.map(|node| node.unknown));
        let has_void = problem.second.is_some_and(|second| second.fluid.is_none());
        for boundary in &mut all {
            if let Condition::Opening { phi: Some(phi), .. } = &boundary.condition {
                boundary.surroundings = Surroundings::new(space, &boundary.patch, phi, has_void);
            }
        }
        let prescribed = Prescribed::new(&all, &components, end, has_void)?;
        let origin = problem
            .origin
            .unwrap_or_else(|| space.integrate(|row| space.mesh().points[row]) / space.volume());
        let hydrostatic = HydrostaticPressure { origin, ..HydrostaticPressure::default() };
        let mut boundaries = Self {
            all,
            prescribed,
            components,
            forcing: Forcing::new(space, problem),
            hydrostatic,
            density: problem.fluid.density,
            has_void,
        };
        boundaries.evaluate_pressures(0.0)?;
        Ok(boundaries)
    }

    /// Updates the geometry. It must be called when the nodes have moved.
    pub fn refit(&mut self, space: &Space<D>) {
        self.all
            .iter_mut()
            .zip(&space.mesh().boundaries)
            .for_each(|(boundary, faces)| boundary.patch = Patch::new(space, faces));
        self.prescribed.classify_nodes(&self.all);
        self.components.compute_volumes(&space.volumes);
    }

    pub fn moves(&self) -> bool {
        self.all.iter().any(|boundary| boundary.is_moving)
    }

    /// The hydrostatic pressure beyond a free surface. It is zero in a void.
    pub fn second_phase_hydrostatic(&self) -> HydrostaticPressure<D> {
        HydrostaticPressure {
            level: if self.has_void { 0.0 } else { self.hydrostatic.level },
            gradient: self.forcing.hydrostatic_gradients[1],
            ..self.hydrostatic
        }
    }

    /// The unknowns on which a force stands for the pressure, in ascending order, each with an area vector.
    pub fn loaded_nodes(&self) -> Vec<(usize, Vector<D>)> {
        let loaded =
            self.all.iter().filter(|boundary| boundary.sets_pressure() && !boundary.fixes_pressure());
        let nodes = loaded.flat_map(|boundary| &boundary.patch.nodes);
        let mut nodes = Vec::from_iter(nodes.map(|node| (node.unknown, node.normal)));
        nodes.sort_by_key(|&(row, _)| row);
        nodes
    }

    pub fn slip_walls(&self) -> impl Iterator<Item = &Patch<D>> {
        self.all
            .iter()
            .filter(|boundary| matches!(boundary.condition, Condition::Slip))
            .map(|boundary| &boundary.patch)
    }

    pub fn has_pressure_boundary(&self) -> bool {
        self.all.iter().any(FlowBoundary::sets_pressure)
    }

    /// Whether a closed component has no void left that could take up an inflow.
    pub fn is_full(&self, component: &ClosedComponent, phases: Phases) -> bool {
        let has_surface =
            || phases.interface.layers[0].iter().any(|&row| self.components.contains(component, row));
        !phases.has_void()
            || !self
                .components
                .ranks()
                .any(component.anchor.is_some_and(|row| !phases.is_filled(row)) || has_surface())
    }

    /// Refuses a net inflow into a closed component that the liquid has filled.
    pub fn refuse_overfilling(&self, phases: Phases, time: f64) -> Result<()> {
        let mut full = self
            .components
            .closed
            .iter()
            .filter(|component| phases.has_void() && self.is_full(component, phases));
        full.try_for_each(|component| {
            self.prescribed.refuse_imbalance(&self.all, &self.components, component, time)
        })
        .map_err(|_| {
            Error::solver(format!(
                "the closed domain is full of liquid at time {time:.6e}, and the inflow goes on"
            ))
            .with_help("end the run or the inflow sooner, or give one boundary the type \"pressure\"")
        })
    }

    pub fn varies_in_time(&self) -> bool {
        self.moves()
            || self.forcing.varies_in_time()
            || self.all.iter().any(|boundary| boundary.condition.varies_in_time())
    }

    /// Evaluates at this time all that can have changed.
    pub fn advance_to(&mut self, space: &Space<D>, time: f64) -> Result<()> {
        if self.forcing.varies_in_time() || self.moves() && self.forcing.varies_in_space() {
            self.forcing.evaluate(space, time);
        }
        if self.moves()
            || self
                .all
                .iter()
                .any(|boundary| boundary.fixes_velocity() && boundary.condition.varies_in_time())
        {
            self.prescribed.evaluate(&self.all, &self.components, time)?;
        }
        if self.varies_in_time() { self.evaluate_pressures(time) } else { Ok(()) }
    }

    /// Evaluates the given pressures, sets the hydrostatic level to their mean, and subtracts the hydrostatic
    /// pressure from them.
    fn evaluate_pressures(&mut self, time: f64) -> Result<()> {
        if !(self.forcing.max_acceleration + self.forcing.hydrostatic_gradients[0].norm()).is_finite() {
            let message = format!("gravity or the body force is not finite at time {time}");
            return Err(Error::input(message).about("body_force").with_help(NOT_FINITE));
        }
        self.all
            .iter_mut()
            .try_for_each(|boundary| boundary.evaluate(time, self.forcing.hydrostatic_gradients))?;
        (self.hydrostatic.level, self.hydrostatic.gradient) = (0.0, self.forcing.hydrostatic_gradients[0]);
        let nodes =
            || self.all.iter().flat_map(|boundary| boundary.patch.nodes.iter().zip(&boundary.pressures));
        let (given, ranks) = (|| nodes().filter(|(node, _)| node.is_owned), self.components.ranks());
        let excess = |(node, pressure): (&BoundaryNode<D>, &f64)| pressure - self.hydrostatic.at(node.point);
        // The sum is taken relative to one of the values, so that equal values give exactly that value.
        let first = ranks.max(given().next().map_or(f64::NEG_INFINITY, excess));
        let Vector([force, area]) =
            ranks.sum(given().map(|value| Vector([excess(value) - first, 1.0]) * value.0.area).sum());
        let sizes = given()
            .map(|(node, pressure)| pressure.abs() + self.hydrostatic.gradient.norm() * node.point.norm());
        let round_off = 16.0 * f64::EPSILON * ranks.max(sizes.fold(0.0, f64::max));
        self.hydrostatic.level = if area > 0.0 { first + force / area } else { 0.0 };
        for (node, pressure) in
            self.all.iter_mut().flat_map(|boundary| boundary.patch.nodes.iter().zip(&mut boundary.pressures))
        {
            let remainder = *pressure - self.hydrostatic.at(node.point);
            *pressure = if remainder.abs() > round_off { remainder } else { 0.0 };
        }
        Ok(())
    }

    /// Takes over the pressures that the impedances give at zero flow. They set the hydrostatic level, and
    /// count among the driving forces.
    pub fn set_impedances(&mut self, impedances: &[OutletImpedance], time: f64) -> Result<()> {
        for impedance in impedances {
            self.all[impedance.boundary].pressure_at_rest = impedance.pressure;
        }
        if impedances.is_empty() { Ok(()) } else { self.evaluate_pressures(time) }
    }

    /// Takes the pressure under a layering into the hydrostatic one.
    pub fn set_layered_pressure(&mut self, layered: LayeredPressure<D>, time: f64) -> Result<()> {
        self.hydrostatic.layered = layered;
        self.evaluate_pressures(time)
    }

    /// Whether no boundary and no force drives the flow in a step.
    pub fn drive_nothing(&self, step: &StepInputs<D>) -> bool {
        self.with_impedance().next().is_none()
            && self.prescribed.largest_speed(step.space) == 0.0
            && self.driving_force(step.space.length(), step.largest_acceleration) == 0.0
    }

    /// The indices of the boundaries whose pressure depends on their flow rate.
    pub fn with_impedance(&self) -> impl Iterator<Item = usize> {
        (0..self.all.len()).filter(|&index| matches!(self.all[index].condition, Condition::Impedance))
    }

    /// Half the area of the no-slip walls over the volume: one over the width of a plane channel.
    pub fn inverse_width(&self, space: &Space<D>) -> f64 {
        let walls = self.all.iter().filter(|boundary| boundary.condition.kind() == BoundaryKind::Wall);
        (walls.map(|boundary| boundary.patch.area()).sum::<f64>() / (2.0 * space.volume()))
            .max(1.0 / space.length())
    }

    /// The largest force per volume that drives the flow in a domain of this length, where models add this
    /// acceleration.
    pub fn driving_force(&self, length: f64, acceleration: f64) -> f64 {
        let stress = |boundary: &FlowBoundary<D>| {
            let shear = |(node, traction): (&BoundaryNode<D>, &Vector<D>)| {
                traction.perpendicular_to(node.normal / node.area).norm()
            };
            let shears = boundary.patch.nodes.iter().zip(&boundary.tractions).map(shear);
            boundary.pressures.iter().map(|pressure| pressure.abs()).chain(shears).fold(0.0, f64::max)
        };
        self.density * (self.forcing.max_acceleration + acceleration)
            + 2.0 * self.components.ranks().max(self.all.iter().map(stress).fold(0.0, f64::max)) / length
    }
}
