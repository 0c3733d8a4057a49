//! The loop that one node's thread runs.

use smalti_abi::ROption::RNone;
use smalti_abi::{Arity, Flow, NodeRef, Phase, RVec, Slot, TickInfo};

use super::clock::Clock;
use super::edge::Receiver;
use super::host::NodeHost;
use super::options::Activity;
use super::port::OutputPort;
use super::report::Failure;
use super::signal::Signal;
use super::stage_thread::StageThread;

/// One edge, at its consumer.
pub(super) enum Feed {
    Stream(Receiver),
    Constant(Slot),
}

/// An input, and one of its feeds.
type FeedIndex = (usize, usize);

pub(super) struct InputPort {
    pub arity: Arity,
    pub feeds: Vec<Feed>,
}

pub(super) struct Worker {
    /// `None` once it has failed. The worker then goes on sending nothings, so that nobody waits for ever.
    pub node: Option<NodeRef>,
    pub host: NodeHost,
    pub inputs: Vec<InputPort>,
    pub outputs: Vec<OutputPort>,
    pub thread: StageThread,
}

impl Worker {
    /// Runs every tick of the stage, and finishes the node unless it is to finish last or in its turn.
    pub fn run(&mut self, clock: &Clock) {
        let is_source = self.inputs.is_empty();
        let mut index = if is_source { self.supply(clock) } else { 0 };
        let mut inputs = vec![RVec::new(); self.inputs.len()];
        let mut outputs = vec![RNone; self.outputs.len()];
        let mut latest = self.first_undelayed();
        while let Some(phase) = self.phase(index, clock, latest) {
            let tick = TickInfo { index, phase };
            let is_ready = self.receive(index, &mut inputs, &mut latest);
            // The source that supplied the tick may be on another host.
            if is_ready && !is_source && self.host.run.begin() {
                self.call(tick, &inputs, &mut outputs);
            }
            // Letting go before the outputs are seen lets a producer reuse its buffers in answer to them.
            inputs.iter_mut().for_each(RVec::clear);
            self.send(tick, &mut outputs, clock);
            index += 1;
        }
        // Without a single frame there is nothing to save, and an earlier run's files must stay as they are.
        if clock.frames() == 0 || !self.host.run.begin() {
            self.node = None;
        } else if !self.finishes_last() && self.host.run.options.memory_budget.is_none() {
            self.finish();
        }
    }

    pub fn finishes_last(&self) -> bool {
        self.node.as_ref().is_some_and(|node| node.finishes_last())
    }

    fn edge(&self, (port, feed): FeedIndex) -> Option<&Receiver> {
        if let Feed::Stream(edge) = &self.inputs[port].feeds[feed] { Some(edge) } else { None }
    }

    fn first_undelayed(&self) -> Option<FeedIndex> {
        let ports = self.inputs.iter().enumerate();
        let mut feeds = ports.flat_map(|(port, it)| (0..it.feeds.len()).map(move |feed| (port, feed)));
        feeds.find(|&feed| self.edge(feed).is_some_and(|edge| edge.delay == 0))
    }

    /// Sleeps until the clock knows the phase of `tick`. A node that must then wait for the undelayed edge `latest`
    /// anyway sleeps on until that has news, and so is woken once instead of twice.
    fn phase(&self, tick: u64, clock: &Clock, latest: Option<FeedIndex>) -> Option<Phase> {
        clock.phase(tick).unwrap_or_else(|| match latest.and_then(|feed| Some((feed.0, self.edge(feed)?))) {
            Some((port, edge)) => self.starve(port, edge.news(), || clock.phase(tick)),
            None => self.thread.waiter.sleep_until(&self.thread.tick_signal, || clock.phase(tick)),
        })
    }

    fn starve<T>(&self, port: usize, signal: &Signal, poll: impl FnMut() -> Option<T>) -> T {
        let input = &self.host.planned().node_type.inputs[port].name;
        self.host.traced(Activity::Starved { input }, || self.thread.waiter.sleep_until(signal, poll))
    }

    /// Ticks a source until it ends or the run is stopped, and returns how many ticks it supplied.
    fn supply(&mut self, clock: &Clock) -> u64 {
        let mut outputs = vec![RNone; self.outputs.len()];
        let mut tick = TickInfo { index: 0, phase: Phase::Running };
        while self.host.run.wants_frame(tick.index)
            && self.call(tick, &[], &mut outputs) == Flow::Continue
            && self.host.run.admits(tick.index)
        {
            clock.supply(tick.index);
            self.send(tick, &mut outputs, clock);
            tick.index += 1;
        }
        if tick.index == 0 && !self.host.run.is_stopping() {
            self.host.run.fail(Failure::NoFrames { node: self.host.name().into() });
        }
        clock.close_source();
        tick.index
    }

    /// Waits for every input, and says whether all the required ones carry a packet. It waits first for `latest`, the
    /// undelayed edge that it last had to wait for, since the others have then mostly come too.
    fn receive(&self, tick: u64, inputs: &mut [RVec<Slot>], latest: &mut Option<FeedIndex>) -> bool {
        if let Some((port, edge)) = latest.and_then(|feed| Some((feed.0, self.edge(feed)?)))
            && !edge.has(tick)
        {
            self.starve(port, edge.news(), || edge.has(tick).then_some(()));
        }
        let mut is_ready = true;
        for (index, (port, slots)) in self.inputs.iter().zip(inputs).enumerate() {
            slots.extend(port.feeds.iter().enumerate().map(|(number, feed)| match feed {
                Feed::Stream(edge) => edge.poll(tick).unwrap_or_else(|| {
                    if edge.delay == 0 {
                        *latest = Some((index, number));
                    }
                    self.starve(index, edge.news(), || edge.poll(tick))
                }),
                Feed::Constant(slot) => slot.clone(),
            }));
            is_ready &= port.arity != Arity::Required || slots.iter().any(Slot::is_some);
        }
        is_ready
    }

    fn call(&mut self, tick: TickInfo, inputs: &[RVec<Slot>], outputs: &mut [Slot]) -> Flow {
        let Some(node) = &mut self.node else { return Flow::EndOfInput };
        // A source may wait for its input for any time, so it takes no turn.
        let (result, took) =
            self.host.timed(Activity::Tick { index: tick.index }, !self.inputs.is_empty(), || {
                node.tick(tick, inputs.into(), (&mut *outputs).into()).into_result()
            });
        self.host.record().lock().add_tick(took);
        result.unwrap_or_else(|cause| {
            let (node, is_source) = (self.host.name().into(), self.inputs.is_empty());
            self.host.run.fail(Failure::Tick { node, is_source, tick: tick.index, cause: cause.into() });
            outputs.fill(RNone);
            self.node = None;
            Flow::EndOfInput
        })
    }

    /// Settles every outgoing edge for this tick, and leaves `outputs` empty.
    fn send(&mut self, tick: TickInfo, outputs: &mut [Slot], clock: &Clock) {
        for (port, slot) in self.outputs.iter().zip(outputs) {
            port.send(slot.take(), tick, &self.host.run, &self.thread, clock, |wait| {
                self.host.traced(Activity::Blocked { output: &self.host.run.plan.port(port.id).name }, wait);
            });
        }
        if tick.phase == Phase::Running {
            self.host.record().lock().frames_passed = tick.index + 1;
        }
        clock.complete(self.thread.number, tick);
    }

    /// Finishes the node and hands it over, unless it has failed or finished already.
    pub fn finish(&mut self) -> Option<NodeRef> {
        let mut node = self.node.take()?;
        let (result, took) = self.host.timed(Activity::Finish, true, || node.finish().into_result());
        self.host.record().lock().report.finishing = took;
        if let Err(cause) = result {
            self.host.run.fail(Failure::Finish { node: self.host.name().into(), cause: cause.into() });
        }
        Some(node)
    }
}
