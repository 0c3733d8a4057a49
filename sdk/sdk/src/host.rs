//! The runtime's services, as one node sees them.

use std::fs::File;
use std::io::{self, BufWriter};
use std::panic::resume_unwind;
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

use smalti_abi::{HostRef, Job};

use crate::gpu::Gpu;
use crate::{Context, Error, Port, Result, RunInfo, anyhow, ensure, logging, panics};

/// The runtime's services. Clones may move to other threads.
#[derive(Clone)]
pub struct Host(pub(crate) HostRef);

impl Host {
    /// The device that all nodes share. It fails if the machine has no Vulkan driver.
    pub fn gpu(&self) -> Result<Gpu> {
        self.0.device().into_result().map(Gpu::new).map_err(Error::msg)
    }

    /// The folder for the run's files. It exists.
    pub fn output_dir(&self) -> PathBuf {
        smalti_os::file::name_from_bytes(self.0.output_dir().into()).into()
    }

    /// Writes a file at `path` inside the output folder, and lists it with a few words `about` it.
    ///
    /// It gets its name only once it is whole, and missing folders are created.
    pub fn write_file(
        &self,
        path: &str,
        about: &str,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<()> {
        let target = self.output_dir().join(path);
        let is_inside = Path::new(path).components().all(|part| matches!(part, Component::Normal(_)));
        ensure!(is_inside, "`{path}` leads out of the output folder; name a file inside it");
        smalti_os::partial::write(&target, fill).map_err(|error| {
            let remedy = "choose a folder that you can write to, on a disk with room";
            anyhow!("{}: cannot write it: {error}; {remedy}", target.display())
        })?;
        self.wrote(path, about);
        Ok(())
    }

    /// Lists a file that was written in another way than by [`write_file`](Self::write_file), once it is whole.
    ///
    /// The summary shows it, and the next run into this folder clears it away.
    pub fn wrote(&self, path: &str, about: &str) {
        self.0.wrote(path.into(), about.into());
    }

    /// Leaves an earlier run's file in place until this node replaces it, and for good if this node fails or
    /// the process is killed. It is for checkpoints. Call it while the node is being built.
    pub fn keep_earlier_file(&self, path: &str) {
        self.0.keep_earlier(path.into());
    }

    /// Whether the run was interrupted or has failed, so that a long tick should be cut short.
    pub fn is_stopping(&self) -> bool {
        self.0.is_stopping()
    }

    /// Whether the graph has an edge at one of this node's ports. An output without one need not be computed.
    pub fn is_wired(&self, port: impl Into<Port>) -> bool {
        let port = port.into();
        match port.arity {
            Some(_) => self.0.is_input_wired(port.name.into()),
            None => self.0.is_output_wired(port.name.into()),
        }
    }

    /// The run so far. It depends on timing, so it is for showing, never for computing a result.
    pub fn run_info(&self) -> Result<RunInfo> {
        serde_json::from_str(&self.0.run_info()).context("the runtime's account of the run is unreadable")
    }

    /// Says how many ticks this source expects to supply, for the progress bar.
    pub fn set_expected_ticks(&self, ticks: u64) {
        self.0.expect_ticks(ticks);
    }

    /// Sets this node's few words on the progress bar.
    pub fn set_status(&self, status: &str) {
        self.0.set_status(status.into());
    }

    /// Adds to one of this node's counters in `stats.json`.
    pub fn count(&self, name: &str, amount: f64) {
        self.0.count(name.into(), amount);
    }

    /// Sets a figure of the whole run, at the top of `stats.json`.
    pub fn set_figure(&self, name: &str, value: f64) {
        self.0.set_figure(name.into(), value);
    }

    /// Maps `work` over `0..count` on the runtime's threads, and gives the results in order.
    ///
    /// Prefer this to a pool of your own, which would fight the other libraries' for the cores.
    pub fn parallel_map<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let results: Vec<Mutex<Option<Result<T, String>>>> = (0..count).map(|_| Mutex::new(None)).collect();
        let job = |index: usize| {
            let result = self.with_logging(|| panics::catch(|| work(index)));
            if let Ok(mut slot) = results[index].lock() {
                *slot = Some(result);
            }
        };
        self.0.parallel_for(count, Job::new(&job));
        let finished = results.into_iter().filter_map(|slot| slot.into_inner().ok().flatten());
        finished.map(|result| result.unwrap_or_else(|panic| resume_unwind(Box::new(panic)))).collect()
    }

    /// Runs `work` with this thread's logs sent to the runtime in the node's name. A node's own methods
    /// already run so; a thread that it starts needs this.
    pub fn with_logging<T>(&self, work: impl FnOnce() -> T) -> T {
        logging::with_host(&self.0, work)
    }
}
