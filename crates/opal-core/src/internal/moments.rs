//! Means and variances of the columns of a matrix, each column with a weight.

use super::{Columns, specialised};

/// The weighted mean of the columns; equal weights if there are none.
///
/// Summing offsets from the first column keeps a small spread about a large mean accurate, and
/// gives identical columns exactly their own value.
pub fn mean(points: &Columns, weights: Option<&[f64]>, mean: &mut [f64]) {
    let equal = 1.0 / points.cols() as f64;
    specialised(
        points.rows(),
        #[inline(always)]
        |len| {
            let (mean, first) = (&mut mean[..len], &points.data()[..len]);
            mean.fill(0.0);
            for index in 1..points.cols() {
                let point = &points.data()[index * len..][..len];
                let weight = weights.map_or(equal, |weights| weights[index]);
                for row in 0..len {
                    mean[row] += weight * (point[row] - first[row]);
                }
            }
            super::add_scaled(mean, 1.0, first);
        },
    );
}

/// The weighted variances about `mean`; the unbiased sample variances if there are no weights.
pub fn variances(points: &Columns, weights: Option<&[f64]>, mean: &[f64], variances: &mut [f64]) {
    let equal = 1.0 / (points.cols().max(2) - 1) as f64;
    specialised(
        points.rows(),
        #[inline(always)]
        |len| {
            let (variances, mean) = (&mut variances[..len], &mean[..len]);
            variances.fill(0.0);
            for index in 0..points.cols() {
                let point = &points.data()[index * len..][..len];
                let weight = weights.map_or(equal, |weights| weights[index]);
                for row in 0..len {
                    variances[row] += weight * (point[row] - mean[row]).powi(2);
                }
            }
        },
    );
}

/// Adds `scale * shift` to every column.
pub fn shift(points: &mut Columns, scale: f64, shift: &[f64]) {
    let count = points.cols();
    specialised(
        points.rows(),
        #[inline(always)]
        |len| {
            for index in 0..count {
                super::add_scaled(
                    &mut points.data_mut()[index * len..][..len],
                    scale,
                    &shift[..len],
                );
            }
        },
    );
}

/// Turns points into a factor of their covariance: deviations from `mean` times the roots of
/// their weights.
pub fn to_factor(points: &mut Columns, weights: Option<&[f64]>, mean: &[f64]) {
    let equal = 1.0 / (points.cols().max(2) - 1) as f64;
    shift(points, -1.0, mean);
    for (index, column) in points.iter_mut().enumerate() {
        let root = weights.map_or(equal, |weights| weights[index]).sqrt();
        column.iter_mut().for_each(|entry| *entry *= root);
    }
}
