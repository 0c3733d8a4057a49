//! Nodes that each break the contract in one way, for `smalti plugin check` to find.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::prelude::*;

smalti_sdk::export_nodes!(
    Faulty<0>,
    Faulty<1>,
    Faulty<2>,
    Faulty<3>,
    Faulty<4>,
    Faulty<5>,
    Faulty<6>,
    Counter
);

const TYPES: [&str; 7] = [
    "faulty.none",
    "faulty.parameter",
    "faulty.empty",
    "faulty.early",
    "faulty.random",
    "faulty.abort",
    "faulty.hang",
];

#[derive(Serialize, Deserialize)]
struct Number(u64);

impl Message for Number {
    const TYPE: &str = "faulty.Number";
}

const GIVEN: Wired<Number> = Wired::new("number", "A number.");
const NUMBER: Output<Number> = Output::new("number", "A number.");

struct Counter;

impl Node for Counter {
    const TYPE: &str = "faulty.counter";
    const ABOUT: &str = "Counts for ever.";
    const PORTS: &[Port] = ports![NUMBER];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self)
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        tick.write(NUMBER, &Number(tick.index()))
    }
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Params {
    divisor: Option<u64>,
}

struct Faulty<const FAULT: usize> {
    divisor: u64,
    seen: Vec<u64>,
}

impl<const FAULT: usize> Node for Faulty<FAULT> {
    const TYPE: &str = TYPES[FAULT];
    const ABOUT: &str = "Divides numbers.";
    const PORTS: &[Port] = ports![GIVEN, NUMBER];
    type Params = Params;

    fn new(Params { divisor }: Params, _: &Host) -> Result<Self> {
        ensure!(divisor != Some(0) || Self::TYPE == "faulty.parameter", "`divisor` is zero");
        Ok(Self { divisor: divisor.unwrap_or(1), seen: Vec::new() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        static CALLS: AtomicU64 = AtomicU64::new(0);
        match (tick.read(GIVEN)?, Self::TYPE) {
            (Some(_), "faulty.random") => tick.write(NUMBER, &Number(CALLS.fetch_add(1, SeqCst))),
            (Some(Number(number)), _) => {
                self.seen.push(number);
                tick.write(NUMBER, &Number(number / self.divisor))
            }
            (None, _) if tick.is_closing() => Ok(()),
            (None, "faulty.empty") => bail!("there is no number"),
            (None, "faulty.abort") => std::process::abort(),
            (None, "faulty.hang") => loop {
                std::thread::park();
            },
            (None, _) => Ok(()),
        }
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if Self::TYPE == "faulty.early" && !self.seen.is_empty() {
            host.count("second", self.seen[1] as f64);
        }
        Ok(())
    }
}
