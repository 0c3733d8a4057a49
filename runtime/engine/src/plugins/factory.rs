//! What checks a node's parameters, and builds it.

use std::fmt::Debug;

use smalti_abi::{Fallible, HostRef, NodeRef, NodeType, ParamError, RResult, RString};

/// A library's node type has a plain function for each of these. One that an interpreter defines needs more context.
pub trait Factory: Debug + Send + Sync {
    /// As [`NodeType::resolve`].
    fn resolve(&self, node_type: &NodeType, params: &str) -> RResult<RString, ParamError>;
    /// As [`NodeType::create`].
    fn create(&self, node_type: &NodeType, params: &str, host: HostRef) -> Fallible<NodeRef>;
}

/// Calls the node type's own functions.
#[derive(Debug)]
pub(crate) struct Compiled;

impl Factory for Compiled {
    fn resolve(&self, node_type: &NodeType, params: &str) -> RResult<RString, ParamError> {
        (node_type.resolve)(params.into())
    }

    fn create(&self, node_type: &NodeType, params: &str, host: HostRef) -> Fallible<NodeRef> {
        (node_type.create)(params.into(), host)
    }
}
