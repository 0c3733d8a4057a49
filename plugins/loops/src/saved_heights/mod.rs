//! Relocalisation in a saved height map.

mod placement;
mod relay;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_mapfile::{Keyframe, Resumed, SavedMap};
use smalti_sdk::Array;
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{CameraPose, Correction, Frame};
use smalti_sdk::prelude::*;
use smalti_sparse::depth::DepthImage;

use self::placement::{Freedom, Observation};
use self::relay::Relay;
use crate::atlas::{Atlas, Sighting, described};
use crate::saved::check_given_pose;

const SAVED: Optional<Resumed> = Optional::new("saved", "The saved map. Without one, all passes unchanged.");
const FRAME: Wired<Frame> = Wired::new("frame", "Colour, and depth in the tracker's unit.");
const POSE: Wired<CameraPose> = Wired::new("pose", "The tracker's pose of every frame.");
const CORRECTION: Optional<Correction> = Optional::new("correction", "The tracker's corrections.");
const PLACED_FRAME: Output<Frame> = Output::new("frame", "The frame, with depth in the saved map's unit.");
const PLACED_POSE: Output<CameraPose> = Output::new("pose", "The pose, in the saved map's frame.");
const PLACED_CORRECTION: Output<Correction> =
    Output::new("correction", "The tracker's corrections, and those that keep the path on the saved map.");

/// Stands between a tracker and a height fuser, and moves the run into a saved map's frame.
pub struct SavedHeights {
    freedom: Freedom,
    search: Option<Search>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// How the tracker's world can differ from the saved map's.
    freedom: Freedom,
}

struct Search {
    map: SavedMap,
    atlas: Atlas,
    relay: Relay,
    poses: Poses,
}

#[derive(Clone, Copy, PartialEq)]
enum Poses {
    Tracked,
    /// The run's and the map's were both given, and no frame has shown yet if they agree.
    Trusted,
    Checked,
}

impl Node for SavedHeights {
    const TYPE: &str = "loops.saved_heights";
    const ABOUT: &str = "Finds the camera in a saved height map, and restates a tracker's poses in that map's frame.\n\n\
        The corners of each frame with depth are matched to the saved keyframes. While they match, the path follows \
        the saved map and does not drift.";
    const PORTS: &[Port] =
        ports![SAVED, FRAME, POSE, CORRECTION, PLACED_FRAME, PLACED_POSE, PLACED_CORRECTION,];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { freedom: params.freedom, search: None })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(Resumed { map: Some(map), has_given_poses, .. }) = tick.read(SAVED)? {
            self.search = Some(Search::new(map, has_given_poses, self.freedom));
        }
        let (mut frame, mut pose, mut correction) =
            (tick.read(FRAME)?, tick.read(POSE)?, tick.read(CORRECTION)?);
        if let Some(search) = &mut self.search {
            search.relay.hear(correction.as_ref(), pose.as_ref());
            frame.iter().try_for_each(|frame| search.look(frame, tick.host()))?;
            (correction, pose) = search.relay.tell(correction, pose, tick.is_closing());
            frame = frame.map(|frame| scaled(search.relay.scale(frame.stamp.tick), frame));
        }
        frame.iter().try_for_each(|frame| tick.write(PLACED_FRAME, frame))?;
        pose.iter().try_for_each(|pose| tick.write(PLACED_POSE, pose))?;
        correction.iter().try_for_each(|correction| tick.write(PLACED_CORRECTION, correction))
    }
}

impl Search {
    fn new(mut map: SavedMap, has_given_poses: bool, freedom: Freedom) -> Self {
        let mut keyframes = std::mem::take(&mut map.keyframes);
        keyframes.retain(|keyframe| map.pose(keyframe.frame).is_some_and(|pose| pose.piece == 0));
        let are_in_place = has_given_poses && map.has_given_poses;
        let (atlas, poses) =
            (Atlas::new(&keyframes), if are_in_place { Poses::Trusted } else { Poses::Tracked });
        Self { map: SavedMap { keyframes, ..map }, atlas, relay: Relay::new(freedom, are_in_place), poses }
    }

    fn pose(&self, keyframe: usize) -> Pose {
        self.map
            .pose(self.map.keyframes[keyframe].frame)
            .map_or(Pose::identity(), |pose| pose.world_from_camera)
    }

    /// Matches a frame to the saved map, and passes on the points that the two share.
    fn look(&mut self, frame: &Frame, host: &Host) -> Result<()> {
        if self.poses == Poses::Checked {
            return Ok(());
        }
        let (live, placed) = (described(&Keyframe::of_frame(frame)?), self.relay.placed(frame.stamp.tick));
        let sightings = Vec::from_iter(self.atlas.search(&self.map.keyframes, &live, |_| true));
        let (Some(best), Some(depth)) =
            (sightings.iter().max_by_key(|it| it.inliers.len()), DepthImage::of(&live))
        else {
            return Ok(());
        };
        if let (Poses::Trusted, Some(given)) = (self.poses, placed) {
            check_given_pose(&given, &(self.pose(best.index) * best.keyframe_from_camera), frame.stamp);
            self.poses = Poses::Checked;
            return Ok(());
        }
        let mut pairs = Vec::new();
        for Sighting { index, inliers, .. } in &sightings {
            let world_from_keyframe = self.pose(*index);
            pairs.extend(inliers.iter().filter_map(|it| {
                Some((depth.point(it.measurement.pixel)?, world_from_keyframe * it.point_in_world))
            }));
        }
        debug!("tick {} shares {} points with the saved map", frame.stamp.tick, pairs.len());
        let is_believed = self.relay.observe(Observation { tick: frame.stamp.tick, pairs });
        host.count(if is_believed { "ties" } else { "ties_rejected" }, 1.0);
        Ok(())
    }
}

fn scaled(scale: f64, frame: Frame) -> Frame {
    let scaled = |image: Array<f32>| {
        if scale == 1.0 { image } else { image.iter().map(|it| it * scale as f32).collect() }
    };
    Frame { depth: frame.depth.map(scaled), sigma: frame.sigma.map(scaled), ..frame }
}
