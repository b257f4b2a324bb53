//! Training echo state networks.

use opal_core::Result;
use opal_core::ndarray::{Array2, arr1, s};
use opal_esn::{EchoState, Normalisation};

use crate::timing::{Timing, best};

/// Drawing the reservoir and fitting it to 5000 samples of a circle.
pub fn fit<const UNITS: usize>() -> Result<Timing> {
    let point = |step: usize, axis: usize| {
        (0.01 * step as f64 + axis as f64 * std::f64::consts::FRAC_PI_2).sin()
    };
    let series = Array2::from_shape_fn((5000, 2), |(step, axis)| point(step, axis));
    let (each, network) = best(|| {
        EchoState::new(UNITS)
            .normalisation(Normalisation::Range)
            .input_scale(0.1)
            .ridge(1e-3)
            .noise(0.0)
            .train(&[series.view()])
    })?;
    let outcome = format!("next step off by {:.1e}", (network.output()[0] - point(5000, 0)).abs());
    let mut replayed = network.clone();
    replayed.reset();
    replayed.wash_out(series.slice(s![..-1, ..]))?;
    let mut timing =
        Timing::new(each, outcome).with("output", arr1(replayed.output())).with("series", series);
    timing.network = Some(network);
    Ok(timing)
}
