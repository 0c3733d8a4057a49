//! How a node keeps to the run's memory budget once the input has ended.

use smalti_sdk::figures::{RESERVED_MEMORY_MIB, SPARE_MEMORY_MIB};
use smalti_sdk::messages::{PackedSurfel, SurfelMap};
use smalti_sdk::prelude::*;

/// However little is left, a node may take this much, which is enough for a coarse result.
const LEAST_SPARE_MIB: usize = 32;

/// The bytes that a node may take to finish, if the run has a budget.
pub fn spare_bytes(host: &Host) -> Result<Option<usize>> {
    let figures = host.run_info()?.figures;
    Ok(figures.get(SPARE_MEMORY_MIB).map(|&mib| (mib as usize).max(LEAST_SPARE_MIB) << 20))
}

/// Has the input end early enough to leave this node so many more bytes. A later call replaces an earlier one.
pub fn reserve(host: &Host, bytes: usize) {
    host.set_figure(RESERVED_MEMORY_MIB, bytes as f64 / f64::from(1 << 20));
}

/// The same, for one more copy of a map.
pub fn reserve_copy(host: &Host, map: &SurfelMap) {
    reserve(host, map.segments.iter().map(crate::slots).sum::<usize>() * size_of::<PackedSurfel>());
}
