//! A plugin from an age whose ABI this runtime cannot know.

#[allow(unsafe_code)]
#[unsafe(no_mangle)]
static SMALTI_ABI_VERSION: u32 = 999;
