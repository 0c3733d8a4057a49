//! Initialisation: waits for enough parallax, and makes the first map.

mod backlog;
mod ground;
mod hypothesis;
pub mod tracks;

use smalti_sdk::geometry::{Point, Pose, median};
use smalti_vision::{relative_poses, relative_rotation};

use crate::params::Params;
use backlog::Backlog;
pub use backlog::Waiting;
use hypothesis::Hypothesis;
use smalti_sparse::map::{Landmark, Map, Sighting};
use smalti_sparse::picture::Picture;
use tracks::{Pixels, Tracks, shared};

/// The reference is replaced after this many frames without its tracks.
const MAX_FAILURES: usize = 3;
/// A view is kept once no rotation takes the last to within this of it. With too many, every other one goes,
/// and the spacing grows by this factor.
const FIRST_SPACING_PX: f64 = 0.5;
const SPACING_GROWTH: f64 = 1.5;
const MAX_VIEWS: usize = 6;
/// The largest error of a track in two views.
const MAX_ERROR_PX: f64 = 1.0;
/// The camera has moved if a rotation leaves this many times the noise.
const LEAST_SIGNAL: f64 = 6.0;
/// A hypothesis wins if every other costs this many times as much.
const CLEAR_LEAD: f64 = 1.25;
/// The parallax that is required as a rule, when the tracks are running out, and when the recording has ended.
const PATIENT: RequiredParallax = RequiredParallax { of_winner: 1.0, of_favourite: 4.0 };
const PRESSED: RequiredParallax = RequiredParallax { of_winner: 0.33, of_favourite: 2.0 };
const FINAL: RequiredParallax = RequiredParallax { of_winner: 0.33, of_favourite: 1.0 };

/// The parallax that a hypothesis needs if it wins, and if it is merely the best, as multiples of the parameter.
struct RequiredParallax {
    of_winner: f64,
    of_favourite: f64,
}

/// How far a start has ever got, from the least to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    Nothing,
    Image,
    Corners,
    Tracks,
    Parallax,
}

pub struct Start {
    params: Params,
    pub progress: Progress,
    attempt: Option<Attempt>,
    backlog: Backlog,
}

/// A first map, and the frames up to its last keyframe.
pub struct Started {
    pub map: Map,
    pub backlog: Vec<Waiting>,
}

/// All that has been seen since one reference picture.
struct Attempt {
    tracks: Tracks,
    /// The latest frame, and some earlier ones that differ by more than a rotation.
    latest: Option<View>,
    views: Vec<View>,
    spacing_px: f64,
    failures: usize,
}

#[derive(Clone)]
struct View {
    picture: Picture,
    image_points: Pixels,
}

impl Start {
    /// With more `patience` than one, as many times as many frames can wait for their poses.
    pub fn new(params: Params, patience: usize) -> Self {
        Self { params, progress: Progress::Nothing, attempt: None, backlog: Backlog::new(patience) }
    }

    /// Takes the next picture, and starts if it can.
    pub fn follow(&mut self, picture: Picture) -> Option<Started> {
        self.progress = self.progress.max(Progress::Image);
        let Some(attempt) = &mut self.attempt else { return self.renew(picture) };
        let Some(image_points) = attempt.tracks.follow(&picture) else {
            attempt.failures += 1;
            // A reference that was never followed may itself be at fault.
            return (attempt.failures > MAX_FAILURES || attempt.latest.is_none())
                .then(|| self.renew(picture))?;
        };
        self.progress = self.progress.max(Progress::Tracks);
        self.backlog.push(picture.clone(), attempt.tracks.reference.stamp.tick, image_points.clone());
        let is_new = attempt.admit(View { picture: picture.clone(), image_points });
        if attempt.tracks.are_running_out() {
            return self.begin(&PRESSED).or_else(|| self.renew(picture));
        }
        is_new.then(|| self.begin(&PATIENT))?
    }

    /// Starts from what the recording has shown, now that it has ended.
    pub fn start_at_end(&mut self) -> Option<Started> {
        self.begin(&FINAL)
    }

    /// Makes a picture the reference, if it has corners. There is no map yet.
    fn renew(&mut self, picture: Picture) -> Option<Started> {
        let mut tracks = Tracks::new(picture.clone(), self.params.landmarks)?;
        self.progress = self.progress.max(Progress::Corners);
        match self.attempt.as_ref().filter(|old| old.failures == 0) {
            Some(old) => tracks.carry_on(&old.tracks),
            None => self.backlog.push(picture.clone(), picture.stamp.tick, tracks.origins()),
        }
        self.attempt = Some(Attempt {
            tracks,
            latest: None,
            views: Vec::new(),
            spacing_px: FIRST_SPACING_PX,
            failures: 0,
        });
        None
    }

    fn begin(&mut self, required: &RequiredParallax) -> Option<Started> {
        let (views, wanted_rad) =
            (self.attempt.as_ref()?.views()?, self.params.start_parallax_deg.to_radians());
        let (camera, image_points) =
            (views[0].picture.camera, Vec::from_iter(views.iter().map(|view| &view.image_points)));
        let pairs = shared(image_points.first()?, image_points.last()?);
        let (_, signal_px) = relative_rotation(&camera, &pairs).filter(|turn| turn.1 >= FIRST_SPACING_PX)?;
        let motions = relative_poses(&camera, &pairs, MAX_ERROR_PX);
        if !motions.is_empty() && motions.iter().all(|it| it.parallax_rad < required.of_winner * wanted_rad) {
            return None;
        }
        let mut ranked =
            Vec::from_iter(motions.iter().filter_map(|it| Hypothesis::new(camera, &image_points, it)));
        ranked.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let Some((best, rivals)) = ranked.split_first() else {
            self.progress = Progress::Parallax;
            return None;
        };
        let wins = rivals.iter().all(|rival| rival.cost > CLEAR_LEAD * best.cost || best.is_like(rival));
        let needed_rad = wanted_rad * if wins { required.of_winner } else { required.of_favourite };
        if best.parallax_rad < needed_rad || signal_px < LEAST_SIGNAL * best.noise_px {
            return None;
        }
        let map = first_map(best, views, self.params.scene_depth_m)?;
        Some(Started { map, backlog: std::mem::take(&mut self.backlog.0) })
    }
}

impl Attempt {
    /// Notes a frame, and says whether it shows the scene from a new place.
    fn admit(&mut self, view: View) -> bool {
        let origins = self.tracks.origins();
        let pairs = shared(self.views.last().map_or(&origins, |view| &view.image_points), &view.image_points);
        let is_new =
            relative_rotation(&view.picture.camera, &pairs).is_some_and(|turn| turn.1 >= self.spacing_px);
        if is_new {
            self.views.push(view.clone());
        }
        if self.views.len() > MAX_VIEWS {
            self.views = self.views.drain(..).step_by(2).collect();
            self.spacing_px *= SPACING_GROWTH;
        }
        (self.latest, self.failures) = (Some(view), 0);
        is_new
    }

    /// The reference, the views since, and the latest frame.
    fn views(&self) -> Option<Vec<View>> {
        let first = View { picture: self.tracks.reference.clone(), image_points: self.tracks.origins() };
        let last = self.latest.as_ref()?;
        let between = self.views.iter().filter(|view| view.picture.stamp != last.picture.stamp);
        Some([&first].into_iter().chain(between).chain([last]).cloned().collect())
    }
}

/// Scales and levels a hypothesis, and makes keyframes of its views.
fn first_map(best: &Hypothesis, views: Vec<View>, scene_depth_m: f64) -> Option<Map> {
    let scale = scene_depth_m / median(best.bundle.landmarks.iter().map(|point| point.z))?;
    let points = Vec::from_iter(best.bundle.landmarks.iter().map(|point| point * scale));
    let world_from_first = ground::world_from_camera(&points)?;
    // A bundle's errors are smaller than its measurements', by about this much with so few views.
    let noise_px = 2.0 * best.noise_px;
    let landmark = |(&track, point): (&usize, &Point)| {
        let sighting = |(keyframe, view): (usize, &View)| {
            Some(Sighting { keyframe, image_point: view.image_points[track]?.blurred(noise_px) })
        };
        let sightings = views.iter().enumerate().filter_map(sighting).collect();
        Landmark::new(world_from_first * point, world_from_first * point.coords.normalize(), sightings)
    };
    let landmarks = best.tracks.iter().zip(&points).map(landmark).collect();
    let keyframe = |(view, pose): (View, &Pose)| {
        (
            view.picture,
            world_from_first * Pose::from_parts((pose.translation.vector * scale).into(), pose.rotation),
        )
    };
    Some(Map::new(views.into_iter().zip(&best.bundle.graph.poses).map(keyframe).collect(), landmarks))
}
