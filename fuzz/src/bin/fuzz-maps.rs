//! Fuzzes the readers of maps.
#![no_main]

use smalti_fuzz::{maps, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(maps::seeds), |bytes: &[u8]| {
    maps::read(bytes);
});
