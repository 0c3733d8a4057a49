//! Opens one dynamic library as a plugin.

#![allow(unsafe_code)]

use std::error::Error;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use libloading::Library;
use smalti_abi::{Fallible, LoadError, NodeType, RVec};

use super::PluginError;

const REBUILD: &str = "rebuild the plugin with the SDK of this version of smalti, or remove it";
const REPLACE: &str = "build or copy the library again, or remove it";

/// Loads the library for good, and asks it for its node types.
pub(super) fn node_types(path: &Path) -> Result<Vec<NodeType>, PluginError> {
    let refuse = |cause: String, remedy| PluginError::Library { library: path.into(), cause, remedy };
    if is_truncated(path) {
        return Err(refuse("the file is cut short".into(), REPLACE));
    }
    // A bare name would be looked for among the system's libraries.
    let whole = std::path::absolute(path).map_err(|error| refuse(error.to_string(), REPLACE))?;
    let library =
        open(&whole).map_err(|error| refuse(error.source().unwrap_or(&error).to_string(), REPLACE))?;
    // Node types, packets and thread-local destructors point into the library until the process ends.
    let library: &'static Library = Box::leak(Box::new(library));
    // SAFETY: the symbol is taken as a bare address, and not read here.
    let symbol = |name: &str| unsafe { library.get::<*const ()>(name) }.ok().map(|address| *address);
    // SAFETY: the addresses are those of one library, which was leaked above.
    let plugin = unsafe { smalti_abi::open(symbol) }.map_err(|error| match error {
        LoadError::NotAPlugin => {
            refuse(error.to_string(), "move it out of the plugin folder; a plugin calls `export_nodes!`")
        }
        LoadError::Version(_) => refuse(error.to_string(), REBUILD),
        LoadError::Layout(detail) => {
            // The comparison of the layouts runs to hundreds of lines.
            tracing::debug!("{detail}");
            refuse(format!("its types do not match ABI version {}", smalti_abi::VERSION), REBUILD)
        }
    })?;
    listed(path, plugin.node_types())
}

/// Asks a library, which may be linked in, for its node types.
pub(super) fn listed(
    path: &Path,
    list: extern "C" fn() -> Fallible<RVec<NodeType>>,
) -> Result<Vec<NodeType>, PluginError> {
    let types = list().into_result().map_err(|cause| {
        let cause = format!("listing its nodes failed: {cause}");
        PluginError::Library { library: path.into(), cause, remedy: REBUILD }
    })?;
    tracing::debug!("loaded {} node types from {}", types.len(), path.display());
    Ok(types.into_vec())
}

/// Binds every symbol now: one found missing later would abort the process in the middle of a run.
#[cfg(unix)]
fn open(path: &Path) -> Result<Library, libloading::Error> {
    use libloading::os::unix;
    // SAFETY: this runs the library's initialisers, which the user trusts by putting it in a plugin folder.
    unsafe { unix::Library::open(Some(path), unix::RTLD_NOW | unix::RTLD_LOCAL) }.map(Library::from)
}

#[cfg(not(unix))]
fn open(path: &Path) -> Result<Library, libloading::Error> {
    // SAFETY: this runs the library's initialisers, which the user trusts by putting it in a plugin folder.
    unsafe { Library::new(path) }
}

/// Whether a 64-bit little-endian ELF file ends before its section headers, which linkers write last.
/// The system's loader maps such a file without looking, and the process then dies of SIGBUS.
fn is_truncated(path: &Path) -> bool {
    let check = || -> Option<bool> {
        let mut file = File::open(path).ok()?;
        let mut header = [0; 64];
        file.read_exact(&mut header).ok()?;
        let table_offset = u64::from_le_bytes(*header[0x28..].first_chunk()?);
        let entry_bytes = u64::from(u16::from_le_bytes(*header[0x3a..].first_chunk()?));
        let entries = u64::from(u16::from_le_bytes(*header[0x3c..].first_chunk()?));
        let end = table_offset.saturating_add(entry_bytes * entries);
        Some(header.starts_with(b"\x7fELF\x02\x01") && file.metadata().ok()?.len() < end)
    };
    check().unwrap_or(false)
}
