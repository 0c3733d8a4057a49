//! `masks.lighting`.

mod black;
mod dots;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::{Frame, Mask, StereoFrame};
use smalti_sdk::prelude::*;

const FRAME: Optional<Frame> = Optional::new("frame", "Colour, with depth or without.");
const PAIR: Optional<StereoFrame> =
    Optional::new("pair", "Or a stereo pair, of which the left image is taken.");
const MASK: Output<Mask> =
    Output::new("mask", "The pixels that have no colour of this moment, if there are any.");
const COLOUR: Output<Frame> =
    Output::new("colour", "The frame without a projector's dots, if it shows them.");

/// Dots are sought in two frames of this many. Some projectors are on for every other frame.
const LOOK_EVERY: u64 = 8;
/// They are then removed for this many frames, since images with and without that would not match.
const DOTS_LAST: u64 = 120;

/// Pictures that were taken within this time are one.
const SAME_MOMENT_S: f64 = 1e-3;

/// Finds what a colour image shows that is not the scene.
pub struct Lighting {
    params: Params,
    dotted_until: u64,
    /// The last frame that had a new colour image.
    latest: Option<Frame>,
    /// The counters whose notes the user has had.
    told: BTreeSet<&'static str>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to remove small bright dots. By default, while the frames are full of them.
    remove_dots: Option<bool>,
}

impl Node for Lighting {
    const TYPE: &str = "masks.lighting";
    const ABOUT: &str = "Masks black that stands for no colour and pictures that have frozen, and removes a projector's dots.\n\n\
        All travel with the camera, and would pass for texture that stands still.";
    const PORTS: &[Port] = ports![FRAME, PAIR, MASK, COLOUR];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, dotted_until: 0, latest: None, told: BTreeSet::new() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let left = |pair: StereoFrame| Frame {
            colour: Some(pair.left.image),
            ..Frame::blank(pair.stamp, pair.left.lens.camera)
        };
        let Some(frame) = tick.read(FRAME)?.or(tick.read(PAIR)?.map(left)) else { return Ok(()) };
        let Some(colour) = frame.colour.as_deref() else { return Ok(()) };
        let width = frame.camera.width as usize;
        if self.latest.as_ref().is_some_and(|latest| is_frozen(latest, &frame)) {
            self.note(
                "frozen_frames",
                "a colour image repeats while depth goes on, and is not used again",
                tick,
            );
            let flags = vec![Mask::COLOURLESS; colour.len()][..].into();
            return tick.write(MASK, &Mask { stamp: frame.stamp, camera: frame.camera, flags });
        }
        self.latest = Some(frame.clone());
        if let Some(flags) = black::flags(colour, frame.depth.as_deref(), width) {
            self.note(
                "colourless_frames",
                "black stands for no colour in these images, and is not tracked or mapped",
                tick,
            );
            tick.write(MASK, &Mask { stamp: frame.stamp, camera: frame.camera, flags })?;
        }
        if tick.index() % LOOK_EVERY < 2
            && self.params.remove_dots.is_none()
            && dots::are_there(colour, width)
        {
            self.dotted_until = tick.index() + DOTS_LAST;
        }
        if self.params.remove_dots.unwrap_or(tick.index() < self.dotted_until) {
            self.note("dotted_frames", "the images show a projector's dots, which are removed", tick);
            tick.write(COLOUR, &Frame { colour: Some(dots::removed(colour, width)), ..frame.clone() })?;
        }
        Ok(())
    }
}

/// Whether a frame passes off an earlier one's picture as new. One that is paired twice says when it was taken.
fn is_frozen(earlier: &Frame, frame: &Frame) -> bool {
    let taken = |it: &Frame| it.stamp.time + it.colour_delay_s;
    (taken(frame) - taken(earlier)).abs() > SAME_MOMENT_S
        && frame.colour.as_deref() == earlier.colour.as_deref()
        && frame.depth.as_deref() != earlier.depth.as_deref()
}

impl Lighting {
    fn note(&mut self, counter: &'static str, words: &str, tick: &Tick) {
        tick.host().count(counter, 1.0);
        if self.told.insert(counter) {
            info!("{words}");
        }
    }
}
