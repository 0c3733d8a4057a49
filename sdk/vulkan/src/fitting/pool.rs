//! Lets several of a kernel's arrays share one buffer, the pool.
//!
//! The pool starts with a table, which gives each array's first item and its length. Each array keeps its variable and
//! its type, and is bound to the whole pool. So it must start at a multiple of its stride.

use smalti_abi::{Access, DeviceBuffer};
use spirv::{Decoration, Op};

use crate::module::{Module, STORAGE};

/// One array in a pool.
pub(super) struct Part {
    pub buffer: DeviceBuffer,
    pub access: Access,
    pub offset: u64,
}

#[derive(Default)]
pub(super) struct Pool {
    pub table: Vec<u32>,
    pub parts: Vec<Part>,
    pub bytes: u64,
}

impl Pool {
    /// Lays out arrays that have these strides.
    pub fn new<'a>(arrays: impl ExactSizeIterator<Item = (&'a DeviceBuffer, Access, u32)>) -> Self {
        let mut pool = Self { bytes: (arrays.len() * size_of::<[u32; 2]>()) as u64, ..Self::default() };
        for (buffer, access, stride) in arrays {
            let offset = pool.bytes.next_multiple_of(stride.into());
            pool.table.extend([offset, buffer.bytes].map(|bytes| (bytes / u64::from(stride)) as u32));
            pool.parts.push(Part { buffer: buffer.clone(), access, offset });
            pool.bytes = offset + buffer.bytes;
        }
        pool
    }
}

/// The bytes from one item to the next, if a binding is an array and so can be pooled.
pub(super) fn stride(module: &Module, binding: usize) -> Option<u32> {
    let variable = match module.variables_at(binding)[..] {
        [] => return Some(4),
        [variable] => variable,
        _ => return None,
    };
    let (STORAGE, block) = module.content(variable)? else { return None };
    let (Op::TypeStruct, &[array]) = module.type_of(block)? else { return None };
    let (Op::TypeRuntimeArray, _) = module.type_of(array)? else { return None };
    let (_, stride) = module.decorated(Decoration::ArrayStride).find(|it| it.0 == array)?;
    (stride > 0 && stride.is_multiple_of(4)).then_some(stride)
}

/// Rewrites a kernel to bind the `kept` buffers, and after them a pool of the arrays that are `pooled`.
pub(super) fn rebind(module: &mut Module, kept: &[usize], pooled: &[usize]) -> Option<()> {
    let (table, word, last) = (module.new_id(), module.word_type(), kept.len() as u32);
    module.declare_array(table, word, 4);
    module.decorate(table, Decoration::NonWritable, &[]);
    module.decorate(table, Decoration::DescriptorSet, &[0]);
    let mut bindings = vec![(table, last)];
    for (&old, new) in kept.iter().zip(0..) {
        bindings.extend(module.variables_at(old).into_iter().map(|variable| (variable, new)));
    }
    for (&old, row) in pooled.iter().zip(0..) {
        for variable in module.variables_at(old) {
            let [first, length] = [2 * row, 2 * row + 1].map(|index| module.constant(index));
            // Past the end of any pool, yet with an offset that does not wrap round.
            let nowhere = module.constant(i32::MAX as u32 / stride(module, old)? - 1);
            Array { variable, table, first, length, nowhere }.redirect(module)?;
            bindings.push((variable, last));
        }
    }
    for (variable, binding) in bindings {
        module.decorate(variable, Decoration::Binding, &[binding]);
    }
    Some(())
}

/// The ids by which a kernel finds one array in the pool.
struct Array {
    variable: u32,
    table: u32,
    /// The indices of its two entries in the table.
    first: u32,
    length: u32,
    /// An index outside the pool.
    nowhere: u32,
}

impl Array {
    /// Sends every use of the array through the table. Gives nothing if a pointer to all of it is passed on.
    fn redirect(&self, module: &mut Module) -> Option<()> {
        let word = module.word_type();
        // The pointers to the array itself, which is the variable's one member.
        let mut pointers = Vec::new();
        for (op, mut operands) in std::mem::take(&mut module.functions) {
            let is_chain = matches!(op, Op::AccessChain | Op::InBoundsAccessChain);
            match (op, &mut operands[..]) {
                (_, &mut [_, id, base, _]) if is_chain && base == self.variable => pointers.push(id),
                (_, [_, _, base, _, index, ..]) if is_chain && *base == self.variable => {
                    *index = self.in_pool(module, *index);
                }
                (_, [_, _, base, index, ..]) if is_chain && pointers.contains(base) => {
                    *index = self.in_pool(module, *index);
                }
                (Op::ArrayLength, &mut [_, id, block, _]) if block == self.variable => {
                    let length = module.load(self.table, word, self.length);
                    module.functions.push((Op::CopyObject, vec![word, id, length]));
                    continue;
                }
                (Op::FunctionCall | Op::CopyObject, ids)
                    if ids.iter().any(|id| *id == self.variable || pointers.contains(id)) =>
                {
                    return None;
                }
                _ => {}
            }
            module.functions.push((op, operands));
        }
        Some(())
    }

    /// An index outside the array is sent outside the pool, where the device confines it as it would have.
    fn in_pool(&self, module: &mut Module, index: u32) -> u32 {
        let (word, truth) = (module.word_type(), module.plain_type(Op::TypeBool, &[]));
        let [first, length] = [self.first, self.length].map(|entry| module.load(self.table, word, entry));
        let is_inside = module.compute(Op::ULessThan, truth, &[index, length]);
        let moved = module.compute(Op::IAdd, word, &[first, index]);
        module.compute(Op::Select, word, &[is_inside, moved, self.nowhere])
    }
}
