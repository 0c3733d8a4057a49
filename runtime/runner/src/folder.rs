//! The output folder, which holds the results of one run at a time.
//!
//! At the first frame an earlier run's files move into a subfolder, and they are removed once a run completes.
//! So however a run ends, nothing old passes for its result, and nothing is lost before its successor is whole.
//! A user's own file whose name a node takes goes into that subfolder too, and stays there.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use miette::{IntoDiagnostic, WrapErr, miette};
use parking_lot::Mutex;
use serde_json::Value;
use smalti_engine::{OutputFolder, Plan, Report, Warning};
use smalti_formats::atomic;

use super::ledger::{Entry, Ledger};
use crate::files::SAVED_FILE;
use crate::printable;
use crate::spares::{ASIDE_PREFIX, Spares};

pub const GRAPH_FILE: &str = "graph.yaml";
pub const STATS_FILE: &str = "stats.json";
/// After this many, files that are moved for good get no warning of their own.
const MOST_MOVES_NAMED: usize = 10;

/// A folder that exists, takes files, and is this run's alone.
pub struct Folder {
    path: PathBuf,
    was_created: bool,
    /// The files and subfolders that the graph's parameters name, or that are replayed. They stay where they are.
    inputs: Vec<PathBuf>,
    /// The unfinished files of a run that was killed.
    leftovers: Vec<PathBuf>,
    graph_yaml: String,
    state: Mutex<State>,
    _lock: File,
}

struct State {
    ledger: Ledger,
    /// The files of this run.
    current: BTreeSet<String>,
    /// The subfolder for the files that this run finds, from the first frame on.
    aside: Option<String>,
    spares: Spares,
    /// The files that have been moved for good.
    moves: usize,
    /// The warnings that are not in the run's report yet.
    warnings: Vec<String>,
}

/// The first name for a subfolder of earlier files that `folder` does not hold yet.
pub fn free_aside_name(folder: &Path) -> String {
    let mut names = (1_u64..).map(|number| format!("{ASIDE_PREFIX}{number}"));
    names.find(|name| folder.join(name).symlink_metadata().is_err()).unwrap_or_default()
}

impl Folder {
    /// Creates the folder if need be, and tries it now, rather than after the last frame.
    pub fn open(path: &Path, plan: &Plan, replayed: Option<&Path>) -> miette::Result<Self> {
        let was_created = !path.exists();
        let tried = match path.is_file() {
            true => Err(io::Error::other("it is a file")),
            false => fs::create_dir_all(path).and_then(|()| tempfile::tempfile_in(path)?.write_all(b"room")),
        };
        let lock = tried.and_then(|()| File::open(path)).map_err(|error| {
            let help = "name a folder that you can write to with --out";
            miette!(help = help, "cannot write to the output folder `{}`: {error}", path.display())
        })?;
        // A file system without locks gives another error, and is used without one.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            let help = "wait for it to end, or name another folder with --out";
            return Err(miette!(help = help, "another run is writing to `{}`", path.display()));
        }
        let ledger = Ledger::read(path);
        let (current, aside, moves, warnings) = Default::default();
        Ok(Self {
            path: path.to_owned(),
            leftovers: partial_files(path, &ledger),
            was_created,
            inputs: inputs_within(path, plan, replayed),
            graph_yaml: plan.to_yaml(),
            state: Mutex::new(State {
                ledger,
                current,
                aside,
                spares: Spares::found_in(path),
                moves,
                warnings,
            }),
            _lock: lock,
        })
    }

    /// Takes the folder away again, if it is new and still empty.
    pub fn abandon(&self) {
        if self.was_created {
            let _ = fs::remove_dir(&self.path);
        }
    }

    /// Once only `stats.json` is left to write, keeps the spares of the user's files that were overwritten, and
    /// drops the others.
    pub fn finish_spares(&self, report: &mut Report) {
        self.resolve_spares(&mut self.state.lock());
        let warnings = self.take_warnings().into_iter();
        report.warnings.extend(warnings.map(|message| Warning { node: None, message, count: 1 }));
    }

    fn resolve_spares(&self, state: &mut State) {
        state.spares.replaced().iter().for_each(|path| self.keep_spare(state, path));
        state.spares.discard();
    }

    /// Saves the user's file whose name a node has taken.
    fn keep_spare(&self, state: &mut State, path: &Path) {
        let Some(aside) = state.aside.as_ref().filter(|_| state.spares.has(path)) else { return };
        let mut target = self.path.join(aside).join(path);
        if target.symlink_metadata().is_ok() {
            target = self.path.join(free_aside_name(&self.path)).join(path);
        }
        let (file, spare) = (self.path.join(path), state.spares.stored(path));
        match state.spares.keep(path, &target) {
            Ok(()) => state.warn_of_move(&file, &target),
            Err(error) => state.warn(format!("cannot move your file from `{}`: {error}", spare.display())),
        }
    }

    /// Clears away what is left of earlier runs, and writes `stats.json`, which marks the run as over.
    pub fn close(&self, report: &Report, stats: &Value, is_completed: bool) -> miette::Result<()> {
        let state = &mut *self.state.lock();
        self.set_aside(state, &report.kept)?;
        if is_completed {
            self.remove_set_aside(state);
        } else if let Some(aside) = state.aside.as_ref().map(|it| self.path.join(it)).filter(|it| it.exists())
        {
            tracing::info!("the earlier run's files are in `{}` until a run completes", aside.display());
        }
        self.write(state, STATS_FILE, &format!("{stats:#}\n"))?;
        // A log may have grown since it was listed.
        for path in &state.current {
            state.ledger.note_finished(path);
        }
        state.ledger.save().into_diagnostic()
    }

    fn prepare(&self, kept: &[String]) -> miette::Result<()> {
        let state = &mut *self.state.lock();
        for file in &self.leftovers {
            let _ = fs::remove_file(file);
        }
        state.aside = Some(free_aside_name(&self.path));
        self.resolve_spares(state);
        self.set_aside(state, kept)?;
        let State { ledger, spares, .. } = state;
        spares.make(|path| !path.to_str().is_some_and(|path| ledger.is_ours(path)));
        self.write(state, GRAPH_FILE, &self.graph_yaml)
    }

    fn write(&self, state: &mut State, name: &str, text: &str) -> miette::Result<()> {
        atomic::write(&self.path.join(name), |file| file.write_all(text.as_bytes())).into_diagnostic()?;
        self.add(state, name)
            .into_diagnostic()
            .wrap_err_with(|| format!("cannot write to `{}`", self.path.display()))
    }

    /// Lists a file of this run's.
    fn add(&self, state: &mut State, path: &str) -> io::Result<()> {
        self.keep_spare(state, Path::new(path));
        state.current.insert(path.into());
        match state.ledger.note(path) {
            Some(entry) if state.aside.is_some() => state.ledger.append(path, entry),
            _ => Ok(()),
        }
    }

    /// Moves the earlier run's files, except for inputs and the `kept` ones.
    fn set_aside(&self, state: &mut State, kept: &[String]) -> miette::Result<()> {
        let State { ledger, current, aside: Some(aside), .. } = state else { return Ok(()) };
        let listed =
            ledger.entries.iter().filter(|(_, entry)| !entry.is_set_aside).map(|(path, _)| path.as_str());
        // Someone's own file by one of these two names is saved as well.
        let found = BTreeSet::from_iter(listed.chain([GRAPH_FILE, STATS_FILE]));
        let must_move = |path: &String| {
            !current.contains(path)
                && !kept.contains(path)
                && !self.is_input(path)
                && ledger.size_of(path).is_some()
        };
        let mut moves = Vec::from_iter(found.into_iter().map(str::to_owned).filter(must_move));
        // Without `stats.json`, a folder that is half cleared is not taken for a finished run's.
        moves.sort_by_key(|path| path != STATS_FILE);
        let (ours, theirs): (Vec<_>, Vec<_>) = moves.iter().partition(|path| ledger.is_ours(path));
        for path in ours {
            let entry = Entry { is_set_aside: true, ..ledger.entries[path] };
            ledger.entries.insert(format!("{aside}/{path}"), entry);
        }
        // Both names of each file are listed while it moves.
        ledger.save().into_diagnostic()?;
        for path in &moves {
            let (from, to) = (self.path.join(path), self.path.join(&*aside).join(path));
            let moved = to.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::rename(&from, &to));
            moved.map_err(|error| {
                miette!("cannot move the earlier run's `{}` aside: {error}", from.display())
            })?;
            ledger.entries.remove(path);
            self.remove_empty_parents(path);
        }
        let (saved, aside) = (ledger.save(), self.path.join(&*aside));
        theirs.into_iter().for_each(|path| state.warn_of_move(&self.path.join(path), &aside.join(path)));
        saved.into_diagnostic()
    }

    fn remove_set_aside(&self, State { ledger, current, .. }: &mut State) {
        let aside = ledger.entries.iter().filter(|(path, entry)| entry.is_set_aside && !self.is_input(path));
        for path in Vec::from_iter(aside.map(|(path, _)| path.clone())) {
            let file = self.path.join(&path);
            // It may hold many runs' work, so only another map takes its place.
            if file.ends_with(SAVED_FILE) && !current.contains(SAVED_FILE) {
                tracing::info!("this run saved no map, so the earlier one is kept as `{}`", file.display());
                continue;
            }
            match if ledger.is_ours(&path) { fs::remove_file(&file) } else { Ok(()) } {
                Ok(()) => drop(ledger.entries.remove(&path)),
                Err(error) => tracing::warn!("cannot remove the earlier run's `{}`: {error}", file.display()),
            }
            self.remove_empty_parents(&path);
        }
    }

    /// Removing a folder fails, as it should, while it still holds anything.
    fn remove_empty_parents(&self, relative: &str) {
        for parent in Path::new(relative).ancestors().skip(1).filter(|parent| !parent.as_os_str().is_empty())
        {
            let _ = fs::remove_dir(self.path.join(parent));
        }
    }

    /// Counts a file among this run's if it lies in the folder, so that it cannot pass for a later run's.
    pub fn adopt(&self, file: &Path) {
        let (Ok(folder), Ok(file)) = (self.path.canonicalize(), file.canonicalize()) else { return };
        file.strip_prefix(folder).ok().and_then(Path::to_str).inspect(|path| self.wrote(path));
    }

    fn is_input(&self, path: &str) -> bool {
        self.inputs.iter().any(|input| Path::new(path).starts_with(input))
    }
}

/// Those beside the files that runs have finished.
fn partial_files(path: &Path, ledger: &Ledger) -> Vec<PathBuf> {
    let is_partial =
        |name: &str| name.strip_prefix(smalti_os::partial::PREFIX).is_some_and(|rest| rest.len() == 6);
    let folders = BTreeSet::from_iter(ledger.entries.keys().filter_map(|path| Path::new(path).parent()));
    let files = folders.into_iter().flat_map(|folder| path.join(folder).read_dir()).flatten().flatten();
    files.filter(|file| file.file_name().to_str().is_some_and(is_partial)).map(|file| file.path()).collect()
}

impl State {
    fn warn_of_move(&mut self, file: &Path, target: &Path) {
        self.moves += 1;
        let more =
            if self.moves == MOST_MOVES_NAMED { "; any further such files go there unnamed" } else { "" };
        if self.moves <= MOST_MOVES_NAMED {
            let (file, target) = (file.display(), target.display());
            self.warn(format!(
                "`{file}` was not as a run wrote it, so it is kept for good as `{target}`{more}"
            ));
        }
    }

    fn warn(&mut self, message: String) {
        tracing::warn!("{}", printable(&message));
        self.warnings.push(message);
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let state = &mut *self.state.lock();
        // Before the first frame the folder stays as it is, with the spares of a killed run.
        if state.aside.is_some() {
            self.resolve_spares(state);
        }
    }
}

impl OutputFolder for Folder {
    fn path(&self) -> &Path {
        &self.path
    }

    fn begin(&self, kept: &[String]) -> Result<(), String> {
        self.prepare(kept).map_err(|error| format!("{error:#}"))
    }

    fn wrote(&self, path: &str) {
        // The whole list is written again at the end, and a failure is reported then.
        if let Err(error) = self.add(&mut self.state.lock(), path) {
            tracing::debug!("cannot list `{path}`: {error}");
        }
    }

    fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.state.lock().warnings)
    }
}

/// The paths inside `folder`, relative to it, that any text among the nodes' parameters leads to.
fn inputs_within(folder: &Path, plan: &Plan, replayed: Option<&Path>) -> Vec<PathBuf> {
    let Ok(folder) = folder.canonicalize() else { return Vec::new() };
    let nodes = plan.stages.iter().flat_map(|stage| &stage.nodes);
    let mut values: Vec<Value> = nodes.filter_map(|node| serde_json::from_str(&node.params).ok()).collect();
    values.extend(replayed.map(|file| file.to_string_lossy().into()));
    let mut inputs = Vec::new();
    while let Some(value) = values.pop() {
        match value {
            Value::Array(items) => values.extend(items),
            Value::Object(fields) => values.extend(fields.into_values()),
            Value::String(text) => {
                let path = Path::new(&text).canonicalize().ok().filter(|path| *path != folder);
                inputs.extend(path.and_then(|path| path.strip_prefix(&folder).ok().map(Path::to_owned)));
            }
            _ => {}
        }
    }
    inputs
}
