//! A library of node types, and the checks that it passes before any of it runs.

use std::fmt;

use abi_stable::library::{AbiHeaderRef, LibHeader, LibraryError, RootModule};
use abi_stable::prefix_type::PrefixTypeTrait;
use abi_stable::sabi_types::VersionStrings;
use abi_stable::{StableAbi, declare_root_module_statics, package_version_strings};

use crate::{Fallible, HostRef, NodeRef, ROption, RResult, RStr, RString, RVec};

/// The version of this boundary. A plugin exports it as the `u32` named `SMALTI_ABI_VERSION`.
pub const VERSION: u32 = 1;

/// How many edges end in an input.
#[repr(u8)]
#[derive(StableAbi, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arity {
    /// Exactly one. The node is skipped on a tick when it carries nothing.
    Required,
    /// Exactly one. The node runs whether or not it carries anything.
    Wired,
    /// None or one.
    Optional,
    /// Any number.
    List,
}

impl Arity {
    /// Whether a graph must give the input an edge.
    pub fn needs_edge(self) -> bool {
        matches!(self, Self::Required | Self::Wired)
    }
}

/// One input or output of a node type.
#[repr(C)]
#[derive(StableAbi, Clone, Debug)]
pub struct Port {
    /// Its name in graph files.
    pub name: RString,
    /// One sentence for the user.
    pub about: RString,
    /// The type of its messages.
    pub type_name: RString,
    /// The version of that type. An edge joins equal names and versions.
    pub type_version: u32,
    /// Meaningless for an output.
    pub arity: Arity,
}

/// Why a node type refuses its parameters.
#[repr(C)]
#[derive(StableAbi, Clone, Debug)]
pub struct ParamError {
    /// The parameter at fault, as a dotted path; empty if it is no single one.
    pub path: RString,
    /// The cause.
    pub message: RString,
}

/// A kind of node. One that has no inputs is a source.
#[repr(C)]
#[derive(StableAbi, Clone, Debug)]
pub struct NodeType {
    /// What a graph's `use` names, such as `tracker.dense`.
    pub name: RString,
    /// What it does, for the user.
    pub about: RString,
    /// Its inputs.
    pub inputs: RVec<Port>,
    /// Its outputs.
    pub outputs: RVec<Port>,
    /// The JSON Schema of its parameters, without references.
    pub schema: RString,
    /// Checks a JSON object of parameters, and returns it with every default filled in. It reads no file.
    pub resolve: extern "C" fn(params: RStr<'_>) -> RResult<RString, ParamError>,
    /// Builds a node from a JSON object of parameters.
    pub create: extern "C" fn(params: RStr<'_>, host: HostRef) -> Fallible<NodeRef>,
}

/// The table that a plugin library exports.
#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = PluginRef)), missing_field(panic))]
pub struct Plugin {
    /// The library's node types.
    pub node_types: extern "C" fn() -> Fallible<RVec<NodeType>>,
    /// The address of a later function table, if this library has it.
    #[sabi(last_prefix_field)]
    pub extension: extern "C" fn(name: RStr<'_>) -> ROption<usize>,
}

impl RootModule for PluginRef {
    declare_root_module_statics! {PluginRef}
    const BASE_NAME: &'static str = "smalti_plugin";
    const NAME: &'static str = "smalti_plugin";
    const VERSION_STRINGS: VersionStrings = package_version_strings!();
}

/// What a library's `smalti_plugin` function returns: its table, with the layouts that it was built for.
#[repr(transparent)]
pub struct Header(&'static LibHeader);

impl Header {
    /// Describes `plugin` to a host.
    pub fn new(plugin: Plugin) -> Self {
        Self(Box::leak(Box::new(LibHeader::from_module(plugin.leak_into_prefix()))))
    }
}

/// Why a library cannot be used.
#[derive(Debug)]
pub enum LoadError {
    /// It exports no smalti plugin.
    NotAPlugin,
    /// It was built for this other version of the ABI.
    Version(u32),
    /// It claims this version, but its types are laid out otherwise.
    Layout(String),
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAPlugin => write!(f, "it is not a smalti plugin"),
            Self::Version(found) => {
                write!(f, "it was built for ABI version {found}, and this is version {VERSION}")
            }
            Self::Layout(detail) => write!(f, "its types do not match ABI version {VERSION}: {detail}"),
        }
    }
}

impl std::error::Error for LoadError {}

/// Checks a loaded library's version and layout, and returns its table.
///
/// This goes through the library's own header, because `RootModule::load_from_*` remembers the first
/// library that it sees.
///
/// # Safety
/// `symbol` must give the addresses of symbols in one library that is never unloaded.
pub unsafe fn open(symbol: impl Fn(&str) -> Option<*const ()>) -> Result<PluginRef, LoadError> {
    let version = symbol("SMALTI_ABI_VERSION").ok_or(LoadError::NotAPlugin)?;
    // SAFETY: a symbol of this name is a `u32` in every version of the ABI.
    let version = unsafe { *version.cast::<u32>() };
    if version != VERSION {
        return Err(LoadError::Version(version));
    }
    let entry = symbol("smalti_plugin").ok_or(LoadError::NotAPlugin)?;
    // SAFETY: in this version the symbol is a function that returns a `Header`. That and `AbiHeaderRef`
    // are both pointers to a `LibHeader`, whose start `upgrade` checks before it reads on.
    let header = unsafe { std::mem::transmute::<*const (), extern "C" fn() -> AbiHeaderRef>(entry)() };
    let layout = |error: LibraryError| LoadError::Layout(error.to_string());
    header.upgrade().map_err(layout)?.init_root_module().map_err(layout)
}
