//! Goes from a table to a report, with a model in each form.

use opal_core::diagnostics::Consistency;
use opal_core::{
    Covariance, Equations, Error, FiniteDifferences, Formula, Function, Law, Method, Observation,
    Ode, Problem, Real, Result,
};
use opal_fem::{Data, FlowField, Mesh, NavierStokes};
use opal_filters::{EnsembleKalman, Kalman, Particle, Unscented};
use opal_io::TableOptions;
use opal_plot::{Figure, Panel, Report};
use opal_var::Variational;

struct Decay;

impl Equations for Decay {
    fn evaluate<S: Real>(&self, _: S, rate: &[S], amount: &[S], change: &mut [S]) {
        change[0] = -rate[0] * amount[0];
    }
}

struct Logarithm;

impl Equations for Logarithm {
    fn evaluate<S: Real>(&self, _: S, _: &[S], amount: &[S], reading: &mut [S]) {
        reading[0] = amount[0].ln();
    }
}

#[test]
fn every_method_finds_a_rate_of_decay() -> Result<()> {
    let table =
        TableOptions::new().missing(["-"]).read_bytes("hour;log\n1;-0,5\n2;-\n3;-1,5\n4;-2\n")?;
    let rows = table.timed_rows("hour", &["log"])?;
    let readings =
        Observation::from_rows(rows.times(), rows.rows(), &Covariance::from_std([0.1])?)?;
    let prior = Law::joint([
        ("rate", Law::independent([0.4], [0.2])?),
        ("amount", Law::log_normal([1.0], [0.1])?),
    ])?;
    let sensor = Formula::measurement(Logarithm, 1, 1).parameters(1);
    let problem = Problem::new(Ode::new(Decay, 1).parameters(1).rk4(0.1)?, sensor, prior.clone())?
        .max_step(1.0)?;
    let closure = Function::new(2, 1, |_, joint, reading| {
        reading[0] = joint[1].ln();
        Ok(())
    });
    let plain =
        Ode::from_fn(|_, rate, amount, change| change[0] = -rate[0] * amount[0], 1).parameters(1);
    let by_differences = Problem::new(
        FiniteDifferences::new(plain),
        FiniteDifferences::new(closure),
        prior.clone(),
    )?;

    for mut method in [
        Kalman::new().build(&by_differences)?.boxed(),
        Unscented::new().build(&problem)?.boxed(),
        EnsembleKalman::stochastic(200).seed(1).build(&problem)?.inflated(1.01)?.boxed(),
        Particle::regularised(2000).build(&problem)?.boxed(),
        Variational::four_d().build(&problem)?.boxed(),
    ] {
        let results = method.run(&readings)?;
        assert!((results.estimates().last("rate")?.0 - 0.5).abs() < 0.03);
        assert!(Consistency::new(results.innovations()).nis()?.value < 1.0);
        let panel = Panel::new("hour", "rate").track("estimate", results.estimates(), "rate")?;
        assert!(Figure::new().panels([panel]).to_svg()?.starts_with("<svg"));
        assert!(
            Report::new("Decay", &results, &prior, ["log"])
                .parameters(1)
                .to_html()?
                .contains("informed rate")
        );
    }
    assert!(matches!(table.column("minute"), Err(Error::Invalid { .. })));
    Ok(())
}

#[test]
fn a_flow_between_slippery_walls_is_uniform() -> Result<()> {
    let flow = NavierStokes::new(&Mesh::rectangle([2.0, 1.0], [4, 2])?, 1, |_| 0.1)?
        .velocity("left", Data::from_fn(|_, _, parameters| parameters[0]), 0.0)?
        .free_slip("top")?
        .free_slip("bottom")?;
    let speed = flow.value_at(FlowField::VelocityX, [1.3, 0.4], &flow.steady(&[3.0], 0.0)?)?;
    fixtures::assert_close([speed], [3.0], 1e-9);
    Ok(())
}
