//! The cost of a window, and its derivatives.

mod reading;
mod trajectory;
mod walker;

use opal_core::internal::{Checkpoints, Columns, add_scaled, check, dot};
use opal_core::{Constraint, Error, Observation, Problem, Result};

use crate::background::Background;
use crate::information::Information;
pub(crate) use reading::Reading;
use trajectory::Trajectory;
pub(crate) use walker::Walker;

/// A control this close to a bound, in background deviations, is on it.
pub(crate) const ON_BOUND: f64 = 1e-12;

/// A variable that must stay between two values.
#[derive(Clone, Copy)]
pub(crate) struct Bound {
    pub variable: usize,
    pub lower: f64,
    pub upper: f64,
    /// The variable's deviation in the background.
    pub std: f64,
}

/// The cost of one window as a function of the whitened controls `z`: half of `|z|²` and of the
/// squared whitened misfits. [`Estimator::cost`](crate::Estimator::cost) makes one, to check a
/// gradient or to use another optimiser. Bounded variables are clamped.
pub struct Cost {
    pub(crate) background: Background,
    pub(crate) bounds: Vec<Bound>,
    pub(crate) trajectory: Trajectory,
    pub(crate) runs: usize,
    checkpoints: Checkpoints,
    walker: Walker,
    state: Vec<f64>,
    controls: usize,
}

opal_core::brief_debug!(Cost { controls });

impl Cost {
    pub(crate) fn new(
        problem: &Problem,
        start: f64,
        background: Background,
        observations: &[Observation],
    ) -> Result<Self> {
        let bound = |(variable, constraint)| match constraint {
            Constraint::Clamp { lower, upper } => Some(Bound {
                variable,
                lower,
                upper,
                std: background.covariance.variance(variable).sqrt(),
            }),
            _ => None,
        };
        Ok(Self {
            bounds: problem.prior().layout().constraints().filter_map(bound).collect(),
            trajectory: Trajectory::new(problem, start, observations)?,
            runs: 0,
            checkpoints: Checkpoints::default(),
            walker: Walker::default(),
            state: background.mean.clone(),
            controls: background.covariance.width(),
            background,
        })
    }

    /// The number of controls. At zeros the state is the background's mean.
    pub fn control_count(&self) -> usize {
        self.controls
    }

    /// The joint vector at the start of the window, in working coordinates.
    pub fn state(&mut self, controls: &[f64]) -> Result<&[f64]> {
        check::size("controls", self.controls, controls.len())?;
        self.state.copy_from_slice(&self.background.mean);
        self.background.covariance.add_coloured(1.0, controls, &mut self.state);
        for &Bound { variable, lower, upper, std } in &self.bounds {
            let value = &mut self.state[variable];
            let slack = ON_BOUND * (std + (*value - self.background.mean[variable]).abs());
            if *value <= lower + slack {
                *value = lower;
            } else if *value >= upper - slack {
                *value = upper;
            }
        }
        Ok(&self.state)
    }

    /// The cost, by one run of the model.
    pub fn value(&mut self, controls: &[f64]) -> Result<f64> {
        self.state(controls)?;
        self.runs += 1;
        let (mut sum, nodes) = (dot(controls, controls), self.trajectory.nodes());
        self.checkpoints.record(
            &mut self.trajectory,
            &self.state,
            nodes,
            |trajectory, node, state| {
                sum += trajectory.compare(node, state)?;
                Ok(())
            },
        )?;
        if sum.is_finite() { Ok(0.5 * sum) } else { Err(Error::failed("the cost is not finite")) }
    }

    /// The cost, with its gradient from the discrete adjoint.
    pub fn value_and_gradient(&mut self, controls: &[f64], gradient: &mut [f64]) -> Result<f64> {
        check::size("gradient", self.controls, gradient.len())?;
        let value = self.value(controls)?;
        self.pull_back(gradient)?;
        gradient.iter_mut().zip(controls).for_each(|(entry, control)| *entry = control - *entry);
        Ok(value)
    }

    /// Writes the transposed sensitivities times the trajectory's forcings.
    fn pull_back(&mut self, out: &mut [f64]) -> Result<()> {
        self.checkpoints.replay(&mut self.trajectory)?;
        self.background.covariance.project(&self.trajectory.gradient, out);
        if check::all_finite(out) {
            Ok(())
        } else {
            Err(Error::failed("the gradient is not finite"))
        }
    }

    /// The background's factor: how the state changes with each control.
    pub(crate) fn factor(&self) -> Columns {
        Columns::from_view(self.background.covariance.factor().as_ref())
    }

    /// Takes `walker` from the node it stands at to a reading, and predicts all sensors there.
    pub(crate) fn walk(
        &self,
        walker: &mut Walker,
        node: &mut usize,
        reading: &Reading,
    ) -> Result<()> {
        let steps = std::mem::replace(node, reading.node)..reading.node;
        self.trajectory.spans[steps]
            .iter()
            .try_for_each(|&span| walker.step(&self.trajectory.model, span))?;
        walker.observe(&self.trajectory.operator, reading.time)
    }

    /// Calls `visit` with each reading's index, whitened misfit and whitened responses to `directions`.
    fn linearise(
        &mut self,
        controls: &[f64],
        directions: &Columns,
        mut visit: impl FnMut(usize, &[f64], &Columns),
    ) -> Result<()> {
        let (mut walker, mut node) = (std::mem::take(&mut self.walker), 0);
        let (mut misfit, mut rows) = Default::default();
        walker.start(self.state(controls)?, directions);
        for (index, reading) in self.trajectory.readings[..self.trajectory.used].iter().enumerate()
        {
            self.walk(&mut walker, &mut node, reading)?;
            reading.misfit(&walker.predicted, &mut misfit);
            reading.select(&walker.responses, &mut rows);
            visit(index, &misfit, &rows);
        }
        self.walker = walker;
        Ok(())
    }

    /// The Gauss-Newton model of the cost about `controls`.
    pub(crate) fn information(&mut self, controls: &[f64]) -> Result<Information> {
        let mut information = Information::new(controls);
        self.linearise(controls, &self.factor(), |_, misfit, rows| information.add(rows, misfit))?;
        information.reduce();
        Ok(information)
    }

    /// Writes `vector + S' weights`, with `S` the whitened sensitivities at `controls`. `weigh` turns
    /// each reading's part of `S vector` into its weights.
    pub(crate) fn there_and_back(
        &mut self,
        controls: &[f64],
        vector: &[f64],
        mut weigh: impl FnMut(&mut [f64]),
        out: &mut [f64],
    ) -> Result<()> {
        let mut direction = Columns::zeros(self.state.len(), 1);
        self.background.covariance.add_coloured(1.0, vector, direction.data_mut());
        self.value(controls)?;
        let mut forcings = std::mem::take(&mut self.trajectory.forcings);
        let walked = self.linearise(controls, &direction, |index, _, rows| {
            rows.data().clone_into(&mut forcings[index]);
            weigh(&mut forcings[index]);
        });
        self.trajectory.forcings = forcings;
        walked.and_then(|()| self.pull_back(out))?;
        add_scaled(out, 1.0, vector);
        Ok(())
    }
}
