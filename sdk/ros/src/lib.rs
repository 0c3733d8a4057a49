//! ROS bags and messages, without ROS.
//!
//! A [`Bag`] streams the [`Record`]s of ROS 1 and ROS 2 recordings, and a [`BagWriter`] writes them. The
//! messages in [`msg`], a [`Picture`] and a [`TransformTree`] know no container.

mod bag;
mod exercise;
pub mod msg;
mod picture;
#[doc(hidden)]
pub mod realsense;
mod transforms;
mod wire;
mod writer;

pub use bag::{Bag, Messages, Record, Topic};
#[doc(hidden)]
pub use exercise::{exercise_bag, exercise_message};
pub use msg::{Message, Time};
pub use picture::{Content, Picture};
pub use transforms::TransformTree;
pub use wire::{Malformed, Wire};
pub use writer::{BagWriter, Compression, Container};
