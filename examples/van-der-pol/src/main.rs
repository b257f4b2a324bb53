//! The paper's bias experiment: a Van der Pol oscillator whose sensor reads `eta + cos(eta)`, while
//! the filters believe that it reads `eta`.

use std::process::ExitCode;
use std::time::Instant;

use example_support::{Options, Outcome, Parser, Report};
use opal_core::Phase::{All, Assimilation, Spread, Train, WarmUp, Washout};
use opal_core::diagnostics::{Consistency, Skill};
use opal_core::{
    Covariance, Equations, Law, Linear, Ode, Problem, Real, Result, Simulation, Stencil,
    build_biased_observations, build_prior,
};
use opal_esn::{EchoState, FromData, RecycleValidation};
use opal_filters::{BiasAware, EnsembleKalman, Filter, Inflation};
use opal_plot::{Figure, Panel};

const PARAMETERS: [&str; 3] = ["zeta", "beta", "kappa"];
const TRUTH: [f64; 3] = [55.0, 75.0, 3.4];
const BOX: ([f64; 3], [f64; 3]) = ([20.0, 20.0, 0.1], [120.0, 120.0, 10.0]);
const OMEGA: f64 = 240.0 * std::f64::consts::PI;
const STEP: f64 = 1e-4;

#[derive(Clone)]
struct VanDerPol;

impl Equations for VanDerPol {
    #[inline(always)]
    fn evaluate<S: Real>(&self, _: S, parameters: &[S], state: &[S], rates: &mut [S]) {
        let (zeta, beta, kappa, eta, speed) =
            (parameters[0], parameters[1], parameters[2], state[0], state[1]);
        let saturation = kappa * eta * eta;
        rates[0] = speed;
        rates[1] =
            speed * (beta - zeta - saturation * beta / (beta + saturation)) - eta * OMEGA.powi(2);
    }
}

fn joint(parameters: Law, state: Law) -> Result<Law> {
    Law::joint([
        ("parameters", parameters.named(PARAMETERS)?.bounded(BOX.0, BOX.1)?),
        ("state", state.named(["eta", "speed"])?),
    ])
}

fn main() -> ExitCode {
    example_support::exit(experiment(&Options::parse()))
}

fn experiment(options: &Options) -> Outcome {
    let (mut report, seed) = (Report::new("van-der-pol", options)?, options.seed);
    report.truth(&PARAMETERS, &TRUTH);

    // The truth, and its biased readings.
    let stencil = Stencil::new(
        STEP,
        [(WarmUp, 2.0), (Train, 1.1), (Washout, 0.015), (Spread, 0.006), (Assimilation, 1.0)],
    )?
    .observed_every(5)?;
    let (model, sensor) =
        (Ode::new(VanDerPol, 2).parameters(3).rk4(STEP)?, Linear::selection(5, [3])?);
    let truth = Simulation::new(model.clone(), [&TRUTH[..], &[0.1, 0.1]].concat(), 0.0)?
        .execute(stencil.observation_grid(All))?;
    let readings = build_biased_observations(
        &truth,
        &sensor,
        &Covariance::from_std([0.1])?,
        seed,
        |_, state, reading| reading[0] += state[3].cos(),
    )?;
    let assimilation = stencil.observation_grid(Assimilation);

    let filter = |prior: Law, start: f64| -> Result<Filter> {
        let problem = Problem::new(model.clone(), sensor.clone(), prior)?.starting_at(start)?;
        EnsembleKalman::stochastic(30)
            .seed(seed)
            .build(&problem)?
            .inflated(Inflation::fixed(1.005).of("state"))
    };
    let validation = RecycleValidation::new(1000)
        .radius(0.5, 1.05)
        .input_scale(0.05, 3.0)
        .ridges([1e-16, 1e-12, 1e-8]);
    let echo = EchoState::new(100)
        .connectivity(5)
        .augmentation([-0.1, 0.01])
        .validated(validation)
        .seed(seed);

    // As in the paper: a prior about the truth, and a network that is shown the true bias.
    let (start, washout) =
        (stencil.grid(Spread).start(), truth.restrict(stencil.observation_grid(Washout))?);
    let state =
        build_prior(&washout.rows().last().ok_or("no washout")?[3..], &[0.1, 0.1 * OMEGA], seed)?;
    let near = joint(Law::independent(TRUTH, [0.5, 0.5, 0.05])?, state)?;
    let started = Instant::now();
    let bias = truth.map(1, |state, bias| bias[0] = state[3].cos());
    let mut network = echo.train(&[bias.restrict(stencil.observation_grid(Train))?.values()])?;
    network.wash_out(bias.restrict(washout.grid())?.values())?;
    let aware = filter(near.clone(), start)?
        .bias_aware(BiasAware::new(network).penalty(1e-3).interval(assimilation.spacing()))?;
    let aware_seconds = started.elapsed().as_secs_f64();

    // With nothing but the readings: any parameters in the box, and a filter that starts early.
    let started = Instant::now();
    let mut members = Simulation::ensemble(
        model.clone(),
        &joint(Law::uniform(BOX.0, BOX.1)?, Law::point([0.1, 0.1])?)?.sample(30, seed)?,
        0.0,
    )?;
    members.warm_up(Stencil::new(STEP, [(WarmUp, 1.5)])?.grid(All))?;
    let mut blind = filter(members.law()?, members.time())?;
    let network = FromData::new(echo, [0.6]).learn(&mut blind, &readings, &stencil)?;
    let blind = blind.bias_aware(BiasAware::from_data(network).interval(assimilation.spacing()))?;
    let blind_seconds = started.elapsed().as_secs_f64();

    let (times, observed, end) =
        (assimilation.times(), assimilation.select(&readings), assimilation.end());
    let shown = truth.restrict(assimilation)?;
    let mut zeta = Panel::new("time, s", "zeta").truth(&times, shown.column(0)?);
    let mut eta = Panel::new("time, s", "eta minus truth").x_range(end - 0.025, end);
    let values: Vec<f64> = observed.iter().map(|one| one.values()[0]).collect();
    let mut predictions = Panel::new("time, s", "reading").x_range(end - 0.025, end);
    let mut density = Panel::new("innovation in the last 0.5 s", "density");
    for (name, filter, training) in [
        ("unaware", filter(near, start)?, 0.0),
        ("bias-aware", aware, aware_seconds),
        ("from-data", blind, blind_seconds),
    ] {
        let (results, run) = report.run(name, filter, observed)?;
        let (skill, late) = (
            Skill::new(results.estimates(), &truth)?.of("eta")?.after(end - 0.5)?,
            Consistency::new(&results.innovations()[1000..]),
        );
        run.parameters(&results, &PARAMETERS)?.score("state_rmse", skill.rmse());
        run.score("innovation_mean", late.mean())
            .score("innovation_std", late.std())
            .score("training_seconds", training);

        let ((mean, std), (position, spread)) =
            (results.estimates().variable("zeta")?, results.estimates().variable("eta")?);
        zeta = zeta.estimate(name, &times, mean, std);
        eta = eta.estimate(
            name,
            &times,
            position
                .iter()
                .zip(shown.rows())
                .map(|(mean, truth)| mean - truth[3])
                .collect::<Vec<_>>(),
            spread,
        );
        predictions = predictions.line(
            name,
            &times,
            results.residuals(0).map(|(_, residual)| residual.predicted).collect::<Vec<_>>(),
        );
        density = density.density(name, late.values());
    }
    let panels = [
        zeta,
        eta.truth(&times, vec![0.0; times.len()]),
        predictions.observations("observed", &times, values),
        density,
    ];
    report.figure(
        "van-der-pol",
        &panels.into_iter().fold(
            Figure::new().title("Van der Pol with a biased sensor").columns(2),
            Figure::panel,
        ),
    )?;
    report.finish()
}
