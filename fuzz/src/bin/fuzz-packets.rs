//! Fuzzes the reader of packed packets.
#![no_main]

use smalti_fuzz::{packets, sow};

libfuzzer_sys::fuzz_target!(init: sow(packets::seeds), |bytes: &[u8]| {
    packets::read(bytes);
});
