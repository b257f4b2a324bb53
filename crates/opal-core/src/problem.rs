//! What is to be estimated, apart from how.

use std::sync::Arc;

use crate::internal::{check, nearest_turn};
use crate::model::Transformed;
use crate::time::{same_time, steps_within, whole_steps};
use crate::{Covariance, Error, Law, Model, Observation, Result, Span};

/// More steps than this in one forecast mean a mistake in the times, not a long run.
const MOST_STEPS: f64 = 1e9;

#[derive(Clone, Copy)]
enum Stepping {
    Whole,
    Grid(f64),
    AtMost(f64),
}

/// A model, its sensors and a prior: everything a method needs but the observations.
///
/// By default the prior holds at time 0, there is no process noise, and the model goes from one
/// observation to the next in a single call. Clones share the models.
///
/// ```
/// use opal_core::{Covariance, Law, Linear, Problem};
///
/// let motion = Linear::dense([[1.0, 0.1], [0.0, 1.0]])?;
/// let prior = Law::independent([0.0, 0.0], [10.0, 1.0])?.named(["position", "speed"])?;
/// let problem = Problem::new(motion, Linear::selection(2, [0])?, prior)?
///     .step(0.1)?
///     .process_noise(Covariance::from_std([0.0, 0.05])?)?;
/// assert_eq!(problem.spans(0.0, 0.3)?.count(), 3);
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Problem {
    model: Arc<dyn Model>,
    operator: Arc<dyn Model>,
    prior: Arc<Law>,
    start: f64,
    stepping: Stepping,
    noise: Covariance,
    noise_is_rate: bool,
    periods: Vec<(usize, f64)>,
}

crate::brief_debug!(Problem { prior, start });

impl Problem {
    /// `model` advances the joint vector that `prior` describes, and `operator` maps that vector to
    /// the readings of all sensors.
    pub fn new(
        model: impl Model + 'static,
        operator: impl Model + 'static,
        prior: Law,
    ) -> Result<Self> {
        check::at_least("number of variables", prior.len(), 1)?;
        let problem = Self {
            model: Arc::new(model),
            operator: Arc::new(operator),
            noise: Covariance::zero(prior.len()),
            prior: Arc::new(prior),
            start: 0.0,
            stepping: Stepping::Whole,
            noise_is_rate: false,
            periods: Vec::new(),
        };
        let len = problem.prior.len();
        check::size("model's input, to match the prior", len, problem.model.input_len())?;
        check::size("model's output, to match the prior", len, problem.model.output_len())?;
        check::size(
            "observation operator's input, to match the prior",
            len,
            problem.operator.input_len(),
        )?;
        Ok(problem)
    }

    /// Sets the time at which the prior holds. An observation at that time needs no forecast.
    pub fn starting_at(self, start: f64) -> Result<Self> {
        check::that("start", start, "finite", start.is_finite())?;
        Ok(Self { start, ..self })
    }

    /// Replaces the prior by another of the same size.
    pub fn with_prior(self, prior: Law) -> Result<Self> {
        check::size("prior", self.prior.len(), prior.len())?;
        Ok(Self { prior: Arc::new(prior), ..self })
    }

    /// Calls the model once for every `step` from the start. Observations must lie on that grid.
    pub fn step(self, step: f64) -> Result<Self> {
        check::positive("step", step)?;
        Ok(Self { stepping: Stepping::Grid(step), ..self })
    }

    /// Cuts each forecast into equal calls no longer than `step`. Observations may come at any time.
    pub fn max_step(self, step: f64) -> Result<Self> {
        check::positive("step", step)?;
        Ok(Self { stepping: Stepping::AtMost(step), ..self })
    }

    /// Sets the process noise as the covariance added after each call of the model.
    pub fn process_noise(self, noise: Covariance) -> Result<Self> {
        check::size("process noise", self.prior.len(), noise.len())?;
        Ok(Self { noise, noise_is_rate: false, ..self })
    }

    /// Sets the process noise as a covariance per unit of time, added after each call of the model.
    /// Use [`Self::max_step`] if the dynamics reshape the noise between observations.
    pub fn diffusion(self, rate: Covariance) -> Result<Self> {
        Ok(Self { noise_is_rate: true, ..self.process_noise(rate)? })
    }

    /// Multiplies the deviation of each variable's process noise by its own factor.
    #[doc(hidden)]
    pub fn rescaled_noise(self, factors: &[f64]) -> Result<Self> {
        Ok(Self { noise: self.noise.std_scaled(factors)?, ..self })
    }

    /// Declares that a sensor reads an angle: values a whole `period` apart are the same.
    pub fn periodic_sensor(mut self, sensor: usize, period: f64) -> Result<Self> {
        check::indices("sensor", &[sensor], self.sensor_count())?;
        check::positive("period", period)?;
        self.periods.retain(|(known, _)| *known != sensor);
        self.periods
            .insert(self.periods.partition_point(|(known, _)| *known < sensor), (sensor, period));
        Ok(self)
    }

    /// The prior.
    #[inline]
    pub fn prior(&self) -> &Law {
        &self.prior
    }

    /// The time of the prior.
    pub fn start(&self) -> f64 {
        self.start
    }

    /// The number of sensors.
    #[inline]
    pub fn sensor_count(&self) -> usize {
        self.operator.output_len()
    }

    /// The sensors that read angles, in order, each with its period.
    #[doc(hidden)]
    #[inline]
    pub fn periods(&self) -> &[(usize, f64)] {
        &self.periods
    }

    /// A sensor's reading minus its prediction; for an angle, the short way round.
    #[inline]
    pub fn difference(&self, sensor: usize, observed: f64, predicted: f64) -> f64 {
        match self.periods.binary_search_by_key(&sensor, |known| known.0) {
            Ok(found) => nearest_turn(observed - predicted, 0.0, self.periods[found].1),
            Err(_) => observed - predicted,
        }
    }

    /// The observation operator, on physical values.
    pub fn operator(&self) -> &dyn Model {
        &*self.operator
    }

    /// The process noise, before [`Self::noise_scale`].
    #[inline]
    pub fn noise(&self) -> &Covariance {
        &self.noise
    }

    /// What the process noise's covariance is multiplied by for a call of the model over `span`.
    #[inline]
    pub fn noise_scale(&self, span: Span) -> f64 {
        if self.noise_is_rate { span.duration() } else { 1.0 }
    }

    /// The model, on the prior's working coordinates (see [`Constraint`](crate::Constraint)).
    pub fn working_model(&self) -> Arc<dyn Model> {
        Transformed::transition(&self.model, self.prior.layout())
    }

    /// The observation operator, on the prior's working coordinates.
    pub fn working_operator(&self) -> Arc<dyn Model> {
        Transformed::operator(&self.operator, self.prior.layout())
    }

    /// The calls of the model that lead from one time to a later one. There are none between times
    /// that differ only by rounding.
    #[inline]
    pub fn spans(&self, from: f64, to: f64) -> Result<impl Iterator<Item = Span> + use<>> {
        check::that("time", to, "finite", to.is_finite())?;
        let (origin, step, first, last) = match self.stepping {
            _ if same_time(from, to) => (from, 0.0, 0.0, 0.0),
            Stepping::Whole => (from, 0.0, 0.0, (to - from).signum()),
            Stepping::AtMost(step) => {
                let count = steps_within(Span::new(from, to), step);
                (from, (to - from) / count, 0.0, count)
            }
            Stepping::Grid(step) => {
                (self.start, step, self.grid_index(from, step)?, self.grid_index(to, step)?)
            }
        };
        if last < first {
            return Err(Error::invalid("time", format!("goes back from {from} to {to}")));
        }
        if last - first > MOST_STEPS {
            return Err(Error::invalid(
                "time",
                format!("{to} is more than {MOST_STEPS} steps after {from}"),
            ));
        }
        let count = (last - first) as u32;
        let time = move |index: u32| match index {
            0 => from,
            _ if index == count => to,
            _ => origin + (first + f64::from(index)) * step,
        };
        Ok((0..count).map(move |index| Span::new(time(index), time(index + 1))))
    }

    #[inline]
    fn grid_index(&self, time: f64, step: f64) -> Result<f64> {
        whole_steps(Span::new(self.start, time), step).ok_or_else(|| {
            Error::invalid(
                "time",
                format!(
                    "{time} is not a whole number of steps of {step} after the start, {}",
                    self.start
                ),
            )
        })
    }

    /// Checks that a method which stands at time `from` can take these observations in order.
    pub fn check(&self, from: f64, observations: &[Observation]) -> Result<()> {
        let sensors = self.sensor_count();
        let checked = observations.iter().try_fold(from, |from, observation| {
            observation.check_sensors(sensors)?;
            self.spans(from, observation.time()).map(|_| observation.time())
        });
        checked.map(drop)
    }
}
