//! Times commands by the device's own clock.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ash::vk;
use smalti_abi::{Command, DeviceBuffer};

use crate::Error;
use crate::context::Context;

/// Neighbouring commands of one kernel, as the device ran them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pass {
    /// The kernel's name, or `fill` or `copy`.
    pub name: &'static str,
    /// When it began, on the host's clock.
    pub start: Instant,
    /// When it ended.
    pub end: Instant,
    /// The size of the buffers that it was given, each counted once. It may have used only parts of them.
    pub bytes: u64,
}

pub(crate) fn name(command: &Command) -> &'static str {
    match command {
        Command::Dispatch { kernel, .. } => kernel.name.as_str(),
        Command::Fill { .. } => "fill",
        Command::Copy { .. } => "copy",
    }
}

/// The commands of each pass.
pub(crate) fn passes(commands: &[Command]) -> impl Iterator<Item = &[Command]> {
    commands.chunk_by(|a, b| name(a) == name(b))
}

pub(crate) fn bytes(pass: &[Command]) -> u64 {
    let whole = |buffer: &DeviceBuffer| (buffer.id, buffer.bytes);
    let touched = |command: &Command| match command {
        Command::Dispatch { buffers, .. } => buffers.iter().map(whole).collect(),
        Command::Fill { buffer, .. } => vec![whole(buffer)],
        Command::Copy { from, to, bytes, .. } => vec![(from.id, *bytes), (to.id, *bytes)],
    };
    BTreeMap::from_iter(pass.iter().flat_map(touched)).values().sum()
}

/// The timestamps of one recorder's commands.
pub(crate) struct Stopwatch {
    pool: vk::QueryPool,
    room: u32,
    marks: u32,
    /// A reading of the device's clock, and the moment that it is taken to mean.
    origin: Option<(u64, Instant)>,
    context: Arc<Context>,
}

impl Stopwatch {
    pub fn new(context: &Arc<Context>) -> Self {
        Self { pool: vk::QueryPool::null(), room: 0, marks: 0, origin: None, context: context.clone() }
    }

    /// Records the start of this many passes.
    pub fn start(&mut self, buffer: vk::CommandBuffer, passes: usize) -> Result<(), Error> {
        let (device, marks) = (&self.context.device, passes as u32 + 1);
        // SAFETY: the last commands that used the pool have finished, and `buffer` is recording.
        unsafe {
            if marks > self.room {
                device.destroy_query_pool(std::mem::take(&mut self.pool), None);
                self.room = marks.next_power_of_two();
                let info = vk::QueryPoolCreateInfo::default().query_type(vk::QueryType::TIMESTAMP);
                self.pool = device.create_query_pool(&info.query_count(self.room), None)?;
            }
            device.cmd_reset_query_pool(buffer, self.pool, 0, marks);
        }
        self.marks = 0;
        self.mark(buffer);
        Ok(())
    }

    /// Records the end of a pass.
    pub fn mark(&mut self, buffer: vk::CommandBuffer) {
        let stage = vk::PipelineStageFlags::BOTTOM_OF_PIPE;
        // SAFETY: `start` reset a query for each pass.
        unsafe { self.context.device.cmd_write_timestamp(buffer, stage, self.pool, self.marks) };
        self.marks += 1;
    }

    /// The passes of `commands`, which were submitted at `submitted` and have just finished.
    pub fn read(&mut self, commands: &[Command], submitted: Instant) -> Result<Vec<Pass>, Error> {
        let (finished, mut ticks) = (Instant::now(), vec![0_u64; self.marks as usize]);
        let flags = vk::QueryResultFlags::TYPE_64 | vk::QueryResultFlags::WAIT;
        // SAFETY: each of these queries was written.
        unsafe { self.context.device.get_query_pool_results(self.pool, 0, &mut ticks, flags) }?;

        let (period_ns, bits) = (self.context.settings.limits.timestamp_period, self.context.timestamp_bits);
        let between = |from: u64, to: u64| {
            let ticks = to.wrapping_sub(from) & u64::MAX >> (64 - bits);
            Duration::from_nanos((ticks as f64 * f64::from(period_ns)) as u64)
        };
        // The two clocks share no origin and may drift, but the work surely lies between submitting and finishing.
        let length = between(ticks[0], ticks[ticks.len() - 1]).min(finished - submitted);
        let expected = self.origin.and_then(|(tick, moment)| moment.checked_add(between(tick, ticks[0])));
        let start = expected.unwrap_or(finished).clamp(submitted, finished - length);
        self.origin = Some((ticks[0], start));
        let moment = |tick: u64| start + between(ticks[0], tick).min(length);
        let pass = |(pass, &[from, to]): (&[Command], &[u64; 2])| Pass {
            name: name(&pass[0]),
            start: moment(from),
            end: moment(to),
            bytes: bytes(pass),
        };
        Ok(passes(commands).zip(ticks.array_windows()).map(pass).collect())
    }
}

impl Drop for Stopwatch {
    fn drop(&mut self) {
        // SAFETY: nothing is in flight, and Vulkan ignores a null handle.
        unsafe { self.context.device.destroy_query_pool(self.pool, None) }
    }
}
