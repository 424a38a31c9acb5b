//! What enters through a boundary that sets the pressure (theory-notes/boundaries.md).
//!
//! A static pressure alone lets fluid enter at any speed, with kinetic energy that nothing has paid for. So the
//! fluid comes from a known stream outside, with that stream's total pressure and tangential velocity. Outside an
//! opening the fluid is at rest. Outside any other boundary it is the developed flow, which therefore passes
//! unchanged.

use super::Boundaries;
use super::developed::DevelopedFlow;
use super::section::{Section, SectionNode};
use crate::Result;
use crate::discretization::fem::Space;
use crate::flow::inputs::StepInputs;
use crate::flow::problem::{BoundaryKind, Condition};
use crate::flow::state::FlowState;
use crate::foundation::geometry::Vector;
use crate::foundation::snapshot::{Persistent, Placement, Snapshot, Store, save_placed};

/// The developed flow is solved to this fraction of the speed where fluid enters, and to the second where none does.
const ENTERING_TOLERANCE: f64 = 1e-9;
const LEAVING_TOLERANCE: f64 = 1e-4;

/// A section, with the stream outside it.
struct Entrance<const D: usize> {
    section: Section<D>,
    /// An opening has none.
    developed: Option<DevelopedFlow<D>>,
    /// What is added to the given pressure at each node, after the last step and in the one that is being tried.
    now: Vec<f64>,
    next: Vec<f64>,
}

/// The state of all boundaries that set the pressure.
pub struct Inflow<const D: usize> {
    entrances: Vec<Entrance<D>>,
}

/// The drag at a node where fluid enters.
pub struct InflowDrag<const D: usize> {
    pub row: usize,
    /// The mass rate in, which is the derivative of the force by the velocity.
    pub coefficient: f64,
    /// The force against the fluid.
    pub force: Vector<D>,
}

/// The speed at which a velocity enters at a node, or zero if it leaves.
fn entering<const D: usize>(step: &StepInputs<D>, node: &SectionNode<D>, velocity: Vector<D>) -> f64 {
    (-step.relative(node.row, velocity).dot(node.normal)).max(0.0)
}

impl<const D: usize> Entrance<D> {
    /// The velocity outside a node. A light second fluid is an atmosphere at rest.
    fn outside(&self, step: &StepInputs<D>, index: usize) -> Vector<D> {
        let is_heavy = step.is_heavy(self.section.nodes[index].row);
        self.developed.as_ref().filter(|_| is_heavy).map_or(Vector::ZERO, |developed| developed.next[index])
    }

    fn drags<'a>(
        &'a self,
        step: &'a StepInputs<D>,
        boundaries: &Boundaries<D>,
        velocity: &'a [Vector<D>],
    ) -> impl Iterator<Item = InflowDrag<D>> + use<'a, D> {
        // A traction leaves the pressure free, so its drag acts along the normal too.
        let is_traction = boundaries.all[self.section.boundary].condition.kind() == BoundaryKind::Traction;
        self.section.nodes.iter().enumerate().filter_map(move |(index, node)| {
            let speed = if node.is_held { 0.0 } else { entering(step, node, velocity[node.row]) };
            (speed > 0.0).then(|| {
                let coefficient = step.fluid_at(node.row).density * speed * node.area;
                let slip = velocity[node.row] - self.outside(step, index);
                let force = if is_traction { slip } else { slip.perpendicular_to(node.normal) } * coefficient;
                InflowDrag { row: node.row, coefficient, force }
            })
        })
    }

    /// Computes what must be added to the given pressure, for the fluid to have the total pressure outside.
    ///
    /// Also returns the share of the section's inflow that is net inflow. So much of the mean is taken off again,
    /// and an inlet keeps the mean static pressure that it is given.
    fn dynamic_pressures(&self, step: &StepInputs<D>, velocity: &[Vector<D>]) -> (Vec<f64>, f64) {
        let (section, nodes) = (&self.section, &self.section.nodes);
        let mut pressures = Vec::from_iter(nodes.iter().enumerate().map(|(index, node)| {
            let [outside, inside] =
                [self.outside(step, index), velocity[node.row]].map(|at| entering(step, node, at));
            0.5 * step.fluid_at(node.row).density * (outside * outside - inside * inside)
        }));
        // A node on a wall takes the mean of its free neighbours, or a step in pressure would drive a leak there.
        let mut sums = vec![Vector::<2>::ZERO; nodes.len()];
        for (held, free) in section.edges.iter().flat_map(|&(a, b, _)| [(a, b), (b, a)]) {
            if nodes[held].is_held && !nodes[free].is_held {
                sums[held] += Vector([pressures[free], 1.0]);
            }
        }
        for ((pressure, node), Vector([sum, count])) in pressures.iter_mut().zip(nodes).zip(sums) {
            *pressure = if node.is_held { sum / count.max(1.0) } else { *pressure };
        }
        section.halo.exchange(&mut pressures);

        let Vector([inflow, net]) = section.total(|_, node| {
            let inward = -step.relative(node.row, velocity[node.row]).dot(node.normal);
            Vector([inward.max(0.0), inward]) * self.heavy_area(step, node)
        });
        (pressures, if self.developed.is_some() && net > 0.0 { net / inflow } else { 0.0 })
    }

    fn heavy_area(&self, step: &StepInputs<D>, node: &SectionNode<D>) -> f64 {
        if step.is_heavy(node.row) { node.area } else { 0.0 }
    }

    /// The mean of nodal values over the heavy fluid.
    fn mean(&self, step: &StepInputs<D>, values: &[f64]) -> f64 {
        let Vector([sum, area]) =
            self.section.total(|index, node| Vector([values[index], 1.0]) * self.heavy_area(step, node));
        sum / area
    }

    fn add_to_heavy(&self, step: &StepInputs<D>, amount: f64, values: &mut [f64]) {
        let heavy = values.iter_mut().zip(&self.section.nodes).filter(|(_, node)| step.is_heavy(node.row));
        heavy.for_each(|(value, _)| *value += amount);
    }
}

impl<const D: usize> Inflow<D> {
    pub fn new(space: &Space<D>, boundaries: &Boundaries<D>) -> Self {
        let entrance = |section: Section<D>| {
            let is_opening = matches!(boundaries.all[section.boundary].condition, Condition::Opening { .. });
            let zeros = vec![0.0; section.nodes.len()];
            Entrance {
                section,
                developed: (!is_opening).then(DevelopedFlow::default),
                now: zeros.clone(),
                next: zeros,
            }
        };
        Self { entrances: Section::find_all(space, boundaries).into_iter().map(entrance).collect() }
    }

    pub fn refit(&mut self, space: &Space<D>, boundaries: &Boundaries<D>) {
        self.entrances.iter_mut().for_each(|entrance| entrance.section.refit(space, boundaries));
    }

    /// Takes the stream outside to be the velocity inside, at the old and the present time.
    pub fn start(&mut self, [old, now]: [&[Vector<D>]; 2]) {
        for Entrance { section, developed, now: pressures, .. } in &mut self.entrances {
            let on_section = |field: &[Vector<D>]| section.nodes.iter().map(|node| field[node.row]).collect();
            developed.iter_mut().for_each(|developed| {
                *developed =
                    DevelopedFlow { old: on_section(old), now: on_section(now), next: on_section(now) }
            });
            pressures.fill(0.0);
        }
    }

    /// Goes back to the start of the step.
    pub fn begin_step(&mut self) {
        self.entrances.iter_mut().for_each(|entrance| entrance.next.clone_from(&entrance.now));
    }

    pub fn accept(&mut self) {
        for entrance in &mut self.entrances {
            entrance.now.clone_from(&entrance.next);
            entrance.developed.iter_mut().for_each(DevelopedFlow::accept);
        }
    }

    /// Follows an acceleration, which has changed the pressure at each unknown by so much.
    pub fn follow_pressure(&mut self, change: impl Fn(usize) -> f64) {
        for Entrance { section, next, .. } in &mut self.entrances {
            next.iter_mut().zip(&section.nodes).for_each(|(pressure, node)| *pressure += change(node.row));
        }
    }

    /// Finds the stream outside, for the guess of the velocity.
    pub fn find_outer_stream(
        &mut self,
        step: &StepInputs<D>,
        boundaries: &Boundaries<D>,
        velocity: &[Vector<D>],
    ) {
        for Entrance { section, developed, .. } in &mut self.entrances {
            let Some(developed) = developed else { continue };
            let Vector([inflow, squares, area]) = section.total(|_, node| {
                let at = velocity[node.row];
                Vector([entering(step, node, at), at.norm_squared(), 1.0]) * node.area
            });
            let tolerance = match (inflow > 0.0, step.local_steps()) {
                (true, _) => ENTERING_TOLERANCE,
                // Where nothing enters, only the past of the developed flow will count, and a steady run has none.
                (false, None) => LEAVING_TOLERANCE,
                (false, Some(_)) => f64::INFINITY,
            };
            developed.solve(
                section,
                step,
                boundaries,
                velocity,
                tolerance * (squares / area).sqrt().max(1e-100),
            );
        }
    }

    /// Lists the drags that give what enters the tangential velocity of the stream outside.
    pub fn drags<'a>(
        &'a self,
        step: &'a StepInputs<D>,
        boundaries: &'a Boundaries<D>,
        velocity: &'a [Vector<D>],
    ) -> impl Iterator<Item = InflowDrag<D>> {
        self.entrances.iter().flat_map(|entrance| entrance.drags(step, boundaries, velocity))
    }

    /// Finds what the projection adds to the given pressures, for the predicted velocity in `next`.
    pub fn set_pressures(
        &mut self,
        step: &StepInputs<D>,
        boundaries: &Boundaries<D>,
        next: &mut FlowState<D>,
    ) {
        next.inflow_pressures.clear();
        let fixes_pressure =
            |entrance: &Entrance<D>| boundaries.all[entrance.section.boundary].fixes_pressure();
        let mut targets = Vec::new();
        for entrance in self.entrances.iter().filter(|entrance| fixes_pressure(entrance)) {
            let (mut pressures, net_share) = entrance.dynamic_pressures(step, &next.velocity);
            if net_share > 0.0 {
                entrance.add_to_heavy(step, -net_share * entrance.mean(step, &pressures), &mut pressures);
            }
            targets.push((pressures, net_share));
        }
        let is_free_running = !targets.is_empty() && step.phases.is_none() && boundaries.drive_nothing(step);
        let excess = match is_free_running {
            true => {
                let pairs = self.entrances.iter().filter(|entrance| fixes_pressure(entrance)).zip(&targets);
                let Vector([power, inflow]) = pairs
                    .map(|(entrance, (pressures, _))| energy_flux(entrance, step, pressures, &next.velocity))
                    .sum();
                if power > 0.0 && inflow > 0.0 { power / inflow } else { 0.0 }
            }
            false => 0.0,
        };

        let entrances = self.entrances.iter_mut().filter(|entrance| fixes_pressure(entrance));
        for (entrance, (mut target, net_share)) in entrances.zip(targets) {
            let mut pressures = std::mem::take(&mut entrance.next);
            for ((pressure, target), node) in
                pressures.iter_mut().zip(&mut target).zip(&entrance.section.nodes)
            {
                let speed = entering(step, node, next.velocity[node.row]);
                *target -= if speed > 0.0 { excess } else { 0.0 };
                // The pressure changes the velocity that it depends on. This is Newton's step for that one node.
                let depth = step.space.volumes[node.row] / node.area;
                let stiffness = step.fluid_at(node.row).density * speed * step.mobility_at(node.row) / depth;
                *pressure = *target + (*pressure - *target) * (stiffness / (1.0 + stiffness));
            }
            if net_share > 0.0 && excess == 0.0 {
                let lag = entrance.mean(step, &target) - entrance.mean(step, &pressures);
                entrance.add_to_heavy(step, net_share * lag, &mut pressures);
            }
            let rows = entrance.section.nodes.iter().map(|node| node.row);
            next.inflow_pressures
                .extend(rows.zip(pressures.iter().copied()).filter(|&(_, added)| added != 0.0));
            entrance.next = pressures;
        }
    }

    /// Saves whole fields, so that they go over to other ranks and meshes as all fields do. Away from the
    /// sections the stream is the velocity.
    pub fn save(&self, [old, now]: [&[Vector<D>]; 2], store: &mut dyn Store) {
        if self.entrances.is_empty() {
            return;
        }
        for (key, velocity) in [(OLD_STREAM, old), (STREAM, now)] {
            let mut stream = velocity.to_vec();
            for (section, developed) in self.developed_flows() {
                let level = if key == STREAM { &developed.now } else { &developed.old };
                section.nodes.iter().zip(level).for_each(|(node, &value)| stream[node.row] = value);
            }
            save_placed(&stream, key, Placement::FLUID_UNKNOWNS, store);
        }
        let mut pressures = vec![0.0; now.len()];
        for Entrance { section, now, .. } in &self.entrances {
            section.nodes.iter().zip(now).for_each(|(node, &value)| pressures[node.row] = value);
        }
        save_placed(&pressures, PRESSURE, Placement::FLUID_UNKNOWNS, store);
    }

    fn developed_flows(&self) -> impl Iterator<Item = (&Section<D>, &DevelopedFlow<D>)> {
        self.entrances.iter().filter_map(|entrance| Some((&entrance.section, entrance.developed.as_ref()?)))
    }

    /// A snapshot without these fields starts from the velocity.
    pub fn restore(&mut self, [old, now]: [&[Vector<D>]; 2], snapshot: &Snapshot) -> Result<()> {
        if self.entrances.is_empty() || !snapshot.contains_key(STREAM) {
            self.start([old, now]);
            return Ok(());
        }
        let (mut old, mut stream, mut pressures) = (old.to_vec(), now.to_vec(), vec![0.0; now.len()]);
        old.restore(OLD_STREAM, snapshot)?;
        stream.restore(STREAM, snapshot)?;
        pressures.restore(PRESSURE, snapshot)?;
        self.start([&old, &stream]);
        for Entrance { section, now, .. } in &mut self.entrances {
            now.iter_mut().zip(&section.nodes).for_each(|(value, node)| *value = pressures[node.row]);
        }
        Ok(())
    }
}

const STREAM: &str = "flow.inflow.stream";
const OLD_STREAM: &str = "flow.inflow.old_stream";
const PRESSURE: &str = "flow.inflow.pressure";

/// The net rate at which energy enters through a section, and the volume rate in.
///
/// A flow that nothing drives may not draw more from outside than it carries out. Otherwise a diffuser between two
/// equal pressures would feed on its own recovery.
fn energy_flux<const D: usize>(
    entrance: &Entrance<D>,
    step: &StepInputs<D>,
    pressures: &[f64],
    velocity: &[Vector<D>],
) -> Vector<2> {
    entrance.section.total(|index, node| {
        let (at, density) = (velocity[node.row], step.fluid.density);
        let (inward, slip) =
            (-at.dot(node.normal), (at - entrance.outside(step, index)).perpendicular_to(node.normal));
        let carried = inward * (0.5 * density * at.norm_squared() + pressures[index]);
        Vector([carried - density * inward.max(0.0) * slip.dot(at), inward.max(0.0)]) * node.area
    })
}
