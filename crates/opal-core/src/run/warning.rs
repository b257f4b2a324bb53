//! Trouble that does not stop a run.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::internal::stored;

/// Something that makes an estimate less trustworthy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Warning {
    /// The model failed for some members, which were replaced from the others.
    MembersReplaced {
        /// How many.
        count: usize,
        /// Why the first of them failed.
        cause: String,
    },
    /// All members are the same, so observations cannot move them.
    NoSpread,
    /// Nearly all the weight lies on a handful of distinct particles.
    WeightCollapse {
        /// The effective number of particles.
        #[serde(with = "stored::float")]
        effective: f64,
    },
    /// Inflation keeps widening a variable that the readings do not restrain.
    Runaway {
        /// Its name.
        variable: String,
        /// What its deviation has been multiplied by.
        #[serde(with = "stored::float")]
        growth: f64,
    },
    /// A gate left readings out.
    ReadingsRejected {
        /// How many.
        count: usize,
    },
    /// The taper made the readings' covariance negative, and its diagonal was raised to mend that.
    IndefiniteTaper,
    /// A surrogate is used beyond the parameters that it was trained on.
    OutsideTraining {
        /// Which parameter, counted from 0.
        parameter: usize,
        /// Its estimate.
        #[serde(with = "stored::float")]
        value: f64,
        /// Its least value in training.
        #[serde(with = "stored::float")]
        lower: f64,
        /// Its greatest value in training.
        #[serde(with = "stored::float")]
        upper: f64,
    },
    /// Any other trouble, in words.
    Other(String),
}

impl Warning {
    pub(super) fn is_like(&self, other: &Self) -> bool {
        match self {
            Self::Other(_) => self == other,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MembersReplaced { count, cause } => write!(
                out,
                "the model failed for {count} of the members, which were replaced: {cause}"
            ),
            Self::NoSpread => out.write_str(
                "the members are all the same: there is no spread, so observations change nothing",
            ),
            Self::WeightCollapse { effective } => write!(
                out,
                "the particles have collapsed to an effective {effective:.2} distinct ones, so there is little or no spread"
            ),
            Self::Runaway { variable, growth } => write!(out, "the spread of {variable} is running away, {growth:.0} times so far: inflate only what the readings restrain, or use relaxation"),
            Self::ReadingsRejected { count } => write!(out, "{count} of the readings were rejected"),
            Self::IndefiniteTaper => out.write_str("the tapered covariance is not positive; use Gaspari-Cohn, with a radius of at most half of any period"),
            Self::OutsideTraining { parameter, value, lower, upper } => write!(out, "parameter {parameter} is {value}, but the surrogate was trained from {lower} to {upper}"),
            Self::Other(text) => out.write_str(text),
        }
    }
}

/// The first warning of its kind in a run, and how often that kind came.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// The first warning.
    pub warning: Warning,
    /// The time of the observation at which it was reported.
    pub time: f64,
    /// How many warnings of the kind there were.
    pub count: usize,
}

impl fmt::Display for Notice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "at time {}: {}", crate::internal::tidy(self.time), self.warning)?;
        if self.count > 1 { write!(out, " ({} times in all)", self.count) } else { Ok(()) }
    }
}
