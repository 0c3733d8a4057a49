//! A WGSL type as a flat list of scalars.

use anyhow::{Context, Result, bail};
use naga::{ArraySize, Module, ScalarKind, TypeInner, VectorSize};

/// A part of a composite type.
pub(super) struct Part {
    pub ty: TypeInner,
    /// How many words after the whole's start it lies in memory.
    pub offset: u32,
}

/// The components, columns, elements or members of a type. A scalar has none.
pub(super) fn parts(module: &Module, ty: &TypeInner) -> Result<Vec<Part>> {
    let repeated = |ty: TypeInner, count: u32, stride: u32| {
        Vec::from_iter((0..count).map(|index| Part { ty: ty.clone(), offset: index * stride }))
    };
    Ok(match *ty {
        TypeInner::Scalar(_) | TypeInner::Atomic(_) => Vec::new(),
        TypeInner::Vector { size, scalar } => repeated(TypeInner::Scalar(scalar), size as u32, 1),
        TypeInner::Matrix { columns, rows, scalar } => {
            let stride = if rows == VectorSize::Bi { 2 } else { 4 };
            repeated(TypeInner::Vector { size: rows, scalar }, columns as u32, stride)
        }
        TypeInner::Array { base, size: ArraySize::Constant(count), stride } => {
            repeated(module.types[base].inner.clone(), count.get(), stride / 4)
        }
        TypeInner::Struct { ref members, .. } => Vec::from_iter(
            members.iter().map(|it| Part { ty: module.types[it.ty].inner.clone(), offset: it.offset / 4 }),
        ),
        _ => bail!("a value of the type {ty:?}"),
    })
}

/// Each scalar's kind, and its offset in words.
pub(super) fn scalars(module: &Module, ty: &TypeInner) -> Result<Vec<(ScalarKind, u32)>> {
    if let TypeInner::Scalar(scalar) | TypeInner::Atomic(scalar) = ty {
        return Ok(vec![(scalar.kind, 0)]);
    }
    let mut all = Vec::new();
    for part in parts(module, ty)? {
        all.extend(scalars(module, &part.ty)?.into_iter().map(|(kind, offset)| (kind, part.offset + offset)));
    }
    Ok(all)
}

/// A part of a type, and which of the whole's scalars are its own.
pub(super) fn part(module: &Module, ty: &TypeInner, index: usize) -> Result<(Part, std::ops::Range<usize>)> {
    let mut parts = parts(module, ty)?;
    parts.truncate(index + 1);
    let part = parts.pop().context("a part of a scalar")?;
    let start = parts.iter().map(|it| Ok(scalars(module, &it.ty)?.len())).sum::<Result<usize>>()?;
    let end = start + scalars(module, &part.ty)?.len();
    Ok((part, start..end))
}
