//! The reduced step as a model, with its derivatives.

use opal_core::internal::{Columns, dot, multiply_packed};
use opal_core::{Adjoint, Model, Result, Span, Tangent, Warning, Workspace};

use super::Reduced;

impl Reduced {
    /// Writes the coordinates of a state of this model.
    fn enter(&self, state: &[f64], coordinates: &mut Vec<f64>) {
        if self.nodal {
            self.write_coordinates(state, coordinates)
        } else {
            state.clone_into(coordinates)
        }
    }

    fn leave(&self, coordinates: &[f64], state: &mut [f64]) {
        if self.nodal {
            self.write_nodal(coordinates, state)
        } else {
            state.copy_from_slice(coordinates)
        }
    }

    fn jacobian(&self, span: Span, input: &[f64]) -> Result<Columns> {
        let ((parameters, state), mut coordinates) =
            (input.split_at(self.problem.parameter_count()), Vec::new());
        self.enter(state, &mut coordinates);
        self.parts.operators.jacobian(&*self.problem, span, parameters, &coordinates)
    }
}

impl Model for Reduced {
    fn input_len(&self) -> usize {
        self.problem.parameter_count()
            + if self.nodal { self.problem.node_count() } else { self.coordinate_count() }
    }

    fn output_len(&self) -> usize {
        self.input_len()
    }

    fn apply(
        &self,
        span: Span,
        input: &[f64],
        output: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let ((parameters, state), [before, after]) =
            (input.split_at(self.problem.parameter_count()), work.get::<[Vec<f64>; 2]>());
        self.enter(state, before);
        after.resize(before.len(), 0.0);
        self.parts.operators.step(&*self.problem, span, parameters, before, after)?;
        output[..parameters.len()].copy_from_slice(parameters);
        self.leave(after, &mut output[parameters.len()..]);
        Ok(())
    }

    fn tangent(&self) -> Option<&dyn Tangent> {
        self.problem.has_slopes().then_some(self)
    }

    fn adjoint(&self) -> Option<&dyn Adjoint> {
        self.problem.has_slopes().then_some(self)
    }

    fn caution(&self, input: &[f64], _: &mut Workspace) -> Option<Warning> {
        self.parts.ranges.caution(input)
    }
}

impl Tangent for Reduced {
    fn apply_tangent(
        &self,
        span: Span,
        input: &[f64],
        output: &mut [f64],
        directions: &[f64],
        images: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let (jacobian, count) = (self.jacobian(span, input)?, self.problem.parameter_count());
        let (mut before, mut after) = (Vec::new(), vec![0.0; jacobian.rows()]);
        for (direction, image) in
            directions.chunks_exact(input.len()).zip(images.chunks_exact_mut(input.len()))
        {
            self.enter(&direction[count..], &mut before);
            multiply_packed(
                &mut after,
                jacobian.data(),
                &[&direction[..count], &before].concat(),
                jacobian.rows(),
                jacobian.cols(),
            );
            image[..count].copy_from_slice(&direction[..count]);
            self.leave(&after, &mut image[count..]);
        }
        self.apply(span, input, output, work)
    }
}

impl Adjoint for Reduced {
    fn apply_adjoint(
        &self,
        span: Span,
        input: &[f64],
        weights: &[f64],
        gradient: &mut [f64],
        _: &mut Workspace,
    ) -> Result<()> {
        let (count, basis, operators, fixed) = (
            self.problem.parameter_count(),
            &self.parts.basis,
            &self.parts.operators,
            self.problem.fixed_nodes(),
        );
        let mut late = weights[count..].to_vec();
        if self.nodal {
            let given: Vec<f64> = fixed.iter().map(|&node| late[node]).collect();
            late = basis
                .modes
                .iter()
                .map(|mode| dot(mode, &late))
                .chain(operators.lifting.iter().map(|shape| dot(shape, &given)))
                .collect();
        }
        let early: Vec<f64> =
            self.jacobian(span, input)?.iter().map(|column| dot(column, &late)).collect();
        let ((by_parameters, by_state), (direct, early)) =
            (gradient.split_at_mut(count), early.split_at(count));
        by_parameters
            .iter_mut()
            .zip(weights.iter().zip(direct))
            .for_each(|(entry, (weight, direct))| *entry = weight + direct);
        if !self.nodal {
            by_state.copy_from_slice(early);
            return Ok(());
        }
        multiply_packed(
            by_state,
            basis.duals.data(),
            &early[..basis.rank()],
            basis.duals.rows(),
            basis.rank(),
        );
        operators.places[2]
            .iter()
            .zip(&early[basis.rank()..])
            .for_each(|(&place, weight)| by_state[fixed[place]] += weight);
        Ok(())
    }
}
