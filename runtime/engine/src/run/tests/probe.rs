//! A node that writes down all that it sees, and whose outputs depend on all of that.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use smalti_abi::*;

use crate::{Edge, PlanNode};

/// The number of a probe's outputs.
pub const OUTPUTS: usize = 2;

/// What a probe does.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Script {
    /// Also the name under which its diary is listed among the run's files.
    pub name: String,
    /// How many ticks it supplies, if it is a source.
    pub frames: u64,
    /// The share of outputs left empty, in per cent.
    pub silence: u64,
    pub silent_when_closing: bool,
    pub longest_nap_us: u64,
    pub fails_at: Option<u64>,
    pub fails_to_build: bool,
    pub fails_to_finish: bool,
    /// It then lists what the host says of the run in place of its diary.
    pub finishes_last: bool,
    /// It logs this many different warnings twice while finishing, after a nap.
    pub warnings: usize,
    /// It logs this warning after those.
    pub last_word: Option<String>,
}

/// One tick, as a probe saw it.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Entry {
    pub tick: u64,
    pub closing: bool,
    pub inputs: Vec<Vec<Option<u64>>>,
}

impl Script {
    /// The outputs for the last entry of `diary`.
    pub fn answer(&self, diary: &[Entry]) -> [Option<u64>; OUTPUTS] {
        let is_silent = self.silent_when_closing && diary.last().is_some_and(|entry| entry.closing);
        std::array::from_fn(|port| {
            Some(hash((&self.name, diary, port))).filter(|value| !is_silent && value % 100 >= self.silence)
        })
    }

    pub fn node(&self, inputs: Vec<(Arity, Vec<Edge>)>) -> PlanNode {
        let port = |index: usize, arity| Port {
            name: index.to_string().into(),
            about: "".into(),
            type_name: "".into(),
            type_version: 1,
            arity,
        };
        let node_type = NodeType {
            name: "test.probe".into(),
            about: "".into(),
            inputs: inputs.iter().enumerate().map(|(index, (arity, _))| port(index, *arity)).collect(),
            outputs: (0..OUTPUTS).map(|index| port(index, Arity::Optional)).collect(),
            schema: "{}".into(),
            resolve,
            create,
        };
        let (name, params) = (self.name.clone(), serde_json::to_string(self).unwrap());
        PlanNode {
            factory: std::sync::Arc::new(crate::plugins::Compiled),
            name,
            node_type,
            params,
            host: 0,
            inputs: inputs.into_iter().map(|(_, edges)| edges).collect(),
        }
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

extern "C" fn resolve(params: RStr<'_>) -> RResult<RString, ParamError> {
    RResult::ROk(params.into())
}

extern "C" fn create(params: RStr<'_>, host: HostRef) -> Fallible<NodeRef> {
    let script: Script = serde_json::from_str(&params).unwrap();
    match script.fails_to_build {
        true => RResult::RErr("as scripted".into()),
        false => RResult::ROk(NodeRef::new(Probe { script, host, diary: Vec::new() })),
    }
}

struct Probe {
    script: Script,
    host: HostRef,
    diary: Vec<Entry>,
}

impl Node for Probe {
    fn tick(
        &mut self,
        tick: TickInfo,
        inputs: RSlice<'_, RVec<Slot>>,
        mut outputs: RSliceMut<'_, Slot>,
    ) -> Fallible<Flow> {
        let script = &self.script;
        std::thread::sleep(Duration::from_micros(
            hash((&script.name, tick.index)) % (script.longest_nap_us + 1),
        ));
        let inputs: Vec<_> = inputs.iter().map(|slots| slots.iter().map(value).collect()).collect();
        let has_ended = inputs.is_empty() && tick.index == script.frames;
        self.diary.push(Entry { tick: tick.index, closing: tick.phase == Phase::Closing, inputs });
        // The outputs are written even at the end or on a failure, when the scheduler must discard them.
        for (slot, answer) in outputs.iter_mut().zip(script.answer(&self.diary)) {
            assert!(slot.is_none(), "outputs start empty");
            *slot = answer.map(packet).into();
        }
        if script.fails_at == Some(tick.index) {
            return RResult::RErr("as scripted".into());
        } else if has_ended {
            self.diary.pop();
            return RResult::ROk(Flow::EndOfInput);
        }
        RResult::ROk(Flow::Continue)
    }

    fn finish(&mut self) -> Fallible<()> {
        if self.script.warnings > 0 {
            std::thread::sleep(Duration::from_millis(20));
        }
        for number in 0..2 * self.script.warnings {
            self.host.log(Level::Warn, format!("number {}", number / 2).as_str().into());
        }
        self.script.last_word.iter().for_each(|word| self.host.log(Level::Warn, word.as_str().into()));
        let wired = [
            self.host.is_input_wired("0".into()),
            self.host.is_output_wired("0".into()),
            self.host.is_output_wired("1".into()),
        ];
        self.host.count(format!("wired {wired:?}").as_str().into(), 1.0);
        let diary = match self.script.finishes_last {
            true => self.host.run_info().into(),
            false => serde_json::to_string(&self.diary).unwrap(),
        };
        self.host.wrote(self.script.name.as_str().into(), diary.as_str().into());
        if self.script.fails_to_finish { RResult::RErr("as scripted".into()) } else { RResult::ROk(()) }
    }

    fn finishes_last(&self) -> bool {
        self.script.finishes_last
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        ROption::RNone
    }
}

pub fn packet(value: u64) -> RArc<Packet> {
    let metadata = value.to_le_bytes().to_vec().into();
    RArc::new(Packet { type_name: "".into(), type_version: 1, metadata, buffers: RVec::new() })
}

pub fn value(slot: &Slot) -> Option<u64> {
    slot.as_ref().map(|packet| u64::from_le_bytes(packet.metadata.as_slice().try_into().unwrap())).into()
}
