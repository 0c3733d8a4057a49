//! `occupancy.yaml` and its image.

mod columns;
mod keyframes;
mod rays;

use keyframes::DepthKeyframes;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_scan::{APPLIED, OccupancyGrid, POSE, Scan};
use smalti_sdk::messages::View;
use smalti_sdk::prelude::*;

use crate::FLOOR;
use crate::upright::FoundFloor;

const NAME: &str = "occupancy";
const VIEW: Optional<View> = Optional::new("frame", "The prepared frames whose poses `pose` gives.");
const GRID: Output<OccupancyGrid> = Output::new("occupancy", "The grid, after the floor has been sought.");

/// Keyframes are this many cells apart.
const SHIFT_CELLS: f64 = 2.0;
/// A live grid is made anew each time. It waits a tick for this many keyframes, which bounds its cost for each frame.
const KEYFRAMES_PER_TICK: u64 = 4;

/// Writes where a robot can drive.
pub struct GridFiles {
    params: Params,
    scan: Scan,
    keyframes: DepthKeyframes,
    floor: Option<FoundFloor>,
    /// The grid, if nothing has changed since it was made.
    grid: Option<OccupancyGrid>,
    made_at: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The side of a cell, in metres.
    #[schemars(range(min = 0.005, max = 10))]
    resolution_m: f64,
    /// The robot drives under whatever is higher than this, in metres.
    #[schemars(range(min = 0.01, max = 100))]
    robot_height_m: f64,
    /// The robot drives over whatever is lower than this, in metres.
    #[schemars(range(min = 0.001, max = 10))]
    step_m: f64,
    /// The memory for keyframes' depth, in MiB. Beyond it they become coarser, and then fewer.
    #[schemars(range(min = 1, max = 65_536))]
    max_mib: u32,
}

impl Default for Params {
    fn default() -> Self {
        Self { resolution_m: 0.05, robot_height_m: 0.5, step_m: 0.05, max_mib: 128 }
    }
}

impl Node for GridFiles {
    const TYPE: &str = "output.grid";
    const ABOUT: &str = "Writes occupancy.yaml, a ROS map_server grid of where a robot can drive.\n\n\
        Rays of depth clear free space, from the poses of trajectory.txt. An obstacle is what lies between the floor and \
        the robot's height, or a drop.";
    const PORTS: &[Port] = ports![VIEW, POSE, APPLIED, FLOOR, GRID];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        ensure!(host.is_wired(VIEW), "a grid needs depth: wire the input `frame` to `depth.prepare`");
        ensure!(host.is_wired(FLOOR), "a grid needs the floor: wire the input `floor` to `output.upright`");
        let Params { step_m, robot_height_m, .. } = params;
        ensure!(
            robot_height_m > 2.0 * step_m,
            "`robot_height_m` is {robot_height_m}, so nothing would be an obstacle; make it over twice `step_m`, \
             which is {step_m}"
        );
        let keyframes =
            DepthKeyframes::new(SHIFT_CELLS * params.resolution_m, (params.max_mib as usize) << 20);
        Ok(Self { params, scan: Scan::default(), keyframes, floor: None, grid: None, made_at: 0 })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow_poses(tick)?;
        let mut has_changed = tick.read(APPLIED)?.is_some();
        if let Some(view) = tick.read(VIEW)? {
            has_changed |= self.keyframes.offer(&view, &self.scan.history, &tick.host().gpu()?)?;
        }
        let floor = tick.read(FLOOR)?;
        self.grid.take_if(|_| has_changed || floor.is_some());
        let Some(floor) = floor else { return Ok(()) };
        self.floor = Some(floor);
        let has_waited =
            (tick.index() - self.made_at) * KEYFRAMES_PER_TICK >= self.keyframes.kept.len() as u64;
        if tick.host().is_wired(GRID) && (has_waited || tick.is_closing()) {
            (self.grid, self.made_at) = (self.make().ok(), tick.index());
        }
        self.grid.as_ref().map_or(Ok(()), |grid| tick.write(GRID, grid))
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        host.set_figure("keyframes", self.keyframes.kept.len() as f64);
        let grid = match self.grid.take().map_or_else(|| self.make(), Ok) {
            Ok(grid) => grid,
            Err(error) => {
                host.doubtful(&format!("there is no {NAME}.yaml, since {error}"));
                return Ok(());
            }
        };
        if grid.resolution_m > self.params.resolution_m {
            warn!("the map is so wide that the cells of {NAME}.yaml are {} m", grid.resolution_m);
        }
        if self.keyframes.thinning > 1.0 {
            let thinning = self.keyframes.thinning;
            warn!("{NAME}.yaml is made of one keyframe in {thinning}, and may have gaps; raise `max_mib`");
        }
        let pose = grid.world_from_floor;
        let numbers = pose.translation.vector.iter().chain(&pose.rotation.coords);
        let numbers = Vec::from_iter(numbers.map(|it| format!("{:.6}", it + 0.0))).join(", ");
        let frame = format!(
            "# The pose of this map's frame in that of trajectory.txt: x, y, z, qx, qy, qz, qw.\n\
             trajectory_from_map: [{numbers}]\n"
        );
        grid.write(host, NAME, &frame)
    }
}

impl GridFiles {
    fn make(&self) -> Result<OccupancyGrid> {
        let floor = self.floor.as_ref().context("nothing was mapped, or the run was cut short")?;
        let world_from_floor = floor.world_from_floor.clone().map_err(smalti_sdk::Error::msg)?;
        let posed = self.keyframes.kept.iter().filter_map(|keyframe| {
            let past = self.scan.history.get(keyframe.tick).filter(|past| past.segment == floor.segment)?;
            Some((keyframe, past.world_from_camera))
        });
        rays::grid(&Vec::from_iter(posed), world_from_floor, &self.params).context(
            "no depth is both near the floor and sure enough for its cells; look lower, or raise `resolution_m`",
        )
    }
}
