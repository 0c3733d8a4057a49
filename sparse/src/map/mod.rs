//! Keyframes and landmarks: how they are added, and how their number is bounded.

mod adjustment;
mod anchored;
mod landmark;

use smalti_sdk::geometry::least_squares::Options;
use smalti_sdk::geometry::{Camera, Point, Pose, Twist, Vector, median};
use smalti_sdk::messages::{Moves, Plane, Stamp};
use smalti_vision::{Correspondence, Location, Pixel, PnpOptions, locate};

use crate::background::locate_behind;
use crate::cells::{CLOSER, Vacancies};
use crate::depth::{Depths, depth_of, normal_of};
use crate::picture::{ImagePoint, Picture};
use crate::pose_fit::PoseFit;
use crate::surface::{Facet, Surface};
pub use adjustment::present_depth;
use anchored::AnchoredPoses;
pub use landmark::{Landmark, Sighting};

/// A sighting that is more standard deviations off than this is an outlier.
pub const MAX_MISFIT: f64 = 3.5;
/// The latest keyframes, which a local adjustment moves.
const WINDOW: usize = 8;
const LOCAL: Options = Options { max_iterations: 4, cost_tolerance: 2e-3 };
/// Keyframes are one step apart if they differ by this share of the scene's depth, or look this far apart.
const STEP_BASELINE: f64 = 0.08;
const STEP_TURN_RAD: f64 = 0.2;
/// A full map loses a keyframe that has another within this many steps; or, without such, its oldest.
const REDUNDANT_STEPS: f64 = 2.0;
/// A landmark with fewer sightings is provisional: its normal is still revised, and it is dropped after this many
/// misses in a row for each sighting.
const MATURE_SIGHTINGS: usize = 4;
const MISSES_PER_SIGHTING: u32 = 2;
/// A landmark with a larger `relative_sigma` is moved to where a depth image puts it.
const BARELY_KNOWN: f64 = 0.1;
/// The error of a corner in a map's first keyframe, where no others tell it.
const FIRST_SIGMA_PX: f64 = 0.3;

/// What odometry keeps of a keyframe, while it tracks against it.
pub struct PosedPicture {
    pub picture: Picture,
    /// Its `world_from_camera`.
    pub pose: Pose,
    /// The median depth of the landmarks that were found in it, and their number.
    pub depth_m: f64,
    pub found: usize,
    frames: AnchoredPoses,
}

pub struct Map {
    pub camera: Camera,
    /// The oldest first.
    pub keyframes: Vec<PosedPicture>,
    pub landmarks: Vec<Landmark>,
    /// The frames whose keyframes were dropped for their age. They are anchored to the world.
    retired_frames: AnchoredPoses,
    /// The number of the next landmark.
    pub next_id: u64,
}

impl PosedPicture {
    fn new(picture: Picture, pose: Pose) -> Self {
        Self { picture, pose, depth_m: 1.0, found: 0, frames: AnchoredPoses::default() }
    }

    pub fn centre(&self) -> Point {
        self.pose.translation.vector.into()
    }

    /// How unlike its view is to that of a camera at `pose`, in steps. A roll changes nothing that is seen.
    pub fn steps_to(&self, pose: &Pose) -> f64 {
        let motion = self.pose.inv_mul(pose);
        let turn_rad = (motion.rotation * Vector::z()).angle(&Vector::z());
        (motion.translation.vector.norm() / self.depth_m / STEP_BASELINE).hypot(turn_rad / STEP_TURN_RAD)
    }
}

impl Map {
    /// A map of views, of which there is at least one, and the landmarks that they share.
    pub fn new(views: Vec<(Picture, Pose)>, mut landmarks: Vec<Landmark>) -> Self {
        (0..).zip(&mut landmarks).for_each(|(id, landmark)| landmark.id = id);
        let keyframes =
            Vec::from_iter(views.into_iter().map(|(picture, pose)| PosedPicture::new(picture, pose)));
        let (camera, next_id) = (keyframes[0].picture.camera, landmarks.len() as u64);
        let mut map =
            Self { camera, keyframes, landmarks, retired_frames: AnchoredPoses::default(), next_id };
        map.adjust_latest();
        for keyframe in 0..map.keyframes.len() {
            map.measure_surface(keyframe, usize::MAX);
        }
        map
    }

    /// Makes a keyframe of a picture, and gives its index.
    pub fn add_keyframe(&mut self, picture: &Picture, fit: &PoseFit, depth: Option<&dyn Depths>) -> usize {
        let keyframe = self.keyframes.len();
        self.keyframes.push(PosedPicture::new(picture.clone(), fit.pose));
        for found in &fit.found {
            let landmark = &mut self.landmarks[found.landmark];
            let depth_m = fit.pose.inverse_transform_point(&found.point).z;
            let plane =
                depth.and_then(|depth| depth.plane(found.image_point.in_image(), Some(depth_m.recip())));
            landmark.is_beyond &= !plane.is_some_and(|it| {
                landmark.relative_sigma < BARELY_KNOWN && it.inverse_depth * depth_m < 1.0 + BARELY_KNOWN
            });
            let image_point =
                ImagePoint { plane: plane.filter(|_| !landmark.is_beyond), ..found.image_point };
            landmark.sightings.push(Sighting { keyframe, image_point });
            match image_point.plane.as_ref().map(depth_of) {
                Some(read) if landmark.relative_sigma > BARELY_KNOWN => {
                    landmark.point = fit.pose * self.camera.unproject(image_point.pixel, read.depth_m)
                }
                _ if landmark.sightings.len() < MATURE_SIGHTINGS => landmark.point = found.point,
                _ => {}
            }
        }
        self.landmarks.retain(|landmark| {
            let sightings = landmark.sightings.len();
            sightings >= MATURE_SIGHTINGS || landmark.misses < MISSES_PER_SIGHTING * sightings as u32
        });
        self.adjust_latest();
        self.measure_surface(keyframe, MATURE_SIGHTINGS);
        keyframe
    }

    /// Starts a landmark in each of about `cells` cells of a keyframe that has none. Where `depth` has no reading,
    /// the depth is guessed, and until the camera moves that is as good as known: so a camera that only turns stays
    /// tracked.
    pub fn add_landmarks(
        &mut self,
        keyframe: usize,
        velocity: Twist,
        cells: usize,
        depth: Option<&dyn Depths>,
    ) {
        self.fill(keyframe, velocity, cells, depth);
        if depth.is_some() && 4 * self.image_points(keyframe).count() < cells {
            self.fill(keyframe, velocity, CLOSER * cells, depth);
        }
    }

    fn fill(&mut self, keyframe: usize, velocity: Twist, cells: usize, depth: Option<&dyn Depths>) {
        let PosedPicture { picture, pose, .. } = &self.keyframes[keyframe];
        let (picture, pose) = (picture.clone(), *pose);
        let (mut vacancies, mut sigmas, mut around) =
            (Vacancies::new(&self.camera, cells), Vec::new(), Vec::new());
        for (landmark, image_point) in self.image_points(keyframe) {
            let pixel = picture.optics.distorted(image_point.in_image());
            vacancies.occupy(pixel);
            sigmas.push(image_point.sigma_px / image_point.spread);
            around.push((pixel, landmark.is_beyond));
        }
        let is_beyond = |corner: Pixel| is_among_marked(corner, &around);
        let sigma_px = median(sigmas).unwrap_or(FIRST_SIGMA_PX);
        let start = |map: &mut Self, corner: Pixel, facet: Facet, plane: Option<Plane>| {
            let Some(image_point) =
                picture.image_point(corner, picture.skew(&facet.point, &velocity), sigma_px)
            else {
                return;
            };
            let (image_point, point) = (
                ImagePoint { plane, ..image_point },
                pose * picture.camera.unproject(image_point.pixel, facet.point.z),
            );
            let mut landmark =
                Landmark::new(point, pose * facet.normal, vec![Sighting { keyframe, image_point }]);
            landmark.is_beyond = is_beyond(corner);
            (landmark.id, map.next_id) = (map.next_id, map.next_id + 1);
            landmark.reassess(&map.keyframes);
            map.landmarks.push(landmark);
        };
        // With depth to fall back on, corners that may be noise are not worth the cells that they spoil.
        let is_clear = |corner: Pixel| depth.is_none() || picture.has_contrast(corner, 1.0);
        if let Some(depth) = depth {
            let mut planes = Vec::new();
            let corners = picture.fresh_corners(&mut vacancies, |corner| {
                let ideal = picture.optics.ideal(corner).filter(|_| is_clear(corner) && !is_beyond(corner));
                let plane = ideal.and_then(|ideal| Some((ideal, depth.plane(ideal, None)?)));
                planes.extend(plane);
                plane.is_some()
            });
            for (corner, (ideal, plane)) in corners.into_iter().zip(planes) {
                let point = self.camera.unproject(ideal, plane.inverse_depth.recip());
                start(
                    self,
                    corner,
                    Facet { point, normal: normal_of(&plane, &picture.camera, ideal) },
                    Some(plane),
                );
            }
            // A first keyframe has found nothing, and has only these to tell its depth.
            if self.keyframes.len() == 1 {
                self.measure_surface(keyframe, 0);
            }
        }
        let surface = self.surface(keyframe);
        for corner in picture.fresh_corners(&mut vacancies, is_clear) {
            let facet = picture.optics.ideal(corner).and_then(|ideal| surface.at(ideal));
            facet.into_iter().for_each(|facet| start(self, corner, facet, None));
        }
    }

    /// Whether a stereo rig measures its depths.
    pub fn is_of_rig(&self) -> bool {
        let measured = self.landmarks.iter().find_map(|landmark| landmark.sightings[0].image_point.plane);
        measured.is_some_and(|plane| plane.sigma.is_some())
    }

    /// The camera's pose by PnP. A depth camera has masks to keep moving things out. A stereo rig has none, so it
    /// prefers the pose that fits the background.
    pub(crate) fn locate(&self, pairs: &[Correspondence], options: &PnpOptions) -> Option<Location> {
        if self.is_of_rig() {
            locate_behind(&self.camera, pairs, options)
        } else {
            locate(&self.camera, pairs, options)
        }
    }

    /// The landmarks that a keyframe sees, and where.
    pub fn image_points(&self, keyframe: usize) -> impl Iterator<Item = (&Landmark, ImagePoint)> {
        self.landmarks.iter().filter_map(move |landmark| {
            Some((landmark, landmark.sightings.iter().find(|it| it.keyframe == keyframe)?.image_point))
        })
    }

    /// Drops a keyframe if there are more than `most`.
    pub fn thin(&mut self, most: usize) {
        if self.keyframes.len() <= most {
            return;
        }
        let keyframes = &self.keyframes;
        let neighbour = |index: usize| {
            let others = (0..keyframes.len()).filter(move |&other| other != index);
            others.map(move |other| (keyframes[other].steps_to(&keyframes[index].pose), index, other))
        };
        let pairs = (1..self.keyframes.len().saturating_sub(WINDOW)).flat_map(neighbour);
        let redundant = pairs.filter(|pair| pair.0 < REDUNDANT_STEPS).min_by(|a, b| a.0.total_cmp(&b.0));
        let index = redundant.map_or(0, |(_, index, _)| index);
        let (frames, pose) = (std::mem::take(&mut self.keyframes[index].frames), self.keyframes[index].pose);
        match redundant.map(|(.., heir)| &mut self.keyframes[heir]) {
            Some(heir) => heir.frames.adopt(frames, &heir.pose.inv_mul(&pose)),
            None => self.retired_frames.adopt(frames, &pose),
        }
        self.keyframes.remove(index);
        self.landmarks.retain_mut(|landmark| {
            landmark.sightings.retain(|sighting| sighting.keyframe != index);
            landmark.sightings.iter_mut().filter(|it| it.keyframe > index).for_each(|it| it.keyframe -= 1);
            !landmark.sightings.is_empty()
        });
    }

    /// The keyframe that was made of a frame, if it is still kept.
    pub fn keyframe_of(&self, stamp: Stamp) -> Option<usize> {
        self.keyframes.iter().position(|keyframe| keyframe.picture.stamp == stamp)
    }

    /// Notes the pose that was published for a frame, which from now on moves with this keyframe.
    pub fn remember(&mut self, keyframe: usize, tick: u64, pose: Pose) {
        let keyframe = &mut self.keyframes[keyframe];
        keyframe.frames.push(&keyframe.pose, tick, pose);
    }

    /// How every frame has moved since its pose was last published.
    pub fn publish(&mut self) -> Moves {
        let mut moves = Vec::from_iter(self.retired_frames.publish(Pose::identity()));
        moves.extend(self.keyframes.iter_mut().flat_map(|keyframe| keyframe.frames.publish(keyframe.pose)));
        moves.sort_by_key(|it| it.tick);
        Moves(moves)
    }

    /// What a keyframe's landmarks say of the surface in front of it.
    pub(crate) fn surface(&self, keyframe: usize) -> Surface {
        Surface::new(self.camera, self.seen_from(keyframe))
    }

    /// A keyframe's landmarks, in its own frame.
    fn seen_from(&self, keyframe: usize) -> impl Iterator<Item = Point> {
        let seen = self.landmarks.iter().filter(move |landmark| landmark.is_seen_from(keyframe));
        seen.map(move |landmark| self.keyframes[keyframe].pose.inverse_transform_point(&landmark.point))
    }

    fn adjust_latest(&mut self) {
        if let Some(adjusted) = self.adjusted(self.keyframes.len().saturating_sub(WINDOW), &LOCAL) {
            self.accept(adjusted);
        }
    }

    /// Measures a keyframe's depth, and the normals of those of its landmarks with fewer than `mature` sightings.
    fn measure_surface(&mut self, index: usize, mature: usize) {
        let depths = Vec::from_iter(self.seen_from(index).map(|point| point.z));
        let (surface, keyframe) = (self.surface(index), &mut self.keyframes[index]);
        (keyframe.found, keyframe.depth_m) = (depths.len(), median(depths).unwrap_or(keyframe.depth_m));
        for landmark in self.landmarks.iter_mut().filter(|landmark| landmark.sightings.len() < mature) {
            let latest = landmark.sightings.last().filter(|sighting| sighting.keyframe == index);
            let is_unknown = |plane: Plane| plane.sigma.is_some() && plane.slope.norm() == 0.0;
            let guessed = latest.filter(|_| landmark.sightings[0].image_point.plane.is_none_or(is_unknown));
            if let Some(facet) = guessed.and_then(|sighting| surface.at(sighting.image_point.pixel)) {
                landmark.normal = keyframe.pose * facet.normal;
            }
        }
    }
}

/// Whether most of the three points that are nearest to a pixel are marked.
fn is_among_marked(pixel: Pixel, points: &[(Pixel, bool)]) -> bool {
    if !points.iter().any(|point| point.1) {
        return false;
    }
    let mut near =
        Vec::from_iter(points.iter().map(|&(other, is_marked)| ((other - pixel).norm_squared(), is_marked)));
    near.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    near.iter().take(3).filter(|it| it.1).count() >= 2
}
