//! Tests that the native form of a kernel does what the driver makes of the same WGSL, and that small devices run it too.

mod limits;

use bytemuck::Pod;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_sdk::gpu::{Gpu, Kernel};
use smalti_sdk::internal::abi::DeviceRef;
use smalti_sdk::kernel;
use smalti_vulkan::Vulkan;

static ARITHMETIC: Kernel = kernel!("conformance/arithmetic.wgsl");
static FLOW: Kernel = kernel!("conformance/flow.wgsl");
static STRAY: Kernel = kernel!("conformance/stray.wgsl");

const ITEMS: usize = 2999;

fn device(emulated: &str) -> Gpu {
    Gpu::new(DeviceRef::new(Vulkan::emulating(emulated).unwrap()))
}

/// The results of the driver, and of the native form, which must be the same bits on eight lanes as on the most.
fn both_ways<T: Pod>(run: impl Fn(&Gpu) -> Vec<T>) -> [Vec<T>; 2] {
    let [driver, narrow, widest] = ["driver", "avx2", ""].map(|words| run(&device(words)));
    assert!(bytemuck::cast_slice::<T, u8>(&narrow) == bytemuck::cast_slice::<T, u8>(&widest));
    [driver, widest]
}

fn assert_equal([driver, native]: [Vec<u32>; 2]) {
    assert!(driver.iter().any(|&word| word != driver[0]));
    let difference = driver.iter().zip(&native).enumerate().find(|(_, (a, b))| a != b);
    assert_eq!(difference, None);
}

fn arithmetic(gpu: &Gpu) -> (Vec<f32>, Vec<u32>) {
    let mut random = Pcg64::seed_from_u64(1);
    let given = Vec::from_iter((0..4 * ITEMS).map(|_| random.random_range(-7.9..7.9_f32)));
    let (given, grid, mut batch) = (gpu.upload(&given).unwrap(), gpu.grid(ITEMS), gpu.batch());
    let (mut floats, mut words) = (gpu.allocate(44 * ITEMS).unwrap(), gpu.allocate(36 * ITEMS).unwrap());
    let bindings = [given.bind(), floats.bind_mut(), words.bind_mut()];
    batch.dispatch(&ARITHMETIC, &grid.steps, &bindings, grid.groups).unwrap();
    batch.run().unwrap();
    (gpu.download(&floats).unwrap(), gpu.download(&words).unwrap())
}

#[test]
fn integers_are_the_drivers() {
    assert_equal(both_ways(|gpu| arithmetic(gpu).1));
}

#[test]
fn floats_are_the_drivers_but_for_rounding() {
    let [driver, native] = both_ways(|gpu| arithmetic(gpu).0);
    for (at, (driver, native)) in driver.into_iter().zip(native).enumerate() {
        assert!(
            (driver - native).abs() <= 1e-4 * driver.abs().max(1.0),
            "row {}: {driver}, {native}",
            at / 4 % 11
        );
    }
}

#[test]
fn invocations_that_part_keep_their_own_variables_and_memory() {
    assert_equal(both_ways(|gpu| {
        let mut random = Pcg64::seed_from_u64(2);
        let given = gpu.upload(&Vec::from_iter((0..ITEMS).map(|_| random.random::<u32>()))).unwrap();
        let mut written = [(8 * ITEMS, 7), (ITEMS, 7), (37, u32::MAX), (ITEMS.div_ceil(32), 0)]
            .map(|(len, word)| gpu.upload(&vec![word; len]).unwrap());
        let bindings =
            Vec::from_iter([given.bind()].into_iter().chain(written.iter_mut().map(|it| it.bind_mut())));
        let mut batch = gpu.batch();
        batch.dispatch(&FLOW, &(), &bindings, ITEMS.div_ceil(64) as u32).unwrap();
        batch.run().unwrap();
        written.iter().flat_map(|buffer| gpu.download(buffer).unwrap()).collect()
    }));
}

#[test]
fn a_native_kernels_wrong_index_reaches_no_other_buffer() {
    let gpu = device("");
    let [mut singles, before, mut fours, after, mut least] =
        [64; 5].map(|len| gpu.upload(&vec![9_u32; len]).unwrap());
    let mut batch = gpu.batch();
    batch.dispatch(&STRAY, &(), &[singles.bind_mut(), fours.bind_mut(), least.bind_mut()], 2).unwrap();
    batch.run().unwrap();
    assert_eq!([before, after].map(|it| gpu.download(&it).unwrap()), [[9; 64]; 2]);
}
