//! A kernel's SPIR-V, taken apart as far as is needed to measure it and to change its bindings.

use spirv::{Decoration, ExecutionMode, Op, StorageClass};

pub(crate) const STORAGE: u32 = StorageClass::StorageBuffer as u32;
const VERSION_1_3: u32 = 0x0001_0300;

/// An operation with its operands. A type's id is its first operand, and a value's is its second, after its type.
pub(crate) type Instruction = (Op, Vec<u32>);

pub(crate) struct Module {
    /// The magic number, the version, the generator, the first unused id, and zero.
    header: [u32; 5],
    /// All that precedes the types. It ends with the decorations.
    preamble: Vec<Instruction>,
    /// Types, constants and variables.
    globals: Vec<Instruction>,
    pub functions: Vec<Instruction>,
}

fn is_type(op: Op) -> bool {
    (Op::TypeVoid..=Op::TypeFunction).contains(&op)
}

impl Module {
    pub fn parse(spirv: &[u32]) -> Option<Self> {
        let ((&header, mut rest), mut preamble) = (spirv.split_first_chunk()?, Vec::new());
        while let Some(&first) = rest.first() {
            let (words, later) = rest.split_at_checked((first >> 16) as usize)?;
            preamble.push((Op::from_u32(first & 0xffff)?, words.get(1..)?.to_vec()));
            rest = later;
        }
        let functions = preamble.split_off(preamble.iter().position(|(op, _)| *op == Op::Function)?);
        let globals = preamble.split_off(preamble.iter().position(|(op, _)| is_type(*op))?);
        Some(Self { header, preamble, globals, functions })
    }

    pub fn assemble(&self) -> Vec<u32> {
        let mut spirv = self.header.to_vec();
        // Earlier versions have no class for storage buffers.
        spirv[1] = spirv[1].max(VERSION_1_3);
        for (op, operands) in self.preamble.iter().chain(&self.globals).chain(&self.functions) {
            spirv.push((operands.len() as u32 + 1) << 16 | *op as u32);
            spirv.extend(operands);
        }
        spirv
    }

    /// How the type with this id is declared: the operation, and the operands after the id.
    pub fn type_of(&self, id: u32) -> Option<(Op, &[u32])> {
        let is_it = |(op, operands): &&Instruction| is_type(*op) && operands.first() == Some(&id);
        self.globals.iter().find(is_it).map(|(op, operands)| (*op, &operands[1..]))
    }

    /// The storage class of a global variable, and the type of what it holds.
    pub fn content(&self, variable: u32) -> Option<(u32, u32)> {
        match self.type_of(*self.value(Op::Variable, variable)?.first()?)? {
            (Op::TypePointer, &[class, content]) => Some((class, content)),
            _ => None,
        }
    }

    fn value(&self, op: Op, id: u32) -> Option<&[u32]> {
        self.globals.iter().find(|it| it.0 == op && it.1.get(1) == Some(&id)).map(|it| &it.1[..])
    }

    /// Each id that has a decoration of one operand, with that operand.
    pub fn decorated(&self, decoration: Decoration) -> impl Iterator<Item = (u32, u32)> {
        self.preamble.iter().filter_map(move |(op, operands)| match (op, &operands[..]) {
            (Op::Decorate, &[id, kind, value]) if kind == decoration as u32 => Some((id, value)),
            _ => None,
        })
    }

    /// The variables at a binding: one as a rule, and none if the kernel does not use it.
    pub fn variables_at(&self, binding: usize) -> Vec<u32> {
        self.decorated(Decoration::Binding).filter(|it| it.1 as usize == binding).map(|it| it.0).collect()
    }

    /// The invocations of a workgroup along each axis.
    pub fn workgroup_size(&self) -> Option<[u32; 3]> {
        self.preamble.iter().find_map(|(op, operands)| match (op, &operands[..]) {
            (Op::ExecutionMode, &[_, mode, x, y, z]) if mode == ExecutionMode::LocalSize as u32 => {
                Some([x, y, z])
            }
            _ => None,
        })
    }

    /// The least memory that a workgroup's variables take. A driver may add padding.
    pub fn workgroup_bytes(&self) -> u64 {
        let variables = self.globals.iter().filter(|(op, _)| *op == Op::Variable);
        let contents = variables.filter_map(|(_, operands)| self.content(*operands.get(1)?));
        contents.filter(|it| it.0 == StorageClass::Workgroup as u32).filter_map(|it| self.bytes(it.1)).sum()
    }

    fn bytes(&self, of_type: u32) -> Option<u64> {
        let times = |item, count: u32| self.bytes(item)?.checked_mul(count.into());
        match self.type_of(of_type)? {
            (Op::TypeInt | Op::TypeFloat, &[bits, ..]) => Some((bits / 8).into()),
            (Op::TypeBool, _) => Some(4),
            (Op::TypeVector | Op::TypeMatrix, &[item, count]) => times(item, count),
            (Op::TypeArray, &[item, count]) => times(item, *self.value(Op::Constant, count)?.get(2)?),
            (Op::TypeStruct, members) => members.iter().map(|&member| self.bytes(member)).sum(),
            _ => None,
        }
    }

    pub fn new_id(&mut self) -> u32 {
        self.header[3] += 1;
        self.header[3] - 1
    }

    /// The id of a scalar, vector or pointer type, which is added unless it is there.
    pub fn plain_type(&mut self, op: Op, operands: &[u32]) -> u32 {
        let known = self.globals.iter().find(|it| it.0 == op && it.1.get(1..) == Some(operands));
        known.map(|it| it.1[0]).unwrap_or_else(|| self.new_type(op, operands))
    }

    fn new_type(&mut self, op: Op, operands: &[u32]) -> u32 {
        let id = self.new_id();
        self.globals.push((op, [&[id], operands].concat()));
        id
    }

    /// The id of the type `u32`.
    pub fn word_type(&mut self) -> u32 {
        self.plain_type(Op::TypeInt, &[32, 0])
    }

    /// The id of a constant `u32`.
    pub fn constant(&mut self, value: u32) -> u32 {
        let (word, id) = (self.word_type(), self.new_id());
        self.globals.push((Op::Constant, vec![word, id, value]));
        id
    }

    /// Gives an id this decoration, in place of any other of its kind.
    pub fn decorate(&mut self, id: u32, decoration: Decoration, operands: &[u32]) {
        let start = [id, decoration as u32];
        self.preamble.retain(|(op, operands)| !(*op == Op::Decorate && operands.starts_with(&start)));
        self.preamble.push((Op::Decorate, [&start, operands].concat()));
    }

    /// Declares a variable to be a storage buffer with an array, in place of what it was before.
    pub fn declare_array(&mut self, variable: u32, item: u32, stride: u32) {
        let array = self.new_type(Op::TypeRuntimeArray, &[item]);
        let block = self.new_type(Op::TypeStruct, &[array]);
        self.decorate(array, Decoration::ArrayStride, &[stride]);
        self.decorate(block, Decoration::Block, &[]);
        self.preamble.push((Op::MemberDecorate, vec![block, 0, Decoration::Offset as u32, 0]));
        let pointer = self.plain_type(Op::TypePointer, &[STORAGE, block]);
        self.globals.retain(|(op, operands)| !(*op == Op::Variable && operands.get(1) == Some(&variable)));
        self.globals.push((Op::Variable, vec![pointer, variable, STORAGE]));
    }

    /// Appends an instruction to the functions, and gives the id of its result.
    pub fn compute(&mut self, op: Op, of_type: u32, operands: &[u32]) -> u32 {
        let id = self.new_id();
        self.functions.push((op, [&[of_type, id], operands].concat()));
        id
    }

    /// Appends the load of an item from an array that was [declared](Self::declare_array), and gives its id.
    pub fn load(&mut self, variable: u32, item: u32, index: u32) -> u32 {
        let (pointer, member) = (self.plain_type(Op::TypePointer, &[STORAGE, item]), self.constant(0));
        let place = self.compute(Op::AccessChain, pointer, &[variable, member, index]);
        self.compute(Op::Load, item, &[place])
    }
}
