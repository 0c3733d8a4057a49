//! Finds the misuse in commands before any of them is recorded, so that the call that made it gets the error.

use ash::vk;
use smalti_abi::{Command, DeviceBuffer, Kernel};

use crate::Error;
use crate::memory::check_range;
use crate::pipeline::{MAX_CONSTANTS_BYTES, REBUILD};

/// Fails unless a device with these limits can run the command.
pub(crate) fn check(command: &Command, limits: &vk::PhysicalDeviceLimits) -> Result<(), Error> {
    match command {
        Command::Dispatch { kernel, constants, buffers, groups } => {
            check_dispatch(kernel, constants, buffers, groups, limits)?;
            let mut as_texels = buffers.iter().zip(kernel.formats).filter(|(_, format)| **format != 0);
            as_texels.try_for_each(|(buffer, &format)| check_texels(buffer, format, limits))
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

fn check_texels(buffer: &DeviceBuffer, format: i32, limits: &vk::PhysicalDeviceLimits) -> Result<(), Error> {
    let (texels, most) =
        (buffer.bytes / texel_bytes(vk::Format::from_raw(format))?, limits.max_texel_buffer_elements);
    if texels > most.into() {
        return Err(Error::Misuse(format!(
            "a kernel reads an array of {texels} items, but this device takes {most}; {REBUILD}"
        )));
    }
    Ok(())
}

pub(crate) fn texel_bytes(format: vk::Format) -> Result<u64, Error> {
    match format {
        vk::Format::R32_UINT | vk::Format::R32_SFLOAT => Ok(4),
        vk::Format::R32G32B32A32_UINT | vk::Format::R32G32B32A32_SFLOAT => Ok(16),
        _ => Err(Error::Misuse(format!("a kernel reads texels of the unknown format {format:?}"))),
    }
}
