//! The content of `stats.json`.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Map, Value, json};
use smalti_engine::{NodeReport, Report};
use smalti_scan::Offsets;

use crate::georeference;

/// Describes a run that ended with `error`, or without one.
pub fn to_json(report: &Report, error: Option<String>) -> Value {
    let outcome = match error {
        None => "completed",
        Some(_) if report.interrupted && report.failures.is_empty() => "interrupted",
        Some(_) => "failed",
    };
    let here = report.nodes.iter().filter(|node| node.is_here);
    let nodes: Map<_, _> = here.map(|node| (node.name.clone(), node_to_json(node))).collect();
    let mut stats = Map::from_iter([("frames".to_owned(), Value::Null)]);
    stats.extend(numbers(&report.figures).into_iter().filter(|(name, _)| !Offsets::is_figure(name)));
    stats.extend(georeference::offset(report).map(|offset| ("offset_m".into(), json!(offset.as_slice()))));
    // These come after the nodes' figures, so that no figure can replace one of them.
    let own = [
        ("frames", json!(report.frames)),
        ("seconds", rounded(report.elapsed.as_secs_f64())),
        ("fps", rounded(fps(report))),
        ("peak_memory_mib", json!(report.peak_memory_mib)),
        ("device", json!(report.device)),
        ("outcome", json!(outcome)),
        ("error", json!(error)),
        ("verdict", json!(report.verdict)),
        ("warnings", json!(report.warnings)),
        ("nodes", nodes.into()),
        ("files", json!(report.files)),
    ];
    stats.extend(own.map(|(name, value)| (name.to_owned(), value)));
    stats.extend((report.sent_bytes > 0).then(|| ("sent_bytes".into(), json!(report.sent_bytes))));
    if let Some(traffic) = report.traffic {
        let each = |total: u64| rounded(total as f64 / report.frames.max(1) as f64);
        let per_frame = json!({
            "submits": each(traffic.submits),
            "waits": each(traffic.waits),
            "uploaded_bytes": each(traffic.uploaded_bytes),
            "downloaded_bytes": each(traffic.downloaded_bytes),
        });
        stats.insert("device_per_frame".into(), per_frame);
    }
    stats.into()
}

/// Frames a second over the whole run, from building the nodes to writing their files.
pub fn fps(report: &Report) -> f64 {
    report.frames as f64 / report.elapsed.as_secs_f64()
}

fn node_to_json(node: &NodeReport) -> Value {
    let milliseconds = |time: Duration| rounded(time.as_secs_f64() * 1e3);
    json!({
        "type": node.node_type,
        "ticks": node.ticks,
        "seconds": rounded(node.ticking.as_secs_f64()),
        "mean_ms": milliseconds(node.ticking.div_f64(node.ticks.max(1) as f64)),
        "max_ms": milliseconds(node.longest_tick),
        "build_ms": milliseconds(node.building),
        "finish_ms": milliseconds(node.finishing),
        "counters": numbers(&node.counters),
    })
}

/// Whole numbers become integers, so that a script reads a count as one.
fn numbers(values: &BTreeMap<String, f64>) -> Map<String, Value> {
    let number = |value: f64| if value as i64 as f64 == value { json!(value as i64) } else { json!(value) };
    values.iter().map(|(name, &value)| (name.clone(), number(value))).collect()
}

fn rounded(value: f64) -> Value {
    json!((value * 1e3).round() / 1e3)
}
