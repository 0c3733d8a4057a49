//! The binary boundary between the smalti runtime and its plugins. Plugin authors use `smalti-sdk`.
//!
//! Every type here has a layout that `abi_stable` checks when a library is loaded. The function tables
//! are frozen, because a host that added an entry would reject every older plugin: new abilities come
//! through the `extension` entries. What may grow without a layout travels as JSON.

// The code that `abi_stable` derives is unsafe, undocumented, and implements traits inside constants.
#![allow(unsafe_code, non_local_definitions, clippy::undocumented_unsafe_blocks)]

mod device;
#[doc(hidden)]
pub mod figures;
mod host;
mod native;
mod node;
mod packet;
mod plugin;

pub use abi_stable::std_types::{RArc, RBox, ROption, RResult, RSlice, RSliceMut, RStr, RString, RVec};
pub use device::{
    Access, Command, DEFERRED_COMMANDS, Device, DeviceBuffer, DeviceInfo, DeviceRef, Kernel, Lease,
    PLAIN_BUFFERS,
};
pub use host::{Host, HostRef, Job, Level};
#[doc(hidden)]
pub use native::{Mapped, NATIVE_KERNELS, NativeKernel, NativeKernels, Workgroup};
pub use node::{Flow, Node, NodeRef, Phase, Slot, TickInfo};
pub use packet::{Buffer, HostBuffer, Packet};
pub use plugin::{Arity, Header, LoadError, NodeType, ParamError, Plugin, PluginRef, Port, VERSION, open};

/// A result whose error is a message for the user.
pub type Fallible<T> = RResult<T, RString>;
