//! The example's figures, as medians over ten seeds.

use example_support::Summaries;

#[test]
fn parameters_and_state_are_recovered_and_sir_collapses() {
    let summaries = Summaries::of(env!("CARGO_BIN_EXE_lorenz63"), &[], 10);
    for run in ["enkf", "ukf", "regularised", "4dvar"] {
        summaries.assert_score_below(run, "state_rmse", 0.06);
        summaries.assert_median_below(&format!("{run} parameter error, %"), 1.0, |number| {
            let error = |name| {
                number(&format!("/runs/{run}/parameters/{name}/mean"))
                    / number(&format!("/truth/{name}"))
                    - 1.0
            };
            ["sigma", "rho", "beta"]
                .into_iter()
                .map(|name| 100.0 * error(name).abs())
                .fold(0.0, f64::max)
        });
    }
    assert_eq!(summaries.warned("sir", "collapsed"), 10);
}
