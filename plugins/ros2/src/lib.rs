//! Live ROS 2 topics in and out, as CDR over Zenoh: through `zenoh-bridge-ros2dds`, or straight to `rmw_zenoh`.

mod bridge;
mod connection;
mod diagnosis;
mod listener;
mod message_type;
mod middleware;
mod naming;
mod outbox;
mod output;
mod rmw_zenoh;
mod source;
mod topics;

pub use output::Publisher;
pub use source::Subscriber;

smalti_sdk::export_nodes!(Subscriber, Publisher);
