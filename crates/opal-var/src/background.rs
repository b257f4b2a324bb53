//! What is believed before a window.

use opal_core::internal::{Columns, Factoriser, check};
use opal_core::{Covariance, Error, Problem, Result};

use crate::Variational;

#[derive(Clone)]
pub(crate) struct Background {
    pub mean: Vec<f64>,
    pub covariance: Covariance,
    /// The process noise of the controlled variables.
    pub noise: Covariance,
}

impl Background {
    /// That of the first window.
    pub fn new(settings: &Variational, problem: &Problem) -> Result<Self> {
        let ((mean, covariance), layout) =
            (problem.prior().working_moments(), problem.prior().layout());
        let mut covariance = settings.fixed.clone().unwrap_or(covariance);
        check::size("fixed background", mean.len(), covariance.len())?;
        let mut noise = problem.noise().clone();
        if !settings.controlled.is_empty() {
            let mut mask = vec![0.0; mean.len()];
            for block in &settings.controlled {
                mask[layout.range(block)?].fill(1.0);
            }
            (covariance, noise) = (covariance.std_scaled(&mask)?, noise.std_scaled(&mask)?);
            if covariance.width() + noise.width() == 0 {
                return Err(Error::refused(
                    settings.title(),
                    "the controlled variables are known exactly",
                ));
            }
        }
        if covariance.width() > covariance.len() {
            covariance = widened(
                Columns::from_view(covariance.factor().as_ref()),
                &Covariance::zero(mean.len()),
                0.0,
            )?;
        }
        Ok(Self { mean, covariance, noise })
    }
}

/// `factor * factor' + scale * noise`, with no more controls than variables.
pub(crate) fn widened(mut factor: Columns, noise: &Covariance, scale: f64) -> Result<Covariance> {
    if scale > 0.0 {
        factor.append(scale.sqrt(), &Columns::from_view(noise.factor().as_ref()));
    }
    Factoriser::default().narrow(&mut factor);
    Covariance::low_rank(factor.view())
}
