//! Compiles a plugin's WGSL kernels to SPIR-V from its build script.
