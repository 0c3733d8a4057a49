//! The frames that wait for a map, in bounded memory.

use smalti_sdk::geometry::Rotation;
use smalti_sdk::messages::Stamp;
use smalti_vision::relative_rotation;

use super::tracks::{Pixels, shared};
use smalti_sparse::picture::Picture;

/// The most pixels of all pictures together: about 100 of 640×480, which take 60 MB.
const MAX_PIXELS: usize = 32_000_000;
/// However small they are, no more pictures are kept, since all are tracked in one tick.
const MAX_PICTURES: usize = 120;
/// A frame's picture may be dropped if a pure rotation maps it onto another's with less error than this, plus this
/// share of the angle. That keeps the remaining pictures near enough to each other to be tracked.
const MAX_ROTATION_ERROR_PX: f64 = 1.0;
const TURN_PENALTY: f64 = 0.03;

/// A picture without a pose.
pub struct Waiting {
    pub picture: Picture,
    /// Frames from the same place whose pictures were dropped, each with its `picture_from_camera`.
    pub rotated_frames: Vec<(Stamp, Rotation)>,
    /// Its tracks, and the tick of their reference.
    tracks: (u64, Pixels),
    /// Its `previous_from_camera`, and the error that this rotation leaves.
    link: Option<(Rotation, f64)>,
}

/// The oldest first, and how many times the usual limits it may hold.
pub struct Backlog(pub Vec<Waiting>, usize);

impl Backlog {
    pub fn new(patience: usize) -> Self {
        Self(Vec::new(), patience)
    }

    /// Adds a picture. If that makes too many, one is kept only as a rotation of another, or else the oldest goes
    /// without a pose.
    pub fn push(&mut self, picture: Picture, reference_tick: u64, image_points: Pixels) {
        let most = self.1 * (MAX_PIXELS / picture.camera.pixels().max(1)).clamp(2, MAX_PICTURES);
        self.0.push(Waiting {
            picture,
            rotated_frames: Vec::new(),
            tracks: (reference_tick, image_points),
            link: None,
        });
        self.relink(self.0.len() - 1);
        if self.0.len() <= most {
            return;
        }
        let links = (1..most).filter_map(|index| Some((index, self.0[index].link?)));
        match links.filter(|(_, link)| link.1 <= MAX_ROTATION_ERROR_PX).min_by(|a, b| a.1.1.total_cmp(&b.1.1))
        {
            Some((index, (turn, _))) => {
                let Waiting { picture, rotated_frames, .. } = self.0.remove(index);
                let rotated_frames =
                    rotated_frames.into_iter().map(|(stamp, further)| (stamp, turn * further));
                self.0[index - 1]
                    .rotated_frames
                    .extend([(picture.stamp, turn)].into_iter().chain(rotated_frames));
                self.relink(index);
            }
            None => drop(self.0.remove(0)),
        }
    }

    fn relink(&mut self, index: usize) {
        let link = |previous: &Waiting, Waiting { picture, tracks, .. }: &Waiting| {
            (previous.tracks.0 == tracks.0).then_some(())?;
            let (turn, error_px) =
                relative_rotation(&picture.camera, &shared(&previous.tracks.1, &tracks.1))?;
            Some((turn, error_px + TURN_PENALTY * turn.angle() * picture.camera.fx))
        };
        self.0[index].link =
            index.checked_sub(1).and_then(|previous| link(&self.0[previous], &self.0[index]));
    }
}
