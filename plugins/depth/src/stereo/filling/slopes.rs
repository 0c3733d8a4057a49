//! The slant of the matched surfaces, as the change of disparity from one pixel to the next.

/// Slopes are summed over cells of this side, and each cell takes the mean of the nine around it.
const CELL: usize = 8;
/// They are measured between pixels this far apart, whose disparities differ by no more than this.
const SPAN: usize = 2;
const MAX_CHANGE_PX: f32 = 1.5;
/// This many level measurements are added, so that a scrap of surface is not carried far at a chance slant.
const LEVEL_PRIOR: f32 = 30.0;

pub struct Slopes {
    columns: usize,
    cells: Vec<[f32; 2]>,
}

impl Slopes {
    pub fn new(disparities: &[f32], width: usize) -> Self {
        let (columns, rows) = (width.div_ceil(CELL), (disparities.len() / width).div_ceil(CELL));
        let sums = [false, true].map(|is_down| cell_sums(disparities, width, is_down));
        let around = |at: usize, count: usize| at.saturating_sub(1)..count.min(at + 2);
        let mean = |sums: &Vec<[f32; 2]>, x: usize, y: usize| {
            let near = around(y, rows).flat_map(|y| &sums[y * columns..][around(x, columns)]);
            let [change, count] =
                near.fold([0.0, LEVEL_PRIOR], |sum, cell| [sum[0] + cell[0], sum[1] + cell[1]]);
            change / (count * SPAN as f32)
        };
        let cell = |cell: usize| sums.each_ref().map(|sums| mean(sums, cell % columns, cell / columns));
        Self { columns, cells: (0..rows * columns).map(cell).collect() }
    }

    /// Across and down.
    pub fn at(&self, x: usize, y: usize) -> [f32; 2] {
        self.cells[y / CELL * self.columns + x / CELL]
    }
}

/// The sum and the number of each cell's changes, across or down.
fn cell_sums(disparities: &[f32], width: usize, is_down: bool) -> Vec<[f32; 2]> {
    let (height, mut sums) = (disparities.len() / width, Vec::new());
    let row = |y: usize| disparities.get(y * width..(y + 1) * width).unwrap_or_default();
    for top in (0..height).step_by(CELL) {
        let (mut changes, mut counts) = (vec![0.0; width], vec![0.0; width]);
        for y in top..top + CELL {
            let next = if is_down { row(y + SPAN) } else { row(y).get(SPAN..).unwrap_or_default() };
            for ((sum, count), (here, next)) in
                changes.iter_mut().zip(&mut counts).zip(row(y).iter().zip(next))
            {
                let is_smooth = (next - here).abs() <= MAX_CHANGE_PX;
                *sum += if is_smooth { next - here } else { 0.0 };
                *count += if is_smooth { 1.0 } else { 0.0 };
            }
        }
        let cells = changes.chunks(CELL).zip(counts.chunks(CELL));
        sums.extend(cells.map(|(changes, counts)| [changes.iter().sum::<f32>(), counts.iter().sum()]));
    }
    sums
}
