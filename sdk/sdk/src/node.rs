//! The trait that an algorithm implements, and its view of one tick.

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smalti_abi::{Flow, Phase, RArc, RVec, Slot, TickInfo};

use crate::ports::Readable;
use crate::{Context, Host, Message, Output, Port, Result, message};

/// One algorithm in a graph. A node without inputs is a source.
///
/// Its results must depend on its parameters and inputs alone, never on timing: seed any randomness.
/// An error or a panic ends the run, and the other nodes keep their work.
pub trait Node: Sized + Send + 'static {
    /// What a graph's `use` names: `family.name`.
    const TYPE: &str;
    /// What it does, for `smalti nodes`. The first line is the summary.
    const ABOUT: &str;
    /// Its inputs and outputs, as [`ports!`](crate::ports!) lists them.
    const PORTS: &[Port];
    /// Whether [`finish`](Self::finish) waits until the stage's ordinary nodes have finished, so that
    /// [`Host::run_info`] holds their files and warnings. Such a node is dropped after the run's summary.
    const FINISHES_LAST: bool = false;
    /// Its parameters. Their doc comments, defaults and `#[schemars(range(..))]` limits serve for both
    /// checking and help.
    type Params: Serialize + DeserializeOwned + JsonSchema;

    /// Builds the node. All nodes are built before the first tick.
    fn new(params: Self::Params, host: &Host) -> Result<Self>;

    /// Reads this tick's inputs and writes its outputs.
    fn tick(&mut self, tick: &mut Tick) -> Result<()>;

    /// Called once after the last tick, also after Ctrl-C or another node's failure.
    fn finish(&mut self, _host: &Host) -> Result<()> {
        Ok(())
    }
}

/// The [`Node::Params`] of a node that has none.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NoParams {}

/// One step of the graph: one source frame, or one closing tick.
pub struct Tick<'a> {
    pub(crate) info: TickInfo,
    pub(crate) ports: &'static [Port],
    pub(crate) inputs: &'a [RVec<Slot>],
    pub(crate) outputs: &'a mut [Slot],
    pub(crate) host: &'a Host,
    pub(crate) flow: Flow,
}

impl<'a> Tick<'a> {
    /// The tick's number, from zero.
    pub fn index(&self) -> u64 {
        self.info.index
    }

    /// Whether the input has ended. Closing ticks go on while any delayed edge holds a packet, so that a
    /// last correction can go round its cycle.
    pub fn is_closing(&self) -> bool {
        self.info.phase == Phase::Closing
    }

    /// The runtime's services.
    pub fn host(&self) -> &'a Host {
        self.host
    }

    /// What an input carries at this tick: a message for an [`Input`](crate::Input), an `Option` for a
    /// [`Wired`](crate::Wired) or [`Optional`](crate::Optional) one, and a `Vec` for a [`List`](crate::List).
    /// Each has passed its [`Message::check`].
    pub fn read<R: Readable>(&self, input: R) -> Result<R::Value> {
        let slots = &self.inputs[self.position(input.name(), true)?];
        let packets = slots.iter().filter_map(|slot| slot.as_ref().into_option());
        let messages = packets.map(|packet| message::decode(packet)).collect::<Result<_>>();
        messages.and_then(R::gather).with_context(|| format!("input `{}`", input.name()))
    }

    /// Publishes a message. A second write in one tick replaces the first.
    pub fn write<M: Message>(&mut self, output: Output<M>, message: &M) -> Result<()> {
        let position = self.position(output.name, false)?;
        message.check().with_context(|| format!("output `{}`", output.name))?;
        self.outputs[position] = Some(RArc::new(message::encode(message)?)).into();
        Ok(())
    }

    /// Says that this source has nothing for this tick, and nothing more.
    pub fn end_input(&mut self) {
        self.flow = Flow::EndOfInput;
    }

    fn position(&self, name: &str, is_input: bool) -> Result<usize> {
        let mut side = self.ports.iter().filter(|port| port.arity.is_some() == is_input);
        side.position(|port| port.name == name)
            .with_context(|| format!("port `{name}` is missing from `PORTS`"))
    }
}
