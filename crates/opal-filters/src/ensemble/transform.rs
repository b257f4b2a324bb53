//! Replacing members by combinations of one another, in place.

use opal_core::Result;
use opal_core::faer::MatMut;
use opal_core::internal::{Columns, add_product, moments, multiply};

use super::rows::{Rows, in_shares};

/// Rows updated at a time, which stay in cache.
const BLOCK: usize = 512;

/// Entries worth a task of their own.
const SHARE: usize = 1 << 16;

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
    pub fn apply(&mut self, target: MatMut<'_, f64>, rows: Rows) -> Result<()> {
        let shares = (target.nrows() * target.ncols() / SHARE).min(target.nrows() / BLOCK);
        let (basis, weights) = (&self.basis, &self.weights);
        in_shares(
            target,
            shares,
            &mut self.scratch,
            &|_, mut share, Scratch { deviations, coordinates, mean }| {
                for start in (0..share.nrows()).step_by(BLOCK) {
                    let len = BLOCK.min(share.nrows() - start);
                    let block = share.as_mut().subrows_mut(start, len);
                    deviations.assign(block.as_ref());
                    if rows == Rows::Members {
                        mean.resize(len, 0.0);
                        moments::mean(deviations, None, mean);
                        moments::shift(deviations, -1.0, mean);
                    }
                    if basis.rows() == 0 {
                        add_product(block, 1.0, deviations.view(), weights.view());
                    } else {
                        coordinates.reshape(len, basis.cols());
                        multiply(coordinates.view_mut(), deviations.view(), basis.view());
                        add_product(block, 1.0, coordinates.view(), weights.view());
                    }
                }
                Ok(())
            },
        )
    }
}
