//! Typed device memory.

use std::marker::PhantomData;
use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smalti_abi::{self as abi, Access};

use crate::message;

/// A buffer with its use in one dispatch, from [`Buffer::bind`] or [`BufferMut::bind_mut`].
pub struct Binding<'a> {
    pub(super) buffer: &'a abi::DeviceBuffer,
    pub(super) access: Access,
}

/// Device memory that never changes. Cloning or sending it copies nothing.
#[derive(Clone, Debug)]
pub struct Buffer<T> {
    pub(super) raw: abi::DeviceBuffer,
    element: PhantomData<T>,
}

impl<T> Buffer<T> {
    /// The number of items.
    pub fn len(&self) -> usize {
        self.raw.bytes as usize / size_of::<T>()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Binds it to a kernel's `var<storage, read>`.
    pub fn bind(&self) -> Binding<'_> {
        Binding { buffer: &self.raw, access: Access::Read }
    }
}

/// Device memory that its owner may write. It also reads as a [`Buffer`]; a clone made that way sees later
/// writes, so publish only what [`freeze`](Self::freeze) returns.
#[derive(Debug)]
pub struct BufferMut<T>(Buffer<T>);

impl<T> BufferMut<T> {
    pub(super) fn new(raw: abi::DeviceBuffer) -> Self {
        Self(Buffer { raw, element: PhantomData })
    }

    /// Binds it to a kernel's `var<storage, read_write>`.
    pub fn bind_mut(&mut self) -> Binding<'_> {
        Binding { buffer: &self.0.raw, access: Access::Write }
    }

    /// Gives up writing, so that the buffer can be shared.
    pub fn freeze(self) -> Buffer<T> {
        self.0
    }
}

impl<T> Deref for BufferMut<T> {
    type Target = Buffer<T>;

    fn deref(&self) -> &Buffer<T> {
        &self.0
    }
}

impl<T> Serialize for Buffer<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        message::attach(abi::Buffer::Device(self.raw.clone()), serializer)
    }
}

impl<'de, T> Deserialize<'de> for Buffer<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match message::attached(deserializer)? {
            abi::Buffer::Device(raw) if (raw.bytes as usize).is_multiple_of(size_of::<T>()) => {
                Ok(Self { raw, element: PhantomData })
            }
            _ => {
                Err(de::Error::custom(format!("expected a device buffer of {}", std::any::type_name::<T>())))
            }
        }
    }
}
