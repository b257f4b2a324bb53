//! Models of the difference between what sensors read and what the operator predicts.

use std::any::Any;

use faer::MatRef;

use crate::Result;
use crate::internal::check;

/// A forecast of the sensors' bias, one observation at a time: what a bias-aware filter needs.
pub trait BiasModel: Any + Send {
    /// The bias of every sensor at the coming observation.
    fn bias(&self) -> &[f64];

    /// The derivative of that bias by the predicted readings, unless it is zero.
    fn sensitivity(&mut self) -> Result<Option<MatRef<'_, f64>>> {
        Ok(None)
    }

    /// Moves on to the next observation. `innovations` holds each sensor's reading minus its
    /// prediction at the present one, or NaN where the model has to do without.
    fn advance(&mut self, innovations: &[f64]) -> Result<()>;

    /// What changes as the model advances, for a snapshot.
    fn save_state(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Takes up a state from [`BiasModel::save_state`].
    fn restore_state(&mut self, state: &[f64]) -> Result<()> {
        check::size("bias model's state", 0, state.len())
    }
}

/// A bias that is known and never changes.
#[derive(Clone, Debug)]
pub struct ConstantBias(Vec<f64>);

impl ConstantBias {
    /// By how much each sensor reads too high.
    pub fn new(bias: impl AsRef<[f64]>) -> Result<Self> {
        check::finite("bias", bias.as_ref())?;
        Ok(Self(bias.as_ref().to_vec()))
    }
}

impl BiasModel for ConstantBias {
    fn bias(&self) -> &[f64] {
        &self.0
    }

    fn advance(&mut self, _: &[f64]) -> Result<()> {
        Ok(())
    }
}
