//! Drives one smalti node alone, through the same boundary as the runtime does.
//!
//! ```no_run
//! # use smalti_sdk::{Node, Result, messages::{Frame, View}};
//! # fn test<Prepare: Node>(frame: Frame) -> Result<()> {
//! use smalti_harness::{Harness, json};
//!
//! let mut prepare = Harness::new::<Prepare>(json!({ "far_m": 3.0 }))?;
//! let view: Option<View> = prepare.feed("frame", &frame)?.tick()?.output("frame")?;
//! assert!(view.is_some());
//! # Ok(()) }
//! ```

mod host;
mod scene;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

pub use host::Report;
pub use scene::Room;
pub use serde_json::json;
use smalti_abi::{self as abi, Arity, Flow, Phase, Port, RArc, RVec, Slot, TickInfo};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::internal::{decode, describe, encode};
use smalti_sdk::{Context, Error, Message, Node, Result, anyhow};

use crate::host::{State, TestHost};

/// The device that every harness in this process shares.
pub fn gpu() -> Result<Gpu> {
    host::device().map(Gpu::new).map_err(Error::msg)
}

/// One node, with a folder of its own that is removed with it.
pub struct Harness {
    node: abi::NodeRef,
    node_type: abi::NodeType,
    inputs: Vec<RVec<Slot>>,
    outputs: Vec<Slot>,
    next_tick: u64,
    flow: Flow,
    state: Arc<State>,
}

impl Harness {
    /// Builds a node from parameters as a graph would give them. All its ports count as wired.
    pub fn new<N: Node>(params: serde_json::Value) -> Result<Self> {
        Self::with_unwired::<N>(params, &[])
    }

    /// Builds a node that is told that the ports of these names have no edge.
    pub fn with_unwired<N: Node>(params: serde_json::Value, unwired: &[&str]) -> Result<Self> {
        let (node_type, state) = (describe::<N>(), Arc::new(State::new(unwired)?));
        let host = abi::HostRef::new(TestHost(state.clone()));
        let node =
            (node_type.create)(params.to_string().as_str().into(), host).into_result().map_err(Error::msg)?;
        let (inputs, outputs) = (vec![RVec::new(); node_type.inputs.len()], Vec::new());
        Ok(Self { node, node_type, inputs, outputs, next_tick: 0, flow: Flow::Continue, state })
    }

    /// Puts a message on an input for the next tick. Feed a list input once for each edge.
    pub fn feed<M: Message>(&mut self, input: &str, message: &M) -> Result<&mut Self> {
        self.inputs[position(&self.node_type.inputs, input)?].push(Some(RArc::new(encode(message)?)).into());
        Ok(self)
    }

    /// Runs a tick on what was fed. As in a graph, the node is skipped if a required input has nothing.
    pub fn tick(&mut self) -> Result<&mut Self> {
        self.run(Phase::Running)
    }

    /// Runs a closing tick on what was fed.
    pub fn closing_tick(&mut self) -> Result<&mut Self> {
        self.run(Phase::Closing)
    }

    fn run(&mut self, phase: Phase) -> Result<&mut Self> {
        let inputs: Vec<RVec<Slot>> = self.inputs.iter_mut().map(std::mem::take).collect();
        let info = TickInfo { index: self.next_tick, phase };
        self.next_tick += 1;
        self.outputs = vec![None.into(); self.node_type.outputs.len()];
        let mut ports = self.node_type.inputs.iter().zip(&inputs);
        if !ports.any(|(port, slots)| port.arity == Arity::Required && slots.is_empty()) {
            let flow = self.node.tick(info, inputs[..].into(), (&mut self.outputs[..]).into());
            self.flow = flow.into_result().map_err(Error::msg)?;
        }
        Ok(self)
    }

    /// What an output carried at the last tick.
    pub fn output<M: Message>(&self, output: &str) -> Result<Option<M>> {
        let slot = self.outputs.get(position(&self.node_type.outputs, output)?).context("no tick has run")?;
        slot.as_ref().into_option().map(|packet| decode(packet)).transpose()
    }

    /// Whether the node, a source, has said that its input is over.
    pub fn has_ended(&self) -> bool {
        self.flow == Flow::EndOfInput
    }

    /// A function that does what Ctrl-C does, from any thread.
    pub fn stopper(&self) -> impl Fn() + Send + use<> {
        let state = self.state.clone();
        move || state.is_stopping.store(true, SeqCst)
    }

    /// Ends the node's run.
    pub fn finish(&mut self) -> Result<&mut Self> {
        self.node.finish().into_result().map_err(Error::msg)?;
        Ok(self)
    }

    /// The folder that the node writes to.
    pub fn output_dir(&self) -> &Path {
        self.state.folder.path()
    }

    /// All that the node has told its host.
    pub fn report(&self) -> Report {
        self.state.report.lock().clone()
    }
}

fn position(ports: &[Port], name: &str) -> Result<usize> {
    let names = || ports.iter().map(|port| port.name.as_str());
    names()
        .position(|port| port == name)
        .ok_or_else(|| anyhow!("no port `{name}` among {:?}", Vec::from_iter(names())))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::{self, Write};

    use serde::{Deserialize, Serialize};
    use smalti_sdk::prelude::*;

    use super::{Harness, json};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Number(u32);

    impl Message for Number {
        const TYPE: &str = "test.Number";
    }

    #[derive(Serialize, Deserialize, schemars::JsonSchema)]
    struct Divide {
        top: u32,
    }

    const BOTTOM: Input<Number> = Input::new("bottom", "");
    const RATIO: Output<Number> = Output::new("ratio", "");

    impl Node for Divide {
        const TYPE: &str = "test.divide";
        const ABOUT: &str = "";
        const PORTS: &[Port] = ports![BOTTOM, RATIO];
        type Params = Self;

        fn new(params: Self, _: &Host) -> Result<Self> {
            Ok(params)
        }

        fn tick(&mut self, tick: &mut Tick) -> Result<()> {
            warn!("dividing");
            tick.host().count("divisions", 1.0);
            tick.write(RATIO, &Number(self.top / tick.read(BOTTOM)?.0))
        }
    }

    #[derive(Serialize, Deserialize, schemars::JsonSchema)]
    struct Scribe {
        path: String,
    }

    impl Node for Scribe {
        const TYPE: &str = "test.scribe";
        const ABOUT: &str = "";
        const PORTS: &[Port] = &[];
        type Params = Self;

        fn new(params: Self, _: &Host) -> Result<Self> {
            Ok(params)
        }

        /// It fails halfway through its second file.
        fn tick(&mut self, tick: &mut Tick) -> Result<()> {
            tick.host().write_file(&self.path, "a number", |file| {
                write!(file, "{}", tick.index())?;
                if tick.index() == 0 { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) }
            })
        }
    }

    #[test]
    fn a_file_is_written_whole_or_not_at_all_and_only_inside_the_folder() -> Result<()> {
        let mut scribe = Harness::new::<Scribe>(json!({ "path": "a/b.txt" }))?;
        assert!(scribe.tick()?.tick().err().unwrap().to_string().contains("b.txt: cannot write it"));
        let folder = scribe.output_dir().join("a");
        assert_eq!((fs::read_to_string(folder.join("b.txt"))?, folder.read_dir()?.count()), ("0".into(), 1));
        assert_eq!(scribe.report().files, ["a/b.txt"]);
        assert!(Harness::new::<Scribe>(json!({ "path": "../b.txt" }))?.tick().is_err());
        Ok(())
    }

    #[test]
    fn a_node_runs_only_on_its_required_inputs_and_its_panic_is_an_error() -> Result<()> {
        let mut divide = Harness::new::<Divide>(json!({ "top": 12 }))?;
        assert_eq!(divide.feed("bottom", &Number(4))?.tick()?.output("ratio")?, Some(Number(3)));
        assert_eq!(divide.tick()?.output::<Number>("ratio")?, None);
        assert_eq!(
            (divide.report().counters["divisions"], divide.report().warnings),
            (1.0, vec!["dividing".into()])
        );
        let error = divide.feed("bottom", &Number(0))?.tick().err().unwrap().to_string();
        assert!(error.contains("panicked") && error.contains("divide by zero"), "{error}");
        Ok(())
    }
}
