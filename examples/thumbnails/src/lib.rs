//! Recognises a place by a thumbnail of its image. It may be wrong often: the verifier checks every candidate.

use smalti_sdk::geometry::nalgebra::SVector;
use smalti_sdk::messages::{Candidate, Candidates, Keyframe, Keyframes};
use smalti_sdk::prelude::*;

const SIDE: usize = 16;
const BEST: usize = 8;
/// The latest keyframes always look alike, and are no news.
const RECENT: usize = 20;

const KEYFRAMES: Input<Keyframes> = Input::new("keyframes", "Keyframes with their images.");
const CANDIDATES: Output<Candidates> = Output::new("candidates", "Earlier ones that each is most like.");

type Thumbnail = SVector<f32, { SIDE * SIDE }>;

/// The thumbnail of every keyframe so far, with its tick.
pub struct Places(Vec<(u64, Thumbnail)>);

impl Node for Places {
    const TYPE: &str = "thumbnails.places";
    const ABOUT: &str = "Suggests the earlier keyframes whose thumbnails are most like a new one's.";
    const PORTS: &[Port] = ports![KEYFRAMES, CANDIDATES];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self(Vec::new()))
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let mut candidates = Vec::new();
        for keyframe in tick.read(KEYFRAMES)?.0 {
            let Some(new) = thumbnail(&keyframe) else { continue };
            let mut alike = Vec::from_iter(self.0.iter().rev().skip(RECENT).map(|it| (it.0, it.1.dot(&new))));
            alike.sort_by(|a, b| b.1.total_cmp(&a.1));
            let live = keyframe.stamp.tick;
            candidates.extend(alike.iter().take(BEST).map(|&(known, _)| Candidate { live, known }));
            self.0.push((keyframe.stamp.tick, new));
        }
        tick.write(CANDIDATES, &Candidates(candidates))
    }
}

/// Of zero mean and unit length, so that the light does not matter. A blank image has none.
fn thumbnail(keyframe: &Keyframe) -> Option<Thumbnail> {
    let (width, height) = (keyframe.camera.width as usize, keyframe.camera.height as usize);
    let mut sums = Thumbnail::zeros();
    for (at, &grey) in keyframe.grey.iter().enumerate() {
        sums[at / width * SIDE / height * SIDE + at % width * SIDE / width] += f32::from(grey);
    }
    sums.add_scalar(-sums.mean()).try_normalize(1e-3)
}

smalti_sdk::export_nodes!(Places);
