//! Damped Newton iteration that keeps its factorisation for as long as that works.

use opal_core::faer::dyn_stack::{MemBuffer, MemStack};
use opal_core::faer::sparse::linalg::lu::{LuRef, NumericLu};
use opal_core::faer::{Conj, MatMut, Par};
use opal_core::internal::{add_scaled, check};
use opal_core::{Error, Result};

use super::assembly::Equations;

const MOST_ITERATIONS: usize = 60;
const LEAST_DAMPING: f64 = 1.0 / 256.0;

/// A Jacobian whose corrections shrink by less than this is renewed.
const SLOW: f64 = 0.3;

/// The factor of some earlier Jacobian of this member.
#[derive(Default)]
pub(super) struct Newton {
    factor: Option<NumericLu<usize, f64>>,
}

impl Newton {
    /// Solves from a guess that keeps the boundary conditions, and returns the number of corrections.
    ///
    /// A step is accepted if the next correction is smaller (Deuflhard 2004). Unlike a residual, that
    /// does not depend on how the equations are scaled.
    pub fn solve(&mut self, equations: &Equations<'_>, unknowns: &mut [f64]) -> Result<usize> {
        let outcome = self.iterate(equations, unknowns);
        self.factor.take_if(|_| outcome.is_err());
        outcome
    }

    fn iterate(&mut self, equations: &Equations<'_>, unknowns: &mut [f64]) -> Result<usize> {
        check::finite("flow", unknowns).map_err(Error::failed)?;
        let (reuse, tolerance) = (equations.flow.reuse, equations.flow.tolerance);
        let [mut step, mut next, mut trial] = [(); 3].map(|()| vec![0.0; unknowns.len()]);
        let (mut fresh, mut damping, mut corrections) = (!reuse || self.factor.is_none(), 1.0, 1);
        self.correct(equations, unknowns, fresh, &mut step)?;
        for _ in 0..MOST_ITERATIONS {
            trial.copy_from_slice(unknowns);
            add_scaled(&mut trial, -damping, &step);
            let size =
                |step: &[f64]| relative_size(step, [unknowns, &trial], equations.resting.len());
            if damping == 1.0 && size(&step) <= tolerance {
                unknowns.copy_from_slice(&trial);
                return Ok(corrections);
            }
            self.correct(equations, &trial, false, &mut next)?;
            let (contraction, settled) = (size(&next) / size(&step), size(&next) <= tolerance);
            if contraction < 1.0 - 0.25 * damping {
                unknowns.copy_from_slice(&trial);
                std::mem::swap(&mut step, &mut next);
                fresh = !settled && (!reuse || contraction > SLOW);
                (damping, corrections) = (
                    if settled { 1.0 } else { f64::min(2.0 * damping, 1.0) },
                    corrections + usize::from(reuse || !settled),
                );
            } else if fresh {
                damping *= 0.5;
                if damping < LEAST_DAMPING {
                    break;
                }
                continue;
            } else {
                fresh = true;
            }
            if fresh {
                self.correct(equations, unknowns, true, &mut step)?;
            }
        }
        Err(Error::failed(format!(
            "Newton's method did not converge in {corrections} iterations; try a shorter step"
        )))
    }

    /// Writes the Jacobian's inverse times the residual, after renewing that Jacobian if asked.
    fn correct(
        &mut self,
        equations: &Equations<'_>,
        unknowns: &[f64],
        renew: bool,
        step: &mut [f64],
    ) -> Result<()> {
        let (symbolic, factor) =
            (&equations.flow.pattern.symbolic, self.factor.get_or_insert_with(NumericLu::new));
        if renew {
            let jacobian = equations.jacobian(unknowns);
            let mut memory = MemBuffer::new(
                symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()),
            );
            let singular = || Error::failed("the flow's Jacobian is singular or not finite");
            check::all_finite(jacobian.val()).then_some(()).ok_or_else(singular)?;
            symbolic
                .factorize_numeric_lu(
                    factor,
                    jacobian.as_ref(),
                    Par::Seq,
                    MemStack::new(&mut memory),
                    Default::default(),
                )
                .map_err(|_| singular())?;
        }
        equations.residual(unknowns, step);
        let mut memory = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let side = MatMut::from_column_major_slice_mut(step, unknowns.len(), 1);
        LuRef::new_unchecked(symbolic, factor).solve_in_place_with_conj(
            Conj::No,
            side,
            Par::Seq,
            MemStack::new(&mut memory),
        );
        // Rounding must not move what a boundary prescribes.
        equations.flow.conditions.restrict(step);
        Ok(())
    }
}

/// The root mean square of a step, in units of the greatest velocity and pressure of some states.
/// Each lends the other a scale where it has none, since a pressure is a squared speed.
fn relative_size(step: &[f64], states: [&[f64]; 2], velocities: usize) -> f64 {
    let greatest = |part: std::ops::Range<usize>| {
        states
            .iter()
            .flat_map(|state| &state[part.clone()])
            .fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most))
    };
    let (speed, pressure) = (greatest(0..velocities), greatest(velocities..step.len()));
    let scales = [speed.max(1e-6 * pressure.sqrt()), pressure.max(speed * speed)];
    let squares = step
        .iter()
        .enumerate()
        .map(|(index, entry)| (entry / scales[usize::from(index >= velocities)]).powi(2));
    (squares.sum::<f64>() / step.len() as f64).sqrt()
}
