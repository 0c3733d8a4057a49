//! The orientation filter: gravity and tracking seeds from an IMU.

mod audit;
mod calibration;
mod estimator;
mod fault;
mod filter;
mod navigator;
mod odometer;
mod params;
mod plumb;
#[cfg(test)]
mod tests;
mod timeline;
mod tracking;

pub use filter::Filter;
pub use params::Params;

smalti_sdk::export_nodes!(Filter);
