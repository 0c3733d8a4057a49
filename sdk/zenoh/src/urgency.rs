//! The qualities of service that a message can have.

use zenoh::qos::{CongestionControl, Priority};

/// How a message is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// It is small, and overtakes the bulk. The sender waits while the link is full.
    Prompt,
    /// It may be large. The sender waits while the link is full.
    Bulk,
    /// It is small, and is dropped if the link is full.
    Perishable,
}

impl Urgency {
    pub(crate) fn qos(self) -> (Priority, CongestionControl) {
        match self {
            Self::Prompt => (Priority::InteractiveHigh, CongestionControl::Block),
            Self::Bulk => (Priority::Data, CongestionControl::Block),
            Self::Perishable => (Priority::InteractiveLow, CongestionControl::Drop),
        }
    }
}
