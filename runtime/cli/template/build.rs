//! Compiles each WGSL kernel under `src` to SPIR-V.

fn main() {
    smalti_wgsl::compile("src");
}
