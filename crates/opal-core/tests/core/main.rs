//! The core, through its public API.

mod adjoints;
mod conformance;
mod covariances;
mod diagnostics;
mod equations;
mod kernels;
mod laws;
mod models;
mod problems;
#[cfg(any(feature = "diffsol", feature = "ode_solvers"))]
mod solvers;
mod time;
