//! Camera trackers. They have the same ports, so either replaces the other.

mod alignment;
mod dense;
mod forecast;
mod icp;
mod motion;
#[cfg(test)]
mod tests;
mod tracking;

pub use dense::Dense;
pub use icp::Icp;

smalti_sdk::export_nodes!(Icp, Dense);
