//! `maps.save`.

mod checkpoints;
mod draft;
mod images;
mod scan;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_heights::HeightMap;
use smalti_mapfile::{FILE_NAME, Keyframe, Resumed};
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Edges, Frame, SurfelMap, View, saved};
use smalti_sdk::prelude::*;

use self::checkpoints::CheckpointWriter;
use self::draft::{Draft, Snapshot};
use self::images::Images;
use self::scan::Scan;

const SAVED: Optional<Resumed> = Optional::new("saved", "The saved map that the run started from.");
const POSE: Wired<CameraPose> = Wired::new("pose", "The pose of each frame, as fusion used it.");
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The corrections that took effect.");
const VIEW: Optional<View> = Optional::new("view", "The prepared frames, to take keyframes from.");
const FRAME: Optional<Frame> = Optional::new("frame", "Frames with depth, in a graph that prepares none.");
const MAP: Optional<SurfelMap> = Optional::new("map", "Snapshots of a surfel map.");
const PENDING: Optional<AppliedCorrections> = Optional::new(
    "pending",
    "The corrections that part of this tick's snapshot has yet to follow. Such a snapshot makes no checkpoint.",
);
const HEIGHTS: Optional<HeightMap> = Optional::new("heights", "Snapshots of a height map.");
const GRAPH: Optional<Edges> =
    Optional::new("graph", "Every edge of the run's pose graph; the last message counts.");
const SAVED_EDGES: Optional<Edges> =
    Optional::new("saved_edges", "The edges that the saved map holds, to keep.");

/// By default checkpoints are this many frames apart, ...
const CHECKPOINT_FRAMES: u32 = 120;
/// ... or as many as keep the writing under this much a frame.
const BYTES_PER_FRAME: u64 = 512 << 10;

/// Writes the map at intervals and at the end.
pub struct Save {
    params: Params,
    is_frozen: bool,
    scan: Scan,
    images: Images,
    /// The most bytes of them that were ever in memory.
    most_bytes: usize,
    has_failed_to_spill: bool,
    snapshot: Option<Snapshot>,
    /// Whether part of the last snapshot has yet to follow a correction.
    is_pending: bool,
    /// Absent without checkpoints.
    writer: Option<CheckpointWriter>,
    /// The run's frames at the last checkpoint.
    checkpoint_frames: u32,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to write the file during the run too, so that a crash costs only the frames since.
    checkpoints: bool,
    /// A checkpoint is written at the fuser's first snapshot this many frames after the last. By default 120, or
    /// two for each MiB of a larger file.
    #[schemars(range(min = 1))]
    checkpoint_every: Option<u32>,
    /// The most memory for the images of the run's keyframes, in MiB. The rest wait in a temporary file in the output
    /// folder.
    #[schemars(range(min = 1, max = 1_000_000))]
    max_image_mib: usize,
}

impl Default for Params {
    fn default() -> Self {
        Self { checkpoints: true, checkpoint_every: None, max_image_mib: 64 }
    }
}

impl Node for Save {
    const TYPE: &str = "maps.save";
    const ABOUT: &str = "Writes map.smalti: the map with its keyframes, trajectory and edges, to go on from later.\n\n\
        Checkpoints are written beside the run, which never waits for them. Each replaces the file only once it is \
        whole and on the disk.";
    const PORTS: &[Port] =
        ports![SAVED, POSE, APPLIED, VIEW, FRAME, MAP, HEIGHTS, GRAPH, SAVED_EDGES, PENDING];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        host.keep_earlier_file(FILE_NAME);
        let writer = params.checkpoints.then(|| CheckpointWriter::start(host.clone())).transpose();
        let writer = writer.context("cannot start a thread for checkpoints")?;
        let images = Images::new(params.max_image_mib.saturating_mul(1 << 20), host.output_dir());
        let (is_frozen, scan, most_bytes, has_failed_to_spill, snapshot, checkpoint_frames) =
            Default::default();
        Ok(Self {
            params,
            is_frozen,
            scan,
            images,
            most_bytes,
            has_failed_to_spill,
            snapshot,
            is_pending: false,
            writer,
            checkpoint_frames,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(Resumed { map, is_frozen, has_given_poses, .. }) = tick.read(SAVED)? {
            (self.is_frozen, self.scan) = (is_frozen, Scan::new(map, has_given_poses));
        }
        if self.is_frozen {
            return Ok(());
        }
        for (input, edges) in [SAVED_EDGES, GRAPH].into_iter().zip(&mut self.scan.edges) {
            if let Some(Edges(latest)) = tick.read(input)? {
                *edges = latest;
            }
        }
        if !tick.is_closing() {
            self.scan.frames = tick.index() as u32 + 1;
        }
        self.scan.follow(tick.read(APPLIED)?.as_ref(), tick.read(POSE)?.as_ref());
        if let Some(view) = tick.read(VIEW)?.filter(|view| self.scan.wants_keyframe(view.stamp.tick)) {
            self.keep(Keyframe::of_view(&tick.host().gpu()?, &view)?, tick.host());
        }
        if let Some(frame) = tick.read(FRAME)?.filter(|frame| self.scan.wants_keyframe(frame.stamp.tick)) {
            self.keep(Keyframe::of_frame(&frame)?, tick.host());
        }
        // Only at a snapshot are the map and the trajectory sure to agree.
        if let Some(snapshot) =
            tick.read(MAP)?.map(Snapshot::Surfels).or(tick.read(HEIGHTS)?.map(Snapshot::Heights))
        {
            (self.snapshot, self.is_pending) = (Some(snapshot), tick.read(PENDING)?.is_some());
            if !tick.is_closing() && !self.is_pending {
                self.checkpoint();
            }
        }
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        self.writer = None;
        let Some(snapshot) = self.snapshot.as_ref().filter(|_| self.scan.history.iter().next().is_some())
        else {
            return Ok(());
        };
        let (draft, name) = match (self.draft(), snapshot) {
            (Some(draft), _) => (draft, FILE_NAME.into()),
            // One file holds one height map, and the earlier one must not be lost.
            (None, Snapshot::Heights(map)) => (
                Draft::new(None, &self.scan, &self.images, snapshot),
                format!("segments/{}/{FILE_NAME}", map.segment),
            ),
            (None, Snapshot::Surfels(_)) => {
                bail!(
                    "the snapshots lack the saved map, so {FILE_NAME} would too: wire the fuser's input `saved`"
                )
            }
        };
        let (about, path) = (draft.about(), host.output_dir().join(&name));
        if self.is_pending {
            const CAUSE: &str = "the run was cut short during a correction";
            ensure!(
                !path.exists(),
                "{CAUSE}, so the map was not saved, and the earlier file or checkpoint is as it was"
            );
            warn!("{CAUSE}, so older parts of {name} are out of place");
        }
        let written = draft.write(host, &path);
        written.context("the map was not saved, and any earlier file or checkpoint is as it was")?;
        host.wrote(&name, &about);
        Ok(())
    }
}

impl Save {
    fn keep(&mut self, keyframe: Keyframe, host: &Host) {
        if !self.scan.add(&keyframe) {
            return;
        }
        // A full disk must not end the run: there may be room again by its end.
        if let Err(error) = self.images.insert(keyframe)
            && !std::mem::replace(&mut self.has_failed_to_spill, true)
        {
            warn!("keyframes stay in memory, beyond `max_image_mib`: {error:#}");
        }
        let growth = self.images.resident_bytes().saturating_sub(self.most_bytes);
        self.most_bytes += growth;
        host.count("keyframe_bytes", growth as f64);
    }

    /// The whole file, unless the last snapshot lacks the map that the run started from.
    fn draft(&self) -> Option<Draft> {
        let (earlier, snapshot) = (self.scan.earlier.as_ref(), self.snapshot.as_ref()?);
        let is_whole = earlier.is_none() || snapshot.segments().into_iter().any(saved::is_saved);
        is_whole.then(|| Draft::new(earlier, &self.scan, &self.images, snapshot))
    }

    /// Starts a checkpoint, if one is due and the last is done. The run goes on whatever becomes of it.
    fn checkpoint(&mut self) {
        let Some(bytes) = self.writer.as_mut().and_then(|it| (!it.is_busy()).then_some(it.bytes)) else {
            return;
        };
        let by_size = CHECKPOINT_FRAMES.max((bytes / BYTES_PER_FRAME) as u32);
        let is_due =
            self.scan.frames - self.checkpoint_frames >= self.params.checkpoint_every.unwrap_or(by_size);
        if let Some((draft, writer)) = is_due.then(|| self.draft()).flatten().zip(self.writer.as_mut()) {
            writer.give(draft, self.scan.frames);
            self.checkpoint_frames = self.scan.frames;
        }
    }
}

#[cfg(test)]
mod tests {
    use smalti_harness::{Harness, json};
    use smalti_sdk::geometry::Pose;
    use smalti_sdk::messages::{Estimate, Stamp};

    use super::*;

    #[test]
    fn a_map_that_is_still_moving_does_not_replace_a_checkpoint() -> Result<()> {
        let mut node = Harness::new::<Save>(json!({ "checkpoints": false }))?;
        let path = node.output_dir().join(FILE_NAME);
        std::fs::write(&path, "whole")?;
        let pose =
            CameraPose { stamp: Stamp::new(0, 0.0), estimate: Some(Estimate::given(Pose::identity())) };
        node.feed("pose", &pose)?.feed("pending", &AppliedCorrections::default())?;
        node.feed("map", &SurfelMap { segments: Vec::new(), stable_confidence: 3.0 })?.tick()?;
        assert!(node.finish().is_err_and(|error| error.to_string().contains("during a correction")));
        assert_eq!(std::fs::read(path)?, b"whole");
        Ok(())
    }
}
