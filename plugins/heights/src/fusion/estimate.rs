//! Brings one frame's samples into the tiles, from the coarsest level to the finest (Zienkiewicz 2017, section 7.4).

use smalti_kernels::heights::{
    Association, Bins, Descent, Lattice, Layout, Patch, Preconditioner, Sample, State, Tiles, render,
};
use smalti_sdk::Result;
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;

use super::methods::{Estimator, NonlinearSolver, Scheme, Solver};

/// The Gauss-Seidel sweeps of one Gauss-Newton step.
const SWEEPS_IN_STEP: u32 = 4;

/// One frame's samples, and the place that they were taken from.
pub struct Measured {
    /// One for each pixel.
    pub samples: Vec<Sample>,
    pub coarsest: Lattice,
    pub base_from_camera: Pose,
}

impl Measured {
    pub fn lattice(&self, level: u8) -> Lattice {
        Lattice { level, spacing_m: self.coarsest.spacing_m / f64::from(1 << level), ..self.coarsest }
    }

    /// The work of each level, the coarsest first. A level's samples serve all the coarser ones too.
    fn levels(&self, tiles: &Tiles) -> Vec<(Layout, Bins)> {
        let mut lists = Vec::<Vec<Sample>>::new();
        for sample in self.samples.iter().filter(|sample| sample.is_some()) {
            lists.resize_with(lists.len().max(1 + usize::from(sample.level)), Vec::new);
            lists[usize::from(sample.level)].push(*sample);
        }
        let mut levels = Vec::<(Layout, Bins)>::new();
        while let Some(mut samples) = lists.pop() {
            samples.extend(levels.first().into_iter().flat_map(|(_, finer)| finer.thinned()));
            let layout = Layout::around(self.lattice(lists.len() as u8), &samples, tiles);
            let bins = layout.sort(&samples);
            levels.insert(0, (layout, bins));
        }
        levels
    }
}

pub fn fuse(gpu: &Gpu, scheme: &Scheme, measured: &Measured, tiles: &mut Tiles) -> Result<()> {
    let (levels, mut coarser) = (measured.levels(tiles), None);
    for (layout, bins) in &levels {
        let patch = Patch::new(gpu, layout, tiles, scheme.smoothness, coarser.as_ref())?;
        let state = match scheme.estimator {
            Estimator::Mean => patch.gather(&patch.before, bins, Association::Nearest)?,
            Estimator::Linear(solver, iterations) => linear(&patch, bins, solver, iterations)?,
            Estimator::Rendered(solver, iterations) => {
                // Measured heights give the first guess, and the only one where the surface is new.
                let mut state = linear(&patch, bins, Solver::GaussSeidel, 1)?;
                let mut descent = Descent::default();
                for _ in 0..iterations {
                    let linearised = layout.sort(&render(&patch, &state, bins, &measured.base_from_camera)?);
                    let system =
                        patch.assemble(patch.gather(&state, &linearised, Association::Triangle)?)?;
                    state = match solver {
                        NonlinearSolver::GaussNewton => system.gauss_seidel(SWEEPS_IN_STEP)?,
                        NonlinearSolver::Cg => {
                            system.conjugate_gradient(Preconditioner::Jacobi, 1, &mut descent)?
                        }
                    };
                }
                state
            }
        };
        patch.store(&state, tiles)?;
        coarser = Some((patch, state));
    }
    Ok(())
}

fn linear(patch: &Patch, bins: &Bins, solver: Solver, iterations: u32) -> Result<State> {
    let system = patch.assemble(patch.gather(&patch.before, bins, Association::Triangle)?)?;
    let preconditioner = match solver {
        Solver::GaussSeidel => return system.gauss_seidel(iterations),
        Solver::Cg => Preconditioner::None,
        Solver::CgJacobi => Preconditioner::Jacobi,
        Solver::CgCholesky => Preconditioner::IncompleteCholesky,
    };
    system.conjugate_gradient(preconditioner, iterations, &mut Descent::default())
}
