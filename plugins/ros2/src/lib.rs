//! Live ROS 2 topics in and out, as `zenoh-bridge-ros2dds` carries them: CDR, under the topic's name.

mod bridge;
mod listener;
mod output;
mod source;
mod topics;

pub use output::Publisher;
pub use source::Subscriber;

smalti_sdk::export_nodes!(Subscriber, Publisher);
