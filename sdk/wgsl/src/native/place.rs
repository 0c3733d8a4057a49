//! What a pointer points at, and loading and storing through it.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};
use naga::{ArraySize, Module, ScalarKind, TypeInner};

use super::code::{Code, Word};
use super::layout;

#[derive(Clone)]
pub(super) struct Place {
    pub ty: TypeInner,
    pub site: Site,
}

#[derive(Clone)]
pub(super) enum Site {
    /// A variable for each scalar. `owners` are the lanes that were active where they were declared.
    Variables {
        variables: Vec<Word>,
        owners: Word,
    },
    /// The part of a place that an index chooses at run time. It can only be loaded.
    Chosen {
        whole: Box<Place>,
        index: Word,
    },
    Constants {
        offset: u32,
    },
    /// `offset` words into the item that starts at the word `item`, or into the buffer.
    Buffer {
        binding: u32,
        is_read_only: bool,
        item: Option<Word>,
        stride: u32,
        offset: u32,
    },
}

impl Place {
    /// The part with this index.
    pub fn part(&self, code: &mut Code, module: &Module, index: &Word) -> Result<Self> {
        if let (Site::Buffer { binding, is_read_only, .. }, Some((ty, stride))) =
            (&self.site, self.items(module))
        {
            let item = Some(match stride.is_power_of_two() {
                true => code.op_with("shl", index, stride.ilog2()),
                false => code.op_with("mul", index, stride),
            });
            let site =
                Site::Buffer { binding: *binding, is_read_only: *is_read_only, item, stride, offset: 0 };
            return Ok(Self { ty, site });
        }
        let (part, range) = layout::part(module, &self.ty, index.literal.unwrap_or(0) as usize)?;
        let mut site = self.site.clone();
        match (&mut site, index.literal) {
            (Site::Chosen { .. }, _) | (_, None) => {
                site = Site::Chosen { whole: Box::new(self.clone()), index: index.clone() }
            }
            (Site::Variables { variables, .. }, _) => *variables = variables[range].to_vec(),
            (Site::Constants { offset } | Site::Buffer { offset, .. }, _) => *offset += part.offset,
        }
        Ok(Self { ty: part.ty, site })
    }

    /// If it is a buffer's array: the type of its items, and their words.
    pub fn items(&self, module: &Module) -> Option<(TypeInner, u32)> {
        let TypeInner::Array { base, size: ArraySize::Dynamic, stride } = self.ty else { return None };
        Some((module.types[base].inner.clone(), stride / 4))
    }

    pub fn load(&self, code: &mut Code, module: &Module, active: &Word) -> Result<Vec<Word>> {
        ensure!(!matches!(self.ty, TypeInner::Atomic(_)), "`atomicLoad`");
        let offsets = layout::scalars(module, &self.ty)?.into_iter().map(|(_, offset)| offset);
        Ok(match &self.site {
            Site::Variables { variables, .. } => variables.iter().map(|it| code.read(it)).collect(),
            Site::Chosen { whole, index } => {
                let words = whole.load(code, module, active)?;
                choose(code, module, &whole.ty, &words, index)?
            }
            Site::Constants { offset } => {
                offsets.map(|own| code.splat(&format!("group.constant({})", offset + own))).collect()
            }
            &Site::Buffer { binding, is_read_only, ref item, stride, offset } => {
                // One load of four words costs no more than a gather of one.
                let count = if stride.is_multiple_of(4) { 4 } else { 1 };
                let mut loaded = HashMap::new();
                let mut word_at = |offset: u32| {
                    let words = loaded.entry(offset / count).or_insert_with(|| {
                        let place = address(code, item, offset / count * count);
                        let load = match count {
                            4 => format!("buffer{binding}.load_four(lanes, {place})"),
                            _ => format!("buffer{binding}.load(lanes, {place}, {active})"),
                        };
                        match is_read_only {
                            true => code.pure(load, count as usize, false),
                            false => code.effect(load, count as usize),
                        }
                    });
                    words[(offset % count) as usize].clone()
                };
                offsets.map(|own| word_at(offset + own)).collect()
            }
        })
    }

    pub fn store(&self, code: &mut Code, module: &Module, words: &[Word], active: &Word) -> Result<()> {
        ensure!(!matches!(self.ty, TypeInner::Atomic(_)), "`atomicStore`");
        let scalars = layout::scalars(module, &self.ty)?;
        match &self.site {
            Site::Variables { variables, owners } => {
                for ((variable, word), (kind, _)) in variables.iter().zip(words).zip(scalars) {
                    let mut word = word.clone();
                    if active != owners {
                        let before = code.read(variable);
                        word = code.select(active, &word, &before, kind == ScalarKind::Bool);
                    }
                    code.line(format!("{variable} = {word};"));
                }
            }
            Site::Buffer { binding, item, offset, .. } => {
                let mut at = 0;
                while let Some(&(_, own)) = scalars.get(at) {
                    let place = address(code, item, offset + own);
                    let has_four = scalars.get(at + 3).is_some_and(|&(_, last)| last == own + 3);
                    code.line(match &words[at..] {
                        [a, b, c, d, ..] if has_four => {
                            format!(
                                "buffer{binding}.store_four(lanes, {place}, [{a}, {b}, {c}, {d}], {active});"
                            )
                        }
                        _ => format!("buffer{binding}.store(lanes, {place}, {}, {active});", words[at]),
                    });
                    at += if has_four { 4 } else { 1 };
                }
            }
            _ => bail!("a store to a part that is chosen at run time"),
        }
        Ok(())
    }

    /// What a load becomes whose value is not used, as in `_ = items[i]`.
    pub fn prefetch(&self, code: &mut Code) {
        if let Site::Buffer { binding, item, offset, .. } = &self.site {
            let place = address(code, item, *offset);
            code.line(format!("buffer{binding}.prefetch(lanes, {place});"));
        }
    }

    /// `atomicMin` or `atomicOr`.
    pub fn update(&self, code: &mut Code, is_min: bool, word: &Word, active: &Word) -> Result<()> {
        let Site::Buffer { binding, item, offset, .. } = &self.site else {
            bail!("an atomic outside a buffer")
        };
        let place = address(code, item, *offset);
        let atomics = code.object(format!("smalti_simd::Atomics::<{is_min}>::new(buffer{binding})"));
        code.line(format!("{atomics}.push(lanes, {place}, {word}, {active});"));
        Ok(())
    }
}

fn address(code: &mut Code, item: &Option<Word>, offset: u32) -> Word {
    match item {
        Some(item) if offset == 0 => item.clone(),
        Some(item) => code.op_with("add", item, offset),
        None => code.literal(offset),
    }
}

/// The part of a value that has this index.
pub(super) fn choose(
    code: &mut Code,
    module: &Module,
    ty: &TypeInner,
    words: &[Word],
    index: &Word,
) -> Result<Vec<Word>> {
    let (part, range) = layout::part(module, ty, index.literal.unwrap_or(0) as usize)?;
    let mut chosen = words[range].to_vec();
    if index.literal.is_none() {
        let scalars = layout::scalars(module, &part.ty)?;
        for (number, other) in (0..).zip(words.chunks(chosen.len())).skip(1) {
            let is_it = code.op_with("eq", index, number);
            for ((word, other), (kind, _)) in chosen.iter_mut().zip(other).zip(&scalars) {
                *word = code.select(&is_it, other, word, *kind == ScalarKind::Bool);
            }
        }
    }
    Ok(chosen)
}
