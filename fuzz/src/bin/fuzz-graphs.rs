//! Fuzzes the readers of graphs.
#![no_main]

use smalti_fuzz::{graphs, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(graphs::seeds), |bytes: &[u8]| {
    graphs::read(bytes);
});
