//! Large analyses with no model.

use fixtures::normal_matrix;
use opal_core::faer::linalg::matmul::matmul;
use opal_core::faer::{Accum, Mat, Par, Side};
use opal_core::{Covariance, Error, Observation, Random, Result};
use opal_filters::{EnsembleKalman, Localisation, Taper};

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

/// The time is for one point of the grid, and the baseline is one eigendecomposition.
pub fn letkf() -> Result<Timing> {
    let (width, len, random) = (256, 256 * 128, &mut Random::new(1, "benchmark"));
    let forecast = normal_matrix(len, MEMBERS, random);
    let observed: Vec<usize> =
        (0..len).filter(|point| point % 4 == 0 && point / width % 4 == 0).collect();
    let predicted =
        Mat::from_fn(observed.len(), MEMBERS, |row, member| forecast[(observed[row], member)]);
    let values: Vec<f64> = observed.iter().map(|_| 2.0_f64.sqrt() * random.normal()).collect();
    let observation = Observation::new(0.0, values, Covariance::scalar(observed.len(), 1.0)?)?;
    let site = |point: usize| [(point % width) as f64, (point / width) as f64];
    let localisation = Localisation::new(Taper::GaspariCohn, 20.0)
        .variables((0..len).map(site))
        .sensors(observed.iter().copied().map(site));

    let gram = predicted.subrows(0, 80).transpose() * predicted.subrows(0, 80);
    let (baseline, _) =
        best(|| gram.self_adjoint_eigen(Side::Lower).map_err(|_| Error::failed("no convergence")))?;
    let (method, mut members) = (EnsembleKalman::square_root(MEMBERS), forecast.clone());
    let (time, _) = best(|| {
        members.copy_from(&forecast);
        method.analyse_locally(members.as_mut(), predicted.as_ref(), &observation, &localisation)
    })?;
    let outcome = format!("size {:.3} of the forecast's", members.norm_l2() / forecast.norm_l2());
    Ok(Timing { each: time / len as u32, baseline: Some(baseline), outcome })
}
