//! Turns a kernel's texel buffers back into the storage buffers that its source declared.

use spirv::Op;

use crate::module::Module;

/// Rewrites the texel buffer in `variable`. Gives nothing if the kernel does more than read it and ask for its length.
pub(super) fn to_storage(module: &mut Module, variable: u32, texel_bytes: u32) -> Option<()> {
    let (Op::TypeImage, &[scalar, ..]) = module.type_of(module.content(variable)?.1)? else { return None };
    let is_scalar = texel_bytes == 4;
    let item = if is_scalar { scalar } else { module.plain_type(Op::TypeVector, &[scalar, 4]) };
    module.declare_array(variable, item, texel_bytes);

    let mut images = vec![variable];
    for (op, operands) in std::mem::take(&mut module.functions) {
        let instruction = match (op, &operands[..]) {
            (Op::Load, &[_, id, from, ..]) if from == variable => {
                images.push(id);
                continue;
            }
            (Op::ImageQuerySize, &[of_type, id, image]) if images.contains(&image) => {
                let word = module.word_type();
                let length = module.compute(Op::ArrayLength, word, &[variable, 0]);
                (if of_type == word { Op::CopyObject } else { Op::Bitcast }, vec![of_type, id, length])
            }
            (Op::ImageRead, &[of_type, id, image, index, ..]) if images.contains(&image) => {
                let value = module.load(variable, item, index);
                match is_scalar {
                    // A read always gives four components, of which the kernel takes the first.
                    true => (Op::CompositeConstruct, vec![of_type, id, value, value, value, value]),
                    false => (Op::CopyObject, vec![of_type, id, value]),
                }
            }
            (Op::ImageWrite | Op::ImageTexelPointer | Op::FunctionCall | Op::CopyObject, _)
                if operands.iter().any(|id| images.contains(id)) =>
            {
                return None;
            }
            _ => (op, operands),
        };
        module.functions.push(instruction);
    }
    Some(())
}
