//! Tests of the scheduler, on plans of scripted probes.

mod hosts;
mod oracle;
mod probe;
mod replay;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use proptest::prelude::{ProptestConfig, any, prop_assert, prop_assert_eq, proptest};
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_abi::Arity::{self, List, Optional, Required};

use super::clock::closing_cap;
use super::edge::SLACK_TICKS;
use crate::{Edge, Failure, Plan, PlanNode, Report, Run, Stage};
use probe::{Entry, OUTPUTS, Script};

/// A run that takes this long is taken to be deadlocked.
const PATIENCE: Duration = Duration::from_secs(120);

fn plan(stages: Vec<Vec<PlanNode>>) -> Plan {
    let stage = |(index, nodes)| Stage { name: format!("pass{index}"), nodes };
    Plan {
        about: String::new(),
        hosts: Vec::new(),
        stages: stages.into_iter().enumerate().map(stage).collect(),
    }
}

fn execute_while(plan: Plan, meanwhile: impl FnOnce(&Run)) -> Report {
    let (run, (sender, receiver)) = (
        Arc::new(Run::new(plan, "the command".into(), Arc::new(PathBuf::new()), Default::default())),
        mpsc::channel(),
    );
    let watched = run.clone();
    thread::spawn(move || sender.send(run.execute()).is_ok());
    meanwhile(&watched);
    receiver.recv_timeout(PATIENCE).expect("the run ends")
}

fn execute(stages: Vec<Vec<PlanNode>>) -> Report {
    execute_while(plan(stages), |_| ())
}

/// What each probe that finished saw.
fn diaries(report: &Report) -> BTreeMap<String, Vec<Entry>> {
    report.files.iter().map(|(name, diary)| (name.clone(), serde_json::from_str(diary).unwrap())).collect()
}

fn script(name: &str) -> Script {
    Script { name: name.into(), silent_when_closing: true, ..Script::default() }
}

fn source(frames: u64) -> PlanNode {
    Script { frames, ..script("source") }.node(vec![])
}

fn from(arity: Arity, node: usize, delay: u32) -> (Arity, Vec<Edge>) {
    (arity, vec![Edge::Stream { node, port: 0, delay, latest: false, optional: false }])
}

fn random_edge(rng: &mut Pcg64, sizes: &[usize], consumer: usize) -> Edge {
    let (current, port) = (sizes.len() - 1, rng.random_range(0..OUTPUTS));
    let stage = if rng.random_bool(0.2) { rng.random_range(0..=current) } else { current };
    let node = rng.random_range(0..sizes[stage]);
    let delay = if node < consumer && rng.random_bool(0.7) { 0 } else { rng.random_range(1..8) };
    if stage == current {
        Edge::Stream { node, port, delay, latest: false, optional: false }
    } else {
        Edge::Constant { stage, node, port, optional: false }
    }
}

/// Up to two stages, with any number of sources, cycles, self-loops and unwired nodes.
fn random_plan(seed: u64, failure_rate: f64) -> Plan {
    let rng = &mut Pcg64::seed_from_u64(seed);
    let sizes: Vec<usize> = (0..rng.random_range(1..=2)).map(|_| rng.random_range(1..9)).collect();
    let mut node = |stage: usize, index: usize| {
        let script = Script {
            name: format!("{stage}.{index}"),
            frames: rng.random_range(1..30),
            silence: [0, 0, 30, 90][rng.random_range(0..4)],
            silent_when_closing: rng.random_bool(0.5),
            longest_nap_us: [0, 0, 0, 300][rng.random_range(0..4)],
            fails_at: rng.random_bool(failure_rate).then(|| rng.random_range(0..30)),
            ..Script::default()
        };
        let ports = if index == 0 { 0 } else { rng.random_range(0..4) };
        let input = |_| {
            let (arity, edges) =
                [(Required, 1..2), (Optional, 0..2), (List, 0..4)][rng.random_range(0..3)].clone();
            (arity, (0..rng.random_range(edges)).map(|_| random_edge(rng, &sizes[..=stage], index)).collect())
        };
        script.node((0..ports).map(input).collect())
    };
    plan((0..sizes.len()).map(|stage| (0..sizes[stage]).map(|index| node(stage, index)).collect()).collect())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn random_graphs_give_the_packets_of_a_sequential_run(seed in any::<u64>()) {
        let plan = random_plan(seed, 0.0);
        let report = execute_while(plan.clone(), |_| ());
        prop_assert_eq!(&report.failures, &[]);
        prop_assert_eq!(diaries(&report), oracle::diaries(&plan));
    }

    #[test]
    fn random_failures_never_keep_the_other_nodes_from_finishing(seed in any::<u64>()) {
        let mut plan = random_plan(seed, 0.3);
        plan.stages.truncate(1);
        let report = execute_while(plan, |_| ());
        let finished = if report.frames > 0 { report.nodes.len() - report.failures.len() } else { 0 };
        prop_assert_eq!(report.files.len(), finished);
        prop_assert!(report.frames > 0 || !report.failures.is_empty());
    }
}

fn closing_ticks(diary: &[Entry]) -> u64 {
    diary.iter().filter(|entry| entry.closing).count() as u64
}

#[test]
fn closing_ticks_last_until_the_delayed_edges_are_empty() {
    for (delay, expected) in [(0, 1), (1, 1), (2, 2), (100, 100)] {
        let report = execute(vec![vec![source(3), script("sink").node(vec![from(Optional, 0, delay)])]]);
        let diaries = diaries(&report);
        assert_eq!(closing_ticks(&diaries["sink"]), expected);
        assert_eq!(diaries["sink"].iter().filter(|entry| entry.inputs[0][0].is_some()).count(), 3);
        assert_eq!((report.frames, diaries["source"].len()), (3, 3));
    }
}

#[test]
fn a_cycle_that_never_falls_silent_stops_at_the_cap() {
    let echo = Script { silent_when_closing: false, ..script("echo") }.node(vec![from(Optional, 1, 1)]);
    assert_eq!(closing_ticks(&diaries(&execute(vec![vec![source(3), echo]]))["echo"]), closing_cap(1));
}

#[test]
fn a_failure_ends_the_input_and_the_others_close_and_finish() {
    let failing = Script { fails_at: Some(5), ..script("failing") }.node(vec![from(Required, 0, 0)]);
    let first = vec![source(u64::MAX), failing, script("sink").node(vec![from(Optional, 1, 0)])];
    let report = execute(vec![first, vec![Script { frames: 1, ..script("later") }.node(vec![])]]);
    assert_eq!(report.failures[0].to_string(), "node `pass0/failing` failed at tick 5: as scripted");
    assert!(report.failures.len() == 1 && !report.failures[0].is_refusal());
    assert!(report.frames <= 7 + SLACK_TICKS as u64, "a full queue holds the source back");
    let diaries = diaries(&report);
    assert_eq!(Vec::from_iter(diaries.keys()), ["sink", "source"]);
    assert!(diaries["sink"].iter().all(|entry| entry.inputs[0][0].is_some() == (entry.tick < 5)));
    assert_eq!(closing_ticks(&diaries["sink"]), 1);
}

#[test]
fn an_interruption_loses_no_frame_that_was_read() {
    let plan = plan(vec![vec![source(u64::MAX), script("sink").node(vec![from(Required, 0, 3)])]]);
    let report = execute_while(plan, |run| {
        while run.progress().frames < 10 {
            thread::sleep(Duration::from_millis(1));
        }
        run.interrupt();
    });
    assert!(report.interrupted && report.failures.is_empty());
    assert_eq!(diaries(&report)["sink"].len() as u64, report.frames);
}

#[test]
fn without_a_frame_no_node_runs_or_finishes() {
    let report = execute(vec![vec![source(0), script("sink").node(vec![from(Optional, 0, 0)])]]);
    assert_eq!(report.failures, [Failure::NoFrames { node: "source".into() }]);
    assert_eq!((report.files.len(), report.nodes[1].ticks), (0, 0));
}

#[test]
fn the_nodes_of_every_stage_are_built_before_the_first_tick() {
    let report =
        execute(vec![vec![source(3)], vec![Script { fails_to_build: true, ..script("late") }.node(vec![])]]);
    assert_eq!(report.failures, [Failure::Build { node: "pass1/late".into(), cause: "as scripted".into() }]);
    assert_eq!(report.nodes[0].ticks, 0);
}

#[test]
fn a_failure_to_finish_is_reported() {
    let sink = Script { fails_to_finish: true, ..script("sink") }.node(vec![from(Required, 0, 0)]);
    let report = execute(vec![vec![source(3), sink]]);
    assert_eq!(report.failures, [Failure::Finish { node: "sink".into(), cause: "as scripted".into() }]);
}

#[test]
fn a_latest_edge_gives_packets_in_order_and_ends_with_the_last() {
    let latest = (Required, vec![Edge::Stream { node: 0, port: 0, delay: 0, latest: true, optional: false }]);
    let viewer = Script { longest_nap_us: 5000, ..script("viewer") }.node(vec![latest]);
    let diaries =
        diaries(&execute(vec![vec![source(200), script("all").node(vec![from(Required, 0, 0)]), viewer]]));
    let position =
        |seen: &Entry| diaries["all"].iter().position(|entry| entry.inputs == seen.inputs).unwrap();
    let positions: Vec<usize> = diaries["viewer"].iter().map(position).collect();
    assert!(positions.is_sorted_by(|a, b| a < b));
    assert_eq!(positions.last(), Some(&199));
}

#[test]
fn a_latest_edge_never_holds_its_producer_back() {
    let mut waiter = super::signal::Waiter::new();
    let (sender, receiver) = super::edge::edge(0, SLACK_TICKS, true, waiter.signal(), waiter.signal());
    for value in 0..100 {
        assert!(!sender.is_full());
        sender.send(Some(probe::packet(value)).into());
    }
    assert_eq!([0, 1].map(|tick| probe::value(&receiver.poll(tick).unwrap())), [Some(99), None]);
}

#[test]
fn a_node_that_finishes_last_is_told_of_the_whole_run() {
    let noisy =
        Script { warnings: 310, fails_to_finish: true, ..script("noisy") }.node(vec![from(Required, 0, 2)]);
    let last = Script { finishes_last: true, ..script("last") }.node(vec![(Optional, vec![])]);
    let report = execute(vec![vec![source(3), noisy, last]]);
    let info: smalti_sdk::RunInfo = serde_json::from_str(&report.files["last"]).unwrap();
    assert_eq!((info.command.as_str(), info.frames), ("the command", 3));
    assert_eq!(info.errors, ["node `noisy` failed while finishing: as scripted"]);
    assert_eq!(Vec::from_iter(info.files.keys()), ["noisy", "source"]);
    let (first, rest) = (&info.warnings[0], &info.warnings[300]);
    assert_eq!((first.node.as_deref(), first.message.as_str(), first.count), (Some("noisy"), "number 0", 2));
    assert_eq!((info.warnings.len(), rest.count), (301, 20));
    let edges = Vec::from_iter(info.edges.iter().map(|edge| (edge.from, edge.to, edge.delay)));
    assert_eq!((edges, info.nodes[1].ticks), (vec![(0, 1, 2)], 3));
    let wired = Vec::from_iter(info.nodes.iter().flat_map(|node| node.counters.keys()));
    assert_eq!(
        wired,
        ["wired [false, true, false]", "wired [true, false, false]", "wired [false, false, false]"]
    );
}
