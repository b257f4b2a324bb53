//! A code that knows nothing of `opal-fem` reduces its own model.

use std::f64::consts::PI;

use fixtures::assert_close;
use opal_core::faer::Mat;
use opal_core::{Model, Phase, Result, Span, Stencil};
use opal_rom::{Evolution, Pod, Reduction, Term};

const NODES: usize = 50;

/// Finite differences for `u' = μ u''` with insulated ends. It is affine, so its one list has one value.
struct Rod;

impl Evolution for Rod {
    fn node_count(&self) -> usize {
        NODES
    }

    fn parameter_count(&self) -> usize {
        1
    }

    fn term_len(&self, term: Term) -> usize {
        usize::from(term == Term::Stiffness)
    }

    fn term_values(
        &self,
        _: Term,
        _: f64,
        parameters: &[f64],
        _: usize,
        values: &mut [f64],
    ) -> Result<()> {
        values.fill(parameters[0]);
        Ok(())
    }

    fn mass(&self, vector: &[f64]) -> Result<Vec<f64>> {
        Ok(vector.to_vec())
    }

    fn stiffness(&self, values: &[f64], u: &[f64]) -> Result<Vec<f64>> {
        Ok((0..NODES)
            .map(|node| {
                values[0]
                    * (2.0 * u[node] - u[node.saturating_sub(1)] - u[(node + 1).min(NODES - 1)])
            })
            .collect())
    }

    fn load(&self, _: &[f64]) -> Result<Vec<f64>> {
        Ok(vec![0.0; NODES])
    }
}

#[test]
fn each_eigenmode_decays_at_its_own_rate() -> Result<()> {
    let mode =
        |node: usize, order: usize| (PI * order as f64 * (node as f64 + 0.5) / NODES as f64).cos();
    let mut pod = Pod::euclidean(NODES);
    pod.add(Mat::from_fn(NODES, 4, mode).as_ref())?;
    let rom = Reduction::new(
        Rod,
        [[1.0], [9.0]],
        Stencil::new(1.0, [(Phase::Train, 1.0)])?.grid(Phase::All),
    )?
    .project(&pod.finish()?)?;
    let joint = |size: f64| {
        [5.0]
            .into_iter()
            .chain((0..NODES).map(|node| 1.0 + size * mode(node, 3)))
            .collect::<Vec<_>>()
    };
    let rate = 5.0 * (2.0 - 2.0 * (3.0 * PI / NODES as f64).cos());
    assert_close(
        rom.call(Span::new(0.0, 2.0), &joint(1.0))?,
        joint(1.0 / (1.0 + 2.0 * rate)),
        1e-13,
    );
    assert!(rom.adjoint().is_none());
    Ok(())
}
