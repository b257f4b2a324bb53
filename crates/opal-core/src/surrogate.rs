//! Models of how a cheap model differs from the one it stands in for.

use crate::{Result, Warning};

/// The full model's result minus a surrogate's, as a function of the time and the parameters: what a
/// calibrated filter needs. Slices have the stated lengths.
pub trait SurrogateError: Send + Sync {
    /// How many leading entries of the joint vector the error depends on.
    fn parameter_count(&self) -> usize;

    /// The number of sensors.
    fn sensor_count(&self) -> usize;

    /// Writes the error of each sensor's reading, and the variance of that estimate.
    fn at_sensors(
        &self,
        time: f64,
        parameters: &[f64],
        errors: &mut [f64],
        variances: &mut [f64],
    ) -> Result<()>;

    /// How many entries after the parameters have a known error: all of them, or none.
    fn state_len(&self) -> usize {
        0
    }

    /// Writes the error of those entries.
    fn in_state(&self, _time: f64, _parameters: &[f64], _errors: &mut [f64]) -> Result<()> {
        Ok(())
    }

    /// Says so if the error is not to be trusted at these parameters.
    fn caution(&self, _parameters: &[f64]) -> Option<Warning> {
        None
    }
}

impl<E: SurrogateError + ?Sized> SurrogateError for std::sync::Arc<E> {
    fn parameter_count(&self) -> usize {
        (**self).parameter_count()
    }

    fn sensor_count(&self) -> usize {
        (**self).sensor_count()
    }

    fn at_sensors(
        &self,
        time: f64,
        parameters: &[f64],
        errors: &mut [f64],
        variances: &mut [f64],
    ) -> Result<()> {
        (**self).at_sensors(time, parameters, errors, variances)
    }

    fn state_len(&self) -> usize {
        (**self).state_len()
    }

    fn in_state(&self, time: f64, parameters: &[f64], errors: &mut [f64]) -> Result<()> {
        (**self).in_state(time, parameters, errors)
    }

    fn caution(&self, parameters: &[f64]) -> Option<Warning> {
        (**self).caution(parameters)
    }
}
