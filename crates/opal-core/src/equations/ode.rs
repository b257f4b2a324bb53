//! Ordinary differential equations as a model.

use super::carrier::Carrier;
use super::dual::Dual;
use super::kernel::{self, Frame, Kernel, Signature, kernel_model, signature_builders};
use super::reverse::{Pullback, RK4, Sweep, TSIT5};
use super::tsit5::Control;
use super::{Equations, rk4, tsit5};
use crate::internal::check;
use crate::{Adjoint, Error, Model, Result, Span, Workspace};

/// A right-hand side in one kind of number.
pub trait Rates<S> {
    fn rates(&self, time: S, parameters: &[S], state: &[S], rates: &mut [S]);
}

impl<E: Equations, S: Carrier> Rates<S> for E {
    #[inline(always)]
    fn rates(&self, time: S, parameters: &[S], state: &[S], rates: &mut [S]) {
        self.evaluate(time, parameters, state, rates);
    }
}

/// The closure given to [`Ode::from_fn`].
#[derive(Clone)]
pub struct PlainRates<F>(F);

impl<F: Fn(f64, &[f64], &[f64], &mut [f64])> Rates<f64> for PlainRates<F> {
    #[inline(always)]
    fn rates(&self, time: f64, parameters: &[f64], state: &[f64], rates: &mut [f64]) {
        self.0(time, parameters, state, rates);
    }
}

/// A transition that integrates rates over the span, by adaptive Tsit5 (Tsitouras 2011) or by the
/// classical Runge-Kutta method.
///
/// Members advance side by side, each with steps of its own, so none affects another's result.
///
/// ```
/// use opal_core::{Equations, Model, Ode, Real, Span};
///
/// struct Decay;
///
/// impl Equations for Decay {
///     fn evaluate<S: Real>(&self, _: S, rate: &[S], amount: &[S], change: &mut [S]) {
///         change[0] = -rate[0] * amount[0];
///     }
/// }
///
/// let model = Ode::new(Decay, 1).parameters(1);
/// let after = model.call(Span::new(0.0, 2.0), &[0.5, 1.0])?;
/// assert!((after[1] - (-1.0_f64).exp()).abs() < 1e-6);
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Ode<E> {
    equations: E,
    signature: Signature,
    /// The longest step of RK4, or `None` for Tsit5.
    fixed_step: Option<f64>,
    control: Control,
}

crate::brief_debug!(PlainRates<F>, Ode<E>);

impl<E: Equations> Ode<E> {
    /// The rates of `states` variables, integrated by Tsit5 to a relative tolerance of 1e-6.
    pub fn new(equations: E, states: usize) -> Self {
        Self::assemble(equations, states)
    }
}

impl<F: Fn(f64, &[f64], &[f64], &mut [f64]) + Send + Sync> Ode<PlainRates<F>> {
    /// As [`Ode::new`], from a closure of the time, the parameters, the state and the rates. It
    /// advances one member at a time and has no derivatives.
    pub fn from_fn(rates: F, states: usize) -> Self {
        Self::assemble(PlainRates(rates), states)
    }
}

impl<E> Ode<E> {
    fn assemble(equations: E, states: usize) -> Self {
        let control = Control { relative: 1e-6, absolute: 0.0, step_limit: 1_000_000 };
        Self { equations, signature: Signature::transition(states), fixed_step: None, control }
    }

    signature_builders!();

    /// Integrates by RK4, in the fewest equal steps that are no longer than `step`.
    pub fn rk4(mut self, step: f64) -> Result<Self> {
        check::positive("step", step)?;
        self.fixed_step = Some(step);
        Ok(self)
    }

    /// Integrates by Tsit5, keeping each variable's error in a step below `relative` times its size
    /// plus `absolute`. With `absolute` zero the result does not depend on units.
    pub fn tsit5(mut self, relative: f64, absolute: f64) -> Result<Self> {
        check::tolerances(relative, absolute)?;
        (self.fixed_step, self.control) = (None, Control { relative, absolute, ..self.control });
        Ok(self)
    }

    /// Sets how many steps one span may take before the member fails; a million by default.
    pub fn step_limit(mut self, step_limit: usize) -> Self {
        self.control.step_limit = step_limit;
        self
    }

    fn is_adaptive(&self) -> bool {
        self.fixed_step.is_none()
    }

    /// The number of RK4 steps over `span`, or `None` for Tsit5.
    fn fixed_steps(&self, span: Span) -> Result<Option<usize>> {
        check::forward(span)?;
        let Some(step) = self.fixed_step else { return Ok(None) };
        match crate::time::steps_within(span, step) {
            steps if steps <= self.control.step_limit as f64 => Ok(Some(steps as usize)),
            steps => Err(Error::failed(format!(
                "the span needs {steps} steps, and `step_limit` is {}",
                self.control.step_limit
            ))),
        }
    }
}

impl<E: Rates<S>, S: Carrier> Kernel<S> for Ode<E> {
    #[inline(always)]
    fn run(&self, span: Span, frame: &mut Frame<S>) {
        match self.fixed_steps(span) {
            Ok(Some(steps)) => rk4::integrate(&self.equations, span, steps, frame),
            Ok(None) => tsit5::integrate(&self.equations, span, self.control, frame),
            Err(cause) => {
                frame.faults.extend((0..super::lanes::LANES).map(|lane| (lane, cause.clone())))
            }
        }
    }
}

kernel_model!(Ode);

impl<E: Equations> Ode<E> {
    /// Finds the steps that the tangent takes, so that the adjoint is exactly its transpose.
    fn adaptive_steps(
        &self,
        span: Span,
        input: &[f64],
        frame: &mut Frame<Dual<1>>,
        steps: &mut Vec<(f64, f64)>,
    ) -> Result<()> {
        frame.open(&self.signature, span);
        for (index, place) in frame.arguments(&self.signature).enumerate() {
            let slope = if index < self.signature.parameters {
                0.0
            } else {
                kernel::probe(index, input[index])
            };
            *place = Dual { value: input[index], slopes: [slope] };
        }
        frame.steps = Some(std::mem::take(steps));
        self.run(span, frame);
        *steps = frame.steps.take().unwrap_or_default();
        frame.outcome()
    }
}

impl<E: Equations> Adjoint for Ode<E> {
    fn apply_adjoint(
        &self,
        span: Span,
        input: &[f64],
        weights: &[f64],
        gradient: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let (pullback, sweep, frame, probed) =
            work.get::<(Pullback, Sweep, Frame<f64>, Frame<Dual<1>>)>();
        sweep.steps.clear();
        let tableau = match self.fixed_steps(span)? {
            Some(count) => {
                let step = span.duration() / count as f64;
                sweep
                    .steps
                    .extend((0..count).map(|index| (span.start + index as f64 * step, step)));
                &RK4
            }
            None => self.adaptive_steps(span, input, probed, &mut sweep.steps).map(|()| &TSIT5)?,
        };
        gradient.copy_from_slice(weights);
        let (program, state) = (
            pullback.program(&self.equations, &self.signature),
            &input[self.signature.parameters..],
        );
        sweep.run(
            (&self.equations, program),
            tableau,
            kernel::all_parameters(&self.signature, span, input, frame),
            state,
            gradient,
        )
    }
}

impl<F: Fn(f64, &[f64], &[f64], &mut [f64]) + Send + Sync> Model for Ode<PlainRates<F>> {
    fn input_len(&self) -> usize {
        self.signature.input_len()
    }

    fn output_len(&self) -> usize {
        self.signature.output_len()
    }

    fn apply(
        &self,
        span: Span,
        input: &[f64],
        output: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        kernel::apply(self, &self.signature, span, input, output, work)
    }
}
