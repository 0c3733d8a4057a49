//! Names of the run's figures that mean something to the runtime. See `Host::set_figure`.

/// What is left of the memory budget, in MiB. The runtime sets it, and it is not in `stats.json`.
pub const SPARE_MEMORY_MIB: &str = "spare_memory_mib";
/// How much more memory a node will need once the input has ended, in MiB. It is not in `stats.json`.
pub const RESERVED_MEMORY_MIB: &str = "reserved_memory_mib";
/// A node sets it to 1 if lengths are not metres, as with a single camera.
pub const SCALE_IS_UNKNOWN: &str = "scale_is_unknown";
