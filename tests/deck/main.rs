//! LS-DYNA decks: their format, their physics against exact solutions, and their faults.

mod faults;
mod format;
mod model;
mod physics;
mod structures;
