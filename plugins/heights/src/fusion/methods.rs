//! What sets the four fusers apart: their parameters, and the scheme that each makes of them.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const SPACING_M: f64 = 0.005;
/// For a usual slope of one in four.
const SMOOTHNESS: f32 = 16.0;

/// One fuser's own parameters.
pub trait Method: Default + Serialize + DeserializeOwned + JsonSchema + Send + 'static {
    const TYPE: &str;
    const ABOUT: &str;

    fn scheme(self) -> Scheme;
}

/// How a map is laid out and estimated.
pub struct Scheme {
    /// Of the coarsest level over a plane.
    pub spacing_m: f64,
    pub levels: u8,
    pub triangle_pixels: f64,
    pub base_mesh: Option<PathBuf>,
    pub reach_m: Option<f32>,
    pub smoothness: f32,
    pub estimator: Estimator,
}

impl Scheme {
    fn flat(spacing_m: f64, smoothness: f32, estimator: Estimator) -> Self {
        Self {
            spacing_m,
            levels: 1,
            triangle_pixels: 1.0,
            base_mesh: None,
            reach_m: None,
            smoothness,
            estimator,
        }
    }
}

/// How one level takes in a frame, and in how many iterations.
#[derive(Clone, Copy)]
pub enum Estimator {
    Mean,
    Linear(Solver, u32),
    Rendered(NonlinearSolver, u32),
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Solver {
    /// Gauss-Seidel in four colours.
    GaussSeidel,
    /// Plain conjugate gradient.
    Cg,
    /// Conjugate gradient, preconditioned by the diagonal.
    CgJacobi,
    /// Conjugate gradient, preconditioned by incomplete Cholesky.
    CgCholesky,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NonlinearSolver {
    /// Gauss-Newton, with Gauss-Seidel for each step.
    GaussNewton,
    /// Nonlinear conjugate gradient, preconditioned by the diagonal.
    Cg,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Cells {
    /// The side of a cell, in metres.
    #[schemars(range(min = 0.0005, max = 100))]
    spacing_m: f64,
}

impl Default for Cells {
    fn default() -> Self {
        Self { spacing_m: SPACING_M }
    }
}

impl Method for Cells {
    const TYPE: &str = "fusion.cells";
    const ABOUT: &str = "Fuses depth into a height map whose cells are independent.\n\n\
        Each is the mean of the heights measured in it, by inverse variance.";

    fn scheme(self) -> Scheme {
        Scheme::flat(self.spacing_m, 0.0, Estimator::Mean)
    }
}

/// The prior and the solver of a triangular mesh.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Linear {
    /// The weight of the prior that each edge is level: one over the square of a usual slope. More suits a
    /// gentle surface with little texture, and less keeps steps sharper.
    #[schemars(range(min = 0.001, max = 10_000))]
    smoothness: f32,
    /// The solver of the normal equations.
    solver: Solver,
    /// The solver's iterations for each frame. It starts from the last frame's solution.
    #[schemars(range(min = 1, max = 1000))]
    iterations: u32,
}

impl Default for Linear {
    fn default() -> Self {
        Self { smoothness: SMOOTHNESS, solver: Solver::GaussSeidel, iterations: 4 }
    }
}

impl Linear {
    fn scheme(self, spacing_m: f64) -> Scheme {
        Scheme::flat(spacing_m, self.smoothness, Estimator::Linear(self.solver, self.iterations))
    }
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Mesh {
    #[serde(flatten)]
    cells: Cells,
    #[serde(flatten)]
    linear: Linear,
}

impl Method for Mesh {
    const TYPE: &str = "fusion.mesh";
    const ABOUT: &str = "Fuses depth into a height map that is one triangular mesh.\n\n\
        Each measured height joins the normal equations of its triangle's corners, which are solved with a \
        smoothness prior.";

    fn scheme(self) -> Scheme {
        self.linear.scheme(self.cells.spacing_m)
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Rendering {
    #[serde(flatten)]
    cells: Cells,
    /// The weight of the prior that each edge is level, as in `fusion.mesh`.
    #[schemars(range(min = 0.001, max = 10_000))]
    smoothness: f32,
    /// The solver of each frame's nonlinear problem.
    solver: NonlinearSolver,
    /// The solver's iterations for each frame. Each renders the map once.
    #[schemars(range(min = 1, max = 1000))]
    iterations: u32,
}

impl Default for Rendering {
    fn default() -> Self {
        Self {
            cells: Cells::default(),
            smoothness: SMOOTHNESS,
            solver: NonlinearSolver::GaussNewton,
            iterations: 2,
        }
    }
}

impl Method for Rendering {
    const TYPE: &str = "fusion.rendering";
    const ABOUT: &str = "Fuses depth into a height map by differentiable rendering.\n\n\
        The mesh is fitted to each frame's inverse depths and colours along their rays. The last linearisation \
        is kept as the prior for later frames.";

    fn scheme(self) -> Scheme {
        Scheme::flat(self.cells.spacing_m, self.smoothness, Estimator::Rendered(self.solver, self.iterations))
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Multiscale {
    /// The side of a cell on the coarsest level, in metres. A base mesh has its own.
    #[schemars(range(min = 0.002, max = 100))]
    spacing_m: f64,
    /// The number of levels. Each halves the cells of the one before.
    #[schemars(range(min = 1, max = 11))]
    levels: u8,
    /// A place is refined until its triangles cover about this many of the frame's pixels.
    #[schemars(range(min = 2, max = 1000))]
    triangle_pixels: f64,
    /// A PLY, OBJ or STL file, in metres and in the poses' world, to displace along its normals instead of a plane.
    base_mesh: Option<PathBuf>,
    /// How far from the base mesh the surface may be, in metres. By default, a tenth of the mesh's size.
    #[schemars(range(min = 0.00001, max = 1000))]
    reach_m: Option<f32>,
    #[serde(flatten)]
    linear: Linear,
}

impl Default for Multiscale {
    fn default() -> Self {
        let linear = Linear::default();
        Self { spacing_m: 0.032, levels: 7, triangle_pixels: 8.0, base_mesh: None, reach_m: None, linear }
    }
}

impl Method for Multiscale {
    const TYPE: &str = "fusion.multiscale";
    const ABOUT: &str = "Fuses depth into a height map whose detail follows the camera's distance.\n\n\
        It is a Laplacian pyramid of triangular meshes. A fine level exists only where the camera came close.";

    fn scheme(self) -> Scheme {
        let Self { spacing_m, levels, triangle_pixels, base_mesh, reach_m, linear } = self;
        Scheme { levels, triangle_pixels, base_mesh, reach_m, ..linear.scheme(spacing_m) }
    }
}
