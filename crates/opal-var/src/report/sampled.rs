//! Error bars from a few draws, for windows with many controls.
//!
//! With `S` the whitened sensitivities and `ξ` and `η` white, the solution of `(I + S'S) z = ξ + S'η`
//! is a draw from the linearised posterior. Forecasts are the background's own run, and each reading
//! is scored by itself.

use opal_core::internal::{Columns, LogProduct, add_scaled, dot};
use opal_core::{Error, Random, Result, Status, Warning};

use super::{Audience, Normal};
use crate::Cost;
use crate::cost::Walker;

/// The error allowed in a draw, as a share of its size: far below the sampling error.
const ACCURACY: f64 = 0.02;
const MOST_ITERATIONS: usize = 5000;

pub(super) fn report(
    cost: &mut Cost,
    controls: &[f64],
    draws: usize,
    (seed, window): (u64, u64),
    audience: &mut Audience<'_>,
) -> Result<[Normal; 2]> {
    let [mut prior, mut posterior] =
        [(); 2].map(|()| Columns::zeros(cost.background.mean.len(), draws));
    let (mut white, scale) = (vec![0.0; controls.len()], (draws as f64).sqrt().recip());
    for draw in 0..draws {
        let random = &mut Random::new(seed, "posterior draws").at(window).at(draw as u64);
        random.fill_normal(&mut white);
        let solved = solve(cost, controls, &white, random)?;
        cost.background.covariance.add_coloured(scale, &white, prior.col_mut(draw));
        cost.background.covariance.add_coloured(scale, &solved, posterior.col_mut(draw));
    }

    let ([mut before, mut after], mut nodes) = (<[Walker; 2]>::default(), [0; 2]);
    before.start(cost.state(&vec![0.0; controls.len()])?, &prior);
    after.start(cost.state(controls)?, &posterior);
    let normal = |mean: &[f64], factor: &Columns| Normal {
        mean: mean.to_vec(),
        factor: (draws > 0).then(|| factor.clone()),
    };
    let (start, mut lost) = (normal(&after.state, &after.directions), false);
    for (index, reading) in cost.trajectory.readings.iter().enumerate() {
        if !lost && let Err(cause) = cost.walk(&mut before, &mut nodes[0], reading) {
            audience.warnings.push(Warning::Other(format!(
                "the background's own run fails, so the window's later forecasts are NaN: {cause}"
            )));
            (lost, before.predicted) = (true, vec![f64::NAN; audience.problem.sensor_count()]);
            before.state.fill(f64::NAN);
            before.responses.reset(before.predicted.len(), draws);
        }
        cost.walk(&mut after, &mut nodes[1], reading)?;
        let mut innovation =
            audience.innovation(index, &normal(&before.predicted, &before.responses));
        let used =
            || innovation.residuals.iter().filter(|residual| residual.status == Status::Used);
        let (square, log_std) = (
            used().map(|residual| residual.standardised().powi(2)).sum(),
            LogProduct::of(used().map(|residual| residual.std)),
        );
        innovation.record_fit(square, 2.0 * log_std, reading.len());
        audience.tell(
            &normal(&before.state, &before.directions),
            &innovation,
            &normal(&after.state, &after.directions),
        )?;
    }
    Ok([start, normal(&after.state, &after.directions)])
}

/// Conjugate gradients. The Hessian is at least the identity, so the residual bounds the error.
fn solve(
    cost: &mut Cost,
    controls: &[f64],
    white: &[f64],
    random: &mut Random,
) -> Result<Vec<f64>> {
    let [mut solution, mut residual, mut image] = [(); 3].map(|()| vec![0.0; white.len()]);
    cost.there_and_back(controls, white, |weights| random.fill_normal(weights), &mut residual)?;
    let (mut direction, mut square) = (residual.clone(), dot(&residual, &residual));
    for _ in 0..MOST_ITERATIONS {
        if square <= ACCURACY * ACCURACY * white.len() as f64 {
            return Ok(solution);
        }
        cost.there_and_back(controls, &direction, |_| {}, &mut image)?;
        let step = square / dot(&direction, &image);
        add_scaled(&mut solution, step, &direction);
        add_scaled(&mut residual, -step, &image);
        let before = std::mem::replace(&mut square, dot(&residual, &residual));
        direction
            .iter_mut()
            .zip(&residual)
            .for_each(|(entry, residual)| *entry = residual + square / before * *entry);
    }
    Err(Error::failed(format!(
        "a draw for the error bars did not converge in {MOST_ITERATIONS} iterations"
    )))
}
