//! A running node, as the scheduler drives it.

use abi_stable::{StableAbi, sabi_trait, sabi_trait::TD_Opaque};

use crate::{Fallible, Packet, RArc, RBox, ROption, RSlice, RSliceMut, RStr, RVec};

/// What one port carries at one tick: a packet, or an explicit nothing.
pub type Slot = ROption<RArc<Packet>>;

/// Whether input is still arriving.
#[repr(u8)]
#[derive(StableAbi, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// The sources supplied this tick.
    Running,
    /// The input has ended, and what is left on delayed edges is going round.
    Closing,
}

/// The tick that a node is asked to run.
#[repr(C)]
#[derive(StableAbi, Clone, Copy, Debug, PartialEq, Eq)]
pub struct TickInfo {
    /// Counted from zero, on through the closing ticks.
    pub index: u64,
    /// Whether input is still arriving.
    pub phase: Phase,
}

/// What a node says after a tick.
#[repr(u8)]
#[derive(StableAbi, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// Go on.
    Continue,
    /// This source had nothing for this tick and has nothing more.
    EndOfInput,
}

/// One node. No call unwinds: a panic comes back as an error.
#[sabi_trait]
pub trait Node: Send {
    /// Runs one tick. Both slices follow the order of the node type's ports. An input has one slot for
    /// each edge that ends in it, and the outputs start empty.
    fn tick(
        &mut self,
        tick: TickInfo,
        inputs: RSlice<'_, RVec<Slot>>,
        outputs: RSliceMut<'_, Slot>,
    ) -> Fallible<Flow>;
    /// Called once after the last tick, however the run ended, unless this node itself failed.
    fn finish(&mut self) -> Fallible<()>;
    /// Whether `finish` waits until the stage's ordinary nodes have finished.
    fn finishes_last(&self) -> bool;
    /// The address of a later function table, if this node has it.
    #[sabi(last_prefix_field)]
    fn extension(&self, name: RStr<'_>) -> ROption<usize>;
}

/// An owned [`Node`].
pub type NodeRef = Node_TO<'static, RBox<()>>;

impl NodeRef {
    /// Wraps an implementation.
    pub fn new(node: impl Node + 'static) -> Self {
        Self::from_value(node, TD_Opaque)
    }
}
