//! Recognising a place: an [`Index`] says which keyframes look like another, and [`compare`] whether they truly
//! show the same, and from where.

mod agreement;
mod buckets;
mod comparison;
mod consensus;
mod descriptors;
mod histograms;
mod index;
mod saved;
#[cfg(test)]
mod tests;

pub use comparison::{Overlap, compare, pose_by_descriptors};
pub use descriptors::describe;
pub use histograms::features_of;
pub use index::Index;
pub use saved::restore;
