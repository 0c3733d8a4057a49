//! `structure.corners`.

use smalti_sdk::messages::Keyframes;
use smalti_sdk::prelude::*;
use smalti_sparse::places::describe;

const PLAIN: Input<Keyframes> = Input::new("keyframes", "Keyframes with their images.");
const DESCRIBED: Output<Keyframes> = Output::new("keyframes", "The same, with their features.");

/// Describes keyframes.
pub struct Corners;

impl Node for Corners {
    const TYPE: &str = "structure.corners";
    const ABOUT: &str = "Gives each keyframe its features: corners at five sizes, with binary descriptors.\n\n\
        A node in its place may give descriptors of any length, binary or float.";
    const PORTS: &[Port] = ports![PLAIN, DESCRIBED];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let Keyframes(keyframes) = tick.read(PLAIN)?;
        tick.write(DESCRIBED, &Keyframes(keyframes.into_iter().map(describe).collect()))
    }
}
