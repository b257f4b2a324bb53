//! Sparse Cholesky factorisation on one thread, with its pattern analysed once.

use faer::dyn_stack::MemBuffer;
use faer::sparse::linalg::cholesky::{
    LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::factor::stack;
use crate::{Error, Result};

/// The factor of symmetric matrices of one pattern, of which the lower triangle is read.
pub struct SparseCholesky {
    symbolic: SymbolicCholesky<usize>,
    values: Vec<f64>,
    memory: Option<MemBuffer>,
}

impl SparseCholesky {
    /// Analyses a pattern.
    pub fn new(pattern: SymbolicSparseColMatRef<'_, usize>) -> Result<Self> {
        let symbolic = factorize_symbolic_cholesky(
            pattern,
            Side::Lower,
            SymmetricOrdering::Amd,
            Default::default(),
        )
        .map_err(Error::failed)?;
        Ok(Self { values: vec![0.0; symbolic.len_val()], symbolic, memory: None })
    }

    /// Returns false if the matrix is not positive definite.
    pub fn factorise(&mut self, matrix: SparseColMatRef<'_, usize, f64>) -> bool {
        let stack = stack(
            &mut self.memory,
            self.symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()),
        );
        let values = &mut self.values;
        self.symbolic
            .factorize_numeric_llt(
                values,
                matrix,
                Side::Lower,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .is_ok()
    }

    /// Replaces each column of `sides` by its solution.
    pub fn solve(&mut self, sides: MatMut<'_, f64>) {
        let stack = stack(
            &mut self.memory,
            self.symbolic.solve_in_place_scratch::<f64>(sides.ncols(), Par::Seq),
        );
        LltRef::new(&self.symbolic, &self.values).solve_in_place_with_conj(
            Conj::No,
            sides,
            Par::Seq,
            stack,
        );
    }
}
