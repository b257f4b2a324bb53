//! Validation against fixed settings, as a median over ten seeds.

use example_support::Summaries;

#[test]
fn validation_beats_fixed_settings() {
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_hopf"), &[], 10);
    summaries.assert_median_below("validated over plain", 1.0, |number| {
        number("/runs/validated/state_rmse") / number("/runs/plain/state_rmse")
    });
    // The cycle's own root mean square is 0.71.
    summaries.assert_score_below("validated", "state_rmse", 0.1);
}
