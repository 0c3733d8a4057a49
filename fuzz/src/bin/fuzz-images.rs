//! Fuzzes the readers of images.
#![no_main]

use smalti_fuzz::{images, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(images::seeds), |bytes: &[u8]| {
    images::read(bytes);
});
