//! What can stop a figure from being drawn or saved.

use std::path::PathBuf;

/// The result of rendering a figure.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a figure could not be drawn or saved. Panels are numbered from 1, in the order added.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The figure has no panels.
    #[error("the figure has no panels")]
    NoPanels,
    /// The figure was given zero columns.
    #[error("a figure needs at least one column")]
    NoColumns,
    /// A panel has no series, or only series that are empty or all NaN.
    #[error("panel {panel} has no points to draw; its series are {series:?}")]
    #[non_exhaustive]
    EmptyPanel {
        /// The panel's number.
        panel: usize,
        /// The labels of its series.
        series: Vec<String>,
    },
    /// The parts of a series differ in length.
    #[error("panel {panel}, series {series:?}: {expected} x values but {found} {part}")]
    #[non_exhaustive]
    UnequalLengths {
        /// The panel's number.
        panel: usize,
        /// The series' label.
        series: String,
        /// The part that does not match the x values.
        part: &'static str,
        /// The number of x values.
        expected: usize,
        /// The length of that part.
        found: usize,
    },
    /// A value has no place on its axis.
    #[error("panel {panel}, series {series:?}: {value:?} at index {index} {reason}")]
    #[non_exhaustive]
    InvalidValue {
        /// The panel's number.
        panel: usize,
        /// The series' label.
        series: String,
        /// The value's position in the series, from 0.
        index: usize,
        /// The value.
        value: f64,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// A range set on a panel cannot be an axis.
    #[error(
        "panel {panel}: the {axis} range {low:?} to {high:?} must be finite, increasing, \
         and positive on a log axis"
    )]
    #[non_exhaustive]
    InvalidRange {
        /// The panel's number.
        panel: usize,
        /// `'x'` or `'y'`.
        axis: char,
        /// The start of the range.
        low: f64,
        /// Its end.
        high: f64,
    },
    /// The file's extension is not that of a known format.
    #[error("cannot tell the format of {}; the known extensions are .svg and .png", path.display())]
    #[non_exhaustive]
    UnknownFormat {
        /// The file.
        path: PathBuf,
    },
    /// The figure could not be turned into a PNG.
    #[error("cannot make a PNG: {reason}")]
    #[non_exhaustive]
    Png {
        /// What went wrong.
        reason: String,
    },
    /// The file could not be written.
    #[error("cannot write {}: {cause}", path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system reported.
        cause: std::io::Error,
    },
}
