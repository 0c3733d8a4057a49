//! What fusion has said so far, and which of it is the result. Output nodes share this, so their files agree.

#[doc(hidden)]
pub mod budget;
mod cloud;
mod floor;
mod grid;
mod level;
mod offsets;

use std::cmp::Reverse;

pub use floor::Floor;
pub use grid::{OCCUPANCY, OccupancyGrid};
pub use level::{Level, UpHint};
#[doc(hidden)]
pub use offsets::{Offsets, RelativePoses};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::ply;
use smalti_formats::trajectory::TimedPose;
use smalti_heights::HeightMap;
use smalti_mesh::{TriangleMesh, presumed_up};
use smalti_sdk::geometry::Vector;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, PoseHistory, Surfel, SurfelMap, SurfelSegment, saved,
};
use smalti_sdk::prelude::*;

/// The input for fusion's poses.
pub const POSE: Optional<CameraPose> = Optional::new("pose", "The pose of each frame, as fusion used it.");
/// The input for its corrections.
pub const APPLIED: Optional<AppliedCorrections> =
    Optional::new("applied", "The corrections that took effect.");
/// The input for a surfel map.
pub const MAP: Optional<SurfelMap> = Optional::new("map", "Snapshots of the map; the last one counts.");
/// The input for a height map.
pub const HEIGHTS: Optional<HeightMap> =
    Optional::new("heights", "Snapshots of a height map, in place of `map`.");

/// With a smaller share of stable surfels, a segment was too short for them to show what was seen.
const LEAST_STABLE_SHARE: f64 = 0.5;

/// Whether the run's lengths are metres. A single camera's may not be.
#[doc(hidden)]
pub fn is_metric(host: &Host) -> Result<bool> {
    Ok(host.run_info()?.figures.get(smalti_sdk::figures::SCALE_IS_UNKNOWN) != Some(&1.0))
}

/// What to call the unit of the run's lengths.
#[doc(hidden)]
pub fn length_unit(host: &Host) -> Result<&'static str> {
    Ok(if is_metric(host)? { "m" } else { "units" })
}

/// Which surfels to keep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Keep {
    /// Those that enough frames confirmed; or all, if under half are stable.
    #[default]
    Stable,
    /// Every one, outliers included.
    All,
}

/// Where a file of one of the smaller segments goes, within the output folder.
pub fn segment_path(segment: u32, file: &str) -> String {
    match segment.checked_sub(saved::FIRST) {
        Some(piece) => format!("segments/saved-{piece}/{file}"),
        None => format!("segments/{segment}/{file}"),
    }
}

/// The trajectory and the latest snapshot.
#[derive(Default)]
pub struct Scan {
    /// The poses of every segment.
    pub history: PoseHistory,
    /// The latest height map, for a node that calls [`follow_either`](Self::follow_either).
    pub heights: Option<HeightMap>,
    map: Option<SurfelMap>,
}

impl Scan {
    /// Reads [`POSE`] and [`APPLIED`].
    pub fn follow_poses(&mut self, tick: &Tick) -> Result<()> {
        self.history.update(tick.read(APPLIED)?.as_ref(), tick.read(POSE)?.as_ref());
        Ok(())
    }

    /// Reads those and [`MAP`].
    pub fn follow(&mut self, tick: &Tick) -> Result<()> {
        self.follow_poses(tick)?;
        if let Some(map) = tick.read(MAP)? {
            self.map = Some(map);
        }
        Ok(())
    }

    /// Reads those and [`HEIGHTS`].
    pub fn follow_either(&mut self, tick: &Tick) -> Result<()> {
        if let Some(heights) = tick.read(HEIGHTS)? {
            self.heights = Some(heights);
        }
        self.follow(tick)
    }

    /// The poses of `trajectory.txt`.
    pub fn trajectory(&self) -> Vec<TimedPose> {
        let main = self.main_segment();
        let poses = self.history.iter().filter(|past| Some(past.segment) == main);
        poses
            .map(|past| TimedPose { time: past.stamp.time, world_from_camera: past.world_from_camera })
            .collect()
    }

    /// What to add to their positions, and to the map's.
    #[doc(hidden)]
    pub fn offset(&self, host: &Host) -> Result<Vector> {
        Ok(Offsets::of(host)?.of_outputs(self.main_segment()))
    }

    /// Which way is up in their world, as far as a height map or the first pose tells. See [`find_up`](Self::find_up).
    pub fn up(&self) -> Vector {
        let presumed = || presumed_up(self.trajectory().first().map(|pose| pose.world_from_camera));
        self.heights.as_ref().map_or_else(presumed, |heights| heights.up)
    }

    /// The surfels as `map.ply` has them, thinned evenly if there could be more than `most`.
    pub fn surfels(&self, host: &Host, keep: Keep, most: usize) -> Result<Vec<ply::Surfel>> {
        let main = self.main_segment();
        let Some(segment) = self.segments().find(|it| Some(it.segment) == main) else {
            return Ok(Vec::new());
        };
        let gpu = host.gpu()?;
        let least = self.least_confidence(&gpu, segment, keep)?.unwrap_or(f32::MIN);
        let (mut surfels, mut sieve) =
            (Vec::with_capacity(most.min(slots(segment))), sieve(slots(segment), most));
        for page in &segment.pages {
            let kept = page.surfels(&gpu)?.filter(|it| it.confidence >= least && sieve());
            surfels.extend(kept.map(record));
        }
        Ok(surfels)
    }

    /// The segments that hold surfels.
    pub fn segments(&self) -> impl Iterator<Item = &SurfelSegment> {
        self.map.iter().flat_map(|map| &map.segments).filter(|segment| slots(segment) > 0)
    }

    /// The segment of `trajectory.txt`, or without poses the one with the most surfels.
    pub fn main_segment(&self) -> Option<u32> {
        let by_size = || self.segments().min_by_key(|segment| Reverse(slots(segment))).map(|it| it.segment);
        self.history.segments().first().copied().or_else(by_size)
    }

    /// The confidence that a surfel of `segment` needs to be kept, or `None` if all are.
    pub fn least_confidence(&self, gpu: &Gpu, segment: &SurfelSegment, keep: Keep) -> Result<Option<f32>> {
        let (Keep::Stable, Some(map)) = (keep, &self.map) else { return Ok(None) };
        let (mut stable, mut all) = (0, 0);
        for page in &segment.pages {
            for surfel in page.surfels(gpu)? {
                (stable, all) = (stable + usize::from(surfel.confidence >= map.stable_confidence), all + 1);
            }
            // The remaining pages cannot change the answer.
            if stable as f64 >= LEAST_STABLE_SHARE * slots(segment) as f64 {
                break;
            }
        }
        Ok((stable as f64 >= LEAST_STABLE_SHARE * all as f64).then_some(map.stable_confidence))
    }
}

/// An upper bound on a segment's surfels.
pub fn slots(segment: &SurfelSegment) -> usize {
    segment.pages.iter().map(|page| page.len).sum()
}

/// Says of each of up to `count` items in turn whether to keep it, so that at most `most` are, evenly spread.
pub fn sieve(count: usize, most: usize) -> impl FnMut() -> bool {
    let (share, mut credit) = (most.min(count), 0);
    move || {
        credit += share;
        let is_kept = credit >= count;
        credit -= if is_kept { count } else { 0 };
        is_kept
    }
}

/// A surfel as `map.ply` holds it.
#[inline]
pub fn record(surfel: Surfel) -> ply::Surfel {
    ply::Surfel {
        position: surfel.position.into(),
        normal: surfel.normal.into(),
        colour: surfel.colour.map(|channel| (channel * 255.0 + 0.5) as u8),
        radius: surfel.radius,
        confidence: surfel.confidence,
    }
}

/// A height map's surface as its `map.ply` holds it.
pub fn triangles(heights: &HeightMap) -> TriangleMesh {
    let smalti_heights::Mesh { vertices, triangles, .. } = heights.mesh();
    let (positions, colours) =
        vertices.iter().map(|it| (<[f32; 3]>::from(it.position.cast()), it.colour)).unzip();
    TriangleMesh { positions, triangles, normals: None, colours: Some(colours) }
}
