//! A WGSL file with its includes spliced in.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// The files that every kernel can include. What they define is kept from release to release.
const BUILT_IN: [(&str, &str); 3] = [
    ("<smalti/camera.wgsl>", include_str!("../include/camera.wgsl")),
    ("<smalti/grid.wgsl>", include_str!("../include/grid.wgsl")),
    ("<smalti/packing.wgsl>", include_str!("../include/packing.wgsl")),
];

#[derive(Default)]
pub(crate) struct Source {
    files: Vec<PathBuf>,
    lines: Vec<Line>,
    is_native: bool,
}

struct Line {
    text: String,
    file: usize,
    number: usize,
}

impl Source {
    pub fn read(folder: &Path, path: &Path) -> Result<Self> {
        let mut source = Self::default();
        source.include(folder, path)?;
        Ok(source)
    }

    fn include(&mut self, folder: &Path, path: &Path) -> Result<()> {
        let built_in = BUILT_IN.iter().find(|(name, _)| Path::new(name) == path);
        let path = if built_in.is_some() { path.to_owned() } else { folder.join(path) };
        if self.files.contains(&path) {
            return Ok(());
        }
        let text = built_in.map_or_else(|| fs::read_to_string(&path), |&(_, text)| Ok(text.into()));
        let text = text.with_context(|| format!("cannot read {}", path.display()))?;
        let file = self.files.len();
        self.files.push(path.clone());
        for (number, line) in (1..).zip(text.trim_start_matches('\u{feff}').lines()) {
            match line.trim().strip_prefix("#include") {
                Some(name) => self
                    .include(folder, Path::new(name.trim().trim_matches('"')))
                    .with_context(|| format!("included at {}:{number}", path.display()))?,
                None if line.trim() == "#native" => self.is_native = true,
                None => self.lines.push(Line { text: line.to_owned(), file, number }),
            }
        }
        Ok(())
    }

    /// Whether it has an entry point, and is not only there to be included.
    pub fn is_kernel(&self) -> bool {
        self.lines
            .iter()
            .any(|line| line.file == 0 && line.text.split("//").take(1).any(|code| code.contains("@compute")))
    }

    /// Whether it asks to be compiled for the processor too.
    pub fn is_native(&self) -> bool {
        self.is_native
    }

    pub fn text(&self) -> String {
        self.lines.iter().flat_map(|line| [&line.text, "\n"]).collect()
    }

    /// The file and line from which a line of [`text`](Self::text) came. Both count from one.
    pub fn origin(&self, number: u32) -> String {
        let line = self.lines.get((number as usize).saturating_sub(1)).or(self.lines.last());
        line.map(|line| format!("{}:{}", self.files[line.file].display(), line.number)).unwrap_or_default()
    }
}
