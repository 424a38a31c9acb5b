//! Why a time step fails, and whether a shorter one may succeed.

use std::fmt;

use crate::Error;
use crate::foundation::geometry::Vector;

/// The cause of a failed step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The named fields hold an infinity or a NaN.
    NotFinite(&'static str),
    /// The speed is far beyond what the boundaries and the forces can account for.
    Runaway,
    /// The flow has many times the energy that it was given.
    GainedEnergy,
    /// The iteration on the named equation did not reach its tolerance.
    Unconverged(&'static str),
    /// Following the structures would distort the cells too much.
    MeshDistorted,
    /// The Courant number has driven the step towards zero.
    StepCollapsed,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotFinite(fields) => write!(f, "the {fields} is no longer finite"),
            Self::Runaway => f.write_str("the speed grows beyond all that drives the flow"),
            Self::GainedEnergy => {
                f.write_str("the flow has gained over ten times the energy that it was given")
            }
            Self::Unconverged(equation) => write!(f, "the {equation} does not converge"),
            Self::MeshDistorted => f.write_str("the motion of the structures spoils the mesh"),
            Self::StepCollapsed => f.write_str("the step has shrunk to nothing"),
        }
    }
}

/// Why a step cannot be accepted, and where the flow was worst.
#[derive(Clone, Copy, Debug)]
pub struct Failure<const D: usize> {
    pub cause: Cause,
    pub place: Vector<D>,
}

/// The error of anything that runs within a time step.
#[derive(Clone, Debug)]
pub enum StepError<const D: usize> {
    /// A shorter step may still succeed.
    Retry(Failure<D>),
    /// The run must end.
    Fatal(Error),
}

impl<const D: usize> StepError<D> {
    pub fn retry(cause: Cause, place: Vector<D>) -> Self {
        Self::Retry(Failure { cause, place })
    }
}

impl<const D: usize> From<Error> for StepError<D> {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

pub type StepResult<T, const D: usize> = Result<T, StepError<D>>;
