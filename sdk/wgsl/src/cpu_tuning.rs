//! Two rewrites that leave a kernel's meaning alone, and make it two to three times as fast on Mesa's CPU
//! driver. Other devices have room for few texel buffers, and get the kernel without those.

use naga::{
    AddressSpace, Expression, Function, GlobalVariable, Handle, ImageClass, ImageDimension, ImageQuery,
    Module, Scalar, Span, Statement, StorageAccess, StorageFormat, Type, TypeInner, VectorSize,
};

/// The driver gathers a push constant lane by lane at every use, so `main` first copies them all.
pub(crate) fn hoist_constants(module: &mut Module) {
    let Some((copy, global)) =
        module.global_variables.iter_mut().find(|(_, it)| it.space == AddressSpace::Immediate)
    else {
        return;
    };
    let original = global.clone();
    global.space = AddressSpace::Private;
    let original = module.global_variables.append(original, Span::UNDEFINED);
    for Function { expressions, body, .. } in module.entry_points.iter_mut().map(|entry| &mut entry.function)
    {
        let [from, pointer] =
            [original, copy].map(|it| expressions.append(Expression::GlobalVariable(it), Span::UNDEFINED));
        let value = expressions.append(Expression::Load { pointer: from }, Span::UNDEFINED);
        let copying = [
            Statement::Emit(naga::Range::new_from_bounds(value, value)),
            Statement::Store { pointer, value },
        ];
        body.splice(0..0, Vec::from(copying).into());
    }
}

/// The driver reads a storage buffer one word of one lane at a time, but a texel buffer by vectors. So
/// each read-only array of `u32`, `f32`, `vec4u` or `vec4f` becomes one, if the result `is_valid`.
///
/// WGSL has no texel buffers: they are one-dimensional images until [`images_to_buffers`].
pub(crate) fn fetch_as_texels(module: &mut Module, is_valid: impl Fn(&Module) -> bool) {
    for global in module.global_variables.iter().map(|(handle, _)| handle).collect::<Vec<_>>() {
        if let Some(rewritten) = with_image(module, global).filter(&is_valid) {
            *module = rewritten;
        }
    }
}

fn with_image(module: &Module, global: Handle<GlobalVariable>) -> Option<Module> {
    let (access, variable) = (StorageAccess::LOAD, &module.global_variables[global]);
    let TypeInner::Array { base, size: naga::ArraySize::Dynamic, .. } = module.types[variable.ty].inner
    else {
        return None;
    };
    let element =
        Some(&module.types[base].inner).filter(|_| variable.space == AddressSpace::Storage { access })?;
    let format = match element.vector_size_and_scalar()? {
        (None, Scalar::U32) => StorageFormat::R32Uint,
        (None, Scalar::F32) => StorageFormat::R32Float,
        (Some(VectorSize::Quad), Scalar::U32) => StorageFormat::Rgba32Uint,
        (Some(VectorSize::Quad), Scalar::F32) => StorageFormat::Rgba32Float,
        _ => return None,
    };
    let (scalar, is_scalar) = (element.scalar()?, matches!(element, TypeInner::Scalar(_)));

    let mut module = module.clone();
    let inner = TypeInner::Image {
        dim: ImageDimension::D1,
        arrayed: false,
        class: ImageClass::Storage { format, access },
    };
    let variable = &mut module.global_variables[global];
    (variable.ty, variable.space) =
        (module.types.insert(Type { name: None, inner }, Span::UNDEFINED), AddressSpace::Handle);
    let entries = module.entry_points.iter_mut().map(|entry| &mut entry.function);
    for function in module.functions.iter_mut().map(|(_, function)| function).chain(entries) {
        rewrite(function, global, scalar, is_scalar);
    }
    Some(module)
}

/// Indexing the array now loads a texel, so what loaded through that pointer just passes the value on.
fn rewrite(function: &mut Function, global: Handle<GlobalVariable>, target: Scalar, is_scalar: bool) {
    let (mut arrays, mut values) = (Vec::new(), Vec::new());
    for (handle, expression) in function.expressions.iter_mut() {
        match *expression {
            Expression::GlobalVariable(it) if it == global => arrays.push(handle),
            Expression::ArrayLength(image) if arrays.contains(&image) => {
                *expression = Expression::ImageQuery { image, query: ImageQuery::Size { level: None } };
            }
            Expression::Access { base: image, index: coordinate } if arrays.contains(&image) => {
                *expression =
                    Expression::ImageLoad { image, coordinate, array_index: None, sample: None, level: None };
                values.push(handle);
            }
            Expression::Access { base, .. } | Expression::AccessIndex { base, .. }
                if values.contains(&base) =>
            {
                values.push(handle)
            }
            Expression::Load { pointer } if values.contains(&pointer) => {
                *expression = match is_scalar {
                    true => Expression::AccessIndex { base: pointer, index: 0 },
                    false => Expression::As { expr: pointer, target },
                };
            }
            _ => {}
        }
    }
}

/// The `VkFormat` of a global that [`fetch_as_texels`] rewrote.
pub(crate) fn texel_format(module: &Module, global: &GlobalVariable) -> Option<i32> {
    let TypeInner::Image { class: ImageClass::Storage { format, .. }, .. } = module.types[global.ty].inner
    else {
        return None;
    };
    match format {
        StorageFormat::R32Uint => Some(98),
        StorageFormat::R32Float => Some(100),
        StorageFormat::Rgba32Uint => Some(107),
        StorageFormat::Rgba32Float => Some(109),
        _ => None,
    }
}

/// Declares every image in a SPIR-V module to be a texel buffer.
pub(crate) fn images_to_buffers(spirv: &mut [u32]) {
    const HEADER_WORDS: usize = 5;
    const OP_CAPABILITY: u32 = 17;
    const OP_TYPE_IMAGE: u32 = 25;
    const IMAGE_1D: u32 = 44;
    const IMAGE_BUFFER: u32 = 47;
    const DIM_BUFFER: u32 = 5;

    let mut at = HEADER_WORDS;
    while let Some(&first) = spirv.get(at) {
        match first & 0xffff {
            OP_CAPABILITY if spirv[at + 1] == IMAGE_1D => spirv[at + 1] = IMAGE_BUFFER,
            OP_TYPE_IMAGE => spirv[at + 3] = DIM_BUFFER,
            _ => {}
        }
        at += (first >> 16) as usize;
    }
}
