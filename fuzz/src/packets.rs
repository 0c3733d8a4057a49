//! Packets, as they come from another host or a recording of edges, and the messages in them.

use smalti_abi::{Arity, Packet, Port};
use smalti_engine::Packer;
use smalti_sdk::Message;
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::internal::{decode, encode};
use smalti_sdk::messages::{Basis, CameraPose, Change, Correction, Estimate, Frame, Moves, Stamp};
use smalti_vulkan::Vulkan;

use crate::Seeds;

/// Larger buffers are legal, but the fuzzer has less memory than their limit.
const MAX_BYTES: u64 = 1 << 24;

fn no_device<'a>() -> Result<&'a Vulkan, String> {
    Err("there is no device".into())
}

/// Packed messages without their checksum, which no mutation would get right.
pub fn seeds() -> Seeds {
    let (stamp, camera) = (Stamp::new(1, 0.5), Camera::centred(128, 96, 100.0));
    let depth = Some((0..camera.pixels()).map(|pixel| 1.0 + (pixel * pixel % 97) as f32 / 7.0).collect());
    let change = Change::Deform { moves: Moves::rigid(Pose::identity()), warp: None };
    let packets = [
        encode(&Frame { depth, ..Frame::blank(stamp, camera) })?,
        encode(&CameraPose { stamp, estimate: Some(Estimate::given(Pose::identity())) })?,
        encode(&Correction::new(Basis::default(), change))?,
    ];
    let pack = |packet: &Packet| {
        let packed = Packer::default().pack(packet, no_device).map_err(anyhow::Error::msg)?;
        Ok(packed[..packed.len() - 4].to_vec())
    };
    packets.iter().map(pack).collect()
}

/// Whether the bytes are any of those messages.
pub fn read(bytes: &[u8]) -> bool {
    let is_large = |part: &[u8]| {
        let length = part.first_chunk().map_or(0, |&length| u64::from_le_bytes(length));
        length > MAX_BYTES && length <= 1 << 32 && part[16..] == [0x28, 0xb5, 0x2f, 0xfd]
    };
    let sealed = [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    !bytes.windows(20).any(is_large)
        && is::<Frame>(&sealed) | is::<CameraPose>(&sealed) | is::<Correction>(&sealed)
}

fn is<M: Message>(packed: &[u8]) -> bool {
    let (name, about) = Default::default();
    let port =
        Port { name, about, type_name: M::TYPE.into(), type_version: M::VERSION, arity: Arity::Optional };
    Packer::default().unpack(packed, &port, no_device).is_ok_and(|packet| decode::<M>(&packet).is_ok())
}
