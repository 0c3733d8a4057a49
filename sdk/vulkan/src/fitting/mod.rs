//! Fits dispatches to a device that cannot bind their buffers as they are.
//!
//! Texel buffers become storage buffers. If those are too many, the largest keep their bindings. The others are copied
//! into a pool before the dispatch, and back after it if they are written. The host rewrites the kernel's SPIR-V to
//! match, so this serves any plugin, whichever SDK built it.

mod pool;
mod texels;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use ash::vk;
use gpu_allocator::MemoryLocation;
use parking_lot::Mutex;
use smalti_abi::{Access, Command, DeviceBuffer, Kernel, RSlice};

use self::pool::Pool;
use crate::check::{check_bindings, texel_bytes};
use crate::module::Module;
use crate::queue::copy;
use crate::{Error, Shared};

/// By the address of the original's SPIR-V. Libraries are never unloaded, so these too last as long as the process.
static FORMS: Mutex<BTreeMap<usize, Forms>> = Mutex::new(BTreeMap::new());

/// What has been made of one kernel.
struct Forms {
    /// On storage buffers alone.
    plain: Kernel,
    /// For each binding that can be pooled.
    strides: Vec<Option<u32>>,
    /// By the bindings that are pooled.
    pooled: BTreeMap<Vec<usize>, Kernel>,
}

/// A dispatch's kernel and buffers as the device takes them. A pool is the last binding.
struct Fitted {
    kernel: Kernel,
    kept: Vec<DeviceBuffer>,
    pool: Option<Pool>,
}

/// Commands that have the effect of these checked ones, and that the device can bind.
pub(crate) fn fit<'a>(commands: &'a [Command], device: &Shared) -> Result<Cow<'a, [Command]>, Error> {
    let limits = &device.context.settings.limits;
    let fitted = commands.iter().map(|command| fitted(command, limits)).collect::<Result<Vec<_>, _>>()?;
    if fitted.iter().all(Option::is_none) {
        return Ok(commands.into());
    }
    // The dispatches take turns with one pool, so that a long batch needs no more memory than a short one.
    let bytes = fitted.iter().flatten().flat_map(|it| &it.pool).map(|pool| pool.bytes).max();
    let (room, mut all) = (device.allocate(bytes.unwrap_or(0))?, Vec::new());
    for (command, fitted) in commands.iter().zip(fitted) {
        let (Command::Dispatch { constants, groups, .. }, Some(Fitted { kernel, kept, pool })) =
            (command, fitted)
        else {
            all.push(command.clone());
            continue;
        };
        let buffers = kept.into_iter().chain(pool.is_some().then(|| room.clone())).collect();
        let dispatch = Command::Dispatch { kernel, constants: constants.clone(), buffers, groups: *groups };
        match pool {
            Some(pool) => all.extend(with_copies(dispatch, &pool, &room, device)?),
            None => all.push(dispatch),
        }
    }
    Ok(all.into())
}

fn with_copies(
    dispatch: Command,
    pool: &Pool,
    room: &DeviceBuffer,
    device: &Shared,
) -> Result<Vec<Command>, Error> {
    let bytes = Vec::from_iter(pool.table.iter().flat_map(|word| word.to_ne_bytes()));
    let table = device.memory.allocate(bytes.len() as u64, MemoryLocation::CpuToGpu)?;
    device.memory.write(&table, 0, &bytes)?;
    let mut commands = vec![copy(&table, 0, room, 0, table.bytes)];
    commands
        .extend(pool.parts.iter().map(|part| copy(&part.buffer, 0, room, part.offset, part.buffer.bytes)));
    commands.push(dispatch);
    let written = pool.parts.iter().filter(|part| part.access == Access::Write);
    commands.extend(written.map(|part| copy(room, part.offset, &part.buffer, 0, part.buffer.bytes)));
    Ok(commands)
}

/// Gives nothing for a command that the device takes as it is.
fn fitted(command: &Command, limits: &vk::PhysicalDeviceLimits) -> Result<Option<Fitted>, Error> {
    let Command::Dispatch { kernel, buffers, .. } = command else { return Ok(None) };
    let Err(refusal) = check_bindings(kernel, buffers, limits) else { return Ok(None) };
    let mut known = FORMS.lock();
    let forms = match known.entry(kernel.spirv.as_ptr().addr()) {
        Entry::Occupied(entry) => Some(entry.into_mut()),
        Entry::Vacant(entry) => Forms::new(kernel).map(|forms| entry.insert(forms)),
    };
    let most = limits.max_per_stage_descriptor_storage_buffers as usize;
    forms.and_then(|forms| forms.fit(buffers, most)).map(Some).ok_or(refusal)
}

impl Forms {
    fn new(kernel: &Kernel) -> Option<Self> {
        let mut module = Module::parse(&kernel.spirv)?;
        for (binding, &format) in kernel.formats.iter().enumerate().filter(|(_, format)| **format != 0) {
            let bytes = texel_bytes(vk::Format::from_raw(format)).ok()? as u32;
            for variable in module.variables_at(binding) {
                texels::to_storage(&mut module, variable, bytes)?;
            }
        }
        Some(Self {
            plain: leaked(kernel, &module, kernel.bindings.to_vec()),
            strides: (0..kernel.bindings.len()).map(|binding| pool::stride(&module, binding)).collect(),
            pooled: BTreeMap::new(),
        })
    }

    /// For a device that binds so many buffers at `most`.
    fn fit(&mut self, buffers: &[DeviceBuffer], most: usize) -> Option<Fitted> {
        if buffers.len() <= most {
            return Some(Fitted { kernel: self.plain, kept: buffers.to_vec(), pool: None });
        }
        let mut pooled = Vec::from_iter(0..buffers.len());
        pooled.sort_by_key(|&at| (self.strides[at].is_none(), buffers[at].bytes));
        let mut kept = pooled.split_off(buffers.len() + 1 - most);
        pooled.sort_unstable();
        kept.sort_unstable();
        let array = |&at: &usize| Some((&buffers[at], self.plain.bindings[at], self.strides[at]?));
        let pool = Pool::new(pooled.iter().map(array).collect::<Option<Vec<_>>>()?.into_iter());
        let kernel = self.pooling(&kept, pooled)?;
        Some(Fitted { kernel, kept: kept.iter().map(|&at| buffers[at].clone()).collect(), pool: Some(pool) })
    }

    fn pooling(&mut self, kept: &[usize], pooled: Vec<usize>) -> Option<Kernel> {
        if let Some(kernel) = self.pooled.get(&pooled) {
            return Some(*kernel);
        }
        let mut module = Module::parse(&self.plain.spirv)?;
        pool::rebind(&mut module, kept, &pooled)?;
        let bindings = kept.iter().map(|&at| self.plain.bindings[at]).chain([Access::Write]).collect();
        Some(*self.pooled.entry(pooled).or_insert(leaked(&self.plain, &module, bindings)))
    }
}

/// Another form of a kernel, on storage buffers alone.
fn leaked(kernel: &Kernel, module: &Module, bindings: Vec<Access>) -> Kernel {
    Kernel {
        name: kernel.name,
        spirv: RSlice::from_slice(module.assemble().leak()),
        formats: RSlice::from_slice(vec![0; bindings.len()].leak()),
        bindings: RSlice::from_slice(bindings.leak()),
    }
}
