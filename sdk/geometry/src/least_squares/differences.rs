//! Checks a problem's Jacobians against finite differences.

use nalgebra::SVector;

use super::{Accumulator, Loss, Problem};

/// Balances rounding against truncation in a central difference, for unknowns of order one.
const PROBE: f64 = 1e-6;

/// The largest gap between a Jacobian of `problem` and its central difference, relative where the
/// derivative exceeds one. Correct Jacobians give less than about 1e-5, and malformed ones infinity.
///
/// It is meant for tests of small problems: every residual is evaluated three times per unknown.
pub fn jacobian_error<P: Problem>(problem: &P, state: &P::State) -> f64 {
    let mut worst = 0.0_f64;
    for (block, kind) in problem.blocks().into_iter().enumerate() {
        for unknown in 0..kind.unknowns() {
            let [behind, here, ahead] = [-PROBE, 0.0, PROBE].map(|distance| {
                let (mut moved, mut step) = (state.clone(), vec![0.0; kind.unknowns()]);
                step[unknown] = distance;
                problem.apply(&mut moved, block, &step);
                let mut column = Column { block, unknown, residuals: Vec::new(), derivatives: Vec::new() };
                problem.linearise(&moved, &mut column);
                column
            });
            for ((behind, ahead), stated) in
                behind.residuals.iter().zip(ahead.residuals).zip(here.derivatives)
            {
                let measured = (ahead - behind) / (2.0 * PROBE);
                let gap = (measured - stated).abs() / measured.abs().max(1.0);
                worst = if gap.is_nan() { f64::INFINITY } else { worst.max(gap) };
            }
        }
    }
    worst
}

/// All residuals, and their stated derivatives by one unknown.
struct Column {
    block: usize,
    unknown: usize,
    residuals: Vec<f64>,
    derivatives: Vec<f64>,
}

impl Accumulator for Column {
    fn add<const ROWS: usize>(
        &mut self,
        residual: &SVector<f64, ROWS>,
        jacobians: &[(usize, &[f64])],
        _: Loss,
    ) {
        self.residuals.extend(residual.iter());
        self.derivatives.extend((0..ROWS).map(|row| {
            let own = jacobians.iter().filter(|(block, _)| *block == self.block);
            own.map(|(_, jacobian)| jacobian.get(self.unknown * ROWS + row).unwrap_or(&f64::NAN)).sum::<f64>()
        }));
    }
}
