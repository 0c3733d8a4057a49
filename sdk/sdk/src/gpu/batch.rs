//! Lists of work for the device.

use std::ops::Range;

use bytemuck::Pod;
use smalti_abi::{self as abi, Access, Command, RSlice, RStr};

use super::{Binding, Buffer, BufferMut, Gpu, checked};
use crate::{Result, ensure};

/// The [`Kernel`] that `smalti_wgsl::compile` made of a file, by its path under the folder that was compiled:
/// `static BLUR: Kernel = kernel!("filters/blur.wgsl");`
#[macro_export]
macro_rules! kernel {
    ($path:literal) => {
        include!(concat!(env!("OUT_DIR"), "/", $path, ".rs"))
    };
}

/// A compiled WGSL kernel, as [`kernel!`](crate::kernel!) gives it.
#[derive(Clone, Copy, Debug)]
pub struct Kernel {
    raw: abi::Kernel,
    /// The same on storage buffers alone.
    plain: abi::Kernel,
    /// The same as the processor's own code.
    native: Option<abi::NativeKernel>,
    constants_bytes: usize,
}

impl Kernel {
    #[doc(hidden)]
    pub const fn new(
        name: &'static str,
        spirv: &'static [u32],
        bindings: &'static [Access],
        formats: &'static [i32],
        constants_bytes: usize,
    ) -> Self {
        let (spirv, bindings) = (RSlice::from_slice(spirv), RSlice::from_slice(bindings));
        let (name, formats) = (RStr::from_str(name), RSlice::from_slice(formats));
        let raw = abi::Kernel { name, spirv, bindings, formats };
        Self { raw, plain: raw, native: None, constants_bytes }
    }

    #[doc(hidden)]
    pub const fn or_plain(self, spirv: &'static [u32], formats: &'static [i32]) -> Self {
        let (spirv, formats) = (RSlice::from_slice(spirv), RSlice::from_slice(formats));
        Self { plain: abi::Kernel { spirv, formats, ..self.raw }, ..self }
    }

    #[doc(hidden)]
    pub const fn or_native(self, native: Option<abi::NativeKernel>) -> Self {
        Self { native, ..self }
    }
}

/// A spread of items over workgroups of [`Grid::LANES`] invocations.
///
/// Each invocation takes `steps` items: a GPU wants few and a CPU many. A CPU is fastest if each eight neighbouring
/// invocations walk one stretch of `8 * steps` items side by side. `<smalti/grid.wgsl>` is the kernel's half.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    /// The number of workgroups.
    pub groups: u32,
    /// The number of items that each invocation works through.
    pub steps: u32,
}

impl Grid {
    /// The `@workgroup_size` of a kernel that uses a grid.
    pub const LANES: u32 = 64;
    /// The most workgroups that every Vulkan device takes along one axis.
    const MAX_GROUPS: usize = 65_535;

    /// A grid whose invocations take about `steps` items each.
    pub fn new(items: usize, steps: u32) -> Self {
        let rows = items.div_ceil(Self::LANES as usize);
        let groups = rows.div_ceil(steps.max(1) as usize);
        // An odd workgroup would keep one of two cores waiting.
        let groups = if groups > 1 { groups.next_multiple_of(2).min(Self::MAX_GROUPS) } else { groups };
        Self { groups: groups as u32, steps: rows.div_ceil(groups.max(1)) as u32 }
    }
}

/// Work that runs in order, each step seeing the results of those before it.
#[must_use = "a batch does nothing until it is run"]
pub struct Batch<'a> {
    gpu: &'a Gpu,
    commands: Vec<Command>,
}

impl<'a> Batch<'a> {
    pub(super) fn new(gpu: &'a Gpu) -> Self {
        Self { gpu, commands: Vec::new() }
    }

    /// The device that it will run on.
    pub fn gpu(&self) -> &'a Gpu {
        self.gpu
    }

    /// Adds `groups` workgroups of a kernel. `constants` mirror its `var<immediate>` (pass `&()` if it has
    /// none), and `bindings` follow its `@binding` numbers.
    pub fn dispatch<C: Pod>(
        &mut self,
        kernel: &Kernel,
        constants: &C,
        bindings: &[Binding],
        groups: u32,
    ) -> Result<()> {
        let (name, expected) = (kernel.raw.name, kernel.raw.bindings.as_slice());
        let given: Vec<Access> = bindings.iter().map(|binding| binding.access).collect();
        ensure!(given == expected, "kernel `{name}` binds {expected:?}, but was given {given:?}");
        ensure!(
            size_of::<C>() == kernel.constants_bytes,
            "kernel `{name}` takes {} bytes of constants, but was given {}; check the struct's padding",
            kernel.constants_bytes,
            size_of::<C>()
        );
        let form = if self.gpu.wants_plain_buffers { kernel.plain } else { kernel.raw };
        if let Some((table, native)) = self.gpu.native_kernels.zip(kernel.native) {
            (table.offer)(form.spirv, native);
        }
        self.commands.push(Command::Dispatch {
            kernel: form,
            constants: bytemuck::bytes_of(constants).into(),
            buffers: bindings.iter().map(|binding| binding.buffer.clone()).collect(),
            groups: [groups, 1, 1],
        });
        Ok(())
    }

    /// Sets every word of a buffer.
    pub fn fill<T>(&mut self, buffer: &mut BufferMut<T>, word: u32) {
        self.commands.push(Command::Fill { buffer: buffer.raw.clone(), word });
    }

    /// Copies some `items` of one buffer into another, from its item `start` on.
    pub fn copy<T>(&mut self, from: &Buffer<T>, items: Range<usize>, to: &mut BufferMut<T>, start: usize) {
        let bytes = |items: usize| (items * size_of::<T>()) as u64;
        self.commands.push(Command::Copy {
            from: from.raw.clone(),
            from_offset: bytes(items.start),
            to: to.raw.clone(),
            to_offset: bytes(start),
            bytes: bytes(items.len()),
        });
    }

    /// Runs the work. A GPU may put it off until a download needs its results.
    pub fn run(self) -> Result<()> {
        checked(self.gpu.device.run(self.commands.as_slice().into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_covers_its_items_within_the_devices_limits() {
        for (items, steps) in [(0, 4), (1, 1), (64, 1), (65, 1), (76_800, 40), (50_000_000, 1)] {
            let grid = Grid::new(items, steps);
            assert!(grid.groups as usize * grid.steps as usize * 64 >= items && grid.groups <= 65_535);
        }
        assert_eq!(Grid::new(0, 4).groups, 0);
    }
}
