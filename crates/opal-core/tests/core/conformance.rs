//! Each check catches the fault it is for.

use fixtures::assert_error;
use opal_core::conformance::Conformance;
use opal_core::{Adjoint, Batch, Model, Result, Span, Tangent, Workspace};

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    Unwritten,
    Remembers,
    Batch,
    Slope,
    Transpose,
    Parameter,
}

/// `(p, x)` to `(p, p x)`, with a tiny `p` and a huge `x`.
impl Model for Fault {
    fn input_len(&self) -> usize {
        2
    }

    fn output_len(&self) -> usize {
        2
    }

    fn apply(
        &self,
        _: Span,
        input: &[f64],
        output: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let last = std::mem::replace(work.get::<f64>(), input[0]);
        output[1] = input[0] * input[1] + if *self == Self::Remembers { last } else { 0.0 };
        if *self != Self::Unwritten {
            output[0] = input[0] * if *self == Self::Parameter { 1.000_001 } else { 1.0 };
        }
        Ok(())
    }

    fn apply_batch(&self, span: Span, batch: &mut Batch<'_>, work: &mut Workspace) -> Result<()> {
        let count = if *self == Self::Batch { batch.len() / 4 * 4 } else { batch.len() };
        (0..count).try_for_each(|member| {
            let (input, output) = batch.member(member);
            self.apply(span, input, output, work)
        })
    }

    fn tangent(&self) -> Option<&dyn Tangent> {
        Some(self)
    }

    fn adjoint(&self) -> Option<&dyn Adjoint> {
        Some(self)
    }
}

impl Adjoint for Fault {
    fn apply_adjoint(
        &self,
        _: Span,
        input: &[f64],
        weights: &[f64],
        gradient: &mut [f64],
        _: &mut Workspace,
    ) -> Result<()> {
        let slip = if *self == Self::Transpose { 1.000_001 } else { 1.0 };
        gradient
            .copy_from_slice(&[weights[0] + weights[1] * input[1], slip * weights[1] * input[0]]);
        Ok(())
    }
}

impl Tangent for Fault {
    fn apply_tangent(
        &self,
        span: Span,
        input: &[f64],
        output: &mut [f64],
        directions: &[f64],
        images: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let slip = if *self == Self::Slope { 1.001 } else { 1.0 };
        for (direction, image) in directions.chunks(2).zip(images.chunks_mut(2)) {
            image.copy_from_slice(&[
                slip * direction[0],
                direction[0] * input[1] + input[0] * direction[1],
            ]);
        }
        self.apply(span, input, output, work)
    }
}

fn check(fault: Fault) -> Result<()> {
    let checks = Conformance::new(&fault, Span::new(0.0, 1.0), [1e-9, 1e6])?;
    checks.all().and(checks.parameters(1))
}

#[test]
fn a_sound_model_passes_and_each_fault_is_named() -> Result<()> {
    assert_error(check(Fault::Unwritten), &["output check", "output 0"]);
    assert_error(check(Fault::Remembers), &["memory check", "output 1"]);
    assert_error(check(Fault::Batch), &["batch check"]);
    assert_error(check(Fault::Slope), &["tangent check", "output 0"]);
    assert_error(check(Fault::Transpose), &["adjoint check", "dot products"]);
    assert_error(check(Fault::Parameter), &["parameters check"]);
    check(Fault::None)
}
