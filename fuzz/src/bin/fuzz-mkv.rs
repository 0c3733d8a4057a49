//! Fuzzes the readers of depth cameras' own recordings.
#![no_main]

use smalti_fuzz::{mkv, sow};

libfuzzer_sys::fuzz_target!(init: sow(mkv::seeds), |bytes: &[u8]| {
    mkv::read(bytes);
});
