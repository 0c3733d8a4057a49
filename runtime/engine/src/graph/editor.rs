//! The JSON Schema of graph files, for completion in editors.
//!
//! It describes one file, which may leave anything to those that it extends. So nothing is required, and `null`
//! is allowed wherever it removes something.

use serde_json::{Map, Value, json};
use smalti_abi::{Arity, NodeType, Port};

use super::hosts::{SECONDS, TIMEOUT_S, WAIT_S};
use super::wiring::MAX_DELAY;
use super::{Graph, StockGraph, VERSION};
use crate::Registry;

impl Registry {
    /// A JSON Schema for graphs that use these node types.
    pub fn graph_schema(&self) -> Value {
        let stock = Vec::from_iter(StockGraph::ALL.iter().map(|stock| stock.name));
        let base = json!({ "anyOf": [{ "enum": stock }, { "type": "string" }] });
        let mut definitions = Map::from_iter([("edge".into(), edge()), ("node".into(), self.node())]);
        definitions.extend(self.types().map(|it| (format!("type.{}", it.name), of_type(it))));
        json!({
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "title": "A smalti graph",
            "type": "object",
            "additionalProperties": false,
            "properties": {
                "version": { "description": "The version of the graph format.", "const": VERSION },
                "about": { "description": "What the graph is for.", "type": ["string", "null"] },
                "extend": {
                    "description": "The stock graphs or files to start from.",
                    "anyOf": [base, { "type": "array", "items": base }],
                },
                "stages": texts("The names of the passes over the input."),
                "hosts": {
                    "description": "The machines that the nodes are shared out among, by name.",
                    "type": ["object", "null"],
                    "additionalProperties": host(),
                },
                "nodes": {
                    "description": "The nodes, by name.",
                    "type": ["object", "null"],
                    "additionalProperties": { "$ref": "#/$defs/node" },
                },
            },
            "allOf": Vec::from_iter(stock.iter().filter_map(|name| self.inherited_from(name))),
            "$defs": definitions,
        })
    }

    fn node(&self) -> Value {
        let choice = |it: &NodeType| json!({ "const": it.name.as_str(), "description": it.about.as_str() });
        let rule = |it: &NodeType| json!({ "if": having("use", &it.name), "then": reference(&it.name) });
        json!({
            "type": ["object", "null"],
            "additionalProperties": false,
            "properties": {
                "use": { "description": "Its type.", "anyOf": Vec::from_iter(self.types().map(choice)) },
                "params": { "description": "Its parameters.", "type": ["object", "null"] },
                "inputs": { "description": "For each input, the output that feeds it.", "type": ["object", "null"] },
                "stage": { "description": "The stage that it runs in, or `all`.", "type": ["string", "null"] },
                "host": { "description": "The host that it runs on.", "type": ["string", "null"] },
            },
            "allOf": Vec::from_iter(self.types().map(rule)),
        })
    }

    /// In a file that extends one stock graph, a node without `use` has the type that it has there.
    fn inherited_from(&self, stock: &str) -> Option<Value> {
        let settings = Graph::load(stock).ok()?.settings().into_iter();
        let typed = settings.filter(|[_, key, value]| key == "use" && self.get(value).is_ok());
        let nodes = Map::from_iter(typed.map(|[node, _, node_type]| {
            (node, json!({ "if": { "required": ["use"] }, "else": reference(&node_type) }))
        }));
        Some(
            json!({ "if": having("extend", stock), "then": { "properties": { "nodes": { "properties": nodes } } } }),
        )
    }
}

fn having(key: &str, value: &str) -> Value {
    json!({ "type": "object", "required": [key], "properties": { key: { "const": value } } })
}

fn reference(node_type: &str) -> Value {
    json!({ "$ref": format!("#/$defs/type.{node_type}") })
}

fn texts(about: &str) -> Value {
    json!({ "description": about, "type": ["string", "array", "null"], "items": { "type": "string" } })
}

fn of_type(node_type: &NodeType) -> Value {
    let input = |port: &Port| {
        let most = if port.arity == Arity::List { json!({}) } else { json!({ "maxItems": 1 }) };
        let edge = json!({ "$ref": "#/$defs/edge" });
        let schema = json!({
            "description": format!("{} ({})", port.about, port.type_name),
            "anyOf": [edge, { "type": "array", "items": edge, "allOf": [most] }, { "type": "null" }],
        });
        (port.name.to_string(), schema)
    };
    let inputs = Map::from_iter(node_type.inputs.iter().map(input));
    let mut params: Value = serde_json::from_str(&node_type.schema).unwrap_or(json!({}));
    params.as_object_mut().map(|root| ["$schema", "title", "type"].map(|key| root.shift_remove(key)));
    loosen(&mut params);
    // An input that this type does not have may be removed by `null`, or have optional edges.
    let optional = json!({ "type": "object", "required": ["optional"] });
    let other = json!({ "anyOf": [{ "type": "null" }, optional, { "type": "array", "items": optional }] });
    let inputs = json!({ "properties": inputs, "additionalProperties": other });
    json!({ "properties": { "params": params, "inputs": inputs } })
}

/// Lets every field of a map be left out, or be null.
fn loosen(schema: &mut Value) {
    let Some(schema) = schema.as_object_mut() else { return };
    schema.shift_remove("required");
    let fields = schema.get_mut("properties").and_then(Value::as_object_mut);
    for field in fields.into_iter().flat_map(Map::values_mut) {
        loosen(field);
        let notes =
            ["description", "default"].map(|key| Some((key, field.as_object_mut()?.shift_remove(key)?)));
        *field = json!({ "anyOf": [field.take(), { "type": "null" }] });
        notes.into_iter().flatten().for_each(|(key, note)| field[key] = note);
    }
}

fn edge() -> Value {
    let from =
        json!({ "description": "An output, as NODE.PORT.", "type": "string", "pattern": "^[^.]+\\..+$" });
    let fields = json!({
        "from": from,
        "delay": {
            "description": "The ticks after which a packet is read. Every cycle needs some.",
            "type": ["integer", "null"],
            "minimum": 0,
            "maximum": MAX_DELAY,
        },
        "latest": { "description": "Whether a slow node misses packets.", "type": ["boolean", "null"] },
        "optional": {
            "description": "Whether the edge is dropped if a node or a port at either end is missing.",
            "type": ["boolean", "null"],
        },
        "unless_read": {
            "description": "Outputs. The edge is dropped if anything from outside the stock graphs reads one.",
            "type": ["array", "null"],
            "items": from,
        },
        "unless_rewired": {
            "description": "Inputs or parameters. The edge is dropped if a user's graph or flag has changed one.",
            "type": ["array", "null"],
            "items": from,
        },
    });
    json!({ "anyOf": [from, { "type": "object", "properties": fields, "additionalProperties": false }] })
}

fn host() -> Value {
    let flag = |about: &str| json!({ "description": about, "type": ["boolean", "null"] });
    let seconds = |about: &str, default: f64| {
        let (least, most) = SECONDS.into_inner();
        json!({ "description": about, "type": ["number", "null"], "minimum": least, "maximum": most, "default": default })
    };
    json!({
        "type": ["object", "null"],
        "additionalProperties": false,
        "properties": {
            "default": flag("Whether the nodes that name no host run here."),
            "listen": texts("Endpoints to listen on, such as tcp/0.0.0.0:7447."),
            "connect": texts("Endpoints to connect to, such as tcp/workstation.local:7447."),
            "multicast": flag("Whether to look for the others by multicast too."),
            "zenoh": {
                "description": "Zenoh's own configuration: a map, or the path of a JSON5 file.",
                "type": ["object", "string", "null"],
            },
            "wait_s": seconds("How long it waits for the others to start.", WAIT_S),
            "timeout_s": seconds("How long another may be silent before it counts as lost.", TIMEOUT_S),
        },
    })
}
