//! Writes a plan as a graph file, or draws it.

use std::collections::HashSet;

use serde_json::{Map, Value, json};
use smalti_abi::Arity;

use super::declaration::{DEFAULT_STAGE, EVERY_STAGE};
use super::plan::{Edge, OutputId, Plan, PlanNode};
use super::{VERSION, yaml};

impl Plan {
    /// A graph file that extends nothing and states every parameter. It loads to this same plan.
    pub fn to_yaml(&self) -> String {
        let mut graph = json!({ "version": VERSION });
        if !self.about.is_empty() {
            graph["about"] = self.about.as_str().into();
        }
        if self.stages.iter().any(|stage| stage.name != DEFAULT_STAGE) {
            graph["stages"] = self.stages.iter().map(|stage| stage.name.as_str()).collect();
        }
        for host in &self.hosts {
            let entry = &mut graph["hosts"][&host.name];
            *entry = host.network.clone().into();
            (entry["wait_s"], entry["timeout_s"]) = (host.wait_s.into(), host.timeout_s.into());
        }
        let mut nodes = Map::new();
        for (index, stage) in self.stages.iter().enumerate() {
            for node in &stage.nodes {
                nodes.entry(&node.name).or_insert_with(|| self.declare(index, node));
            }
        }
        graph["nodes"] = nodes.into();
        yaml::write(&graph)
    }

    /// A Mermaid flowchart. Delayed and `latest` edges are dotted, and those between stages are thick.
    pub fn to_mermaid(&self) -> String {
        let mut lines = vec!["flowchart LR".to_owned()];
        let mut arrows = Vec::new();
        let has_stages = self.stages.len() > 1;
        for (index, stage) in self.stages.iter().enumerate() {
            lines.extend(has_stages.then(|| format!("  subgraph s{index}[\"{}\"]", escape(&stage.name))));
            for (position, node) in stage.nodes.iter().enumerate() {
                let (name, node_type) = (escape(&node.name), escape(&node.node_type.name));
                let host = self.hosts.get(node.host).map(|host| format!("<br/>on {}", escape(&host.name)));
                lines.push(format!(
                    "  s{index}n{position}[\"{name}<br/>{node_type}{}\"]",
                    host.unwrap_or_default()
                ));
                arrows.extend(node.inputs.iter().flatten().map(|edge| self.arrow(edge, index, position)));
            }
            lines.extend(has_stages.then(|| "  end".to_owned()));
        }
        let mut drawn = HashSet::new();
        lines.extend(arrows.into_iter().filter(|arrow| drawn.insert(arrow.clone())));
        lines.join("\n") + "\n"
    }

    /// The entry of a node that first runs in `stage`.
    fn declare(&self, stage: usize, node: &PlanNode) -> Value {
        let mut entry = json!({ "use": node.node_type.name.as_str() });
        if self.stages.len() > 1 {
            let runs_in_all =
                self.stages.iter().all(|stage| stage.nodes.iter().any(|own| own.name == node.name));
            entry["stage"] = if runs_in_all { EVERY_STAGE } else { &self.stages[stage].name }.into();
        }
        if let Some(host) = self.hosts.get(node.host) {
            entry["host"] = host.name.as_str().into();
        }
        let params: Map<String, Value> = serde_json::from_str(&node.params).unwrap_or_default();
        if !params.is_empty() {
            entry["params"] = params.into();
        }
        for (port, edges) in node.node_type.inputs.iter().zip(&node.inputs) {
            let written: Vec<_> = edges.iter().map(|edge| self.write_edge(edge, stage)).collect();
            entry["inputs"][port.name.as_str()] = match &written[..] {
                [] => continue,
                [only] if port.arity != Arity::List => only.clone(),
                _ => written.into(),
            };
        }
        entry
    }

    fn write_edge(&self, edge: &Edge, stage: usize) -> Value {
        let from = self.edge_text(edge.source(stage));
        let mut written = match *edge {
            Edge::Stream { latest: true, .. } => json!({ "from": from, "latest": true }),
            Edge::Stream { delay: delay @ 1.., .. } => json!({ "from": from, "delay": delay }),
            _ if edge.is_optional() => json!({ "from": from }),
            _ => return from.into(),
        };
        if edge.is_optional() {
            written["optional"] = true.into();
        }
        written
    }

    fn arrow(&self, edge: &Edge, stage: usize, consumer: usize) -> String {
        let from @ OutputId { stage: from_stage, node: producer, .. } = edge.source(stage);
        let port = escape(&self.port(from).name);
        let (arrow, note) = match *edge {
            Edge::Constant { .. } => ("==>", String::new()),
            Edge::Stream { latest: true, .. } => ("-.->", ", latest".into()),
            Edge::Stream { delay: 0, .. } => ("-->", String::new()),
            Edge::Stream { delay, .. } => ("-.->", format!(", delay {delay}")),
        };
        format!("  s{from_stage}n{producer} {arrow}|\"{port}{note}\"| s{stage}n{consumer}")
    }
}

/// Mermaid reads HTML and Markdown in labels, so all but plain characters become entities.
fn escape(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || matches!(c, '.' | '-' | '_');
    text.chars().map(|c| if is_plain(c) { c.into() } else { format!("#{};", u32::from(c)) }).collect()
}
