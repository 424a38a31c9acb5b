//! The Dirichlet conditions of the velocity: walls and inlets (theory-notes/boundaries.md).

use std::collections::BTreeMap;

use super::FlowBoundary;
use super::closed::{ClosedComponent, ClosedComponents};
use crate::Result;
use crate::discretization::fem::{BoundaryNode, Constraints, Space};
use crate::flow::inputs::StepInputs;
use crate::flow::problem::{Condition, vector_at};
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;

/// In a closed domain, a net flow up to this fraction of the gross flow is attributed to the faceting of
/// curved boundaries, and is removed.
const MAX_IMBALANCE: f64 = 0.02;

/// Values that vary in time are checked at this many intervals before the first step.
const TIME_SAMPLES: usize = 32;

/// An unknown on a wall or an inlet.
struct PrescribedNode<const D: usize> {
    /// The index of the boundary whose condition applies here.
    boundary: usize,
    /// The node as that boundary has it.
    patch_node: BoundaryNode<D>,
    /// The lumped outward normal, summed over the slip walls at the node.
    slip_normal: Vector<D>,
    /// The same sum over all other boundaries.
    open_normal: Vector<D>,
    /// The part of `slip_normal` that moves with a structure.
    moving_normal: Vector<D>,
    velocity: Vector<D>,
    /// The area on which a wall function acts. It is zero if the velocity is fixed.
    wall_law_area: f64,
}

pub struct Prescribed<const D: usize> {
    pub constraints: Constraints<D>,
    nodes: Vec<PrescribedNode<D>>,
    /// The indices in `nodes` of those that have a wall function or touch a slip wall. Most nodes do not.
    slip_nodes: Vec<usize>,
    /// The indices in `nodes` of those whose velocity is not zero.
    nonzero_nodes: Vec<usize>,
    /// The index in `nodes` of each unknown, or `u32::MAX`. It ends at the last unknown that has one.
    indices: Vec<u32>,
    /// The synthetic turbulence that is added to the velocity at some unknowns.
    pub fluctuations: Vec<(usize, Vector<D>)>,
    /// The velocity of each unknown that moves with a structure.
    pub structure_velocities: BTreeMap<usize, Vector<D>>,
    /// The largest gross flow through the boundaries of a closed component at any time.
    typical_flow: f64,
    /// Whether there is a void, in which case the flows of a closed component need not balance.
    has_void: bool,
}

/// Whether a structure moves a boundary. The volume that it displaces may balance the given flows, which
/// cannot be checked before the run.
fn any_moves<const D: usize>(boundaries: &[FlowBoundary<D>]) -> bool {
    boundaries.iter().any(|boundary| boundary.is_moving)
}

/// Where boundaries meet, the condition that comes first here applies.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    WallAtRest,
    MovingWall,
    Inlet,
}

/// Returns `None` for a condition that prescribes no velocity.
fn precedence<const D: usize>(condition: &Condition<D>) -> Option<Precedence> {
    let is_zero = |value: &Value| {
        !value.varies_in_space() && !value.varies_in_time() && value.at(Vector::<D>::ZERO, 0.0) == 0.0
    };
    match condition {
        Condition::Wall(velocity) if velocity.iter().flatten().all(is_zero) => Some(Precedence::WallAtRest),
        Condition::Wall(_) => Some(Precedence::MovingWall),
        Condition::Velocity(_) | Condition::Flow(_) => Some(Precedence::Inlet),
        _ => None,
    }
}

impl<const D: usize> Prescribed<D> {
    pub fn new(
        boundaries: &[FlowBoundary<D>],
        components: &ClosedComponents,
        end: f64,
        has_void: bool,
    ) -> Result<Self> {
        let (constraints, nodes, slip_nodes, nonzero_nodes, indices, fluctuations, structure_velocities) =
            Default::default();
        let mut prescribed = Self {
            constraints,
            nodes,
            slip_nodes,
            nonzero_nodes,
            indices,
            fluctuations,
            structure_velocities,
            typical_flow: 0.0,
            has_void,
        };
        prescribed.classify_nodes(boundaries);
        prescribed.check(boundaries, components, end)?;
        prescribed.evaluate(boundaries, components, 0.0)?;
        Ok(prescribed)
    }

    /// Finds the boundary and the constraint of each node. `evaluate` must follow.
    pub fn classify_nodes(&mut self, boundaries: &[FlowBoundary<D>]) {
        let mut ordered: Vec<_> = (0..boundaries.len())
            .filter_map(|boundary| Some((precedence(&boundaries[boundary].condition)?, boundary)))
            .collect();
        ordered.sort_unstable();
        let mut nodes = BTreeMap::new();
        for (_, boundary) in ordered {
            for &patch_node in &boundaries[boundary].patch.nodes {
                let [slip_normal, open_normal, velocity] = [Vector::ZERO; 3];
                nodes.entry(patch_node.unknown).or_insert(PrescribedNode {
                    boundary,
                    patch_node,
                    slip_normal,
                    open_normal,
                    velocity,
                    moving_normal: Vector::ZERO,
                    wall_law_area: 0.0,
                });
            }
        }
        let is_slip = |boundary: &&FlowBoundary<D>| matches!(boundary.condition, Condition::Slip);
        for (boundary, patch_node) in boundaries
            .iter()
            .flat_map(|boundary| boundary.patch.nodes.iter().map(move |patch_node| (boundary, patch_node)))
        {
            if let Some(node) = nodes.get_mut(&patch_node.unknown) {
                *(if is_slip(&boundary) { &mut node.slip_normal } else { &mut node.open_normal }) +=
                    patch_node.normal;
                node.moving_normal +=
                    if is_slip(&boundary) && boundary.is_moving { patch_node.normal } else { Vector::ZERO };
                node.wall_law_area += if boundary.has_wall_law { patch_node.area } else { 0.0 };
            }
        }
        // Where a wall with a wall function meets an inlet, the velocity stays fixed.
        for patch_node in boundaries
            .iter()
            .filter(|boundary| boundary.fixes_velocity() && !boundary.has_wall_law)
            .flat_map(|boundary| &boundary.patch.nodes)
        {
            nodes.entry(patch_node.unknown).and_modify(|node| node.wall_law_area = 0.0);
        }
        self.constraints = Constraints::new(
            nodes.iter().filter(|(_, node)| node.wall_law_area == 0.0).map(|(&row, _)| row).collect(),
            boundaries
                .iter()
                .filter(|boundary| is_slip(boundary) || boundary.has_wall_law)
                .map(|boundary| &boundary.patch),
        );
        self.nodes = nodes.into_values().collect();
        self.slip_nodes = self.select(|node| {
            node.wall_law_area > 0.0 || [node.slip_normal, node.moving_normal] != [Vector::ZERO; 2]
        });
        self.nonzero_nodes.clear();
        self.indices = vec![u32::MAX; self.nodes.last().map_or(0, |last| last.patch_node.unknown + 1)];
        self.nodes.iter().zip(0..).for_each(|(node, index)| self.indices[node.patch_node.unknown] = index);
    }

    fn select(&self, test: impl Fn(&PrescribedNode<D>) -> bool) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&index| test(&self.nodes[index])).collect()
    }

    fn pick<'a>(&'a self, indices: &'a [usize]) -> impl Iterator<Item = &'a PrescribedNode<D>> {
        indices.iter().map(|&index| &self.nodes[index])
    }

    /// Refuses an inlet that has no node, and given flows that do not balance in a closed component.
    fn check(
        &mut self,
        boundaries: &[FlowBoundary<D>],
        components: &ClosedComponents,
        end: f64,
    ) -> Result<()> {
        for (index, boundary) in boundaries.iter().enumerate() {
            if boundary.condition.is_open()
                && boundary.fixes_velocity()
                && !components
                    .ranks()
                    .any(self.nodes.iter().any(|node| node.boundary == index && node.patch_node.is_owned))
            {
                return Err(boundary
                    .error("has no node of its own, so nothing can flow through it")
                    .with_help("refine the mesh there"));
            }
        }
        let samples = if boundaries.iter().any(|boundary| boundary.condition.varies_in_time()) {
            TIME_SAMPLES
        } else {
            0
        };
        let times = (0..=samples).map(|sample| end * sample as f64 / TIME_SAMPLES as f64);
        let checks = || {
            components.closed.iter().flat_map(|component| times.clone().map(move |time| (component, time)))
        };
        self.typical_flow = checks()
            .map(|(component, time)| given_flow(boundaries, components, component, time).gross)
            .fold(0.0, f64::max);
        checks()
            .filter(|_| !self.has_void && !any_moves(boundaries))
            .try_for_each(|(component, time)| self.refuse_imbalance(boundaries, components, component, time))
    }

    /// Refuses given flows into and out of a closed component that differ by more than the discretisation
    /// explains.
    pub fn refuse_imbalance(
        &self,
        boundaries: &[FlowBoundary<D>],
        components: &ClosedComponents,
        component: &ClosedComponent,
        time: f64,
    ) -> Result<()> {
        let GivenFlow { net, gross, speed_integral, largest_boundary } =
            given_flow(boundaries, components, component, time);
        // A wall that moves along a curve has a small velocity normal to its flat facets.
        if net.is_nan()
            || net.abs() <= MAX_IMBALANCE * gross + 1e-6 * self.typical_flow + 1e-4 * speed_integral
        {
            return Ok(());
        }
        let (inflow, outflow) = (0.5 * (gross - net), 0.5 * (gross + net));
        let reason = format!(
            "belongs to a closed domain, but at time {time} {inflow:.4e} flows in and {outflow:.4e} out"
        );
        Err(boundaries[largest_boundary]
            .error(&reason)
            .with_help("give one boundary the type \"pressure\", or make the prescribed flows balance"))
    }

    /// Evaluates the prescribed velocities at this time.
    pub fn evaluate(
        &mut self,
        boundaries: &[FlowBoundary<D>],
        components: &ClosedComponents,
        time: f64,
    ) -> Result<()> {
        // A given volume rate enters at one speed, scaled to make up for the nodes that belong to walls.
        let mut areas = vec![0.0; boundaries.len()];
        for node in self.nodes.iter().filter(|node| node.patch_node.is_owned) {
            areas[node.boundary] +=
                node.open_normal.dot(node.patch_node.normal) / node.patch_node.normal.norm()
        }
        components.ranks().sum_each(&mut areas);
        for PrescribedNode { boundary, patch_node, velocity, .. } in &mut self.nodes {
            *velocity = match &boundaries[*boundary].condition {
                Condition::Wall(Some(value)) | Condition::Velocity(value) => {
                    vector_at(value, patch_node.point, time)
                }
                Condition::Flow(rate) => {
                    patch_node.normal
                        * (-rate.at(patch_node.point, time) / (areas[*boundary] * patch_node.normal.norm()))
                }
                _ => Vector::ZERO,
            };
            if let (Condition::Wall(_), Some(&structure_velocity)) =
                (&boundaries[*boundary].condition, self.structure_velocities.get(&patch_node.unknown))
            {
                *velocity += structure_velocity;
            }
            if patch_node.is_owned {
                boundaries[*boundary].expect_finite(velocity.norm(), patch_node.point, time)?;
            }
        }
        if !self.has_void {
            components
                .closed
                .iter()
                .try_for_each(|component| self.balance_flows(boundaries, components, component, time))?;
        }
        self.nonzero_nodes = self.select(|node| node.velocity != Vector::ZERO);
        Ok(())
    }

    /// Scales the inflow and the outflow of a closed component until they balance. With moving structures,
    /// they keep the difference that the conditions give.
    fn balance_flows(
        &mut self,
        boundaries: &[FlowBoundary<D>],
        components: &ClosedComponents,
        component: &ClosedComponent,
        time: f64,
    ) -> Result<()> {
        let flow = |node: &PrescribedNode<D>| {
            let is_wall = matches!(boundaries[node.boundary].condition, Condition::Wall(_));
            let structure_velocity = self
                .structure_velocities
                .get(&node.patch_node.unknown)
                .filter(|_| is_wall)
                .copied()
                .unwrap_or_default();
            if components.contains(component, node.patch_node.unknown) {
                (node.velocity - structure_velocity).dot(node.open_normal)
            } else {
                0.0
            }
        };
        let flows: Vec<f64> = self.nodes.iter().map(flow).collect();
        let owned = self.nodes.iter().zip(&flows).filter(|(node, _)| node.patch_node.is_owned);
        let Vector([mut net, gross]) =
            components.ranks().sum(owned.map(|(_, &flow)| Vector([flow, flow.abs()])).sum());
        if any_moves(boundaries) {
            net = (net - given_flow(boundaries, components, component, time).net).clamp(-gross, gross);
        } else if net.abs() > MAX_IMBALANCE * gross {
            self.refuse_imbalance(boundaries, components, component, time)?;
        }
        for (node, flow) in self.nodes.iter_mut().zip(flows).filter(|(_, flow)| *flow != 0.0 && gross > 0.0) {
            node.velocity -= node.open_normal * (net / gross * flow.abs() / node.open_normal.norm_squared());
        }
        Ok(())
    }

    /// Imposes the prescribed velocities, and removes the normal velocity relative to slip walls.
    pub fn impose(&self, space: &Space<D>, velocity: &mut [Vector<D>]) {
        self.wall_law_nodes().for_each(|(row, _, wall)| velocity[row] -= wall);
        let slipping = || self.structure_velocities.iter().filter(|(row, _)| self.node(**row).is_none());
        slipping().for_each(|(&row, &wall)| velocity[row] -= wall);
        self.constraints.project_vectors(0..velocity.len(), velocity);
        slipping().for_each(|(&row, &wall)| velocity[row] += wall);
        self.pick(&self.nonzero_nodes).for_each(|node| velocity[node.patch_node.unknown] += node.velocity);
        self.fluctuations.iter().for_each(|&(row, fluctuation)| velocity[row] += fluctuation);
        space.halo.exchange(velocity);
    }

    fn node(&self, row: usize) -> Option<&PrescribedNode<D>> {
        self.nodes.get(*self.indices.get(row)? as usize)
    }

    /// Returns the prescribed velocity at an unknown, or zero if it has none.
    pub fn velocity_at(&self, row: usize) -> Vector<D> {
        self.node(row).map_or(Vector::ZERO, |node| node.velocity)
    }

    /// Lists the unknowns with a wall function, each with its area and the velocity of its wall.
    pub fn wall_law_nodes(&self) -> impl Iterator<Item = (usize, f64, Vector<D>)> {
        self.pick(&self.slip_nodes)
            .filter(|node| node.wall_law_area > 0.0)
            .map(|node| (node.patch_node.unknown, node.wall_law_area, node.velocity))
    }

    /// Lists the unknowns that a boundary keeps in motion, each after the index of that boundary.
    pub fn driven_nodes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.pick(&self.nonzero_nodes).map(|node| (node.boundary, node.patch_node.unknown))
    }

    /// Returns the derivative of the wall function's friction at an unknown by the velocity.
    pub fn friction_coefficient(&self, step: &StepInputs<D>, row: usize) -> f64 {
        let Some((eddies, node)) = step.eddies.and_then(|eddies| Some((eddies, self.node(row)?))) else {
            return 0.0;
        };
        step.fluid_at(row).density * eddies.friction[row] * node.wall_law_area
    }

    /// Returns the friction force of the wall function on the wall at an unknown.
    pub fn friction(&self, step: &StepInputs<D>, row: usize, velocity: Vector<D>) -> Vector<D> {
        let Some((eddies, node)) = step.eddies.and_then(|eddies| Some((eddies, self.node(row)?))) else {
            return Vector::ZERO;
        };
        (velocity - node.velocity - eddies.slip_offset[row]) * self.friction_coefficient(step, row)
    }

    /// Takes the flux through slip walls out of the mass defect.
    ///
    /// A velocity that is prescribed at the end of a slip wall need not be tangential to it. The projection
    /// then turns that flux back into the domain.
    pub fn remove_slip_wall_flux(&self, defect: &mut [f64]) {
        for PrescribedNode { patch_node, velocity, slip_normal, moving_normal, .. } in
            self.pick(&self.slip_nodes)
        {
            let swept = self
                .structure_velocities
                .get(&patch_node.unknown)
                .map_or(0.0, |wall| wall.dot(*moving_normal));
            defect[patch_node.unknown] -= velocity.dot(*slip_normal) - swept;
        }
    }

    pub fn largest_speed(&self, space: &Space<D>) -> f64 {
        let given =
            self.pick(&self.nonzero_nodes).filter(|node| node.patch_node.is_owned).map(|node| &node.velocity);
        space
            .ranks()
            .max(
                given
                    .chain(self.structure_velocities.values())
                    .map(|velocity| velocity.norm_squared())
                    .fold(0.0, f64::max),
            )
            .sqrt()
    }
}

/// The flow out of a closed component as its conditions state it, integrated by Gauss quadrature.
#[derive(Default)]
struct GivenFlow {
    net: f64,
    gross: f64,
    /// The integral of the speed, which is the gross flow if every velocity is normal to its boundary.
    speed_integral: f64,
    /// The index of the boundary with the largest net flow.
    largest_boundary: usize,
}

fn given_flow<const D: usize>(
    boundaries: &[FlowBoundary<D>],
    components: &ClosedComponents,
    component: &ClosedComponent,
    time: f64,
) -> GivenFlow {
    // A Gauss point lies this fraction of the way from the centroid of a facet to each corner.
    let gauss_offset = (1.0 / (D + 1) as f64).sqrt();
    let (mut total, mut largest) = (GivenFlow::default(), 0.0);
    for (index, FlowBoundary { condition, patch, .. }) in boundaries.iter().enumerate() {
        let (mut flows, area) = (Vector::ZERO, patch.area());
        for facet in patch.facets.iter().filter(|facet| {
            facet.is_owned && components.contains(component, patch.nodes[facet.corners[0]].unknown)
        }) {
            let corners = facet.corners.map(|corner| patch.nodes[corner].point);
            let middle = corners.into_iter().sum::<Vector<D>>() / D as f64;
            for point in corners.map(|corner| middle + (corner - middle) * gauss_offset) {
                let velocity = match condition {
                    Condition::Wall(Some(value)) | Condition::Velocity(value) => {
                        vector_at(value, point, time)
                    }
                    Condition::Flow(rate) => {
                        facet.normal * (-rate.at(point, time) / (area * facet.normal.norm()))
                    }
                    _ => break,
                };
                let flow = velocity.dot(facet.normal) / D as f64;
                flows += Vector([flow, flow.abs(), velocity.norm() * facet.normal.norm() / D as f64]);
            }
        }
        let Vector([net, gross, speed_integral]) = components.ranks().sum(flows);
        (total.net, total.gross, total.speed_integral) =
            (total.net + net, total.gross + gross, total.speed_integral + speed_integral);
        if net.abs() > largest {
            (largest, total.largest_boundary) = (net.abs(), index);
        }
    }
    total
}
