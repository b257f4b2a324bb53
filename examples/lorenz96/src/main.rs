//! The standard test of ensemble filters: forty chaotic variables on a ring (Lorenz 1996), all read
//! with noise 1, in the settings of Sakov and Oke (2008) and of DAPPER.

use std::process::ExitCode;

use example_support::{Options, Outcome, Parser, Report};
use opal_core::diagnostics::{Consistency, Skill};
use opal_core::{
    Covariance, Equations, Law, Linear, Method, Ode, Phase, Problem, Real, Result, Simulation,
    Stencil, build_observations, build_prior,
};
use opal_filters::{Distance, EnsembleKalman, Inflation, Kalman, Localisation, Taper};
use opal_plot::{Figure, Panel};
use opal_var::Variational;

const SITES: usize = 40;
const STEP: f64 = 0.05;

#[derive(Clone)]
struct Lorenz96 {
    forcing: f64,
}

impl Equations for Lorenz96 {
    #[inline(always)]
    fn evaluate<S: Real>(&self, _: S, _: &[S], x: &[S], rates: &mut [S]) {
        for (site, rate) in rates.iter_mut().enumerate() {
            let [ahead, behind, far_behind] =
                [1, SITES - 1, SITES - 2].map(|offset| x[(site + offset) % SITES]);
            *rate = (ahead - far_behind) * behind - x[site] + self.forcing;
        }
    }
}

fn model(forcing: f64) -> Result<Ode<Lorenz96>> {
    Ode::new(Lorenz96 { forcing }, SITES).rk4(STEP)
}

fn ring(support: f64) -> Localisation {
    let sites = || (0..SITES).map(|site| [site as f64]);
    Localisation::new(Taper::GaspariCohn, support)
        .distance(Distance::Periodic(vec![SITES as f64]))
        .variables(sites())
        .sensors(sites())
}

fn main() -> ExitCode {
    example_support::exit(experiment(&Options::parse()))
}

fn experiment(options: &Options) -> Outcome {
    let (mut report, seed) = (Report::new("lorenz96", options)?, options.seed);

    // A truth on the attractor, and 1000 cycles of readings.
    let stencil = Stencil::new(STEP, [(Phase::WarmUp, 100.0), (Phase::Assimilation, 50.0)])?
        .starting_at(-100.0)?;
    let mut nature = Simulation::new(
        model(8.0)?,
        Law::independent([0.0; SITES], [1.0; SITES])?.draw(seed),
        -100.0,
    )?;
    nature.warm_up(stencil.grid(Phase::WarmUp))?;
    let prior = build_prior(&nature.state(), &[0.1; SITES], seed)?
        .named((1..=SITES).map(|site| format!("x{site}")))?;
    let truth = nature.execute(stencil.grid(Phase::Assimilation))?;
    let observations = build_observations(
        &truth,
        &Linear::identity(SITES),
        &Covariance::scalar(SITES, 1.0)?,
        seed,
    )?;

    // The variational background is a share of the climate's covariance, from a run of its own.
    let mut free = Simulation::new(
        model(8.0)?,
        Law::independent([0.0; SITES], [2.0; SITES])?.draw(seed),
        0.0,
    )?;
    let long =
        Stencil::new(STEP, [(Phase::WarmUp, 20.0), (Phase::Train, 1000.0)])?.observed_every(4)?;
    free.warm_up(long.grid(Phase::WarmUp))?;
    let background = Law::ensemble(free.execute(long.observation_grid(Phase::Train))?.rows())?
        .covariance()?
        .scaled(0.02)?;

    let problem = Problem::new(model(8.0)?, Linear::identity(SITES), prior.clone())?;
    let wrong = Problem::new(model(12.0)?, Linear::identity(SITES), prior)?;
    let denkf = |members| EnsembleKalman::deterministic(members).seed(seed);
    let etkf = |members| EnsembleKalman::square_root(members).seed(seed);
    let methods: Vec<(&str, Box<dyn Method>)> = vec![
        (
            "enkf",
            Box::new(EnsembleKalman::stochastic(40).seed(seed).build(&problem)?.inflated(1.06)?),
        ),
        ("denkf", Box::new(denkf(40).build(&problem)?.inflated(1.01)?)),
        ("etkf", Box::new(etkf(28).build(&problem)?.inflated(1.02)?)),
        (
            "letkf",
            Box::new(etkf(7).rotated(true).build(&problem)?.inflated(1.04)?.localised(ring(14.6))?),
        ),
        (
            "denkf-localised",
            Box::new(denkf(10).build(&problem)?.inflated(1.03)?.localised(ring(15.0))?),
        ),
        ("ekf", Box::new(Kalman::new().build(&problem)?.inflated(1.122_f64.sqrt())?)),
        (
            "wrong-model",
            Box::new(
                denkf(20)
                    .build(&wrong)?
                    .inflated(Inflation::likelihood())?
                    .localised(ring(15.0))?,
            ),
        ),
        (
            "3dvar",
            Box::new(Variational::three_d().fixed_background(background.clone()).build(&problem)?),
        ),
        (
            "4dvar",
            Box::new(Variational::four_d().window(8).fixed_background(background).build(&problem)?),
        ),
    ];

    let times = truth.grid().times();
    let mut errors = Panel::new("time", "RMSE, mean over 50 cycles").log_y();
    let mut letkf = Vec::new();
    for (name, method) in methods {
        let (results, run) = report.run(name, method, &observations)?;
        let skill = Skill::new(results.estimates(), &truth)?;
        let smooth: Vec<f64> = skill
            .rmse_by_time()
            .windows(50)
            .map(|window| window.iter().sum::<f64>() / 50.0)
            .collect();
        errors = errors.line(name, &times[49..], smooth);
        // Within a window 4D-Var draws on later readings, so it is scored at the windows' ends.
        let settled = skill.after(400.0 * STEP)?.every(if name == "4dvar" { 8 } else { 1 })?;
        run.score("state_rmse", settled.mean_rmse()).score("spread_skill", settled.spread_skill());

        if name == "letkf" {
            let (mean, std) = results.estimates().variable("x1")?;
            let readings: Vec<f64> = observations.iter().map(|one| one.values()[0]).collect();
            let x1 = Panel::new("time", "x1").x_range(45.0, 50.0).truth(&times, truth.column(0)?);
            let consistency = Consistency::new(&results.innovations()[400..]);
            letkf = vec![
                x1.estimate(name, &times, mean, std).observations("observed", &times, readings),
                Panel::new("innovation", "density").density(name, consistency.values()),
                Panel::rank_histogram(&consistency.rank_histogram(10)?)
                    .title("Readings among the LETKF's predictions"),
            ];
        }
    }
    report.figure(
        "lorenz96",
        &letkf
            .into_iter()
            .fold(Figure::new().title("Lorenz-96").columns(2).panel(errors), Figure::panel),
    )?;
    report.finish()
}
