//! The classical Runge-Kutta method.

use super::carrier::Carrier;
use super::kernel::Frame;
use super::ode::Rates;
use crate::Span;

#[inline(always)]
pub fn integrate<S: Carrier>(
    system: &impl Rates<S>,
    span: Span,
    steps: usize,
    frame: &mut Frame<S>,
) {
    let len = frame.values.len();
    frame.stages.resize(3 * len, S::from(0.0));
    let (point, rest) = frame.stages.split_at_mut(len);
    let (rates, sum) = rest.split_at_mut(len);
    let (state, sum, parameters) =
        (&mut frame.values[..len], &mut sum[..len], &frame.parameters[..]);
    let step = span.duration() / steps as f64;
    for index in 0..steps {
        let time = span.start + index as f64 * step;
        system.rates(S::from(time), parameters, state, sum);
        for row in 0..len {
            point[row] = state[row] + sum[row] * (0.5 * step);
        }
        for reach in [0.5 * step, step] {
            system.rates(S::from(time + 0.5 * step), parameters, point, rates);
            for row in 0..len {
                point[row] = state[row] + rates[row] * reach;
                sum[row] += rates[row] * 2.0;
            }
        }
        system.rates(S::from(time + step), parameters, point, rates);
        for row in 0..len {
            state[row] += (sum[row] + rates[row]) * (step / 6.0);
        }
    }
}
