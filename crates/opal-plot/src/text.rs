//! How much room text takes.

pub(crate) const FIGURE_TITLE: u32 = 17;
pub(crate) const PANEL_TITLE: u32 = 14;
pub(crate) const LABEL: u32 = 12;
pub(crate) const TICK: u32 = 11;

/// A slight overestimate of the width in DejaVu Sans, whose metrics kuva keeps to itself.
pub(crate) fn width(text: &str, size: u32) -> f64 {
    text.chars().map(ems).sum::<f64>() * f64::from(size)
}

/// `text`, cut short with an ellipsis if it is wider than `room`.
pub(crate) fn shortened(text: &str, size: u32, room: f64) -> String {
    if width(text, size) <= room {
        return text.to_owned();
    }
    let mut left = room / f64::from(size) - ems('…');
    let fits = |&c: &char| {
        left -= ems(c);
        left >= 0.0
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

fn ems(c: char) -> f64 {
    match c {
        ' ' | 'i' | 'j' | 'l' | 'I' | '.' | ',' | ':' | ';' | '\'' => 0.33,
        'f' | 'r' | 't' | '(' | ')' | '-' | '/' => 0.42,
        'm' | 'w' | 'M' | 'W' | '%' | '@' | '…' => 1.0,
        'a'..='z' | '0'..='9' | '_' => 0.64,
        'A'..='Z' => 0.76,
        _ => 0.85,
    }
}
