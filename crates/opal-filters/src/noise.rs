//! The noise of the rows of an analysis.

use opal_core::Covariance;
use opal_core::faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use opal_core::faer::{MatMut, Par};
use opal_core::internal::{Columns, add_scaled, vectorised};

/// Variances, and a matrix only if the rows are correlated.
#[derive(Default)]
pub(crate) struct Noise {
    pub variances: Vec<f64>,
    /// The covariances below the diagonal; after [`Self::factorise`], the `U` of `U D U'`.
    pub correlated: Columns,
    /// The last correlated noise, written out: most runs have the same one throughout.
    known: Option<(Covariance, Columns)>,
    original: Vec<f64>,
}

impl Noise {
    /// Takes some entries of `noise`.
    #[inline]
    pub fn gather(&mut self, noise: &Covariance, entries: &[usize]) {
        self.variances.clear();
        self.variances.reserve(noise.len());
        self.variances.extend(entries.iter().map(|&entry| noise.variance(entry)));
        if noise.is_diagonal() {
            return self.correlated.reshape(0, 0);
        }
        self.known.take_if(|(known, _)| !known.is_clone_of(noise));
        let (_, matrix) = self
            .known
            .get_or_insert_with(|| (noise.clone(), Columns::from_view(noise.to_matrix().as_ref())));
        self.correlated.reserve(matrix.data().len());
        self.correlated.reshape(entries.len(), entries.len());
        for (column, &col) in self.correlated.iter_mut().zip(entries) {
            column.iter_mut().zip(entries).for_each(|(place, &row)| *place = matrix[(row, col)]);
        }
    }

    #[inline]
    pub fn is_correlated(&self) -> bool {
        self.correlated.rows() > 0
    }

    /// Leaves in `variances` the `D` of `U D U'`, which may have zeros. Returns whether there is a `U`.
    #[inline]
    pub fn factorise(&mut self) -> bool {
        if !self.is_correlated() {
            return false;
        }
        let len = self.variances.len();
        self.original.clone_from(&self.variances);
        vectorised(
            #[inline(always)]
            || {
                for index in 0..len {
                    let (done, later) = self.correlated.data_mut().split_at_mut((index + 1) * len);
                    let (column, pivot) = (&mut done[index * len..], self.variances[index]);
                    if pivot <= 8.0 * len as f64 * f64::EPSILON * self.original[index] {
                        self.variances[index] = 0.0;
                        column.fill(0.0);
                        continue;
                    }
                    for (other, target) in (index + 1..len).zip(later.chunks_exact_mut(len)) {
                        let share = column[other] / pivot;
                        self.variances[other] -= share * column[other];
                        add_scaled(&mut target[other..], -share, &column[other..]);
                        column[other] = share;
                    }
                }
            },
        );
        true
    }

    /// `rows = U⁻¹ rows`.
    pub fn unmix(&self, rows: MatMut<'_, f64>) {
        solve_unit_lower_triangular_in_place(self.correlated.view(), rows, Par::Seq);
    }
}
