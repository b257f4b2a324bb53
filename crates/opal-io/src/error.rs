//! What can be wrong with a table, and where.

use std::fmt;
use std::path::{Path, PathBuf};

/// The result of reading a table or one of its columns.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a table or a column could not be read.
///
/// Cells and names in an error are cut short, so that a message stays readable.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file could not be opened or read.
    #[error("cannot read {}: {cause}", path.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        path: PathBuf,
        /// What the system reported.
        cause: std::io::Error,
    },
    /// A cell is not a date, or could be two.
    #[error("{at}: {cell:?} {reason}")]
    #[non_exhaustive]
    Date {
        /// The cell's place.
        at: Location,
        /// Its text.
        cell: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The bytes are not text in a known encoding.
    #[error("{at}: {reason}; save the table as CSV in UTF-8")]
    #[non_exhaustive]
    NotText {
        /// The file.
        at: Location,
        /// What the bytes look like.
        reason: &'static str,
    },
    /// There is nothing but blank rows.
    #[error("{at}: there are no rows, not even a header")]
    #[non_exhaustive]
    Empty {
        /// The file.
        at: Location,
    },
    /// The character given to [`separator`](crate::TableOptions::separator) cannot be one.
    #[error("{0:?} cannot separate cells; set `separator` to a tab, a space or ASCII punctuation")]
    InvalidSeparator(char),
    /// Two separators fit the file equally well.
    #[error("{at}: cells may be separated by {first:?} or by {second:?}; set `separator`")]
    #[non_exhaustive]
    AmbiguousSeparator {
        /// The file.
        at: Location,
        /// One candidate.
        first: char,
        /// The other.
        second: char,
    },
    /// No row of column names was found above the data, or on the line asked for.
    #[error("{at}: expected a row of column names; add one, or set `header_line` to its line")]
    #[non_exhaustive]
    NoHeader {
        /// Where the names were expected.
        at: Location,
    },
    /// Two rows could be the header.
    #[error(
        "{at}: the column names may be here or on line {other_line}; \
         set `header_line`, and remove any row of units below the names"
    )]
    #[non_exhaustive]
    AmbiguousHeader {
        /// The first candidate.
        at: Location,
        /// The second.
        other_line: usize,
    },
    /// A row has too few or too many cells to be matched with the header.
    #[error(
        "{at}: the row has {found} cell(s), but the header on line {header_line} has {expected}; {}",
        advice_on_width(*found, *expected)
    )]
    #[non_exhaustive]
    RowWidth {
        /// The row.
        at: Location,
        /// The number of cells in the row.
        found: usize,
        /// The number of columns.
        expected: usize,
        /// The line taken as the header.
        header_line: usize,
    },
    /// A quoted cell runs over what looks like the next row.
    #[error("{at}: a quotation mark opens a cell that takes in the next row; remove or close it")]
    #[non_exhaustive]
    StrayQuote {
        /// The row in which the cell starts.
        at: Location,
    },
    /// No column has the name asked for.
    #[error("{at}: no column is named {name:?}; the columns are {known:?}")]
    #[non_exhaustive]
    UnknownColumn {
        /// The header.
        at: Location,
        /// The name asked for.
        name: String,
        /// The names in the header.
        known: Vec<String>,
    },
    /// Several columns have the name asked for.
    #[error("{at}: columns {first} and {second} are both named {name:?}; rename one")]
    #[non_exhaustive]
    DuplicateColumn {
        /// The header.
        at: Location,
        /// The name asked for.
        name: String,
        /// The position of the first match, from 1.
        first: usize,
        /// The position of the second.
        second: usize,
    },
    /// A cell is neither a number nor a missing-value marker.
    #[error("{at}: {cell:?} is not a number; if it stands for no value, add it to `missing`")]
    #[non_exhaustive]
    NotANumber {
        /// The cell's line and column.
        at: Location,
        /// The cell.
        cell: String,
    },
    /// A cell is infinite, or too large for an `f64`.
    #[error("{at}: {cell:?} is infinite; if it stands for no value, add it to `missing`")]
    #[non_exhaustive]
    Infinite {
        /// The cell's line and column.
        at: Location,
        /// The cell.
        cell: String,
    },
    /// A cell such as `1,234` has two readings, and the table does not settle which is meant.
    #[error("{at}: the mark in {cell:?} may set off decimals or thousands; set `decimal_mark`")]
    #[non_exhaustive]
    AmbiguousNumber {
        /// The cell's line and column.
        at: Location,
        /// The cell.
        cell: String,
    },
    /// A cell's decimal mark is not the one that was set, or that its column uses higher up.
    #[error(
        "{at}: {cell:?} does not use a decimal {expected}; \
         use one mark in a column, and check `decimal_mark` if it is set"
    )]
    #[non_exhaustive]
    WrongDecimalMark {
        /// The cell's line and column.
        at: Location,
        /// The cell.
        cell: String,
        /// The column's mark.
        expected: crate::DecimalMark,
    },
    /// A row of a time series has no time.
    #[error("{at}: the time is missing; fill it in or remove the row")]
    #[non_exhaustive]
    MissingTime {
        /// The cell's line and column.
        at: Location,
    },
}

fn advice_on_width(found: usize, expected: usize) -> &'static str {
    if found < expected {
        "write missing values as empty cells or NA, and remove notes below the header"
    } else {
        "put quotes around cells that hold the separator, or set `separator` or `header_line`"
    }
}

/// The place in a table that an [`Error`] is about.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location {
    file: Option<Box<Path>>,
    line: Option<usize>,
    column: Option<Box<str>>,
}

impl Location {
    /// The file, unless the table was read from bytes.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// The line, counted from 1 as an editor does.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The column's name, as the header has it.
    pub fn column(&self) -> Option<&str> {
        self.column.as_deref()
    }

    pub(crate) fn of_table(file: Option<&Path>) -> Self {
        Self { file: file.map(Box::from), line: None, column: None }
    }

    pub(crate) fn on_line(&self, line: usize) -> Self {
        Self { line: Some(line), ..self.clone() }
    }

    pub(crate) fn in_column(self, name: &str) -> Self {
        Self { column: Some(excerpt(name).into()), ..self }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.file {
            Some(file) => write!(f, "{}", file.display())?,
            None => f.write_str("table")?,
        }
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(column) = &self.column {
            write!(f, ", column {column:?}")?;
        }
        Ok(())
    }
}

/// As much of `text` as belongs in a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
