//! Whole cycles of the sequential filters.

use fixtures::{LinearSystem, Lorenz63, Twin};
use opal_core::diagnostics::Skill;
use opal_core::{Covariance, History, Linear, Method, Ode, Problem, Result, Results, build_prior};
use opal_filters::{
    Distance, EnsembleKalman, Filter, Kalman, Localisation, Particle, Taper, Unscented,
};

use crate::timing::{Timing, best};

pub fn small_kalman() -> Result<Timing> {
    linear(4, 2, 10_000, |problem| Kalman::new().build(problem))
}

pub fn large_kalman() -> Result<Timing> {
    linear(100, 50, 200, |problem| Kalman::new().build(problem))
}

pub fn unscented() -> Result<Timing> {
    linear(4, 2, 10_000, |problem| Unscented::new().build(problem))
}

fn linear(
    states: usize,
    sensors: usize,
    steps: u32,
    build: fn(&Problem) -> Result<Filter>,
) -> Result<Timing> {
    let system = LinearSystem {
        sensor_noise: Covariance::scalar(sensors, 1.0)?,
        ..LinearSystem::random(states, sensors, 1)?
    };
    let (problem, observations) = (system.problem()?, system.observations(steps as usize, 1)?);
    let (time, results) = best(|| {
        let mut results = Results::new(History::Nothing);
        build(&problem)?.run_with(&observations, &mut results)?;
        Ok(results)
    })?;
    Ok(Timing {
        each: time / steps,
        baseline: None,
        outcome: format!("log-likelihood {:.4}", results.log_likelihood()),
    })
}

pub fn lorenz96_etkf() -> Result<Timing> {
    scored(&Twin::lorenz96(40, 1000, 1)?, |problem| {
        EnsembleKalman::square_root(28).build(problem)?.inflated(1.02)
    })
}

pub fn lorenz96_letkf() -> Result<Timing> {
    scored(&Twin::lorenz96(40, 1000, 1)?, |problem| {
        let sites = || (0..40).map(|site| [f64::from(site)]);
        let ring = Localisation::new(Taper::GaspariCohn, 14.6)
            .distance(Distance::Periodic(vec![40.0]))
            .variables(sites())
            .sensors(sites());
        EnsembleKalman::square_root(7).rotated().build(problem)?.inflated(1.04)?.localised(ring)
    })
}

pub fn lorenz63_particles() -> Result<Timing> {
    let known = |_, values: &mut [f64]| values.copy_from_slice(&[10.0, 28.0, 8.0 / 3.0]);
    let (model, start) =
        (Ode::new(Lorenz63, 3).known_inputs(3, known).rk4(0.01)?, [1.509, -1.531, 25.46]);
    let prior = build_prior(&start, &[2.0_f64.sqrt(); 3], 1)?;
    let twin = Twin::new(model, Linear::identity(3), &start, prior, (0.25, 1000), 2.0, 1)?;
    scored(&twin, |problem| {
        Particle::regularised(800).resample_below(0.2).shrinkage(false).build(problem)
    })
}

fn scored(twin: &Twin, build: fn(&Problem) -> Result<Filter>) -> Result<Timing> {
    let (time, rmse) = best(|| {
        let results = build(&twin.problem)?.run(&twin.observations)?;
        Ok(Skill::new(results.estimates(), &twin.truth)?.mean_rmse())
    })?;
    Ok(Timing {
        each: time / twin.observations.len() as u32,
        baseline: None,
        outcome: format!("RMSE {rmse:.3}"),
    })
}
