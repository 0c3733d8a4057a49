//! Follows the camera from frame to frame, once there is a map.

use smalti_sdk::Host;
use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::least_squares::Options;
use smalti_sdk::messages::{Basis, CameraPose, Change, Correction, Estimate, Moves, Quality, Stamp};
use smalti_sparse::picture::Picture;
use smalti_sparse::pose_fit::PoseFit;
use smalti_sparse::{Odometry, velocity};

use crate::observed::Observed;
use crate::params::Params;
use crate::recognition::likely_keyframes;
use crate::start::{Started, Waiting};

/// The whole map is adjusted each time its keyframes have doubled, between these counts, and at the end.
const GLOBAL_ADJUSTMENTS: std::ops::RangeInclusive<usize> = 32..=2048;
const GLOBAL: Options = Options { max_iterations: 12, cost_tolerance: 1e-4 };
/// Before the end, a result is only taken if it moves a keyframe by this share of its depth, since the height map
/// must then be fused again.
const WORTHWHILE_MOVE: f64 = 0.01;

pub struct Tracking {
    params: Params,
    odometry: Odometry,
    keyframes_made: usize,
    /// Every frame that was found since this was last emptied, if anyone wants them.
    pub observed: Option<Vec<Observed>>,
}

/// A frame's result.
pub struct Tracked {
    pub stamp: Stamp,
    pub pose: Pose,
    pub quality: Option<Quality>,
    /// It comes before the pose.
    pub revision: Option<Revision>,
}

/// A change to the poses that were published.
#[derive(Default)]
pub struct Revision {
    pub moves: Moves,
    pub scale: Option<f64>,
    pub late: Vec<(Stamp, Pose)>,
}

impl Revision {
    /// Its message, which takes `basis` to the next epoch.
    pub fn correction(self, basis: &mut Basis) -> Correction {
        let mut correction = Correction::new(*basis, Change::Deform { moves: self.moves, warp: None });
        basis.epoch += 1;
        correction.scale = self.scale.unwrap_or(1.0);
        correction.late.extend(self.late.into_iter().map(|(stamp, pose)| CameraPose {
            stamp,
            estimate: Some(Estimate { basis: *basis, ..Estimate::given(pose) }),
        }));
        correction
    }
}

impl Tracking {
    /// Takes over a new map. The result is that of its latest keyframe, with the frames before it as late ones.
    pub fn new(
        params: Params,
        Started { map, backlog }: Started,
        observes: bool,
        host: &Host,
    ) -> (Self, Tracked) {
        let odometry = Odometry::new(map, params.landmarks);
        let Odometry { stamp, pose, nearest, .. } = odometry;
        host.count("keyframes", (nearest + 1) as f64);
        let mut this =
            Self { params, odometry, keyframes_made: nearest + 1, observed: observes.then(Vec::new) };
        this.odometry.map.remember(nearest, stamp.tick, pose);
        let mut late = this.track_backlog(backlog, host);
        let now = late.pop().unwrap_or((stamp, pose));
        (this.odometry.stamp, this.odometry.pose) = now;
        this.odometry.velocity = late.last().and_then(|before| velocity(before, &now)).unwrap_or_default();
        this.odometry.nearest = this.add_landmarks(stamp).unwrap_or(this.odometry.nearest);
        if let Some(observed) = &mut this.observed {
            let map = &this.odometry.map;
            observed.retain(|it| map.keyframe_of(it.picture.stamp).is_none());
            observed.extend((0..map.keyframes.len()).map(|keyframe| Observed::keyframe(map, keyframe)));
            observed.sort_by_key(|it| it.picture.stamp.tick);
        }
        let revision = Some(Revision { late, ..Revision::default() });
        let tracked = Tracked { stamp, pose: this.odometry.pose, quality: None, revision };
        (this, tracked)
    }

    /// Tracks the frames before the present one, backwards, and adjusts the map that results. It gives their poses
    /// and the present one's, in order.
    fn track_backlog(&mut self, backlog: Vec<Waiting>, host: &Host) -> Vec<(Stamp, Pose)> {
        let (present, reference) = (self.odometry.stamp, self.odometry.map.keyframes[0].picture.stamp);
        let mut poses = vec![(present, self.odometry.pose)];
        let revise = |poses: &mut [(Stamp, Pose)], revision: Option<Revision>| {
            if let Some(Revision { moves, .. }) = revision {
                poses.iter_mut().for_each(|(stamp, pose)| *pose = moves.at(stamp.tick) * *pose);
            }
        };
        for Waiting { picture, rotated_frames, .. } in
            backlog.into_iter().rev().filter(|it| it.picture.stamp != present)
        {
            let Some(Tracked { stamp, pose, revision, .. }) = self.follow(&picture, host) else { continue };
            revise(&mut poses, revision);
            poses.push((stamp, pose));
            for (stamp, turn) in rotated_frames {
                self.odometry.map.remember(self.odometry.nearest, stamp.tick, pose * turn);
                poses.push((stamp, pose * turn));
            }
            if stamp == reference {
                self.add_landmarks(stamp);
            }
        }
        revise(&mut poses, self.review(0.0));
        poses.sort_by_key(|(stamp, _)| stamp.tick);
        poses
    }

    /// There is no result for a frame that is lost.
    pub fn follow(&mut self, picture: &Picture, host: &Host) -> Option<Tracked> {
        let odometry = &self.odometry;
        let fit = odometry.find(picture).or_else(|| {
            let likely = likely_keyframes(&odometry.map, picture).into_iter();
            likely.filter(|&it| it != odometry.nearest).find_map(|it| odometry.find_near(picture, it))
        })?;
        if picture.stamp.tick > odometry.stamp.tick + 1 {
            host.count("recoveries", 1.0);
        }
        let (is_keyframe, mut revision) = (self.odometry.advance(picture, &fit), None);
        if is_keyframe {
            host.count("keyframes", 1.0);
            revision = self.add_keyframe(picture, &fit);
        }
        if let Some(observed) = &mut self.observed {
            let Odometry { map, nearest, .. } = &self.odometry;
            observed.push(if is_keyframe {
                Observed::keyframe(map, *nearest)
            } else {
                Observed::frame(map, picture, &fit)
            });
        }
        let Odometry { stamp, pose, nearest, .. } = self.odometry;
        self.odometry.map.remember(nearest, stamp.tick, pose);
        Some(Tracked { stamp, pose, quality: self.quality(&fit), revision })
    }

    /// Adjusts the whole map for the last time.
    pub fn close(&mut self) -> Option<Revision> {
        self.review(0.0)
    }

    /// Starts landmarks in the keyframe that was made of a frame, and gives its index.
    fn add_landmarks(&mut self, stamp: Stamp) -> Option<usize> {
        let Odometry { map, velocity, cells, .. } = &mut self.odometry;
        map.keyframe_of(stamp).inspect(|&keyframe| map.add_landmarks(keyframe, *velocity, *cells, None))
    }

    fn add_keyframe(&mut self, picture: &Picture, fit: &PoseFit) -> Option<Revision> {
        self.odometry.add_keyframe(picture, fit, None, self.params.max_keyframes);
        self.keyframes_made += 1;
        let is_due =
            self.keyframes_made.is_power_of_two() && GLOBAL_ADJUSTMENTS.contains(&self.keyframes_made);
        let revision = is_due.then(|| self.review(WORTHWHILE_MOVE)).flatten();
        self.odometry.rest_on_latest();
        revision
    }

    fn review(&mut self, least_move: f64) -> Option<Revision> {
        let adjusted = self
            .odometry
            .map
            .adjusted(0, &GLOBAL)
            .filter(|it| it.largest_move(&self.odometry.map) >= least_move)?;
        let scale = Some(adjusted.growth(&self.odometry.map));
        self.odometry.map.accept(adjusted);
        Some(Revision { moves: self.odometry.map.publish(), scale, late: Vec::new() })
    }

    fn quality(&self, fit: &PoseFit) -> Option<Quality> {
        Some(Quality {
            inliers: fit.found.len() as u32,
            inlier_share: fit.found.len() as f64 / (fit.found.len() + fit.missed.len()) as f64,
            residual_m: fit.noise_px / self.odometry.map.camera.fx
                * self.odometry.map.keyframes[self.odometry.nearest].depth_m,
            covariance: fit.information.try_inverse()?,
        })
    }
}
