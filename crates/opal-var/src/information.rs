//! A least-squares problem in square-root information form.

use opal_core::faer::MatRef;
use opal_core::internal::{Columns, Factoriser, LogProduct};

/// The problem `|R step - r|²` with `R` upper triangular: `R'R` is the Gauss-Newton Hessian. Rows
/// are folded in by QR, so a nearly flat prior or precise readings cost no accuracy.
pub(crate) struct Information {
    /// `[R r]'`, then the rows that are still to be folded in, each as a column.
    rows: Columns,
    tall: Columns,
    /// What no step can remove from the sum of squares.
    pub remainder: f64,
}

impl Information {
    /// The background's term, for a step from `controls`.
    pub fn new(controls: &[f64]) -> Self {
        let (len, mut rows) = (controls.len(), Columns::default());
        rows.reset(len + 1, len);
        controls.iter().enumerate().for_each(|(index, control)| {
            (rows[(index, index)], rows[(len, index)]) = (1.0, -control)
        });
        Self { rows, tall: Columns::default(), remainder: 0.0 }
    }

    fn len(&self) -> usize {
        self.rows.rows() - 1
    }

    /// Adds `|responses * step - misfit|²`.
    pub fn add(&mut self, responses: &Columns, misfit: &[f64]) {
        for (row, &misfit) in misfit.iter().enumerate() {
            let (len, place) = (self.len(), self.rows.cols());
            self.rows.reshape(len + 1, place + 1);
            let own = self.rows.col_mut(place);
            own.iter_mut().zip(responses.iter()).for_each(|(entry, column)| *entry = column[row]);
            own[len] = misfit;
            if place > 4 * len + 256 {
                self.reduce();
            }
        }
    }

    /// Folds in the added rows. The methods below need that.
    pub fn reduce(&mut self) {
        let len = self.len();
        if self.rows.cols() == len {
            return;
        }
        self.tall.assign(self.rows.view().transpose());
        Factoriser::default().reduce_to_triangle(&mut self.tall);
        self.remainder += self.tall[(len, len)].powi(2);
        self.rows.reset(len + 1, len);
        for row in 0..len {
            (row..=len).for_each(|col| self.rows[(col, row)] = self.tall[(row, col)]);
        }
    }

    /// `R'`.
    fn lower(&self) -> MatRef<'_, f64> {
        self.rows.view().subrows(0, self.len())
    }

    /// `r`: the best step, in posterior deviations.
    pub fn target(&self) -> Vec<f64> {
        self.rows.iter().map(|row| row[self.len()]).collect()
    }

    /// The gradient of the cost, `-R'r`.
    pub fn gradient(&self) -> Vec<f64> {
        let mut gradient = vec![0.0; self.len()];
        self.rows
            .iter()
            .for_each(|row| opal_core::internal::add_scaled(&mut gradient, -row[self.len()], row));
        gradient
    }

    /// `R⁻¹ whitened`: a step in the controls, from one in posterior deviations.
    pub fn step(&self, mut whitened: Vec<f64>) -> Vec<f64> {
        let len = self.len();
        Factoriser::solve_lower_transposed(
            self.lower(),
            opal_core::faer::MatMut::from_column_major_slice_mut(&mut whitened, len, 1),
        );
        whitened
    }

    /// `sensitivities * R⁻¹`: a factor of the posterior covariance of whatever has them.
    pub fn narrowed(&self, sensitivities: &Columns) -> Columns {
        let mut factor = sensitivities.clone();
        Factoriser::solve_lower(self.lower(), factor.view_mut().transpose_mut());
        factor
    }

    /// The logarithm of the Hessian's determinant.
    pub fn log_determinant(&self) -> f64 {
        2.0 * LogProduct::of((0..self.len()).map(|index| self.rows[(index, index)].abs()))
    }
}
