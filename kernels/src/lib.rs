//! The WGSL kernels of the stock smalti plugins, with their typed launchers.
