//! Nodes that pass numbers and frames about, and misbehave on request.

use std::fs;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

smalti_sdk::export_nodes!(Count, Square, Record, Relay);

#[derive(Serialize, Deserialize)]
struct Number(u64);

impl Message for Number {
    const TYPE: &str = "test.Number";
}

#[derive(Serialize, Deserialize)]
struct Word(String);

impl Message for Word {
    const TYPE: &str = "test.Word";
}

const NUMBER_IN: Input<Number> = Input::new("number", "A number.");
const NUMBER_OUT: Output<Number> = Output::new("number", "A number.");
const WORD: Output<Word> = Output::new("word", "Never written: it is here to be wired wrongly.");

/// It has the parameters that the options of `smalti run` set.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Count {
    /// A file that must exist.
    input: Option<String>,
    camera: Option<String>,
    depth_scale: Option<f64>,
    /// Without it, counting never ends.
    frames: Option<u64>,
    every: Option<u64>,
}

impl Node for Count {
    const TYPE: &str = "test.count";
    const ABOUT: &str = "Counts from zero.";
    const PORTS: &[Port] = ports![NUMBER_OUT, WORD];
    type Params = Self;

    fn new(params: Self, host: &Host) -> Result<Self> {
        if let Some(input) = &params.input {
            fs::metadata(input).with_context(|| format!("cannot open `{input}`"))?;
        }
        params.frames.inspect(|&frames| host.set_expected_ticks(frames));
        Ok(params)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if Some(tick.index()) == self.frames {
            tick.end_input();
            return Ok(());
        }
        debug!("reading frame {}", tick.index());
        tick.write(NUMBER_OUT, &Number(tick.index() * self.every.unwrap_or(1)))
    }
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Square {
    fail_at: Option<u64>,
    panic_at: Option<u64>,
    /// It panics there on one of the host's threads.
    panic_in_parallel_at: Option<u64>,
    warn_at: Option<u64>,
    hang_at: Option<u64>,
    /// Whether numbers pass through the device's memory.
    gpu: bool,
}

impl Node for Square {
    const TYPE: &str = "test.square";
    const ABOUT: &str = "Squares a number.";
    const PORTS: &[Port] = ports![NUMBER_IN, NUMBER_OUT];
    type Params = Self;

    fn new(params: Self, host: &Host) -> Result<Self> {
        if params.gpu {
            host.gpu()?;
        }
        Ok(params)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (Number(mut number), now) = (tick.read(NUMBER_IN)?, Some(tick.index()));
        if now == self.warn_at {
            warn!(number, "a warning from a plugin");
        }
        if now == self.hang_at {
            std::thread::sleep(Duration::MAX);
        }
        ensure!(now != self.fail_at, "a failure on request");
        assert!(now != self.panic_at, "a panic on request");
        if self.gpu {
            let gpu = tick.host().gpu()?;
            number = gpu.download(&gpu.upload(&[number])?.freeze())?[0];
        }
        let halves = tick.host().parallel_map(2, |half| {
            assert!(now != self.panic_in_parallel_at, "a panic on request");
            number * ((number + half as u64) / 2)
        });
        tick.host().count("squared", 1.0);
        tick.host().set_status("squaring");
        tick.write(NUMBER_OUT, &Number(halves.iter().sum()))
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RecordParams {
    /// The file's path in the output folder.
    file: String,
    /// Smaller numbers do not count as tracked.
    #[serde(default)]
    least: u64,
    /// It also writes the file at this tick, and keeps an earlier run's until then.
    checkpoint_at: Option<u64>,
    #[serde(default)]
    fail_to_finish: bool,
}

struct Record {
    params: RecordParams,
    numbers: Vec<u64>,
}

impl Node for Record {
    const TYPE: &str = "test.record";
    const ABOUT: &str = "Writes the numbers to a file at the end, one to a line.";
    const PORTS: &[Port] = ports![NUMBER_IN];
    type Params = RecordParams;

    fn new(params: RecordParams, host: &Host) -> Result<Self> {
        if params.checkpoint_at.is_some() {
            host.keep_earlier_file(&params.file);
        }
        Ok(Self { params, numbers: Vec::new() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.numbers.push(tick.read(NUMBER_IN)?.0);
        if self.params.checkpoint_at == Some(tick.index()) {
            self.finish(tick.host())?;
            warn!("a checkpoint");
        }
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        ensure!(!self.params.fail_to_finish, "a full disk on request");
        let path = host.output_dir().join(&self.params.file);
        fs::create_dir_all(path.parent().context("a file has a folder")?)?;
        fs::write(path, self.numbers.iter().map(|number| format!("{number}\n")).collect::<String>())?;
        host.wrote(&self.params.file, "the numbers");
        let tracked = self.numbers.iter().filter(|&&number| number >= self.params.least);
        host.set_figure("tracked", tracked.count() as f64);
        Ok(())
    }
}

const FRAME_IN: Input<Frame> = Input::new("frame", "A frame.");
const FRAME_OUT: Output<Frame> = Output::new("frame", "The same.");

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Relay {
    fail_at: u64,
}

impl Node for Relay {
    const TYPE: &str = "test.relay";
    const ABOUT: &str = "Passes frames on until it fails.";
    const PORTS: &[Port] = ports![FRAME_IN, FRAME_OUT];
    type Params = Self;

    fn new(params: Self, _: &Host) -> Result<Self> {
        Ok(params)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        ensure!(tick.index() != self.fail_at, "a failure on request");
        let frame = tick.read(FRAME_IN)?;
        tick.write(FRAME_OUT, &frame)
    }
}
