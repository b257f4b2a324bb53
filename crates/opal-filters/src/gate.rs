//! Leaving out readings that are too far from their prediction.

use std::sync::Arc;

use opal_core::internal::check;
use opal_core::{Result, Warning};

use crate::{Belief, Context, Evidence, Host, Wrapper};

/// Rejects each reading that lies too many expected deviations from its prediction. Its
/// [`Residual`](opal_core::Residual) records that, with the reason.
///
/// A filter that has lost track rejects good readings too, and then cannot recover: watch for
/// [`Warning::ReadingsRejected`].
#[derive(Clone, Debug)]
pub struct Gate {
    deviations: f64,
    reason: Arc<str>,
}

impl Gate {
    /// A gate at so many deviations of the forecast and the noise together. Of normal readings, 3
    /// rejects one in 370, and 4 one in 16,000.
    pub fn new(deviations: f64) -> Self {
        Self {
            deviations,
            reason: format!("more than {deviations} standard deviations from its prediction")
                .into(),
        }
    }
}

impl Wrapper for Gate {
    fn name(&self) -> String {
        format!("gate at {}", self.deviations)
    }

    fn attach(&mut self, _: &Host<'_>) -> Result<()> {
        check::that("gate", self.deviations, "positive", self.deviations > 0.0)
    }

    fn review(
        &mut self,
        _: &mut Belief,
        evidence: &mut Evidence,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let count = evidence.reject(|row, difference| {
            (row.entry.is_some() && difference.abs() > self.deviations * row.std)
                .then(|| self.reason.clone())
        });
        if count > 0 {
            context.warn(Warning::ReadingsRejected { count });
        }
        Ok(())
    }
}
