//! The iterative solvers of Zienkiewicz (2017), section 5.6.

use smalti_sdk::Result;
use smalti_sdk::gpu::{Batch, BufferMut, Grid, Kernel};
use smalti_sdk::kernel;

use super::patch::{Constants, Field};
use super::{Patch, State};

static ASSEMBLE: Kernel = kernel!("heights/assemble.wgsl");
static RELAX: Kernel = kernel!("heights/relax.wgsl");
static MULTIPLY: Kernel = kernel!("heights/multiply.wgsl");
static JACOBI: Kernel = kernel!("heights/jacobi.wgsl");
static FACTOR: Kernel = kernel!("heights/factor.wgsl");
static DOT: Kernel = kernel!("heights/dot.wgsl");
static FOLD: Kernel = kernel!("heights/fold.wgsl");
static ADVANCE: Kernel = kernel!("heights/advance.wgsl");

/// An inner product is split among this many invocations at most, and one more sums their parts.
const DOT_PARTS: usize = 1024;

/// A patch's normal equations with their priors, and the values to start from.
pub struct System<'a> {
    pub(super) patch: &'a Patch<'a>,
    pub(super) state: State,
    /// Two items for each vertex, as `row.wgsl` reads them.
    pub(super) rows: Field,
    pub(super) rights: Field,
}

/// What conjugate gradient takes for the system's inverse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preconditioner {
    /// The identity.
    None,
    /// The inverse of the diagonal.
    Jacobi,
    /// The inverse of the Cholesky factors without fill, in the order of the four colours.
    IncompleteCholesky,
}

/// What conjugate gradient carries from step to step: its direction, and the gradient's squared norm.
///
/// Each step computes its own gradient, so the system may change in between. That is the nonlinear method of
/// Fletcher and Reeves (Zienkiewicz 2017, section 6.4.2), with a line search that is exact on the latest
/// linearisation.
#[derive(Default)]
pub struct Descent(Option<(Field, Field)>);

impl Patch<'_> {
    /// A state's equations with the priors added.
    pub fn assemble(&self, state: State) -> Result<System<'_>> {
        let (mut rows, mut rights) = (self.gpu.allocate(2 * self.layout.vertices())?, self.field()?);
        let (State { matrices, vectors, .. }, mut batch) = (&state, self.gpu.batch());
        let bindings = [
            self.links.bind(),
            matrices.bind(),
            vectors.bind(),
            self.priors.bind(),
            rows.bind_mut(),
            rights.bind_mut(),
        ];
        self.each_vertex(&mut batch, &ASSEMBLE, 0, &bindings)?;
        batch.run()?;
        Ok(System { patch: self, state, rows: rows.freeze(), rights: rights.freeze() })
    }
}

impl System<'_> {
    /// Gauss-Seidel sweeps through the four colours.
    pub fn gauss_seidel(self, sweeps: u32) -> Result<State> {
        let (State { values, matrices, vectors }, patch) = (self.state, self.patch);
        let (mut values, mut batch) = (patch.gpu.thaw(values)?, patch.gpu.batch());
        let colours = (0..4 * sweeps).map(|pass| pass % 4);
        relax(patch, &mut batch, [&self.rows, &self.rights], &mut values, colours)?;
        batch.run()?;
        Ok(State { values: values.freeze(), matrices, vectors })
    }

    /// Steps of conjugate gradient that go on from `descent`.
    pub fn conjugate_gradient(
        self,
        preconditioner: Preconditioner,
        steps: u32,
        descent: &mut Descent,
    ) -> Result<State> {
        let factors =
            (preconditioner == Preconditioner::IncompleteCholesky).then(|| self.factor()).transpose()?;
        let mut values = self.state.values.clone();
        for _ in 0..steps {
            let mut work = self.patch.gpu.batch();
            let batch = &mut work;
            let residuals = self.multiply(batch, &values, true)?;
            let mut direction = match (&factors, preconditioner) {
                (Some(factors), _) => self.substitute(batch, factors, &residuals)?,
                (None, Preconditioner::Jacobi) => self.divide(batch, &residuals)?,
                (None, _) => residuals.clone(),
            };
            let norm = self.dot(batch, &residuals, &direction)?;
            if let Some((last_direction, last_norm)) = &descent.0 {
                direction = self.advance(batch, &direction, last_direction, [&norm, last_norm])?;
            }
            let product = self.multiply(batch, &direction, false)?;
            let (slope, curvature) =
                (self.dot(batch, &residuals, &direction)?, self.dot(batch, &direction, &product)?);
            values = self.advance(batch, &values, &direction, [&slope, &curvature])?;
            work.run()?;
            descent.0 = Some((direction, norm));
        }
        Ok(State { values, ..self.state })
    }

    pub(super) fn factor(&self) -> Result<Field> {
        let (mut factors, mut batch) = (self.patch.gpu.thaw(self.rows.clone())?, self.patch.gpu.batch());
        for colour in 1..4 {
            self.patch.each_of_colour(
                &mut batch,
                &FACTOR,
                colour,
                &[self.patch.links.bind(), factors.bind_mut()],
            )?;
        }
        batch.run()?;
        Ok(factors.freeze())
    }

    fn substitute(&self, batch: &mut Batch, factors: &Field, residuals: &Field) -> Result<Field> {
        let mut results = self.patch.field()?;
        batch.fill(&mut results, 0);
        relax(self.patch, batch, [factors, residuals], &mut results, [0, 1, 2, 3, 2, 1, 0])?;
        Ok(results.freeze())
    }

    fn divide(&self, batch: &mut Batch, residuals: &Field) -> Result<Field> {
        let mut results = self.patch.field()?;
        self.patch.each_vertex(
            batch,
            &JACOBI,
            0,
            &[self.rows.bind(), residuals.bind(), results.bind_mut()],
        )?;
        Ok(results.freeze())
    }

    fn multiply(&self, batch: &mut Batch, field: &Field, as_residual: bool) -> Result<Field> {
        let mut results = self.patch.field()?;
        let bindings =
            [self.patch.links.bind(), self.rows.bind(), self.rights.bind(), field.bind(), results.bind_mut()];
        self.patch.each_vertex(batch, &MULTIPLY, as_residual.into(), &bindings)?;
        Ok(results.freeze())
    }

    /// A field of one item.
    fn dot(&self, batch: &mut Batch, left: &Field, right: &Field) -> Result<Field> {
        let (grid, constants) =
            (Grid::new(left.len(), left.len().div_ceil(DOT_PARTS) as u32), Constants::default());
        let count = (grid.groups * Grid::LANES) as usize;
        let (mut parts, mut total) = (batch.gpu().allocate::<[f32; 4]>(count)?, batch.gpu().allocate(1)?);
        constants.dispatch(batch, &DOT, left.len(), grid, &[left.bind(), right.bind(), parts.bind_mut()])?;
        constants.dispatch(batch, &FOLD, count, Grid::new(1, 1), &[parts.bind(), total.bind_mut()])?;
        Ok(total.freeze())
    }

    fn advance(
        &self,
        batch: &mut Batch,
        field: &Field,
        direction: &Field,
        ratio: [&Field; 2],
    ) -> Result<Field> {
        let mut results = self.patch.field()?;
        let bindings = [field.bind(), direction.bind(), ratio[0].bind(), ratio[1].bind(), results.bind_mut()];
        self.patch.each_vertex(batch, &ADVANCE, 0, &bindings)?;
        Ok(results.freeze())
    }
}

fn relax(
    patch: &Patch,
    batch: &mut Batch,
    [rows, rights]: [&Field; 2],
    field: &mut BufferMut<[f32; 4]>,
    colours: impl IntoIterator<Item = u32>,
) -> Result<()> {
    let same = field.clone();
    let bindings = [patch.links.bind(), rows.bind(), rights.bind(), same.bind(), field.bind_mut()];
    colours.into_iter().try_for_each(|colour| patch.each_of_colour(batch, &RELAX, colour, &bindings))
}
