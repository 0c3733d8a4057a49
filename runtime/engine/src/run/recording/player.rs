//! Plays a recording in the place of the nodes that wrote it.

use std::path::Path;

use smalti_abi::{Phase, RArc, Slot, TickInfo};

use super::reader::Reader;
use super::{Mark, ticks_topic};
use crate::Failure;
use crate::packets::Packer;
use crate::run::clock::Clock;
use crate::run::port::OutputPort;
use crate::run::shared::Shared;
use crate::run::stage_thread::StageThread;

/// One recorded tick: a slot for each of the player's ports.
struct RecordedTick {
    is_closing: bool,
    slots: Vec<Slot>,
}

struct Player<'a> {
    run: &'a Shared,
    path: &'a Path,
    is_blank: bool,
    ticks_topic: String,
    /// Nothing before the first tick.
    reader: Option<Reader>,
    packer: Packer,
}

/// Is the stage's source, and goes on through the recorded closing ticks.
pub(in crate::run) fn play(
    run: &Shared,
    (path, is_blank): (&Path, bool),
    stage: usize,
    ports: &[OutputPort],
    thread: &StageThread,
    clock: &Clock,
) {
    let ticks_topic = ticks_topic(&run.plan, stage);
    let mut player = Player { run, path, is_blank, ticks_topic, reader: None, packer: Packer::default() };
    let send = |tick: TickInfo, take: RecordedTick| {
        ports
            .iter()
            .zip(take.slots)
            .for_each(|(port, slot)| port.send(slot, tick, run, thread, clock, |wait| wait()));
    };
    let (mut index, mut next) = (0, player.take(0, ports));
    while let Some(take) =
        next.take_if(|take| !take.is_closing && run.wants_frame(index) && run.admits(index))
    {
        let tick = TickInfo { index, phase: Phase::Running };
        clock.supply(index);
        send(tick, take);
        clock.complete(thread.number, tick);
        index += 1;
        next = player.take(index, ports);
    }
    clock.close_source();
    // The closing ticks of the whole recording would not fit a part of it.
    next.take_if(|take| !take.is_closing);
    thread.each_tick(index, clock, |tick| {
        let is_recorded = next.is_some();
        send(
            tick,
            next.take().unwrap_or(RecordedTick { is_closing: true, slots: vec![Slot::RNone; ports.len()] }),
        );
        next = is_recorded.then(|| player.take(tick.index + 1, ports)).flatten();
        // A node may have been kept busy by a cycle that does not run now.
        if next.is_some() {
            clock.expect_packet_at(tick.index + 1);
        }
    });
}

impl Player<'_> {
    /// The next tick, unless the recording ends or is damaged there.
    fn take(&mut self, tick: u64, ports: &[OutputPort]) -> Option<RecordedTick> {
        let taken = self.read(tick, ports).and_then(|take| match take {
            None if tick == 0 => Err("it ends before this stage".into()),
            take => Ok(take),
        });
        taken.map_err(|cause| self.run.fail(Failure::Replay { file: self.path.into(), tick, cause })).ok()?
    }

    fn read(&mut self, tick: u64, ports: &[OutputPort]) -> Result<Option<RecordedTick>, String> {
        let reader = match &mut self.reader {
            Some(reader) => reader,
            none => none.insert(Reader::open(self.path)?),
        };
        let plan = &self.run.plan;
        let names = Vec::from_iter(ports.iter().map(|port| plan.output_name(port.id)));
        let mut slots = vec![Slot::RNone; ports.len()];
        while let Some((topic, bytes)) = reader.next_message()? {
            if topic == self.ticks_topic {
                let mark = serde_json::from_slice::<Mark>(&bytes).ok().filter(|mark| mark.tick == tick);
                let mark = mark.ok_or("this tick is missing")?;
                if !self.run.adopt_offset(&mark.offset) {
                    return Err("its poses have another offset than the --map of this run".into());
                }
                return Ok(Some(RecordedTick { is_closing: mark.closing, slots }));
            }
            if let Some(index) = names.iter().position(|name| name == topic).filter(|_| !self.is_blank) {
                let packet = self.packer.unpack(&bytes, plan.port(ports[index].id), || self.run.device());
                let packet =
                    packet.map_err(|cause| format!("the packet of `{topic}` is unusable: {cause}"))?;
                slots[index] = Some(RArc::new(packet)).into();
            }
        }
        Ok(None)
    }
}
