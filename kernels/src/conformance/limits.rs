//! Tests of a device that has only the limits that Vulkan guarantees.

use smalti_sdk::gpu::{Gpu, Kernel};
use smalti_sdk::internal::abi::DeviceRef;
use smalti_sdk::{Result, kernel};
use smalti_vulkan::Vulkan;

use super::device;

static BINDINGS: Kernel = kernel!("conformance/bindings.wgsl");
static MANY_VALUES: Kernel = kernel!("conformance/many_values.wgsl");
static MANY_INVOCATIONS: Kernel = kernel!("conformance/many_invocations.wgsl");
static MUCH_MEMORY: Kernel = kernel!("conformance/much_memory.wgsl");

const FACTOR: u32 = 3;
const ROUNDS: u32 = 2;

/// Checks `bindings.wgsl` on arrays of these lengths.
fn check_bindings(gpu: &Gpu, [singles, fours, fives, pairs]: [u32; 4]) -> Result<()> {
    let (factor, unused) = (gpu.upload(&[FACTOR])?, gpu.allocate::<u32>(0)?);
    let given = gpu.upload(&Vec::from_iter(1..=singles))?;
    let floats = gpu.upload(&Vec::from_iter((0..4 * fours).map(|it| it as f32)))?;
    let mut written = [5 * fives, 2 * pairs, 3].map(|len| gpu.upload(&vec![0_u32; len as usize]).unwrap());
    let mut batch = gpu.batch();
    for _ in 0..ROUNDS {
        let mut bindings = vec![factor.bind(), given.bind(), floats.bind(), unused.bind()];
        bindings.extend(written.iter_mut().map(|it| it.bind_mut()));
        batch.dispatch(&BINDINGS, &(), &bindings, 1)?;
    }
    batch.run()?;

    let of_fives = |at: u32| if at % 5 == at / 5 % 5 { ROUNDS * FACTOR * (at / 5 % singles + 1) } else { 0 };
    let of_pairs = |at: u32| ROUNDS * (at / 2 % fours * 4 + at % 2 * 2 + 1);
    // A device may put a stray write anywhere in its own buffer.
    if fives == 64 {
        assert_eq!(gpu.download(&written[0])?, Vec::from_iter((0..5 * fives).map(of_fives)));
    }
    assert_eq!(gpu.download(&written[1])?, Vec::from_iter((0..2 * pairs).map(of_pairs)));
    assert_eq!(gpu.download(&written[2])?, [singles, fours, fives]);
    Ok(())
}

#[test]
fn a_kernel_may_bind_more_buffers_and_longer_texel_buffers_than_the_device_takes() -> Result<()> {
    for kind in ["driver", "driver,small", "integrated,small", "discrete,small", "discrete,small,texels"] {
        let gpu = device(kind);
        // The smallest arrays are pooled, so each is in turn. In the third, `fives` is too short for the kernel.
        for lengths in [[70_000, 500, 64, 7], [5, 3, 64, 64], [900, 500, 3, 33]] {
            check_bindings(&gpu, lengths)?;
        }
    }
    Ok(())
}

#[test]
fn a_long_batch_needs_one_pool() -> Result<()> {
    const MIB: usize = 1 << 20;
    let device = Vulkan::emulating("discrete,small")?;
    let gpu = Gpu::new(DeviceRef::new(device.clone()));
    let (mut buffers, mut batch) =
        ([(); 7].map(|()| gpu.upload(&vec![0_u32; MIB / 4]).unwrap()), gpu.batch());
    let ((read, written), before) = (buffers.split_at_mut(4), device.separate_bytes());
    for _ in 0..20 {
        let bindings = read.iter().map(|it| it.bind()).chain(written.iter_mut().map(|it| it.bind_mut()));
        batch.dispatch(&BINDINGS, &(), &Vec::from_iter(bindings), 1)?;
    }
    batch.run()?;
    assert_eq!((device.separate_bytes() - before) as usize / MIB, 4);
    Ok(())
}

#[test]
fn a_kernel_that_cannot_be_fitted_is_refused_with_the_remedy() -> Result<()> {
    let gpu = device("discrete,small");
    let (given, mut result) = (gpu.upload(&[1_u32])?, gpu.upload(&[0_u32])?);
    for (kernel, values, complaint) in [
        (&MANY_VALUES, 4, "many_values` has 5 buffers, but this device takes 4. Bind fewer"),
        (&MANY_INVOCATIONS, 0, "has 256 invocations in a workgroup, but this device takes 128. Lower"),
        (&MUCH_MEMORY, 0, "has 16400 bytes of workgroup memory, but this device takes 16384. Keep less"),
    ] {
        let bindings = Vec::from_iter((0..values).map(|_| given.bind()).chain([result.bind_mut()]));
        let mut batch = gpu.batch();
        batch.dispatch(kernel, &(), &bindings, 1)?;
        let error = batch.run().unwrap_err().to_string();
        assert!(error.contains(complaint) && error.contains("SMALTI_DEVICE"), "{error}");
    }
    assert_eq!(gpu.download(&result)?, [0]);
    Ok(())
}
