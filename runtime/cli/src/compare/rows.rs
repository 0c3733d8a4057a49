//! What is worth a row of the table.

use serde_json::Value;

use super::Run;

/// A node that takes less of every run's time has no row.
const LEAST_TIME_SHARE: f64 = 0.02;
/// A row's name, where its figure is in the JSON of `smalti eval`, and its decimals.
const ERRORS: [(&str, &str, usize); 13] = [
    ("poses matched", "/matched", 0),
    ("scale", "/scale", 4),
    ("ATE (cm)", "/ate_cm/rmse", 3),
    ("ATE (deg)", "/ate_deg/rmse", 3),
    ("RPE (cm)", "/rpe_cm/rmse", 3),
    ("RPE (deg)", "/rpe_deg/rmse", 3),
    ("drift (%)", "/drift/translation_percent", 3),
    ("drift (deg/100 m)", "/drift/rotation_deg_per_100m", 3),
    ("accuracy (cm)", "/map/accuracy_cm/mean", 3),
    ("completeness (cm)", "/map/completeness_cm/mean", 3),
    ("precision", "/map/precision", 4),
    ("recall", "/map/recall", 4),
    ("F-score", "/map/f_score", 4),
];

pub struct Row {
    pub name: String,
    /// One for each run.
    pub cells: Vec<Option<String>>,
}

impl Row {
    pub fn new(name: &str, runs: &[Run], cell: impl Fn(&Run) -> Option<String>) -> Self {
        Self { name: name.into(), cells: runs.iter().map(cell).collect() }
    }

    fn is_all(&self, text: Option<&str>) -> bool {
        self.cells.iter().all(|cell| cell.as_deref() == text)
    }

    fn varies(&self) -> bool {
        self.cells.windows(2).any(|pair| pair[0] != pair[1])
    }
}

/// Each heading with its rows.
pub fn sections(runs: &[Run]) -> Vec<(String, Vec<Row>)> {
    let differences = differences(runs);
    let graph = if differences.is_empty() { "graph: no difference" } else { "graph" };
    let others =
        [("run", totals(runs)), ("time in a node (ms a frame)", times(runs)), ("errors", errors(runs))];
    let sections =
        [(graph, differences)].into_iter().chain(others.into_iter().filter(|(_, rows)| !rows.is_empty()));
    sections.map(|(heading, rows)| (heading.into(), rows)).collect()
}

/// The settings in which the graphs differ. Another type of node has other parameters and ports, which are no news.
pub fn differences(runs: &[Run]) -> Vec<Row> {
    let mut keys = in_order(runs.iter().flat_map(|run| &run.settings).map(|[node, key, _]| (node, key)));
    let nodes = in_order(keys.iter().map(|&(node, _)| node));
    keys.sort_by_key(|(node, _)| nodes.iter().position(|other| other == node));
    let row = |node: &str, key: &str| {
        let value =
            |run: &Run| run.settings.iter().find(|it| it[0] == node && it[1] == key).map(|it| it[2].clone());
        Row::new(&format!("{node}.{key}"), runs, value)
    };
    let news = |(node, key): (&String, &String)| {
        let (types, values) = (row(node, "use"), row(node, key));
        let pairs = || types.cells.iter().zip(&values.cells);
        let is_news = pairs().any(|a| pairs().any(|b| a.1 != b.1 && (key == "use" || a.0 == b.0)));
        is_news.then_some(values)
    };
    keys.into_iter().filter_map(news).collect()
}

/// Every number at the top of `stats.json`, and the outcome and the device where they matter.
fn totals(runs: &[Run]) -> Vec<Row> {
    let text = |name: &str| Row::new(name, runs, |run| run.stats[name].as_str().map(String::from));
    let outcome = Some(text("outcome")).filter(|row| !row.is_all(Some("completed")));
    let first = ["frames", "tracked", "seconds", "fps", "peak_memory_mib"];
    let names = in_order(first.into_iter().chain(runs.iter().flat_map(|run| keys(&run.stats))));
    let numbers = names.into_iter().map(|name| {
        let decimals = if runs.iter().any(|run| run.stats[name].is_f64()) { 2 } else { 0 };
        Row::new(name, runs, |run| number(&run.stats[name], decimals))
    });
    let device = Some(text("device")).filter(Row::varies);
    outcome.into_iter().chain(device).chain(numbers).filter(|row| !row.is_all(None)).collect()
}

/// The time that each busy node took, building and finishing included.
fn times(runs: &[Run]) -> Vec<Row> {
    let seconds = |run: &Run, node: &str| {
        let figure = |name: &str| run.stats["nodes"][node][name].as_f64();
        Some(figure("seconds")? + (figure("build_ms")? + figure("finish_ms")?) / 1e3)
    };
    let share = |run: &Run, node: &str| Some(seconds(run, node)? / run.stats["seconds"].as_f64()?);
    let per_frame = |run: &Run, node: &str| Some(1e3 * seconds(run, node)? / run.stats["frames"].as_f64()?);
    let mut nodes = in_order(runs.iter().flat_map(|run| keys(&run.stats["nodes"])));
    nodes.retain(|node| runs.iter().any(|run| share(run, node) >= Some(LEAST_TIME_SHARE)));
    nodes.iter().map(|node| Row::new(node, runs, |run| number(&per_frame(run, node).into(), 1))).collect()
}

fn errors(runs: &[Run]) -> Vec<Row> {
    let is_scaled = runs.iter().any(|run| run.errors["scale"].as_f64().is_some_and(|scale| scale != 1.0));
    let rows =
        ERRORS.iter().filter(|(name, ..)| is_scaled || *name != "scale").map(|&(name, pointer, decimals)| {
            Row::new(name, runs, |run| number(run.errors.pointer(pointer)?, decimals))
        });
    rows.filter(|row| !row.is_all(None)).collect()
}

fn number(value: &Value, decimals: usize) -> Option<String> {
    value.as_f64().map(|value| format!("{value:.decimals$}"))
}

fn keys(object: &Value) -> impl Iterator<Item = &str> {
    object.as_object().into_iter().flat_map(|entries| entries.keys().map(String::as_str))
}

/// Each item once, where it first appears.
fn in_order<T: Copy + Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = std::collections::BTreeSet::new();
    items.filter(|&item| seen.insert(item)).collect()
}
