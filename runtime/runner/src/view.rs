//! `--view`, which is short for two parameters of the graph's report.

use miette::miette;
use serde_json::json;
use smalti_engine::Graph;

const REPORT_TYPE: &str = "output.report";

/// Has the report serve its page, whatever its node is called.
pub fn turn_on(graph: &mut Graph, port: Option<u16>) -> miette::Result<()> {
    let is_report = |[_, key, value]: &[String; 3]| key == "use" && value == REPORT_TYPE;
    let Some([node, ..]) = graph.settings().into_iter().find(is_report) else {
        let help = "every stock graph that maps has one; `smalti graphs icp-fusion` shows how it is wired";
        return Err(miette!(
            help = help,
            "`--view` needs a node of type `{REPORT_TYPE}`, and the graph has none"
        ));
    };
    graph.set_param(&node, "view", json!(true), "--view")?;
    if let Some(port) = port {
        graph.set_param(&node, "port", json!(port), "--view")?;
    }
    Ok(())
}
