//! A calibrated surrogate is the model that it stands in for.

use std::sync::Arc;

use fixtures::{assert_close, assert_same_moments};
use opal_core::{
    Covariance, Estimate, Linear, Method, Observation, Problem, Result, SurrogateError,
};

use crate::{ensemble_methods, exact_filters, reading, standard_normal};

/// An error of `size` times 1 plus the first variable, in every sensor and in the rest of the state.
pub struct Offset {
    pub sensors: usize,
    pub state: usize,
    pub size: f64,
}

impl SurrogateError for Offset {
    fn parameter_count(&self) -> usize {
        1
    }

    fn sensor_count(&self) -> usize {
        self.sensors
    }

    fn at_sensors(
        &self,
        time: f64,
        parameters: &[f64],
        errors: &mut [f64],
        variances: &mut [f64],
    ) -> Result<()> {
        variances.fill(self.size);
        self.in_state(time, parameters, errors)
    }

    fn state_len(&self) -> usize {
        self.state
    }

    fn in_state(&self, _: f64, parameters: &[f64], errors: &mut [f64]) -> Result<()> {
        errors.fill(self.size * (1.0 + parameters[0]));
        Ok(())
    }
}

#[test]
fn a_linear_error_is_undone_exactly() -> Result<()> {
    let problem = |model| {
        Problem::new(model, Linear::selection(2, [1])?, standard_normal(2)?.sample_exactly(7, 1)?)
    };
    let surrogate = problem(Linear::dense([[1.0, 0.0], [1.0, 0.5]])?)?;
    let full =
        problem(Linear::dense([[1.0, 0.0], [3.0, 0.5]])?.known_input(|_, added| added[1] = 2.0))?;
    let filters = |problem| -> Result<Vec<_>> {
        exact_filters(problem)?
            .into_iter()
            .map(Ok)
            .chain(ensemble_methods(7).map(|method| method.build(problem)))
            .collect()
    };
    for (cheap, mut exact) in filters(&surrogate)?.into_iter().zip(filters(&full)?) {
        let mut cheap = cheap.calibrated(Arc::new(Offset { sensors: 1, state: 1, size: 2.0 }))?;
        let found = cheap.run(&[reading(1.0, &[4.0])?])?;
        let expected = exact.run(&[Observation::new(1.0, [4.0], Covariance::scalar(1, 3.0)?)?])?;
        assert_same_moments(&cheap.law()?, &exact.law()?, 1e-12)?;
        assert_close(
            found.forecasts().means().row(0).to_vec(),
            expected.forecasts().means().row(0).to_vec(),
            1e-12,
        );
        assert_close([found.log_likelihood()], [expected.log_likelihood()], 1e-12);
    }
    Ok(())
}
