//! What the Schur complement takes from the reduced camera system: each point's couplings times their transpose.
//!
//! It is summed one block column at a time into a dense strip, so the innermost loop searches for no block.

use super::block_matrix::BlockMatrix;

/// The scalar columns that are summed at once: those of a pose.
const STRIP: usize = 6;

/// The couplings of all the eliminated points to the blocks that are kept.
#[derive(Default)]
pub(super) struct Couplings {
    /// Point by point, and for each point in the order of the unknowns.
    rows: Vec<Row>,
    /// For each kept block, the points that are coupled to it.
    links: Vec<Vec<Link>>,
}

/// The coupling of one unknown to a point's three coordinates.
struct Row {
    unknown: usize,
    values: [f64; 3],
}

struct Link {
    point: usize,
    /// Where the point's rows start, and where those of the block do.
    first_row: usize,
    own_row: usize,
}

impl Couplings {
    pub fn reset(&mut self, kept_blocks: usize) {
        self.rows.clear();
        self.links.resize_with(kept_blocks, Vec::new);
        self.links.iter_mut().for_each(Vec::clear);
    }

    /// Adds a point's column of `hessian`. `transform` is given each unknown and its row, and gives the row to keep.
    pub fn add(
        &mut self,
        hessian: &BlockMatrix,
        point: usize,
        mut transform: impl FnMut(usize, [f64; 3]) -> [f64; 3],
    ) {
        let first_row = self.rows.len();
        for &entry in hessian.above_diagonal(point) {
            self.links[entry.row].push(Link { point, first_row, own_row: self.rows.len() });
            let (block, size) = (hessian.block(entry, point), hessian.size(entry.row));
            self.rows.extend(hessian.span(entry.row).enumerate().map(|(row, unknown)| Row {
                unknown,
                values: transform(unknown, [block[row], block[size + row], block[2 * size + row]]),
            }));
        }
    }

    /// Gives `reduced` a block wherever two blocks share a point.
    pub fn fill_pattern(&self, hessian: &BlockMatrix, reduced: &mut BlockMatrix) {
        let mut last_column = vec![usize::MAX; self.links.len()];
        for (column, links) in self.links.iter().enumerate() {
            for link in links {
                for entry in hessian.above_diagonal(link.point).iter().take_while(|it| it.row < column) {
                    if std::mem::replace(&mut last_column[entry.row], column) != column {
                        reduced.block_mut(entry.row, column);
                    }
                }
            }
        }
    }

    /// Subtracts the products from `reduced`, whose pattern has been filled.
    pub fn subtract_from(&self, reduced: &mut BlockMatrix) {
        let mut sums = vec![[0.0; STRIP]; reduced.unknowns()];
        for (column, links) in self.links.iter().enumerate().filter(|(_, links)| !links.is_empty()) {
            let size = reduced.size(column);
            for skipped in (0..size).step_by(STRIP) {
                for link in links {
                    let end = link.own_row + size;
                    add_products(
                        &self.rows[link.first_row..end],
                        &self.rows[link.own_row + skipped..end],
                        &mut sums,
                    );
                }
                reduced.update_column(column, |unknowns, block| {
                    let sums = &mut sums[unknowns];
                    for (lane, values) in (0..STRIP).zip(block.chunks_exact_mut(sums.len()).skip(skipped)) {
                        values.iter_mut().zip(&*sums).for_each(|(value, sum)| *value -= sum[lane]);
                    }
                    sums.fill([0.0; STRIP]);
                });
            }
        }
    }
}

/// Adds the product of each of `left` with the first few of `right` to the sums of its unknown.
#[inline(never)]
fn add_products(left: &[Row], right: &[Row], sums: &mut [[f64; STRIP]]) {
    let [mut by_x, mut by_y, mut by_z] = [[0.0; STRIP]; 3];
    for (lane, row) in (0..STRIP).zip(right) {
        [by_x[lane], by_y[lane], by_z[lane]] = row.values;
    }
    for &Row { unknown, values: [x, y, z] } in left {
        let sums = &mut sums[unknown];
        for lane in 0..STRIP {
            sums[lane] += x * by_x[lane] + y * by_y[lane] + z * by_z[lane];
        }
    }
}
