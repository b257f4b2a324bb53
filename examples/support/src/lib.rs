//! What the examples share: their options, their table and their `summary.json`.

mod acceptance;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

pub use acceptance::Summaries;
pub use clap::Parser;
pub use report::{Report, Run};

/// The result of any part of an example.
pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// Runs one of Opal's examples, prints its scores, and writes its figures and summary.json.
#[derive(Parser)]
pub struct Options {
    /// Draws the noise, the prior and the members
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Where to write [default: out/NAME]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

/// Prints an error in words, and turns it into an exit status.
pub fn exit(outcome: Outcome) -> ExitCode {
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
