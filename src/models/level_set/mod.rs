//! The level set method: the surface is the zero contour of phi, advected by a given velocity
//! (theory-notes/level-set.md).

mod bodies;
mod curvature;
mod flux;
mod initial;
mod model;
mod openings;
mod redistance;
mod surface;
#[cfg(test)]
mod tests;
mod walls;

use bodies::Bodies;
use flux::FluxBalance;
use openings::Opening;
pub use openings::OpeningProblem;
use walls::Walls;
pub use walls::{WallKind, WallProblem};

use crate::data::linalg::Outcome;
use crate::discretization::fem::{AdvectionStep, Interface, LAST_LAYER, SearchRegion, Space, Transport};
use crate::foundation::expression::Value;
use crate::foundation::geometry::Vector;
use crate::foundation::profile;
use crate::foundation::snapshot::persistent;
use crate::models::model::Recorder;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct LevelSetProblem {
    /// The initial level set, positive in the liquid.
    pub phi: Value,
    pub openings: Vec<OpeningProblem>,
    /// The boundaries that the surface meets at a right angle.
    pub walls: Vec<WallProblem>,
    /// Whether there is a second fluid beyond the surface, whose volume is conserved too.
    pub two_fluids: bool,
    /// The surface tension over the sum of the two densities.
    pub capillarity: f64,
}

/// The account of the liquid's volume over the run.
#[derive(Clone, Copy, Debug, Default)]
struct VolumeBalance {
    /// The volume that the initial state and the flow through the openings imply.
    expected: f64,
    /// The largest expected volume so far.
    largest: f64,
    /// The volume that advection and redistancing have added, whether or not it was corrected.
    gained: f64,
    /// The number of steps in which a body became too small for the mesh.
    losses: u64,
    /// The global number of a node of the first such body.
    first_loss: u64,
}

persistent!(VolumeBalance {
    "expected" => expected,
    "largest" => largest,
    "gained" => gained,
    "losses" => losses,
    "first_loss" => first_loss,
});

/// The level set at one time.
#[derive(Default)]
struct State {
    interface: Interface,
    balance: VolumeBalance,
}

/// The volumes at the start of a step in which the mesh moves.
struct StartVolumes {
    lumped: Vec<f64>,
    liquid: f64,
}

pub struct LevelSet<const D: usize> {
    now: State,
    /// The step that is being tried.
    next: State,
    openings: Vec<Opening<D>>,
    walls: Walls<D>,
    /// This is set once the mesh has moved in the step that is being tried.
    volumes_before_motion: Option<StartVolumes>,
    capillarity: f64,
    two_fluids: bool,
    transport: Transport,
    flux: FluxBalance,
    nearest: Vec<surface::Nearest>,
    /// The velocity that advects the surface through the step that is being tried.
    velocity: Vec<Vector<D>>,
}

impl<const D: usize> LevelSet<D> {
    pub fn new(space: &Space<D>, problem: &LevelSetProblem) -> Result<Self> {
        let points = &space.mesh().points[..space.size()];
        let values: Vec<f64> = points.iter().map(|&point| problem.phi.at(point, 0.0)).collect();
        if let Some(row) = values.iter().position(|value| !value.is_finite()) {
            return Err(Error::input(format!("phi is not finite at {}", points[row]))
                .about("free_surface.phi")
                .with_help("use an expression that has a value everywhere in the mesh"));
        }
        let empty = !space.ranks().any(values.iter().any(|&value| value > 0.0));
        let opening = |opening| Opening::new(space, opening, &problem.phi, empty || !problem.two_fluids);
        let openings: Vec<_> = problem.openings.iter().map(opening).collect();
        if empty && !space.ranks().any(openings.iter().any(Opening::may_bring_liquid)) {
            return Err(Error::input("phi is positive at no node, and no inlet brings liquid")
                .about("free_surface.phi")
                .with_help(
                    "make phi positive in the liquid, as in \"0.5 - y\", or give an inlet \"phi\": 1",
                ));
        }
        let mut interface = Interface::new(space, values);
        initial::make_distance(space, &problem.phi, &mut interface);
        let mut level_set = Self {
            now: Default::default(),
            next: Default::default(),
            openings,
            walls: Walls::new(space, &problem.walls),
            volumes_before_motion: None,
            flux: FluxBalance::default(),
            capillarity: problem.capillarity,
            two_fluids: problem.two_fluids,
            transport: Transport::new(space),
            nearest: Vec::new(),
            velocity: Vec::new(),
        };
        level_set.start_at(space, interface.phi);
        Ok(level_set)
    }

    /// Starts from nodal values.
    pub fn start_at(&mut self, space: &Space<D>, phi: Vec<f64>) {
        self.next.interface.phi = phi;
        self.finish(space, SearchRegion::WholeMesh);
        let volume = self.next.interface.wet_volume(space);
        self.next.balance = VolumeBalance { expected: volume, largest: volume, ..VolumeBalance::default() };
        self.accept();
    }

    /// Records the volumes at the start of the step. It must be called before the nodes move.
    pub fn record_start_volumes(&mut self, space: &Space<D>) {
        self.volumes_before_motion.get_or_insert_with(|| StartVolumes {
            lumped: space.volumes.clone(),
            liquid: self.now.interface.wet_volume(space),
        });
    }

    /// Adds to the drift what interpolation has gained, given the liquid's `volume` on the old mesh. The
    /// volume correction of the next step removes it.
    pub fn note_remeshing(&mut self, space: &Space<D>, volume: f64) {
        self.now.balance.gained += self.now.interface.wet_volume(space) - volume;
    }

    pub fn interface(&self) -> &Interface {
        &self.now.interface
    }

    /// The surface at the end of the step that is being tried.
    pub fn next_interface(&self) -> &Interface {
        &self.next.interface
    }

    /// Tries the step that ends at `time`. `weight` is the buoyant weight of the liquid per volume.
    pub fn try_step(
        &mut self,
        space: &Space<D>,
        step: AdvectionStep<D>,
        weight: Vector<D>,
        time: f64,
    ) -> Outcome {
        let _phase = profile::phase("surface.transport");
        let AdvectionStep { velocity, dt } = step;
        // The step starts from a surface that already fits the inlets.
        let impose = |time: f64, phi: &mut [f64]| {
            let changed =
                self.openings.iter().filter(|opening| opening.impose(space, velocity, time, phi)).count() > 0;
            space.halo.exchange(phi);
            space.ranks().any(changed)
        };
        let State { interface: old, balance: before } = &self.now;
        let State { interface: new, balance } = &mut self.next;
        new.copy_level_set(old);
        let entered = impose(time - dt, &mut new.phi).then(|| {
            new.locate(space, SearchRegion::WholeMesh);
            redistance::redistance(space, new, |row| old.layer(row) < LAST_LAYER, &mut self.nearest);
            space.halo.exchange(&mut new.phi);
            new.clone()
        });
        let start = entered.as_ref().unwrap_or(old);
        let outcome = self.transport.advance(space, step, |row| start.layer(row) <= LAST_LAYER, &mut new.phi);
        if !outcome.converged {
            return outcome;
        }
        self.flux.correct(space, step, start, &mut new.phi);
        let band = SearchRegion::UpToLayer(LAST_LAYER);
        let region = if impose(time, &mut new.phi) { SearchRegion::WholeMesh } else { band };
        new.locate(space, region);
        if self.walls.remove_films(space, velocity, weight, new) {
            new.locate(space, band);
        }
        let (advected_phi, advected_cells) = (new.phi.clone(), new.cells.clone());
        redistance::redistance(space, new, |row| start.layer(row) < LAST_LAYER, &mut self.nearest);
        if self.capillarity > 0.0 {
            curvature::smooth(space, self.capillarity, dt, new);
        }
        let _phase = profile::phase("surface.volume");
        redistance::keep_local_volume(space, &advected_phi, &advected_cells, new);

        let outflows: Vec<_> =
            self.openings.iter().flat_map(|opening| opening.outflows(step, start, new)).collect();
        let liquid_outflow: f64 = space.ranks().sum(outflows.iter().map(|outflow| outflow.wet).sum());
        let volume = new.wet_volume(space);
        *balance = *before;
        let (old_volumes, old_volume) = match &self.volumes_before_motion {
            Some(StartVolumes { lumped, liquid }) => (lumped, *liquid),
            None => (&space.volumes, old.wet_volume(space)),
        };
        balance.gained += volume - old_volume + liquid_outflow;
        balance.expected =
            if new.min_cell_size.is_infinite() { volume } else { before.expected - liquid_outflow };
        balance.largest = before.largest.max(balance.expected);
        let phases = [(false, None), (true, Some(balance.expected))];
        for (wet, total) in phases.into_iter().filter(|&(wet, _)| wet || self.two_fluids) {
            if let Some(id) =
                Bodies::new(space, wet, old, new).conserve(space, old, old_volumes, &outflows, total, new)
            {
                balance.first_loss = if balance.losses == 0 { id as u64 } else { balance.first_loss };
                balance.losses += 1;
            }
        }
        self.finish(space, band);
        let (old, new) = (&self.now.interface, &mut self.next.interface);
        new.crossed = new.band().filter(|&row| new.is_wet(row) != old.is_wet(row)).collect();
        outcome
    }

    /// Derives the cut cells, the band and the curvature of the next interface from its phi.
    fn finish(&mut self, space: &Space<D>, region: SearchRegion) {
        self.next.interface.locate(space, region);
        if self.capillarity > 0.0 {
            curvature::compute(space, &self.walls, &mut self.next.interface);
        }
    }

    pub fn accept(&mut self) {
        std::mem::swap(&mut self.now, &mut self.next);
        self.volumes_before_motion = None;
    }

    /// Returns the surface in the cells that this rank owns, as segments or triangles.
    pub fn facets(&self, space: &Space<D>) -> Vec<[Vector<D>; D]> {
        let facets = surface::linear_facets(space, self.interface()).into_iter();
        facets
            .filter(|facet| space.owns_simplex(&space.cells()[facet.cell]))
            .map(|facet| facet.corners)
            .collect()
    }

    /// Calls `report` with the owner, the name and the value of each quantity.
    fn liquid_quantities(&self, space: &Space<D>, report: Recorder) {
        let State { interface, balance } = &self.now;
        let Vector([x, y, z, volume]) = interface.wet_integral(space, |node| {
            let mut values = space.mesh().points[node].resized();
            values[3] = 1.0;
            values
        });
        let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        report("liquid", "volume", volume);
        for (name, moment) in [("x", x), ("y", y), ("z", z)] {
            report("liquid", name, ratio(moment, volume));
        }
        report("liquid", "drift", ratio(balance.gained, balance.largest));
    }
}
