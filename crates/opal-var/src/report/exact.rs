//! Error bars from the Gauss-Newton Hessian.
//!
//! Forecasts and innovations come from a Kalman filter of the controls, linearised about the result.
//! They are therefore white for a sound model, and on a linear problem they are the filter's own.

use opal_core::Result;
use opal_core::internal::{Columns, add_scaled};

use super::{Audience, Normal};
use crate::Cost;
use crate::cost::Walker;
use crate::information::Information;

pub(super) fn report(
    cost: &mut Cost,
    controls: &[f64],
    audience: &mut Audience<'_>,
) -> Result<[Normal; 2]> {
    let (posterior, mut so_far) = (cost.information(controls)?, Information::new(controls));
    let (mut walker, mut node, factor) = (Walker::default(), 0, cost.factor());
    walker.start(cost.state(controls)?, &factor);
    let analysis = |walker: &Walker| Normal {
        mean: walker.state.clone(),
        factor: Some(posterior.narrowed(&walker.directions)),
    };
    let start = analysis(&walker);

    let (mut misfit, mut rows) = Default::default();
    for (index, reading) in cost.trajectory.readings.iter().enumerate() {
        cost.walk(&mut walker, &mut node, reading)?;
        let step = so_far.step(so_far.target());
        let before = |values: &[f64], sensitivities: &Columns| {
            let mut mean = values.to_vec();
            sensitivities
                .iter()
                .zip(&step)
                .for_each(|(column, &share)| add_scaled(&mut mean, share, column));
            Normal { mean, factor: Some(so_far.narrowed(sensitivities)) }
        };
        let forecast = before(&walker.state, &walker.directions);
        let mut innovation =
            audience.innovation(index, &before(&walker.predicted, &walker.responses));

        let log_determinant = so_far.log_determinant();
        reading.misfit(&walker.predicted, &mut misfit);
        reading.select(&walker.responses, &mut rows);
        so_far.remainder = 0.0;
        so_far.add(&rows, &misfit);
        so_far.reduce();
        innovation.record_fit(
            so_far.remainder,
            so_far.log_determinant() - log_determinant + reading.log_determinant(),
            reading.len(),
        );
        audience.tell(&forecast, &innovation, &analysis(&walker))?;
    }
    Ok([start, analysis(&walker)])
}
