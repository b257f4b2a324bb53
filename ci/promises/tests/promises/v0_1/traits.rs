//! Implements every open trait with its required methods alone.

use std::sync::Arc;

use opal_core::conformance::Conformance;
use opal_core::{
    Adjoint, BiasModel, Cycle, Estimate, Innovation, Law, Layout, Linear, Method, Model,
    Observation, Observer, Problem, Result, Snapshot, Span, SurrogateError, Tangent, Workspace,
};
use opal_filters::{Belief, BiasAware, Context, EnsembleKalman, Evidence, Neighbourhood, Wrapper};
use opal_rom::{Evolution, Term};

/// Does as little as each trait allows.
struct Idle;

impl Model for Idle {
    fn input_len(&self) -> usize {
        1
    }

    fn output_len(&self) -> usize {
        1
    }

    fn apply(&self, _: Span, input: &[f64], output: &mut [f64], _: &mut Workspace) -> Result<()> {
        output.copy_from_slice(input);
        Ok(())
    }

    fn tangent(&self) -> Option<&dyn Tangent> {
        Some(self)
    }

    fn adjoint(&self) -> Option<&dyn Adjoint> {
        Some(self)
    }
}

impl Tangent for Idle {
    fn apply_tangent(
        &self,
        span: Span,
        input: &[f64],
        output: &mut [f64],
        directions: &[f64],
        images: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        images.copy_from_slice(directions);
        self.apply(span, input, output, work)
    }
}

impl Adjoint for Idle {
    fn apply_adjoint(
        &self,
        span: Span,
        _: &[f64],
        weights: &[f64],
        gradient: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        self.apply(span, weights, gradient, work)
    }
}

impl Observer for Idle {}

impl BiasModel for Idle {
    fn bias(&self) -> &[f64] {
        &[0.0]
    }

    fn advance(&mut self, _: &[f64]) -> Result<()> {
        Ok(())
    }
}

impl SurrogateError for Idle {
    fn parameter_count(&self) -> usize {
        1
    }

    fn sensor_count(&self) -> usize {
        1
    }

    fn at_sensors(
        &self,
        _: f64,
        _: &[f64],
        errors: &mut [f64],
        variances: &mut [f64],
    ) -> Result<()> {
        (errors[0], variances[0]) = (0.0, 0.0);
        Ok(())
    }
}

impl Neighbourhood for Idle {
    fn near_variable(&self, _: usize, near: &mut Vec<(usize, f64)>) {
        near.push((0, 1.0));
    }

    fn near_sensor(&self, sensor: usize, near: &mut Vec<(usize, f64)>) {
        near.push((sensor, 1.0));
    }
}

impl Wrapper for Idle {
    fn name(&self) -> String {
        "idle".to_owned()
    }

    fn edit_evidence(
        &mut self,
        _: &Belief,
        evidence: &mut Evidence,
        _: &mut Context<'_>,
    ) -> Result<()> {
        evidence.set_taper(Arc::new(Self))
    }
}

impl Evolution for Idle {
    fn node_count(&self) -> usize {
        1
    }

    fn parameter_count(&self) -> usize {
        0
    }

    fn term_len(&self, term: Term) -> usize {
        match term {
            Term::Stiffness | Term::Load | Term::Dirichlet => 0,
        }
    }

    fn term_values(&self, _: Term, _: f64, _: &[f64], _: usize, _: &mut [f64]) -> Result<()> {
        Ok(())
    }

    fn mass(&self, vector: &[f64]) -> Result<Vec<f64>> {
        Ok(vector.to_vec())
    }

    fn stiffness(&self, _: &[f64], _: &[f64]) -> Result<Vec<f64>> {
        Ok(vec![0.0])
    }

    fn load(&self, _: &[f64]) -> Result<Vec<f64>> {
        Ok(vec![0.0])
    }
}

/// A method that stays with its prior.
struct Stubborn(Problem, f64);

impl Estimate for Stubborn {
    fn layout(&self) -> &Layout {
        self.0.prior().layout()
    }

    fn write_moments(&self, mean: &mut [f64], std: &mut [f64]) {
        self.0.prior().write_moments(mean, std);
    }

    fn law(&self) -> Result<Law> {
        Ok(self.0.prior().clone())
    }
}

impl Method for Stubborn {
    fn problem(&self) -> &Problem {
        &self.0
    }

    fn time(&self) -> f64 {
        self.1
    }

    fn advance(&mut self, remaining: &[Observation], observer: &mut dyn Observer) -> Result<usize> {
        let mut innovation = Innovation::default();
        (self.1, innovation.time) = (remaining[0].time(), remaining[0].time());
        observer.analysis(Cycle::new(self, &innovation, &[])).map(|()| 1)
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot::new("stubborn", self.1)
    }

    fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        snapshot.check_method("stubborn").map(|()| self.1 = snapshot.time())
    }
}

#[test]
fn idle_parts_change_nothing() -> Result<()> {
    Conformance::new(&Idle, Span { start: 0.0, end: 1.0 }, [2.0])?.all()?;
    let problem = Problem::new(
        Idle,
        Linear::identity(1),
        Law::ensemble([[-1.0], [0.0], [1.0]])?.named(["x"])?,
    )?;
    let readings = [Observation::new(1.0, [2.0], opal_core::Covariance::scalar(1, 1.0)?)?];
    let filter = EnsembleKalman::square_root(3).build(&problem)?;
    let mut filter = filter.with(Idle)?.bias_aware(BiasAware::new(Idle))?.calibrated(Idle)?;
    filter.run_with(&readings, &mut Idle)?;
    fixtures::assert_close(filter.mean_and_std().0, [1.0], 1e-9);
    assert_eq!(Stubborn(problem, 0.0).run(&readings)?.estimates().last("x")?, (0.0, 1.0));
    assert_eq!((Idle.theta(), Idle.fixed_nodes().len()), (1.0, 0));
    Ok(())
}
