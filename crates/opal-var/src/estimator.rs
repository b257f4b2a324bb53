//! 3D-Var or 4D-Var at work.

use opal_core::internal::{Columns, check};
use opal_core::{
    Covariance, Error, Law, Method, Observation, Observer, Problem, Result, Snapshot, Warning,
};

use crate::background::{Background, widened};
use crate::cost::Walker;
use crate::minimise::minimise;
use crate::report::{Audience, Normal, report};
use crate::{Cost, ErrorBars, Minimiser, Variational};

/// How the minimisation of one window ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Window {
    /// The time of the controls.
    pub start: f64,
    /// The best joint vector at that time, in physical values.
    pub state: Vec<f64>,
    /// The posterior at that time, if there are error bars.
    pub law: Option<Law>,
    /// The cost at the minimum. Twice it is near the number of readings if all is well.
    pub cost: f64,
    /// The gradient's norm there, without the part that presses on a bound.
    pub gradient_norm: f64,
    /// The iterations of the last stage.
    pub iterations: usize,
    /// The evaluations of the cost, in all stages.
    pub evaluations: usize,
}

/// A variational method at work, made by [`Variational::build`]. Use it as a [`Method`].
///
/// Its estimate at an observation draws on the whole window, as a smoother's does. A window that
/// does not converge is an error that states its cost and gradient norm, and changes nothing.
pub struct Estimator {
    settings: Variational,
    minimiser: Minimiser,
    error_bars: ErrorBars,
    problem: Problem,
    background: Background,
    time: f64,
    windows: u64,
    last: Option<Window>,
}

opal_core::brief_debug!(Estimator { settings, time, last });

impl Estimator {
    pub(crate) fn new(
        settings: Variational,
        minimiser: Minimiser,
        error_bars: ErrorBars,
        problem: &Problem,
        background: Background,
    ) -> Self {
        Self {
            settings,
            minimiser,
            error_bars,
            problem: problem.clone(),
            background,
            time: problem.start(),
            windows: 0,
            last: None,
        }
    }

    /// The last window that this estimator solved.
    pub fn last_window(&self) -> Option<&Window> {
        self.last.as_ref()
    }

    /// The cost that the next window would have if it held `observations`.
    pub fn cost(&self, observations: &[Observation]) -> Result<Cost> {
        let (start, background) = self.opening(observations)?;
        Cost::new(&self.problem, start, background, observations)
    }

    /// The time and the background of the next window's controls.
    fn opening(&self, observations: &[Observation]) -> Result<(f64, Background)> {
        match observations.first().map(Observation::time).filter(|_| !self.settings.four_d) {
            Some(start) => Ok((start, self.background_at(start)?)),
            None => Ok((self.time, self.background_at(self.time)?)),
        }
    }

    /// The background, carried by the model's derivative unless its covariance is fixed.
    fn background_at(&self, start: f64) -> Result<Background> {
        let (mut background, carried) = (self.background.clone(), self.settings.fixed.is_none());
        if carried && self.windows > 0 && self.error_bars != ErrorBars::Exact {
            return Err(Error::refused(
                "another window",
                "it needs `ErrorBars::Exact` or a `fixed_background`",
            ));
        }
        let (mut walker, model) = (Walker::default(), self.problem.working_model());
        for span in self.problem.spans(self.time, start)? {
            let factor = if carried {
                Columns::from_view(background.covariance.factor().as_ref())
            } else {
                Columns::default()
            };
            walker.start(&background.mean, &factor);
            walker.step(&model, span)?;
            background.mean.copy_from_slice(&walker.state);
            self.problem.prior().layout().clamp(&mut background.mean);
            if carried {
                background.covariance = widened(
                    walker.directions.clone(),
                    &background.noise,
                    self.problem.noise_scale(span),
                )?;
            }
        }
        Ok(background)
    }

    fn solve(&mut self, observations: &[Observation], observer: &mut dyn Observer) -> Result<()> {
        let (start, background) = self.opening(observations)?;
        let mut cost = Cost::new(&self.problem, start, background, observations)?;
        let found = minimise(
            &mut cost,
            self.minimiser,
            &self.settings,
            self.settings.staged && self.windows == 0,
        )?;
        let evaluations = cost.runs;

        let exposure: f64 =
            cost.trajectory.spans.iter().map(|&span| self.problem.noise_scale(span)).sum();
        let ignores_noise = exposure > 0.0 && self.problem.noise().width() > 0;
        let warning = ignores_noise.then(|| {
            Warning::Other(
                "4D-Var takes the model as exact within a window, though it has process noise"
                    .into(),
            )
        });
        let caution = self
            .problem
            .working_model()
            .caution(cost.state(&found.controls)?, &mut Default::default());
        let audience = &mut Audience {
            problem: &self.problem,
            observations,
            observer,
            warnings: warning.into_iter().chain(caution).collect(),
        };
        let [first, Normal { mean, factor }] = report(
            &mut cost,
            &found.controls,
            self.error_bars,
            (self.settings.seed, self.windows),
            audience,
        )?;

        let (prior, mut state) = (self.problem.prior(), first.mean.clone());
        prior.layout().to_physical(&mut state);
        let law = first
            .factor
            .is_some()
            .then(|| opal_core::Estimate::law(&first.of(prior)))
            .transpose()?;
        if let Some(mut factor) = factor.filter(|_| self.carries()) {
            factor.data_mut().iter_mut().for_each(|entry| *entry *= self.settings.inflation);
            self.background.covariance = widened(factor, &self.background.noise, exposure)?;
        }
        self.background.mean = mean;
        (self.time, self.windows) = (observations[observations.len() - 1].time(), self.windows + 1);
        self.last = Some(Window {
            start,
            state,
            law,
            cost: found.cost,
            gradient_norm: found.gradient_norm,
            iterations: found.iterations,
            evaluations,
        });
        Ok(())
    }

    fn carries(&self) -> bool {
        self.settings.fixed.is_none() && self.error_bars == ErrorBars::Exact
    }

    /// Whether the background's covariance is no longer the prior's.
    fn has_moved(&self, windows: u64, time: f64) -> bool {
        if windows > 0 {
            self.carries()
        } else {
            self.settings.fixed.is_none() && time != self.problem.start()
        }
    }

    fn name(&self) -> String {
        let Variational { window, controlled, fixed, inflation, seed, .. } = &self.settings;
        let background = if fixed.is_some() {
            "fixed background".to_owned()
        } else {
            format!("background carried times {inflation}")
        };
        let window = window.map_or(String::new(), |window| format!(", windows of {window}"));
        controlled.iter().fold(
            format!("{}{window}, {background}, seed {seed}", self.settings.title()),
            |name, block| format!("{name}, of {block}"),
        )
    }
}

impl Method for Estimator {
    fn problem(&self) -> &Problem {
        &self.problem
    }

    fn time(&self) -> f64 {
        self.time
    }

    fn forecast(&mut self, time: f64) -> Result<()> {
        (self.background, self.time) = (self.background_at(time)?, time);
        Ok(())
    }

    fn advance(&mut self, remaining: &[Observation], observer: &mut dyn Observer) -> Result<usize> {
        let size =
            if self.settings.four_d { self.settings.window.unwrap_or(usize::MAX) } else { 1 };
        let window = &remaining[..size.min(remaining.len())];
        if let Some(last) = window.last() {
            self.solve(window, observer).map_err(|cause| cause.at(last.time()))?;
        }
        Ok(window.len())
    }

    fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot::new(self.name(), self.time);
        snapshot.insert("windows", [self.windows as f64]);
        snapshot.insert("mean", &self.background.mean[..]);
        if self.has_moved(self.windows, self.time) {
            snapshot.insert(
                "factor",
                Columns::from_view(self.background.covariance.factor().as_ref()).data(),
            );
        }
        snapshot
    }

    fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        snapshot.check_method(&self.name())?;
        let mut background = Background::new(&self.settings, &self.problem)?;
        let (len, windows) = (
            background.mean.len(),
            opal_core::internal::Unpacker(snapshot.get("windows")?).count()? as u64,
        );
        background.mean = snapshot.get_exact("mean", len)?.to_vec();
        check::finite("snapshot's mean", &background.mean)?;
        if self.has_moved(windows, snapshot.time()) {
            background.covariance =
                Covariance::low_rank(snapshot.get_columns("factor", len)?.view())?;
        }
        self.problem.spans(self.problem.start(), snapshot.time()).map(drop)?;
        (self.background, self.time, self.windows, self.last) =
            (background, snapshot.time(), windows, None);
        Ok(())
    }
}
