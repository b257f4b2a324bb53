//! Watching a run.

use super::{Estimate, Innovation, Method, Warning};
use crate::Result;

/// The outcome of assimilating one observation.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Cycle<'a> {
    /// The estimate after the observation.
    pub estimate: &'a dyn Estimate,
    /// The time, and how the readings compared with their prediction.
    pub innovation: &'a Innovation,
    /// What went amiss since the observation before.
    pub warnings: &'a [Warning],
}

crate::brief_debug!(Cycle<'a> { innovation, warnings });

impl<'a> Cycle<'a> {
    /// What a [`Method`] reports.
    pub fn new(
        estimate: &'a dyn Estimate,
        innovation: &'a Innovation,
        warnings: &'a [Warning],
    ) -> Self {
        Self { estimate, innovation, warnings }
    }
}

/// Something that follows a run: a history, a progress bar, a score or a checkpoint. An error from
/// any of its methods stops the run.
///
/// [`Results`](super::Results) is an observer. So are a closure of a [`Cycle`], a pair of observers,
/// and `()`, which does nothing.
///
/// ```
/// use opal_core::{Cycle, Method, Observation, Result};
///
/// fn run_aloud(mut method: impl Method, observations: &[Observation]) -> Result<()> {
///     method.run_with(observations, &mut |cycle: Cycle<'_>| {
///         println!("{}: {:?}", cycle.innovation.time, cycle.estimate.mean_and_std());
///         Ok(())
///     })
/// }
/// ```
pub trait Observer {
    /// Sees the estimate at an observation's time, before that observation is used.
    fn forecast(&mut self, _time: f64, _estimate: &dyn Estimate) -> Result<()> {
        Ok(())
    }

    /// Sees the outcome of an observation.
    fn analysis(&mut self, _cycle: Cycle<'_>) -> Result<()> {
        Ok(())
    }

    /// Called whenever the method could be stopped and resumed, with the observations `done` so far.
    fn progress(&mut self, _done: usize, _method: &dyn Method) -> Result<()> {
        Ok(())
    }
}

impl Observer for () {}

impl<F: FnMut(Cycle<'_>) -> Result<()>> Observer for F {
    fn analysis(&mut self, cycle: Cycle<'_>) -> Result<()> {
        self(cycle)
    }
}

impl<A: Observer + ?Sized, B: Observer + ?Sized> Observer for (&mut A, &mut B) {
    fn forecast(&mut self, time: f64, estimate: &dyn Estimate) -> Result<()> {
        self.0.forecast(time, estimate)?;
        self.1.forecast(time, estimate)
    }

    fn analysis(&mut self, cycle: Cycle<'_>) -> Result<()> {
        self.0.analysis(cycle)?;
        self.1.analysis(cycle)
    }

    fn progress(&mut self, done: usize, method: &dyn Method) -> Result<()> {
        self.0.progress(done, method)?;
        self.1.progress(done, method)
    }
}
