//! Models that fail, and ensembles without spread.

use fixtures::assert_error;
use opal_core::{Error, Estimate, Function, Law, Linear, Method, Model, Problem, Result, Warning};
use opal_filters::{EnsembleKalman, Particle, Unscented};

use crate::{reading, sampling_filters, still};

/// The identity, which fails above `limit`: with an error, or silently with NaN.
fn fragile(limit: f64, silent: bool) -> impl Model {
    Function::new(1, 1, move |_, input, output| {
        output[0] = if input[0] > limit { f64::NAN } else { input[0] };
        if output[0].is_nan() && !silent { Err(Error::failed("Newton diverged")) } else { Ok(()) }
    })
}

fn five_members() -> Result<Law> {
    Law::ensemble([[0.0], [0.5], [1.0], [1.5], [100.0]])
}

#[test]
fn one_failed_member_is_replaced_and_reported() -> Result<()> {
    for (silent, words) in [(false, "Newton diverged"), (true, "NaN")] {
        let in_model = Problem::new(fragile(50.0, silent), Linear::identity(1), five_members()?)?;
        let in_operator =
            Problem::new(Linear::identity(1), fragile(50.0, silent), five_members()?)?;
        for mut filter in
            sampling_filters(&in_model, 5)?.into_iter().chain(sampling_filters(&in_operator, 5)?)
        {
            let results = filter.run(&[reading(3.0, &[1.0])?])?;
            assert!(filter.law()?.members().expect("members").norm_max() < 3.0);
            let [notice] = results.warnings() else { panic!("{:?}", results.warnings()) };
            assert!(
                matches!(&notice.warning, Warning::MembersReplaced { count: 1, cause } if cause.contains(words))
            );
            assert_eq!(notice.time, 3.0);
        }
    }
    Ok(())
}

#[test]
fn too_many_failures_stop_the_run_with_time_and_cause() -> Result<()> {
    let problem = |limit| Problem::new(fragile(limit, false), Linear::identity(1), five_members()?);
    let mut filters = sampling_filters(&problem(-9.0)?, 5)?;
    filters.extend(sampling_filters(&problem(1.2)?, 5)?);
    filters.push(EnsembleKalman::stochastic(5).failure_share(0.0).build(&problem(50.0)?)?);
    filters.push(Particle::sir(5).failure_share(1.0).build(&problem(-9.0)?)?);
    filters.push(Unscented::new().build(&problem(50.0)?)?);
    for mut filter in filters {
        let before = filter.snapshot();
        assert_error(filter.forecast(2.5), &["at time 2.5", "Newton diverged"]);
        assert_eq!(filter.snapshot(), before);
    }
    Ok(())
}

#[test]
fn identical_members_are_said_to_have_no_spread() -> Result<()> {
    for mut filter in sampling_filters(&still(Law::ensemble([[0.1]; 5])?)?, 5)? {
        let results = filter.run(&[reading(1.0, &[2.0])?, reading(2.0, &[2.0])?])?;
        let [notice] = results.warnings() else { panic!("{:?}", results.warnings()) };
        assert!(notice.to_string().contains("no spread") && notice.count == 2);
    }
    Ok(())
}

#[test]
fn one_member_or_impossibly_many_are_refused() -> Result<()> {
    let problem = still(five_members()?)?;
    assert_error(
        EnsembleKalman::square_root(1).build(&problem),
        &["members", "at least 2", "found 1"],
    );
    assert_error(Particle::sir(1).build(&problem), &["particles", "at least 2", "found 1"]);
    assert_error(
        EnsembleKalman::square_root(usize::MAX / 2).build(&problem),
        &["members", "memory"],
    );
    Ok(())
}
