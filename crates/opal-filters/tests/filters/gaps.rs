//! Missing readings, changing sensors and irregular times.

use fixtures::{assert_close, assert_same_moments};
use opal_core::{Covariance, Estimate, Law, Method, Observation, Result, Status};

use crate::{
    all_filters, exact_filters, gaussian_filters, reading, sampling_filters, standard_normal, still,
};

#[test]
fn nan_is_missing_entry_by_entry() -> Result<()> {
    for noise in [Covariance::scalar(2, 1.0)?, Covariance::dense([[1.0, 0.9], [0.9, 1.0]])?] {
        for mut filter in exact_filters(&still(standard_normal(2)?)?)? {
            let innovation =
                filter.analyse(&Observation::new(0.0, [2.0, f64::NAN], noise.clone())?)?;
            assert_eq!(
                [&innovation.residuals[0].status, &innovation.residuals[1].status],
                [&Status::Used, &Status::Missing]
            );
            assert_same_moments(
                &filter.law()?,
                &Law::normal([1.0, 0.0], Covariance::diagonal([0.5, 1.0])?)?,
                1e-13,
            )?;
        }
    }
    Ok(())
}

#[test]
fn a_missing_reading_is_one_that_was_never_given() -> Result<()> {
    let problem = still(standard_normal(2)?)?;
    for (mut with_nan, mut without) in
        all_filters(&problem, 20)?.into_iter().zip(all_filters(&problem, 20)?)
    {
        with_nan.run(&[reading(1.0, &[f64::NAN, 2.0])?, reading(2.0, &[f64::NAN; 2])?])?;
        without.run(&[reading(1.0, &[2.0])?.with_sensors([1])?, Observation::empty(2.0)?])?;
        assert_eq!(with_nan.law()?, without.law()?);
    }
    Ok(())
}

#[test]
fn a_random_walk_spreads_with_the_time_that_passes() -> Result<()> {
    let walk = still(standard_normal(1)?)?.diffusion(Covariance::scalar(1, 1.0)?)?;
    let nothing = [Observation::empty(0.0)?, reading(1.0, &[f64::NAN])?, Observation::empty(11.0)?];
    for problem in [walk.clone(), walk.clone().max_step(0.7)?, walk.step(0.5)?] {
        for (filters, tolerance) in
            [(gaussian_filters(&problem)?, 1e-13), (sampling_filters(&problem, 10_000)?, 0.06)]
        {
            for mut filter in filters {
                let results = filter.run(&nothing)?;
                let ratios: Vec<f64> = results
                    .estimates()
                    .stds()
                    .iter()
                    .zip([1.0, 2.0, 12.0])
                    .map(|(std, variance)| std * std / variance)
                    .collect();
                assert_close(ratios, [1.0; 3], tolerance);
                assert_eq!(results.log_likelihood(), 0.0);
            }
        }
    }
    Ok(())
}

#[test]
fn the_number_of_readings_may_change() -> Result<()> {
    let observations = [
        reading(1.0, &[2.0, 4.0, 1.0])?,
        Observation::empty(2.5)?,
        reading(2.6, &[5.0])?.with_sensors([1])?,
    ];
    let problem = still(standard_normal(3)?)?;
    for mut filter in exact_filters(&problem)? {
        filter.run(&observations)?;
        assert_same_moments(
            &filter.law()?,
            &Law::normal([1.0, 3.0, 0.5], Covariance::diagonal([0.5, 1.0 / 3.0, 0.5])?)?,
            1e-12,
        )?;
    }
    for mut filter in sampling_filters(&problem, 100)? {
        let counts: Vec<usize> = filter
            .run(&observations)?
            .innovations()
            .iter()
            .map(|one| one.degrees_of_freedom)
            .collect();
        assert_eq!(counts, [3, 0, 1]);
    }
    Ok(())
}
