//! Time stencils: the phases of an experiment, their grids, and values on them.

mod grid;
mod series;
mod stencil;

use crate::Span;
pub use grid::Grid;
pub use series::Series;
pub use stencil::{Phase, Phases, Stencil};

/// How far two computations of the same time may differ.
#[inline]
fn rounding(a: f64, b: f64) -> f64 {
    4.0 * f64::EPSILON * a.abs().max(b.abs())
}

#[inline]
pub(crate) fn same_time(a: f64, b: f64) -> bool {
    (a - b).abs() <= rounding(a, b)
}

/// The number of steps in a span, if it is whole up to a millionth of a step.
#[inline]
pub fn whole_steps(span: Span, step: f64) -> Option<f64> {
    // Adding and removing this rounds to a whole number, where `round` would call the maths library.
    const WHOLE: f64 = (3_u64 << 51) as f64;
    let count = span.duration() / step + WHOLE - WHOLE;
    let miss = (span.duration() - count * step).abs();
    (miss <= 1e-6 * step + rounding(span.start, span.end)).then_some(count)
}

/// The fewest equal steps across a span that are no longer than `step`; negative if it runs back.
#[inline]
pub(crate) fn steps_within(span: Span, step: f64) -> f64 {
    let whole = whole_steps(span, step).filter(|&count| count != 0.0);
    whole.unwrap_or_else(|| (span.duration().abs() / step).ceil().copysign(span.duration()))
}
