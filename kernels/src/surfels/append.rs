//! New surfels.

use smalti_sdk::Result;
use smalti_sdk::gpu::{Gpu, Kernel};
use smalti_sdk::kernel;

use super::{Page, Sight};

static APPEND: Kernel = kernel!("surfels/append.wgsl");

/// Makes surfels of the frame's `pixels`, in the slots from `first` on.
pub fn append(gpu: &Gpu, sight: &Sight, pixels: &[u32], page: &mut Page, first: usize) -> Result<()> {
    let (constants, groups) = sight.launch(gpu, first..first + pixels.len());
    let (pixels, [_, surfels, ups]) = (gpu.upload(pixels)?, page.write(gpu, sight.gravity.is_some())?);
    let mut batch = gpu.batch();
    batch.dispatch(&APPEND, &constants, &[pixels.bind(), sight.frame.texels.bind(), surfels, ups], groups)?;
    batch.run()
}
