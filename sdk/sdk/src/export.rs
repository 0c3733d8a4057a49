//! Presents typed nodes at the binary boundary.

use schemars::generate::SchemaSettings;
use smalti_abi::{
    self as abi, Fallible, Flow, ParamError, ROption, RResult, RSlice, RSliceMut, RStr, RString, RVec, Slot,
};

use crate::{Host, Node, Port, Result, Tick, panics};

/// Makes a `cdylib` crate a plugin with these [`Node`] types. Call it once, in `lib.rs`.
#[macro_export]
macro_rules! export_nodes {
    ($($node:ty),+ $(,)?) => {
        /// The library's node types, for a program that links it in.
        #[doc(hidden)]
        pub extern "C" fn smalti_node_types() -> $crate::internal::NodeTypes {
            $crate::internal::list_node_types(&[$($crate::internal::describe::<$node>),+])
        }

        #[allow(unsafe_code)]
        const _: () = {
            use $crate::internal::{abi, no_extension};

            #[unsafe(no_mangle)]
            static SMALTI_ABI_VERSION: u32 = abi::VERSION;

            #[unsafe(no_mangle)]
            extern "C" fn smalti_plugin() -> abi::Header {
                abi::Header::new(abi::Plugin { node_types: smalti_node_types, extension: no_extension })
            }
        };
    };
}

/// What a library answers when it is asked for its node types.
pub type NodeTypes = Fallible<RVec<abi::NodeType>>;

/// Describes each of a library's node types.
pub fn list_node_types(types: &[fn() -> abi::NodeType]) -> NodeTypes {
    panics::catch(|| types.iter().map(|describe| describe()).collect()).map_err(RString::from).into()
}

/// The `extension` entry of a library that has none.
pub extern "C" fn no_extension(_: RStr<'_>) -> ROption<usize> {
    None.into()
}

/// Describes one node type.
pub fn describe<N: Node>() -> abi::NodeType {
    let side =
        |is_input: bool| N::PORTS.iter().filter(move |port| port.arity.is_some() == is_input).map(port);
    let settings = SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    abi::NodeType {
        name: N::TYPE.into(),
        about: N::ABOUT.into(),
        inputs: side(true).collect(),
        outputs: side(false).collect(),
        schema: settings.into_generator().into_root_schema_for::<N::Params>().to_value().to_string().into(),
        resolve: resolve::<N>,
        create: create::<N>,
    }
}

fn port(port: &Port) -> abi::Port {
    abi::Port {
        name: port.name.into(),
        about: port.about.into(),
        type_name: port.type_name.into(),
        type_version: port.type_version,
        arity: port.arity.unwrap_or(abi::Arity::Optional),
    }
}

fn parse<N: Node>(json: &str) -> Result<N::Params, ParamError> {
    // Going through a value keeps positions in the JSON, which the user never saw, out of the message.
    let value: serde_json::Value = serde_json::from_str(json).map_err(whole)?;
    serde_path_to_error::deserialize(value).map_err(|error| ParamError {
        path: error.path().to_string().trim_start_matches('.').into(),
        message: error.inner().to_string().into(),
    })
}

fn whole(error: impl ToString) -> ParamError {
    ParamError { path: RString::new(), message: error.to_string().into() }
}

extern "C" fn resolve<N: Node>(json: RStr<'_>) -> RResult<RString, ParamError> {
    let resolved = panics::catch(|| serde_json::to_string(&parse::<N>(&json)?).map_err(whole));
    resolved.map_err(whole).flatten().map(RString::from).into()
}

extern "C" fn create<N: Node>(json: RStr<'_>, host: abi::HostRef) -> Fallible<abi::NodeRef> {
    let host = Host(host);
    guarded(&host, || {
        let params =
            parse::<N>(&json).map_err(|error| crate::anyhow!("{}: {}", error.path, error.message))?;
        Ok(abi::NodeRef::new(Adapter { node: Some(N::new(params, &host)?), host: host.clone() }))
    })
}

/// Runs plugin code with its logs forwarded, and its errors and panics as text.
fn guarded<T>(host: &Host, work: impl FnOnce() -> Result<T>) -> Fallible<T> {
    let result = host.with_logging(|| panics::catch(|| work().map_err(|error| format!("{error:#}"))));
    result.flatten().map_err(RString::from).into()
}

struct Adapter<N: Node> {
    /// Empty only while it is being dropped.
    node: Option<N>,
    host: Host,
}

impl<N: Node> abi::Node for Adapter<N> {
    fn tick(
        &mut self,
        info: abi::TickInfo,
        inputs: RSlice<'_, RVec<Slot>>,
        mut outputs: RSliceMut<'_, Slot>,
    ) -> Fallible<Flow> {
        guarded(&self.host, || {
            let (inputs, outputs) = (inputs.as_slice(), outputs.as_mut_slice());
            let mut tick =
                Tick { info, ports: N::PORTS, inputs, outputs, host: &self.host, flow: Flow::Continue };
            self.node.as_mut().map_or(Ok(()), |node| node.tick(&mut tick))?;
            Ok(tick.flow)
        })
    }

    fn finish(&mut self) -> Fallible<()> {
        guarded(&self.host, || self.node.as_mut().map_or(Ok(()), |node| node.finish(&self.host)))
    }

    fn finishes_last(&self) -> bool {
        N::FINISHES_LAST
    }

    fn extension(&self, name: RStr<'_>) -> ROption<usize> {
        no_extension(name)
    }
}

impl<N: Node> Drop for Adapter<N> {
    fn drop(&mut self) {
        if let Err(panic) = panics::catch(|| drop(self.node.take())) {
            self.host.0.log(abi::Level::Error, panic.as_str().into());
        }
    }
}
