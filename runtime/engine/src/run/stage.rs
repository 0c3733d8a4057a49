//! Runs one stage, with a thread for each node and for each way into or out of the process.

use std::sync::{Arc, OnceLock};
use std::thread;

use parking_lot::Mutex;
use smalti_abi::NodeRef;
use smalti_os::memory;

use super::clock::Clock;
use super::host::NodeHost;
use super::peers::Peers;
use super::port::OutputPort;
use super::recording::{self, Recorder};
use super::report::Failure;
use super::scope::Rest;
use super::shared::Shared;
use super::stage_thread::StageThread;
use super::wiring::Wiring;
use super::worker::Worker;

/// As much as a main thread has: a software Vulkan driver compiles kernels on its caller's stack.
const STACK_BYTES: usize = 8 << 20;

/// What a thread does with its thread and its outputs. A node that is to finish last comes back.
type Task<'a> = Box<dyn FnOnce(StageThread, Vec<OutputPort>, &Clock) -> Option<Worker> + Send + 'a>;

/// A stage that is over.
pub(super) struct Ended {
    pub frames: u64,
    pub finished_last: Vec<NodeRef>,
}

/// The stage's threads, by the number of their thread.
struct Tasks<'a> {
    wiring: Wiring<'a>,
    tasks: Vec<(String, Task<'a>)>,
    sources: usize,
}

/// Runs the stage of those `nodes` that are in this process.
pub(super) fn run(
    run: &Shared,
    recorder: &Mutex<Recorder>,
    stage: usize,
    nodes: Vec<(NodeHost, NodeRef)>,
    peers: Option<&Peers>,
) -> Result<Ended, Failure> {
    let mut planned = Tasks { wiring: Wiring::new(run, stage), tasks: Vec::new(), sources: 0 };
    planned.add_player(run, stage);
    peers.inspect(|peers| planned.add_imports(peers, stage));
    planned.add_nodes(run, stage, nodes);
    planned.add_recorder(run, recorder, stage);
    peers.inspect(|peers| planned.add_exports(peers, stage));

    let Tasks { wiring, tasks, sources } = planned;
    let signals = wiring.threads.iter().map(|thread| thread.tick_signal.clone()).collect();
    let total_delay = run.plan.stages[stage].edges().map(|edge| u64::from(edge.delay())).sum();
    let clock = Arc::new(Clock::new(signals, sources, total_delay, peers.map(Peers::heartbeat)));
    peers.inspect(|peers| peers.begin_stage(clock.clone()));
    let workers = run_threads(tasks, wiring.finish(), &clock)?;
    if clock.was_cut_short() {
        let message = "a cycle of the graph was still busy at the last closing tick, and was cut short";
        tracing::warn!("{message}");
        run.note_warning(None, message);
    }
    let (mut last, others): (Vec<_>, Vec<_>) = workers.into_iter().partition(Worker::finishes_last);
    if run.options.memory_budget.is_some() {
        finish_in_turn(others);
    }
    if stage + 1 == run.plan.stages.len() {
        run.review(clock.frames());
    }
    Ok(Ended { frames: clock.frames(), finished_last: last.iter_mut().filter_map(Worker::finish).collect() })
}

/// Writing the outputs takes memory too. It takes least one by one, once the nodes that fed them have given theirs up.
fn finish_in_turn(mut workers: Vec<Worker>) {
    workers.sort_by_key(|worker| worker.outputs.is_empty());
    for mut worker in workers {
        drop((worker.finish(), worker));
        memory::release_freed();
    }
}

impl<'a> Tasks<'a> {
    fn add(&mut self, name: &str, work: impl FnOnce(&StageThread, &[OutputPort], &Clock) + Send + 'a) {
        let task = move |thread, outputs: Vec<_>, clock: &Clock| {
            work(&thread, &outputs, clock);
            None
        };
        self.tasks.push((name.into(), Box::new(task)));
    }

    fn add_nodes(&mut self, run: &Shared, stage: usize, nodes: Vec<(NodeHost, NodeRef)>) {
        let outputs = |node| run.plan.outputs().filter(move |it| (it.stage, it.node) == (stage, node));
        let threads = Vec::from_iter(nodes.iter().map(|(host, _)| self.wiring.thread(outputs(host.node))));
        for ((host, node), thread) in nodes.into_iter().zip(threads) {
            let (name, inputs) =
                (host.name().escape_debug().to_string(), self.wiring.inputs(host.node, thread));
            self.sources += usize::from(inputs.is_empty());
            let task = move |thread, outputs, clock: &Clock| {
                let mut worker = Worker { node: Some(node), host, inputs, outputs, thread };
                worker.run(clock);
                Some(worker)
            };
            self.tasks.push((name, Box::new(task)));
        }
    }

    fn add_player(&mut self, run: &'a Shared, stage: usize) {
        let Rest::Recording { path, outputs, is_blank } = &run.scope.rest else { return };
        let is_read = |id| {
            let mut edges = run.plan.edges().filter(|edge| run.scope.runs(edge.stage, edge.consumer));
            edges.any(|edge| edge.from == id) || run.scope.recorded.contains(&id)
        };
        let played = outputs
            .iter()
            .copied()
            .filter(|&id| id.stage == stage && !run.scope.runs(stage, id.node) && is_read(id));
        let played = Vec::from_iter(played);
        if !played.is_empty()
            || (0..run.plan.stages[stage].nodes.len()).any(|node| run.scope.runs(stage, node))
        {
            self.wiring.thread(played);
            self.sources += 1;
            self.add("player", move |thread, ports, clock| {
                recording::play(run, (path, *is_blank), stage, ports, thread, clock)
            });
        }
    }

    fn add_recorder(&mut self, run: &'a Shared, recorder: &'a Mutex<Recorder>, stage: usize) {
        let recorded = Vec::from_iter(run.scope.recorded.iter().copied().filter(|id| id.stage == stage));
        // A stage without packets has ticks all the same, and a node there may read an earlier one's.
        if run.scope.recorded.is_empty() {
            return;
        }
        let thread = self.wiring.thread([]);
        let edges =
            recorded.into_iter().filter_map(|id| Some((id, self.wiring.connect(id, thread, 0, false)?)));
        let edges = Vec::from_iter(edges);
        self.add("recorder", move |thread, _, clock| {
            thread.each_tick(0, clock, |tick| {
                let slots =
                    Vec::from_iter(edges.iter().map(|(id, edge)| (*id, thread.receive(edge, tick.index))));
                recorder.lock().add(run, stage, tick, &slots);
            });
        });
    }

    fn add_imports(&mut self, peers: &'a Peers, stage: usize) {
        for (stream, output) in peers.imports(stage) {
            self.wiring.thread([output]);
            self.add("import", move |thread, ports, clock| peers.import(stream, &ports[0], thread, clock));
        }
    }

    fn add_exports(&mut self, peers: &'a Peers, stage: usize) {
        for (stream, output, latest) in peers.exports(stage) {
            let thread = self.wiring.thread([]);
            let edge = self.wiring.connect(output, thread, 0, latest);
            self.add("export", move |thread, _, clock| {
                edge.iter().for_each(|it| peers.export(stream, it, thread, clock))
            });
        }
        let has_source = self.sources > 0;
        self.wiring.thread([]);
        self.add("attendant", move |thread, _, clock| peers.attend(stage, has_source, thread, clock));
    }
}

fn run_threads<'a>(
    tasks: Vec<(String, Task<'a>)>,
    threads: Vec<(StageThread, Vec<OutputPort>)>,
    clock: &Clock,
) -> Result<Vec<Worker>, Failure> {
    // No task may begin until all have a thread, or it would wait for ever on one that has none.
    let all_started = &OnceLock::new();
    thread::scope(|scope| {
        let start = |((name, task), (thread, outputs)): ((String, Task<'a>), _)| {
            let work = move || if *all_started.wait() { task(thread, outputs, clock) } else { None };
            thread::Builder::new().name(name).stack_size(STACK_BYTES).spawn_scoped(scope, work)
        };
        let handles: Result<Vec<_>, _> = tasks.into_iter().zip(threads).map(start).collect();
        all_started.get_or_init(|| handles.is_ok());
        let handles = handles.map_err(|error| Failure::Thread(error.to_string()))?;
        let joined = handles
            .into_iter()
            .map(|handle| handle.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
        Ok(joined.flatten().collect())
    })
}
