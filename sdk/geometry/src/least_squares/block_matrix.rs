//! The upper triangle of a symmetric matrix, stored as dense blocks.

use std::ops::Range;

/// A block that is present in a column.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub row: usize,
    start: usize,
}

/// Blocks appear when first written and then stay, so later iterations allocate nothing.
pub(super) struct BlockMatrix {
    /// The first scalar row of each block row, then the number of scalar rows.
    offsets: Vec<usize>,
    /// Sorted by row. The last entry of each is the diagonal block, which is stored whole.
    columns: Vec<Vec<Entry>>,
    /// Each block, column-major.
    values: Vec<f64>,
}

impl BlockMatrix {
    pub fn new(sizes: impl IntoIterator<Item = usize>) -> Self {
        let (mut offsets, mut columns, mut start) = (vec![0], Vec::new(), 0);
        for (row, size) in sizes.into_iter().enumerate() {
            offsets.push(offsets[row] + size);
            columns.push(vec![Entry { row, start }]);
            start += size * size;
        }
        Self { offsets, columns, values: vec![0.0; start] }
    }

    /// The number of block rows.
    pub fn blocks(&self) -> usize {
        self.columns.len()
    }

    /// The number of scalar rows.
    pub fn unknowns(&self) -> usize {
        self.offsets[self.blocks()]
    }

    /// The scalar rows of a block row.
    #[inline]
    pub fn span(&self, block: usize) -> Range<usize> {
        self.offsets[block]..self.offsets[block + 1]
    }

    #[inline]
    pub fn size(&self, block: usize) -> usize {
        self.offsets[block + 1] - self.offsets[block]
    }

    /// Every stored number. Its length changes exactly when the pattern does.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn set_zero(&mut self) {
        self.values.fill(0.0);
    }

    /// The blocks of a column, down to and including the diagonal.
    pub fn column(&self, column: usize) -> &[Entry] {
        &self.columns[column]
    }

    /// The blocks of a column above the diagonal.
    pub fn above_diagonal(&self, column: usize) -> &[Entry] {
        &self.columns[column][..self.columns[column].len() - 1]
    }

    pub fn diagonal(&self, column: usize) -> &[f64] {
        self.block(self.columns[column][self.columns[column].len() - 1], column)
    }

    #[inline]
    pub fn block(&self, entry: Entry, column: usize) -> &[f64] {
        &self.values[entry.start..][..self.size(entry.row) * self.size(column)]
    }

    /// Hands each block of a column to `update`, with its scalar rows.
    pub fn update_column(&mut self, column: usize, mut update: impl FnMut(Range<usize>, &mut [f64])) {
        let width = self.size(column);
        for entry in &self.columns[column] {
            let rows = self.span(entry.row);
            let length = rows.len() * width;
            update(rows, &mut self.values[entry.start..][..length]);
        }
    }

    /// The block at `row <= column`, which is created as zeros if absent.
    #[inline(always)]
    pub fn block_mut(&mut self, row: usize, column: usize) -> &mut [f64] {
        let length = self.size(row) * self.size(column);
        let start = match &self.columns[column][..] {
            [.., diagonal] if row == column => diagonal.start,
            entries => match entries.binary_search_by_key(&row, |entry| entry.row) {
                Ok(found) => entries[found].start,
                Err(place) => self.insert(row, column, place),
            },
        };
        &mut self.values[start..][..length]
    }

    /// Creates a block at a `place` among its column's, and says where its values start.
    #[cold]
    fn insert(&mut self, row: usize, column: usize, place: usize) -> usize {
        let start = self.values.len();
        self.columns[column].insert(place, Entry { row, start });
        self.values.resize(start + self.size(row) * self.size(column), 0.0);
        start
    }
}

#[inline]
pub(super) fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}
