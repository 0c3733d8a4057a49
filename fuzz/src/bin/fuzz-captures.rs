//! Fuzzes the readers of phone apps' exports.
#![no_main]

use smalti_fuzz::{captures, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(captures::seeds), |bytes: &[u8]| {
    captures::read(bytes);
});
