//! The logical device and its one queue.

use ash::vk;
use parking_lot::Mutex;
use smalti_abi::DeviceInfo;

use crate::instance::{Instance, offers};
use crate::settings::Settings;
use crate::{Error, adapter};

pub(crate) struct Context {
    pub device: ash::Device,
    pub physical: vk::PhysicalDevice,
    pub queue: Mutex<vk::Queue>,
    pub queue_family: u32,
    /// Zero if the queue keeps no time.
    pub timestamp_bits: u32,
    pub settings: Settings,
    pub info: DeviceInfo,
    pub instance: Instance,
}

impl Context {
    pub fn new(instance: Instance, emulated: &str) -> Result<Self, Error> {
        let chosen = *adapter::choose(&adapter::candidates(&instance)?)?;
        // SAFETY: the device came from this instance.
        let (memory, offered) = unsafe {
            (
                instance.raw.get_physical_device_memory_properties(chosen.raw),
                instance.raw.enumerate_device_extension_properties(chosen.raw)?,
            )
        };
        let settings = Settings::new(&chosen.properties, memory.memory_types_as_slice(), emulated)?;
        // A driver on top of another API, such as MoltenVK, may only be used by a program that says it knows.
        let extensions = Vec::from_iter(offers(&offered, ash::khr::portability_subset::NAME));
        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(chosen.queue_family)
            .queue_priorities(&[1.0])];
        // Every device has this. It keeps a kernel's wrong index inside that kernel's own buffers.
        let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_features(&features)
            .enabled_extension_names(&extensions);
        // SAFETY: the device and the family came from this instance, and one queue was asked for.
        let (queue, device) = unsafe {
            let device = instance.raw.create_device(chosen.raw, &info, None)?;
            (device.get_device_queue(chosen.queue_family, 0), device)
        };
        let info = DeviceInfo {
            name: chosen.name().into(),
            items_per_invocation: settings.items_per_invocation,
            max_buffer_bytes: settings.limits.max_storage_buffer_range.into(),
        };
        let adapter::Candidate { raw: physical, queue_family, timestamp_bits, .. } = chosen;
        Ok(Self {
            device,
            physical,
            queue: Mutex::new(queue),
            queue_family,
            timestamp_bits,
            settings,
            info,
            instance,
        })
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: whatever is made from the device holds this context, and all work was waited for.
        unsafe { self.device.destroy_device(None) }
    }
}
