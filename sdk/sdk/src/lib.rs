//! All that a smalti plugin needs: the [`Node`] trait, ports, the standard [`messages`] and the [`gpu`].
//!
//! ```
//! use smalti_sdk::prelude::*;
//! use smalti_sdk::messages::Frame;
//!
//! /// Passes on every `n`th frame.
//! pub struct Thin {
//!     n: u64,
//! }
//!
//! #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
//! #[serde(deny_unknown_fields)]
//! pub struct Params {
//!     /// One frame in this many is kept.
//!     n: std::num::NonZeroU64,
//! }
//!
//! const FRAME: Input<Frame> = Input::new("frame", "Every frame.");
//! const KEPT: Output<Frame> = Output::new("kept", "The frames that were kept.");
//!
//! impl Node for Thin {
//!     const TYPE: &str = "example.thin";
//!     const ABOUT: &str = "Passes on every nth frame.";
//!     const PORTS: &[Port] = ports![FRAME, KEPT];
//!     type Params = Params;
//!
//!     fn new(params: Params, _: &Host) -> Result<Self> {
//!         Ok(Self { n: params.n.get() })
//!     }
//!
//!     fn tick(&mut self, tick: &mut Tick) -> Result<()> {
//!         let frame = tick.read(FRAME)?;
//!         if frame.stamp.tick % self.n == 0 {
//!             tick.write(KEPT, &frame)?;
//!         }
//!         Ok(())
//!     }
//! }
//!
//! smalti_sdk::export_nodes!(Thin);
//! ```

mod array;
mod export;
pub mod gpu;
mod host;
mod logging;
mod message;
pub mod messages;
mod node;
mod panics;
mod ports;
mod run_info;
mod verdict;

pub use anyhow::{Context, Error, Result, anyhow, bail, ensure};
pub use array::Array;
pub use host::Host;
pub use message::Message;
pub use node::{NoParams, Node, Tick};
pub use ports::{Input, List, Optional, Output, Port, Wired};
pub use run_info::{EdgeInfo, NodeInfo, RunInfo, VerdictInfo, Warning};
#[doc(hidden)]
pub use smalti_abi::figures;
pub use smalti_geometry as geometry;
pub use tracing;

/// What nearly every node uses.
pub mod prelude {
    pub use tracing::{debug, info, warn};

    pub use crate::{
        Context, Host, Input, List, Message, NoParams, Node, Optional, Output, Port, Result, Tick, Wired,
        bail, ensure, ports,
    };
}

/// For the export macro, generated kernel tables and the test harness. It is no stable interface.
#[doc(hidden)]
pub mod internal {
    pub use smalti_abi as abi;

    pub use crate::export::{NodeTypes, describe, list_node_types, no_extension};
    pub use crate::logging::Forwarding;
    pub use crate::message::{decode, encode, from_metadata, to_metadata};
}
