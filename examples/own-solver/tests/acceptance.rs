//! The example, on ten seeds.

use example_support::Summaries;

#[test]
fn the_conductivity_is_recovered() {
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_own-solver"), &[], 10);
    summaries.assert_median_below("relative error", 0.05, |number| {
        (number("/runs/etkf/parameters/conductivity/mean") / number("/truth/conductivity") - 1.0)
            .abs()
    });
}
