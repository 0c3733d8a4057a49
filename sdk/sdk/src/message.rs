//! Typed messages, and their form as packets.

use std::cell::RefCell;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use smalti_abi::{Buffer, Packet};

use crate::{Context, Result, ensure};

/// A type that can travel along an edge.
///
/// Any `serde` type will do. Its [`Array`](crate::Array) and [`Buffer`](crate::gpu::Buffer) fields are
/// shared by reference, and the rest is copied, so keep bulk data in those. Fields go by name: adding
/// one with `#[serde(default)]` needs no new version.
pub trait Message: Serialize + DeserializeOwned {
    /// A name that no other type has, such as `my_lab.Voxels`.
    const TYPE: &str;
    /// Raised when a change would mislead older readers. An edge joins equal versions only.
    const VERSION: u32 = 1;

    /// Fails unless the message keeps what its readers rely on, such as the lengths of its arrays.
    ///
    /// It runs at every write and every read, since a packet may come from a file or another machine. Keep it quick.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    #[doc(hidden)]
    fn to_metadata(&self) -> Result<Vec<u8>> {
        to_metadata(self)
    }

    #[doc(hidden)]
    fn from_metadata(metadata: &[u8]) -> Result<Self> {
        from_metadata(metadata)
    }
}

/// Stands for `TYPE` in a message that many plugins use, and compiles its `serde` code where it is defined.
/// Compiled again in each plugin, that would be half of the plugin.
#[doc(hidden)]
#[macro_export]
macro_rules! standard_message {
    ($name:literal) => {
        const TYPE: &str = $name;

        #[inline(never)]
        fn to_metadata(&self) -> $crate::Result<Vec<u8>> {
            $crate::internal::to_metadata(self)
        }

        #[inline(never)]
        fn from_metadata(metadata: &[u8]) -> $crate::Result<Self> {
            $crate::internal::from_metadata(metadata)
        }
    };
}

/// A message's fields as MessagePack.
pub fn to_metadata(message: &impl Serialize) -> Result<Vec<u8>> {
    Ok(rmp_serde::to_vec_named(message)?)
}

/// The message of those fields.
pub fn from_metadata<M: DeserializeOwned>(metadata: &[u8]) -> Result<M> {
    Ok(rmp_serde::from_slice(metadata)?)
}

thread_local! {
    /// The buffers of the packet being encoded or decoded: `serde` has no other way to reach a field.
    static ATTACHED: RefCell<Option<Vec<Buffer>>> = const { RefCell::new(None) };
}

/// Turns a message into a packet.
pub fn encode<M: Message>(message: &M) -> Result<Packet> {
    ATTACHED.set(Some(Vec::new()));
    let metadata = message.to_metadata();
    let buffers = ATTACHED.take().unwrap_or_default();
    Ok(Packet {
        type_name: M::TYPE.into(),
        type_version: M::VERSION,
        metadata: metadata.with_context(|| format!("cannot encode a {}", M::TYPE))?.into(),
        buffers: buffers.into(),
    })
}

/// Turns a packet back into a message, and checks it.
pub fn decode<M: Message>(packet: &Packet) -> Result<M> {
    ensure!(
        packet.type_name == M::TYPE && packet.type_version == M::VERSION,
        "expected a {} of version {}, but got a {} of version {}",
        M::TYPE,
        M::VERSION,
        packet.type_name,
        packet.type_version
    );
    ATTACHED.set(Some(packet.buffers.to_vec()));
    let message = M::from_metadata(&packet.metadata);
    ATTACHED.set(None);
    let message = message.with_context(|| format!("cannot decode a {}", M::TYPE))?;
    message.check().map(|()| message)
}

/// Adds a buffer to the packet being encoded, and writes its index in its place.
pub(crate) fn attach<S: Serializer>(buffer: Buffer, serializer: S) -> Result<S::Ok, S::Error> {
    let index = ATTACHED.with_borrow_mut(|attached| {
        let buffers = attached.as_mut()?;
        buffers.push(buffer);
        Some(buffers.len() - 1)
    });
    index
        .ok_or_else(|| ser::Error::custom("a buffer can be serialised only in a message"))?
        .serialize(serializer)
}

/// Reads an index, and gives that buffer of the packet being decoded.
pub(crate) fn attached<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Buffer, D::Error> {
    let index = usize::deserialize(deserializer)?;
    ATTACHED
        .with_borrow(|attached| attached.as_ref()?.get(index).cloned())
        .ok_or_else(|| de::Error::custom(format!("the packet has no buffer {index}")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Array;

    #[derive(Serialize, Deserialize)]
    struct Scan {
        name: String,
        ranges: Vec<Array<f32>>,
    }

    impl Message for Scan {
        const TYPE: &str = "test.Scan";

        fn check(&self) -> Result<()> {
            ensure!(!self.name.is_empty(), "a scan has no name");
            Ok(())
        }
    }

    fn scan() -> Scan {
        Scan { name: "a".into(), ranges: vec![Array::from(&[1.0, 2.0, 3.0][..]), Array::from(&[][..])] }
    }

    #[test]
    fn arrays_travel_by_reference() {
        let sent = scan();
        let received: Scan = decode(&encode(&sent).unwrap()).unwrap();
        assert_eq!((received.name.as_str(), &received.ranges[0][..]), ("a", &[1.0, 2.0, 3.0][..]));
        assert_eq!(received.ranges[0].as_ptr(), sent.ranges[0].as_ptr());
        assert!(received.ranges[1].is_empty());
    }

    #[test]
    fn a_message_that_fails_its_check_is_not_read() {
        let packet = encode(&Scan { name: String::new(), ..scan() }).unwrap();
        assert_eq!(decode::<Scan>(&packet).err().unwrap().to_string(), "a scan has no name");
    }

    #[test]
    fn another_version_or_a_missing_buffer_is_an_error() {
        let mut packet = encode(&scan()).unwrap();
        packet.buffers.pop();
        assert!(format!("{:#}", decode::<Scan>(&packet).err().unwrap()).contains("no buffer 1"));
        packet.type_version = 2;
        assert!(decode::<Scan>(&packet).err().unwrap().to_string().contains("version 2"));
    }
}
