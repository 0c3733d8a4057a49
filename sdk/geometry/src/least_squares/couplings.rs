//! What the Schur complement takes from the reduced camera system: each point's couplings times their transpose.
//!
//! It is summed one block column at a time into a dense strip, so the innermost loop searches for no block.

use std::ops::Range;

use super::block_matrix::BlockMatrix;

/// The scalar columns that are summed at once: those of a pose.
const STRIP: usize = 6;

/// The coupling of one unknown to a point's three coordinates.
type Row = [f64; 3];

/// The couplings of all the eliminated points to the blocks that are kept.
#[derive(Default)]
pub(super) struct Couplings {
    /// Point by point, and for each point in the order of the unknowns.
    rows: Vec<Row>,
    /// The unknown of each row.
    unknowns: Vec<u32>,
    /// Where each point's rows start.
    starts: Vec<usize>,
    /// For each kept block, the points that are coupled to it.
    links: Vec<Vec<Link>>,
}

struct Link {
    /// Counted from the first point.
    point: u32,
    /// How many of the point's rows come before those of the block.
    rows_before: u32,
}

impl Couplings {
    pub fn reset(&mut self, kept_blocks: usize) {
        self.rows.clear();
        self.unknowns.clear();
        self.starts.clear();
        self.links.resize_with(kept_blocks, Vec::new);
        self.links.iter_mut().for_each(Vec::clear);
    }

    /// Adds the next point's column of `hessian`. `transform` is given each unknown and its row, and gives the row to
    /// keep.
    pub fn add(&mut self, hessian: &BlockMatrix, point: usize, mut transform: impl FnMut(usize, Row) -> Row) {
        let first_row = self.rows.len();
        for &entry in hessian.above_diagonal(point) {
            let rows_before = (self.rows.len() - first_row) as u32;
            self.links[entry.row].push(Link { point: self.starts.len() as u32, rows_before });
            let (block, unknowns) = (hessian.block(entry, point), hessian.span(entry.row));
            let size = unknowns.len();
            self.rows.extend(unknowns.clone().enumerate().map(|(row, unknown)| {
                transform(unknown, [block[row], block[size + row], block[2 * size + row]])
            }));
            self.unknowns.extend(unknowns.map(|unknown| unknown as u32));
        }
        self.starts.push(first_row);
    }

    /// Gives `reduced` a block wherever two blocks share a point.
    pub fn fill_pattern(&self, hessian: &BlockMatrix, reduced: &mut BlockMatrix) {
        let mut last_column = vec![usize::MAX; self.links.len()];
        for (column, links) in self.links.iter().enumerate() {
            for link in links {
                let point = self.links.len() + link.point as usize;
                for entry in hessian.above_diagonal(point).iter().take_while(|it| it.row < column) {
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
                vectorised(
                    #[inline(always)]
                    || {
                        for link in links {
                            self.add_products(link, skipped..size, &mut sums);
                        }
                    },
                );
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

    /// Adds the product of each of a point's rows, down to the linked block's last, with the first few of that block's
    /// `own` rows to the sums of its unknown.
    #[inline(always)]
    fn add_products(&self, link: &Link, own: Range<usize>, sums: &mut [[f64; STRIP]]) {
        let (first_row, before) = (self.starts[link.point as usize], link.rows_before as usize);
        let left = &self.rows[first_row..][..before + own.end];
        let [mut by_x, mut by_y, mut by_z] = [[0.0; STRIP]; 3];
        for lane in 0..STRIP {
            [by_x[lane], by_y[lane], by_z[lane]] = *left.get(before + own.start + lane).unwrap_or(&[0.0; 3]);
        }
        for (&[x, y, z], &unknown) in left.iter().zip(&self.unknowns[first_row..]) {
            let sums = &mut sums[unknown as usize];
            for lane in 0..STRIP {
                sums[lane] += x * by_x[lane] + y * by_y[lane] + z * by_z[lane];
            }
        }
    }
}

/// Runs `work` with the widest vectors that the processor has. That changes no bit: nothing is fused or reordered.
/// The bound makes a closure `FnOnce` alone, or it would be called through a shim that is compiled without them.
#[inline(always)]
fn vectorised(work: impl FnOnce()) {
    pulp::Arch::new().dispatch(work);
}
