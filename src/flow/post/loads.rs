//! Forces and moments on boundaries, from the residual of the momentum equation (theory-notes/boundaries.md).

use std::collections::BTreeMap;

use crate::discretization::fem::{BoundaryNode, Facet};
use crate::flow::boundary::{Boundaries, FlowBoundary};
use crate::flow::inputs::StepInputs;
use crate::flow::momentum::Momentum;
use crate::flow::problem::{BoundaryKind, Condition, ForceGauge};
use crate::flow::state::FlowState;
use crate::foundation::geometry::{Vector, Vertex, clip};
use crate::foundation::parallel;

/// The part of the reaction at an unknown that belongs to the gauged boundary.
struct NodalReaction<const D: usize> {
    /// The boundary's fraction of the area that constrains the unknown.
    fraction: f64,
    /// The boundary's normal, less that fraction of the summed normals. It is zero unless boundaries meet here.
    excess_normal: Vector<D>,
    /// The whole reaction, without the force of the pressure.
    force: Vector<D>,
}

/// The force and the moment of the fluid on one boundary.
pub struct Load<const D: usize> {
    pub gauge: ForceGauge<D>,
    reactions: Vec<NodalReaction<D>>,
    by_facet: Vec<FacetLoads<D>>,
    /// The force at each node of the boundary.
    pub nodal: Vec<Vector<D>>,
    pub force: Vector<D>,
    pub moment: Vector<3>,
    /// The part of `force` that the pressure exerts. The rest is viscous.
    pub pressure_force: Vector<D>,
    /// The integral of the pressure over the boundary, and the area of that.
    pub pressure_integral: f64,
    pub area: f64,
}

/// What is integrated over one facet.
#[derive(Clone, Copy)]
struct FacetLoads<const D: usize> {
    /// The loads at the corners that the reactions leave out.
    corners: [Vector<D>; D],
    /// The force of the pressure on the whole facet.
    pressure_force: Vector<D>,
}

/// How far a boundary constrains the velocity. Only the most constraining boundaries at a node take its reaction.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Constraint {
    Free,
    Normal,
    Fixed,
}

impl Constraint {
    fn of<const D: usize>(boundary: &FlowBoundary<D>) -> Self {
        match boundary.condition.kind() {
            BoundaryKind::Wall | BoundaryKind::Velocity => Self::Fixed,
            BoundaryKind::Slip => Self::Normal,
            BoundaryKind::Pressure | BoundaryKind::Traction | BoundaryKind::Periodic => Self::Free,
        }
    }
}

/// The strongest constraint at an unknown, with the summed areas and normals of the boundaries that impose it.
#[derive(Clone, Copy)]
struct Support<const D: usize> {
    constraint: Constraint,
    area: f64,
    normal: Vector<D>,
}

impl<const D: usize> Load<D> {
    pub fn new(boundaries: &Boundaries<D>, gauge: ForceGauge<D>) -> Self {
        let gauged = &boundaries.all[gauge.boundary];
        // A free boundary takes no reaction, even where it is alone.
        let empty = Support { constraint: Constraint::Normal, area: 0.0, normal: Vector::ZERO };
        let mut supports: BTreeMap<usize, Support<D>> =
            gauged.patch.nodes.iter().map(|node| (node.unknown, empty)).collect();
        for boundary in &boundaries.all {
            let constraint = Constraint::of(boundary);
            for node in &boundary.patch.nodes {
                let Some(support) = supports.get_mut(&node.unknown) else { continue };
                if constraint > support.constraint {
                    *support = Support { constraint, area: node.area, normal: node.normal };
                } else if constraint == support.constraint {
                    support.area += node.area;
                    support.normal += node.normal;
                }
            }
        }
        let reactions = gauged.patch.nodes.iter().map(|node| {
            let Support { constraint, area, normal } = supports[&node.unknown];
            let fraction = if Constraint::of(gauged) == constraint { node.area / area } else { 0.0 };
            let excess_normal =
                if fraction > 0.0 && fraction < 1.0 { node.normal - normal * fraction } else { Vector::ZERO };
            NodalReaction { fraction, excess_normal, force: Vector::ZERO }
        });
        Self {
            gauge,
            reactions: reactions.collect(),
            by_facet: Vec::new(),
            nodal: Vec::new(),
            force: Vector::ZERO,
            moment: Vector::ZERO,
            pressure_force: Vector::ZERO,
            pressure_integral: 0.0,
            area: 0.0,
        }
    }

    /// Records the reactions after the predictor, without the force of the old pressure.
    pub fn record_reactions(
        &mut self,
        step: &StepInputs<D>,
        boundaries: &Boundaries<D>,
        momentum: &Momentum<D>,
        next: &FlowState<D>,
    ) {
        let nodes = &boundaries.all[self.gauge.boundary].patch.nodes;
        parallel::update_costly(&mut self.reactions, |index, reaction| {
            let row = nodes[index].unknown;
            reaction.force = momentum.reaction(step.space, row, &next.increment)
                - pressure_force(step, row, next)
                - boundaries.prescribed.friction(step, row, next.velocity[row]);
        });
    }

    /// Computes the nodal forces and their resultant, once `next` is corrected.
    pub fn integrate(&mut self, step: &StepInputs<D>, boundaries: &Boundaries<D>, next: &FlowState<D>) {
        let (boundary, space) = (&boundaries.all[self.gauge.boundary], step.space);
        let (patch, nodal) = (&boundary.patch, &mut self.nodal);

        nodal.resize(patch.nodes.len(), Vector::ZERO);
        parallel::update_costly(nodal, |index, load| {
            let (reaction, node) = (&self.reactions[index], &patch.nodes[index]);
            let (row, fluid) = (node.unknown, step.fluid_at(node.unknown));
            let correction_force =
                next.correction[row].widen() * (fluid.density * step.bdf.leading * space.volumes[row]);
            *load =
                (reaction.force + pressure_force(step, row, next) + correction_force) * -reaction.fraction;
            // Where boundaries meet, the nodal gradient divides the reaction among them and leaves its sum
            // unchanged.
            if reaction.excess_normal != Vector::ZERO {
                *load +=
                    space.derivative(row, &next.velocity, reaction.excess_normal * -step.viscosity_at(row));
            }
        });
        self.by_facet.resize(
            patch.facets.len(),
            FacetLoads { corners: [Vector::ZERO; D], pressure_force: Vector::ZERO },
        );
        parallel::update_costly(&mut self.by_facet, |facet, loads| {
            *loads = on_facet(step, boundary, next, &patch.facets[facet])
        });
        let reference_pressure = self.gauge.reference_pressure.unwrap_or(0.0);
        let (mut of_pressure, mut integral_and_area) = (Vector::ZERO, Vector::ZERO);
        for (facet, loads) in patch.facets.iter().zip(&self.by_facet) {
            let behind = facet.normal * reference_pressure;
            (0..D)
                .for_each(|corner| nodal[facet.corners[corner]] += loads.corners[corner] - behind / D as f64);
            if facet.is_owned {
                let area = facet.normal.norm();
                of_pressure += (loads.pressure_force - behind).resized();
                integral_and_area += Vector([loads.pressure_force.dot(facet.normal) / area, area, 0.0]);
            }
        }
        let owned = patch.nodes.iter().zip(&*nodal).filter(|(node, _)| node.is_owned);
        let totals = owned.fold([Vector::ZERO; 2], |[force, moment], (node, &load)| {
            [force + load.resized(), moment + (node.point - self.gauge.center).cross(load)]
        });
        let [force, moment, of_pressure, Vector([pressure_integral, area, _])] =
            space.ranks().sum([totals[0], totals[1], of_pressure, integral_and_area]);
        (self.force, self.moment, self.pressure_force) = (force.resized(), moment, of_pressure.resized());
        (self.pressure_integral, self.area) = (pressure_integral, area);
    }
}

/// Integrates the parts of the load that the reactions leave out: the pressure and the transposed stress, or
/// a given traction.
fn on_facet<const D: usize>(
    step: &StepInputs<D>,
    boundary: &FlowBoundary<D>,
    next: &FlowState<D>,
    facet: &Facet<D>,
) -> FacetLoads<D> {
    let (patch, mut loads) = (&boundary.patch, [Vector::ZERO; D]);
    let nodes = facet.corners.map(|corner| &patch.nodes[corner]);
    let at = |node: &BoundaryNode<D>| next.static_pressure(step.interface(), node.unknown, node.point);
    match step.phases {
        None => loads = Facet::weigh(nodes.map(|node| facet.normal * at(node))),
        // The pressure is linear on each side of the surface.
        Some(phases) => clip(&nodes.map(|node| phases.interface.phi[node.unknown]), &mut |piece| {
            let pressure = |vertex: Vertex| {
                let (wet, dry) = (nodes[vertex.from].unknown, nodes[vertex.to].unknown);
                if vertex.is_corner() {
                    return at(nodes[vertex.from]);
                }
                phases.surface_pressure(step.space, next, wet, dry)
                    - if piece.wet { 0.0 } else { phases.capillary_pressure(wet, dry, vertex.share) }
            };
            let vertices: [Vertex; D] = std::array::from_fn(|k| piece.vertices[k]);
            let stresses = vertices.map(|vertex| facet.normal * (piece.fraction * pressure(vertex)));
            for (Vertex { from, to, share: fraction }, load) in
                vertices.into_iter().zip(Facet::weigh(stresses))
            {
                loads[from] += load * (1.0 - fraction);
                loads[to] += load * fraction;
            }
        }),
    }
    let pressure_force = loads.into_iter().sum();
    if boundary.condition.kind() == BoundaryKind::Traction {
        loads = Facet::weigh(facet.corners.map(|corner| boundary.tractions[corner] * -facet.normal.norm()));
    } else if !matches!(boundary.condition, Condition::Slip) && !boundary.has_wall_law {
        // The reactions of a slip wall and of a wall function include the transposed stress already.
        let transposed = patch.transposed_gradient(facet, |node| next.velocity[node.unknown]) / D as f64;
        (0..D).for_each(|corner| {
            loads[corner] -= transposed * step.laplacian_viscosity_at(nodes[corner].unknown)
        });
    }
    FacetLoads { corners: loads, pressure_force }
}

/// Returns the term of the pressure gradient in the momentum equation of an unknown.
fn pressure_force<const D: usize>(step: &StepInputs<D>, row: usize, next: &FlowState<D>) -> Vector<D> {
    let gradient = match step.phases {
        Some(phases) => next.pressure_gradient[row] * phases.fluid_at(row).density,
        None => step.space.gradient(row, &next.pressure),
    };
    gradient * step.space.volumes[row]
}
