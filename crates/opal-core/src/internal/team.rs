//! Processes that each hold a part of one computation.

use std::ops::Range;

use crate::Result;

/// What the ranks do together. Every rank makes the same calls in the same order, and a call fails
/// on all of them once any has failed.
pub trait Team {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn ranks(&self) -> usize;

    /// Replaces each value by its sum over the ranks.
    fn sum(&self, values: &mut [f64]) -> Result<()>;

    /// What each rank passed, in the order of the ranks.
    fn gather(&self, own: &[f64]) -> Result<Vec<Vec<f64>>>;

    /// Sends each rank its parcel, and returns those for this rank end to end.
    fn exchange(&self, parcels: Vec<Vec<f64>>) -> Result<Vec<f64>>;
}

/// The run of `len` things that falls to one of `ranks`. Runs differ in length by at most one.
pub fn share(len: usize, rank: usize, ranks: usize) -> Range<usize> {
    let edge = |rank: usize| rank * (len / ranks) + rank.min(len % ranks);
    edge(rank)..edge(rank + 1)
}

/// A team of one.
pub struct Alone;

impl Team for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn ranks(&self) -> usize {
        1
    }

    fn sum(&self, _: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn gather(&self, own: &[f64]) -> Result<Vec<Vec<f64>>> {
        Ok(vec![own.to_vec()])
    }

    fn exchange(&self, parcels: Vec<Vec<f64>>) -> Result<Vec<f64>> {
        Ok(parcels.concat())
    }
}
