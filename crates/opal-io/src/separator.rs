//! Which character separates the cells.

use crate::fault::{Fault, Location, Result};
use crate::records::{Record, is_line_end, trim};
use crate::sample::{Sample, has_value, is_value, starts_with_value, usual_width};

const CANDIDATES: [u8; 4] = [b',', b';', b'\t', b'|'];

/// The separator of `text`, or none if it has a single column.
pub(crate) fn detect(text: &str, first_line: usize, at: &Location) -> Result<Option<u8>> {
    if let Some(declared) = declared(text) {
        return Ok(Some(declared));
    }
    let mut fits: Vec<_> = CANDIDATES
        .into_iter()
        .filter_map(|separator| {
            let sample = Sample::new(text, Some(separator), first_line);
            Some((Fit::of(&sample, separator)?, separator))
        })
        .collect();
    fits.sort_by(|a, b| b.0.cmp(&a.0));
    match fits.as_slice() {
        [(best, first), (next, second), ..] if best == next => Err(Fault::AmbiguousSeparator {
            at: at.clone(),
            first: char::from(*first),
            second: char::from(*second),
        }),
        _ => Ok(fits.first().map(|&(_, separator)| separator)),
    }
}

/// Refuses characters that numbers, quoting or line ends need.
pub(crate) fn checked(separator: char) -> Result<u8> {
    let usable = matches!(separator, '\t' | ' ')
        || separator.is_ascii_punctuation() && !"\".+-".contains(separator);
    u8::try_from(separator).ok().filter(|_| usable).ok_or(Fault::InvalidSeparator(separator))
}

/// The separator that a first line such as `sep=;` declares, as Excel reads it.
pub(crate) fn declared(text: &str) -> Option<u8> {
    let mut rest = text.strip_prefix("sep=")?.chars();
    let separator = checked(rest.next()?).ok()?;
    let rest_of_line = rest.as_str().split(is_line_end).next()?;
    trim(rest_of_line).is_empty().then_some(separator)
}

/// How well a separator explains a file. Better fits compare greater, field by field.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    names_match_data: bool,
    values_per_thousand_cells: usize,
}

impl Fit {
    fn of(sample: &Sample, separator: u8) -> Option<Self> {
        let body = sample.body();
        let width = usual_width(body.iter().map(|row| row.cells.len()));
        let split = |row: &&Record| row.cells.len() > 1;
        let splits_data = width > 1 || sample.rows.iter().filter(split).any(has_value);
        // Commas in the numbers alone are the decimal commas of a single column.
        let only_in_numbers = separator == b','
            && width <= 2
            && sample.rows.iter().filter(split).all(starts_with_value);
        if !splits_data || only_in_numbers {
            return None;
        }
        let above_data = sample.rows.iter().rev().skip_while(|row| !has_value(row));
        let names = above_data.chain(sample.rows.last()).find(|row| !has_value(row));
        let cells = body.iter().flat_map(|row| &row.cells).filter(|cell| !cell.is_empty());
        let values = cells.clone().filter(|cell| is_value(cell)).count();
        Some(Self {
            names_match_data: names
                .is_some_and(|row| row.cells.len() == width && row.filled_width() > 1),
            values_per_thousand_cells: 1000 * values / cells.count().max(1),
        })
    }
}
