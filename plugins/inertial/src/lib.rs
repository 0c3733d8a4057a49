//! The orientation filter: gravity and tracking seeds from an IMU.

mod calibration;
mod consistency;
mod estimate;
mod estimator;
mod fault;
mod filter;
mod kalman;
mod odometer;
mod params;
#[cfg(test)]
mod tests;
mod tilt;
mod timeline;
mod tracking;

pub use filter::Filter;
pub use params::Params;

smalti_sdk::export_nodes!(Filter);
