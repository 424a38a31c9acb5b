//! Turbulence models give the flow an eddy viscosity and a wall friction (theory-notes/turbulence.md).

mod closures;
mod inlets;
mod les;
mod mean_flow;
mod mixing;
mod problem;
mod rans;
mod rerouting;
mod strain;
mod synthetic_inlet;
mod wall_law;
mod walls;

use std::sync::{Mutex, OnceLock};

use inlets::{InflowPoint, Inlet};
use les::SubgridModel;
use mean_flow::{FlowSource, FluidProperties};
use mixing::ScalarWallLaws;
pub use problem::{
    C_MU, Inflow, KEpsilon, Les, Rans, TurbulenceBoundary, TurbulenceModel, TurbulenceProblem,
};
use rans::{TurbulenceBoundaries, TwoEquations};
use rerouting::WallFluxRerouting;
use synthetic_inlet::SyntheticTurbulence;
use walls::{WallFunctionOutput, Walls};

use super::advection::Advection;
use super::model::{
    Context, InitialValues, Model, Recorder, STRATIFICATION, Setup, StepLimits, TransportEquation,
    TurbulentMixing,
};
use crate::Result;
use crate::data::linalg::Outcome;
use crate::discretization::fem::phase;
use crate::discretization::fields::{Field, FieldId, FieldInfo, FieldSpec, Fields, Levels, Role, spread};
use crate::discretization::spaces::Spaces;
use crate::flow::{
    AcceleratedBlock, Attempt, Cause, Coefficients, StepResult, TimeIncrement, TurbulentStress,
};
use crate::foundation::geometry::Vector;
use crate::foundation::profile;
use crate::foundation::snapshot::{Persistent, Placement, Snapshot, Store};

/// An automatic time step is chosen so that k decays by at most this fraction.
const MAX_DECAY: f64 = 0.02;

/// The fields that close the momentum equation.
#[derive(Clone, Copy)]
struct ClosureFields {
    /// The eddy viscosity `nu_t` is kinematic. A wall node holds that of the cells on the wall.
    eddy_viscosity: FieldId,
    /// The friction coefficient is the wall shear stress over the density and the slip velocity. This field
    /// and those below are zero off the walls.
    friction: FieldId,
    /// The friction acts on the slip velocity less this offset.
    slip_offset: FieldId,
    /// The wall shear stress is a force per area.
    wall_shear: FieldId,
    /// This is `y+` of the first nodes above a wall node.
    yplus: FieldId,
}

/// Whether the turbulence is modelled wholly, or only below the size of the mesh.
enum Approach<const D: usize> {
    /// RANS has transport equations, and the fields of k and of epsilon or omega.
    Rans(Box<TwoEquations<D>>, [FieldId; 2]),
    /// LES has an algebraic subgrid-scale model.
    Les(SubgridModel),
}

/// A RANS or LES model, with its wall function and its inlets.
pub struct Turbulence<const D: usize> {
    /// The liquid comes first, and then the second fluid or the void.
    fluids: [FluidProperties; 2],
    approach: Approach<D>,
    closure: ClosureFields,
    boundaries: Vec<TurbulenceBoundary>,
    walls: Walls<D>,
    inlets: Vec<Inlet<D>>,
    /// With LES, some inlets have synthetic turbulence. Each entry has the index of its inlet.
    synthetic: Vec<(usize, SyntheticTurbulence<D>)>,
    /// This field holds how far the stream has carried the synthetic turbulence of each of those inlets.
    distance_convected: FieldId,
    /// The turbulent Prandtl number `Pr_t` serves heat, and any scalar that gives no other.
    turbulent_prandtl: f64,
    // These two are made when a scalar first needs them.
    scalar_wall_laws: Mutex<ScalarWallLaws>,
    rerouting: OnceLock<WallFluxRerouting>,
}

impl<const D: usize> Turbulence<D> {
    pub fn new(problem: TurbulenceProblem, setup: &mut Setup<D>) -> Result<Self> {
        let TurbulenceProblem { model, prandtl: turbulent_prandtl, boundaries, initial } = problem;
        let Setup { spaces, flow, interface, fluids, .. } = *setup;
        let space = &spaces.fluid;
        let mut fluids = fluids
            .map(|fluid| FluidProperties { density: fluid.density, nu: fluid.viscosity / fluid.density });
        if interface.is_none() || flow.has_void() {
            fluids[1].density = 0.0;
        }
        let walls = Walls::new(space, &boundaries);
        let inlets = Inlet::all(space, &boundaries, &walls.is_wall);
        let source = FlowSource { space, flow, velocity: flow.velocity(), interface, fluids };

        let mut synthetic = Vec::new();
        let approach = match model {
            TurbulenceModel::Rans(model) => {
                let variables = declare_variables(model, setup);
                // A steady run starts with enough turbulence for the wall stress that will balance the
                // driving forces.
                let driving_acceleration =
                    if flow.is_steady() { flow.driving_acceleration(space) } else { 0.0 };
                let equations = setup.fields.update(variables, |variables, fields| {
                    source.view(fields, |flow| {
                        TwoEquations::new(
                            flow,
                            model,
                            TurbulenceBoundaries { walls: &walls, inlets: &inlets },
                            &initial,
                            driving_acceleration,
                            variables,
                        )
                    })
                })?;
                Approach::Rans(equations.into(), variables)
            }
            TurbulenceModel::Les(model) => {
                for (index, inlet) in
                    inlets.iter().enumerate().filter(|(_, inlet)| inlet.has_synthetic_turbulence)
                {
                    let lengths = inlet.owned_sites().map(|site| {
                        let place = InflowPoint {
                            point: site.point,
                            time: 0.0,
                            speed: flow.velocity()[site.unknown].norm(),
                        };
                        Ok(Vector([inlet.at(place, C_MU)?.length, 1.0]))
                    });
                    let Vector([sum, count]) = space.ranks().sum(lengths.sum::<Result<_>>()?);
                    synthetic
                        .push((index, SyntheticTurbulence::new(space, inlet, sum / count, index as u64)));
                }
                Approach::Les(SubgridModel::new(space, model))
            }
        };

        setup.fields.declare_derived(FieldInfo::scalar("eddy_viscosity", Role::Volume));
        let nodal = |key: &str| {
            FieldSpec::new(format!("turbulence.{key}"), Placement::FLUID_UNKNOWNS, Levels::NowAndNext)
        };
        let closure = ClosureFields {
            eddy_viscosity: setup.declare(nodal("viscosity")),
            friction: setup.declare(nodal("friction")),
            slip_offset: setup.declare(nodal("drift").with_width(D)),
            wall_shear: setup.declare(nodal("shear").shown_as(FieldInfo::wall_shear(D))),
            yplus: setup.declare(nodal("yplus").shown_as(FieldInfo::scalar("yplus", Role::WallFriction))),
        };
        let distances = FieldSpec::new("turbulence.travel", Placement::GLOBAL, Levels::NowAndNext);
        Ok(Self {
            distance_convected: setup.declare(distances.with_width(synthetic.len())),
            fluids,
            approach,
            closure,
            boundaries,
            walls,
            inlets,
            synthetic,
            turbulent_prandtl,
            scalar_wall_laws: Mutex::default(),
            rerouting: OnceLock::new(),
        })
    }

    /// Returns the flow at the end of the step that is being tried.
    fn trial_flow<'a>(&self, context: &Context<'a, D>) -> FlowSource<'a, D> {
        let Context { flow, interface, .. } = *context;
        FlowSource {
            space: context.space(),
            flow,
            velocity: flow.next_velocity(),
            interface,
            fluids: self.fluids,
        }
    }

    /// Computes the eddy viscosity and the wall friction at the end of the step.
    fn update_closure(&mut self, source: FlowSource<D>, fields: &mut Fields) {
        let _phase = profile::phase("turbulence");
        let ClosureFields { eddy_viscosity, friction, slip_offset, wall_shear, yplus } = self.closure;
        fields.update([eddy_viscosity, friction, slip_offset, wall_shear, yplus], |closure, fields| {
            let [eddy_viscosity, friction, slip_offset, wall_shear, yplus] =
                closure.each_mut().map(|levels| &mut levels.next[..]);
            let (slip_offset, wall_shear) = (slip_offset.as_chunks_mut().0, wall_shear.as_chunks_mut().0);
            source.view(fields, |flow| {
                match &self.approach {
                    Approach::Rans(equations, variables) => {
                        let guess = variables.map(|variable| &fields[variable].next[..]);
                        self.walls.set_wall_units(flow, |wall| equations.u_k(wall.mean_above(guess[0])));
                        equations.eddy_viscosity(flow, &self.walls, guess, eddy_viscosity);
                    }
                    Approach::Les(subgrid) => {
                        self.walls.set_wall_units(flow, |_| 0.0);
                        subgrid.eddy_viscosity(flow, &self.walls, eddy_viscosity);
                    }
                }
                self.walls.apply_wall_function(
                    flow,
                    WallFunctionOutput { eddy_viscosity, friction, slip_offset, wall_shear, yplus },
                );
            });
            [eddy_viscosity, friction, yplus]
                .into_iter()
                .for_each(|values| source.space.halo.exchange(values));
            source.space.halo.exchange(wall_shear);
        });
    }

    /// Clears the fields of the wall function off the walls. Interpolation from another mesh spreads them to the
    /// nodes nearby, where no step writes them again.
    fn confine_to_walls(&self, fields: &mut Fields) {
        let ClosureFields { friction, slip_offset, wall_shear, yplus, .. } = self.closure;
        for (field, width) in [(friction, 1), (slip_offset, D), (wall_shear, D), (yplus, 1)] {
            let levels = &mut fields[field];
            for level in [&mut levels.now, &mut levels.next] {
                let rows = level.chunks_exact_mut(width).zip(&self.walls.is_wall);
                rows.filter(|(_, is_wall)| !**is_wall).for_each(|(values, _)| values.fill(0.0));
            }
        }
    }

    /// Adds the synthetic turbulence of the inlets to their given velocity.
    fn add_inlet_fluctuations(
        &self,
        context: &Context<D>,
        fields: &mut Fields,
        step: TimeIncrement,
        fluctuations: &mut Vec<(usize, Vector<D>)>,
    ) -> Result<()> {
        let (given, distances) = (context.flow.given_velocities(), &mut fields[self.distance_convected]);
        for (number, (index, synthetic)) in self.synthetic.iter().enumerate() {
            let inlet = &self.inlets[*index];
            let terms =
                inlet.owned_sites().map(|site| Vector([-given(site.unknown).dot(site.normal), site.area]));
            let Vector([flow_rate, area]) = inlet.ranks.sum(terms.sum());
            distances.next[number] = distances.now[number] + step.dt * flow_rate / area;
            synthetic.inlet_fluctuations(inlet, step.time, distances.next[number], &given, fluctuations)?;
        }
        Ok(())
    }
}

/// Declares k, and epsilon or omega. The results show epsilon with either model.
fn declare_variables<const D: usize>(model: Rans, setup: &mut Setup<D>) -> [FieldId; 2] {
    let spec =
        |key: &str| FieldSpec::new(format!("{}.{key}", model.key()), Placement::FLUID_UNKNOWNS, Levels::Bdf2);
    let k = setup.declare(spec("k").shown_as(FieldInfo::scalar("k", Role::Volume)));
    setup.fields.declare_derived(FieldInfo::scalar("epsilon", Role::Volume));
    let scale_variable = match model {
        Rans::KEpsilon(_) => spec("second"),
        Rans::Sst { .. } => spec("second").shown_as(FieldInfo::scalar("omega", Role::Volume)),
    };
    [k, setup.declare(scale_variable)]
}

impl<const D: usize> Model<D> for Turbulence<D> {
    fn start(&mut self, context: &Context<D>, fields: &mut Fields, initial: InitialValues<D>) -> Result<()> {
        let source = FlowSource { velocity: context.flow.velocity(), ..self.trial_flow(context) };
        if let Approach::Rans(equations, variables) = &mut self.approach {
            fields.update(*variables, |variables, fields| {
                let given = |name: &str, row: usize| initial(name, source.space.mesh().points[row], 0);
                let [k, scale_variable] = variables.each_ref().map(|levels| &levels.now);
                let k_and_inverse_time_scale = |row: usize| match given("k", row).zip(given("epsilon", row)) {
                    Some((k, epsilon)) if k > 0.0 => [k, epsilon / k],
                    _ => [k[row], equations.model.epsilon(k[row], scale_variable[row]) / k[row]],
                };
                let values = Vec::from_iter((0..source.space.size()).map(k_and_inverse_time_scale));
                equations.start(&values, variables);
                source.view(fields, |flow| equations.update_strain(flow));
            });
        }
        source.view(fields, |flow| self.walls.sample_velocities(flow));
        self.update_closure(source, fields);
        let ClosureFields { eddy_viscosity, friction, slip_offset, wall_shear, yplus } = self.closure;
        [eddy_viscosity, friction, slip_offset, wall_shear, yplus]
            .into_iter()
            .for_each(|field| fields[field].keep_next());
        Ok(())
    }

    fn equation(&self) -> Option<TransportEquation> {
        matches!(self.approach, Approach::Rans(..))
            .then_some(TransportEquation { name: "turbulence", is_conserved: false })
    }

    /// An automatic time step must resolve the decay of the turbulence.
    fn step_limits(&self, context: &Context<D>, fields: &Fields) -> StepLimits {
        let Approach::Rans(_, [k, _]) = self.approach else { return StepLimits::NONE };
        let k = &fields[k];
        let Vector([now, old]) = context.space().integrate(|row| Vector([k.now[row], k.old[row]]));
        let decay = 1.0 - now / old;
        // The step falls by at most half, since stiff sources remove the same fraction of k in a step of any
        // length.
        StepLimits {
            growth: if decay > 0.0 { (MAX_DECAY / decay).max(0.5) } else { f64::INFINITY },
            ..StepLimits::NONE
        }
    }

    fn mesh_moved(&mut self, spaces: &Spaces<D>) {
        self.rerouting.take();
        self.walls = Walls::new(&spaces.fluid, &self.boundaries);
        self.inlets = Inlet::all(&spaces.fluid, &self.boundaries, &self.walls.is_wall);
        if let Approach::Les(subgrid) = &mut self.approach {
            subgrid.mesh_moved(&spaces.fluid);
        }
    }

    fn add_coefficients(
        &mut self,
        context: &Context<D>,
        fields: &mut Fields,
        step: TimeIncrement,
        _: Attempt,
        coefficients: &mut Coefficients<D>,
    ) -> Result<()> {
        let _phase = profile::phase("turbulence");
        let stress = TurbulentStress {
            eddy_viscosity: &fields[self.closure.eddy_viscosity].now,
            friction: &fields[self.closure.friction].now,
            slip_offset: fields[self.closure.slip_offset].now.as_chunks().0,
        };
        let wall_rows = self.walls.nodes.iter().map(|wall| wall.row);
        let FluidProperties { density, nu } = self.fluids[0];
        coefficients.set_turbulent_stress(context.space(), stress, wall_rows, density, nu);
        self.add_inlet_fluctuations(context, fields, step, &mut coefficients.inlet_fluctuations)
    }

    fn solve(
        &mut self,
        context: &Context<D>,
        fields: &mut Fields,
        step: TimeIncrement,
    ) -> StepResult<Outcome, D> {
        let (_phase, source) = (profile::phase("turbulence"), self.trial_flow(context));
        source.view(fields, |flow| self.walls.sample_velocities(flow));
        let mut outcome = Outcome { converged: true, ..Outcome::default() };
        if let Approach::Rans(equations, variables) = &mut self.approach {
            let (advection, walls, turbulent_prandtl) =
                (Advection::new(context, step), &mut self.walls, self.turbulent_prandtl);
            outcome = fields.update(*variables, |variables, fields| {
                let stratification = fields.find(STRATIFICATION).map(|field| &fields[field].now);
                let buoyancy_production_factor =
                    |row: usize| -stratification.map_or(0.0, |pairs| pairs[2 * row]) / turbulent_prandtl;
                source.view(fields, |flow| {
                    equations.update_strain(flow);
                    equations.extrapolate(&advection, variables);
                    walls.set_wall_units(flow, |wall| equations.u_k(wall.mean_above(&variables[0].next)));
                    equations.solve(
                        flow,
                        &advection,
                        TurbulenceBoundaries { walls, inlets: &self.inlets },
                        buoyancy_production_factor,
                        variables,
                    )
                })
            })?;
        }
        // A steady run updates the closure after Anderson acceleration, so at this point only scalars need
        // it.
        if !context.flow.is_steady() || context.transport.has_conserved_scalars {
            self.update_closure(source, fields);
        }
        if outcome.converged { Ok(outcome) } else { Err(context.retry(Cause::NotFinite("turbulence"))) }
    }

    fn lend_unknowns(&mut self, context: &Context<D>, fields: &mut Fields) -> Vec<AcceleratedBlock> {
        let Approach::Rans(equations, variables) = &mut self.approach else { return Vec::new() };
        let (space, velocity) = (context.space(), context.flow.next_velocity());
        let rms_speed =
            (space.integrate(|row| Vector([velocity[row].norm_squared()]))[0] / space.volume()).sqrt();
        vec![equations.lend_unknowns(space, variables.map(|variable| &fields[variable]), rms_speed)]
    }

    fn return_unknowns(&mut self, context: &Context<D>, fields: &mut Fields, blocks: Vec<AcceleratedBlock>) {
        if let Approach::Rans(equations, variables) = &mut self.approach {
            for block in blocks {
                fields.update(*variables, |variables, _| equations.return_unknowns(block, variables));
            }
        }
        self.update_closure(self.trial_flow(context), fields);
    }

    fn quantities(&self, context: &Context<D>, fields: &Fields, record: Recorder) {
        let (space, yplus) = (context.space(), &fields[self.closure.yplus].now);
        for (boundary, nodes) in &self.walls.patches {
            let has_fluid = |row: usize| self.fluids[phase(context.interface, row)].density > 0.0;
            let wetted = nodes.iter().filter(|&&(row, _)| space.halo.owns(row) && has_fluid(row));
            let Vector([sum, area]) =
                space.ranks().sum(wetted.map(|&(row, area)| Vector([yplus[row], 1.0]) * area).sum());
            record(
                &space.mesh().boundaries[*boundary].name,
                "yplus",
                if area > 0.0 { sum / area } else { 0.0 },
            );
        }
    }

    fn derived_field<'a>(
        &'a self,
        context: &Context<'a, D>,
        fields: &'a Fields,
        name: &str,
    ) -> Option<Field<'a>> {
        let (space, interface) = (context.space(), context.interface);
        let field = match (name, &self.approach) {
            ("eddy_viscosity", _) => {
                let (kinematic, fluids) = (&fields[self.closure.eddy_viscosity].now, self.fluids);
                Field::of_unknowns(space, 1, move |row, _| {
                    fluids[phase(interface, row)].density * kinematic[row]
                })
            }
            ("epsilon", Approach::Rans(equations, variables)) => {
                let (model, [k, scale_variable]) =
                    (equations.model, variables.map(|variable| &fields[variable].now));
                Field::of_unknowns(space, 1, move |row, _| model.epsilon(k[row], scale_variable[row]))
            }
            _ => return None,
        };
        Some(spread(context.spaces, field, 0.0))
    }

    fn save(&self, store: &mut dyn Store) {
        if let Approach::Rans(equations, _) = &self.approach {
            equations.save(equations.model.key(), store);
        }
    }

    fn restore(&mut self, _: &Context<D>, fields: &mut Fields, snapshot: &Snapshot, _: f64) -> Result<()> {
        self.confine_to_walls(fields);
        match &mut self.approach {
            Approach::Rans(equations, _) => equations.restore(equations.model.key(), snapshot),
            Approach::Les(_) => Ok(()),
        }
    }

    fn as_mixing(&self) -> Option<&dyn TurbulentMixing<D>> {
        Some(self)
    }
}
