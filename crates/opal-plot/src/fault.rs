//! What can stop a figure from being drawn or saved.

use std::path::PathBuf;

/// The result of rendering a figure.
pub(crate) type Result<T> = std::result::Result<T, Fault>;

/// Why a figure could not be drawn or saved. Panels are numbered from 1, in the order added.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    /// The figure has no panels.
    #[error("the figure has no panels")]
    NoPanels,
    /// The figure was given zero columns.
    #[error("a figure needs at least one column")]
    NoColumns,
    /// A panel has no series, or only series that are empty or all NaN.
    #[error("panel {panel} has no points to draw; its series are {series:?}")]
    EmptyPanel { panel: usize, series: Vec<String> },
    /// The parts of a series differ in length.
    #[error("panel {panel}, series {series:?}: {expected} x values but {found} {part}")]
    UnequalLengths {
        panel: usize,
        series: String,
        part: &'static str,
        expected: usize,
        found: usize,
    },
    /// A value has no place on its axis.
    #[error("panel {panel}, series {series:?}: {value:?} at index {index} {reason}")]
    InvalidValue { panel: usize, series: String, index: usize, value: f64, reason: &'static str },
    /// A range set on a panel cannot be an axis.
    #[error(
        "panel {panel}: the {axis} range {low:?} to {high:?} must be finite, increasing, \
         and positive on a log axis"
    )]
    InvalidRange { panel: usize, axis: char, low: f64, high: f64 },
    /// The file's extension is not that of a known format.
    #[error("cannot tell the format of {}; the known extensions are .svg and .png", path.display())]
    UnknownFormat { path: PathBuf },
    /// The figure could not be turned into a PNG.
    #[error("cannot make a PNG: {reason}")]
    Png { reason: String },
}

impl Fault {
    pub(crate) fn into_error(self) -> opal_core::Error {
        opal_core::Error::invalid("figure", self)
    }
}
