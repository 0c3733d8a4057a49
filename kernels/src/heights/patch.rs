//! One level's working tiles on the device, and their normal equations.

use bytemuck::{Pod, Zeroable};
use smalti_heights::{HeightVertex, Tile};
use smalti_sdk::gpu::{Batch, Binding, Buffer, BufferMut, Gpu, Grid, Kernel};
use smalti_sdk::kernel;
use smalti_sdk::{Result, ensure};

use super::layout::Links;
use super::{Bins, Layout, Tiles};

static GATHER: Kernel = kernel!("heights/gather.wgsl");
static PROLONG: Kernel = kernel!("heights/prolong.wgsl");

/// Four numbers for each vertex. Heights and the three colours are solved side by side.
pub(super) type Field = Buffer<[f32; 4]>;

/// The parts of [`HeightVertex`], for every vertex of a patch.
#[derive(Clone)]
pub struct State {
    pub(super) values: Field,
    pub(super) matrices: Field,
    pub(super) vectors: Field,
}

/// Which vertices a sample measures.
#[derive(Clone, Copy, Debug)]
pub enum Association {
    /// The three of its triangle. It counts less if it is far from a surface that is already known.
    Triangle,
    /// The nearest one, which then needs no solver.
    Nearest,
}

#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(super) struct Constants {
    steps: u32,
    items: u32,
    choice: u32,
    level: u32,
    spacing: f32,
    smoothness: f32,
}

/// A [`Layout`]'s tiles on the device.
pub struct Patch<'a> {
    pub(super) gpu: &'a Gpu,
    pub(super) layout: &'a Layout,
    pub(super) links: Buffer<Links>,
    /// The tiles as they were before this frame.
    pub before: State,
    /// What the coarser levels say of each vertex.
    pub(super) priors: Field,
    constants: Constants,
}

impl<'a> Patch<'a> {
    /// Uploads a layout's tiles. A level other than the coarsest takes the solved patch of the one before.
    pub fn new(
        gpu: &'a Gpu,
        layout: &'a Layout,
        tiles: &Tiles,
        smoothness: f32,
        coarser: Option<&(Patch, State)>,
    ) -> Result<Self> {
        let (count, spacing_m) = (layout.vertices(), layout.lattice.spacing_m);
        ensure!(
            (count * size_of::<[[f32; 4]; 2]>()) as u64 <= gpu.max_buffer_bytes(),
            "one frame covers {count} vertices that are {spacing_m} m apart, which is more than the device \
             can hold: raise `spacing_m`, or lower `far_m`"
        );
        let mut parts = [(); 3].map(|()| vec![[0.0; 4]; count]);
        for (&key, tile) in layout.keys.iter().filter_map(|key| tiles.get_key_value(key)) {
            for (vertex, at) in tile.iter().zip(layout.start(key)..) {
                [parts[0][at], parts[1][at], parts[2][at]] = [vertex.value, vertex.matrix, vertex.vector];
            }
        }
        let [values, matrices, vectors] = parts.map(|part| gpu.upload(&part).map(BufferMut::freeze));
        let before = State { values: values?, matrices: matrices?, vectors: vectors? };
        let links = gpu.upload(&layout.links(coarser.map(|(patch, _)| patch.layout)))?.freeze();
        let (level, spacing) = (layout.lattice.level.into(), spacing_m as f32);
        let constants = Constants { level, spacing, smoothness, ..Constants::default() };

        let (mut priors, mut batch) = (gpu.allocate(count)?, gpu.batch());
        match coarser {
            Some((patch, state)) => {
                let bindings = [patch.links.bind(), state.values.bind(), links.bind(), priors.bind_mut()];
                constants.dispatch(&mut batch, &PROLONG, count, gpu.grid(count), &bindings)?;
            }
            None => batch.fill(&mut priors, 0),
        }
        batch.run()?;
        Ok(Self { gpu, layout, links, before, priors: priors.freeze(), constants })
    }

    /// The equations of earlier frames with this frame's samples added, and the values of `current`.
    pub fn gather(&self, current: &State, bins: &Bins, association: Association) -> Result<State> {
        if bins.samples.is_empty() {
            return Ok(self.before.clone());
        }
        let (gpu, mut batch) = (self.gpu, self.gpu.batch());
        let (starts, samples) = (gpu.upload(&bins.starts)?, gpu.upload(&bins.samples)?);
        let (mut values, mut matrices, mut vectors) = (self.field()?, self.field()?, self.field()?);
        batch.copy(&self.before.vectors, 0..vectors.len(), &mut vectors, 0);
        let bindings = [
            self.links.bind(),
            starts.bind(),
            samples.bind(),
            current.values.bind(),
            self.before.matrices.bind(),
            values.bind_mut(),
            matrices.bind_mut(),
            vectors.bind_mut(),
        ];
        self.each_vertex(&mut batch, &GATHER, association as u32, &bindings)?;
        batch.run()?;
        Ok(State { values: values.freeze(), matrices: matrices.freeze(), vectors: vectors.freeze() })
    }

    /// Puts the tiles that changed back into the map.
    pub fn store(&self, state: &State, tiles: &mut Tiles) -> Result<()> {
        let changed = Tile::VERTICES..(1 + self.layout.changing) * Tile::VERTICES;
        let part = |field: &Field| self.gpu.download_part(field, changed.clone());
        let (values, matrices, vectors) =
            (part(&state.values)?, part(&state.matrices)?, part(&state.vectors)?);
        let vertex =
            |at: usize| HeightVertex { value: values[at], matrix: matrices[at], vector: vectors[at] };
        for (&key, start) in self.layout.keys.iter().zip((0..changed.len()).step_by(Tile::VERTICES)) {
            tiles.insert(key, (start..start + Tile::VERTICES).map(vertex).collect());
        }
        Ok(())
    }

    pub(super) fn field(&self) -> Result<BufferMut<[f32; 4]>> {
        self.gpu.allocate(self.layout.vertices())
    }

    pub(super) fn each_vertex(
        &self,
        batch: &mut Batch,
        kernel: &Kernel,
        choice: u32,
        bindings: &[Binding],
    ) -> Result<()> {
        let items = self.layout.vertices();
        Constants { choice, ..self.constants }.dispatch(batch, kernel, items, self.gpu.grid(items), bindings)
    }

    /// Runs a kernel on the vertices of one of the four colours.
    pub(super) fn each_of_colour(
        &self,
        batch: &mut Batch,
        kernel: &Kernel,
        colour: u32,
        bindings: &[Binding],
    ) -> Result<()> {
        let (items, constants) = (self.layout.vertices() / 4, Constants { choice: colour, ..self.constants });
        constants.dispatch(batch, kernel, items, self.gpu.grid(items), bindings)
    }
}

impl Constants {
    pub fn dispatch(
        self,
        batch: &mut Batch,
        kernel: &Kernel,
        items: usize,
        grid: Grid,
        bindings: &[Binding],
    ) -> Result<()> {
        batch.dispatch(
            kernel,
            &Self { steps: grid.steps, items: items as u32, ..self },
            bindings,
            grid.groups,
        )
    }
}
