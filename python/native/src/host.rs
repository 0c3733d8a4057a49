//! The runtime's services, for a node in Python.

use std::ffi::OsString;

use parking_lot::Mutex;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use smalti_abi::{HostRef, Level};
use smalti_scan::Offsets;
use smalti_sdk::RunInfo;

/// It is the package's `Runtime`. Python may keep it for ever, so it lets go of the run,
/// and with that of the folder's lock, when its node ends.
#[pyclass(frozen, module = "smalti._native")]
pub struct Host(Mutex<Option<HostRef>>);

impl Host {
    pub fn new(host: HostRef) -> Self {
        Self(Mutex::new(Some(host)))
    }

    pub fn release(&self) {
        self.0.lock().take();
    }

    fn get(&self) -> PyResult<HostRef> {
        self.0.lock().clone().ok_or_else(|| PyRuntimeError::new_err("this node's run is over"))
    }

    fn run_info(&self) -> PyResult<RunInfo> {
        serde_json::from_str(&self.get()?.run_info())
            .map_err(|error| PyRuntimeError::new_err(error.to_string()))
    }
}

#[pymethods]
impl Host {
    fn output_dir(&self) -> PyResult<OsString> {
        Ok(smalti_os::file::name_from_bytes(self.get()?.output_dir().into()))
    }

    fn log(&self, message: &str, is_warning: bool) -> PyResult<()> {
        self.get().map(|host| host.log(if is_warning { Level::Warn } else { Level::Info }, message.into()))
    }

    fn expect_ticks(&self, ticks: u64) -> PyResult<()> {
        self.get().map(|host| host.expect_ticks(ticks))
    }

    fn set_status(&self, status: &str) -> PyResult<()> {
        self.get().map(|host| host.set_status(status.into()))
    }

    fn count(&self, name: &str, amount: f64) -> PyResult<()> {
        self.get().map(|host| host.count(name.into(), amount))
    }

    fn set_figure(&self, name: &str, value: f64) -> PyResult<()> {
        self.get().map(|host| host.set_figure(name.into(), value))
    }

    fn choose_offset(&self, first: [f64; 3]) -> PyResult<[f64; 3]> {
        let (host, run) = (self.get()?, self.run_info()?);
        let offset =
            Offsets::choose_for_source(&run, &first.into(), |name, to| host.set_figure(name.into(), to));
        offset.map(Into::into).map_err(|error| PyValueError::new_err(error.to_string()))
    }

    fn offset(&self, segment: u32) -> PyResult<[f64; 3]> {
        Ok(Offsets::in_figures(&self.run_info()?.figures).of_segment(segment).into())
    }

    fn wrote(&self, path: &str, about: &str) -> PyResult<()> {
        self.get().map(|host| host.wrote(path.into(), about.into()))
    }

    fn is_stopping(&self) -> bool {
        self.get().map_or(true, |host| host.is_stopping())
    }

    fn is_wired(&self, port: &str, is_input: bool) -> PyResult<bool> {
        let host = self.get()?;
        Ok(if is_input { host.is_input_wired(port.into()) } else { host.is_output_wired(port.into()) })
    }
}
