//! Embeds the SDK's sources for `smalti new`, and lets the stock plugins be linked in.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// All that a new plugin depends on, from the root of the workspace.
const SDK: [&str; 16] = [
    "Cargo.toml",
    "Cargo.lock",
    "LICENSE-APACHE",
    "LICENSE-MIT",
    "sdk/abi",
    "sdk/dense",
    "sdk/geometry",
    "sdk/harness",
    "sdk/os",
    "sdk/sdk",
    "sdk/simd",
    "sdk/simulator",
    "sdk/stores",
    "sdk/vision",
    "sdk/vulkan",
    "sdk/wgsl",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Each plugin exports the same two symbols for the loader. Of a linked one, neither is used.
    if env::var("CARGO_CFG_TARGET_ENV")? == "msvc" {
        println!("cargo::rustc-link-arg=/FORCE:MULTIPLE");
    } else if env::var("CARGO_CFG_TARGET_VENDOR")? != "apple" {
        println!("cargo::rustc-link-arg=-Wl,--allow-multiple-definition");
    }

    let (root, mut files) = (Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../.."), Vec::new());
    for part in SDK {
        println!("cargo::rerun-if-changed={}", root.join(part).display());
        collect(&root, part.into(), &mut files)?;
    }
    files.sort();
    let mut table = String::from("&[\n");
    for file in files {
        writeln!(table, "({file:?}, include_str!({:?})),", root.join(&file))?;
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("sdk.rs"), table + "]")?)
}

fn collect(root: &Path, path: PathBuf, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if root.join(&path).is_dir() {
        fs::read_dir(root.join(&path))?
            .try_for_each(|entry| collect(root, path.join(entry?.file_name()), files))
    } else {
        // An editor may have left files of its own.
        let is_source =
            path.extension().is_none_or(|it| ["rs", "wgsl", "toml", "lock"].map(Some).contains(&it.to_str()));
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        files.extend((is_source && !is_hidden).then_some(path));
        Ok(())
    }
}
