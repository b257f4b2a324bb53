//! Systems written for the `ode_solvers` crate.

use std::cell::RefCell;

use ode_solvers::dop_shared::OutputType;
use ode_solvers::{DVector, Dop853, Dopri5, System};

use crate::internal::check;
use crate::{Error, Model, Result, Span, Workspace};

/// A transition that runs an existing `ode_solvers::System` with that crate's Dopri5 or Dop853.
/// It has no derivatives, and allocates at every span.
///
/// ```
/// use ode_solvers::{System, Vector1};
/// use opal_core::{Model, OdeSolvers, Span};
///
/// struct Decay { rate: f64 }
///
/// impl System<f64, Vector1<f64>> for Decay {
///     fn system(&self, _: f64, amount: &Vector1<f64>, change: &mut Vector1<f64>) {
///         change[0] = -self.rate * amount[0];
///     }
/// }
///
/// let model = OdeSolvers::dopri5(Vector1::zeros(), 1, |rate| Decay { rate: rate[0] });
/// let after = model.call(Span::new(0.0, 2.0), &[0.5, 1.0])?;
/// assert!((after[1] - (-1.0_f64).exp()).abs() < 1e-6);
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone)]
pub struct OdeSolvers<V, F> {
    blank: V,
    states: usize,
    parameters: usize,
    make: F,
    eighth_order: bool,
    relative: f64,
    absolute: f64,
}

crate::brief_debug!(OdeSolvers<V, F>);

impl<V, T, F> OdeSolvers<V, F>
where
    for<'a> &'a mut V: IntoIterator<Item = &'a mut f64>,
    T: System<f64, V>,
    F: Fn(&[f64]) -> T,
{
    /// Dopri5 to a relative tolerance of 1e-6. `blank` is any state of the system's type and size,
    /// and `make` builds the system from a member's `parameters` leading values.
    pub fn dopri5(mut blank: V, parameters: usize, make: F) -> Self {
        let states = blank.into_iter().count();
        Self { blank, states, parameters, make, eighth_order: false, relative: 1e-6, absolute: 0.0 }
    }

    /// As [`Self::dopri5`], with Dop853.
    pub fn dop853(blank: V, parameters: usize, make: F) -> Self {
        Self { eighth_order: true, ..Self::dopri5(blank, parameters, make) }
    }

    /// Sets the tolerances. With `absolute` zero it follows the size of the state.
    pub fn tolerances(self, relative: f64, absolute: f64) -> Result<Self> {
        check::tolerances(relative, absolute)?;
        Ok(Self { relative, absolute, ..self })
    }
}

/// The user's system on vectors of any length, with the time elapsed as a last variable: Dop853
/// passes a wrong time to one of its stages.
struct Adapter<V, T> {
    system: T,
    start: f64,
    vectors: RefCell<(V, V)>,
}

impl<V, T: System<f64, V>> System<f64, DVector<f64>> for Adapter<V, T>
where
    for<'a> &'a mut V: IntoIterator<Item = &'a mut f64>,
{
    fn system(&self, _: f64, state: &DVector<f64>, rates: &mut DVector<f64>) {
        let (own_state, own_rates) = &mut *self.vectors.borrow_mut();
        own_state.into_iter().zip(state.iter()).for_each(|(own, value)| *own = *value);
        let last = state.len() - 1;
        self.system.system(self.start + state[last], own_state, own_rates);
        rates[last] = 1.0;
        own_rates.into_iter().zip(rates.iter_mut()).for_each(|(own, rate)| *rate = *own);
    }
}

impl<V, T, F> Model for OdeSolvers<V, F>
where
    V: Clone + Send + Sync,
    for<'a> &'a mut V: IntoIterator<Item = &'a mut f64>,
    T: System<f64, V>,
    F: Fn(&[f64]) -> T + Send + Sync,
{
    fn input_len(&self) -> usize {
        self.parameters + self.states
    }

    fn output_len(&self) -> usize {
        self.input_len()
    }

    fn apply(
        &self,
        span: Span,
        input: &[f64],
        output: &mut [f64],
        _: &mut Workspace,
    ) -> Result<()> {
        check::forward(span)?;
        output.copy_from_slice(input);
        let (parameters, state) = output.split_at_mut(self.parameters);
        let end = span.duration();
        if end == 0.0 {
            return Ok(());
        }
        let vectors = RefCell::new((self.blank.clone(), self.blank.clone()));
        let system = Adapter { system: (self.make)(parameters), start: span.start, vectors };
        let (relative, absolute) = (self.relative, self.absolute.max(super::error_floor(state)));
        let first = DVector::from_column_slice(state).push(0.0);
        // The step control is each solver's default. The first step is given, since their own guess
        // breaks down for a state of zero.
        macro_rules! solve {
            ($solver:ident, $beta:expr, $least:expr, $most:expr) => {{
                let mut solver = $solver::from_param(
                    system,
                    0.0,
                    end,
                    end,
                    first,
                    relative,
                    absolute,
                    0.9,
                    $beta,
                    $least,
                    $most,
                    end,
                    end,
                    100_000,
                    1000,
                    OutputType::Sparse,
                );
                solver.integrate().map_err(Error::failed)?;
                solver.y_out().last().cloned()
            }};
        }
        let last = if self.eighth_order {
            solve!(Dop853, 0.0, 0.333, 6.0)
        } else {
            solve!(Dopri5, 0.04, 0.2, 10.0)
        };
        let last = last.ok_or_else(|| Error::failed("the solver took no step"))?;
        state.copy_from_slice(&last.as_slice()[..self.states]);
        Ok(())
    }
}
