//! All that one host can say to another: how far it has come, and packets. docs/reference/own-formats.md gives the layout.

use serde::{Deserialize, Serialize};

use crate::run::clock::Pace;
use crate::run::offset::Figures;
use crate::run::verdict::Finding;

/// The first byte of every message.
pub(super) const VERSION: u8 = 1;
const STATUS: u8 = 0;
const PACKET: u8 = 1;
/// A status is a few numbers for each stage and stream, and a few lines of text.
const MAX_STATUS_BYTES: usize = 1 << 16;
/// So many findings fit into one.
pub(super) const MOST_FINDINGS: usize = 16;

/// The whole state of a host, so that a later one makes up for any that is lost. It may gain fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Status {
    /// Tells this run of the host from any other.
    pub run: u64,
    /// The run of the addressee that it has heard from.
    pub heard: Option<u64>,
    /// The fingerprint of its graph.
    pub graph: u32,
    /// One for each stage that it has begun.
    pub paces: Vec<Pace>,
    /// For each stream, the ticks that it has taken in.
    pub taken: Vec<u64>,
    /// How many frames its sources expect to supply.
    pub expected_frames: Option<u64>,
    /// Why it wants the input to end.
    pub stop: Option<Stop>,
    /// Whether it needs nothing more from anybody.
    pub is_over: bool,
    /// Whether its nodes have yet to finish, and so may find more.
    #[serde(default)]
    pub is_judging: bool,
    /// What its nodes hold against the result, the gravest first.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The offset of georeferenced poses, as far as it knows.
    #[serde(default, skip_serializing_if = "Figures::is_empty")]
    pub offset: Figures,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Stop {
    Interrupted,
    /// It goes on through the closing ticks.
    Failed(String),
    /// It has lost a host, and neither sends nor waits any more.
    Severed(String),
}

pub(super) enum Message {
    Status(Status),
    /// Without bytes, the output carried nothing at that tick.
    Packet {
        run: u64,
        stream: u32,
        tick: u64,
        packed: Vec<u8>,
    },
    OtherVersion(u8),
}

impl Message {
    pub fn encode(self) -> Vec<u8> {
        match self {
            Self::Status(status) => {
                [vec![VERSION, STATUS], serde_json::to_vec(&status).unwrap_or_default()].concat()
            }
            Self::Packet { run, stream, tick, packed } => [
                &[VERSION, PACKET][..],
                &run.to_le_bytes(),
                &stream.to_le_bytes(),
                &tick.to_le_bytes(),
                &packed,
            ]
            .concat(),
            Self::OtherVersion(version) => vec![version, STATUS],
        }
    }

    pub fn decode(mut bytes: Vec<u8>) -> Option<Self> {
        match &bytes[..] {
            [VERSION, STATUS, json @ ..] if json.len() <= MAX_STATUS_BYTES => {
                serde_json::from_slice(json).ok().map(Self::Status)
            }
            [VERSION, PACKET, rest @ ..] => {
                let (&run, rest) = rest.split_first_chunk()?;
                let (&stream, rest) = rest.split_first_chunk()?;
                let (&tick, rest) = rest.split_first_chunk()?;
                bytes.drain(..bytes.len() - rest.len());
                let (run, stream, tick) =
                    (u64::from_le_bytes(run), u32::from_le_bytes(stream), u64::from_le_bytes(tick));
                Some(Self::Packet { run, stream, tick, packed: bytes })
            }
            &[version, STATUS, ..] if version > VERSION => Some(Self::OtherVersion(version)),
            _ => None,
        }
    }
}
