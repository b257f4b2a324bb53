//! A trajectory that carries directions along with it.

use std::sync::Arc;

use opal_core::internal::{Columns, check};
use opal_core::{Error, Model, Result, Span, Workspace};

/// A state, and how it changes along some directions; and the same for the sensors' readings.
#[derive(Default)]
pub(crate) struct Walker {
    pub state: Vec<f64>,
    pub directions: Columns,
    pub predicted: Vec<f64>,
    pub responses: Columns,
    next: (Vec<f64>, Columns),
    work: [Workspace; 2],
}

impl Walker {
    pub fn start(&mut self, state: &[f64], directions: &Columns) {
        state.clone_into(&mut self.state);
        self.directions.copy_from(directions);
    }

    pub fn step(&mut self, model: &Arc<dyn Model>, span: Span) -> Result<()> {
        carry(
            &**model,
            span,
            (&self.state, &self.directions),
            (&mut self.next.0, &mut self.next.1),
            &mut self.work[0],
        )?;
        std::mem::swap(&mut self.state, &mut self.next.0);
        std::mem::swap(&mut self.directions, &mut self.next.1);
        Ok(())
    }

    pub fn observe(&mut self, operator: &Arc<dyn Model>, time: f64) -> Result<()> {
        carry(
            &**operator,
            Span::at(time),
            (&self.state, &self.directions),
            (&mut self.predicted, &mut self.responses),
            &mut self.work[1],
        )
    }
}

/// Without directions the model needs no derivative.
fn carry(
    model: &dyn Model,
    span: Span,
    (input, directions): (&[f64], &Columns),
    (output, images): (&mut Vec<f64>, &mut Columns),
    work: &mut Workspace,
) -> Result<()> {
    output.resize(model.output_len(), 0.0);
    images.reshape(output.len(), directions.cols());
    let carried = match model.tangent() {
        _ if directions.cols() == 0 => model.apply(span, input, output, work),
        Some(tangent) => {
            tangent.apply_tangent(span, input, output, directions.data(), images.data_mut(), work)
        }
        None => Err(Error::failed("the model has no derivative")),
    };
    let finite = || {
        if check::all_finite(images.data()) {
            Ok(())
        } else {
            Err(Error::failed("the model's derivative is not finite"))
        }
    };
    carried
        .and_then(|()| check::model_output(output))
        .and_then(|()| finite())
        .map_err(|cause| cause.at(span.end))
}
