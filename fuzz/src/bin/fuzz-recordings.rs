//! Fuzzes the readers of recordings.
#![no_main]

use smalti_fuzz::{recordings, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(recordings::seeds), |bytes: &[u8]| {
    recordings::read(bytes);
});
