//! A Zenoh session that talks only to the endpoints that it is given.
//!
//! It is the only crate that names `zenoh`. Hosts of one graph and the ROS 2 nodes both go through it.

mod publisher;
mod session;
mod settings;
mod urgency;

pub use publisher::Publisher;
pub use session::Session;
pub use settings::{Endpoints, Extra, Settings};
pub use urgency::Urgency;

/// Zenoh's own errors end in places in its source, which mean nothing to a user.
fn plain(error: impl ToString) -> anyhow::Error {
    let text = error.to_string();
    let mut parts = text.split(" at ");
    let mut kept = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        match part.split_once(".rs:") {
            Some((_, rest)) => kept += rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.'),
            None => kept.extend([" at ", part]),
        }
    }
    anyhow::anyhow!(kept)
}
