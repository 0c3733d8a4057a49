//! Fuzzes the readers of calibrations.
#![no_main]

use smalti_fuzz::{calibrations, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(calibrations::seeds), |bytes: &[u8]| {
    calibrations::read(bytes);
});
