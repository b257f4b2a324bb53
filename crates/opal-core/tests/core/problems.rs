use fixtures::assert_error;
use opal_core::{Covariance, Law, Linear, Observation, Problem, Result};
use proptest::prelude::*;

fn problem() -> Result<Problem> {
    Problem::new(Linear::identity(2), Linear::identity(2), Law::point([0.0; 2])?)
}

proptest! {
    #![proptest_config(fixtures::seeded())]

    #[test]
    fn spans_tile_the_forecast_at_any_origin_and_scale(power in -9..9_i32, origin in -1e6..1e6_f64, first in 0..1000_u32, count in 0..50_u32) {
        let step = 0.3 * 10.0_f64.powi(power);
        let time = |steps: u32| origin * step + f64::from(steps) * step;
        let start = problem()?.starting_at(time(0))?;
        for problem in [start.clone().step(step)?, start.max_step(step)?] {
            let spans: Vec<_> = problem.spans(time(first), time(first + count))?.collect();
            prop_assert_eq!(spans.len(), count as usize);
            let end = spans.iter().try_fold(time(first), |now, span| (span.start == now).then_some(span.end));
            prop_assert_eq!(end, Some(time(first + count)));
        }
    }
}

#[test]
fn parts_that_do_not_fit_are_named() -> Result<()> {
    assert_error(
        Problem::new(Linear::identity(3), Linear::identity(2), Law::point([0.0; 2])?),
        &["model's input", "size 2", "found 3"],
    );
    assert_error(
        Problem::new(Linear::identity(2), Linear::identity(1), Law::point([0.0; 2])?),
        &["operator", "size 2", "found 1"],
    );
    assert_error(
        problem()?.process_noise(Covariance::zero(1)),
        &["process noise", "size 2", "found 1"],
    );
    assert_error(problem()?.max_step(1.0)?.spans(2.0, 1.5), &["back from 2 to 1.5"]);
    assert_error(
        Observation::new(4.0, [1.0, f64::INFINITY], Covariance::zero(2)),
        &["time 4", "entry 1", "inf"],
    );
    assert_error(
        Observation::new(4.0, [1.0], Covariance::zero(2)),
        &["noise", "size 1", "found 2"],
    );
    assert_error(
        Observation::from_rows([1.0], [[1.0], [2.0]], &Covariance::zero(1)),
        &["rows", "size 1", "found 2"],
    );
    Ok(())
}
