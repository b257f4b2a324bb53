//! Measuring time.

use std::fmt;
use std::time::{Duration, Instant};

use opal_core::Result;

/// The time of one unit of a workload, and what shows that it did its work.
pub struct Timing {
    pub each: Duration,
    pub baseline: Option<Duration>,
    pub outcome: String,
}

impl fmt::Display for Timing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:>10.2?}  {}", self.each, self.outcome)?;
        self.baseline.map_or(Ok(()), |baseline| {
            write!(
                out,
                "; {:.3} times the baseline's {baseline:.2?}",
                self.each.div_duration_f64(baseline)
            )
        })
    }
}

/// As [`best`] for a workload and its baseline, taken in turns so that both meet the same machine.
pub fn best_pair<T, U>(
    mut run: impl FnMut() -> Result<T>,
    mut baseline: impl FnMut() -> Result<U>,
) -> Result<(Duration, Duration, T)> {
    let (mut least, mut least_baseline) = (Duration::MAX, Duration::MAX);
    let (_, result) = best(|| {
        // Twice each, since the first run refills the caches that the other emptied.
        least_baseline = least_baseline.min(timed(&mut baseline)?.0).min(timed(&mut baseline)?.0);
        let (first, (second, result)) = (timed(&mut run)?.0, timed(&mut run)?);
        least = least.min(first).min(second);
        Ok(result)
    })?;
    Ok((least, least_baseline, result))
}

fn timed<T>(mut run: impl FnMut() -> Result<T>) -> Result<(Duration, T)> {
    let started = Instant::now();
    let result = std::hint::black_box(run()?);
    Ok((started.elapsed(), result))
}

/// The shortest of at least five runs over at least a second, and the last run's result. Anything
/// else on the machine only ever adds time.
pub fn best<T>(mut run: impl FnMut() -> Result<T>) -> Result<(Duration, T)> {
    let (begun, mut least, mut runs) = (Instant::now(), Duration::MAX, 0);
    loop {
        let (time, result) = timed(&mut run)?;
        (least, runs) = (least.min(time), runs + 1);
        if runs >= 5 && begun.elapsed() > Duration::from_secs(1) {
            return Ok((least, result));
        }
    }
}
