//! The kernels of a surfel map. They work on one [`Page`] at a time; which pages and chunks is for the
//! map to say.

mod append;
mod carry;
mod compact;
mod erase;
mod index_map;
mod page;
mod sight;
mod summarise;
#[cfg(test)]
mod tests;
mod z_order;

pub use append::append;
pub use carry::Deformation;
pub use compact::compact;
pub use erase::FreeSpace;
pub use index_map::{FillIn, IndexMap, Picture};
pub use page::{CHUNK, Page};
pub use sight::Sight;
pub use summarise::{Summary, summarise};
