//! The filter that every builder makes, and its two verbs.

mod analysis;
mod bulk;
mod inspection;
mod method;
mod small;
mod wrapping;

use std::sync::Arc;

use opal_core::internal::Columns;
use opal_core::{
    Error, Innovation, Layout, Model, Observation, Problem, Random, Result, Span, Warning,
    Workspace,
};

use crate::ensemble::EnsembleUpdate;
use crate::gaussian::GaussianUpdate;
use crate::particle::ParticleUpdate;
use crate::transport::{Passage, Transport};
use crate::{Belief, Evidence, Step, Wrapper};

/// The share of members that may fail in one step, unless the user sets another.
pub(crate) const FAILURE_SHARE: f64 = 0.25;

#[expect(clippy::large_enum_variant, reason = "a filter holds one, for its whole life")]
pub(crate) enum Scheme {
    Gaussian(GaussianUpdate),
    Ensemble(EnsembleUpdate),
    Particle(ParticleUpdate),
}

/// What tells one filter from another.
pub(crate) struct Parts {
    /// The method and its settings, in words.
    pub name: String,
    pub seed: u64,
    pub belief: Belief,
    pub model: Transport,
    pub operator: Transport,
    pub scheme: Scheme,
}

/// A sequential filter at work, made by [`Kalman`](crate::Kalman), [`Unscented`](crate::Unscented),
/// [`EnsembleKalman`](crate::EnsembleKalman) or [`Particle`](crate::Particle).
///
/// Call [`Method::run`](opal_core::Method::run), or own the loop with [`Self::forecast`] and
/// [`Self::analyse`] and read it as an [`Estimate`](opal_core::Estimate).
///
/// ```
/// use opal_core::{Covariance, Estimate, Law, Linear, Observation, Problem};
/// use opal_filters::EnsembleKalman;
///
/// let problem = Problem::new(Linear::identity(1), Linear::identity(1), Law::independent([0.0], [1.0])?)?;
/// let mut filter = EnsembleKalman::square_root(50).build(&problem)?.inflated(1.02)?.gated(4.0)?;
/// for (time, reading) in [(1.0, 0.9), (2.0, 1.1), (3.0, 250.0)] {
///     filter.forecast(time)?;
///     filter.analyse(&Observation::new(time, [reading], Covariance::from_std([0.1])?)?)?;
/// }
/// assert!((filter.mean_and_std().0[0] - 1.0).abs() < 0.05);
/// # Ok::<(), opal_core::Error>(())
/// ```
pub struct Filter {
    problem: Problem,
    parts: Parts,
    wrappers: Vec<Box<dyn Wrapper>>,
    time: f64,
    /// The model steps and analyses so far, which key the random numbers.
    moves: u64,
    /// The variables that are angles.
    periods: Vec<(usize, f64)>,
    /// Work is done here, and swapped in only once it has succeeded.
    next: Belief,
    forecast: Belief,
    prediction: Belief,
    evidence: Evidence,
    mixed: Evidence,
    /// What a wrapper reports in place of the belief.
    report: Option<Belief>,
    model: (Arc<dyn Model>, Workspace),
    bulk: bulk::Bulk,
    small_noise: Option<Columns>,
    warnings: Vec<Warning>,
    /// Whether the warnings belong to a finished cycle.
    reported: bool,
}

opal_core::brief_debug!(Filter { problem, time, warnings });

impl Filter {
    pub(crate) fn new(problem: &Problem, parts: Parts) -> Self {
        Self {
            problem: problem.clone(),
            next: parts.belief.clone(),
            small_noise: small::noise_matrix(problem, &parts),
            parts,
            time: problem.start(),
            moves: 0,
            periods: problem.prior().layout().periods().collect(),
            wrappers: Vec::new(),
            forecast: Belief::default(),
            mixed: Evidence::default(),
            report: None,
            model: (problem.working_model(), Workspace::default()),
            bulk: bulk::Bulk::new(problem),
            prediction: Belief::default(),
            evidence: Evidence::default(),
            warnings: Vec::with_capacity(4),
            reported: false,
        }
    }

    /// Advances to `time`. If the model fails, the filter stays at the last step that succeeded.
    pub fn forecast(&mut self, time: f64) -> Result<()> {
        for span in self.problem.spans(self.time, time)? {
            self.open_cycle();
            if !self.try_small_step(span).map_err(|cause| cause.at(span.end))? {
                self.step(span).map_err(|cause| cause.at(span.end))?;
            }
            (self.time, self.report) = (span.end, None);
        }
        if !self.wrappers.is_empty() {
            self.report =
                report(&self.wrappers, time, &self.parts.belief, self.problem.prior().layout())?;
        }
        Ok(())
    }

    /// Assimilates an observation at the filter's time. After an error the estimate is unchanged.
    pub fn analyse(&mut self, observation: &Observation) -> Result<&Innovation> {
        let time = observation.time();
        observation.check_sensors(self.problem.sensor_count())?;
        if self.problem.spans(self.time, time)?.next().is_some() {
            let reason = format!(
                "its time is {time}, but the filter stands at {}; forecast first",
                self.time
            );
            return Err(Error::invalid("observation", reason));
        }
        self.update(observation).map_err(|cause| cause.at(time))?;
        Ok(&self.evidence.innovation)
    }

    /// What went amiss in the present cycle: the last analysis and the forecast that led to it, or
    /// the forecast since.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Before its first forecast, a filter may stand at a time that a wrapper knows nothing of.
    fn report_if_possible(&mut self) {
        self.report =
            report(&self.wrappers, self.time, &self.parts.belief, self.problem.prior().layout())
                .unwrap_or(None);
    }

    fn reported(&self) -> &Belief {
        self.report.as_ref().unwrap_or(&self.parts.belief)
    }

    fn open_cycle(&mut self) {
        if std::mem::take(&mut self.reported) {
            self.warnings.clear();
        }
    }

    fn step(&mut self, span: Span) -> Result<()> {
        let (layout, Parts { seed, belief, model, scheme, .. }) =
            (self.problem.prior().layout(), &mut self.parts);
        if let Scheme::Particle(update) = scheme {
            update.renew(belief, layout, &Random::new(*seed, "resampling").at(self.moves));
        }
        let chance = (*seed, self.moves);
        let passage =
            Passage { span, layout, output_len: layout.len(), periods: &self.periods, chance };
        self.warnings.extend(model.carry(&passage, belief, &mut self.next)?);

        let replaced = self.wrappers.iter().find_map(|wrapper| wrapper.process_noise()).cloned();
        let (noise, scale) =
            (replaced.as_ref().unwrap_or(self.problem.noise()), self.problem.noise_scale(span));
        opal_core::internal::check::size("process noise", layout.len(), noise.len())?;
        let step = Step { span, before: belief, after: &self.next, noise, noise_scale: scale };
        self.wrappers.iter_mut().try_for_each(|wrapper| wrapper.after_step(&step))?;
        match scheme {
            Scheme::Gaussian(update) => update.add_noise(&mut self.next, noise, scale),
            // The members come from the model centred, and nothing has moved them since.
            _ if noise.width() == 0 && !layout.has_limits() && self.next.is_finite() => {
                self.commit();
                return Ok(());
            }
            _ if noise.width() == 0 => {}
            _ => {
                let random = Random::new(*seed, "process noise").at(self.moves);
                for (member, deviation) in (0..).zip(self.next.deviations.iter_mut()) {
                    noise.add_sample(scale.sqrt(), &mut random.at(member), deviation);
                }
            }
        }
        finish(&mut self.next, layout)?;
        self.commit();
        Ok(())
    }

    #[inline]
    fn commit(&mut self) {
        std::mem::swap(&mut self.parts.belief, &mut self.next);
        self.moves += 1;
    }
}

#[inline]
fn finish(belief: &mut Belief, layout: &Layout) -> Result<()> {
    belief.settle(layout);
    if belief.is_finite() { Ok(()) } else { Err(Error::failed("the estimate overflowed")) }
}

#[inline]
fn report(
    wrappers: &[Box<dyn Wrapper>],
    time: f64,
    belief: &Belief,
    layout: &Layout,
) -> Result<Option<Belief>> {
    let mut report = wrappers
        .iter()
        .find_map(|wrapper| wrapper.edit_report(time, belief, layout).transpose())
        .transpose()?;
    report.iter_mut().for_each(|report| report.settle(layout));
    Ok(report)
}
