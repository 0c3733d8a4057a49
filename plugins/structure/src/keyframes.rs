//! `structure.keyframes`.

use std::collections::VecDeque;

use smalti_mapfile::{Resumed, SavedMap};
use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::messages::{Frame, Keyframe, Keyframes, Plane, Sighting};
use smalti_sdk::prelude::*;
use smalti_sparse::places::restore;

/// A saved map's keyframes come this many at a tick, so that their images are never all in memory.
const SAVED_AT_ONCE: usize = 64;

const KEYFRAME: Optional<Keyframe> = Optional::new("keyframe", "The keyframes of this run.");
const FRAME: Optional<Frame> =
    Optional::new("frame", "Images for the keyframes that have none, as from a stereo rig.");
const SAVED: Optional<Resumed> = Optional::new("saved", "A saved map.");
const KEYFRAMES: Output<Keyframes> =
    Output::new("keyframes", "The keyframes of the saved map and of this run.");
const OWN: Output<Keyframe> = Output::new("keyframe", "Each of the run's own, in the camera of `frame`.");

/// Makes one stream of the keyframes of every visit.
#[derive(Default)]
pub struct KeyframeList {
    /// Those of the saved map that are still to come, each with its time and visit.
    saved: VecDeque<(smalti_mapfile::Keyframe, f64, u32)>,
    /// The highest number of any landmark so far.
    newest: Option<u64>,
    /// That of the last frame.
    camera: Option<Camera>,
}

impl Node for KeyframeList {
    const TYPE: &str = "structure.keyframes";
    const ABOUT: &str = "Makes one stream of a saved map's keyframes and the run's own.\n\n\
        So the nodes after it recognise a place in the same way, whichever visit saw it. A keyframe \
        whose landmarks are all old shows no new place, and is left out.";
    const PORTS: &[Port] = ports![KEYFRAME, FRAME, SAVED, KEYFRAMES, OWN];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(Resumed { map: Some(map), .. }) = tick.read(SAVED)? {
            let time = |frame: u32| map.pose(frame).map_or(0.0, |pose| pose.time);
            self.saved =
                map.keyframes.iter().map(|it| (it.clone(), time(it.frame), visit(&map, it.frame))).collect();
        }
        let due = self.saved.drain(..self.saved.len().min(SAVED_AT_ONCE));
        let restored = due.map(|(saved, time, visit)| {
            let mut keyframe = restore(&saved, time);
            keyframe.visit = visit;
            keyframe
        });
        let frame = tick.read(FRAME)?;
        self.camera = frame.as_ref().map(|frame| frame.camera).or(self.camera);
        let own = tick.read(KEYFRAME)?.map(|keyframe| match self.camera {
            Some(camera) => with_images(&keyframe, &frame.unwrap_or(Frame::blank(keyframe.stamp, camera))),
            None => keyframe,
        });
        own.iter().try_for_each(|keyframe| tick.write(OWN, keyframe))?;
        let own =
            own.filter(|keyframe| !keyframe.grey.is_empty() || self.camera.is_none()).filter(|keyframe| {
                let newest = keyframe.sightings.iter().map(|seen| seen.landmark).max();
                let is_new = newest.is_none() || newest > self.newest;
                self.newest = self.newest.max(newest);
                is_new
            });
        let keyframes = Vec::from_iter(restored.chain(own));
        if keyframes.is_empty() { Ok(()) } else { tick.write(KEYFRAMES, &Keyframes(keyframes)) }
    }
}

/// A keyframe with the images of a frame, whose camera has the same axes but may be another pinhole.
fn with_images(keyframe: &Keyframe, frame: &Frame) -> Keyframe {
    let (from, to) = (keyframe.camera, frame.camera);
    let zoom = Vector2::new(to.fx / from.fx, to.fy / from.fy);
    let moved = |seen: &Sighting| Sighting {
        pixel: to.project(&from.unproject(seen.pixel, 1.0)),
        sigma_px: seen.sigma_px * zoom.max(),
        surface: seen.surface.map(|plane| Plane { slope: plane.slope.component_div(&zoom), ..plane }),
        ..*seen
    };
    let mut whole = Keyframe::of(frame);
    (whole.velocity, whole.sightings) = (keyframe.velocity, keyframe.sightings.iter().map(moved).collect());
    whole
}

fn visit(map: &SavedMap, frame: u32) -> u32 {
    let ends = map.runs.iter().scan(0_u32, |end, &frames| {
        *end = end.saturating_add(frames);
        Some(*end)
    });
    1 + ends.take_while(|&end| end <= frame).count() as u32
}
