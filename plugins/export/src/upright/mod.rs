//! `output.upright`.
//!
//! It stands between fusion and the outputs, and hands on fusion's own messages. To the outputs the turn is one more
//! correction, so all of them agree, a third party's too, while tracking and the saved map never see it.

mod turn;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_scan::{APPLIED, Keep, Level, MAP, Offsets, POSE, Scan, UpHint};
use smalti_sdk::Message;
use smalti_sdk::geometry::{Pose, Rotation, Vector};
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Gravity, SurfelMap};
use smalti_sdk::prelude::*;
use turn::Turn;

const GRAVITY: Optional<Gravity> =
    Optional::new("gravity", "Up from an IMU. With it, the surfaces only give the floor's height.");
const PENDING: Optional<AppliedCorrections> =
    Optional::new("pending", "The corrections that the snapshot has yet to follow. The turn waits for them.");
const TURNED_POSE: Output<CameraPose> = Output::new("pose", "The pose, in the upright world.");
const TURNED_APPLIED: Output<AppliedCorrections> =
    Output::new("applied", "The corrections, and the turn as one more.");
const TURNED_MAP: Output<SurfelMap> = Output::new("map", "The snapshots, in the upright world.");
const FLOOR: Output<FoundFloor> = Output::new(
    "floor",
    "Where the floor is. It is sent at the end, and with `live` at every snapshot of the map.",
);

const MOST_SURFELS: usize = 100_000;
/// An IMU's up this near z means that the map was levelled, by an adjustment that knows better than the filter.
const LEVELLED_DEG: f64 = 1.0;
const NO_FLOOR: &str = "no floor was found: it must be the lowest wide surface, and level; scan some of it, or give \
    the first camera's height with --set upright.camera_height_m=METRES";
const NO_UP_REMEDY: &str = "scan some of the floor, add an IMU, or say roughly where up is in the camera's axes, as \
    with --set upright.camera_up=[0,1,0] for one that is upside down";

/// What `output.upright` has found.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FoundFloor {
    /// The piece of the scan that it is of.
    pub segment: u32,
    /// How the outputs' world is turned from fusion's.
    pub world_from_fusion: Pose,
    /// A frame whose plane z = 0 is the floor; or why there is none, and what to do.
    pub world_from_floor: Result<Pose, String>,
}

impl Message for FoundFloor {
    const TYPE: &str = "smalti.export.FoundFloor";
}

/// Finds the floor, and turns the result so that it is the plane z = 0.
pub struct Upright {
    params: Params,
    scan: Scan,
    snapshot: Option<SurfelMap>,
    /// Up in the camera's axes, by tick.
    gravity: BTreeMap<u64, Vector>,
    /// Whether the scan has changed since the floor was last sought.
    is_stale: bool,
    has_closed: bool,
    /// What the outputs have been told.
    turn: Option<Turn>,
    /// What the last search could not find.
    problem: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to turn the poses and the map. If not, the floor is only found, for a grid.
    turn: bool,
    /// Whether to look for the floor at every snapshot of the map, for live outputs, and not only at the end.
    live: bool,
    /// Roughly where up is in the camera's axes: x right, y down, z forward. By default the camera is taken to be
    /// the right way up, and to look ahead or down. An IMU overrules it.
    camera_up: Option<[f64; 3]>,
    /// The first camera's height above the floor, in metres, in place of the floor that the map shows.
    #[schemars(range(min = 0.0, max = 1e4))]
    camera_height_m: Option<f64>,
}

impl Default for Params {
    fn default() -> Self {
        Self { turn: true, live: false, camera_up: None, camera_height_m: None }
    }
}

impl Node for Upright {
    const TYPE: &str = "output.upright";
    const ABOUT: &str = "Turns the poses and the map so that z is up and the floor is z = 0.\n\n\
        Up comes from an IMU, or else from floors and walls. `--upright` puts this node between fusion and the outputs.";
    const PORTS: &[Port] =
        ports![POSE, APPLIED, MAP, GRAVITY, PENDING, TURNED_POSE, TURNED_APPLIED, TURNED_MAP, FLOOR];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        ensure!(
            params.camera_up != Some([0.0; 3]),
            "`camera_up` has no direction; give one such as [0, -1, 0]"
        );
        let (scan, snapshot, gravity, turn, problem) = Default::default();
        Ok(Self { params, scan, snapshot, gravity, is_stale: true, has_closed: false, turn, problem })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow(tick)?;
        let (pose, applied, snapshot) = (tick.read(POSE)?, tick.read(APPLIED)?, tick.read(MAP)?);
        let gravity = tick.read(GRAVITY)?.filter(|it| it.up.norm().is_normal());
        self.gravity.extend(gravity.map(|it| (it.stamp.tick, it.up)));
        if let Some(map) = snapshot.as_ref().filter(|_| self.params.turn) {
            smalti_scan::budget::reserve_copy(tick.host(), map);
        }
        let has_snapshot = snapshot.is_some();
        self.is_stale |= pose.is_some() || applied.is_some() || (has_snapshot && self.snapshot.is_none());
        self.snapshot = snapshot.or(self.snapshot.take());
        self.has_closed |= tick.is_closing();

        let (before, is_pending) = (self.turn, tick.read(PENDING)?.is_some());
        if self.is_stale && !is_pending && (tick.is_closing() || self.params.live && has_snapshot) {
            self.seek(tick)?;
            self.is_stale = !tick.is_closing();
        }
        if applied.is_some() || before != self.turn {
            tick.write(TURNED_APPLIED, &turn::corrections(before, applied, self.turn))?;
        }
        if let Some(pose) = pose {
            tick.write(TURNED_POSE, &self.turn.map_or(pose, |turn| turn.pose(pose)))?;
        }
        match (self.snapshot.as_ref().filter(|_| has_snapshot || before != self.turn), self.turn) {
            (Some(_), Some(_)) if is_pending => Ok(()),
            (Some(map), Some(turn)) => tick.write(TURNED_MAP, &turn.map(map, &tick.host().gpu()?)?),
            (Some(map), None) => tick.write(TURNED_MAP, map),
            (None, _) => Ok(()),
        }
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if !self.params.turn || self.scan.history.iter().next().is_none() {
            return Ok(());
        }
        match (&self.problem, self.turn) {
            (_, None) if !self.has_closed => warn!("the run was cut short, so the outputs are not upright"),
            (Some(problem), None) => host.doubtful(&format!("the outputs are not upright, since {problem}")),
            (Some(problem), Some(_)) => {
                host.doubtful(&format!("z is up, but z = 0 is not the floor, since {problem}"));
            }
            (None, _) => {}
        }
        if self.turn.is_some() && self.scan.history.segments().len() > 1 {
            warn!("the pieces under segments/ are not upright: each is in a world of its own");
        }
        Ok(())
    }
}

impl Upright {
    fn seek(&mut self, tick: &mut Tick) -> Result<()> {
        let Some(segment) = self.scan.main_segment() else { return Ok(()) };
        let trajectory = self.scan.trajectory();
        let surfels = self.scan.surfels(tick.host(), Keep::Stable, MOST_SURFELS)?;
        let level = Level::find(&surfels, &trajectory, self.hint(segment)).map(|mut level| {
            let first_m = trajectory[0].world_from_camera.translation.vector.dot(&level.up);
            level.floor_m = self.params.camera_height_m.map(|height_m| first_m - height_m).or(level.floor_m);
            level.floor_m.inspect(|floor_m| tick.host().set_figure("camera_height_m", first_m - floor_m));
            level
        });
        self.problem = match &level {
            Ok(level) => level.floor_m.is_none().then(|| NO_FLOOR.into()),
            Err(error) => Some(format!("the map does not show which way is up: {error}; {NO_UP_REMEDY}")),
        };
        // A live world must not leap back for one poor snapshot.
        if self.problem.is_some() && !tick.is_closing() {
            return Ok(());
        }
        let floor_from_fusion = level.ok().map(|level| floor_from_world(&level));
        self.turn =
            floor_from_fusion.filter(|_| self.params.turn).map(|new_from_old| Turn { segment, new_from_old });
        if self.turn.is_some() && self.problem.is_none() {
            Offsets::set_floor_to_zero(tick.host(), segment)?;
        }
        let world_from_floor = floor_from_fusion.filter(|_| !self.params.turn).unwrap_or_default().inverse();
        let found = FoundFloor {
            segment,
            world_from_fusion: self.turn.map(|turn| turn.new_from_old).unwrap_or_default(),
            world_from_floor: self.problem.clone().map_or(Ok(world_from_floor), Err),
        };
        tick.write(FLOOR, &found)
    }

    fn hint(&self, segment: u32) -> UpHint {
        let poses = self.scan.history.iter().filter(|past| past.segment == segment);
        let ups = poses.filter_map(|past| Some(past.world_from_camera * self.gravity.get(&past.stamp.tick)?));
        match ups.sum::<Vector>().try_normalize(0.0) {
            Some(up) if up.z > LEVELLED_DEG.to_radians().cos() => UpHint::InWorld(Vector::z()),
            Some(up) => UpHint::InWorld(up),
            None => self.params.camera_up.map_or(UpHint::Unknown, |up| UpHint::InCamera(up.into())),
        }
    }
}

/// The shortest turn that makes z up, and then a shift along z alone.
fn floor_from_world(level: &Level) -> Pose {
    let upside_down = || Rotation::from_scaled_axis(Vector::x() * std::f64::consts::PI);
    let rotation = Rotation::rotation_between(&level.up, &Vector::z()).unwrap_or_else(upside_down);
    Pose::from_parts((Vector::z() * -level.floor_m.unwrap_or(0.0)).into(), rotation)
}
