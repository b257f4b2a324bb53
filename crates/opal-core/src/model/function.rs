//! A closure as a model.

use super::{Model, Span, Workspace};
use crate::Result;

/// A closure of the span, the input and the output, as a [`Model`] without derivatives.
///
/// ```
/// use opal_core::{Function, Model, Span};
///
/// let range = Function::new(2, 1, |_, position, reading| {
///     reading[0] = position[0].hypot(position[1]);
///     Ok(())
/// });
/// assert_eq!(range.call(Span::at(0.0), &[3.0, 4.0])?, [5.0]);
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Function<F> {
    input_len: usize,
    output_len: usize,
    function: F,
}

crate::brief_debug!(Function<F>);

impl<F: Fn(Span, &[f64], &mut [f64]) -> Result<()> + Send + Sync> Function<F> {
    /// A model from `input_len` values to `output_len`.
    pub fn new(input_len: usize, output_len: usize, function: F) -> Self {
        Self { input_len, output_len, function }
    }
}

impl<F: Fn(Span, &[f64], &mut [f64]) -> Result<()> + Send + Sync> Model for Function<F> {
    fn input_len(&self) -> usize {
        self.input_len
    }

    fn output_len(&self) -> usize {
        self.output_len
    }

    fn apply(
        &self,
        span: Span,
        input: &[f64],
        output: &mut [f64],
        _: &mut Workspace,
    ) -> Result<()> {
        (self.function)(span, input, output)
    }
}
