//! Steps of the finite-element models, for each member of an ensemble.

use std::sync::Arc;
use std::time::Instant;

use opal_core::{Law, Model, Phase, Propagator, Result, Span, Stencil};
use opal_fem::{Channel, Data, Heat, Mesh, NavierStokes, Stabilisation};
use opal_rom::{Pod, Reduction, halton};

use crate::timing::Timing;

/// The paper's heat problem.
pub fn heat_model() -> Result<Heat> {
    Heat::new(&Mesh::rectangle([1.0; 2], [100; 2])?, 3)?
        .conductivity(Data::from_fn(|[x, _], time, mu| {
            1.0 + (-time.sin().powi(2) * x / (mu[0] + mu[1] + mu[2])).exp()
        }))
        .source(1.0)
        .dirichlet("left", Data::from_fn(|[_, y], _, mu| mu[0] * (-y / mu[2]).exp()))?
        .neumann("right", Data::from_fn(|_, time, mu| (time / mu[1]).cos().abs()))
}

pub fn heat() -> Result<Timing> {
    let model = heat_model()?;
    let members = cold_members(model.space().len())?;
    member_step(model, members, 0.01, 0..50)
}

pub fn navier_stokes() -> Result<Timing> {
    let (mesh, step) = (
        Channel::new([0.6, 0.4], [[0.18, 0.18], [0.22, 0.18], [0.22, 0.22], [0.18, 0.22]])
            .mesh(0.04, 0.04 / 15.0)?,
        0.04 / 15.0 / 0.4,
    );
    let inflow = Data::from_fn(|_, _, parameters| parameters[0]);
    let flow = NavierStokes::new(&mesh, 2, |parameters| parameters[1])?
        .stabilisation(Stabilisation::SupgWith(1e-5))?;
    let flow = flow.velocity("inlet", inflow, 0.0)?.free_slip("sides")?.no_slip("obstacle")?;
    let corners = [[0.1, 1e-6], [0.1, 1e-5], [0.4, 1e-6], [0.4, 1e-5]]
        .map(|corner| flow.start(&corner, Span::new(0.0, step)));
    member_step(flow, corners.into_iter().collect::<Result<Vec<_>>>()?.concat(), step, 1..120)
}

/// The mean over a whole run, since factorisations are renewed only now and then.
pub fn member_step(
    model: impl Model + 'static,
    mut members: Vec<f64>,
    step: f64,
    steps: std::ops::Range<u32>,
) -> Result<Timing> {
    let (count, mut next) = (members.len() / model.input_len(), members.clone());
    let (mut propagator, started) = (Propagator::new(Arc::new(model)), Instant::now());
    for index in steps.clone() {
        propagator.apply_all(
            Span::new(f64::from(index) * step, f64::from(index + 1) * step),
            count,
            &members,
            &mut next,
        )?;
        std::mem::swap(&mut members, &mut next);
    }
    let outcome = format!(
        "{count} members, mean value {:.4}",
        members.iter().sum::<f64>() / members.len() as f64
    );
    Ok(Timing { each: started.elapsed() / (count * steps.len()) as u32, baseline: None, outcome })
}

/// The reduced model of four modes, on full fields. The baseline is the finite-element step.
pub fn reduced() -> Result<Timing> {
    let (model, grid) =
        (heat_model()?, Stencil::new(0.01, [(Phase::Train, 0.5)])?.grid(Phase::All));
    let (reduction, nodes) = (
        Reduction::new(model.clone(), halton([1.0; 3], [10.0; 3], 16, 0)?, grid)?,
        model.space().len(),
    );
    let basis = reduction.basis(
        model.clone(),
        |_| vec![0.0; nodes],
        Pod::new(model.space().h1()).rank(4),
    )?;
    Ok(Timing {
        baseline: Some(heat()?.each),
        ..member_step(reduction.project(&basis)?, cold_members(nodes)?, 0.01, 0..50)?
    })
}

fn cold_members(nodes: usize) -> Result<Vec<f64>> {
    let parameters = Law::uniform([1.0; 3], [10.0; 3])?;
    Ok((0..30).flat_map(|seed| [parameters.draw(seed), vec![0.0; nodes]].concat()).collect())
}
