//! This module writes the files of a run, and reads them back for restarts and reports.

mod checkpoint;
mod csv;
mod directory;
mod frame;
mod frames;
mod history;
mod pieces;
mod summary;

pub use checkpoint::Checkpoints;
pub use csv::{csv_header, csv_row, read_rows, write_profile};
pub use directory::{
    Directory, EarlierResults, MESH_FILES, RUN_FILES, read_json, require_absent, write_file, write_json,
};
pub use frame::Frame;
pub use frames::{Frames, frame_list};
pub use history::{History, HistoryPosition, LOG, Log};
pub use summary::{Measurement, ReportContext, Status, Summary, Traffic};
