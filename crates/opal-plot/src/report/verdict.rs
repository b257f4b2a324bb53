//! What a run's own innovations say about it, in plain words.

use opal_core::diagnostics::Consistency;
use opal_core::{Innovation, Status};

/// A mean or a correlation is called real at this many standard errors, if it is large enough to matter.
const SIGNIFICANT: f64 = 3.0;
const MATTERS: f64 = 0.1;

/// A finding names at most this many sensors.
const NAMED: usize = 5;

/// A parameter whose deviation fell below this share of the prior's was informed.
pub(super) const INFORMED: f64 = 0.7;

/// One conclusion of a [`Report`](super::Report).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// Whether all is well in this respect.
    pub sound: bool,
    /// The conclusion, and what to do about it.
    pub text: String,
}

pub(super) fn confidence(innovations: &[Innovation]) -> Finding {
    let Ok(nis) = Consistency::new(innovations).nis() else {
        return Finding {
            sound: false,
            text: "No reading was used, so nothing can be checked.".to_owned(),
        };
    };
    let (sound, words, remedy) = match nis.value {
        value if value.is_nan() => {
            (false, "The uncertainty is unknown", "The run has no error bars.")
        }
        value if value > nis.upper.max(1.2) => (
            false,
            "The filter is over-confident",
            "Its error bars are too narrow: raise the noises, inflate, or look for what the model lacks.",
        ),
        value if value < nis.lower.min(0.8) => (
            false,
            "The filter is too cautious",
            "Its error bars are wider than they need be: lower the noises or the inflation.",
        ),
        _ => (true, "The stated uncertainty fits the data", ""),
    };
    let figures = format!(
        "readings miss their predictions by {:.2} times what it expects (NIS {:.3}; chance gives {:.3} to {:.3})",
        nis.value.sqrt(),
        nis.value,
        nis.lower,
        nis.upper
    );
    Finding { sound, text: format!("{words}: {figures}. {remedy}").trim_end().to_owned() }
}

/// Whether any sensor's innovations are biased, and whether any's are correlated.
pub(super) fn patterns(innovations: &[Innovation], names: &[String]) -> [Finding; 2] {
    let mut scores = vec![Vec::new(); names.len()];
    for residual in innovations
        .iter()
        .flat_map(|one| &one.residuals)
        .filter(|residual| residual.status == Status::Used && residual.std > 0.0)
    {
        scores
            .get_mut(residual.sensor)
            .into_iter()
            .for_each(|own| own.push(residual.standardised()));
    }
    let (mut biased, mut correlated) = (Vec::new(), Vec::new());
    for (name, scores) in names.iter().zip(&scores).filter(|(_, scores)| scores.len() >= 5) {
        let count = scores.len() as f64;
        let mean = scores.iter().sum::<f64>() / count;
        let variance = scores.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / count;
        let memory = scores.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum::<f64>()
            / count
            / variance;
        let least = least_real(scores.len());
        if mean.abs() > least * variance.sqrt() {
            biased.push(format!(
                "{name} reads {:.2} deviations {} its prediction",
                mean.abs(),
                if mean > 0.0 { "above" } else { "below" }
            ));
        }
        if memory.abs() > least {
            correlated.push(format!("{name} by {memory:.2} from one reading to the next"));
        }
    }
    // Short series may show together what none shows alone.
    let pooled = Consistency::new(innovations).autocorrelation(1)[1];
    if correlated.is_empty() && pooled.abs() > least_real(scores.iter().map(Vec::len).sum()) {
        correlated
            .push(format!("all sensors together by {pooled:.2} from one reading to the next"));
    }
    let finding = |cases: Vec<String>, fault: &str, remedy: &str| match cases.len() {
        0 => Finding { sound: true, text: format!("The innovations are not noticeably {fault}.") },
        count => Finding {
            sound: false,
            text: format!(
                "The innovations are {fault}: {}{}. {remedy}",
                cases[..count.min(NAMED)].join("; "),
                if count > NAMED { format!("; and {} more", count - NAMED) } else { String::new() }
            ),
        },
    };
    [
        finding(biased, "biased", "A sensor or the model has an offset."),
        finding(
            correlated,
            "correlated",
            "The model misses something, or its process noise is wrong.",
        ),
    ]
}

/// The smallest mean or correlation of `count` standardised innovations that is called real.
fn least_real(count: usize) -> f64 {
    MATTERS.max(SIGNIFICANT / (count as f64).sqrt())
}
