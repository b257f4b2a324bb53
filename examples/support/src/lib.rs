//! What the examples share: their options, their table and their `summary.json`.

mod acceptance;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

pub use acceptance::Summaries;
pub use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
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

/// A bar of `steps` steps on a terminal's standard error. It vanishes when it is dropped.
pub fn progress(name: &str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}, {eta} left")
        .expect("a valid template");
    ProgressBar::new(steps as u64).with_style(style).with_message(name.to_owned())
}
