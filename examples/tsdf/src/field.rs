//! The field on the device, and its two kernels. It knows nothing of ports.

use std::collections::BTreeSet;

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::gpu::{BufferMut, Gpu, Kernel, Pinhole, Rigid};
use smalti_sdk::kernel;
use smalti_sdk::messages::{Level, View};
use smalti_sdk::prelude::*;

use crate::volume::{BLOCK_VOXELS, SIDE, Volume, Voxel};

static INTEGRATE: Kernel = kernel!("integrate.wgsl");
static CAST: Kernel = kernel!("cast.wgsl");

/// The field reaches this many blocks from the origin, each way.
const REACH: i32 = 64;
const FIRST_BLOCKS: usize = 1024;
/// The distance is kept within this many voxels of a surface.
const TRUNCATION_VOXELS: f32 = 3.0;

/// As `Constants` in voxels.wgsl.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    motion: Rigid,
    camera: Pinhole,
    voxel_m: f32,
    truncation_m: f32,
    items: u32,
    steps: u32,
    padding: [u32; 2],
}

pub struct Field {
    gpu: Gpu,
    voxel_m: f32,
    blocks: Vec<[i32; 3]>,
    /// For each place, its block's number plus one, or zero; and the device's copy of that.
    table: Vec<u32>,
    device_table: BufferMut<u32>,
    voxels: BufferMut<Voxel>,
    /// Whether a surface has been seen beyond the table's reach.
    pub has_overflowed: bool,
}

impl Field {
    pub fn new(gpu: Gpu, voxel_m: f32) -> Result<Self> {
        let table = vec![0; (2 * REACH as usize).pow(3)];
        let voxels = gpu.upload(&vec![Voxel::default(); FIRST_BLOCKS * BLOCK_VOXELS])?;
        let device_table = gpu.upload(&table)?;
        Ok(Self { gpu, voxel_m, blocks: Vec::new(), table, device_table, voxels, has_overflowed: false })
    }

    /// Averages a frame in.
    pub fn integrate(&mut self, frame: &View, world_from_camera: &Pose) -> Result<()> {
        let mut touched = Vec::new();
        for place in self.places_near(frame, world_from_camera)? {
            touched.extend(self.block_at(place)?.map(|number| [place[0], place[1], place[2], number as i32]));
        }
        let (touched, finest) = (self.gpu.upload(&touched)?, &frame.levels[0]);
        let (constants, groups) =
            self.launch(&world_from_camera.inverse(), &finest.camera, touched.len() * BLOCK_VOXELS);
        let mut batch = self.gpu.batch();
        batch.dispatch(
            &INTEGRATE,
            &constants,
            &[finest.texels.bind(), touched.bind(), self.voxels.bind_mut()],
            groups,
        )?;
        batch.run()
    }

    /// The field's surface as the frame would show it, at each of its levels.
    pub fn cast(&self, frame: &View, world_from_camera: &Pose) -> Result<View> {
        let (mut batch, mut levels) = (self.gpu.batch(), Vec::new());
        for Level { camera, texels } in &frame.levels {
            let (constants, groups) = self.launch(world_from_camera, camera, camera.pixels());
            let mut predicted = self.gpu.allocate(camera.pixels())?;
            let bindings =
                [texels.bind(), self.device_table.bind(), self.voxels.bind(), predicted.bind_mut()];
            batch.dispatch(&CAST, &constants, &bindings, groups)?;
            levels.push(Level { camera: *camera, texels: predicted.freeze() });
        }
        batch.run()?;
        Ok(View { levels, ..frame.clone() })
    }

    /// A published buffer never changes, so this is a copy.
    pub fn snapshot(&self) -> Result<Volume> {
        let used = self.blocks.len() * BLOCK_VOXELS;
        let (mut voxels, mut batch) = (self.gpu.allocate(used)?, self.gpu.batch());
        batch.copy(&self.voxels, 0..used, &mut voxels, 0);
        batch.run()?;
        Ok(Volume { voxel_m: self.voxel_m, blocks: self.blocks[..].into(), voxels: voxels.freeze() })
    }

    fn launch(&self, motion: &Pose, camera: &Camera, items: usize) -> (Constants, u32) {
        let (grid, voxel_m) = (self.gpu.grid(items), self.voxel_m);
        let constants = Constants {
            motion: motion.into(),
            camera: camera.into(),
            voxel_m,
            truncation_m: TRUNCATION_VOXELS * voxel_m,
            items: items as u32,
            steps: grid.steps,
            padding: [0; 2],
        };
        (constants, grid.groups)
    }

    /// The blocks at the frame's surface, and just before and behind it. A coarse level has enough pixels to find
    /// them. The set is ordered, since a hash set would number the blocks differently in each run.
    fn places_near(&self, frame: &View, world_from_camera: &Pose) -> Result<BTreeSet<[i32; 3]>> {
        let Level { camera, texels } = &frame.levels[2.min(frame.levels.len() - 1)];
        let (voxel_m, mut places) = (f64::from(self.voxel_m), BTreeSet::new());
        for (index, texel) in self.gpu.download(texels)?.into_iter().enumerate() {
            let sample = texel.sample();
            let Some(vertex) = sample.vertex(camera, index) else { continue };
            for step in [-2.0, 0.0, 2.0] {
                let point = world_from_camera * (vertex + sample.normal.cast() * step * voxel_m);
                places.insert(
                    point.coords.map(|metres| ((metres / voxel_m).round() as i32).div_euclid(SIDE)).into(),
                );
            }
        }
        Ok(places)
    }

    /// The number of the block at a place, which is made if it is new.
    fn block_at(&mut self, place: [i32; 3]) -> Result<Option<u32>> {
        if !place.iter().all(|it| (-REACH..REACH).contains(it)) {
            self.has_overflowed = true;
            return Ok(None);
        }
        let cell = place.iter().rev().fold(0, |cell, it| cell * 2 * REACH + it + REACH) as usize;
        if self.table[cell] == 0 {
            if self.blocks.len() * BLOCK_VOXELS == self.voxels.len() {
                self.grow().context("the field is full; raise `voxel_m`")?;
            }
            self.blocks.push(place);
            self.table[cell] = self.blocks.len() as u32;
            self.gpu.write(&mut self.device_table, cell, &self.table[cell..=cell])?;
        }
        Ok(Some(self.table[cell] - 1))
    }

    fn grow(&mut self) -> Result<()> {
        let (mut larger, mut batch) = (self.gpu.allocate(2 * self.voxels.len())?, self.gpu.batch());
        batch.fill(&mut larger, 0);
        batch.copy(&self.voxels, 0..self.voxels.len(), &mut larger, 0);
        batch.run()?;
        self.voxels = larger;
        Ok(())
    }
}
