//! The example against the published scores, as medians over ten seeds.

use example_support::Summaries;

const BOUNDS: &[(&str, f64)] = &[
    ("enkf", 0.24),
    ("denkf", 0.20),
    ("etkf", 0.20),
    ("letkf", 0.24),
    ("denkf-localised", 0.24),
    ("ekf", 0.27),
    ("wrong-model", 0.75),
    ("3dvar", 0.46),
    ("4dvar", 0.31),
];

#[test]
fn every_method_reaches_its_score() {
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_lorenz96"), &[], 10);
    for (run, bound) in BOUNDS {
        summaries.assert_score_below(run, "state_rmse", *bound);
        assert_eq!(summaries.warned(run, "running away"), 0);
    }
}
