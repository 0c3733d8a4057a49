//! `masks.lighting`.

mod black;
mod dots;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::{Frame, Mask};
use smalti_sdk::prelude::*;

const FRAME: Optional<Frame> = Optional::new("frame", "Colour, with depth or without.");
const MASK: Output<Mask> =
    Output::new("mask", "The pixels that are black because they have no colour, if any are.");
const COLOUR: Output<Frame> =
    Output::new("colour", "The frame without a projector's dots, if it shows them.");

/// Dots are sought in two frames of this many. Some projectors are on for every other frame.
const LOOK_EVERY: u64 = 8;
/// They are then removed for this many frames, since images with and without that would not match.
const DOTS_LAST: u64 = 120;

/// Finds what a colour image shows that is not the scene.
pub struct Lighting {
    params: Params,
    dotted_until: u64,
    /// The notes that the user has had.
    told: [bool; 2],
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to remove small bright dots. By default, while the frames are full of them.
    remove_dots: Option<bool>,
}

impl Node for Lighting {
    const TYPE: &str = "masks.lighting";
    const ABOUT: &str = "Masks black that stands for no colour, and removes the dots of an infrared projector.\n\n\
        Both travel with the camera, and would pass for texture that stands still.";
    const PORTS: &[Port] = ports![FRAME, MASK, COLOUR];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, dotted_until: 0, told: [false; 2] })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let Some(frame) = tick.read(FRAME)? else { return Ok(()) };
        let Some(colour) = frame.colour.as_deref() else { return Ok(()) };
        let width = frame.camera.width as usize;
        if let Some(flags) = black::flags(colour, frame.depth.as_deref(), width) {
            self.note(
                0,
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
            self.note(1, "dotted_frames", "the images show a projector's dots, which are removed", tick);
            tick.write(COLOUR, &Frame { colour: Some(dots::removed(colour, width)), ..frame.clone() })?;
        }
        Ok(())
    }
}

impl Lighting {
    fn note(&mut self, index: usize, counter: &str, words: &str, tick: &Tick) {
        tick.host().count(counter, 1.0);
        if !std::mem::replace(&mut self.told[index], true) {
            info!("{words}");
        }
    }
}
