//! A structural code implements the [`Structure`] trait to be coupled to the flow.

/// Why a structure could not go on. Any error, or a message, converts with `?` or `.into()`.
pub type StructureError = Box<dyn std::error::Error + Send + Sync>;

/// A body that the fluid loads and that moves the fluid's boundary.
///
/// Vectors always have three components. In 2D the third is zero, and forces are per unit depth.
/// Each step calls [`advance`](Self::advance) once or more, and then [`commit`](Self::commit).
pub trait Structure: Send {
    /// Returns the wetted surface, without displacement. It is asked for once. It need not match the fluid's
    /// mesh, and may have dry parts.
    fn surface(&self) -> WetSurface;

    /// Tries one step from the last committed state, and gives the motion at its end.
    ///
    /// `forces` act on the points of the surface at the end of the step. The call may be repeated with
    /// other forces or another length of step, and must start from the same committed state each time.
    fn advance(&mut self, step: TimeStep, forces: &[[f64; 3]]) -> Result<Motion, StructureError>;

    /// Tries a step as [`advance`](Self::advance) does, for a rigid structure in strong coupling. Each point also
    /// meets the force `-drag * (its new velocity - velocity[point])`, where `velocity` is what the fluid was given.
    ///
    /// That force vanishes as the coupling converges, so it may be approximated or, as by default, left out. It
    /// lets a body converge whose inertia is small beside the fluid's friction.
    fn advance_with_drag(
        &mut self,
        step: TimeStep,
        forces: &[[f64; 3]],
        drag: f64,
        velocity: &[[f64; 3]],
    ) -> Result<Motion, StructureError> {
        let _ = (drag, velocity);
        self.advance(step, forces)
    }

    /// Makes the result of the latest [`advance`](Self::advance) the committed state.
    fn commit(&mut self);

    /// Returns the motion at time 0. By default the structure is at rest, without displacement.
    fn initial_motion(&self) -> Option<Motion> {
        None
    }

    /// Tells whether forces have any effect, as they do by default. If not, a step needs no coupling
    /// iteration.
    fn responds_to_loads(&self) -> bool {
        true
    }

    /// Tells whether the structure is rigid, which by default it is not. A rigid one gets forces with only
    /// the resultant force and moment of the load, which keeps its rotation stable under a high ambient
    /// pressure.
    fn is_rigid(&self) -> bool {
        false
    }

    /// Estimates the mass per wetted area. It preconditions strong coupling, and has no effect on the
    /// converged result.
    fn mass_per_area(&self) -> Option<f64> {
        None
    }

    /// Returns named values of the committed state, for the history. The names must be the same each time.
    fn quantities(&self) -> Vec<(String, f64)> {
        Vec::new()
    }

    /// Returns the committed state, for a checkpoint. By default there is none, and the run cannot be
    /// restarted.
    fn save(&self) -> Option<Vec<f64>> {
        None
    }

    /// Puts back what [`save`](Self::save) gave.
    fn restore(&mut self, state: &[f64]) -> Result<(), StructureError> {
        let _ = state;
        Err("it does not implement save and restore".into())
    }

    /// Offers to take a uniform pressure apart from the `forces` of the next `advance`, and returns whether the
    /// structure does. Only the built-in ones can, since the type of the argument is private to the crate.
    #[doc(hidden)]
    fn take_pressure(&mut self, _: UniformPressure) -> bool {
        false
    }
}

/// A pressure that acts alike on the whole wetted surface.
#[derive(Clone, Copy, Debug)]
pub struct UniformPressure {
    /// The pressure is measured from the ambient one, at which the structure has the shape that it was drawn with.
    pub above_ambient: f64,
    pub time: f64,
}

/// The step that a structure is to take.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TimeStep {
    /// The time of the committed state.
    pub start: f64,
    /// The length of the step.
    pub dt: f64,
}

impl TimeStep {
    /// The step of length `dt` from the time `start`.
    pub fn new(start: f64, dt: f64) -> Self {
        Self { start, dt }
    }

    /// The time at which the forces act and the motion is wanted.
    pub fn end(&self) -> f64 {
        self.start + self.dt
    }
}

/// Points, and the faces between them: segments in 2D, triangles or quadrilaterals in 3D.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct WetSurface {
    /// Forces and motions are listed in the order of these.
    pub points: Vec<[f64; 3]>,
    /// The points of each face, counted from 0, in order around it. Either direction will do.
    pub faces: Vec<Vec<usize>>,
}

impl WetSurface {
    /// Takes the faces as arrays, slices or vectors of indices into `points`.
    pub fn new(points: Vec<[f64; 3]>, faces: impl IntoIterator<Item = impl AsRef<[usize]>>) -> Self {
        Self { points, faces: faces.into_iter().map(|face| face.as_ref().to_vec()).collect() }
    }
}

/// How each point of a [`WetSurface`] moves at one time.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Motion {
    /// The displacement is measured from the points of the surface, not from the step before.
    pub displacement: Vec<[f64; 3]>,
    /// The rate of the displacement.
    pub velocity: Vec<[f64; 3]>,
}

impl Motion {
    /// Each list has one vector for each point of the surface.
    pub fn new(displacement: Vec<[f64; 3]>, velocity: Vec<[f64; 3]>) -> Self {
        Self { displacement, velocity }
    }
}

/// Collects a displacement and a velocity for each point.
impl FromIterator<([f64; 3], [f64; 3])> for Motion {
    fn from_iter<I: IntoIterator<Item = ([f64; 3], [f64; 3])>>(points: I) -> Self {
        let (displacement, velocity) = points.into_iter().unzip();
        Self { displacement, velocity }
    }
}
