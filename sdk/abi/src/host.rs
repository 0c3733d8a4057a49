//! What the runtime offers one node.

use std::marker::PhantomData;

use abi_stable::{StableAbi, sabi_trait, sabi_trait::TD_Opaque};

use crate::{DeviceRef, Fallible, RBox, ROption, RStr, RString, RVec};

/// The importance of a log line, most important first.
#[repr(u8)]
#[derive(StableAbi, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Something has failed.
    Error,
    /// The user should know, and the run's report lists it.
    Warn,
    /// It is shown unless the user asks for quiet.
    Info,
    /// It is shown with `-v`.
    Debug,
    /// It is shown with `-vv`.
    Trace,
}

/// A borrowed closure that the host's threads may call with an index.
#[repr(C)]
#[derive(StableAbi, Clone, Copy)]
pub struct Job<'a> {
    closure: *const (),
    call: unsafe extern "C" fn(*const (), usize),
    borrow: PhantomData<&'a ()>,
}

// SAFETY: `closure` points at a `Sync` value, as `Job::new` demands.
unsafe impl Send for Job<'_> {}
// SAFETY: as above.
unsafe impl Sync for Job<'_> {}

impl<'a> Job<'a> {
    /// Wraps `closure`, which must not unwind.
    pub fn new<F: Fn(usize) + Sync>(closure: &'a F) -> Self {
        unsafe extern "C" fn call<F: Fn(usize)>(closure: *const (), index: usize) {
            // SAFETY: `Job::new` made the pointer from an `&F` that outlives the job.
            unsafe { (*closure.cast::<F>())(index) }
        }
        Self { closure: std::ptr::from_ref(closure).cast(), call: call::<F>, borrow: PhantomData }
    }

    /// Calls the closure.
    pub fn run(&self, index: usize) {
        // SAFETY: `call` was made for the type behind `closure`, which is borrowed for `'a`.
        unsafe { (self.call)(self.closure, index) }
    }
}

/// The runtime as one node sees it. Any thread may call.
#[sabi_trait]
pub trait Host: Send + Sync + Clone {
    /// The shared device, opened at first use.
    fn device(&self) -> Fallible<DeviceRef>;
    /// The folder for the run's files, as the operating system's bytes. It exists.
    fn output_dir(&self) -> RVec<u8>;
    /// Calls `job` with every index below `count` on the host's threads, and waits.
    fn parallel_for(&self, count: usize, job: Job<'_>);
    /// The least important level that `log` shows.
    fn log_level(&self) -> Level;
    /// Logs a line in this node's name.
    fn log(&self, level: Level, message: RStr<'_>);
    /// Says how many ticks this source expects to supply.
    fn expect_ticks(&self, ticks: u64);
    /// Sets this node's few words on the progress bar.
    fn set_status(&self, status: RStr<'_>);
    /// Adds to one of this node's counters.
    fn count(&self, name: RStr<'_>, amount: f64);
    /// Sets a figure of the whole run, such as `tracked`.
    fn set_figure(&self, name: RStr<'_>, value: f64);
    /// Lists a finished file, by its path inside the output folder, in the run's summary.
    fn wrote(&self, path: RStr<'_>, about: RStr<'_>);
    /// Leaves an earlier run's file in place until this node replaces it, and for good if this node fails.
    fn keep_earlier(&self, path: RStr<'_>);
    /// Whether the run was interrupted or has failed.
    fn is_stopping(&self) -> bool;
    /// Whether an edge ends in this node's input of that name.
    fn is_input_wired(&self, input: RStr<'_>) -> bool;
    /// Whether an edge starts at this node's output of that name.
    fn is_output_wired(&self, output: RStr<'_>) -> bool;
    /// The run so far, as a JSON object that may gain keys. The SDK's `RunInfo` describes it.
    fn run_info(&self) -> RString;
    /// The address of a later function table, if this host has it.
    #[sabi(last_prefix_field)]
    fn extension(&self, name: RStr<'_>) -> ROption<usize>;
}

/// A handle to a node's [`Host`].
pub type HostRef = Host_TO<'static, RBox<()>>;

impl HostRef {
    /// Wraps an implementation.
    pub fn new(host: impl Host + 'static) -> Self {
        Self::from_value(host, TD_Opaque)
    }
}
