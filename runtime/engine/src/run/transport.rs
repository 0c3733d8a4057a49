//! The link between the hosts of a graph, which the caller of the engine supplies.

use std::sync::Arc;

/// Carries bytes between the hosts of a graph, which it knows by their index in the plan.
pub trait Transport: Send + Sync {
    /// Starts passing all that arrives to `inbox`.
    fn open(&self, inbox: Arc<dyn Inbox>) -> Result<(), String>;
    /// Sends a message, which is lost if that host is not there. Those of one urgency keep their order.
    fn send(&self, host: usize, message: Vec<u8>, is_urgent: bool) -> Result<(), String>;
    /// Sends what is queued, and lets go of the inbox.
    fn close(&self);
}

/// Takes what a [`Transport`] receives. It does not wait.
pub trait Inbox: Send + Sync {
    /// A message that claims to be of this host. It may be anything.
    fn deliver(&self, host: usize, message: Vec<u8>);
    /// The link to this host has broken.
    fn vanished(&self, host: usize);
}
