//! The `[time]` table, and the table of measurements.

use std::sync::Arc;

use opal_core::{Error, Result, Span};
use opal_io::{Date, DateOrder, DecimalMark, Table, TableOptions};

use super::node::{Node, Value};

#[derive(Clone, Copy)]
enum Unit {
    Seconds(f64),
    Months(f64),
}

const UNITS: [(&str, Unit); 7] = [
    ("seconds", Unit::Seconds(1.0)),
    ("minutes", Unit::Seconds(60.0)),
    ("hours", Unit::Seconds(3600.0)),
    ("days", Unit::Seconds(86_400.0)),
    ("weeks", Unit::Seconds(604_800.0)),
    ("months", Unit::Months(1.0)),
    ("years", Unit::Months(12.0)),
];

/// How times are written: as they are, or as dates counted from the start.
pub struct Clock {
    calendar: Option<(Date, Unit)>,
    pub label: String,
}

impl Clock {
    fn of(&self, date: Date) -> f64 {
        match self.calendar {
            Some((start, Unit::Seconds(seconds))) => date.seconds_since(start) / seconds,
            Some((start, Unit::Months(months))) => date.months_since(start) / months,
            None => f64::NAN,
        }
    }

    pub fn has_dates(&self) -> bool {
        self.calendar.is_some()
    }

    pub fn show(&self, time: f64) -> String {
        let date = self.calendar.and_then(|(start, unit)| match unit {
            // Rounded to a millisecond, which the division by the unit cannot have disturbed.
            Unit::Seconds(seconds) => start.after_seconds((time * seconds * 1e3).round() / 1e3),
            Unit::Months(months) => start.after_months(time * months),
        });
        date.map_or_else(|| time.to_string(), |date| date.to_string())
    }

    pub fn read(&self, node: &Node) -> Result<f64> {
        if self.has_dates() { date(node).map(|date| self.of(date)) } else { node.number() }
    }
}

const ORDERS: [DateOrder; 2] = [DateOrder::MonthFirst, DateOrder::DayFirst];

fn date(node: &Node) -> Result<Date> {
    let date = if let Value::Text(text) = &node.value {
        Date::parse(text, DateOrder::Unknown).ok()
    } else {
        None
    };
    date.ok_or_else(|| {
        node.fault("the times are dates, so write this one as a date, such as 1958-03-29")
    })
}

pub struct Data {
    pub table: Table,
    pub clock: Clock,
    pub start: f64,
    /// The times in order, and the table's row for each.
    pub times: Vec<f64>,
    pub rows: Vec<usize>,
    time_column: String,
}

impl Data {
    pub fn read(observations: &Node, time: Option<&Node>) -> Result<Self> {
        let (table, name) = (read_table(observations)?, observations.need("time")?.text()?);
        let (start, unit) =
            (time.and_then(|time| time.get("start")), time.and_then(|time| time.get("unit")));
        let day_first = observations.maybe("day_first", |_| observations.is_on("day_first"))?;
        let first = *table
            .text(name)?
            .first()
            .ok_or_else(|| observations.fault("the table has no rows"))?;
        let looks_dated = || {
            table.column(name).is_err()
                && ORDERS.iter().any(|&order| Date::parse(first, order).is_ok())
                && first.parse::<f64>().is_err()
        };

        let mut clock = Clock { calendar: None, label: name.to_owned() };
        let times = if start.is_some_and(|start| matches!(start.value, Value::Text(_)))
            || looks_dated()
        {
            let dates = table.dates(
                name,
                day_first.map_or(DateOrder::Unknown, |first| ORDERS[usize::from(first)]),
            )?;
            let origin =
                start.map_or_else(|| Ok(dates.iter().copied().fold(dates[0], Date::min)), date)?;
            let (words, unit) =
                unit.map_or(Ok(UNITS[3]), |unit| Ok((unit.text()?, unit.choice(&UNITS)?)))?;
            clock =
                Clock { calendar: Some((origin, unit)), label: format!("{words} since {origin}") };
            dates.into_iter().map(|date| clock.of(date)).collect()
        } else {
            unit.map_or(Ok(()), |unit| {
                Err(unit.fault("it is for dates; to read the times as dates, make `start` a date"))
            })?;
            table.column(name)?
        };
        let mut rows: Vec<usize> = (0..times.len()).collect();
        rows.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
        let times: Vec<f64> = rows.iter().map(|&row| times[row]).collect();
        let data = Self {
            start: start.map_or(Ok(times[0]), |start| clock.read(start))?,
            table,
            clock,
            times,
            rows,
            time_column: name.to_owned(),
        };
        match data.times.iter().position(|time| time.is_nan() || *time < data.start) {
            Some(index) => Err(data.fault(
                index,
                None,
                format!(
                    "the time is missing, or before the start at {}",
                    data.clock.show(data.start)
                ),
            )),
            None => Ok(data),
        }
    }

    /// An error at a cell of the row that comes `index`th in time; by default, at its time.
    pub fn fault(
        &self,
        index: usize,
        column: Option<&str>,
        reason: impl std::fmt::Display,
    ) -> Error {
        self.table
            .location(self.rows[index], column.unwrap_or(&self.time_column))
            .map_or_else(|cause| cause, |place| Error::invalid(place, reason))
    }

    /// A column, in order of time.
    pub fn column(&self, name: &str) -> Result<Vec<f64>> {
        let values = self.table.column(name)?;
        Ok(self.rows.iter().map(|&row| values[row]).collect())
    }
}

fn read_table(node: &Node) -> Result<Table> {
    let mut options = TableOptions::new();
    if let Some(separator) = node.maybe("separator", |node| {
        node.text()?.parse().map_err(|_| node.fault("must be one character"))
    })? {
        options = options.separator(separator);
    }
    if let Some(mark) = node.maybe("decimal_mark", |node| {
        node.choice(&[(".", DecimalMark::Point), (",", DecimalMark::Comma)])
    })? {
        options = options.decimal_mark(mark);
    }
    if let Some(line) = node.maybe("header_line", Node::count)? {
        options = options.header_line(line);
    }
    let marker = |node: &Node| {
        if let Value::Number(number) = node.value {
            Ok(number.to_string())
        } else {
            node.text().map(str::to_owned)
        }
    };
    if let Some(markers) = node.maybe("missing", |node| node.each(marker))? {
        options = options.missing(markers);
    }
    options.read(node.need("file")?.path()?)
}

/// Columns of the table as known inputs. Each value holds from its row's time until the next value.
#[derive(Clone)]
pub struct Inputs {
    pub names: Vec<String>,
    pub columns: Arc<Vec<Vec<f64>>>,
    times: Arc<Vec<f64>>,
}

impl Inputs {
    pub fn new(data: &Data, names: Vec<String>) -> Result<Self> {
        let held = |name: &String| {
            let mut column = data.column(name)?;
            if column[0].is_nan() {
                return Err(data.fault(0, Some(name), "an input needs a value in the first row"));
            }
            (1..column.len()).for_each(|row| {
                column[row] = if column[row].is_nan() { column[row - 1] } else { column[row] }
            });
            Ok(column)
        };
        Ok(Self {
            columns: Arc::new(names.iter().map(held).collect::<Result<_>>()?),
            names,
            times: Arc::new(data.times.clone()),
        })
    }

    pub fn fill(&self, span: Span, values: &mut [f64]) {
        if !values.is_empty() {
            let row = self
                .times
                .partition_point(|&time| time <= span.start + 1e-6 * span.duration())
                .saturating_sub(1);
            values.iter_mut().zip(&*self.columns).for_each(|(value, column)| *value = column[row]);
        }
    }
}
