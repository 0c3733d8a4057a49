//! Fuzzes the readers of depth cameras' own recordings.
#![no_main]

use smalti_fuzz::{mkv, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(mkv::seeds), |bytes: &[u8]| {
    mkv::read(bytes);
});
