//! Fusion nodes. Fusion alone owns the map, and alone says which corrections took effect.

mod surfels;

pub use surfels::Surfels;

smalti_sdk::export_nodes!(Surfels);
