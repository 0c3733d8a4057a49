//! The warnings of a run, for its account.

use serde::Serialize;

/// Further warnings that differ from these are only counted.
pub(super) const MOST_WARNINGS: usize = 300;

/// A line that was logged as a warning or an error.
#[derive(Clone, Debug, Serialize)]
pub struct Warning {
    /// The node that logged it, or `None` for the runtime.
    pub node: Option<String>,
    /// Its text.
    pub message: String,
    /// How often it was logged.
    pub count: u64,
}

#[derive(Clone, Default)]
pub(super) struct Warnings(pub Vec<Warning>);

impl Warnings {
    pub fn add(&mut self, node: Option<&str>, message: &str) {
        let find =
            |node, message| self.0.iter().position(|it| it.node.as_deref() == node && it.message == message);
        let has_room = self.0.len() < MOST_WARNINGS || find(node, message).is_some();
        let (node, message) =
            if has_room { (node, message) } else { (None, "further warnings are only in the log") };
        match find(node, message) {
            Some(index) => self.0[index].count += 1,
            None => self.0.push(Warning { node: node.map(str::to_owned), message: message.into(), count: 1 }),
        }
    }
}
