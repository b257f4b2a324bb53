//! The ways a cell says that it has no value.

use crate::DecimalMark;
use crate::number;
use crate::records::trim;

const USUAL_MARKERS: [&str; 7] = ["", "NA", "NaN", "-NaN", "N/A", "#N/A", "null"];

#[derive(Debug, Clone, Default)]
pub(crate) struct MissingMarkers {
    texts: Vec<String>,
    /// A declared `-999` also stands for `-999.0`, since spreadsheets respell numbers.
    values: Vec<f64>,
}

impl MissingMarkers {
    pub fn add(&mut self, marker: &str) {
        let marker = trim(marker);
        self.texts.push(marker.to_owned());
        let value = |mark| number::parse(marker, mark, &mut String::new());
        self.values.extend(match number::spelling(marker) {
            number::Spelling::Either(DecimalMark::Comma) => None,
            _ => value(DecimalMark::Point).or_else(|| value(DecimalMark::Comma)),
        });
    }

    pub fn matches_text(&self, cell: &str) -> bool {
        let declared = self.texts.iter().map(String::as_str);
        USUAL_MARKERS.into_iter().chain(declared).any(|marker| marker.eq_ignore_ascii_case(cell))
    }

    pub fn matches_value(&self, value: f64) -> bool {
        self.values.contains(&value)
    }
}
