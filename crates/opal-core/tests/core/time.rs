use fixtures::{assert_close, assert_error};
use opal_core::{
    Covariance, Law, Linear, Phase, Result, Simulation, Stencil, build_biased_observations,
    build_prior,
};

const PHASES: [(Phase, f64); 5] = [
    (Phase::WarmUp, 2.0),
    (Phase::Train, 1.1),
    (Phase::Washout, 0.015),
    (Phase::Spread, 0.006),
    (Phase::Assimilation, 1.0),
];

fn stencil() -> Result<Stencil> {
    Stencil::new(1e-4, PHASES)?.observed_every(5)
}

/// A variable that counts the steps.
fn counter() -> Linear {
    Linear::identity(1).known_input(|_, added| added[0] = 1.0)
}

#[test]
fn phases_share_out_the_times_exactly() -> Result<()> {
    let stencil = stencil()?;
    assert_eq!(
        PHASES.map(|(phase, _)| stencil.grid(phase).len()),
        [20_000, 11_000, 150, 60, 10_000]
    );
    assert_eq!(
        PHASES.map(|(phase, _)| stencil.grid(phase).times()).concat(),
        stencil.grid(Phase::All).times()
    );
    assert_eq!(
        PHASES.map(|(phase, _)| stencil.observation_grid(phase).times()).concat(),
        stencil.observation_grid(Phase::All).times()
    );
    assert_error(Stencil::new(0.3, [(Phase::Train, 1.0)]), &["Train", "steps of 0.3", "found 1"]);
    Ok(())
}

#[test]
fn restricting_is_a_view_and_expanding_marks_gaps() -> Result<()> {
    let stencil = stencil()?;
    let all = Simulation::new(counter(), [0.0], 0.0)?.execute(stencil.grid(Phase::All))?;
    let part = all.restrict(stencil.observation_grid(Phase::Spread))?;
    assert_eq!(
        (part.grid().phase(), &part.column(0)?[..2]),
        (Phase::Spread, &[31_155.0, 31_160.0][..])
    );
    assert!(std::ptr::eq(&part.values()[(0, 0)], &all.values()[(31_154, 0)]));

    let expanded = part.expand(stencil.grid(Phase::All))?;
    assert_eq!(expanded.rows().filter(|row| !row[0].is_nan()).count(), 12);
    assert_eq!(expanded.restrict(part.grid())?, part);
    assert_error(part.restrict(stencil.grid(Phase::Spread)), &["3.1151", "not among"]);
    Ok(())
}

#[test]
fn a_simulation_continues_but_skips_nothing() -> Result<()> {
    let stencil = stencil()?;
    let mut pair = Simulation::ensemble(counter(), &Law::ensemble([[0.0], [2.0]])?, 0.0)?;
    pair.warm_up(stencil.grid(Phase::WarmUp))?;
    assert_error(pair.warm_up(stencil.grid(Phase::Washout)), &["Washout", "3.1", "stands at 2"]);
    let members = pair.execute_members(stencil.observation_grid(Phase::Train))?;
    assert_eq!((members[1].values()[(0, 0)], pair.law()?.mean()), (20_007.0, vec![31_001.0]));
    Ok(())
}

#[test]
fn twin_data_have_the_errors_asked_for() -> Result<()> {
    let spread =
        |values: &[f64]| Law::ensemble(values.chunks(1)).map(|law| [law.mean()[0], law.std()[0]]);
    let noise = Covariance::from_std([0.5])?;
    let mut walk =
        Simulation::new(Linear::zero(1, 1), [0.0], 0.0)?.process_noise(noise.clone(), 1)?;
    let truth = walk.execute(stencil()?.grid(Phase::WarmUp))?;
    assert_close(spread(&truth.column(0)?)?, [0.0, 0.5], 0.03);

    let observations =
        build_biased_observations(&truth, &Linear::identity(1), &noise, 1, |_, state, y| {
            y[0] += 1.0 - state[0]
        })?;
    assert_close(
        spread(&observations.iter().map(|one| one.values()[0]).collect::<Vec<_>>())?,
        [1.0, 0.5],
        0.02,
    );
    let centres = (0..5000)
        .map(|seed| Ok(build_prior(&[3.0], &[2.0], seed)?.mean()[0]))
        .collect::<Result<Vec<_>>>()?;
    assert_close(spread(&centres)?, [3.0, 2.0], 0.03);
    Ok(())
}
