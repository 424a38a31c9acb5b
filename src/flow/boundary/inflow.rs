//! What enters through a boundary that sets the pressure (theory-notes/boundaries.md).
//!
//! A static pressure alone lets fluid enter at any speed, with kinetic energy that nothing has paid for. So the
//! fluid comes from a known stream outside. Outside an opening it is at rest, and its pressure is the total
//! pressure of what enters. Outside any other boundary it is the developed flow, which therefore passes unchanged.

use super::Boundaries;
use super::developed::DevelopedFlow;
use super::section::{Section, SectionNode};
use crate::Result;
use crate::discretization::fem::Space;
use crate::flow::inputs::StepInputs;
use crate::flow::problem::Condition;
use crate::flow::state::FlowState;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Persistent, Placement, Snapshot, Store, save_placed};

/// The developed flow is solved to this fraction of the speed where fluid enters, and to the second where none does.
const ENTERING_TOLERANCE: f64 = 1e-9;
const LEAVING_TOLERANCE: f64 = 1e-4;

/// Fluid that enters at a smaller sine of its angle to the boundary grazes it.
const GRAZING_SINE: f64 = 0.3;

const STREAM: &str = "flow.inflow.stream";
const OLD_STREAM: &str = "flow.inflow.old_stream";
const PRESSURE: &str = "flow.inflow.pressure";

/// A section of a pressure or a traction boundary, with the developed flow outside it.
struct Duct<const D: usize> {
    section: Section<D>,
    developed: DevelopedFlow<D>,
}

/// A section of an opening.
struct Mouth<const D: usize> {
    section: Section<D>,
    /// Under a free surface, minus the dynamic pressure at each node, after the last step and in the one that is being tried.
    now: Vec<f64>,
    next: Vec<f64>,
}

/// The state of all boundaries that set the pressure.
pub struct Inflow<const D: usize> {
    ducts: Vec<Duct<D>>,
    mouths: Vec<Mouth<D>>,
    /// The stream outside the ducts is this fraction of their developed flow.
    stream_fraction: f64,
}

/// What the momentum equation gains at a node where fluid enters.
pub struct InflowTerm<const D: usize> {
    pub row: usize,
    /// The force against the fluid.
    pub force: Vector<D>,
    /// The force has this derivative by the node's velocity, beside that of a convection by this mass flux.
    pub diagonal: f64,
    pub convecting: Vector<D>,
}

/// The speed at which a velocity enters at a node, or zero if it leaves.
fn entering<const D: usize>(step: &StepInputs<D>, node: &SectionNode<D>, velocity: Vector<D>) -> f64 {
    if node.is_held { 0.0 } else { (-step.relative(node.row, velocity).dot(node.normal)).max(0.0) }
}

impl<const D: usize> Duct<D> {
    /// This is the upwind flux: what enters has the momentum of the stream outside. With skew-symmetric
    /// convection, no more energy enters than that stream has. A light second fluid is an atmosphere at rest.
    fn term(
        &self,
        step: &StepInputs<D>,
        index: usize,
        velocity: Vector<D>,
        [fraction, outflow_speed]: [f64; 2],
    ) -> Option<InflowTerm<D>> {
        let node = &self.section.nodes[index];
        let per_speed = step.fluid_at(node.row).density * node.area;
        let mass_rate = per_speed * entering(step, node, velocity);
        let outside = self.developed.next[index] * if step.is_heavy(node.row) { fraction } else { 0.0 };
        let force = (velocity - outside) * mass_rate;
        // The mass rate grows with the speed too, which is the larger part where the stream outside runs the other way.
        // That stream has up to twice its mean speed.
        let diagonal = mass_rate + per_speed * 2.0 * outflow_speed;
        (mass_rate > 0.0).then_some(InflowTerm { row: node.row, force, diagonal, convecting: Vector::ZERO })
    }

    /// Twice the rates per density at which the developed flow would bring kinetic energy in, and at which the
    /// guess and the last step's velocity take it out.
    fn energy_fluxes(&self, step: &StepInputs<D>, velocity: &[Vector<D>]) -> Vector<3> {
        self.section.total(|index, node| {
            let leaving = |at: Vector<D>| at.dot(node.normal).max(0.0) * at.norm_squared();
            let brought =
                entering(step, node, velocity[node.row]) * self.developed.next[index].norm_squared();
            Vector([brought, leaving(velocity[node.row]), leaving(step.history.now.velocity[node.row])])
                * node.area
        })
    }
}

impl<const D: usize> Mouth<D> {
    /// What enters has no tangential momentum, and pays for its normal momentum with the dynamic pressure.
    ///
    /// In one fluid that pressure is a force on the node, and cancels the kinetic energy that enters exactly. Under
    /// a free surface it goes into the projection. The node's own convection, a downwind difference, then goes.
    fn term(step: &StepInputs<D>, node: &SectionNode<D>, velocity: &[Vector<D>]) -> Option<InflowTerm<D>> {
        let (space, row, at) = (step.space, node.row, velocity[node.row]);
        let (speed, density) = (entering(step, node, at), step.fluid_at(row).density);
        (speed * density > 0.0).then(|| {
            let (mass_rate, relative) = (density * speed * node.area, step.relative(row, at));
            let (mut force, mut convecting) = (at.perpendicular_to(node.normal) * mass_rate, Vector::ZERO);
            if step.phases.is_none() {
                force += node.normal * (0.5 * mass_rate * at.dot(node.normal));
            } else {
                convecting = relative * (-density * (speed / (GRAZING_SINE * relative.norm())).min(1.0));
                force += space.derivative(row, velocity, convecting) * space.volumes[row];
            }
            InflowTerm { row, force, diagonal: mass_rate, convecting }
        })
    }

    /// Moves the pressures towards minus the dynamic pressure of the predicted velocity.
    fn update_pressures(&mut self, step: &StepInputs<D>, velocity: &[Vector<D>]) {
        let nodes = &self.section.nodes;
        let mut sums = vec![Vector::<2>::ZERO; nodes.len()];
        for (pressure, node) in self.next.iter_mut().zip(nodes) {
            let (speed, density) =
                (entering(step, node, velocity[node.row]), step.fluid_at(node.row).density);
            // The pressure changes the velocity that it depends on. This is Newton's step for that one node.
            let stiffness = speed * node.area / (step.bdf.leading * step.space.volumes[node.row]);
            *pressure = (*pressure * stiffness - 0.5 * density * speed * speed) / (1.0 + stiffness);
        }
        // A node on a wall takes the mean of its free neighbours, or a step in pressure would drive a leak there.
        for (held, free) in self.section.edges.iter().flat_map(|&(a, b, _)| [(a, b), (b, a)]) {
            if nodes[held].is_held && !nodes[free].is_held {
                sums[held] += Vector([self.next[free], 1.0]);
            }
        }
        for (pressure, Vector([sum, count])) in
            self.next.iter_mut().zip(sums).filter(|(_, sums)| sums[1] > 0.0)
        {
            *pressure = sum / count;
        }
        self.section.halo.exchange(&mut self.next);
    }
}

impl<const D: usize> Inflow<D> {
    pub fn new(space: &Space<D>, boundaries: &Boundaries<D>) -> Self {
        let mut inflow = Self { ducts: Vec::new(), mouths: Vec::new(), stream_fraction: 1.0 };
        for section in Section::find_all(space, boundaries) {
            let zeros = vec![0.0; section.nodes.len()];
            match boundaries.all[section.boundary].condition {
                Condition::Opening { .. } => {
                    inflow.mouths.push(Mouth { section, now: zeros.clone(), next: zeros })
                }
                _ => inflow.ducts.push(Duct { section, developed: DevelopedFlow::default() }),
            }
        }
        inflow
    }

    pub fn refit(&mut self, space: &Space<D>, boundaries: &Boundaries<D>) {
        self.ducts.iter_mut().for_each(|duct| duct.section.refit(space, boundaries));
        self.mouths.iter_mut().for_each(|mouth| mouth.section.refit(space, boundaries));
    }

    /// Starts the developed flows from a velocity at the old and at the present time.
    pub fn start(&mut self, [old, now]: [&[Vector<D>]; 2]) {
        for Duct { section, developed } in &mut self.ducts {
            *developed = DevelopedFlow {
                old: section.gather(old),
                now: section.gather(now),
                next: section.gather(now),
            };
        }
        self.mouths.iter_mut().for_each(|mouth| mouth.now.fill(0.0));
    }

    /// Goes back to the start of the step.
    pub fn begin_step(&mut self) {
        self.mouths.iter_mut().for_each(|mouth| mouth.next.clone_from(&mouth.now));
    }

    pub fn accept(&mut self) {
        self.ducts.iter_mut().for_each(|duct| duct.developed.accept());
        self.mouths.iter_mut().for_each(|mouth| mouth.now.clone_from(&mouth.next));
    }

    /// Finds the stream outside, for the guess of the velocity.
    pub fn find_outer_stream(
        &mut self,
        step: &StepInputs<D>,
        boundaries: &Boundaries<D>,
        velocity: &[Vector<D>],
    ) {
        let mut has_inflow = false;
        for Duct { section, developed } in &mut self.ducts {
            let Vector([inflow, squares, area]) = section.total(|_, node| {
                let at = velocity[node.row];
                Vector([entering(step, node, at), at.norm_squared(), 1.0]) * node.area
            });
            has_inflow |= inflow > 0.0;
            let tolerance = match (inflow > 0.0, step.local_steps()) {
                (true, _) => ENTERING_TOLERANCE,
                // Where nothing enters, only the past of the developed flow will count, and a steady run has none.
                (false, None) => LEAVING_TOLERANCE,
                (false, Some(_)) => continue,
            };
            developed.solve(section, step, boundaries, velocity, tolerance * (squares / area).sqrt());
        }
        // A flow that nothing drives may not draw more energy from outside than it carries out. Otherwise a diffuser
        // between two equal pressures would feed on its own recovery.
        self.stream_fraction = 1.0;
        if has_inflow && step.phases.is_none() && boundaries.drive_nothing(step) {
            let Vector([brought, by_guess, by_last]) =
                self.ducts.iter().map(|duct| duct.energy_fluxes(step, velocity)).sum();
            self.stream_fraction = (by_guess.min(by_last) / brought).min(1.0).sqrt();
        }
    }

    /// Lists the terms of the momentum equation at the nodes where a velocity enters.
    pub fn terms<'a>(
        &'a self,
        step: &'a StepInputs<D>,
        velocity: &'a [Vector<D>],
    ) -> impl Iterator<Item = InflowTerm<D>> {
        let of_ducts = self.ducts.iter().flat_map(move |duct| {
            let Vector([outflow, area]) = duct.section.total(|_, node| {
                Vector([step.relative(node.row, velocity[node.row]).dot(node.normal), 1.0]) * node.area
            });
            let (nodes, outflow_speed) = (duct.section.nodes.iter().enumerate(), (outflow / area).max(0.0));
            nodes.filter_map(move |(index, node)| {
                duct.term(step, index, velocity[node.row], [self.stream_fraction, outflow_speed])
            })
        });
        let on_mouths = self.mouths.iter().flat_map(|mouth| &mouth.section.nodes);
        of_ducts.chain(on_mouths.filter_map(|node| Mouth::term(step, node, velocity)))
    }

    /// Finds what the projection adds to the pressures of the openings under a free surface, for the predicted velocity in `next`.
    pub fn set_pressures(&mut self, step: &StepInputs<D>, next: &mut FlowState<D>) {
        next.inflow_pressures.clear();
        for mouth in self.mouths.iter_mut().filter(|_| step.phases.is_some()) {
            mouth.update_pressures(step, &next.velocity);
            let pressures =
                mouth.section.nodes.iter().zip(&mouth.next).map(|(node, &pressure)| (node.row, pressure));
            next.inflow_pressures.extend(pressures.filter(|&(_, pressure)| pressure != 0.0));
        }
    }

    /// Saves whole fields, so that they go over to other ranks and meshes as all fields do. Away from the
    /// sections the stream is the velocity.
    pub fn save(&self, [old, now]: [&[Vector<D>]; 2], store: &mut dyn Store) {
        if !self.ducts.is_empty() {
            let (mut old, mut now) = (old.to_vec(), now.to_vec());
            for Duct { section, developed } in &self.ducts {
                section.scatter(&developed.old, &mut old);
                section.scatter(&developed.now, &mut now);
            }
            save_placed(&old, OLD_STREAM, Placement::FLUID_UNKNOWNS, store);
            save_placed(&now, STREAM, Placement::FLUID_UNKNOWNS, store);
        }
        if !self.mouths.is_empty() {
            let mut pressures = vec![0.0; now.len()];
            self.mouths.iter().for_each(|mouth| mouth.section.scatter(&mouth.now, &mut pressures));
            save_placed(&pressures, PRESSURE, Placement::FLUID_UNKNOWNS, store);
        }
    }

    /// A snapshot without these fields starts from the velocity.
    pub fn restore(&mut self, [old, now]: [&[Vector<D>]; 2], snapshot: &Snapshot) -> Result<()> {
        self.start([old, now]);
        if snapshot.contains_key(STREAM) {
            let (mut old, mut now) = (old.to_vec(), now.to_vec());
            old.restore(OLD_STREAM, snapshot)?;
            now.restore(STREAM, snapshot)?;
            self.start([&old, &now]);
        }
        if snapshot.contains_key(PRESSURE) {
            let mut pressures = vec![0.0; now.len()];
            pressures.restore(PRESSURE, snapshot)?;
            self.mouths.iter_mut().for_each(|mouth| mouth.now = mouth.section.gather(&pressures));
        }
        Ok(())
    }
}
