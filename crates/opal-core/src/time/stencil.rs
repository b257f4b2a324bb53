//! The phases of an experiment.

use super::{Grid, whole_steps};
use crate::internal::check;
use crate::{Error, Result, Span};

/// A stretch of an experiment. The first five follow one another in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// The model forgets its initial condition.
    WarmUp,
    /// A bias model is trained.
    Train,
    /// The trained network synchronises with the data.
    Washout,
    /// The prior runs freely, and spreads.
    Spread,
    /// Observations are assimilated.
    Assimilation,
    /// All of the above.
    All,
}

/// One phase, or a run of them such as `Phase::Train..=Phase::Spread`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Phases {
    first: Phase,
    last: Phase,
}

impl From<Phase> for Phases {
    fn from(phase: Phase) -> Self {
        Self { first: phase, last: phase }
    }
}

impl From<std::ops::RangeInclusive<Phase>> for Phases {
    fn from(range: std::ops::RangeInclusive<Phase>) -> Self {
        Self { first: *range.start(), last: *range.end() }
    }
}

/// The time grids of every phase, at the model's step and at the observations'.
///
/// A phase from `a` to `b` holds the times `a + j * step` for `j` from 1, up to and including `b`.
/// Times are counted in whole steps, so they do not drift.
///
/// ```
/// use opal_core::{Phase, Stencil};
///
/// let phases = [(Phase::WarmUp, 1.0), (Phase::Assimilation, 2.0)];
/// let stencil = Stencil::new(0.25, phases)?.observed_every(4)?;
/// assert_eq!(stencil.grid(Phase::WarmUp).times(), [0.25, 0.5, 0.75, 1.0]);
/// assert_eq!(stencil.observation_grid(Phase::Assimilation).times(), [2.0, 3.0]);
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stencil {
    origin: f64,
    step: f64,
    stride: usize,
    steps: [usize; 5],
}

impl Stencil {
    /// Phases of these durations, each a whole number of steps, starting at time 0. Phases that are
    /// left out are empty.
    pub fn new(step: f64, durations: impl IntoIterator<Item = (Phase, f64)>) -> Result<Self> {
        check::positive("step", step)?;
        let mut steps = [None; 5];
        for (phase, duration) in durations {
            let argument = format!("duration of {phase:?}");
            let count = whole_steps(Span::new(0.0, duration), step)
                .filter(|count| (0.0..1e12).contains(count));
            check::that(
                &argument,
                duration,
                &format!("a whole number of steps of {step}"),
                count.is_some(),
            )?;
            match steps.get_mut(phase as usize) {
                Some(place @ None) => *place = count,
                _ => {
                    return Err(Error::invalid(
                        argument,
                        "each single phase is given at most once",
                    ));
                }
            }
        }
        Ok(Self {
            origin: 0.0,
            step,
            stride: 1,
            steps: steps.map(|count| count.unwrap_or(0.0) as usize),
        })
    }

    /// Moves the beginning of the first phase.
    pub fn starting_at(self, origin: f64) -> Result<Self> {
        check::that("start", origin, "finite", origin.is_finite())?;
        Ok(Self { origin, ..self })
    }

    /// Observes every `steps` steps, counted from the beginning of each phase; every one by default.
    pub fn observed_every(self, steps: usize) -> Result<Self> {
        check::at_least("steps between observations", steps, 1)?;
        Ok(Self { stride: steps, ..self })
    }

    /// The model's times in a phase, or in a run of them.
    pub fn grid(&self, phases: impl Into<Phases>) -> Grid {
        self.strided(phases.into(), 1)
    }

    /// The observations' times in a phase, or in a run of them.
    pub fn observation_grid(&self, phases: impl Into<Phases>) -> Grid {
        self.strided(phases.into(), self.stride)
    }

    fn strided(&self, Phases { first, last }: Phases, stride: usize) -> Grid {
        let before = |count: usize| self.steps.iter().take(count).sum::<usize>();
        let offset = if first == Phase::All { 0 } else { before(first as usize) };
        let len = before(last as usize + 1).saturating_sub(offset) / stride;
        Grid { phase: first, origin: self.origin, step: self.step, offset, stride, len }
    }
}
