//! Compiles the kernels.

fn main() {
    smalti_wgsl::compile("src");
}
