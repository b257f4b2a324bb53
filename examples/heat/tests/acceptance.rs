//! The example on a mesh with a sixth of the sensors, whose errors are about 2.5 times as large.

use example_support::Summaries;

#[test]
fn calibration_brings_a_crude_surrogate_near_the_full_model() {
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_heat"), &["--cells", "40"], 3);
    summaries.assert_score_below("fe", "state_rmse", 2.5 * 0.015);
    summaries.assert_score_below("calibrated", "state_rmse", 2.5 * 0.03);
    summaries.assert_median_below("calibrated over plain", 0.2, |number| {
        number("/runs/calibrated/state_rmse") / number("/runs/rom/state_rmse")
    });
    summaries.assert_median_below("calibrated mu1 error", 0.3, |number| {
        (number("/runs/calibrated/parameters/mu1/mean") - number("/truth/mu1")).abs()
    });
}
