//! How one of a tracker's segments lies in a saved map: a transform that changes along the path, as drift does.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::nalgebra::Similarity3;
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector, alignment, median, se3};
use smalti_sdk::messages::PoseHistory;

/// The transform at an observation is fitted to this many more on each side, which evens out their noise.
const WINDOW: usize = 6;
/// A pair is an outlier if it misses by this many times the median.
const OUTLIER_MEDIANS: f64 = 2.5;
/// The fewest pairs in an observation, and the share of their depth by which half of them may miss.
const MIN_PAIRS: usize = 12;
const MAX_MISS_SHARE: f64 = 0.03;
/// An observation is of another, similar place if it needs more drift than this share of its depth plus the path
/// since the last one.
const MAX_DRIFT: f64 = 0.1;

/// How a tracker's world can differ from the saved map's.
#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Freedom {
    /// By a shift along the floor, which is z = 0 in both, and a turn about z.
    Planar,
    /// By any shift and turn.
    #[default]
    Rigid,
    /// By a scale too.
    Scaled,
}

/// One frame that saw the saved map.
pub struct Observation {
    pub tick: u64,
    /// Points in the frame's camera, each with its place in the saved map.
    pub pairs: Vec<(Point, Point)>,
}

impl Observation {
    /// The pairs, with the first of each in the tracker's world.
    fn in_world(&self, tracked: &PoseHistory) -> impl Iterator<Item = (Point, Point)> {
        let pose = tracked.get(self.tick).map(|past| past.world_from_camera);
        self.pairs.iter().filter_map(move |&(seen, known)| Some((pose? * seen, known)))
    }

    /// How far a transform leaves the pairs apart, and how deep they are, in the saved map's unit.
    fn miss_and_depth(&self, tracked: &PoseHistory, saved_from_tracked: &Similarity3<f64>) -> [f64; 2] {
        let misses = self.in_world(tracked).map(|(live, known)| (saved_from_tracked * live - known).norm());
        let depths = self.pairs.iter().map(|(seen, _)| seen.z * saved_from_tracked.scaling());
        [median(misses).unwrap_or(f64::INFINITY), median(depths).unwrap_or_default()]
    }
}

pub struct Placement {
    freedom: Freedom,
    /// In order of ticks, each with the `saved_from_tracked` there.
    observations: Vec<(Observation, Similarity3<f64>)>,
}

impl Placement {
    pub fn new(freedom: Freedom) -> Self {
        Self { freedom, observations: Vec::new() }
    }

    pub fn observations(&self) -> usize {
        self.observations.len()
    }

    /// Adds an observation if its pairs agree with each other and with the last one, and says whether it did. If it
    /// `may_restart`, one that contradicts the earlier ones replaces them, since those were too few to be sure.
    pub fn observe(&mut self, observation: Observation, tracked: &PoseHistory, may_restart: bool) -> bool {
        let is_sound = |alone: &Similarity3<f64>| {
            let [miss, depth] = observation.miss_and_depth(tracked, alone);
            observation.pairs.len() >= MIN_PAIRS && miss < MAX_MISS_SHARE * depth
        };
        let Some(alone) = self.freedom.fit(observation.in_world(tracked).collect()).filter(is_sound) else {
            return false;
        };
        if let Some((last, so_far)) = self.observations.last() {
            let [miss, depth] = observation.miss_and_depth(tracked, so_far);
            if miss > MAX_DRIFT * (depth + path_since(tracked, last.tick) * so_far.scaling()) {
                if !may_restart {
                    return false;
                }
                self.observations.clear();
            }
        }
        self.observations.push((observation, alone));
        self.refit(tracked, self.observations.len().saturating_sub(WINDOW + 1));
        true
    }

    /// Follows a correction of the tracker's, which has stretched its world by `scale`.
    pub fn follow(&mut self, tracked: &PoseHistory, scale: f64) {
        self.observations
            .iter_mut()
            .flat_map(|(observation, _)| &mut observation.pairs)
            .for_each(|(seen, _)| *seen *= scale);
        self.refit(tracked, 0);
    }

    fn refit(&mut self, tracked: &PoseHistory, first: usize) {
        for index in first..self.observations.len() {
            let window = &self.observations
                [index.saturating_sub(WINDOW)..self.observations.len().min(index + WINDOW + 1)];
            let fit = self
                .freedom
                .fit(window.iter().flat_map(|(observation, _)| observation.in_world(tracked)).collect());
            self.observations[index].1 = fit.unwrap_or(self.observations[index].1);
        }
    }

    /// Where a tracked camera is in the saved map. Without an observation, it is where it was.
    pub fn carry(&self, tick: u64, world_from_camera: &Pose) -> Pose {
        let by = |(_, saved_from_tracked): &(Observation, Similarity3<f64>)| {
            (saved_from_tracked * world_from_camera).isometry
        };
        let (before, after) = self
            .observations
            .split_at(self.observations.partition_point(|(observation, _)| observation.tick <= tick));
        match (before.last(), after.first()) {
            (Some(before), Some(after)) => {
                let fraction = (tick - before.0.tick) as f64 / (after.0.tick - before.0.tick) as f64;
                se3::interpolate(&by(before), &by(after), fraction)
            }
            (Some(end), None) | (None, Some(end)) => by(end),
            (None, None) => *world_from_camera,
        }
    }

    /// The length of the tracker's unit in the saved map's, at the last observation.
    pub fn scale(&self) -> f64 {
        self.observations.last().map_or(1.0, |(_, saved_from_tracked)| saved_from_tracked.scaling())
    }
}

impl Freedom {
    /// The transform that takes the first of each pair nearest to the second, outliers aside.
    fn fit(self, mut pairs: Vec<(Point, Point)>) -> Option<Similarity3<f64>> {
        for _ in 0..2 {
            let fit = self.least_squares(&pairs)?;
            let miss = |(live, known): &(Point, Point)| (fit * live - known).norm();
            let most = OUTLIER_MEDIANS * median(pairs.iter().map(miss))?;
            pairs.retain(|pair| miss(pair) <= most);
        }
        self.least_squares(&pairs)
    }

    fn least_squares(self, pairs: &[(Point, Point)]) -> Option<Similarity3<f64>> {
        match self {
            Self::Scaled => alignment::similarity(pairs),
            Self::Rigid => alignment::rigid(pairs).map(|pose| Similarity3::from_isometry(pose, 1.0)),
            Self::Planar => {
                (!pairs.is_empty()).then(|| Similarity3::from_isometry(along_the_floor(pairs), 1.0))
            }
        }
    }
}

fn along_the_floor(pairs: &[(Point, Point)]) -> Pose {
    let centre = |side: fn(&(Point, Point)) -> Point| {
        pairs.iter().map(|pair| side(pair).coords.xy().push(0.0)).sum::<Vector>() / pairs.len() as f64
    };
    let (from, to) = (centre(|pair| pair.0), centre(|pair| pair.1));
    let arms = pairs.iter().map(|(live, known)| ((live - from).coords.xy(), (known - to).coords.xy()));
    let (sine, cosine) =
        arms.fold((0.0, 0.0), |(sine, cosine), (a, b)| (sine + a.perp(&b), cosine + a.dot(&b)));
    let turn = Rotation::from_scaled_axis(Vector::z() * f64::atan2(sine, cosine));
    Pose::from_parts((to - turn * from).into(), turn)
}

fn path_since(tracked: &PoseHistory, tick: u64) -> f64 {
    let since = tracked.iter().rev().take_while(|past| past.stamp.tick >= tick);
    let positions = Vec::from_iter(since.map(|past| past.world_from_camera.translation.vector));
    positions.array_windows().map(|[a, b]| (a - b).norm()).sum()
}
