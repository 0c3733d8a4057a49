//! `structure.verifier`.

mod asserted;
mod known;
mod viewpoints;

use std::path::PathBuf;

pub use known::{KnownKeyframes, Landmarks, REVISIT, between, is_within};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_mapfile::Resumed;
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Candidates, Edges, Keyframes, saved};
use smalti_sdk::prelude::*;
use smalti_stores::PoseGraphStore;
pub use viewpoints::Viewpoints;

use crate::loop_list::{Added, LoopList};

const KEYFRAMES: Optional<Keyframes> =
    Optional::new("keyframes", "Keyframes with their images and features.");
const CANDIDATES: List<Candidates> =
    List::new("candidates", "The pairs of keyframes that place recognition suggests.");
const POSE: Optional<CameraPose> = Optional::new("pose", "The pose of each frame, as fusion used it.");
const APPLIED: Optional<AppliedCorrections> =
    Optional::new("applied", "The corrections that fusion applied.");
const SAVED: Optional<Resumed> = Optional::new("saved", "A saved map, for the poses of its keyframes.");
const EDGES: Output<Edges> =
    Output::new("edges", "The loops that passed the check, with the landmarks that they share.");

/// Turns candidates into edges.
pub struct Verifier {
    poses: PoseGraphStore,
    known: KnownKeyframes,
    /// The loops that a person has asked for, until their frames have come.
    asserted: Vec<Added>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The most memory for keyframes' images, in MiB. The rest wait in a temporary file in the output folder.
    #[schemars(range(min = 1, max = 1_000_000))]
    max_image_mib: usize,
    /// A text file of loops. This node obeys its `add` lines. `--loops` sets it.
    loops_file: Option<PathBuf>,
}

impl Default for Params {
    fn default() -> Self {
        Self { max_image_mib: 64, loops_file: None }
    }
}

impl Node for Verifier {
    const TYPE: &str = "structure.verifier";
    const ABOUT: &str = "Keeps the keyframes, and checks whether two of them truly show one place.\n\n\
        Features give a pose, which patches must confirm and depth must not contradict. It compares each new keyframe \
        with its candidates, and with an earlier one that it should overlap by its pose.";
    const PORTS: &[Port] = ports![KEYFRAMES, CANDIDATES, POSE, APPLIED, SAVED, EDGES];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let asserted = LoopList::read(params.loops_file.as_deref())?.added;
        Ok(Self {
            poses: PoseGraphStore::default(),
            known: KnownKeyframes::new(params.max_image_mib, host),
            asserted,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        fix_saved(&mut self.poses, tick.read(SAVED)?);
        self.poses.follow(tick.read(APPLIED)?.as_ref(), tick.read(POSE)?.as_ref());
        let mut candidates = Vec::from_iter(tick.read(CANDIDATES)?.into_iter().flat_map(|it| it.0));
        let mut edges = Vec::new();
        for keyframe in tick.read(KEYFRAMES)?.unwrap_or_default().0 {
            self.poses.follow_depth(&keyframe);
            let own = Vec::from_iter(
                candidates.extract_if(.., |it| it.live == keyframe.stamp.tick).map(|it| it.known),
            );
            edges.extend(self.known.take(keyframe, &own, &self.poses, tick.host())?);
        }
        // A slow place recogniser may send candidates for a keyframe of some ticks ago.
        for late in candidates.chunk_by(|a, b| a.live == b.live) {
            if let Some(live) = self.known.store.get(late[0].live)? {
                edges.extend(self.known.recognised(&live, late.iter().map(|it| it.known), &self.poses)?);
            }
        }
        for added in self.asserted.extract_if(.., |it| tick.is_closing() || asserted::is_due(it, &self.known))
        {
            edges.extend(asserted::edge(&added, &self.known, &self.poses, tick.host())?);
        }
        tick.host().count("edges", edges.len() as f64);
        if edges.is_empty() { Ok(()) } else { tick.write(EDGES, &Edges(edges)) }
    }
}

/// Gives a pose graph the frames of a saved map.
pub fn fix_saved(poses: &mut PoseGraphStore, resumed: Option<Resumed>) {
    for pose in resumed.and_then(|it| it.map).iter().flat_map(|map| &map.trajectory) {
        poses.fix(
            u64::from(saved::FIRST) + u64::from(pose.frame),
            saved::FIRST + pose.piece,
            pose.world_from_camera,
        );
    }
}
