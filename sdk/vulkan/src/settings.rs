//! How a device is used, which follows from what it reports. `SMALTI_EMULATE` makes any device pass for another kind.

use ash::vk;

use crate::Error;

/// A CPU driver pays dearly for each invocation, and a GPU needs many to fill it.
const ITEMS_PER_CPU_INVOCATION: u32 = 32;
const ITEMS_PER_GPU_INVOCATION: u32 = 2;
/// The most texel buffers that a stock kernel may read.
const TEXEL_BUFFERS: u32 = 8;
/// What Vulkan promises: storage buffers and storage images for a kernel, texels in a buffer, its bytes, and workgroups
/// along an axis.
const LEAST_BUFFERS: u32 = 4;
const LEAST_IMAGES: u32 = 4;
const LEAST_TEXELS: u32 = 1 << 16;
const LEAST_BUFFER_BYTES: u32 = 1 << 27;
const LEAST_GROUPS: u32 = 65_535;
/// And for one workgroup: invocations along each axis and in all, and the bytes that they share.
const LEAST_GROUP_SIZE: [u32; 3] = [128, 128, 64];
const LEAST_INVOCATIONS: u32 = 128;
const LEAST_SHARED_BYTES: u32 = 1 << 14;

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub limits: vk::PhysicalDeviceLimits,
    pub items_per_invocation: u32,
    /// Whether kernels should read their arrays as texel buffers, which only a CPU driver gains by.
    pub reads_texels: bool,
    /// Whether buffers are out of the host's reach, so that reads and writes go through a copy.
    pub is_staged: bool,
    /// The width of the kernels that run as the processor's own code, if any do.
    pub native_lanes: Option<u32>,
    /// Whether commands wait until a read needs their results. A submit costs a CPU driver next to nothing.
    pub defers: bool,
    /// The number of submits after which the device is to pass for lost.
    pub lost_after: Option<u64>,
}

impl Settings {
    /// For a device with these kinds of memory, which is to pass for what the words of `emulated` say.
    pub fn new(
        properties: &vk::PhysicalDeviceProperties,
        memory: &[vk::MemoryType],
        emulated: &str,
    ) -> Result<Self, Error> {
        let (mut limits, mut is_cpu) =
            (properties.limits, properties.device_type == vk::PhysicalDeviceType::CPU);
        let (mut is_staged, mut lost_after) = (!is_cpu && !is_shared(memory), None);
        let (mut native_lanes, mut forces_texels) = (lanes(), false);
        for word in emulated.split(',').map(str::trim).filter(|word| !word.is_empty()) {
            match word {
                "discrete" | "integrated" => (is_cpu, is_staged) = (false, word == "discrete"),
                "small" => shrink(&mut limits),
                "driver" => native_lanes = None,
                "texels" => forces_texels = true,
                "avx2" => native_lanes = native_lanes.min(Some(8)),
                _ => {
                    let submits = word.strip_prefix("lost-after=").and_then(|count| count.parse().ok());
                    lost_after = Some(submits.ok_or_else(|| Error::Emulation(word.into()))?);
                }
            }
        }
        // Any array that a smaller device takes must fit in one, and a kernel may read all of its buffers so.
        let has_texels = limits.max_texel_buffer_elements >= LEAST_BUFFER_BYTES / 4
            && limits.max_per_stage_descriptor_storage_images >= TEXEL_BUFFERS;
        let items_per_invocation = if is_cpu { ITEMS_PER_CPU_INVOCATION } else { ITEMS_PER_GPU_INVOCATION };
        Ok(Self {
            limits,
            items_per_invocation,
            reads_texels: forces_texels || (is_cpu && has_texels),
            is_staged,
            defers: !is_cpu,
            lost_after,
            native_lanes: native_lanes.filter(|_| is_cpu),
        })
    }
}

/// The most SIMD lanes with which this processor can run native kernels.
fn lanes() -> Option<u32> {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx2") && has!("fma") && has!("f16c") && has!("popcnt") {
            let is_wide = has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl");
            return Some(if is_wide { 16 } else { 8 });
        }
    }
    None
}

/// Whether the memory that the host reads best is the device's own too.
fn is_shared(memory: &[vk::MemoryType]) -> bool {
    use vk::MemoryPropertyFlags as Flags;
    let first_with = |flags| memory.iter().find(|kind| kind.property_flags.contains(flags));
    let mapped = Flags::HOST_VISIBLE | Flags::HOST_COHERENT;
    let readable = first_with(mapped | Flags::HOST_CACHED).or_else(|| first_with(mapped));
    readable.is_some_and(|kind| kind.property_flags.contains(Flags::DEVICE_LOCAL))
}

fn shrink(limits: &mut vk::PhysicalDeviceLimits) {
    let lower = |limit: &mut u32, to: u32| *limit = to.min(*limit);
    lower(&mut limits.max_per_stage_descriptor_storage_buffers, LEAST_BUFFERS);
    lower(&mut limits.max_per_stage_descriptor_storage_images, LEAST_IMAGES);
    lower(&mut limits.max_texel_buffer_elements, LEAST_TEXELS);
    lower(&mut limits.max_storage_buffer_range, LEAST_BUFFER_BYTES);
    limits.max_compute_work_group_count.iter_mut().for_each(|count| lower(count, LEAST_GROUPS));
    limits
        .max_compute_work_group_size
        .iter_mut()
        .zip(LEAST_GROUP_SIZE)
        .for_each(|(size, to)| lower(size, to));
    lower(&mut limits.max_compute_work_group_invocations, LEAST_INVOCATIONS);
    lower(&mut limits.max_compute_shared_memory_size, LEAST_SHARED_BYTES);
}

#[cfg(test)]
mod tests {
    use vk::{MemoryPropertyFlags as Flags, PhysicalDeviceType as Kind};

    use super::*;

    /// Whether it reads texels, and whether it is staged.
    fn chosen(device_type: Kind, texels: u32, memory: &[Flags], emulated: &str) -> Result<[bool; 2], Error> {
        let mut properties = vk::PhysicalDeviceProperties { device_type, ..Default::default() };
        properties.limits.max_texel_buffer_elements = texels;
        properties.limits.max_per_stage_descriptor_storage_images = 16;
        let kind = |&property_flags: &Flags| vk::MemoryType { property_flags, heap_index: 0 };
        Settings::new(&properties, &Vec::from_iter(memory.iter().map(kind)), emulated)
            .map(|it| [it.reads_texels, it.is_staged])
    }

    #[test]
    fn settings_follow_what_a_device_reports_unless_another_is_emulated() -> Result<(), Error> {
        let (local, mapped) = (Flags::DEVICE_LOCAL, Flags::HOST_VISIBLE | Flags::HOST_COHERENT);
        // A card may show all of its memory to the host, which still reads that slowly.
        let (card, one) = ([local, local | mapped, mapped | Flags::HOST_CACHED], [local | mapped]);
        assert_eq!(chosen(Kind::DISCRETE_GPU, 1 << 27, &card, "")?, [false, true]);
        assert_eq!(chosen(Kind::INTEGRATED_GPU, 1 << 27, &one, "")?, [false, false]);
        assert_eq!(chosen(Kind::CPU, 1 << 27, &one, "")?, [true, false]);
        assert_eq!(chosen(Kind::CPU, 1 << 16, &one, "")?, [false, false]);
        assert_eq!(chosen(Kind::CPU, 1 << 27, &one, "small")?, [false, false]);
        assert_eq!(chosen(Kind::CPU, 1 << 27, &one, "discrete, small")?, [false, true]);
        assert_eq!(chosen(Kind::CPU, 1 << 27, &one, "small,texels")?, [true, false]);
        assert!(chosen(Kind::CPU, 1 << 27, &one, "gpu").unwrap_err().to_string().contains("`gpu`"));
        Ok(())
    }
}
