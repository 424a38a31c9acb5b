//! The `icfd` command, tested as its users meet it.

mod bad_input;
mod commands;
mod encodings;
mod meshing;
mod models;
mod mutation;
mod output;
mod restart;
mod resumption;
mod sandbox;
mod studies;
mod surface;
