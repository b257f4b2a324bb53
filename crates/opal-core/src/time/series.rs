//! Values on a grid of times.

use ndarray::{ArcArray2, Array2, ArrayView2, Axis};

use super::Grid;
use crate::Result;
use crate::internal::check;

/// A row of values for each time of a [`Grid`], and so tagged with its phase. Clones and
/// restrictions share their data.
///
/// ```
/// use opal_core::ndarray::array;
/// use opal_core::{Phase, Series, Stencil};
///
/// let stencil = Stencil::new(1.0, [(Phase::Train, 4.0)])?.observed_every(2)?;
/// let every_step = Series::new(stencil.grid(Phase::Train), array![[1.0], [2.0], [3.0], [4.0]])?;
/// let observed = every_step.restrict(stencil.observation_grid(Phase::Train))?;
/// assert_eq!(observed.column(0)?, [2.0, 4.0]);
/// assert!(observed.expand(every_step.grid())?.column(0)?[2].is_nan());
/// # Ok::<(), opal_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    grid: Grid,
    values: ArcArray2<f64>,
}

impl Series {
    /// `values` has a row for each time.
    pub fn new(grid: Grid, values: Array2<f64>) -> Result<Self> {
        check::size("rows of a series", grid.len(), values.nrows())?;
        let values = if values.is_standard_layout() {
            values
        } else {
            values.as_standard_layout().into_owned()
        };
        Ok(Self { grid, values: values.into_shared() })
    }

    /// The times and the phase.
    pub fn grid(&self) -> Grid {
        self.grid
    }

    /// The values, a row for each time.
    pub fn values(&self) -> ArrayView2<'_, f64> {
        self.values.view()
    }

    /// The rows, in order of time.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.values.outer_iter().map(|row| row.to_slice().expect("only whole rows are ever picked"))
    }

    /// One variable at every time.
    pub fn column(&self, index: usize) -> Result<Vec<f64>> {
        check::indices("column", &[index], self.values.ncols())?;
        Ok(self.values.column(index).to_vec())
    }

    /// The series of `width` values that `function` writes for each row.
    pub fn map(&self, width: usize, mut function: impl FnMut(&[f64], &mut [f64])) -> Self {
        let mut values = Array2::zeros((self.grid.len(), width));
        for (row, mut mapped) in self.rows().zip(values.rows_mut()) {
            function(row, mapped.as_slice_mut().expect("a new array has contiguous rows"));
        }
        Self { grid: self.grid, values: values.into_shared() }
    }

    /// A view of the rows at the times of `grid`, all of which this series must have.
    pub fn restrict(&self, grid: Grid) -> Result<Self> {
        Ok(Self {
            grid,
            values: self.values.clone().slice_axis_move(Axis(0), self.grid.locate(&grid)?),
        })
    }

    /// The series on a grid that holds all its times, with NaN at the others.
    pub fn expand(&self, grid: Grid) -> Result<Self> {
        let mut values = Array2::from_elem((grid.len(), self.values.ncols()), f64::NAN);
        values.slice_axis_mut(Axis(0), grid.locate(&self.grid)?).assign(&self.values);
        Self::new(grid, values)
    }
}
