//! The machine's devices, and the choice among them.

use std::ffi::{CStr, FromBytesUntilNulError};

use ash::vk;

use crate::Error;
use crate::instance::Instance;

/// A device that can run the kernels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Adapter {
    /// The driver's name for it.
    pub name: String,
    /// `discrete GPU`, `integrated GPU`, `virtual GPU`, `CPU` or `other`.
    pub kind: &'static str,
    /// The driver's name and version, if it tells them.
    pub driver: String,
    /// The version of Vulkan that it supports.
    pub api_version: String,
    /// The size of its largest heap.
    pub memory_mib: u64,
    /// Whether a run would use it.
    pub chosen: bool,
}

/// Lists the devices that can run the kernels, the most capable first.
pub fn adapters() -> Result<Vec<Adapter>, Error> {
    let instance = Instance::new(false)?;
    let candidates = candidates(&instance)?;
    // The list is what helps to mend a wrong `SMALTI_DEVICE`, so that is no error here.
    let chosen = choose(&candidates).ok().map(|candidate| candidate.raw);
    Ok(candidates
        .iter()
        .map(|candidate| candidate.describe(&instance, Some(candidate.raw) == chosen))
        .collect())
}

#[derive(Clone, Copy)]
pub(crate) struct Candidate {
    pub raw: vk::PhysicalDevice,
    pub properties: vk::PhysicalDeviceProperties,
    pub queue_family: u32,
    pub timestamp_bits: u32,
}

/// In order of preference.
const KINDS: [(vk::PhysicalDeviceType, &str); 4] = [
    (vk::PhysicalDeviceType::DISCRETE_GPU, "discrete GPU"),
    (vk::PhysicalDeviceType::INTEGRATED_GPU, "integrated GPU"),
    (vk::PhysicalDeviceType::VIRTUAL_GPU, "virtual GPU"),
    (vk::PhysicalDeviceType::CPU, "CPU"),
];

pub(crate) fn candidates(instance: &Instance) -> Result<Vec<Candidate>, Error> {
    let raw = &instance.raw;
    // SAFETY: the instance is alive.
    let devices = unsafe { raw.enumerate_physical_devices() }
        .map_err(|result| Error::NoDriver(format!("the loader says {result:?}")))?;
    let usable = |device| {
        // SAFETY: the device came from this instance.
        let (properties, families) = unsafe {
            (
                raw.get_physical_device_properties(device),
                raw.get_physical_device_queue_family_properties(device),
            )
        };
        let family =
            families.iter().position(|family| family.queue_flags.contains(vk::QueueFlags::COMPUTE))?;
        let timestamp_bits = families[family].timestamp_valid_bits;
        let candidate = Candidate { raw: device, properties, queue_family: family as u32, timestamp_bits };
        (properties.api_version >= vk::API_VERSION_1_1).then_some(candidate)
    };
    let mut candidates: Vec<Candidate> = devices.into_iter().filter_map(usable).collect();
    candidates.sort_by_key(Candidate::rank);
    if candidates.is_empty() {
        return Err(Error::NoDriver("no device has Vulkan 1.1 and a compute queue".into()));
    }
    Ok(candidates)
}

pub(crate) fn choose(candidates: &[Candidate]) -> Result<&Candidate, Error> {
    let wanted = std::env::var_os("SMALTI_DEVICE").unwrap_or_default().to_string_lossy().into_owned();
    let names: Vec<String> = candidates.iter().map(Candidate::name).collect();
    position(&names, &wanted).map(|index| &candidates[index]).ok_or_else(|| {
        let found: Vec<String> =
            names.iter().enumerate().map(|(index, name)| format!("{index} {name}")).collect();
        Error::NoSuchDevice { wanted, found: found.join("; ") }
    })
}

/// A number that is no position may still be part of a name, as in `4090`.
fn position(names: &[String], wanted: &str) -> Option<usize> {
    let number = wanted.parse().ok().filter(|&index| index < names.len());
    let is_digit = wanted.len() == 1 && wanted.parse::<u8>().is_ok();
    let by_name =
        || names.iter().position(|name| !is_digit && name.to_lowercase().contains(&wanted.to_lowercase()));
    number.or_else(by_name)
}

fn text(field: Result<&CStr, FromBytesUntilNulError>) -> String {
    field.unwrap_or_default().to_string_lossy().into_owned()
}

impl Candidate {
    pub fn name(&self) -> String {
        text(self.properties.device_name_as_c_str())
    }

    fn rank(&self) -> usize {
        KINDS.iter().position(|(kind, _)| *kind == self.properties.device_type).unwrap_or(KINDS.len())
    }

    fn describe(&self, instance: &Instance, chosen: bool) -> Adapter {
        let version = self.properties.api_version;
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        // SAFETY: the device came from this instance, and is asked for its driver only if it knows the query.
        let memory = unsafe {
            if version >= vk::API_VERSION_1_2 {
                let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
                instance.raw.get_physical_device_properties2(self.raw, &mut properties);
            }
            instance.raw.get_physical_device_memory_properties(self.raw)
        };
        let driver =
            format!("{} {}", text(driver.driver_name_as_c_str()), text(driver.driver_info_as_c_str()));
        Adapter {
            name: self.name(),
            kind: KINDS.get(self.rank()).map_or("other", |(_, name)| name),
            driver: driver.trim().to_owned(),
            api_version: format!("{}.{}", vk::api_version_major(version), vk::api_version_minor(version)),
            memory_mib: memory.memory_heaps_as_slice().iter().map(|heap| heap.size >> 20).max().unwrap_or(0),
            chosen,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_picked_by_number_or_by_part_of_its_name() {
        let names = ["GeForce RTX 4090".to_owned(), "llvmpipe (LLVM 15.0.6, 256 bits)".to_owned()];
        let picks = ["", "1", "4090", "LLVM", "5", "radeon"].map(|wanted| position(&names, wanted));
        assert_eq!(picks, [Some(0), Some(1), Some(0), Some(1), None, None]);
    }
}
