//! The adaptive Runge-Kutta pair of orders 5 and 4 of Tsitouras (2011).

use super::Real;
use super::carrier::{Carrier, PerMember};
use super::kernel::Frame;
use super::lanes::LANES;
use super::ode::Rates;
use crate::{Error, Span};

pub const NODES: [f64; 7] = [0.0, 0.161, 0.327, 0.9, 0.980_025_540_904_509_7, 1.0, 1.0];

/// Row `i` forms the point of stage `i` from the earlier stages. The last is the solution.
pub const COUPLING: [&[f64]; 7] = [
    &[],
    &[0.161],
    &[-0.008_480_655_492_356_989, 0.335_480_655_492_357],
    &[2.897_153_057_105_493, -6.359_448_489_975_075, 4.362_295_432_869_581_5],
    &[
        5.325_864_828_439_257,
        -11.748_883_564_062_828,
        7.495_539_342_889_836_5,
        -0.092_495_066_361_755_25,
    ],
    &[
        5.861_455_442_946_42,
        -12.920_969_317_847_11,
        8.159_367_898_576_159,
        -0.071_584_973_281_401,
        -0.028_269_050_394_068_383,
    ],
    &[
        0.096_460_766_818_065_23,
        0.01,
        0.479_889_650_414_499_6,
        1.379_008_574_103_742,
        -3.290_069_515_436_081,
        2.324_710_524_099_774,
    ],
];

/// The difference between the weights of the two orders.
const ERROR: [f64; 7] = [
    -0.001_780_011_052_225_777,
    -0.000_816_434_459_656_746_9,
    0.007_880_878_010_261_995,
    -0.144_711_007_173_262_9,
    0.582_357_165_452_555_2,
    -0.458_082_105_929_186_97,
    1.0 / 66.0,
];

/// No relative tolerance can be met where a variable leaves zero or a rate jumps. Steps this small
/// a share of the span are taken regardless, but only a few in a row: a blow-up never recovers.
const LEAST_SHARE: f64 = 1e-12;
const MOST_FORCED: u32 = 16;

#[derive(Clone, Copy)]
pub struct Control {
    pub relative: f64,
    pub absolute: f64,
    pub step_limit: usize,
}

/// How far each member has come, and the step it tries next. A finished member's step is zero.
struct Clock<P> {
    elapsed: P,
    step: P,
    forced: [u32; LANES],
}

impl<P: PerMember> Clock<P> {
    /// Moves on by each member's error, in tolerances. The result is positive for accepted steps.
    #[inline(always)]
    fn judge(&mut self, errors: P, span: Span, faults: &mut Vec<(usize, Error)>) -> P {
        // The power -3/16 stands in for -1/5: it takes only square roots.
        let eighth = errors.sqrt().sqrt().sqrt();
        let growths = P::from(0.9) / (eighth * eighth.sqrt());
        let (least, mut accepted) = (LEAST_SHARE * span.duration(), P::from(0.0));
        for (lane, &error) in errors.members().iter().enumerate() {
            let (elapsed, step) =
                (&mut self.elapsed.members_mut()[lane], &mut self.step.members_mut()[lane]);
            if *step == 0.0 {
                continue;
            }
            if error <= 1.0 {
                self.forced[lane] = 0;
            } else if *step <= least {
                self.forced[lane] += 1;
            }
            if self.forced[lane] > MOST_FORCED {
                let time = span.start + *elapsed;
                faults.push((
                    lane,
                    Error::failed(format!(
                        "the ODE's solution blows up or is undefined near time {time}"
                    )),
                ));
                *step = 0.0;
                continue;
            }
            if error <= 1.0 || (*step <= least && error.is_finite()) {
                accepted.members_mut()[lane] = 1.0;
                *elapsed = if *step >= span.duration() - *elapsed {
                    span.duration()
                } else {
                    *elapsed + *step
                };
            }
            let growth = if error.is_nan() { 0.1 } else { growths.members()[lane].clamp(0.1, 5.0) };
            *step = (*step * growth).max(least).min(span.duration() - *elapsed);
        }
        accepted
    }

    #[inline(always)]
    fn is_running(&self) -> bool {
        self.step.members().iter().any(|&step| step > 0.0)
    }
}

/// Starts every span with one step across it: remembering a step size would make a result depend
/// on what the workspace served before.
#[inline(always)]
pub fn integrate<S: Carrier>(
    system: &impl Rates<S>,
    span: Span,
    control: Control,
    frame: &mut Frame<S>,
) {
    let len = frame.values.len();
    frame.stages.resize(8 * len, S::from(0.0));
    let (point, stages) = frame.stages.split_at_mut(len);
    let (state, parameters) = (&mut frame.values[..len], &frame.parameters[..]);
    let mut clock =
        Clock::<S::Plain> { elapsed: 0.0.into(), step: span.duration().into(), forced: [0; LANES] };
    system.rates(S::from(span.start), parameters, state, &mut stages[..len]);

    for _ in 0..control.step_limit {
        if !clock.is_running() {
            return;
        }
        for stage in 1..7 {
            for row in 0..len {
                point[row] =
                    state[row] + combine(COUPLING[stage], stages, row, len).times(clock.step);
            }
            let time = clock.elapsed + clock.step * NODES[stage] + span.start;
            system.rates(S::constant(time), parameters, point, &mut stages[stage * len..][..len]);
        }
        let errors = largest_error(control, clock.step, state, point, stages);
        let tried = (span.start + clock.elapsed.members()[0], clock.step.members()[0]);
        let accepted = clock.judge(errors, span, &mut frame.faults);
        if let Some(steps) = frame.steps.as_mut().filter(|_| accepted.members()[0] > 0.0) {
            steps.push(tried);
        }
        let accepted = S::constant(accepted);
        for row in 0..len {
            state[row] = accepted.if_positive(point[row], state[row]);
            stages[row] = accepted.if_positive(stages[6 * len + row], stages[row]);
        }
    }
    for (lane, _) in clock.step.members().iter().enumerate().filter(|(_, step)| **step > 0.0) {
        let cause = format!("the ODE took more than {} steps; it may be stiff", control.step_limit);
        frame.faults.push((lane, Error::failed(cause)));
    }
}

#[inline(always)]
fn combine<S: Real>(weights: &[f64], stages: &[S], row: usize, len: usize) -> S {
    let mut sum = stages[row] * weights[0];
    for stage in 1..weights.len() {
        sum += stages[stage * len + row] * weights[stage];
    }
    sum
}

/// The largest error of any variable, in tolerances.
#[inline(always)]
fn largest_error<S: Carrier>(
    control: Control,
    step: S::Plain,
    before: &[S],
    after: &[S],
    stages: &[S],
) -> S::Plain {
    let mut largest = S::Plain::from(0.0);
    for part in 0..S::WATCHED {
        // A variable whose rate is only the rounding of the others cannot be held to its own size.
        let mut biggest = S::Plain::from(0.0);
        for value in before {
            biggest = biggest.max(value.watched(part).abs());
        }
        let floor = biggest * f64::EPSILON + (control.absolute + f64::MIN_POSITIVE);
        for row in 0..before.len() {
            let size = before[row].watched(part).abs().max(after[row].watched(part).abs());
            let error = combine(&ERROR, stages, row, before.len()).watched(part) * step;
            // Multiplying by zero turns an overflow into NaN, which rejects the step.
            largest = largest.max(error.abs() / (size * control.relative + floor) + size * 0.0);
        }
    }
    largest
}
