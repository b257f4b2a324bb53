//! The input of an analysis, as one value.

use opal_core::faer::MatMut;
use opal_core::internal::{Columns, nearest_turn};
use opal_core::{Innovation, Observation, Residual, Status};

use crate::belief::Belief;
use crate::noise::Noise;

/// The readings that an analysis will use, one to a row, beside their predictions and noise.
#[derive(Default)]
pub struct Evidence {
    /// Each row's place among the observation's values.
    pub(crate) entries: Vec<usize>,
    /// Each reading minus its prediction.
    pub(crate) differences: Vec<f64>,
    /// The predictions' deviations. Their first columns pair with those of the forecast.
    pub(crate) deviations: Columns,
    pub(crate) noise: Noise,
    pub(crate) innovation: Innovation,
    variances: Vec<f64>,
}

/// What an analysis learns of the readings' likelihood.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fit {
    pub log_determinant: f64,
    pub square: f64,
    pub rows: usize,
}

impl Evidence {
    /// Takes the readings that are not missing, from the `prediction` of all sensors.
    pub(crate) fn gather(
        &mut self,
        observation: &Observation,
        prediction: &Belief,
        periods: &[(usize, f64)],
    ) {
        self.variances.resize(prediction.mean.len(), 0.0);
        prediction.write_variances(&mut self.variances);
        self.entries.clear();
        self.differences.clear();
        self.innovation.time = observation.time();
        self.innovation.residuals.clear();
        let count = observation.values().len();
        self.entries.reserve(count);
        self.differences.reserve(count);

        let mut in_order = count == prediction.mean.len();
        for (entry, &value) in observation.values().iter().enumerate() {
            let sensor = observation.sensor(entry);
            let predicted = prediction.mean[sensor];
            let period = periods.binary_search_by_key(&sensor, |(sensor, _)| *sensor);
            let observed =
                period.map_or(value, |found| nearest_turn(value, predicted, periods[found].1));
            let std = (self.variances[sensor] + observation.noise().variance(entry)).sqrt();
            self.innovation.residuals.push(Residual::new(sensor, observed, predicted, std));
            in_order &= sensor == entry && !value.is_nan();
            if !value.is_nan() {
                self.entries.push(entry);
                self.differences.push(observed - predicted);
            }
        }
        self.noise.gather(observation.noise(), &self.entries);

        if in_order {
            return self.deviations.copy_from(&prediction.deviations);
        }
        self.deviations.reserve(count * prediction.deviations.cols());
        self.deviations.reshape(self.entries.len(), prediction.deviations.cols());
        for (rows, all) in self.deviations.iter_mut().zip(prediction.deviations.iter()) {
            rows.iter_mut()
                .zip(&self.entries)
                .for_each(|(row, &entry)| *row = all[observation.sensor(entry)]);
        }
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.differences.len()
    }

    /// Whether there are no rows.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.differences.is_empty()
    }

    /// Mixes the rows so that their noises are independent. Likelihoods do not change.
    #[inline]
    pub(crate) fn decorrelate(&mut self) {
        let len = self.len();
        if self.noise.factorise() {
            self.noise.unmix(MatMut::from_column_major_slice_mut(&mut self.differences, len, 1));
            self.noise.unmix(self.deviations.view_mut());
        }
    }

    pub(crate) fn residual(&self, row: usize) -> &Residual {
        &self.innovation.residuals[self.entries[row]]
    }

    /// The size of the numbers behind a row, which bounds their rounding.
    pub(crate) fn size(&self, row: usize) -> f64 {
        let residual = self.residual(row);
        residual.observed.abs().max(residual.predicted.abs()).max(residual.std)
    }

    /// The fit of the rows taken one by one, as if their predictions were independent.
    pub(crate) fn marginal_fit(&self) -> Fit {
        let used = self
            .innovation
            .residuals
            .iter()
            .filter(|residual| residual.status == Status::Used && residual.std > 0.0);
        used.fold(Fit::default(), |fit, residual| Fit {
            log_determinant: fit.log_determinant + 2.0 * residual.std.ln(),
            square: fit.square + residual.standardised().powi(2),
            rows: fit.rows + 1,
        })
    }

    #[inline]
    pub(crate) fn record(&mut self, fit: Fit) {
        let constant = fit.rows as f64 * std::f64::consts::TAU.ln();
        self.innovation.log_likelihood = 0.0 - 0.5 * (fit.square + fit.log_determinant + constant);
        self.innovation.normalised_square = fit.square;
        self.innovation.degrees_of_freedom = fit.rows;
    }
}
