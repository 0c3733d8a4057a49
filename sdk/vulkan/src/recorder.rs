//! Records commands with the barriers that they need, submits them and waits.

use std::sync::Arc;
use std::time::Instant;

use ash::vk::{self, AccessFlags, PipelineStageFlags};
use smalti_abi::{Access, Command, DeviceBuffer, Kernel};

use crate::Error;
use crate::check::texel_bytes;
use crate::context::Context;
use crate::memory::Memory;
use crate::pipeline::{Pipelines, descriptor_type};
use crate::stopwatch::{Pass, Stopwatch, passes};

/// What one thread needs to run one list of commands at a time.
pub(crate) struct Recorder {
    pool: vk::CommandPool,
    commands: vk::CommandBuffer,
    fence: vk::Fence,
    descriptors: vk::DescriptorPool,
    /// How many sets, and how many descriptors, `descriptors` has room for.
    room: u32,
    /// Those of the last list of commands.
    views: Vec<vk::BufferView>,
    stopwatch: Stopwatch,
    context: Arc<Context>,
}

/// The buffers that a command touches.
pub(crate) fn uses(command: &Command) -> Vec<(u64, Access)> {
    match command {
        Command::Dispatch { kernel, buffers, .. } => {
            buffers.iter().map(|buffer| buffer.id).zip(kernel.bindings.iter().copied()).collect()
        }
        Command::Fill { buffer, .. } => vec![(buffer.id, Access::Write)],
        Command::Copy { from, to, .. } => vec![(from.id, Access::Read), (to.id, Access::Write)],
    }
}

fn conflict(earlier: &[(u64, Access)], later: &[(u64, Access)]) -> bool {
    later.iter().any(|b| earlier.iter().any(|a| a.0 == b.0 && (a.1 == Access::Write || b.1 == Access::Write)))
}

impl Recorder {
    pub fn new(context: &Arc<Context>) -> Result<Self, Error> {
        let device = &context.device;
        let (pool, commands, fence, descriptors, views) = Default::default();
        let mut recorder = Self {
            pool,
            commands,
            fence,
            descriptors,
            views,
            room: 0,
            stopwatch: Stopwatch::new(context),
            context: context.clone(),
        };
        // SAFETY: all are made from one device, and `drop` destroys them.
        unsafe {
            let info = vk::CommandPoolCreateInfo::default().queue_family_index(context.queue_family);
            recorder.pool = device.create_command_pool(&info, None)?;
            let info =
                vk::CommandBufferAllocateInfo::default().command_pool(recorder.pool).command_buffer_count(1);
            recorder.commands = device.allocate_command_buffers(&info)?[0];
            recorder.fence = device.create_fence(&vk::FenceCreateInfo::default(), None)?;
        }
        Ok(recorder)
    }

    /// Runs checked commands. Gives the passes, if they are to be `timed` and the device keeps time.
    pub fn run(
        &mut self,
        commands: &[Command],
        memory: &Memory,
        pipelines: &Pipelines,
        timed: bool,
    ) -> Result<Vec<Pass>, Error> {
        let timed = timed && self.context.timestamp_bits > 0;
        self.begin(commands.iter().map(|command| uses(command).len().max(1) as u32).sum())?;
        if timed {
            self.stopwatch.start(self.commands, passes(commands).count())?;
        }
        let mut unordered = Vec::new();
        for pass in passes(commands) {
            for command in pass {
                let uses = uses(command);
                if conflict(&unordered, &uses) {
                    self.barrier();
                    unordered.clear();
                }
                unordered.extend(uses);
                self.record(command, memory, pipelines)?;
            }
            if timed {
                self.stopwatch.mark(self.commands);
            }
        }
        // This one shows the results to the host, and to whatever is submitted later.
        self.barrier();
        let submitted = Instant::now();
        self.submit()?;
        self.destroy_views();
        if timed { self.stopwatch.read(commands, submitted) } else { Ok(Vec::new()) }
    }

    fn begin(&mut self, descriptors: u32) -> Result<(), Error> {
        let device = &self.context.device;
        // SAFETY: this recorder's last submission has finished, and one thread holds it.
        unsafe {
            if descriptors > self.room {
                device.destroy_descriptor_pool(std::mem::take(&mut self.descriptors), None);
                self.room = descriptors.next_power_of_two();
                let sizes = [vk::DescriptorType::STORAGE_BUFFER, vk::DescriptorType::STORAGE_TEXEL_BUFFER]
                    .map(|ty| vk::DescriptorPoolSize { ty, descriptor_count: self.room });
                let info = vk::DescriptorPoolCreateInfo::default().max_sets(self.room).pool_sizes(&sizes);
                self.descriptors = device.create_descriptor_pool(&info, None)?;
            }
            device.reset_command_pool(self.pool, vk::CommandPoolResetFlags::empty())?;
            device.reset_descriptor_pool(self.descriptors, vk::DescriptorPoolResetFlags::empty())?;
            let info =
                vk::CommandBufferBeginInfo::default().flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
            Ok(device.begin_command_buffer(self.commands, &info)?)
        }
    }

    fn barrier(&self) {
        let stages = PipelineStageFlags::COMPUTE_SHADER | PipelineStageFlags::TRANSFER;
        let writes = AccessFlags::SHADER_WRITE | AccessFlags::TRANSFER_WRITE;
        let reads = AccessFlags::SHADER_READ | AccessFlags::TRANSFER_READ | AccessFlags::HOST_READ;
        let barriers = [vk::MemoryBarrier::default().src_access_mask(writes).dst_access_mask(reads | writes)];
        let (later, flags) = (stages | PipelineStageFlags::HOST, vk::DependencyFlags::empty());
        // SAFETY: the command buffer is recording.
        unsafe {
            self.context.device.cmd_pipeline_barrier(self.commands, stages, later, flags, &barriers, &[], &[])
        }
    }

    fn record(&mut self, command: &Command, memory: &Memory, pipelines: &Pipelines) -> Result<(), Error> {
        let device = &self.context.clone().device;
        match command {
            Command::Dispatch { kernel, constants, buffers, groups } => {
                if !groups.contains(&0) {
                    self.bind(kernel, constants, buffers, memory, pipelines)?;
                    // SAFETY: a pipeline is bound with all its buffers, and the counts are within the limits.
                    unsafe { device.cmd_dispatch(self.commands, groups[0], groups[1], groups[2]) }
                }
            }
            Command::Fill { buffer, .. } if buffer.bytes == 0 => {}
            Command::Fill { buffer, word } => {
                // SAFETY: the range is the buffer's own.
                unsafe { device.cmd_fill_buffer(self.commands, memory.raw(buffer)?, 0, buffer.bytes, *word) }
            }
            Command::Copy { from, from_offset, to, to_offset, bytes } => {
                let region =
                    [vk::BufferCopy { src_offset: *from_offset, dst_offset: *to_offset, size: *bytes }];
                if *bytes > 0 {
                    // SAFETY: both ranges were checked, and lie in different buffers.
                    unsafe {
                        device.cmd_copy_buffer(self.commands, memory.raw(from)?, memory.raw(to)?, &region)
                    }
                }
            }
        }
        Ok(())
    }

    /// A view of a whole buffer as texels. It lasts until the commands have run.
    fn view(&mut self, range: vk::DescriptorBufferInfo, format: vk::Format) -> Result<vk::BufferView, Error> {
        let texel_bytes = texel_bytes(format)?;
        let texels = (range.range / texel_bytes).max(1);
        let info = vk::BufferViewCreateInfo::default()
            .buffer(range.buffer)
            .format(format)
            .range(texels * texel_bytes);
        // SAFETY: every device has these formats, and every buffer has room for one texel.
        let view = unsafe { self.context.device.create_buffer_view(&info, None) }?;
        self.views.push(view);
        Ok(view)
    }

    fn destroy_views(&mut self) {
        for view in self.views.drain(..) {
            // SAFETY: no command that uses it is in flight.
            unsafe { self.context.device.destroy_buffer_view(view, None) }
        }
    }

    fn bind(
        &mut self,
        kernel: &Kernel,
        constants: &[u8],
        buffers: &[DeviceBuffer],
        memory: &Memory,
        pipelines: &Pipelines,
    ) -> Result<(), Error> {
        let pipeline = pipelines.get(kernel)?;
        // Vulkan binds no empty range, and even an empty buffer has a word behind it.
        let range = |buffer: &DeviceBuffer| {
            Ok([vk::DescriptorBufferInfo {
                buffer: memory.raw(buffer)?,
                offset: 0,
                range: buffer.bytes.max(4),
            }])
        };
        let ranges = buffers.iter().map(range).collect::<Result<Vec<_>, Error>>()?;
        let mut views = Vec::new();
        for (&[range], &format) in ranges.iter().zip(kernel.formats) {
            views.push([if format == 0 {
                vk::BufferView::null()
            } else {
                self.view(range, vk::Format::from_raw(format))?
            }]);
        }
        let device = &self.context.device;
        let (layouts, point) = ([pipeline.set_layout], vk::PipelineBindPoint::COMPUTE);
        let info =
            vk::DescriptorSetAllocateInfo::default().descriptor_pool(self.descriptors).set_layouts(&layouts);
        // SAFETY: `begin` made room for the set, and the caller's command keeps the buffers alive.
        unsafe {
            let sets = device.allocate_descriptor_sets(&info)?;
            let write = |(index, &format): (usize, &i32)| {
                let write = vk::WriteDescriptorSet::default().dst_set(sets[0]).dst_binding(index as u32);
                let write = write.descriptor_type(descriptor_type(format));
                if format == 0 {
                    write.buffer_info(&ranges[index])
                } else {
                    write.texel_buffer_view(&views[index])
                }
            };
            let writes: Vec<_> = kernel.formats.iter().enumerate().map(write).collect();
            device.update_descriptor_sets(&writes, &[]);
            device.cmd_bind_pipeline(self.commands, point, pipeline.raw);
            device.cmd_bind_descriptor_sets(self.commands, point, pipeline.layout, 0, &sets, &[]);
            if !constants.is_empty() {
                device.cmd_push_constants(
                    self.commands,
                    pipeline.layout,
                    vk::ShaderStageFlags::COMPUTE,
                    0,
                    constants,
                );
            }
        }
        Ok(())
    }

    fn submit(&self) -> Result<(), Error> {
        let (device, commands) = (&self.context.device, [self.commands]);
        // SAFETY: the queue is locked while it is used, and the fence is this recorder's own.
        unsafe {
            device.end_command_buffer(self.commands)?;
            device.queue_submit(
                *self.context.queue.lock(),
                &[vk::SubmitInfo::default().command_buffers(&commands)],
                self.fence,
            )?;
            device.wait_for_fences(&[self.fence], true, u64::MAX)?;
            Ok(device.reset_fences(&[self.fence])?)
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.destroy_views();
        let device = &self.context.device;
        // SAFETY: nothing is in flight, and Vulkan ignores null handles.
        unsafe {
            device.destroy_descriptor_pool(self.descriptors, None);
            device.destroy_fence(self.fence, None);
            device.destroy_command_pool(self.pool, None);
        }
    }
}
