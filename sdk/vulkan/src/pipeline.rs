//! Compute pipelines, each built when its kernel first runs.

use std::collections::HashMap;
use std::sync::Arc;

use ash::vk;
use parking_lot::Mutex;
use smalti_abi::Kernel;

use crate::Error;
use crate::check::{MAX_CONSTANTS_BYTES, check_workgroup};
use crate::context::Context;

/// How a binding with this entry in [`Kernel::formats`] is described.
pub(crate) fn descriptor_type(format: i32) -> vk::DescriptorType {
    if format == 0 { vk::DescriptorType::STORAGE_BUFFER } else { vk::DescriptorType::STORAGE_TEXEL_BUFFER }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Pipeline {
    pub raw: vk::Pipeline,
    pub layout: vk::PipelineLayout,
    pub set_layout: vk::DescriptorSetLayout,
}

pub(crate) struct Pipelines {
    /// By the address of the kernel's code.
    built: Mutex<HashMap<usize, Pipeline>>,
    context: Arc<Context>,
}

impl Pipelines {
    pub fn new(context: &Arc<Context>) -> Self {
        Self { built: Mutex::default(), context: context.clone() }
    }

    pub fn get(&self, kernel: &Kernel) -> Result<Pipeline, Error> {
        let (key, mut built) = (kernel.spirv.as_ptr().addr(), self.built.lock());
        if let Some(pipeline) = built.get(&key) {
            return Ok(*pipeline);
        }
        check_workgroup(kernel, &self.context.settings.limits)?;
        let mut pipeline = Pipeline::default();
        if let Err(result) = pipeline.build(&self.context.device, kernel) {
            pipeline.destroy(&self.context.device);
            return Err(Error::Driver(format!("{result:?} on building kernel `{}`", kernel.name)));
        }
        built.insert(key, pipeline);
        Ok(pipeline)
    }
}

impl Pipeline {
    fn build(&mut self, device: &ash::Device, kernel: &Kernel) -> Result<(), vk::Result> {
        let stage = vk::ShaderStageFlags::COMPUTE;
        let storage = vk::DescriptorSetLayoutBinding::default().descriptor_count(1).stage_flags(stage);
        let bindings: Vec<_> = (0..)
            .zip(kernel.formats)
            .map(|(index, &format)| storage.binding(index).descriptor_type(descriptor_type(format)))
            .collect();
        let constants = [vk::PushConstantRange::default().stage_flags(stage).size(MAX_CONSTANTS_BYTES)];
        // SAFETY: each create-info borrows what it points at, and `smalti-wgsl` validated the code.
        unsafe {
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            self.set_layout = device.create_descriptor_set_layout(&info, None)?;
            let sets = [self.set_layout];
            let info =
                vk::PipelineLayoutCreateInfo::default().set_layouts(&sets).push_constant_ranges(&constants);
            self.layout = device.create_pipeline_layout(&info, None)?;
            let module = device
                .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&kernel.spirv), None)?;
            let shader =
                vk::PipelineShaderStageCreateInfo::default().stage(stage).module(module).name(c"main");
            let info = vk::ComputePipelineCreateInfo::default().stage(shader).layout(self.layout);
            let built = device.create_compute_pipelines(vk::PipelineCache::null(), &[info], None);
            device.destroy_shader_module(module, None);
            self.raw = built.map_err(|(_, result)| result)?[0];
        }
        Ok(())
    }

    fn destroy(self, device: &ash::Device) {
        // SAFETY: no work is in flight with it, and Vulkan ignores the null handles of a half-built one.
        unsafe {
            device.destroy_pipeline(self.raw, None);
            device.destroy_pipeline_layout(self.layout, None);
            device.destroy_descriptor_set_layout(self.set_layout, None);
        }
    }
}

impl Drop for Pipelines {
    fn drop(&mut self) {
        self.built.get_mut().values().for_each(|pipeline| pipeline.destroy(&self.context.device));
    }
}
