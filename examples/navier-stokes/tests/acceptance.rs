//! The example on its coarse mesh, whose readings say less about the viscosity than the full one's.

use example_support::Summaries;

#[test]
fn the_inflow_and_the_velocity_are_recovered() {
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_navier-stokes"), &["--coarse"], 1);
    summaries.assert_median_below("inflow error, %", 0.5, |number| {
        100.0 * (number("/runs/enkf/parameters/u_in/mean") / 0.2 - 1.0).abs()
    });
    summaries.assert_score_below("enkf", "velocity_error", 0.015);
    summaries.assert_median_below("viscosity error, in deviations", 3.0, |number| {
        (number("/runs/enkf/parameters/nu/mean") - 4e-6).abs()
            / number("/runs/enkf/parameters/nu/std")
    });
}
