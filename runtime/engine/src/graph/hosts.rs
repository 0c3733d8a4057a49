//! The machines that a graph is shared out among, and what it costs to cut it there.

use serde_json::{Map, Value};

use super::plan::{Edge, Host, Plan, Stage, is_name};
use super::problem::Problem;
use super::suggest::hint;
use super::tree::{Content, Entry, Item};

const HOST_KEYS: &[&str] = &["default", "listen", "connect", "multicast", "zenoh", "wait_s", "timeout_s"];
pub(super) const WAIT_S: f64 = 60.0;
pub(super) const TIMEOUT_S: f64 = 10.0;
/// Hosts report to each other several times a second, so no timeout need be shorter than this range. A day stands for
/// no limit.
pub(super) const SECONDS: std::ops::RangeInclusive<f64> = 1.0..=86_400.0;
/// A cycle with less delay than this makes its hosts wait for each other. It is how far a producer may run ahead.
const SHORT_DELAY_TICKS: u32 = 4;

/// A graph's `hosts`.
#[derive(Default)]
pub(super) struct Hosts {
    /// By name.
    pub all: Vec<Host>,
    default: Option<usize>,
}

impl Hosts {
    pub fn read(root: &Item, problems: &mut Vec<Problem>) -> Self {
        let mut entries = Vec::from_iter(root.section("hosts", problems));
        entries.retain(|entry| !matches!(entry.item.content, Content::Removed));
        entries.sort_by_key(|entry| &entry.key);
        let mut hosts = Self::default();
        for (index, entry) in entries.into_iter().enumerate() {
            hosts.all.push(read_host(entry, problems));
            if flag(&entry.item, "default", problems) && hosts.default.replace(index).is_some() {
                problems.push(entry.origin.problem("two hosts have `default: true`").help("keep one"));
            }
        }
        hosts
    }

    /// The host of a node, as an index. It is zero in a graph without hosts.
    pub fn of_node(&self, Entry { key: name, origin, item }: &Entry, problems: &mut Vec<Problem>) -> usize {
        let names = || self.all.iter().map(|host| host.name.as_str());
        let found = match item.get("host") {
            None if self.all.is_empty() => Ok(0),
            None => self.default.ok_or_else(|| {
                let help = "give it `host: NAME`, or give one of the hosts `default: true`";
                origin.problem(format!("node `{name}` has no host")).help(help)
            }),
            Some(host) => names().position(|name| Some(name) == host.text()).ok_or_else(|| {
                let help = hint(host.text().unwrap_or_default(), "hosts", names());
                host.mismatch("`host`", "one of the graph's `hosts`").help(help)
            }),
        };
        found.map_err(|problem| problems.push(problem)).unwrap_or(0)
    }
}

fn read_host(Entry { key: name, origin, item }: &Entry, problems: &mut Vec<Problem>) -> Host {
    if !is_name(name) {
        let problem = origin.problem(format!("a host cannot be called `{name}`"));
        problems.push(problem.help("a name is made of letters, digits, `_` and `-`"));
    }
    if !matches!(item.content, Content::Map(_) | Content::Null) {
        problems
            .push(item.mismatch(&format!("host `{name}`"), "a map such as `{ listen: tcp/0.0.0.0:7447 }`"));
    }
    item.refuse_other_keys(&format!("host `{name}`"), HOST_KEYS, problems);
    let mut network = Map::new();
    for key in ["listen", "connect"] {
        let Some(endpoints) = item.get(key).map(Item::one_or_many) else { continue };
        let others = endpoints.iter().filter(|endpoint| !matches!(endpoint.content, Content::Text(_)));
        problems.extend(others.map(|other| other.mismatch("an endpoint", "text such as `tcp/robot:7447`")));
        network.insert(key.into(), endpoints.iter().map(Item::to_json).collect());
    }
    network.extend(flag(item, "multicast", problems).then(|| ("multicast".into(), Value::Bool(true))));
    if let Some(zenoh) = item.get("zenoh") {
        if !matches!(zenoh.content, Content::Map(_) | Content::Text(_)) {
            problems.push(zenoh.mismatch("`zenoh`", "a map of Zenoh's settings, or the path of a file"));
        }
        network.insert("zenoh".into(), zenoh.to_json());
    }
    let [wait_s, timeout_s] = [("wait_s", WAIT_S), ("timeout_s", TIMEOUT_S)].map(|(key, default)| {
        let Some(given) = item.get(key) else { return default };
        given.to_json().as_f64().filter(|seconds| SECONDS.contains(seconds)).unwrap_or_else(|| {
            let expected = format!("a number of seconds from {} to {}", SECONDS.start(), SECONDS.end());
            problems.push(given.mismatch(&format!("`{key}`"), &expected));
            default
        })
    });
    Host { name: name.clone(), network, wait_s, timeout_s }
}

fn flag(host: &Item, key: &str, problems: &mut Vec<Problem>) -> bool {
    let Some(item) = host.get(key) else { return false };
    if !matches!(item.content, Content::Bool(_)) {
        problems.push(item.mismatch(&format!("`{key}`"), "true or false"));
    }
    matches!(item.content, Content::Bool(true))
}

impl Plan {
    /// What is allowed but unwise: for each stage, the shortest cycle that runs over several hosts.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |stage: &Stage| {
            let (delay, cycle) = shortest_cut_cycle(stage).filter(|(delay, _)| *delay < SHORT_DELAY_TICKS)?;
            let placed = |&node: &usize| {
                format!("{} on {}", stage.nodes[node].name, self.hosts[stage.nodes[node].host].name)
            };
            Some(format!(
                "a cycle crosses between hosts with a delay of only {delay}: {}. Frames will wait for the \
                 network's round trip; put these nodes on one host, or raise the delay to {SHORT_DELAY_TICKS} or more",
                Vec::from_iter(cycle.iter().map(placed)).join(" -> ")
            ))
        };
        self.stages.iter().filter_map(warning).collect()
    }
}

/// Of the cycles that cross between hosts, the one with the least delay: that delay, and its nodes with the first
/// repeated at the end.
fn shortest_cut_cycle(stage: &Stage) -> Option<(u32, Vec<usize>)> {
    let mut edges = Vec::new();
    for (to, node) in stage.nodes.iter().enumerate() {
        edges.extend(node.inputs.iter().flatten().filter_map(|edge| match *edge {
            Edge::Stream { node: from, delay, .. } => Some((from, to, delay)),
            Edge::Constant { .. } => None,
        }));
    }
    let cuts = edges.iter().filter(|&&(from, to, _)| stage.nodes[from].host != stage.nodes[to].host);
    let cycles = cuts.filter_map(|&(from, to, delay)| {
        let mut paths: Vec<Option<(u32, Vec<usize>)>> = vec![None; stage.nodes.len()];
        paths[to] = Some((delay, vec![from, to]));
        // Bellman and Ford's relaxation, until no path gets shorter.
        while edges.iter().fold(false, |has_changed, &(tail, head, delay)| {
            let Some((so_far, path)) = &paths[tail] else { return has_changed };
            let is_shorter = paths[head].as_ref().is_none_or(|(known, _)| so_far + delay < *known);
            if is_shorter {
                paths[head] = Some((so_far + delay, [&path[..], &[head]].concat()));
            }
            has_changed || is_shorter
        }) {}
        paths.swap_remove(from)
    });
    cycles.min_by_key(|(delay, cycle)| (*delay, cycle.len()))
}
