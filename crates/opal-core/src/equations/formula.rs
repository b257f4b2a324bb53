//! Equations that give their result directly.

use super::Equations;
use super::carrier::Carrier;
use super::kernel::{self, Frame, Kernel, Signature, kernel_model, signature_builders};
use super::reverse::Pullback;
use crate::internal::add_scaled;
use crate::{Adjoint, Result, Span, Workspace};

/// [`Equations`] as a discrete map or as an observation operator, with exact derivatives. Their
/// time is the start of the span.
///
/// ```
/// use opal_core::{Equations, Formula, Model, Real, Span};
///
/// struct Logistic;
///
/// impl Equations for Logistic {
///     fn evaluate<S: Real>(&self, _: S, growth: &[S], state: &[S], next: &mut [S]) {
///         next[0] = growth[0] * state[0] * (-state[0] + 1.0);
///     }
/// }
///
/// let map = Formula::map(Logistic, 1).parameters(1);
/// assert_eq!(map.call(Span::new(0.0, 1.0), &[3.0, 0.5])?, [3.0, 0.75]);
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Formula<E> {
    equations: E,
    signature: Signature,
}

crate::brief_debug!(Formula<E>);

impl<E: Equations> Formula<E> {
    /// A transition whose equations give the next values of `states` variables.
    pub fn map(equations: E, states: usize) -> Self {
        Self { equations, signature: Signature::transition(states) }
    }

    /// An observation operator whose equations give `readings` values.
    pub fn measurement(equations: E, states: usize, readings: usize) -> Self {
        let signature = Signature { readings: Some(readings), ..Signature::transition(states) };
        Self { equations, signature }
    }

    signature_builders!();

    fn is_adaptive(&self) -> bool {
        false
    }
}

impl<E: Equations, S: Carrier> Kernel<S> for Formula<E> {
    #[inline(always)]
    fn run(&self, span: Span, frame: &mut Frame<S>) {
        let Signature { readings, states, .. } = self.signature;
        frame.stages.resize(readings.unwrap_or(states), S::from(0.0));
        self.equations.evaluate(
            S::from(span.start),
            &frame.parameters,
            &frame.values,
            &mut frame.stages,
        );
        frame.values.clone_from(&frame.stages);
    }
}

kernel_model!(Formula);

impl<E: Equations> Adjoint for Formula<E> {
    fn apply_adjoint(
        &self,
        span: Span,
        input: &[f64],
        weights: &[f64],
        gradient: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let ((pullback, frame), signature) =
            (work.get::<(Pullback, Frame<f64>)>(), &self.signature);
        let (parameters, state) =
            (kernel::all_parameters(signature, span, input, frame), &input[signature.parameters..]);
        let (copied, computed) = weights.split_at(signature.copied());
        pullback
            .program(&self.equations, signature)
            .run(span.start, parameters, state, computed, gradient);
        add_scaled(gradient, 1.0, copied);
        Ok(())
    }
}
