//! `smalti._native`: the engine and the command, as the Python package calls them.
//!
//! It moves packets and buffers, and knows nothing of their fields: the package turns them into messages.

mod host;
mod interpreter;
mod job;
mod log;
mod maps;
mod node;
mod packet;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Failure", module.py().get_type::<job::Failure>())?;
    module.add_class::<job::Job>()?;
    module.add_class::<packet::Buffer>()?;
    module.add_class::<packet::Packet>()?;
    module.add_function(wrap_pyfunction!(job::main, module)?)?;
    module.add_function(wrap_pyfunction!(job::graph_settings, module)?)?;
    module.add_function(wrap_pyfunction!(log::take_log, module)?)?;
    module.add_function(wrap_pyfunction!(maps::read_map, module)?)
}
