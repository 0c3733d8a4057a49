//! The lines that close a run: how it went, what was written where, and the verdict.

use std::collections::BTreeMap;
use std::path::Path;

use indicatif::HumanBytes;
use smalti_engine::{Report, Verdict};

use super::stats;
use crate::printable;

/// A subfolder with more files than this, such as one of depth maps, gets a single line.
const MOST_FILES_LISTED: usize = 4;

pub fn describe(report: &Report, folder: &Path) -> String {
    let (frames, seconds) = (report.frames, report.elapsed.as_secs_f64());
    let mut text = format!("{frames} frame{}", if frames == 1 { "" } else { "s" });
    text.extend(report.figures.get("tracked").map(|tracked| format!(", {tracked} tracked,")));
    text += &format!(" in {seconds:.1} s ({:.1} fps)", stats::fps(report));
    text.extend(report.peak_memory_mib.map(|mib| format!(", {mib} MiB at most")));
    text.extend(report.device.as_ref().map(|device| format!(", on {device}")));
    text += "\n";

    let rows = rows(&report.files, folder);
    let width = rows.iter().map(|(path, ..)| path.chars().count()).max().unwrap_or(0);
    for (path, bytes, about) in rows {
        text += &format!("  {path:width$}  {:>10}  {}\n", HumanBytes(bytes).to_string(), printable(&about));
    }
    text.extend(crate::scale::is_unknown(report).then(|| format!("{}\n", crate::scale::REMARK)));
    text.extend(crate::georeference::summary(report));
    text + &verdict(&report.verdict)
}

/// The grade, and a line for each reason.
fn verdict(Verdict { grade, reasons }: &Verdict) -> String {
    let line = |reason: &String| match reason.starts_with(Verdict::FAILED) {
        // The error follows, with its advice.
        true => format!("  - {}\n", Verdict::FAILED),
        false => format!("  - {}\n", printable(reason)),
    };
    format!("verdict: {grade}\n{}", String::from_iter(reasons.iter().map(line)))
}

/// The path, size in bytes and description of each file or crowded subfolder.
fn rows(files: &BTreeMap<String, String>, folder: &Path) -> Vec<(String, u64, String)> {
    let shown = |name: &str| printable(&folder.join(name).to_string_lossy());
    let bytes = |name: &str| folder.join(name).metadata().map_or(0, |file| file.len());
    let mut groups: BTreeMap<&str, Vec<(&str, &str)>> = BTreeMap::new();
    for (name, about) in files {
        groups.entry(name.split_inclusive('/').next().unwrap_or(name)).or_default().push((name, about));
    }
    let mut rows = Vec::new();
    for (name, group) in groups {
        if group.len() > MOST_FILES_LISTED {
            let total = group.iter().map(|(name, _)| bytes(name)).sum();
            rows.push((shown(name), total, format!("{} files", group.len())));
        } else {
            rows.extend(group.into_iter().map(|(name, about)| (shown(name), bytes(name), about.to_owned())));
        }
    }
    rows
}
