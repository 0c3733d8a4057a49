//! The poses of past frames, each of which follows a keyframe.

use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::messages::Move;

/// Frames that move rigidly with one anchor.
#[derive(Default)]
pub struct AnchoredPoses(Vec<Frame>);

struct Frame {
    tick: u64,
    anchor_from_camera: Pose,
    /// The `world_from_camera` that the other nodes have.
    published: Pose,
}

impl AnchoredPoses {
    pub fn push(&mut self, world_from_anchor: &Pose, tick: u64, published: Pose) {
        self.0.push(Frame { tick, anchor_from_camera: world_from_anchor.inv_mul(&published), published });
    }

    /// Takes over the frames of another anchor.
    pub fn adopt(&mut self, other: Self, anchor_from_other: &Pose) {
        let moved = |frame: Frame| Frame {
            anchor_from_camera: anchor_from_other * frame.anchor_from_camera,
            ..frame
        };
        self.0.extend(other.0.into_iter().map(moved));
    }

    /// How each frame has moved since it was last published, which it now is again.
    pub fn publish(&mut self, world_from_anchor: Pose) -> impl Iterator<Item = Move> {
        self.0.iter_mut().map(move |frame| {
            let pose = se3::renormalised(world_from_anchor * frame.anchor_from_camera);
            Move {
                tick: frame.tick,
                new_from_old: pose * std::mem::replace(&mut frame.published, pose).inverse(),
            }
        })
    }
}
