//! Buffers, and the pool that recycles them.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Weak};

use ash::vk::{self, Handle};
use gpu_allocator::vulkan::{
    Allocation, AllocationCreateDesc, AllocationScheme, Allocator, AllocatorCreateDesc,
};
use gpu_allocator::{AllocationSizes, MemoryLocation};
use parking_lot::Mutex;
use smalti_abi::{DeviceBuffer, Lease};

use crate::Error;
use crate::context::Context;
use crate::prefault::Prefault;

/// How much the allocator asks of the driver at once.
const HEAP_STEP_BYTES: u64 = 32 << 20;
/// Idle buffers beyond these limits are freed, the longest idle first.
const MAX_IDLE_BYTES: u64 = 64 << 20;
const MAX_IDLE_BUFFERS: usize = 256;

pub(crate) struct Memory {
    pool: Mutex<Pool>,
    context: Arc<Context>,
}

struct Pool {
    allocator: Allocator,
    /// By the buffer's handle, which serves as its id.
    leased: HashMap<u64, Block>,
    idle: VecDeque<Block>,
}

struct Block {
    raw: vk::Buffer,
    allocation: Allocation,
    capacity: u64,
    location: MemoryLocation,
    loan: Weak<Loan>,
    prefault: Option<Prefault>,
}

/// What the queue knows of one buffer.
#[derive(Default)]
pub(crate) struct Usage {
    /// The numbers of the last lists that use it and that write it; zero for none.
    pub used: u64,
    pub written: u64,
    /// A copy in the host's memory, which is current once the list `written` has run.
    pub mirror: Option<DeviceBuffer>,
}

/// Gives a buffer back to the pool when dropped.
pub(crate) struct Loan {
    /// Whether the host can read and write the buffer in place.
    pub is_mapped: bool,
    pub usage: Mutex<Usage>,
    id: u64,
    memory: Arc<Memory>,
}

/// Rounds a size up by at most an eighth, so that buffers of nearly one size can stand in for each other.
fn capacity_for(bytes: u64) -> u64 {
    bytes.max(1).next_multiple_of((bytes.next_power_of_two() / 16).max(256))
}

fn foreign_buffer() -> Error {
    Error::Misuse("a buffer belongs to another device".into())
}

/// Fails unless `bytes` from `offset` are whole words inside `buffer`.
pub(crate) fn check_range(buffer: &DeviceBuffer, offset: u64, bytes: u64) -> Result<(), Error> {
    if (offset | bytes).is_multiple_of(4) && offset.checked_add(bytes).is_some_and(|end| end <= buffer.bytes)
    {
        return Ok(());
    }
    Err(Error::Misuse(format!(
        "{bytes} bytes from {offset} are not whole words in a buffer of {} bytes",
        buffer.bytes
    )))
}

impl Memory {
    pub fn new(context: &Arc<Context>) -> Result<Arc<Self>, Error> {
        let allocator = Allocator::new(&AllocatorCreateDesc {
            instance: context.instance.raw.clone(),
            device: context.device.clone(),
            physical_device: context.physical,
            debug_settings: Default::default(),
            buffer_device_address: false,
            allocation_sizes: AllocationSizes::new(HEAP_STEP_BYTES, HEAP_STEP_BYTES),
        })
        .map_err(|error| Error::Driver(error.to_string()))?;
        let pool = Pool { allocator, leased: HashMap::new(), idle: VecDeque::new() };
        Ok(Arc::new(Self { pool: Mutex::new(pool), context: context.clone() }))
    }

    pub fn allocate(self: &Arc<Self>, bytes: u64, location: MemoryLocation) -> Result<DeviceBuffer, Error> {
        let most = self.context.info.max_buffer_bytes;
        if bytes > most || !bytes.is_multiple_of(4) {
            return Err(Error::Misuse(format!(
                "a buffer of {bytes} bytes was asked for, but this device takes whole words and at most {most} \
                 bytes. Use smaller images, as by `--set prepare.binning=2`, or another device: `smalti devices` lists \
                 those that SMALTI_DEVICE can pick"
            )));
        }
        let (capacity, mut pool) = (capacity_for(bytes), self.pool.lock());
        // The most recently used is the likeliest to be in a cache.
        let fitting =
            pool.idle.iter().rposition(|block| block.capacity == capacity && block.location == location);
        let recycled = fitting.and_then(|index| pool.idle.remove(index));
        let is_new = recycled.is_none();
        let mut block = recycled.map_or_else(|| pool.create(&self.context.device, capacity, location), Ok)?;
        if is_new && !self.context.settings.defers {
            block.prepare_heap();
        }
        let (id, is_mapped) = (block.raw.as_raw(), location != MemoryLocation::GpuOnly);
        let loan = Arc::new(Loan { is_mapped, usage: Mutex::default(), id, memory: self.clone() });
        block.loan = Arc::downgrade(&loan);
        pool.leased.insert(id, block);
        Ok(DeviceBuffer { id, bytes, lease: Arc::new(Lease::new(loan)).into() })
    }

    /// Keeps a buffer from being recycled, without counting as a reference to it.
    pub fn loan(&self, buffer: &DeviceBuffer) -> Result<Arc<Loan>, Error> {
        self.with_block(buffer, |block| block.loan.upgrade())?.ok_or_else(foreign_buffer)
    }

    /// The size of all buffers, idle ones included.
    pub fn bytes(&self) -> u64 {
        let pool = self.pool.lock();
        pool.leased.values().chain(&pool.idle).map(|block| block.capacity).sum()
    }

    /// The Vulkan handle of a buffer.
    pub fn raw(&self, buffer: &DeviceBuffer) -> Result<vk::Buffer, Error> {
        self.with_block(buffer, |block| block.raw)
    }

    fn with_block<T>(&self, buffer: &DeviceBuffer, get: impl FnOnce(&Block) -> T) -> Result<T, Error> {
        let pool = self.pool.lock();
        let block = pool.leased.get(&buffer.id).filter(|block| buffer.bytes <= block.capacity);
        block.map(get).ok_or_else(foreign_buffer)
    }

    /// The host's address of a checked range. It stays valid while `buffer` lives.
    pub fn address(&self, buffer: &DeviceBuffer, offset: u64, bytes: usize) -> Result<*mut u8, Error> {
        check_range(buffer, offset, bytes as u64)?;
        let start = self.with_block(buffer, |block| block.allocation.mapped_ptr())?;
        let start = start.ok_or_else(|| Error::Driver("host-visible memory is not mapped".into()))?;
        Ok(start.as_ptr().cast::<u8>().wrapping_add(offset as usize))
    }

    pub fn write(&self, buffer: &DeviceBuffer, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let to = self.address(buffer, offset, bytes.len())?;
        // SAFETY: the range is mapped and coherent, no unfinished command uses it, and only its one owner writes to it.
        unsafe { to.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(())
    }

    pub fn read(&self, buffer: &DeviceBuffer, offset: u64, bytes: &mut [u8]) -> Result<(), Error> {
        let from = self.address(buffer, offset, bytes.len())?;
        // SAFETY: the range is mapped and coherent, and work that wrote to it has finished.
        unsafe { from.copy_to_nonoverlapping(bytes.as_mut_ptr(), bytes.len()) };
        Ok(())
    }
}

impl Pool {
    fn create(
        &mut self,
        device: &ash::Device,
        capacity: u64,
        location: MemoryLocation,
    ) -> Result<Block, Error> {
        use vk::BufferUsageFlags as Usage;
        let usage =
            Usage::STORAGE_BUFFER | Usage::STORAGE_TEXEL_BUFFER | Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        // SAFETY: the size is not zero, and the buffer is this device's.
        let (raw, requirements) = unsafe {
            let raw =
                device.create_buffer(&vk::BufferCreateInfo::default().size(capacity).usage(usage), None)?;
            (raw, device.get_buffer_memory_requirements(raw))
        };
        let allocation_scheme = AllocationScheme::GpuAllocatorManaged;
        let wanted =
            AllocationCreateDesc { name: "buffer", requirements, location, linear: true, allocation_scheme };
        let mut block = Block {
            raw,
            allocation: Allocation::default(),
            capacity,
            location,
            loan: Weak::new(),
            prefault: None,
        };
        let bound =
            self.allocator.allocate(&wanted).map_err(|error| Error::Memory(error.to_string())).and_then(
                |found| {
                    block.allocation = found;
                    // SAFETY: the allocation meets the buffer's requirements, and is freed only with it.
                    Ok(unsafe {
                        device.bind_buffer_memory(raw, block.allocation.memory(), block.allocation.offset())
                    }?)
                },
            );
        match bound {
            Ok(()) => Ok(block),
            Err(error) => {
                self.destroy(device, block);
                Err(error)
            }
        }
    }

    fn destroy(&mut self, device: &ash::Device, block: Block) {
        drop(block.prefault);
        // SAFETY: nobody holds the block, and a command holds its buffers until it has finished.
        unsafe { device.destroy_buffer(block.raw, None) };
        if let Err(error) = self.allocator.free(block.allocation) {
            tracing::warn!("cannot free device memory: {error}");
        }
    }

    fn trim(&mut self, device: &ash::Device, max_bytes: u64) {
        while (self.idle.len() > MAX_IDLE_BUFFERS
            || self.idle.iter().map(|block| block.capacity).sum::<u64>() > max_bytes)
            && let Some(block) = self.idle.pop_front()
        {
            self.destroy(device, block);
        }
    }
}

impl Block {
    /// If it is at the start of one of the allocator's heaps, readies all of that for a CPU device. Kernels reach all over
    /// large buffers, and find their memory sooner in huge pages.
    fn prepare_heap(&mut self) {
        if let Some(start) = self.allocation.mapped_ptr().filter(|_| self.allocation.offset() == 0) {
            let (start, bytes) = (start.as_ptr().expose_provenance(), self.allocation.size());
            let heap = start..start + bytes.max(HEAP_STEP_BYTES) as usize;
            smalti_os::memory::prefer_huge_pages(heap.clone());
            // SAFETY: a heap is mapped whole, is at least a step long, and lasts until this block is destroyed.
            self.prefault = Some(unsafe { Prefault::start(heap) });
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        let mut pool = self.memory.pool.lock();
        let block = pool.leased.remove(&self.id);
        pool.idle.extend(block);
        pool.trim(&self.memory.context.device, MAX_IDLE_BYTES);
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        self.pool.get_mut().trim(&self.context.device, 0);
    }
}
