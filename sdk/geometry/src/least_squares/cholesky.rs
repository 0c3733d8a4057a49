//! Sparse Cholesky factorisation of a [`BlockMatrix`], by faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};

use super::block_matrix::BlockMatrix;

/// The symbolic factorisation of one pattern, and the memory for its numeric ones.
pub(super) struct Cholesky {
    pattern: SymbolicSparseColMat<usize>,
    symbolic: SymbolicCholesky<usize>,
    stored_values: usize,
    upper: Vec<f64>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl Cholesky {
    /// Analyses the pattern of `matrix`. It fails only for want of memory.
    pub fn analyse(matrix: &BlockMatrix) -> Option<Self> {
        let pattern = scalar_pattern(matrix);
        let order = elimination_order(matrix)?;
        let mut inverse = vec![0; order.len()];
        for (place, &unknown) in order.iter().enumerate() {
            inverse[unknown] = place;
        }
        let ordering = SymmetricOrdering::Custom(PermRef::new_checked(&order, &inverse, order.len()));
        let symbolic =
            factorize_symbolic_cholesky(pattern.as_ref(), Side::Upper, ordering, Default::default()).ok()?;
        let to_factorise = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        let to_solve = symbolic.solve_in_place_scratch::<f64>(1, Par::Seq);
        Some(Self {
            stored_values: matrix.values().len(),
            upper: Vec::with_capacity(pattern.row_idx().len()),
            factor: vec![0.0; symbolic.len_val()],
            scratch: MemBuffer::try_new(to_factorise.or(to_solve)).ok()?,
            pattern,
            symbolic,
        })
    }

    /// Whether `matrix` has gained no block since it was analysed.
    pub fn fits(&self, matrix: &BlockMatrix) -> bool {
        self.stored_values == matrix.values().len()
    }

    /// Replaces `vector` with `matrix⁻¹ * vector`, unless the matrix is not positive definite.
    pub fn solve(&mut self, matrix: &BlockMatrix, vector: &mut [f64]) -> Option<()> {
        self.upper.clear();
        for column in 0..matrix.blocks() {
            for within in 0..matrix.size(column) {
                for &entry in matrix.column(column) {
                    let height = matrix.size(entry.row);
                    let kept = if entry.row == column { within + 1 } else { height };
                    self.upper.extend_from_slice(&matrix.block(entry, column)[within * height..][..kept]);
                }
            }
        }
        let upper = SparseColMatRef::new(self.pattern.as_ref(), &self.upper);
        let stack = MemStack::new(&mut self.scratch);
        let factor = self
            .symbolic
            .factorize_numeric_llt(
                &mut self.factor,
                upper,
                Side::Upper,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        let vector = MatMut::from_column_major_slice_mut(vector, matrix.unknowns(), 1);
        factor.solve_in_place_with_conj(Conj::No, vector, Par::Seq, stack);
        Some(())
    }
}

fn scalar_pattern(matrix: &BlockMatrix) -> SymbolicSparseColMat<usize> {
    let (mut starts, mut rows) = (vec![0], Vec::with_capacity(matrix.values().len()));
    for column in 0..matrix.blocks() {
        for unknown in matrix.span(column) {
            for entry in matrix.above_diagonal(column) {
                rows.extend(matrix.span(entry.row));
            }
            rows.extend(matrix.span(column).start..=unknown);
            starts.push(rows.len());
        }
    }
    SymbolicSparseColMat::new_checked(matrix.unknowns(), matrix.unknowns(), starts, None, rows)
}

/// Approximate minimum degree on the graph of blocks, which is far smaller than that of unknowns.
fn elimination_order(matrix: &BlockMatrix) -> Option<Vec<usize>> {
    let blocks = matrix.blocks();
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for column in 0..blocks {
        rows.extend(matrix.column(column).iter().map(|entry| entry.row));
        starts.push(rows.len());
    }
    let mut scratch = MemBuffer::try_new(amd::order_scratch::<usize>(blocks, rows.len())).ok()?;
    let graph = SymbolicSparseColMat::new_checked(blocks, blocks, starts, None, rows);
    let (mut order, mut inverse) = (vec![0; blocks], vec![0; blocks]);
    amd::order(&mut order, &mut inverse, graph.as_ref(), Default::default(), MemStack::new(&mut scratch))
        .ok()?;
    Some(order.into_iter().flat_map(|block| matrix.span(block)).collect())
}
