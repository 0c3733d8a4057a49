//! Applying a correction to surfels: to their positions, their normals and their gravity.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::{Matrix3, Matrix3x4, Matrix4};
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::gpu::{Buffer, Gpu, Kernel, Rigid};
use smalti_sdk::kernel;
use smalti_sdk::messages::{Move, Moves, Warp, WarpNode};

use super::Page;

static FOLLOW: Kernel = kernel!("surfels/follow.wgsl");
static WARP: Kernel = kernel!("surfels/warp.wgsl");

const _: () = assert!(Warp::INFLUENCES == 4 && Warp::WINDOW == 24, "`warp.wgsl` has a copy of these");

/// A motion of fewer metres and radians is only rounding.
const STILL: f64 = 1e-9;

/// A correction on the device.
pub struct Deformation {
    kernel: &'static Kernel,
    table: Buffer<[f32; 4]>,
    still_before: u32,
    scale: f32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Node {
    position: [f32; 3],
    tick: f32,
    /// The rows of the map from a point, relative to `position`, to how far it moves.
    displacement: [[f32; 4]; 3],
    /// The columns of the inverse transpose of the linear part.
    turn: [[f32; 4]; 3],
}

impl From<&WarpNode> for Node {
    fn from(node: &WarpNode) -> Self {
        let mut displacement: Matrix3x4<f64> = (node.linear - Matrix3::identity()).insert_column(3, 0.0);
        displacement.set_column(3, &node.shift);
        let turn = node.linear.try_inverse().map_or(node.linear, |inverse| inverse.transpose());
        Self {
            position: node.anchor.position.cast::<f32>().into(),
            tick: node.anchor.tick as f32,
            displacement: displacement.transpose().cast::<f32>().into(),
            turn: turn.insert_row(3, 0.0).cast::<f32>().into(),
        }
    }
}

impl Deformation {
    /// Surfels follow the frames that saw them, none of which is later than `last_tick`.
    pub fn following(gpu: &Gpu, moves: &Moves, last_tick: u64) -> Result<Self> {
        let end = moves.0.last().map_or(0, |last| last.tick.min(last_tick));
        let table: Vec<Rigid> = (0..=end).map(|tick| (&moves.at(tick)).into()).collect();
        let is_still = |entry: &&Move| se3::log(&entry.new_from_old).norm() < STILL;
        let still_before = moves.0.iter().take_while(is_still).last().map_or(0, |last| last.tick as u32);
        let table = gpu.upload(bytemuck::cast_slice(&table))?.freeze();
        Ok(Self { kernel: &FOLLOW, table, still_before, scale: 1.0 })
    }

    /// The same, when every depth also grows by `scale`. `cameras` has the pose before the moves at each tick from
    /// zero on, and is not empty.
    pub fn stretching(gpu: &Gpu, moves: &Moves, scale: f64, cameras: &[Pose]) -> Result<Self> {
        let rows = |(tick, camera): (u64, &Pose)| -> [[f32; 4]; 3] {
            let mut growth = Matrix4::new_scaling(scale);
            growth.set_column(3, &(camera.translation.vector * (1.0 - scale)).push(1.0));
            (moves.at(tick).to_homogeneous() * growth).fixed_rows::<3>(0).transpose().cast::<f32>().into()
        };
        let table = gpu.upload(Vec::from_iter((0..).zip(cameras).map(rows)).as_flattened())?.freeze();
        Ok(Self { kernel: &FOLLOW, table, still_before: 0, scale: scale as f32 })
    }

    /// Surfels follow the nodes near them.
    pub fn warping(gpu: &Gpu, warp: &Warp) -> Result<Self> {
        let table: Vec<Node> = warp.nodes.iter().map(Node::from).collect();
        let table = gpu.upload(bytemuck::cast_slice(&table))?.freeze();
        Ok(Self { kernel: &WARP, table, still_before: 0, scale: 1.0 })
    }

    /// The same motion, in which each surfel's radius and sigma grow by `scale`.
    pub fn growing(self, scale: f64) -> Self {
        Self { scale: scale as f32, ..self }
    }

    /// A surfel that was last seen before this tick stays where it is.
    pub fn still_before(&self) -> u32 {
        self.still_before
    }

    /// Moves the surfels in a page's first `slots`.
    pub fn apply(&self, gpu: &Gpu, page: &mut Page, slots: usize) -> Result<()> {
        let (grid, [words, surfels, ups], mut batch) =
            (gpu.grid(slots), page.write(gpu, false)?, gpu.batch());
        batch.dispatch(
            self.kernel,
            &[slots as u32, grid.steps, self.scale.to_bits()],
            &[words, surfels, ups, self.table.bind()],
            grid.groups,
        )?;
        batch.run()
    }
}
