//! Bulk data in the process's memory.

use std::marker::PhantomData;
use std::ops::Deref;

use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smalti_abi::{self as abi, RArc, RVec};

use crate::message;

/// An immutable slice that messages share by reference: cloning or sending it copies nothing.
#[derive(Clone)]
pub struct Array<T> {
    raw: abi::HostBuffer,
    element: PhantomData<T>,
}

impl<T: Pod> Array<T> {
    /// An array of `len` zeros that `fill` then overwrites in place.
    pub fn build(len: usize, fill: impl FnOnce(&mut [T])) -> Self {
        const { assert!(align_of::<T>() <= align_of::<u64>()) };
        let bytes = len * size_of::<T>();
        let mut words = vec![0_u64; bytes.div_ceil(size_of::<u64>())];
        fill(bytemuck::cast_slice_mut(&mut bytemuck::cast_slice_mut::<_, u8>(&mut words)[..bytes]));
        let raw = abi::HostBuffer { words: RArc::new(RVec::from(words)), bytes: bytes as u64 };
        Self { raw, element: PhantomData }
    }
}

impl<T: Pod> From<&[T]> for Array<T> {
    fn from(items: &[T]) -> Self {
        Self::build(items.len(), |array| array.copy_from_slice(items))
    }
}

impl<T: Pod> FromIterator<T> for Array<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::from(&Vec::from_iter(items)[..])
    }
}

impl<T: Pod> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&bytemuck::cast_slice::<_, u8>(&self.raw.words)[..self.raw.bytes as usize])
    }
}

impl<T: Pod> std::fmt::Debug for Array<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Array({} items)", self.len())
    }
}

impl<T> Serialize for Array<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        message::attach(abi::Buffer::Host(self.raw.clone()), serializer)
    }
}

impl<'de, T: Pod> Deserialize<'de> for Array<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let fits = |raw: &abi::HostBuffer| {
            let bytes = raw.bytes as usize;
            bytes.is_multiple_of(size_of::<T>()) && bytes <= size_of_val(&raw.words[..])
        };
        match message::attached(deserializer)? {
            abi::Buffer::Host(raw) if fits(&raw) => Ok(Self { raw, element: PhantomData }),
            _ => Err(de::Error::custom(format!("expected a host array of {}", std::any::type_name::<T>()))),
        }
    }
}
