//! Conjugate gradients for a pack of members at once.
//!
//! Members' matrices differ little from one another and from step to step, so one Cholesky factor
//! serves them all as a preconditioner, and is renewed only when it has grown poor.

use opal_core::faer::dyn_stack::{MemBuffer, MemStack};
use opal_core::faer::sparse::linalg::cholesky::SymbolicCholeskyRaw;
use opal_core::faer::{Par, Side};
use opal_core::internal::vectorised;
use opal_core::{Error, Result};

use super::graph::{Graph, Matrices, Pack, add_times};

/// The relative error in the energy norm.
const TOLERANCE: f64 = 1e-12;

/// The iterations allowed with an old factor, and with a new one.
const PATIENCE: [usize; 2] = [12, 60];

#[derive(Default)]
pub(super) struct Solver<const L: usize> {
    factor: Vec<f64>,
    vectors: [Vec<Pack<L>>; 4],
}

/// A system with some values given.
pub(super) struct System<'a, const L: usize> {
    pub graph: &'a Graph,
    pub matrices: &'a Matrices<L>,
    /// The nodes whose values are given.
    pub fixed: &'a [usize],
}

impl<const L: usize> Solver<L> {
    /// Improves `solution`, which has the given values and a guess elsewhere. Returns false if the
    /// members differ too much to share a factor.
    pub fn solve(
        &mut self,
        system: &System<'_, L>,
        side: &[Pack<L>],
        solution: &mut [Pack<L>],
    ) -> Result<bool> {
        for (attempt, iterations) in
            PATIENCE.into_iter().enumerate().skip(usize::from(self.factor.is_empty()))
        {
            if attempt > 0 {
                self.factorise(system)?;
            }
            let converged = vectorised(
                #[inline(always)]
                || self.iterate(system, side, solution, iterations),
            );
            if converged {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Factorises the members' mean matrix, with the given nodes cut loose.
    fn factorise(&mut self, &System { graph, matrices, fixed }: &System<'_, L>) -> Result<()> {
        let (mut matrix, mut free) = (graph.pattern.clone(), vec![true; matrices.diagonal.len()]);
        fixed.iter().for_each(|&node| free[node] = false);
        let mean = |pack: &Pack<L>| pack.iter().sum::<f64>() / L as f64;
        matrices
            .diagonal
            .iter()
            .zip(graph.pattern.col_ptr())
            .for_each(|(pack, &place)| matrix.val_mut()[place] = mean(pack));
        for ((pack, &place), _) in matrices
            .edges
            .iter()
            .zip(&graph.places)
            .zip(&graph.edges)
            .filter(|(_, [a, b])| free[*a] && free[*b])
        {
            matrix.val_mut()[place] = mean(pack);
        }
        let mut factor = std::mem::take(&mut self.factor);
        factor.resize(graph.symbolic.len_val(), 0.0);
        let mut memory = MemBuffer::new(
            graph.symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()),
        );
        let stack = MemStack::new(&mut memory);
        let outcome = graph.symbolic.factorize_numeric_llt(
            &mut factor,
            matrix.as_ref(),
            Side::Lower,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        );
        outcome.map_err(|_| Error::failed("the heat equation's matrix is singular; is the step too long for a body with no fixed temperature?"))?;
        self.factor = factor;
        Ok(())
    }

    #[inline(always)]
    fn iterate(
        &mut self,
        &System { graph, matrices, fixed }: &System<'_, L>,
        side: &[Pack<L>],
        solution: &mut [Pack<L>],
        iterations: usize,
    ) -> bool {
        self.vectors.iter_mut().for_each(|vector| vector.resize(side.len(), [0.0; L]));
        let [residual, direction, image, spare] = &mut self.vectors;
        graph.multiply(matrices, solution, image);
        residual.copy_from_slice(side);
        add_scaled(residual, [-1.0; L], image);
        let (mut size, mut energy) = (dot(solution, image), [0.0; L]);

        for iteration in 0..iterations {
            fixed.iter().for_each(|&node| residual[node] = [0.0; L]);
            precondition(graph, &self.factor, residual, spare, image);
            let (before, mut done, mut turn) = (energy, true, [0.0; L]);
            energy = dot(residual, image);
            for lane in 0..L {
                size[lane] = size[lane].max(energy[lane]);
                // A member that is NaN counts as done; it is caught as a failure later.
                done &= energy[lane] <= TOLERANCE * TOLERANCE * size[lane] || energy[lane].is_nan();
                turn[lane] = if before[lane] > 0.0 { energy[lane] / before[lane] } else { 0.0 };
            }
            if done {
                return true;
            }
            if iteration > 0 {
                add_scaled(image, turn, direction);
            }
            std::mem::swap(direction, image);
            graph.multiply(matrices, direction, image);
            let (curvature, mut step, mut back) = (dot(direction, image), [0.0; L], [0.0; L]);
            for lane in 0..L {
                step[lane] =
                    if curvature[lane] == 0.0 { 0.0 } else { energy[lane] / curvature[lane] };
                back[lane] = -step[lane];
            }
            add_scaled(solution, step, direction);
            add_scaled(residual, back, image);
        }
        false
    }
}

#[inline(always)]
fn precondition<const L: usize>(
    graph: &Graph,
    factor: &[f64],
    residual: &[Pack<L>],
    work: &mut [Pack<L>],
    out: &mut [Pack<L>],
) {
    let (SymbolicCholeskyRaw::Simplicial(pattern), Some(order)) =
        (graph.symbolic.raw(), graph.symbolic.perm())
    else {
        unreachable!("the graph asks for an ordered, simplicial factor")
    };
    let (starts, rows, order) = (pattern.col_ptr(), pattern.row_idx(), order.arrays().0);
    work.iter_mut().zip(order).for_each(|(entry, &node)| *entry = residual[node]);
    for col in 0..work.len() {
        let (below, mut value) = (starts[col] + 1..starts[col + 1], [0.0; L]);
        add_times(&mut value, [factor[starts[col]].recip(); L], work[col]);
        work[col] = value;
        for (&row, &entry) in rows[below.clone()].iter().zip(&factor[below]) {
            add_times(&mut work[row], [-entry; L], value);
        }
    }
    for col in (0..work.len()).rev() {
        let (below, mut sum) = (starts[col] + 1..starts[col + 1], work[col]);
        for (&row, &entry) in rows[below.clone()].iter().zip(&factor[below]) {
            add_times(&mut sum, [-entry; L], work[row]);
        }
        work[col] = [0.0; L];
        add_times(&mut work[col], [factor[starts[col]].recip(); L], sum);
        out[order[col]] = work[col];
    }
}

#[inline(always)]
fn add_scaled<const L: usize>(out: &mut [Pack<L>], scale: Pack<L>, values: &[Pack<L>]) {
    for (out, &value) in out.iter_mut().zip(values) {
        add_times(out, scale, value);
    }
}

#[inline(always)]
fn dot<const L: usize>(left: &[Pack<L>], right: &[Pack<L>]) -> Pack<L> {
    let mut sum = [0.0; L];
    for (&a, &b) in left.iter().zip(right) {
        add_times(&mut sum, a, b);
    }
    sum
}
