//! Recordings of edges.

use tempfile::TempDir;

use super::*;
use crate::{RECORDING_FILE, RunOptions, Scope};

fn execute_in(folder: &TempDir, plan: &Plan, scope: Scope) -> Report {
    let options = RunOptions { scope: Some(scope), ..Default::default() };
    let mut report =
        Run::new(plan.clone(), String::new(), Arc::new(folder.path().to_owned()), options).execute();
    report.files.remove(RECORDING_FILE);
    report
}

/// The names of the edges' ends are split at a dot.
fn plainly_named(mut plan: Plan) -> Plan {
    plan.stages
        .iter_mut()
        .flat_map(|it| &mut it.nodes)
        .for_each(|node| node.name = node.name.replace('.', "_"));
    plan
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn a_node_and_all_that_runs_with_it_see_in_a_replay_what_they_saw_live(seed in any::<u64>()) {
        let (plan, folder) = (plainly_named(random_plan(seed, 0.0)), TempDir::new().unwrap());
        let readers = Vec::from_iter(plan.edges());
        let Some(wire) = readers.get(seed as usize % 8) else { return Ok(()) };
        let name = [plan.stages[wire.stage].nodes[wire.consumer].name.clone()];
        let live = diaries(&execute_in(&folder, &plan, Scope::whole(&plan).recording(&plan, &name).unwrap()));
        prop_assert_eq!(&live, &oracle::diaries(&plan));

        let file = folder.path().join(RECORDING_FILE);
        let alone = Scope::of_replay(&plan, &file, &name).unwrap();
        prop_assert_eq!(alone.names(&plan), [&name[0]]);
        for scope in [alone].into_iter().chain(Scope::of_replay(&plan, &file, &[])) {
            let (running, report) = (scope.names(&plan).len(), execute_in(&folder, &plan, scope));
            prop_assert_eq!((&report.failures, report.files.len()), (&vec![], running));
            for (node, diary) in diaries(&report) {
                prop_assert_eq!(&diary, &live[&node]);
            }
        }
    }
}

#[test]
fn no_damage_to_a_recording_changes_a_replay_in_silence() {
    let plan = plan(vec![vec![source(2), script("sink").node(vec![from(Required, 0, 0)])]]);
    let (folder, sink) = (TempDir::new().unwrap(), ["sink".to_owned()]);
    let live = diaries(&execute_in(&folder, &plan, Scope::whole(&plan).recording(&plan, &sink).unwrap()));
    let file = folder.path().join(RECORDING_FILE);
    let whole = std::fs::read(&file).unwrap();
    for at in 0..whole.len() {
        let mut damaged = whole.clone();
        damaged[at] ^= 0x0a;
        std::fs::write(&file, damaged).unwrap();
        if let Ok(scope) = Scope::of_replay(&plan, &file, &[]) {
            let report = execute_in(&folder, &plan, scope);
            assert!(!report.failures.is_empty() || diaries(&report)["sink"] == live["sink"], "byte {at}");
        }
    }
}

#[test]
fn a_recording_that_is_cut_short_fails_where_it_ends_and_keeps_what_came_before() {
    let plan = plan(vec![vec![source(100), script("sink").node(vec![from(Required, 0, 0)])]]);
    let (folder, sink) = (TempDir::new().unwrap(), ["sink".to_owned()]);
    execute_in(&folder, &plan, Scope::whole(&plan).recording(&plan, &sink).unwrap());
    let file = folder.path().join(RECORDING_FILE);
    let whole = std::fs::read(&file).unwrap();
    std::fs::write(&file, &whole[..whole.len() / 2]).unwrap();
    let report = execute_in(&folder, &plan, Scope::of_replay(&plan, &file, &[]).unwrap());
    let [Failure::Replay { tick, cause, .. }] = &report.failures[..] else { panic!("{report:?}") };
    assert!(*tick > 20 && cause == "it is cut short" && diaries(&report)["sink"].len() as u64 == *tick);
}

#[test]
fn an_optional_edge_is_recorded_and_is_left_empty_by_a_recording_that_lacks_it() {
    let optional = Edge::Stream { node: 0, port: 1, delay: 0, latest: false, optional: true };
    let with = |edges| {
        plan(vec![vec![source(3), script("sink").node(vec![from(Required, 0, 0), (Arity::Optional, edges)])]])
    };
    let (older, newer) = (with(vec![]), with(vec![optional]));
    let (folder, sink) = (TempDir::new().unwrap(), ["sink".to_owned()]);
    let file = folder.path().join(RECORDING_FILE);
    for recorded in [&older, &newer] {
        let scope = Scope::whole(recorded).recording(recorded, &sink).unwrap();
        execute_in(&folder, recorded, scope.clone());
        assert_eq!(scope.recorded.len(), recorded.edges().count());
        for only in [&sink[..], &[]] {
            let report = execute_in(&folder, &newer, Scope::of_replay(&newer, &file, only).unwrap());
            assert_eq!((&report.failures, diaries(&report)["sink"].len()), (&vec![], 3));
        }
    }
}

#[test]
fn an_optional_edge_does_not_make_a_recorded_node_run_again() {
    let optional = Edge::Stream { node: 1, port: 1, delay: 0, latest: false, optional: true };
    let middle = script("middle").node(vec![from(Required, 0, 0)]);
    let sink = script("sink").node(vec![from(Required, 1, 0), (Arity::Optional, vec![optional])]);
    let (plan, folder) = (plan(vec![vec![source(3), middle, sink]]), TempDir::new().unwrap());
    for (recorded, running) in
        [(&["source.0", "middle.0"][..], &["sink"][..]), (&["source.0"], &["middle", "sink"])]
    {
        let names = Vec::from_iter(recorded.iter().map(ToString::to_string));
        execute_in(&folder, &plan, Scope::whole(&plan).recording(&plan, &names).unwrap());
        let scope = Scope::of_replay(&plan, &folder.path().join(RECORDING_FILE), &[]).unwrap();
        assert_eq!(scope.names(&plan), running);
    }
}
