//! `report.html`, and the same page live.
//!
//! The node follows the run in a `scan`. From that come the two documents that the `page` shows: the `account` of
//! the run, with its `track` and `pictures`, and the `model` of the map, with the `photos`. The file embeds them, and
//! the `live` view serves them. The page's own source is in `page/`, beside `src/`.

mod account;
mod frames;
mod image;
mod live;
mod model;
mod node;
mod page;
mod photos;
mod pictures;
mod scan;
mod settings;
#[cfg(test)]
mod tests;
mod track;
mod visits;

pub use node::Report;
pub use photos::Photos;

smalti_sdk::export_nodes!(Report, Photos);
