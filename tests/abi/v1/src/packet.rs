//! What travels along an edge.

use abi_stable::StableAbi;

use crate::{DeviceBuffer, RArc, RString, RVec};

/// One message. It is shared by reference and never changes once published.
#[repr(C)]
#[derive(StableAbi, Clone, Debug)]
pub struct Packet {
    /// The message type, such as `smalti.Frame`.
    pub type_name: RString,
    /// The version of that type.
    pub type_version: u32,
    /// The message's plain fields as MessagePack, with an index into `buffers` in place of each buffer.
    pub metadata: RVec<u8>,
    /// The message's bulk data.
    pub buffers: RVec<Buffer>,
}

/// Bulk data, in either memory.
#[repr(u8)]
#[derive(StableAbi, Clone, Debug)]
pub enum Buffer {
    /// In the process's memory.
    Host(HostBuffer),
    /// In the device's memory.
    Device(DeviceBuffer),
}

/// Reference-counted bytes, aligned for any scalar.
#[repr(C)]
#[derive(StableAbi, Clone, Debug)]
pub struct HostBuffer {
    /// The storage, of which the last word may be partly unused.
    pub words: RArc<RVec<u64>>,
    /// How many bytes count.
    pub bytes: u64,
}
