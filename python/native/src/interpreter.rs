//! The node types that Python defines, as libraries of the search for plugins.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use pyo3::prelude::*;
use smalti_abi::{Arity, Fallible, HostRef, NodeRef, NodeType, ParamError, Port, RResult, RStr, RString};
use smalti_engine::{Library, LoadStatus, PluginError};
use smalti_runner::Interpreter;

use crate::node::{Module, attached};

const REMEDY: &str =
    "correct it, install what it imports, or take it out of the plugins; `pip uninstall` removes a package";
const NO_FUNCTION: &str = "a node type of Python's is built by its module";

/// The package's `Finder`.
pub struct Finder {
    finder: Py<PyAny>,
    stock_folder: PathBuf,
    command: (OsString, Vec<OsString>),
}

#[derive(FromPyObject)]
struct Description {
    name: String,
    about: String,
    inputs: Vec<PortDescription>,
    outputs: Vec<PortDescription>,
    schema: String,
}

#[derive(FromPyObject)]
struct PortDescription {
    name: String,
    about: String,
    type_name: String,
    type_version: u32,
    arity: String,
}

impl Finder {
    pub fn of(finder: Bound<'_, PyAny>) -> PyResult<Arc<dyn Interpreter>> {
        let (stock_folder, command) =
            (finder.getattr("stock_folder")?.extract()?, finder.getattr("command")?.extract()?);
        Ok(Arc::new(Self { finder: finder.unbind(), stock_folder, command }))
    }
}

impl Interpreter for Finder {
    fn stock_folder(&self) -> &Path {
        &self.stock_folder
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.command.0);
        command.args(&self.command.1);
        command
    }

    fn modules(&self, places: &[PathBuf]) -> Vec<Library> {
        let find = |py: Python<'_>| {
            let modules = self.finder.bind(py).call_method1("modules", (places.to_vec(),))?;
            modules.try_iter()?.map(|module| library(module?)).collect()
        };
        attached(find).unwrap_or_else(|cause| vec![refused("Python's nodes".into(), cause.into())])
    }
}

fn refused(path: PathBuf, cause: String) -> Library {
    let error = PluginError::Library { library: path.clone(), cause, remedy: REMEDY };
    Library { path, status: LoadStatus::Refused(error), factory: None }
}

fn library(module: Bound<'_, PyAny>) -> PyResult<Library> {
    let path = module.getattr("path")?.extract()?;
    if let Some(cause) = module.getattr("fault")?.extract()? {
        return Ok(refused(path, cause));
    }
    let types: Vec<Description> = module.call_method0("describe")?.extract()?;
    let status = LoadStatus::Loaded(types.into_iter().map(node_type).collect());
    Ok(Library { path, status, factory: Some(Arc::new(Module(module.unbind()))) })
}

fn node_type(Description { name, about, inputs, outputs, schema }: Description) -> NodeType {
    extern "C" fn resolve(_: RStr<'_>) -> RResult<RString, ParamError> {
        Err(ParamError { path: RString::new(), message: NO_FUNCTION.into() }).into()
    }
    extern "C" fn create(_: RStr<'_>, _: HostRef) -> Fallible<NodeRef> {
        Err(NO_FUNCTION.into()).into()
    }
    let [inputs, outputs] = [inputs, outputs].map(|ports| ports.into_iter().map(port).collect());
    NodeType {
        name: name.into(),
        about: about.into(),
        inputs,
        outputs,
        schema: schema.into(),
        resolve,
        create,
    }
}

fn port(PortDescription { name, about, type_name, type_version, arity }: PortDescription) -> Port {
    let arity = match arity.as_str() {
        "required" => Arity::Required,
        "wired" => Arity::Wired,
        "list" => Arity::List,
        _ => Arity::Optional,
    };
    Port { name: name.into(), about: about.into(), type_name: type_name.into(), type_version, arity }
}
