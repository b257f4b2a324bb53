//! Minimising a window's cost within its bounds.

mod bounds;
mod gauss_newton;
mod line_search;
mod polyhedron;
mod quasi_newton;

use opal_core::{Error, Result};

use crate::{Cost, Minimiser, Variational};
use bounds::Bounds;

/// A distance from the minimum, in posterior deviations, that no longer matters. It is accepted if
/// the model's own error stops progress.
const NEGLIGIBLE: f64 = 0.01;

/// Where a minimiser stopped.
pub(crate) struct Minimum {
    pub controls: Vec<f64>,
    pub cost: f64,
    /// Without the part that presses on a bound.
    pub gradient_norm: f64,
    /// The best estimate of the distance left, in posterior deviations.
    pub distance: f64,
    pub iterations: usize,
}

#[derive(Clone, Copy)]
struct Limits {
    tolerance: f64,
    iterations: usize,
}

/// Costs that differ by less than this cannot be told apart.
fn rounding(cost: f64) -> f64 {
    1e-10 * (1.0 + cost)
}

/// The minimum of the whole window, reached in stages if `staged`. Failing to reach it is an error.
pub(crate) fn minimise(
    cost: &mut Cost,
    minimiser: Minimiser,
    settings: &Variational,
    staged: bool,
) -> Result<Minimum> {
    let (bounds, count) = (Bounds::new(cost), cost.trajectory.readings.len());
    let origin = bounds.nearest(vec![0.0; cost.control_count()])?;
    let descend = |cost: &mut Cost, start: Vec<f64>, tolerance: f64| {
        let limits = Limits { tolerance, iterations: settings.max_iterations };
        match minimiser {
            Minimiser::GaussNewton => gauss_newton::minimise(cost, &bounds, start, limits),
            _ => quasi_newton::minimise(cost, &bounds, start, limits, minimiser == Minimiser::Bfgs),
        }
    };
    // A stage's result may blow the model up over the next, longer one.
    let mut descend = |start: Vec<f64>, used: usize, tolerance: f64| {
        cost.trajectory.used = used;
        let start =
            if start == origin || cost.value(&start).is_ok() { start } else { origin.clone() };
        descend(cost, start, tolerance)
    };

    let stages =
        std::iter::successors(Some(count), |&used| (staged && used > 2).then(|| used.div_ceil(2)));
    let mut start = origin.clone();
    for &used in stages.skip(1).collect::<Vec<_>>().iter().rev() {
        start = descend(start, used, 0.1)?.controls;
    }
    let found = descend(start, count, settings.tolerance)?;
    if found.distance <= settings.tolerance.max(NEGLIGIBLE) {
        return Ok(found);
    }
    let Minimum { cost, gradient_norm, iterations, .. } = found;
    let title = settings.title();
    Err(Error::failed(format!(
        "{title} did not converge: after {iterations} iterations the cost is {cost:.6e} and the gradient norm {gradient_norm:.3e}"
    )))
}
