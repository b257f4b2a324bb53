//! The core, through its public API.

mod conformance;
mod covariances;
mod diagnostics;
mod equations;
mod laws;
mod models;
mod problems;
#[cfg(any(feature = "diffsol", feature = "ode_solvers"))]
mod solvers;
mod time;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
