//! The example against the Stan posterior of posteriordb, as medians over ten seeds.

use example_support::Summaries;

const POSTERIOR: [(&str, f64, f64); 4] =
    [("a", 0.547, 0.063), ("b", 0.0278, 0.0042), ("g", 0.800, 0.089), ("d", 0.0241, 0.0035)];

#[test]
fn every_mean_is_within_one_reference_deviation() {
    let pelts = concat!(env!("CARGO_MANIFEST_DIR"), "/pelts.csv");
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_lynx-hare"), &[pelts], 10);
    for run in ["etkf", "regularised", "4dvar"] {
        summaries.assert_median_below(&format!("{run} worst distance"), 1.0, |number| {
            let distances = POSTERIOR.map(|(name, mean, std)| {
                (number(&format!("/runs/{run}/parameters/{name}/mean")) - mean).abs() / std
            });
            distances.into_iter().fold(0.0, f64::max)
        });
    }
}
