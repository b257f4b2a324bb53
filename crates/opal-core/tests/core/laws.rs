use fixtures::{assert_close, assert_error, assert_same_moments};
use opal_core::{Constraint, Covariance, Law, Result};

fn correlated() -> Result<Law> {
    Law::normal([1.0, -2.0], Covariance::dense([[2.0, 0.6], [0.6, 0.5]])?)
}

fn of_every_kind() -> Result<Law> {
    Law::joint([
        ("point", Law::point([3.0])?),
        ("normal", correlated()?.named(["a", "b"])?),
        ("uniform", Law::uniform([1.0], [4.0])?.constrained(Constraint::Log)?),
        ("log-normal", Law::log_normal([2.0], [0.3])?),
        (
            "share",
            Law::independent([0.8], [0.2])?
                .constrained(Constraint::Logit { lower: 0.0, upper: 1.0 })?,
        ),
        (
            "particles",
            Law::particles([[0.0], [4.0]], [3.0, 1.0])?.constrained(Constraint::at_least(-1.0))?,
        ),
        ("ensemble", Law::ensemble([[0.0], [1.0], [2.0]])?),
    ])
}

#[test]
fn samples_have_their_laws_moments() -> Result<()> {
    let law = of_every_kind()?;
    assert_close(&law.mean()[..5], [3.0, 1.0, -2.0, 2.5, 2.0 * 0.045_f64.exp()], 1e-14);
    assert_close(&law.std()[6..], [3.0_f64.sqrt(), 1.0], 1e-14);
    let sample = law.sample(200_000, 1)?;
    assert_same_moments(&sample, &law, 0.01)?;
    assert_close([sample.mean()[5], sample.std()[5]], [law.mean()[5], law.std()[5]], 0.002);
    assert_close(sample.working_moments().0, law.working_moments().0, 0.005);
    Ok(())
}

#[test]
fn exact_samples_and_sigma_points_have_them_to_rounding() -> Result<()> {
    let law = correlated()?;
    assert_same_moments(&law.sample_exactly(3, 1)?, &law, 1e-14)?;
    assert_same_moments(&law.sigma_points()?, &law, 1e-14)?;
    assert_error(law.sample_exactly(2, 1), &["at least 3"]);
    let positive = Law::independent([2.0], [3.0])?;
    assert_same_moments(&positive.clone().constrained(Constraint::Log)?, &positive, 1e-14)
}

#[test]
fn names_reach_variables_and_blocks() -> Result<()> {
    let law = of_every_kind()?;
    assert_eq!(
        (law.layout().range("normal")?, law.layout().index("b")?, law.layout().name(1)),
        (1..3, 2, "a".to_owned())
    );
    assert_eq!(law.layout().index("normal[1]")?, 2);
    assert_error(law.layout().index("normal[2]"), &["`normal[2]`"]);
    assert_error(law.layout().index("normal"), &["block of 2", "`normal[0]`"]);
    assert_error(law.layout().index("c"), &["`c`", "a, b"]);
    assert_error(correlated()?.named(["a", "a"]), &["`a`", "twice"]);
    Ok(())
}

#[test]
fn bad_laws_are_refused() -> Result<()> {
    assert_error(Law::normal([0.0; 3], Covariance::zero(2)), &["covariance", "size 3", "found 2"]);
    assert_error(Law::independent([f64::NAN], [1.0]), &["mean", "NaN"]);
    assert_error(Law::uniform([2.0], [1.0]), &["2 and 1"]);
    assert_error(Law::ensemble([[1.0]]), &["members", "at least 2"]);
    assert_error(Law::particles([[1.0]], [0.0]), &["weights"]);
    assert_error(correlated()?.constrained(Constraint::Log), &["-2", "Log"]);
    Ok(())
}

#[test]
fn a_stored_law_returns_whole_and_a_damaged_one_is_refused() -> Result<()> {
    let law = of_every_kind()?;
    let text = serde_json::to_string(&law).expect("JSON");
    assert_eq!(serde_json::from_str::<Law>(&text).expect("a law"), law);
    for (old, new, words) in [
        ("\"format_version\":1", "\"format_version\":2", "version 2"),
        ("\"len\":8", "\"len\":9", "size 8"),
        ("0.09", "-0.09", "variance"),
    ] {
        let error = serde_json::from_str::<Law>(&text.replace(old, new)).expect_err("damage");
        assert!(error.to_string().contains(words), "{error}");
    }
    Ok(())
}
