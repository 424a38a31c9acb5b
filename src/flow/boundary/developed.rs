//! The developed flow of a section: the parallel flow that a long duct of its shape would have, at the same flow
//! rate and with the same past (theory-notes/boundaries.md).

use super::Boundaries;
use super::section::Section;
use crate::flow::inputs::StepInputs;
use crate::foundation::geometry::Vector;

const MAX_ITERATIONS: usize = 400;

/// The solve ends when its correction has fallen by this factor.
const REDUCTION: f64 = 1e-4;

/// The rate that the first layer of cells lacks, over the divergence in the boundary's control volumes. These hold
/// from a half of that layer to all of it, depending on the cells' shape.
const FIRST_LAYER_FACTOR: f64 = 1.5;

/// The velocity of the developed flow at the nodes of a section, at three time levels.
#[derive(Default)]
pub struct DevelopedFlow<const D: usize> {
    pub old: Vec<Vector<D>>,
    pub now: Vec<Vector<D>>,
    pub next: Vec<Vector<D>>,
}

/// The momentum equation on a section, `rho du/dt = G + div_s(mu grad_s u) + rho f`, for a uniform `G`.
struct DuctEquation<'a, const D: usize> {
    section: &'a Section<D>,
    /// The inertia and the wall friction of each node.
    drags: Vec<f64>,
    /// The conductance of each edge, with its viscosity.
    conductances: Vec<f64>,
    /// One over the diagonal. It is zero at a node that takes the velocity of the flow.
    inverse_diagonal: Vec<f64>,
}

impl<const D: usize> DevelopedFlow<D> {
    pub fn accept(&mut self) {
        std::mem::swap(&mut self.old, &mut self.now);
        self.now.clone_from(&self.next);
    }

    /// Solves for `next`, with the flow rate of a `velocity`. Errors below `negligible` speed are left.
    pub fn solve(
        &mut self,
        section: &Section<D>,
        step: &StepInputs<D>,
        boundaries: &Boundaries<D>,
        velocity: &[Vector<D>],
        negligible: f64,
    ) {
        let (nodes, equation) = (&section.nodes, DuctEquation::new(section, step, boundaries));
        let Self { old, now, next } = self;
        for (index, node) in nodes.iter().enumerate() {
            let guess = step.bdf.extrapolate(now[index], old[index]);
            next[index] = if equation.is_free(index) { guess } else { velocity[node.row] };
        }
        let free_area = |index: usize| if equation.is_free(index) { nodes[index].area } else { 0.0 };
        let Vector([area, weight]) = section.total(|index, node| {
            Vector([free_area(index), node.area * node.area * equation.inverse_diagonal[index]])
        });
        if area == 0.0 {
            return;
        }
        let wanted = section.along_walls(section.total(|index, node| velocity[node.row] * free_area(index)));
        let shift = (wanted - section.total(|index, _| next[index] * free_area(index))) / area;
        (0..nodes.len()).filter(|&index| equation.is_free(index)).for_each(|index| next[index] += shift);

        let mut residual = Vec::from_iter(nodes.iter().enumerate().map(|(index, node)| {
            let force =
                node.normal * node.normal.dot(step.body_acceleration(node.row, step.is_wet(node.row)));
            let friction =
                boundaries.prescribed.friction(step, node.row, next[index]) / step.space.volumes[node.row];
            let acceleration = step.bdf.rate(next[index], now[index], old[index]) - force;
            (acceleration * step.fluid_at(node.row).density + friction) * node.area
        }));
        equation.add_viscous_force(next, &mut residual);

        // These are conjugate gradients among the fields that keep the flow rate. Taking the uniform `G` out of
        // the residual makes each correction such a field.
        let (mut direction, mut product) = (vec![Vector::ZERO; nodes.len()], vec![Vector::ZERO; nodes.len()]);
        let (mut last_energy, mut target) = (f64::INFINITY, None);
        for _ in 0..MAX_ITERATIONS {
            let inverse = &equation.inverse_diagonal;
            let gradient =
                section.total(|index, node| residual[index] * (node.area * inverse[index])) / weight;
            residual.iter_mut().zip(nodes).for_each(|(residual, node)| *residual -= gradient * node.area);
            let Vector([energy, size]) = section.total(|index, node| {
                Vector([1.0, inverse[index] * node.area / area])
                    * (residual[index].norm_squared() * inverse[index])
            });
            if size <= *target.get_or_insert((REDUCTION * REDUCTION * size).max(negligible * negligible)) {
                break;
            }
            for index in 0..nodes.len() {
                direction[index] =
                    residual[index] * inverse[index] + direction[index] * (energy / last_energy);
            }
            section.halo.exchange(&mut direction);
            (0..nodes.len()).for_each(|index| product[index] = direction[index] * equation.drags[index]);
            equation.add_viscous_force(&direction, &mut product);
            let curvature = section.total(|index, _| Vector([direction[index].dot(product[index])]))[0];
            if !(curvature.is_normal() && curvature > 0.0) {
                break;
            }
            for index in 0..nodes.len() {
                next[index] -= direction[index] * (energy / curvature);
                residual[index] -= product[index] * (energy / curvature);
            }
            last_energy = energy;
        }

        // The means of the vectors agree, but on a curved section the flow rates need not, as round a sink. And
        // where the pressure is fixed, the nodes need not carry the rate that enters. That is the rate through the
        // first layer of nodes inside, and the divergence between the two gives it.
        let is_fixed = boundaries.all[section.boundary].fixes_pressure() && step.phases.is_none();
        let Vector([lacking, between, net_inflow, gross_flow]) = section.total(|index, node| {
            let leaving = step.relative(node.row, velocity[node.row]).dot(node.normal) * node.area;
            Vector([
                (velocity[node.row] - next[index]).dot(node.normal) * free_area(index),
                if is_fixed && leaving < 0.0 { step.space.outflow(node.row, velocity) } else { 0.0 },
                -leaving,
                leaving.abs(),
            ])
        });
        // That holds for an inlet. Where fluid only turns back into an outlet, the correction would feed on itself.
        let inlet_share = if net_inflow > 0.0 { net_inflow / gross_flow } else { 0.0 };
        let lacking = lacking - FIRST_LAYER_FACTOR * inlet_share * between;
        for (index, node) in nodes.iter().enumerate().filter(|&(index, _)| equation.is_free(index)) {
            next[index] += node.normal * (lacking / area);
        }
    }
}

impl<'a, const D: usize> DuctEquation<'a, D> {
    fn new(section: &'a Section<D>, step: &StepInputs<D>, boundaries: &Boundaries<D>) -> Self {
        let nodes = &section.nodes;
        let friction = |index: usize| boundaries.prescribed.friction_coefficient(step, nodes[index].row);
        let drags = Vec::from_iter(nodes.iter().enumerate().map(|(index, node)| {
            node.area
                * (step.fluid_at(node.row).density * step.bdf.leading
                    + friction(index) / step.space.volumes[node.row])
        }));
        let conductance = |&(a, b, conductance): &(usize, usize, f64)| {
            if !step.has_varying_viscosity() && step.phases.is_none() {
                return conductance * step.fluid.viscosity;
            }
            let [first, second] = [a, b].map(|index| step.viscosity_at(nodes[index].row));
            // The viscosity of a node with a wall function is that of the whole cell on the wall.
            let viscosity = match [a, b].map(|index| friction(index) > 0.0) {
                _ if !(step.is_heavy(nodes[a].row) && step.is_heavy(nodes[b].row)) => 0.0,
                [true, false] => first,
                [false, true] => second,
                _ => (first + second) / 3.0 + 2.0 * first * second / (3.0 * (first + second)),
            };
            conductance * viscosity
        };
        let (conductances, mut diagonal) =
            (Vec::from_iter(section.edges.iter().map(conductance)), drags.clone());
        for (&(a, b, _), conductance) in section.edges.iter().zip(&conductances) {
            diagonal[a] += conductance;
            diagonal[b] += conductance;
        }
        for (entry, node) in diagonal.iter_mut().zip(nodes) {
            *entry =
                if node.is_held || !step.is_heavy(node.row) || *entry <= 0.0 { 0.0 } else { 1.0 / *entry };
        }
        Self { section, drags, conductances, inverse_diagonal: diagonal }
    }

    fn is_free(&self, index: usize) -> bool {
        self.inverse_diagonal[index] > 0.0
    }

    fn add_viscous_force(&self, velocity: &[Vector<D>], forces: &mut [Vector<D>]) {
        for (&(a, b, _), &conductance) in self.section.edges.iter().zip(&self.conductances) {
            let force = (velocity[a] - velocity[b]) * conductance;
            forces[a] += force;
            forces[b] -= force;
        }
    }
}
