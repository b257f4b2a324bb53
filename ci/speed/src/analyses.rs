//! Large analyses with no model.

use fixtures::normal_matrix;
use opal_core::faer::linalg::matmul::matmul;
use opal_core::faer::{Accum, Mat, Par};
use opal_core::{Covariance, Observation, Random, Result};
use opal_filters::EnsembleKalman;

use crate::timing::{Timing, best};

const MEMBERS: usize = 40;

/// The baseline is one product of the ensemble with a square matrix.
pub fn etkf() -> Result<Timing> {
    let (len, readings, random) = (1 << 20, 1 << 16, &mut Random::new(1, "benchmark"));
    let mut members = normal_matrix(len, MEMBERS, random);
    let predicted =
        Mat::from_fn(readings, MEMBERS, |row, member| members[(row * (len / readings), member)]);
    let values: Vec<f64> = (0..readings).map(|_| random.normal()).collect();
    let observation = Observation::new(0.0, values, Covariance::scalar(readings, 1.0)?)?;

    let (square, mut product) = (normal_matrix(MEMBERS, MEMBERS, random), Mat::zeros(len, MEMBERS));
    let (baseline, ()) = best(|| {
        matmul(product.as_mut(), Accum::Replace, &members, &square, 1.0, Par::Seq);
        Ok(())
    })?;
    let method = EnsembleKalman::square_root(MEMBERS);
    let (each, innovation) =
        best(|| method.analyse(members.as_mut(), predicted.as_ref(), &observation))?;
    let outcome = format!("NIS {:.3}", innovation.normalised_square / readings as f64);
    Ok(Timing { each, baseline: Some(baseline), outcome })
}
