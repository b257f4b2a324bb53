//! The data cells of a table, in one buffer.

use crate::fault::{Fault, Location, Result};
use crate::records::{Record, Records, is_line_end};
use crate::sample::is_value;

#[derive(Clone)]
pub(crate) struct Cells {
    /// All cells end to end, row by row.
    text: String,
    /// Cell `i` is `text[bounds[i]..bounds[i + 1]]`.
    bounds: Vec<usize>,
    /// The line on which each row starts.
    lines: Vec<usize>,
    width: usize,
}

impl Cells {
    /// Reads every record that is left, keeping the columns up to the last that `header` names.
    pub fn read(mut records: Records, header: &Record, at: &Location) -> Result<Self> {
        let width = header.filled_width();
        let mut cells = Self { text: String::new(), bounds: vec![0], lines: Vec::new(), width };
        let mut row = Record::default();
        while records.read_into(&mut row) {
            // A surplus cell may be the second half of a number, even under an empty name.
            if row.cells.len() < width || row.filled_width() > width {
                return Err(Fault::RowWidth {
                    at: at.on_line(row.line),
                    found: if row.cells.len() < width {
                        row.cells.len()
                    } else {
                        row.filled_width()
                    },
                    expected: width,
                    header_line: header.line,
                });
            }
            if records.spanned_lines(&row) && hides_row(&row, records.separator(), width) {
                return Err(Fault::StrayQuote { at: at.on_line(row.line) });
            }
            for cell in &row.cells[..width] {
                cells.text.push_str(cell);
                cells.bounds.push(cells.text.len());
            }
            cells.lines.push(row.line);
        }
        Ok(cells)
    }

    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn line(&self, row: usize) -> usize {
        self.lines[row]
    }

    pub fn column(&self, column: usize) -> impl ExactSizeIterator<Item = &str> {
        (0..self.rows()).map(move |row| {
            let cell = row * self.width + column;
            &self.text[self.bounds[cell]..self.bounds[cell + 1]]
        })
    }
}

/// Two stray quotes, such as ditto marks, make one valid cell of everything between them.
fn hides_row(row: &Record, separator: Option<u8>, width: usize) -> bool {
    let separates = |c| separator.map(char::from) == Some(c);
    row.cells.iter().any(|cell| {
        // Trimming has taken the line end from a cell that opened at the end of its line.
        let lines = cell.split(is_line_end);
        cell.matches(separates).count() + 1 >= width
            && lines
                .filter_map(|line| line.split(separates).next())
                .any(|first| is_value(first.trim()))
    })
}
