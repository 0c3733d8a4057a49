//! Embeds the stock graphs, so that the command needs no data folder.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../../graphs");
    println!("cargo::rerun-if-changed={}", folder.display());

    let mut files: Vec<PathBuf> = Vec::new();
    if folder.is_dir() {
        files = fs::read_dir(&folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<_>>()?;
    }
    files.retain(|file| file.extension().is_some_and(|extension| extension == "yaml"));
    files.sort_by(|a, b| a.file_stem().cmp(&b.file_stem()));

    let mut table = String::from("&[\n");
    for file in &files {
        let name = file.file_stem().unwrap_or_default();
        writeln!(table, "StockGraph {{ name: {name:?}, text: include_str!({file:?}) }},")?;
    }
    table.push(']');
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("stock_graphs.rs"), table)?)
}
