//! Each node's parameters, from the `graph.yaml` that the run writes before its first frame.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};
use smalti_sdk::prelude::*;

const FILE: &str = "graph.yaml";

#[derive(Default, Deserialize)]
pub struct Settings {
    pub nodes: BTreeMap<String, NodeSettings>,
}

#[derive(Deserialize)]
pub struct NodeSettings {
    #[serde(rename = "use")]
    node_type: String,
    #[serde(default)]
    pub params: Map<String, Value>,
}

impl Settings {
    /// There are none under a runtime that writes no such file.
    pub fn read(host: &Host) -> Self {
        let text = std::fs::read_to_string(host.output_dir().join(FILE));
        let read = text.map_err(smalti_sdk::Error::from).and_then(|text| Ok(serde_yaml::from_str(&text)?));
        read.inspect_err(|error| debug!("the page shows no parameters: {FILE}: {error}")).unwrap_or_default()
    }

    /// A parameter of the first node of this type.
    pub fn param(&self, node_type: &str, name: &str) -> Option<&Value> {
        self.nodes.values().find(|node| node.node_type == node_type)?.params.get(name)
    }
}
