//! The example's figures, as medians over ten seeds.

use example_support::Summaries;

#[test]
fn knowing_of_the_bias_cleans_the_state_and_the_innovations() {
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_van-der-pol"), &[], 10);
    for (score, about) in [("innovation_mean", 0.28), ("innovation_std", 0.74)] {
        summaries.assert_median_below(&format!("unaware {score}, off {about}"), 0.03, |number| {
            (number(&format!("/runs/unaware/{score}")).abs() - about).abs()
        });
    }
    for (run, rmse, std) in [("bias-aware", 0.045, 0.16), ("from-data", 0.02, 0.14)] {
        summaries.assert_score_below(run, "state_rmse", rmse);
        summaries.assert_score_below(run, "innovation_mean", 0.015);
        summaries.assert_score_below(run, "innovation_std", std);
    }
}
