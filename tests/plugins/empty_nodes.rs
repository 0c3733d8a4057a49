//! Nodes that do no work, so that the benchmark can time the runtime alone.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::prelude::*;
use smalti_sdk::{Array, Message};

smalti_sdk::export_nodes!(Pulse, Pass);

#[derive(Serialize, Deserialize)]
struct Load(Array<u8>);

impl Message for Load {
    const TYPE: &str = "empty.Load";
}

const LOAD_IN: Input<Load> = Input::new("load", "Some bytes.");
const LOAD_OUT: Output<Load> = Output::new("load", "Some bytes.");

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct PulseParams {
    frames: u64,
    /// The size of each packet.
    bytes: usize,
    /// It sleeps this long before each tick.
    pause_ms: u64,
}

struct Pulse(PulseParams, Load);

impl Node for Pulse {
    const TYPE: &str = "empty.pulse";
    const ABOUT: &str = "Sends the same bytes at every tick.";
    const PORTS: &[Port] = ports![LOAD_OUT];
    type Params = PulseParams;

    fn new(params: PulseParams, _: &Host) -> Result<Self> {
        let load = Load(Array::build(params.bytes, |bytes| bytes.fill(1)));
        Ok(Self(params, load))
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if tick.index() == self.0.frames {
            tick.end_input();
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(self.0.pause_ms));
        tick.write(LOAD_OUT, &self.1)
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Pass {}

impl Node for Pass {
    const TYPE: &str = "empty.pass";
    const ABOUT: &str = "Reads a packet and writes it again.";
    const PORTS: &[Port] = ports![LOAD_IN, LOAD_OUT];
    type Params = Self;

    fn new(params: Self, _: &Host) -> Result<Self> {
        Ok(params)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let load = tick.read(LOAD_IN)?;
        tick.write(LOAD_OUT, &load)
    }
}
