//! Compiles the kernels.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    smalti_wgsl::compile("src").map_err(|error| {
        eprintln!("{error:#}");
        "a kernel does not compile".into()
    })
}
