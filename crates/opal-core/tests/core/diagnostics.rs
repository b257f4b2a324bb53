use fixtures::{assert_close, assert_error};
use opal_core::diagnostics::{ChiSquare, Consistency, Skill};
use opal_core::ndarray::{Array2, array};
use opal_core::{Covariance, Innovation, Law, Random, Residual, Result, Track};

fn track(laws: impl IntoIterator<Item = Law>) -> Result<Track> {
    let mut track = Track::default();
    laws.into_iter()
        .zip(1..)
        .try_for_each(|(law, time)| track.push(f64::from(time), &law, true))?;
    Ok(track)
}

#[test]
fn chi_square_bands_are_those_of_the_tables() -> Result<()> {
    for (count, lower, upper) in
        [(1, 0.000_982, 5.023_886), (10, 3.246_973, 20.483_177), (10_000, 9724.718, 10_279.070)]
    {
        let band = ChiSquare::new(1.0, count)?;
        assert_close([band.lower, band.upper].map(|end| end * count as f64), [lower, upper], 1e-5);
    }
    Ok(())
}

#[test]
fn skill_has_the_values_worked_by_hand() -> Result<()> {
    let law =
        Law::normal([0.0; 2], Covariance::dense([[4.0, 2.0], [2.0, 2.0]])?)?.named(["a", "b"])?;
    let (track, truth) = (track([law.clone(), law])?, array![[0.0, 0.0], [2.0, 2.0]]);
    let skill = Skill::from_rows(&track, truth.view())?;
    assert_close(
        [skill.rmse(), skill.mean_rmse(), skill.normalised_rmse()],
        [2.0_f64.sqrt(), 1.0, 1.0],
        1e-14,
    );
    assert_close([skill.spread_skill(), skill.nees()?.value], [1.5_f64.sqrt(), 0.5], 1e-14);
    let late = skill.clone().of("a")?.after(1.0)?;
    // One deviation out: the standard normal density is 0.241971, and its CRPS 0.602441.
    assert_close(
        [late.negative_log_likelihood(), late.crps(), late.nees()?.value],
        [-(0.241_970_7_f64 / 2.0).ln(), 1.204_882_7, 1.0],
        1e-6,
    );
    assert_error(skill.rank_histogram(), &["not ensembles"]);
    assert_error(skill.after(2.0), &["after time 2"]);
    Ok(())
}

#[test]
fn members_drawn_like_the_truth_have_flat_ranks_and_the_known_crps() -> Result<()> {
    let law = Law::independent([0.0], [1.0])?;
    let track = track((0..8000).map(|seed| law.sample(3, seed)).collect::<Result<Vec<_>>>()?)?;
    let truth = Array2::from_shape_fn((8000, 1), |(seed, _)| law.draw(seed as u64)[0]);
    let skill = Skill::from_rows(&track, truth.view())?;
    assert_close(
        skill.rank_histogram()?.iter().map(|&count| count as f64).collect::<Vec<_>>(),
        [2000.0; 4],
        0.07,
    );
    assert_close([skill.crps()], [(1.0 + 1.0 / 3.0) / std::f64::consts::PI.sqrt()], 0.03);
    Ok(())
}

/// Sensor 0 errs as stated, with a memory of 0.6; sensor 1 is biased, and missing every other time.
fn innovations() -> Vec<Innovation> {
    let (mut random, mut error) = (Random::new(1, "test"), 0.0);
    let innovation = |index: usize| {
        error = 0.6 * error + 0.8 * random.normal();
        let biased = if index.is_multiple_of(2) { 3.0 + random.normal() } else { f64::NAN };
        let mut innovation = Innovation::default();
        innovation.residuals =
            vec![Residual::new(0, 5.0 + 2.0 * error, 5.0, 2.0), Residual::new(1, biased, 0.0, 1.0)];
        innovation
    };
    (0..40_000).map(innovation).collect()
}

#[test]
fn consistency_finds_memory_and_bias_without_a_truth() -> Result<()> {
    let innovations = innovations();
    let (honest, biased) =
        (Consistency::new(&innovations).sensor(0), Consistency::new(&innovations).sensor(1));
    assert_close(honest.autocorrelation(2), [1.0, 0.6, 0.36], 0.02);
    assert_close(
        [honest.nis()?.value, honest.spread_skill(), honest.crps()],
        [1.0, 1.0, 2.0 / std::f64::consts::PI.sqrt()],
        0.03,
    );
    assert_close(
        [honest.negative_log_likelihood() / 40_000.0],
        [0.5 * (8.0 * std::f64::consts::PI).ln() + 0.5],
        0.01,
    );
    assert_close(
        honest.rank_histogram(4)?.iter().map(|&count| count as f64).collect::<Vec<_>>(),
        [10_000.0; 4],
        0.05,
    );
    assert_close([biased.mean(), biased.std(), biased.nis()?.value], [3.0, 1.0, 10.0], 0.01);
    assert!(!biased.nis()?.is_consistent() && biased.values().len() == 20_000);
    Ok(())
}

#[test]
fn missing_values_survive_json() {
    let stored = serde_json::to_string(&innovations()[1]).expect("JSON");
    assert!(
        serde_json::from_str::<Innovation>(&stored).expect("an innovation").residuals[1]
            .observed
            .is_nan()
    );
}
