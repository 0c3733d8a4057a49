//! Fuzzes the reader of packed packets.
#![no_main]

use smalti_fuzz::{packets, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(packets::seeds), |bytes: &[u8]| {
    packets::read(bytes);
});
