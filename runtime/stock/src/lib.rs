//! The stock plugins, for a `smalti` that is built without their libraries.
//!
//! `cargo install` copies an executable and nothing else, so there the plugins are linked in. A build of the whole
//! workspace leaves their libraries beside the executable, and loads those. It selects this crate too, and so turns on
//! the default feature `dynamic`, which `smalti` itself does not ask for.

use smalti_engine::Linked;

macro_rules! linked {
    ($($plugin:ident),*) => {
        /// The plugins that are linked in.
        #[cfg(not(feature = "dynamic"))]
        pub const LINKED: &[Linked] =
            &[$(Linked { name: stringify!($plugin), node_types: $plugin::smalti_node_types }),*];
        /// The plugins that are linked in.
        #[cfg(feature = "dynamic")]
        pub const LINKED: &[Linked] = &[];

        /// The crates of all stock plugins.
        pub const NAMES: &[&str] = &[$(stringify!($plugin)),*];
    };
}

linked!(
    smalti_deformation,
    smalti_depth,
    smalti_export,
    smalti_fusion,
    smalti_height_maps,
    smalti_inertial,
    smalti_loops,
    smalti_maps,
    smalti_masks,
    smalti_mono,
    smalti_output,
    smalti_planar,
    smalti_report,
    smalti_ros2,
    smalti_sfm,
    smalti_source,
    smalti_structure,
    smalti_tracker
);
