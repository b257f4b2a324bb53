//! Round values along an axis, and their labels.

use crate::axis::Axis;

pub(crate) struct Tick {
    pub value: f64,
    pub label: String,
}

/// Up to about `most` ticks, in increasing order.
pub(crate) fn ticks(axis: &Axis, most: usize) -> Vec<Tick> {
    let most = most as f64;
    let mut ticks = match (axis.log, axis.high - axis.low) {
        (true, decades) if decades >= 1.0 => logarithmic(axis, most),
        (true, _) => linear(10f64.powf(axis.low), 10f64.powf(axis.high), most, false),
        (false, _) => linear(axis.low, axis.high, most, axis.whole_numbers),
    };
    ticks.retain(|tick| axis.contains(tick.value));
    ticks
}

/// The smallest of 1, 2 or 5 times a power of ten that reaches `least`, as digit and exponent.
fn round_step(least: f64) -> (i64, i32) {
    let exponent = least.log10().floor() as i32;
    let reaches = |&digit: &i64| decimal(digit, exponent) >= least * (1.0 - 1e-9);
    [1, 2, 5].into_iter().find(reaches).map_or((1, exponent + 1), |digit| (digit, exponent))
}

/// Parsing rounds correctly, where multiplying by a power of ten would not.
fn decimal(digits: i64, exponent: i32) -> f64 {
    format!("{digits}e{exponent}").parse().unwrap_or(f64::NAN)
}

fn linear(low: f64, high: f64, most: f64, whole_numbers: bool) -> Vec<Tick> {
    let least_step = if whole_numbers { 1.0 } else { 1e-305 };
    let (digit, exponent) = round_step(((high - low) / most).max(least_step));
    let step = decimal(digit, exponent);
    let multiples = (low / step).floor() as i64..=(high / step).ceil() as i64;
    let values = multiples.map(|multiple| decimal(multiple * digit, exponent));
    let on_axis = |value: &f64| (low - 1e-6 * step..=high + 1e-6 * step).contains(value);
    let decimals = exponent.min(0).unsigned_abs() as usize;
    labelled(values.filter(on_axis).collect(), |value| format!("{value:.decimals$}"))
}

fn logarithmic(axis: &Axis, most: f64) -> Vec<Tick> {
    let decades = axis.high - axis.low;
    let digits: &[i64] = if decades <= 2.0 || 3.0 * decades <= most { &[1, 2, 5] } else { &[1] };
    let (digit, exponent) = round_step((decades / most).max(1.0));
    let stride = decimal(digit, exponent) as i32;
    let values = (axis.low.floor() as i32..=axis.high.ceil() as i32)
        .filter(|exponent| exponent % stride == 0)
        .flat_map(|exponent| digits.iter().map(move |&digit| decimal(digit, exponent)));
    labelled(values.filter(|&value| axis.contains(value)).collect(), |value| value.to_string())
}

/// One notation for the whole axis: plain, unless that is long and exponents are shorter.
fn labelled(values: Vec<f64>, plain: impl Fn(f64) -> String) -> Vec<Tick> {
    let scientific = |value: f64| {
        if value == 0.0 { "0".to_owned() } else { format!("{value:e}") }
    };
    let longest =
        |label: &dyn Fn(f64) -> String| values.iter().map(|value| label(value.abs()).len()).max();
    let use_plain = longest(&plain) <= longest(&scientific).max(Some(6));
    let label = |value| {
        if use_plain { plain(value) } else { scientific(value) }
    };
    values.iter().map(|&value| Tick { value, label: label(value).replace('-', "−") }).collect()
}
