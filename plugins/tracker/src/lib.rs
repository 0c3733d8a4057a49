//! Camera trackers.
