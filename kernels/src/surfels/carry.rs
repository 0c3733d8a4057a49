//! Applying a correction to surfels: to their positions, their normals and their gravity.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::{Matrix3, Matrix3x4, Matrix4, Matrix4x3};
use smalti_sdk::geometry::{Pose, Vector, se3};
use smalti_sdk::gpu::{Buffer, Gpu, Kernel, Rigid};
use smalti_sdk::kernel;
use smalti_sdk::messages::{MapSample, Move, Moves, Warp, WarpNode};

use super::{Page, Summary};

static FOLLOW: Kernel = kernel!("surfels/follow.wgsl");
static WARP: Kernel = kernel!("surfels/warp.wgsl");

const _: () = assert!(Warp::INFLUENCES == 4 && Warp::WINDOW == 24, "`warp.wgsl` has a copy of these");

/// A motion of fewer metres and radians is only rounding.
const STILL: f64 = 1e-9;

/// A correction on the device.
pub struct Deformation {
    motion: Motion,
    table: Buffer<[f32; 4]>,
    still_before: u32,
    scale: f32,
}

/// The host's copy of a deformation's table.
enum Motion {
    /// The rows of an affine map for each tick. The last holds for all later ones.
    ByTick(Vec<[[f32; 4]; 3]>),
    Warp(Warp),
}

/// What takes directions along with a node.
fn inverse_transpose(node: &WarpNode) -> Matrix3<f64> {
    node.linear.try_inverse().map_or(node.linear, |inverse| inverse.transpose())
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
        Self {
            position: node.anchor.position.cast::<f32>().into(),
            tick: node.anchor.tick as f32,
            displacement: displacement.transpose().cast::<f32>().into(),
            turn: inverse_transpose(node).insert_row(3, 0.0).cast::<f32>().into(),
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
        Ok(Self { still_before, ..Self::by_tick(gpu, bytemuck::cast_slice(&table).to_vec())? })
    }

    /// The same, when every depth also grows by `scale`. `cameras` has the pose before the moves at each tick from
    /// zero on, and is not empty.
    pub fn stretching(gpu: &Gpu, moves: &Moves, scale: f64, cameras: &[Pose]) -> Result<Self> {
        let rows = |(tick, camera): (u64, &Pose)| -> [[f32; 4]; 3] {
            let mut growth = Matrix4::new_scaling(scale);
            growth.set_column(3, &(camera.translation.vector * (1.0 - scale)).push(1.0));
            (moves.at(tick).to_homogeneous() * growth).fixed_rows::<3>(0).transpose().cast::<f32>().into()
        };
        Ok(Self::by_tick(gpu, (0..).zip(cameras).map(rows).collect())?.growing(scale))
    }

    fn by_tick(gpu: &Gpu, rows: Vec<[[f32; 4]; 3]>) -> Result<Self> {
        let table = gpu.upload(rows.as_flattened())?.freeze();
        Ok(Self { motion: Motion::ByTick(rows), table, still_before: 0, scale: 1.0 })
    }

    /// Surfels follow the nodes near them.
    pub fn warping(gpu: &Gpu, warp: &Warp) -> Result<Self> {
        let table: Vec<Node> = warp.nodes.iter().map(Node::from).collect();
        let table = gpu.upload(bytemuck::cast_slice(&table))?.freeze();
        Ok(Self { motion: Motion::Warp(warp.clone()), table, still_before: 0, scale: 1.0 })
    }

    /// The same motion, in which each surfel's radius and sigma grow by `scale`.
    pub fn growing(self, scale: f64) -> Self {
        Self { scale: scale as f32, ..self }
    }

    /// A surfel that was last seen before this tick stays where it is.
    pub fn still_before(&self) -> u32 {
        self.still_before
    }

    /// Moves a chunk's sample on the host, as [`apply`](Self::apply) would move its surfel. The box goes with the sample.
    pub fn apply_to_summary(&self, chunk: Summary) -> Summary {
        let (sample, anchor) = (chunk.sample, chunk.sample.anchor());
        let (position, turn): (Vector, Matrix3<f64>) = match &self.motion {
            Motion::ByTick(rows) => {
                let at = |tick: u32| Matrix4x3::from(rows[(tick as usize).min(rows.len() - 1)]).transpose();
                let mean = (at(sample.created) + at(sample.last_seen)).cast::<f64>() / 2.0;
                (mean * anchor.position.to_homogeneous(), mean.fixed_columns::<3>(0).into())
            }
            Motion::Warp(warp) => {
                let add = |(position, turn), (index, weight): (usize, f64)| {
                    let (node, turned) = (&warp.nodes[index], inverse_transpose(&warp.nodes[index]));
                    (position + node.carry(&anchor.position).coords * weight, turn + turned * weight)
                };
                warp.influences(&anchor).into_iter().fold(Default::default(), add)
            }
        };
        // The length of `up` is its weight.
        let up = Vector::from(sample.up.map(f64::from));
        let up = (turn * up).try_normalize(0.0).unwrap_or_default() * up.norm();
        let [low, high] = [chunk.low, chunk.high].map(|corner| Vector::from(corner.map(f64::from)));
        let centre = position + turn * ((low + high) / 2.0 - anchor.position.coords);
        let half = turn.abs() * (high - low) / 2.0;
        let [low, high, position, up] =
            [centre - half, centre + half, position, up].map(|it| it.cast::<f32>().into());
        Summary { low, high, sample: MapSample { position, up, ..sample }, ..chunk }
    }

    /// Moves the surfels in a page's first `slots`.
    pub fn apply(&self, gpu: &Gpu, page: &mut Page, slots: usize) -> Result<()> {
        let (grid, [words, surfels, ups], mut batch) =
            (gpu.grid(slots), page.write(gpu, false)?, gpu.batch());
        batch.dispatch(
            if matches!(self.motion, Motion::Warp(_)) { &WARP } else { &FOLLOW },
            &[slots as u32, grid.steps, self.scale.to_bits()],
            &[words, surfels, ups, self.table.bind()],
            grid.groups,
        )?;
        batch.run()
    }
}
