//! Replacing members by combinations of one another, in place.

use opal_core::faer::MatMut;
use opal_core::internal::{Columns, add_product, moments, multiply};
use rayon::prelude::*;

/// Rows updated at a time, which stay in cache.
const BLOCK: usize = 512;

/// Entries worth a task of their own.
const SHARE: usize = 1 << 16;
const MOST_SHARES: usize = 64;

/// The update `members += deviations * basis * weights`. A variable without spread stays exactly as
/// it is.
#[derive(Default)]
pub(crate) struct Transform {
    /// Has no rows when it is the identity.
    pub basis: Columns,
    pub weights: Columns,
    scratch: Vec<Scratch>,
}

#[derive(Default)]
struct Scratch {
    deviations: Columns,
    coordinates: Columns,
    mean: Vec<f64>,
}

impl Transform {
    /// Applies to members, or equally to their deviations.
    pub fn apply(&mut self, members: MatMut<'_, f64>) {
        let shares = (members.nrows() * members.ncols() / SHARE)
            .min(members.nrows() / BLOCK)
            .clamp(1, MOST_SHARES);
        self.scratch.resize_with(shares, Scratch::default);
        let (basis, weights) = (&self.basis, &self.weights);
        if shares == 1 {
            return self.scratch[0].update(members, basis, weights);
        }
        let parts = members.par_row_partition_mut(shares).zip(&mut self.scratch);
        parts.for_each(|(part, scratch)| scratch.update(part, basis, weights));
    }
}

impl Scratch {
    fn update(&mut self, mut members: MatMut<'_, f64>, basis: &Columns, weights: &Columns) {
        for start in (0..members.nrows()).step_by(BLOCK) {
            let rows = BLOCK.min(members.nrows() - start);
            let block = members.as_mut().subrows_mut(start, rows);
            self.deviations.assign(block.as_ref());
            self.mean.resize(rows, 0.0);
            moments::mean(&self.deviations, None, &mut self.mean);
            moments::shift(&mut self.deviations, -1.0, &self.mean);
            if basis.rows() == 0 {
                add_product(block, 1.0, self.deviations.view(), weights.view());
            } else {
                self.coordinates.reshape(rows, basis.cols());
                multiply(self.coordinates.view_mut(), self.deviations.view(), basis.view());
                add_product(block, 1.0, self.coordinates.view(), weights.view());
            }
        }
    }
}
