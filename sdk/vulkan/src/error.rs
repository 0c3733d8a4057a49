//! What can go wrong with a device.

use ash::vk;

/// Why the device cannot be opened or used.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no loader, or no driver that will do.
    #[error(
        "no Vulkan driver was found ({0}). Install your GPU's Vulkan driver, or Mesa's, which also runs on the \
         CPU: `sudo apt-get install libvulkan1 mesa-vulkan-drivers` on Debian and Ubuntu"
    )]
    NoDriver(String),
    /// Validation was asked for without its layer.
    #[error(
        "SMALTI_VALIDATE is set, but Vulkan's validation layer is missing. Unset it, or install the layer: \
         `sudo apt-get install vulkan-validationlayers` on Debian and Ubuntu"
    )]
    NoValidation,
    /// `SMALTI_DEVICE` fits no device.
    #[error(
        "SMALTI_DEVICE is `{wanted}`, which is no device here. Use a number or a part of a name from: {found}"
    )]
    NoSuchDevice {
        /// The variable's value.
        wanted: String,
        /// The devices that there are.
        found: String,
    },
    /// `SMALTI_EMULATE` has a word that means nothing.
    #[error(
        "SMALTI_EMULATE has the word `{0}`. Use `discrete`, `integrated`, `small`, `lost-after=N`, `driver`, `avx2` \
         or `texels`, with commas between them"
    )]
    Emulation(String),
    /// The device has no room.
    #[error(
        "the device is out of memory ({0}). Use smaller images or a shorter recording, or another device"
    )]
    Memory(String),
    /// The device was reset or removed, and all its buffers with it.
    #[error(
        "the device was lost, as when its driver is reset. Go on from the last checkpoint with `--map`, if one was \
         saved, or pick another device by SMALTI_DEVICE"
    )]
    Lost,
    /// A node asked for something impossible.
    #[error("{0}")]
    Misuse(String),
    /// The driver failed.
    #[error("the Vulkan driver failed: {0}. `smalti devices` lists others that SMALTI_DEVICE can pick")]
    Driver(String),
}

impl From<vk::Result> for Error {
    fn from(result: vk::Result) -> Self {
        match result {
            vk::Result::ERROR_OUT_OF_DEVICE_MEMORY | vk::Result::ERROR_OUT_OF_HOST_MEMORY => {
                Self::Memory(format!("{result:?}"))
            }
            vk::Result::ERROR_DEVICE_LOST => Self::Lost,
            _ => Self::Driver(format!("{result:?}")),
        }
    }
}
