//! Finds the misuse in commands before any of them is recorded, so that the call that made it gets the error.

use ash::vk;
use smalti_abi::{Command, DeviceBuffer, Kernel};

use crate::Error;
use crate::memory::check_range;
use crate::module::Module;

/// The push constants that every device has room for.
pub(crate) const MAX_CONSTANTS_BYTES: u32 = 128;

/// Fails unless a device with these limits can run the command, once it has been [fitted](crate::fitting).
pub(crate) fn check(command: &Command, limits: &vk::PhysicalDeviceLimits) -> Result<(), Error> {
    match command {
        Command::Dispatch { kernel, constants, buffers, groups } => {
            check_dispatch(kernel, constants, buffers, groups, limits)
        }
        Command::Fill { .. } => Ok(()),
        Command::Copy { from, from_offset, to, to_offset, bytes } => {
            check_range(from, *from_offset, *bytes)?;
            check_range(to, *to_offset, *bytes)?;
            if from.id == to.id {
                return Err(Error::Misuse("a buffer cannot be copied into itself".into()));
            }
            Ok(())
        }
    }
}

fn check_dispatch(
    kernel: &Kernel,
    constants: &[u8],
    buffers: &[DeviceBuffer],
    groups: &[u32; 3],
    limits: &vk::PhysicalDeviceLimits,
) -> Result<(), Error> {
    let most = limits.max_compute_work_group_count;
    let fault = if groups.iter().zip(most).any(|(&count, most)| count > most) {
        format!("{groups:?} workgroups, but this device takes {most:?}")
    } else if constants.len() > MAX_CONSTANTS_BYTES as usize || !constants.len().is_multiple_of(4) {
        format!(
            "{} bytes of constants, but they must be whole words up to {MAX_CONSTANTS_BYTES}",
            constants.len()
        )
    } else if buffers.len() != kernel.bindings.len() || buffers.len() != kernel.formats.len() {
        format!("{} buffers for {} bindings", buffers.len(), kernel.bindings.len())
    } else {
        return Ok(());
    };
    Err(Error::Misuse(format!("kernel `{}` was given {fault}", kernel.name)))
}

/// Fails unless the device can bind a kernel's buffers as they are.
pub(crate) fn check_bindings(
    kernel: &Kernel,
    buffers: &[DeviceBuffer],
    limits: &vk::PhysicalDeviceLimits,
) -> Result<(), Error> {
    const FEWER: &str = "Bind fewer, or make all but three of them arrays";
    const PLAIN: &str = "Bind storage buffers instead";
    let mut as_texels = 0;
    for (buffer, &format) in buffers.iter().zip(kernel.formats).filter(|(_, format)| **format != 0) {
        let texels = buffer.bytes / texel_bytes(vk::Format::from_raw(format))?;
        check_limit(kernel, texels, "texels in a buffer", limits.max_texel_buffer_elements, PLAIN)?;
        as_texels += 1;
    }
    check_limit(kernel, as_texels, "texel buffers", limits.max_per_stage_descriptor_storage_images, PLAIN)?;
    let plain = buffers.len() as u64 - as_texels;
    check_limit(kernel, plain, "buffers", limits.max_per_stage_descriptor_storage_buffers, FEWER)
}

/// Fails if a kernel's workgroup is too large for the device, whose driver need not notice.
pub(crate) fn check_workgroup(kernel: &Kernel, limits: &vk::PhysicalDeviceLimits) -> Result<(), Error> {
    const SMALLER: &str = "Lower its `@workgroup_size`";
    let Some(module) = Module::parse(&kernel.spirv) else { return Ok(()) };
    let size = module.workgroup_size().unwrap_or_default().map(u64::from);
    let invocations = size.into_iter().fold(1, u64::saturating_mul);
    check_limit(
        kernel,
        invocations,
        "invocations in a workgroup",
        limits.max_compute_work_group_invocations,
        SMALLER,
    )?;
    for (count, most) in size.into_iter().zip(limits.max_compute_work_group_size) {
        check_limit(kernel, count, "invocations along one axis", most, SMALLER)?;
    }
    let (bytes, most) = (module.workgroup_bytes(), limits.max_compute_shared_memory_size);
    check_limit(kernel, bytes, "bytes of workgroup memory", most, "Keep less in `var<workgroup>`")
}

fn check_limit(kernel: &Kernel, count: u64, what: &str, most: u32, remedy: &str) -> Result<(), Error> {
    if count <= most.into() {
        return Ok(());
    }
    Err(Error::Misuse(format!(
        "kernel `{}` has {count} {what}, but this device takes {most}. {remedy}, or use another device: \
         `smalti devices` lists those that SMALTI_DEVICE can pick",
        kernel.name
    )))
}

pub(crate) fn texel_bytes(format: vk::Format) -> Result<u64, Error> {
    match format {
        vk::Format::R32_UINT | vk::Format::R32_SFLOAT => Ok(4),
        vk::Format::R32G32B32A32_UINT | vk::Format::R32G32B32A32_SFLOAT => Ok(16),
        _ => Err(Error::Misuse(format!("a kernel reads texels of the unknown format {format:?}"))),
    }
}
