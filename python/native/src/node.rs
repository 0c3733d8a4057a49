//! A node in Python, as the scheduler drives it. It holds the interpreter's lock only during its own calls.

use pyo3::prelude::*;
use smalti_abi::{
    Fallible, Flow, HostRef, Node, NodeRef, NodeType, ParamError, Phase, ROption, RResult, RSlice, RSliceMut,
    RStr, RString, RVec, Slot, TickInfo,
};
use smalti_engine::Factory;

use crate::host::Host;
use crate::packet::Packet;

/// Calls Python. The package has put all that the user needs into an exception's text.
pub fn attached<T>(work: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T, RString> {
    let result = Python::try_attach(|py| work(py).map_err(|error| error.value(py).to_string().into()));
    result.unwrap_or_else(|| Err("Python is exiting".into()))
}

/// The package's `Module`, which has the classes.
#[derive(Debug)]
pub struct Module(pub Py<PyAny>);

impl Factory for Module {
    fn resolve(&self, node_type: &NodeType, params: &str) -> RResult<RString, ParamError> {
        let resolve = |py: Python<'_>| {
            self.0.call_method1(py, "resolve", (node_type.name.as_str(), params))?.extract::<String>(py)
        };
        attached(resolve)
            .map(RString::from)
            .map_err(|message| ParamError { path: RString::new(), message })
            .into()
    }

    fn create(&self, node_type: &NodeType, params: &str, host: HostRef) -> Fallible<NodeRef> {
        let create = |py: Python<'_>| {
            let host = Py::new(py, Host::new(host))?;
            let driver = self.0.call_method1(py, "create", (node_type.name.as_str(), params, &host));
            let driver = driver.inspect_err(|_| host.get().release())?;
            Ok(NodeRef::new(Driver { driver, host }))
        };
        attached(create).into()
    }
}

/// The package's `Driver` of one node.
struct Driver {
    driver: Py<PyAny>,
    host: Py<Host>,
}

impl Node for Driver {
    fn tick(
        &mut self,
        tick: TickInfo,
        inputs: RSlice<'_, RVec<Slot>>,
        mut outputs: RSliceMut<'_, Slot>,
    ) -> Fallible<Flow> {
        let packets = |slots: &RVec<Slot>| {
            Vec::from_iter(slots.iter().filter_map(|slot| slot.clone().into_option()).map(Packet))
        };
        let arguments =
            (tick.index, tick.phase == Phase::Closing, Vec::from_iter(inputs.iter().map(packets)));
        let call = |py: Python<'_>| {
            let written: Option<Vec<Option<Py<Packet>>>> =
                self.driver.call_method1(py, "tick", arguments)?.extract(py)?;
            let Some(written) = written else { return Ok(Flow::EndOfInput) };
            for (slot, packet) in outputs.iter_mut().zip(written) {
                *slot = packet.map(|packet| packet.get().0.clone()).into();
            }
            Ok(Flow::Continue)
        };
        attached(call).into()
    }

    fn finish(&mut self) -> Fallible<()> {
        attached(|py| self.driver.call_method0(py, "finish").map(drop)).into()
    }

    fn finishes_last(&self) -> bool {
        false
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        ROption::RNone
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if let Err(cause) = attached(|py| self.driver.call_method0(py, "close").map(drop)) {
            tracing::warn!("a node failed as it closed: {cause}");
        }
        self.host.get().release();
    }
}
