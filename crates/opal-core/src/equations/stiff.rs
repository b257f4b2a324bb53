//! Stiff equations, solved by diffsol.

use std::cell::RefCell;

use diffsol::{FaerLU, FaerMat, OdeBuilder, OdeSolverMethod, OdeSolverStopReason};

use super::Equations;
use super::dual::Dual;
use super::kernel::{self, Frame, Kernel, Signature, signature_builders};
use crate::internal::check;
use crate::{Error, Model, Result, Span, Workspace};

const MAX_STEPS: usize = 1_000_000;

/// A transition that integrates stiff rates by diffsol's backward differences, with the exact
/// Jacobian of the [`Equations`]. The step itself has no derivative, and allocates.
///
/// ```
/// use opal_core::{Equations, Model, Real, Span, StiffOde};
///
/// struct Follower;
///
/// impl Equations for Follower {
///     fn evaluate<S: Real>(&self, time: S, _: &[S], state: &[S], rates: &mut [S]) {
///         rates[0] = (time.cos() - state[0]) * 1e9;
///     }
/// }
///
/// let after = StiffOde::new(Follower, 1).call(Span::new(0.0, 1.0), &[2.0])?;
/// assert!((after[0] - 1.0_f64.cos()).abs() < 1e-5);
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone)]
pub struct StiffOde<E> {
    equations: E,
    signature: Signature,
    relative: f64,
    absolute: f64,
}

crate::brief_debug!(StiffOde<E>);

impl<E: Equations> StiffOde<E> {
    /// The rates of `states` variables, integrated to a relative tolerance of 1e-6.
    pub fn new(equations: E, states: usize) -> Self {
        Self { equations, signature: Signature::transition(states), relative: 1e-6, absolute: 0.0 }
    }

    signature_builders!();

    /// Sets the tolerances. With `absolute` zero it follows the size of the state.
    pub fn tolerances(self, relative: f64, absolute: f64) -> Result<Self> {
        check::tolerances(relative, absolute)?;
        Ok(Self { relative, absolute, ..self })
    }

    /// Works in a time that runs from 0 to 1, so that diffsol's least step is a share of the span.
    fn solve(
        &self,
        span: Span,
        parameters: &[f64],
        state: &[f64],
    ) -> Result<Vec<f64>, diffsol::DiffsolError> {
        let (len, duration) = (state.len(), span.duration());
        let constants: Vec<Dual<1>> = parameters.iter().map(|&value| value.into()).collect();
        let duals = RefCell::new(vec![Dual::<1>::from(0.0); 2 * len]);
        let rates = |state: &[f64], _: &[f64], share: f64, rates: &mut [f64]| {
            self.equations.evaluate(span.start + share * duration, parameters, state, rates);
            rates.iter_mut().for_each(|rate| *rate *= duration);
        };
        let jacobian =
            |state: &[f64], _: &[f64], share: f64, direction: &[f64], image: &mut [f64]| {
                let mut duals = duals.borrow_mut();
                let (point, rates) = duals.split_at_mut(len);
                (0..len).for_each(|row| {
                    point[row] = Dual { value: state[row], slopes: [direction[row]] }
                });
                self.equations.evaluate(
                    (span.start + share * duration).into(),
                    &constants,
                    point,
                    rates,
                );
                (0..len).for_each(|row| image[row] = duration * rates[row].slopes[0]);
            };

        // A state of zeros has no size yet, so its rates lend it one.
        let mut sizes = state.to_vec();
        if state.iter().all(|&value| value == 0.0) {
            rates(state, &[], 0.618, &mut sizes);
        }
        let mut problem = OdeBuilder::<FaerMat<f64>>::new()
            .rtol(self.relative)
            .atol([self.absolute.max(super::error_floor(&sizes))])
            .rhs_implicit(rates, jacobian)
            .init(|_: &[f64], _: f64, first: &mut [f64]| first.copy_from_slice(state), len)
            .build()?;
        problem.ode_options.min_timestep = 1e-30;
        problem.ode_options.max_number_timesteps = MAX_STEPS;
        problem.ode_options.max_nonlinear_solver_failures = MAX_STEPS;
        let mut solver = problem.bdf::<FaerLU<f64>>()?;
        solver.set_stop_time(1.0)?;
        while !matches!(solver.step()?, OdeSolverStopReason::TstopReached) {}
        Ok((0..len).map(|row| solver.state().y[row]).collect())
    }
}

impl<E: Equations> Kernel<f64> for StiffOde<E> {
    fn run(&self, span: Span, frame: &mut Frame<f64>) {
        if span.duration() > 0.0 {
            match self.solve(span, &frame.parameters, &frame.values) {
                Ok(state) => frame.values = state,
                Err(cause) => frame.faults.push((0, Error::failed(cause))),
            }
        }
    }
}

impl<E: Equations> Model for StiffOde<E> {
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
        check::forward(span)?;
        kernel::apply(self, &self.signature, span, input, output, work)
    }
}
