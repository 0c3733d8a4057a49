//! Fuzzes the readers of phone apps' exports.
#![no_main]

use smalti_fuzz::{captures, sow};

libfuzzer_sys::fuzz_target!(init: sow(captures::seeds), |bytes: &[u8]| {
    captures::read(bytes);
});
