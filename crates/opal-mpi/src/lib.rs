//! Ensemble methods on several processes. Every rank runs the same program, started by `mpirun`.
//!
//! - When the model is what costs, `World::spread` shares out the members of any
//!   [`Model`](opal_core::Model), and the rest of the program stays as it is.
//! - When the ensemble is too large for one machine, each rank holds some variables of all members,
//!   and calls `World::analyse` or `World::analyse_locally`.
//!
//! # Features
//!
//! The crate is empty without its feature `mpi`, which needs an MPI library and libclang: on Debian,
//! `libopenmpi-dev`, `openmpi-bin` and `libclang-dev`.

#![warn(missing_debug_implementations)]

#[cfg(feature = "mpi")]
mod analysis;
#[cfg(feature = "mpi")]
mod link;
#[cfg(feature = "mpi")]
mod spread;
#[cfg(feature = "mpi")]
mod wire;
#[cfg(feature = "mpi")]
mod world;

#[cfg(feature = "mpi")]
pub use spread::Spread;
#[cfg(feature = "mpi")]
pub use world::World;
