//! `--trace`: spans in the Trace Event Format, which Perfetto opens. They are written as they come.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use miette::{IntoDiagnostic, Result, ensure};
use parking_lot::Mutex;
use serde_json::{Value, json};
use smalti_engine::{Activity, Span, Tracer};
use smalti_formats::atomic::Partial;

const START: &str = "{\"traceEvents\":";
/// Perfetto shows a group of tracks for each "process".
const NODES: u32 = 1;
const DEVICE: u32 = 2;

pub struct Trace {
    path: PathBuf,
    origin: Instant,
    /// Absent once it is closed.
    file: Mutex<Option<File>>,
}

struct File {
    /// Or the first failure to write, after which the run goes on without it.
    partial: smalti_formats::Result<Partial>,
    /// The number of each node's track, in each group.
    tracks: [HashMap<String, usize>; 2],
}

impl Trace {
    pub fn create(path: &Path) -> Result<Self> {
        check_place(path)?;
        let mut partial = Partial::create(path).into_diagnostic()?;
        let [nodes, device] = [(NODES, "nodes"), (DEVICE, "device")]
            .map(|(group, name)| json!({ "ph": "M", "name": "process_name", "pid": group, "args": { "name": name } }));
        partial.fill(|file| write!(file, "{START}[\n{nodes},\n{device}")).into_diagnostic()?;
        let file = File { partial: Ok(partial), tracks: Default::default() };
        Ok(Self { path: path.into(), origin: Instant::now(), file: Mutex::new(Some(file)) })
    }

    pub fn discard(&self) {
        self.file.lock().take();
    }

    /// Gives the file its name, and returns that.
    pub fn close(&self) -> Result<&Path> {
        let Some(File { partial, .. }) = self.file.lock().take() else { return Ok(&self.path) };
        // One of the run's own files may have taken it since.
        check_place(&self.path)?;
        let mut partial = partial.into_diagnostic()?;
        partial.fill(|file| writeln!(file, "\n]}}")).and_then(|()| partial.finish()).into_diagnostic()?;
        Ok(&self.path)
    }
}

/// A trace replaces nothing but another trace, or an empty file.
fn check_place(path: &Path) -> Result<()> {
    let (help, shown) = ("give --trace the name of a new file", path.display());
    let names_a_folder = path
        .file_name()
        .is_none_or(|name| !path.as_os_str().as_encoded_bytes().ends_with(name.as_encoded_bytes()));
    ensure!(!names_a_folder && (path.is_file() || !path.exists()), help = help, "`{shown}` is not a file");
    let mut start = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(START.len() as u64).read_to_end(&mut start));
    let is_free = !path.exists() || (read.is_ok() && (start.is_empty() || start == START.as_bytes()));
    ensure!(is_free, help = help, "`{shown}` is not a trace, so the trace will not replace it");
    Ok(())
}

impl Tracer for Trace {
    fn span(&self, &Span { node, activity, start, end }: &Span) {
        let (group, category, name, args) = match activity {
            Activity::Build => (NODES, "node", "build".into(), json!({})),
            Activity::Tick { index } => (NODES, "node", node.into(), json!({ "tick": index })),
            Activity::Finish => (NODES, "node", "finish".into(), json!({})),
            Activity::Starved { input } => (NODES, "wait", format!("wait for {input}"), json!({})),
            Activity::Blocked { output } => (NODES, "wait", format!("wait for room on {output}"), json!({})),
            Activity::Device { kernel, bytes } => {
                (DEVICE, "device", kernel.into(), json!({ "bytes": bytes }))
            }
        };
        // Whole microseconds, so that rounding cannot make neighbours overlap.
        let [start, end] = [start, end].map(|moment| (moment - self.origin).as_micros() as u64);
        if let Some(file) = &mut *self.file.lock() {
            let track = file.track(group, node);
            file.add(&json!({
                "ph": "X", "cat": category, "name": name, "pid": group, "tid": track, "ts": start, "dur": end - start, "args": args,
            }));
        }
    }

    fn memory(&self, bytes: u64) {
        let now = self.origin.elapsed().as_micros() as u64;
        if let Some(file) = &mut *self.file.lock() {
            file.add(&json!({ "ph": "C", "cat": "memory", "name": "memory", "pid": NODES, "ts": now, "args": { "bytes": bytes } }));
        }
    }
}

impl File {
    fn track(&mut self, group: u32, node: &str) -> usize {
        let next = self.tracks.iter().map(HashMap::len).sum::<usize>() + 1 + DEVICE as usize;
        let tracks = &mut self.tracks[usize::from(group == DEVICE)];
        if let Some(&track) = tracks.get(node) {
            return track;
        }
        tracks.insert(node.into(), next);
        self.add(
            &json!({ "ph": "M", "name": "thread_name", "pid": group, "tid": next, "args": { "name": node } }),
        );
        next
    }

    fn add(&mut self, event: &Value) {
        if let Ok(partial) = &mut self.partial
            && let Err(error) = partial.fill(|file| write!(file, ",\n{event}"))
        {
            self.partial = Err(error);
        }
    }
}
