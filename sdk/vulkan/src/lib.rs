//! The Vulkan device that the smalti runtime and test harness give to nodes.
