//! Fuzzes the readers of tables.
#![no_main]

use smalti_fuzz::{tables, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(tables::seeds), |bytes: &[u8]| {
    tables::read(bytes);
});
