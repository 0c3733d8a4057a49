//! Compiles a plugin's WGSL kernels to SPIR-V from its build script.
//!
//! ```no_run
//! // In the `main` of build.rs:
//! smalti_wgsl::compile("src");
//! ```
//!
//! Each `.wgsl` file under that folder with a `@compute` entry point `main` becomes a kernel, which
//! `smalti_sdk::kernel!("filters/blur.wgsl")` gives by its path there.
//!
//! A line `#include "path.wgsl"` takes in another file once, by its path under the folder. These are built in:
//!
//! | line | gives |
//! |---|---|
//! | `#include <smalti/grid.wgsl>` | the items of one invocation, for `smalti_sdk::gpu::Grid` |
//! | `#include <smalti/camera.wgsl>` | `Pinhole` and `Rigid`, with projection and motion |
//! | `#include <smalti/packing.wgsl>` | the bit layouts of a `View`'s texels |
//!
//! A kernel binds storage buffers in group 0, numbered from 0, and at most 128 bytes of `var<immediate>`. On a CPU,
//! read-only arrays of `u32`, `f32`, `vec4u` and `vec4f` are much the fastest to load from, as texel buffers. Each
//! kernel is compiled with those and without, and the constant `SMALTI_READS_TEXELS` tells it which.
//!
//! Every device takes workgroups of 128 invocations with 16 KiB of `var<workgroup>`, and four buffers. If a kernel binds more
//! buffers than a device takes, its smallest arrays are copied into one for each dispatch. That is slower, and at most
//! three of the buffers may then be other than an `array<T>`.
//!
//! A line `#native` also compiles the kernel to vector instructions, which a CPU device with AVX2 runs several times as
//! fast as its driver would. The crate then needs `smalti-simd` among its dependencies. The build says if the kernel uses
//! something that has no such form, as workgroup memory and `switch` have not. `SMALTI_IS_NATIVE` tells the forms apart,
//! and in the native one `_ = items[i];` starts to fetch an item into the cache.

mod cpu_tuning;
mod native;
mod source;

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, bail, ensure};
use naga::back::spv;
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use naga::{AddressSpace, Module, ShaderStage, StorageAccess};

use crate::source::Source;

const MAX_CONSTANTS_BYTES: u32 = 128;

/// Compiles every kernel under `folder`. If one is wrong, it says where, and ends the build script.
pub fn compile(folder: impl AsRef<Path>) {
    println!("cargo::rerun-if-changed={}", folder.as_ref().display());
    let out = env::var_os("OUT_DIR").context("OUT_DIR is not set: call this from a build script");
    if let Err(error) = out.and_then(|out| compile_into(folder.as_ref(), Path::new(&out))) {
        eprintln!("{error:#}");
        std::process::exit(1);
    }
}

fn compile_into(folder: &Path, out: &Path) -> Result<()> {
    for path in wgsl_files(folder, Path::new(""))? {
        let source = Source::read(folder, &path)?;
        if source.is_kernel() {
            let code =
                kernel(&source, &path).with_context(|| format!("in {}", folder.join(&path).display()))?;
            let target = out.join(path).with_extension("wgsl.rs");
            fs::create_dir_all(target.parent().unwrap_or(out))?;
            fs::write(&target, code).with_context(|| format!("cannot write {}", target.display()))?;
        }
    }
    Ok(())
}

fn wgsl_files(folder: &Path, inside: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let here = folder.join(inside);
    for entry in fs::read_dir(&here).with_context(|| format!("cannot list {}", here.display()))? {
        let path = inside.join(entry?.file_name());
        if folder.join(&path).is_dir() {
            files.extend(wgsl_files(folder, &path)?);
        } else if path.extension().is_some_and(|extension| extension == "wgsl") {
            files.push(path);
        }
    }
    Ok(files)
}

/// The Rust expression for one kernel.
fn kernel(source: &Source, path: &Path) -> Result<String> {
    let (tuned, plain) = (form(source, true)?, form(source, false)?);
    let has_texels = tuned.formats != plain.formats;
    let Form { spirv, formats, bindings, constants_bytes } = if has_texels { &tuned } else { &plain };
    let bindings: Vec<String> =
        bindings.iter().map(|access| format!("smalti_sdk::internal::abi::Access::{access}")).collect();
    let mut code = format!(
        "smalti_sdk::gpu::Kernel::new({:?}, &{spirv:?}, &[{}], &{formats:?}, {constants_bytes})",
        path.with_extension("").to_string_lossy(),
        bindings.join(", ")
    );
    if has_texels {
        code += &format!(".or_plain(&{:?}, &{:?})", plain.spirv, plain.formats);
    }
    if source.is_native() {
        let (module, info) = Variant::new(source, false, true).parse()?;
        let entry = native::translate(&module, &info).map_err(|error| {
            anyhow!("a `#native` kernel cannot have {error}: do without it, or remove that line")
        })?;
        code += &format!(".or_native({entry})");
    }
    Ok(code)
}

/// A kernel's text, with the constants that tell it which form it is.
struct Variant<'a> {
    source: &'a Source,
    text: String,
}

impl<'a> Variant<'a> {
    fn new(source: &'a Source, reads_texels: bool, is_native: bool) -> Self {
        let constants =
            format!("const SMALTI_READS_TEXELS = {reads_texels};\nconst SMALTI_IS_NATIVE = {is_native};");
        Self { source, text: format!("{}\n{constants}\n", source.text()) }
    }

    fn parse(&self) -> Result<(Module, ModuleInfo)> {
        let module = naga::front::wgsl::parse_str(&self.text)
            .map_err(|error| self.located(error.location(&self.text), error.emit_to_string(&self.text)))?;
        self.validate(&module).map(|info| (module, info))
    }

    fn validate(&self, module: &Module) -> Result<ModuleInfo> {
        Validator::new(ValidationFlags::all(), Capabilities::default() | Capabilities::IMMEDIATES)
            .validate(module)
            .map_err(|error| self.located(error.location(&self.text), error.emit_to_string(&self.text)))
    }

    fn located(&self, place: Option<naga::SourceLocation>, report: String) -> anyhow::Error {
        let Some(place) = place else { return anyhow!(report) };
        anyhow!(
            "at {} (the lines below are counted with includes)\n{report}",
            self.source.origin(place.line_number)
        )
    }
}

/// A kernel with texel buffers, or without.
struct Form {
    spirv: Vec<u32>,
    formats: Vec<i32>,
    bindings: Vec<&'static str>,
    constants_bytes: u32,
}

fn form(source: &Source, reads_texels: bool) -> Result<Form> {
    let variant = Variant::new(source, reads_texels, false);
    let (mut module, _) = variant.parse()?;
    let (bindings, constants_bytes) = interface(&module)?;
    cpu_tuning::hoist_constants(&mut module);
    if reads_texels {
        cpu_tuning::fetch_as_texels(&mut module, |module| variant.validate(module).is_ok());
    }
    let info = variant.validate(&module)?;
    // Each of these guards costs a CPU driver dearly, and the device already confines wrong indices.
    let options = spv::Options {
        lang_version: (1, 3),
        flags: spv::WriterFlags::empty(),
        force_loop_bounding: false,
        emit_int_div_checks: false,
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        ..Default::default()
    };
    let entry = spv::PipelineOptions { shader_stage: ShaderStage::Compute, entry_point: "main".into() };
    let mut spirv =
        spv::write_vec(&module, &info, &options, Some(&entry)).context("a kernel's entry point is `main`")?;
    cpu_tuning::images_to_buffers(&mut spirv);
    let mut formats = vec![0; bindings.len()];
    for (_, global) in module.global_variables.iter() {
        if let (Some(place), Some(format)) = (&global.binding, cpu_tuning::texel_format(&module, global)) {
            formats[place.binding as usize] = format;
        }
    }
    Ok(Form { spirv, formats, bindings, constants_bytes })
}

/// How each binding is used, and the size of the constants.
fn interface(module: &Module) -> Result<(Vec<&'static str>, u32)> {
    let (mut bindings, mut constants_bytes) = (Vec::new(), 0);
    for (_, global) in module.global_variables.iter() {
        match (global.space, &global.binding) {
            (AddressSpace::Storage { access }, Some(place)) if place.group == 0 => {
                bindings.push((
                    place.binding,
                    if access.contains(StorageAccess::STORE) { "Write" } else { "Read" },
                ));
            }
            (AddressSpace::Immediate, _) => {
                constants_bytes = module.types[global.ty].inner.size(module.to_ctx())
            }
            (_, None) => {}
            _ => bail!(
                "`{}` must be a `var<storage>` in group 0",
                global.name.as_deref().unwrap_or("a binding")
            ),
        }
    }
    bindings.sort_unstable();
    ensure!(
        (0..).zip(&bindings).all(|(index, (number, _))| index == *number),
        "number the bindings 0, 1, 2 and so on"
    );
    ensure!(
        constants_bytes <= MAX_CONSTANTS_BYTES,
        "its `var<immediate>` has {constants_bytes} bytes: move all beyond {MAX_CONSTANTS_BYTES} to a buffer"
    );
    Ok((bindings.into_iter().map(|(_, access)| access).collect(), constants_bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    const KERNEL: &str = "#include \"twice.wgsl\"\n#include \"twice.wgsl\"\n\
        struct Constants { gain: f32, count: u32 }\nvar<immediate> constants: Constants;\n\
        @group(0) @binding(1) var<storage, read_write> result: array<f32>;\n\
        @group(0) @binding(0) var<storage, read> given: array<f32>;\n\
        @compute @workgroup_size(1) fn main() { result[0] = twice(given[0]) * constants.gain; }\n";

    fn compiled(kernel: &str, twice: &str) -> Result<String> {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("deep")).unwrap();
        fs::write(folder.path().join("deep/scale.wgsl"), kernel).unwrap();
        fs::write(folder.path().join("twice.wgsl"), twice).unwrap();
        compile_into(folder.path(), &folder.path().join("out"))?;
        Ok(fs::read_to_string(folder.path().join("out/deep/scale.wgsl.rs")).unwrap())
    }

    const TWICE: &str = "fn twice(x: f32) -> f32 { return 2.0 * x; }";

    #[test]
    fn a_kernel_is_described_by_its_own_declarations() {
        let code = compiled(KERNEL, TWICE).unwrap();
        assert!(
            code.contains("\"deep/scale\"")
                && code.ends_with("Access::Write], &[0, 0], 8)")
                && code.contains("Access::Read, ")
        );
    }

    #[test]
    fn errors_name_the_file_and_line_that_was_written() {
        let error =
            format!("{:#}", compiled(KERNEL, "\n\nfn twice(x: f32) -> f32 { return y; }").unwrap_err());
        assert!(error.contains("twice.wgsl:3"), "{error}");
        let error =
            format!("{:#}", compiled(&KERNEL.replace("binding(1)", "binding(2)"), TWICE).unwrap_err());
        assert!(error.contains("number the bindings"), "{error}");
    }

    #[test]
    fn a_native_kernel_says_what_it_cannot_have() {
        let kernel = format!("#native\n{}", KERNEL.replace("size(1)", "size(64)"));
        assert!(compiled(&kernel, TWICE).unwrap().contains(".or_native("));
        let error = format!("{:#}", compiled(&kernel, &TWICE.replace("2.0 * x", "tanh(x)")).unwrap_err());
        assert!(error.contains("scale.wgsl") && error.contains("cannot have the function Tanh"), "{error}");
    }

    #[test]
    fn a_read_only_array_is_a_texel_buffer_unless_it_has_a_constant_index() {
        let code = compiled(&KERNEL.replace("given[0]", "given[constants.count]"), TWICE).unwrap();
        assert!(code.contains("&[100, 0], 8).or_plain(") && code.ends_with("&[0, 0])"), "{code}");
    }
}
