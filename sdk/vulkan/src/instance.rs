//! The Vulkan instance, and its validation layer.

use std::ffi::{CStr, c_char, c_void};
use std::sync::atomic::{AtomicUsize, Ordering};

use ash::ext::{debug_utils, validation_features};
use ash::khr::portability_enumeration;
use ash::vk;

use crate::Error;

const VALIDATION_LAYER: &CStr = c"VK_LAYER_KHRONOS_validation";

pub(crate) struct Instance {
    pub raw: ash::Instance,
    messenger: Option<(debug_utils::Instance, vk::DebugUtilsMessengerEXT)>,
    /// Boxed, because the layer holds its address.
    messages: Box<AtomicUsize>,
    /// Keeps the loader in memory.
    _entry: ash::Entry,
}

impl Instance {
    pub fn new(validate: bool) -> Result<Self, Error> {
        // SAFETY: the system's Vulkan loader is trusted, and `_entry` outlives everything made from it.
        let entry = unsafe { ash::Entry::load() }.map_err(|error| Error::NoDriver(error.to_string()))?;
        let application =
            vk::ApplicationInfo::default().application_name(c"smalti").api_version(vk::API_VERSION_1_1);
        let layers = [VALIDATION_LAYER.as_ptr()];
        // SAFETY: the loader is in memory.
        let offered = unsafe { entry.enumerate_instance_extension_properties(None) }.unwrap_or_default();
        // Without this, the loader hides drivers such as MoltenVK.
        let mut extensions = Vec::from_iter(offers(&offered, portability_enumeration::NAME));
        let flags = match extensions.is_empty() {
            true => vk::InstanceCreateFlags::empty(),
            false => vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR,
        };
        extensions.extend(
            [debug_utils::NAME, validation_features::NAME].map(CStr::as_ptr).iter().filter(|_| validate),
        );
        let checks = [vk::ValidationFeatureEnableEXT::SYNCHRONIZATION_VALIDATION];
        let mut features = vk::ValidationFeaturesEXT::default().enabled_validation_features(&checks);
        let mut info = vk::InstanceCreateInfo::default()
            .application_info(&application)
            .flags(flags)
            .enabled_extension_names(&extensions);
        if validate {
            info = info.enabled_layer_names(&layers).push_next(&mut features);
        }
        // SAFETY: `info` borrows all that it points at.
        let raw = unsafe { entry.create_instance(&info, None) }.map_err(|result| match result {
            vk::Result::ERROR_LAYER_NOT_PRESENT => Error::NoValidation,
            other => Error::NoDriver(format!("the loader says {other:?}")),
        })?;
        let utils = validate.then(|| debug_utils::Instance::new(&entry, &raw));
        let mut instance = Self { raw, messenger: None, messages: Box::default(), _entry: entry };
        if let Some(utils) = utils {
            instance.listen(utils)?;
        }
        Ok(instance)
    }

    fn listen(&mut self, utils: debug_utils::Instance) -> Result<(), Error> {
        use vk::{DebugUtilsMessageSeverityFlagsEXT as Severity, DebugUtilsMessageTypeFlagsEXT as Kind};
        let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
            .message_severity(Severity::WARNING | Severity::ERROR)
            .message_type(Kind::VALIDATION)
            .pfn_user_callback(Some(report))
            .user_data(std::ptr::from_ref(&*self.messages).cast_mut().cast());
        // SAFETY: the extension is enabled, and the counter lives until after the messenger is destroyed.
        let messenger = unsafe { utils.create_debug_utils_messenger(&info, None) }?;
        self.messenger = Some((utils, messenger));
        Ok(())
    }

    pub fn validation_messages(&self) -> usize {
        self.messages.load(Ordering::Relaxed)
    }
}

/// The name of an extension, if it is among those offered.
pub(crate) fn offers(offered: &[vk::ExtensionProperties], name: &'static CStr) -> Option<*const c_char> {
    offered.iter().any(|it| it.extension_name_as_c_str() == Ok(name)).then_some(name.as_ptr())
}

unsafe extern "system" fn report(
    _: vk::DebugUtilsMessageSeverityFlagsEXT,
    _: vk::DebugUtilsMessageTypeFlagsEXT,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    counter: *mut c_void,
) -> vk::Bool32 {
    // SAFETY: the layer passes valid data, and the address that `listen` gave it.
    let (message, counter) = unsafe { ((*data).message_as_c_str(), &*counter.cast::<AtomicUsize>()) };
    counter.fetch_add(1, Ordering::Relaxed);
    tracing::error!("Vulkan validation: {}", message.unwrap_or_default().to_string_lossy());
    vk::FALSE
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: a device owns its instance, so none is left.
        unsafe {
            if let Some((utils, messenger)) = &self.messenger {
                utils.destroy_debug_utils_messenger(*messenger, None);
            }
            self.raw.destroy_instance(None);
        }
    }
}
