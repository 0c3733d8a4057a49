//! All that the page shows but the map: `Account` in `page/types.js`.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use smalti_sdk::RunInfo;
use smalti_sdk::prelude::*;

use crate::pictures::Pictures;
use crate::scan::Scan;
use crate::track::Track;

/// A longer warning or parameter is cut short. The terminal or `graph.yaml` has it whole.
const MOST_CHARS: usize = 1000;

/// The part of the account that comes from the node's inputs.
#[derive(Serialize)]
pub struct Progress {
    track: Track,
    pictures: Pictures,
    /// The names and values of each node's parameters.
    params: BTreeMap<String, Vec<[String; 2]>>,
}

impl Progress {
    pub fn of(scan: &Scan, host: &Host) -> Self {
        let row = |(name, value): (&String, &Value)| {
            [name.clone(), shortened(value.as_str().map_or_else(|| value.to_string(), Into::into))]
        };
        let nodes = scan.settings.nodes.iter();
        let params =
            nodes.map(|(name, node)| (name.clone(), node.params.iter().map(row).collect())).collect();
        Self { track: Track::of(scan), pictures: Pictures::of(scan, host), params }
    }
}

/// What only the live page is told.
#[derive(Clone, Serialize)]
pub struct Serving {
    /// It tells this run from another on the same port.
    pub run: String,
    /// The number of the model on offer, until the run is over.
    pub model: Option<u64>,
    /// Where the page's file is, or will be, unless it could not be written.
    pub report: Option<String>,
}

#[derive(Serialize)]
struct Account<'a> {
    run: RunInfo,
    /// The name of the output folder.
    folder: String,
    #[serde(flatten)]
    progress: &'a Progress,
    serving: Option<Serving>,
}

/// Adds what the runtime knows.
pub fn to_json(progress: &Progress, host: &Host, serving: Option<Serving>) -> Result<String> {
    let mut run = host.run_info()?;
    run.files = by_folder(run.files);
    for warning in &mut run.warnings {
        warning.message = shortened(std::mem::take(&mut warning.message));
    }
    let path = host.output_dir().canonicalize().unwrap_or_else(|_| host.output_dir());
    let folder = path.file_name().unwrap_or_default().to_string_lossy().into();
    Ok(serde_json::to_string(&Account { run, folder, progress, serving })?)
}

fn shortened(mut text: String) -> String {
    if let Some((end, _)) = text.char_indices().nth(MOST_CHARS) {
        text.replace_range(end.., "…");
    }
    text
}

/// Gives each subfolder, which may hold a file for every frame, a single entry.
fn by_folder(mut files: BTreeMap<String, String>) -> BTreeMap<String, String> {
    let mut folders = BTreeMap::<String, usize>::new();
    files.retain(|path, _| {
        let folder = path.split_once('/').map(|(folder, _)| format!("{folder}/"));
        folder.map(|folder| *folders.entry(folder).or_default() += 1).is_none()
    });
    let about = |count| format!("{count} file{}", if count == 1 { "" } else { "s" });
    files.extend(folders.into_iter().map(|(folder, count)| (folder, about(count))));
    files
}
