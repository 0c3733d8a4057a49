//! The smalti runtime: graph files, plugin loader and scheduler.
