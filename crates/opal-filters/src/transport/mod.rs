//! Carrying a belief through a model: the same step makes a forecast and predicts readings.

mod members;
mod sigma;

use std::sync::Arc;

use opal_core::internal::check;
use opal_core::{Error, Layout, Model, Random, Result, Span, Warning, Workspace};

use crate::belief::Belief;
pub(crate) use members::Members;
pub(crate) use sigma::SigmaPoints;

pub(crate) enum Transport {
    Tangent(Arc<dyn Model>, Workspace),
    Sigma(SigmaPoints),
    Members(Members),
}

/// What a transport needs to know besides the belief.
pub(crate) struct Passage<'a> {
    pub span: Span,
    pub layout: &'a Layout,
    pub output_len: usize,
    /// The outputs that are angles.
    pub periods: &'a [(usize, f64)],
    /// The seed, and a number that no other passage of the run has.
    pub chance: (u64, u64),
}

impl Passage<'_> {
    fn random(&self) -> Random {
        Random::new(self.chance.0, "replacement").at(self.chance.1)
    }
}

impl Transport {
    pub fn tangent(model: Arc<dyn Model>, role: &str) -> Result<Self> {
        if model.tangent().is_none() {
            let reason = format!(
                "the {role} has no derivative; write it as `Equations`, wrap it in `FiniteDifferences`, or use `Unscented`"
            );
            return Err(Error::refused("the Kalman filter", reason));
        }
        Ok(Self::Tangent(model, Workspace::default()))
    }

    /// Writes the image of a belief's mean, and of its columns by the derivative there.
    #[inline]
    pub fn differentiate(
        &mut self,
        span: Span,
        belief: &Belief,
        mean: &mut [f64],
        columns: &mut [f64],
    ) -> Result<()> {
        let lost = || Error::failed("the model has lost its derivative");
        let Self::Tangent(model, work) = self else { return Err(lost()) };
        model.tangent().ok_or_else(lost)?.apply_tangent(
            span,
            &belief.mean,
            mean,
            belief.deviations.data(),
            columns,
            work,
        )
    }

    /// Writes the image of `belief`, whose first columns pair with the belief's own. A member that
    /// fails is replaced in both.
    #[inline]
    pub fn carry(
        &mut self,
        passage: &Passage<'_>,
        belief: &mut Belief,
        image: &mut Belief,
    ) -> Result<Option<Warning>> {
        image.copy_weights(belief);
        image.mean.resize(passage.output_len, 0.0);
        image.deviations.reshape(passage.output_len, belief.deviations.cols());
        match self {
            Self::Tangent(..) => {
                self.differentiate(
                    passage.span,
                    belief,
                    &mut image.mean,
                    image.deviations.data_mut(),
                )?;
                image.check_tangent().map(|()| None)
            }
            Self::Sigma(points) => points.carry(passage, belief, image).map(|()| None),
            Self::Members(members) => members.carry(passage, belief, image),
        }
    }
}

impl Belief {
    /// What a model and its derivative gave is finite.
    #[inline]
    pub(crate) fn check_tangent(&self) -> Result<()> {
        if self.is_finite() {
            return Ok(());
        }
        check::model_output(&self.mean)?;
        Err(Error::failed("the model's derivative is not finite"))
    }
}
