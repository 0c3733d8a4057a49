//! The tree that every calibration with named values is read into, whatever its syntax.
//!
//! Names are compared without case, punctuation and the words that add nothing. So `camera_matrix`,
//! `cameraMatrix` and `Camera.Matrix` are one name.

use std::collections::HashSet;
use std::rc::Rc;

use super::{Fault, Parsed};
use crate::number;
use crate::text::shown;

const FILLERS: [&str; 6] = ["camera", "cam", "calibration", "image", "params", "parameters"];

#[derive(Clone)]
pub(super) enum Node {
    Text(Rc<str>),
    List(Rc<[Node]>),
    Map(Rc<[Entry]>),
}

/// A key as the file spells it, and its value.
pub(super) type Pair = (Rc<str>, Node);

#[derive(Clone)]
pub(super) struct Entry {
    /// As the file spells it.
    pub key: Rc<str>,
    /// The words of the key, with a space after each.
    words: Rc<str>,
    pub value: Node,
}

impl Entry {
    /// Whether its key is one of `names`.
    pub fn is_under(&self, names: &[&str]) -> bool {
        names.iter().any(|name| is_one_name(&self.words, &words(name)))
    }
}

impl Node {
    /// A map of the pairs that have a value. What `<<` merges yields to the rest.
    pub fn map(pairs: Vec<Pair>) -> Parsed<Self> {
        let (mut keys, mut entries, mut merged) = (HashSet::new(), Vec::new(), Vec::new());
        for (key, value) in pairs {
            match &value {
                Self::List(maps) if &*key == "<<" => {
                    merged.extend(maps.iter().flat_map(Self::entries).cloned())
                }
                _ if &*key == "<<" => merged.extend_from_slice(value.entries()),
                _ if !keys.insert(key.clone()) => {
                    return Err(Fault::new(
                        format!("`{}` is given twice", shown(&key)),
                        "remove one of them",
                    ));
                }
                Self::Text(text) if matches!(text.trim(), "" | "~" | "null") => {}
                _ => entries.push(Entry { words: words(&key).into(), key, value }),
            }
        }
        Ok(Self::Map(entries.into_iter().chain(merged).collect()))
    }

    pub fn entries(&self) -> &[Entry] {
        if let Self::Map(entries) = self { entries } else { &[] }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// The first value under each of `names`, in their order.
    pub fn all<'a>(&'a self, names: &[&str]) -> impl Iterator<Item = &'a Self> {
        names.iter().map(|name| words(name)).filter_map(|name| {
            self.entries().iter().find(|entry| is_one_name(&entry.words, &name)).map(|entry| &entry.value)
        })
    }

    /// Every entry under one of `names`, in their order.
    pub fn entries_under<'a>(&'a self, names: &[&str]) -> impl Iterator<Item = &'a Entry> {
        let names = names.iter().map(|name| words(name));
        names.flat_map(|name| self.entries().iter().filter(move |entry| is_one_name(&entry.words, &name)))
    }

    /// The value under the first of `names` that is there.
    pub fn get(&self, names: &[&str]) -> Option<&Self> {
        self.all(names).next()
    }

    /// A word in lower case, or nothing if it is absent.
    pub fn word(&self, names: &[&str]) -> String {
        if let Some(Self::Text(text)) = self.get(names) { text.trim().to_lowercase() } else { String::new() }
    }

    /// The numbers of some text, of lists within lists, or of a matrix's `data`.
    pub fn numbers(&self) -> Option<Vec<f64>> {
        match self {
            Self::Text(text) => number::items(text).map(number::finite).collect(),
            Self::List(items) => Some(items.iter().map(Self::numbers).collect::<Option<Vec<_>>>()?.concat()),
            Self::Map(_) => self.get(&["data"])?.numbers(),
        }
    }

    /// The one number under `names`, if they are there. Messages use the first.
    pub fn scalar(&self, names: &[&str]) -> Parsed<Option<f64>> {
        match self.get(names).map(|value| value.numbers().unwrap_or_default()).as_deref() {
            None => Ok(None),
            Some(&[number]) => Ok(Some(number)),
            Some(_) => Err(Fault::new(
                format!("`{}` is not a number", names[0]),
                "write it with a decimal point and no unit",
            )),
        }
    }

    /// Whether it is a map, and not a matrix.
    pub fn is_section(&self) -> bool {
        matches!(self, Self::Map(_)) && self.get(&["data"]).is_none()
    }

    /// This map, and where it is silent, `others`.
    pub fn or<'a>(&'a self, others: impl IntoIterator<Item = &'a Self>) -> Self {
        Self::Map([self].into_iter().chain(others).flat_map(Self::entries).cloned().collect())
    }

    /// This map, less what it has under `name`.
    pub fn without(&self, name: &str) -> Self {
        let name = words(name);
        self.filtered(|entry| *entry.words != name)
    }

    pub fn filtered(&self, is_kept: impl Fn(&Entry) -> bool) -> Self {
        Self::Map(self.entries().iter().filter(|entry| is_kept(entry)).cloned().collect())
    }

    /// The entries whose keys are spelled with this start, by the rest of their keys.
    pub fn after(&self, start: &str) -> Self {
        let shortened = |entry: &Entry| {
            let (own, rest) = entry.key.split_at_checked(start.len())?;
            own.eq_ignore_ascii_case(start).then(|| Entry { words: words(rest).into(), ..entry.clone() })
        };
        Self::Map(self.entries().iter().filter_map(shortened).collect())
    }

    /// What it says about one of its cameras: `fx_depth`, `depthFx` and `depth: {fx}` all become `fx`.
    pub fn about(&self, labels: &[&str]) -> Self {
        let mut entries = Vec::new();
        for entry in self.entries() {
            let mut words = Vec::from_iter(entry.words.split_inclusive(' '));
            let Some(label) = words.iter().position(|word| labels.contains(&word.trim_end())) else {
                continue;
            };
            words.remove(label);
            match words.is_empty() {
                true if entry.value.is_section() => entries.extend_from_slice(entry.value.entries()),
                _ => entries.push(Entry { words: words.concat().into(), ..entry.clone() }),
            }
        }
        Self::Map(entries.into())
    }
}

fn is_one_name(words: &str, others: &str) -> bool {
    let is_letter = |byte: &u8| *byte != b' ';
    words.bytes().filter(is_letter).eq(others.bytes().filter(is_letter))
}

/// Splits `m_calibrationDepthK2` into `depth k 2`.
fn words(key: &str) -> String {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for c in key.strip_prefix("m_").unwrap_or(key).chars() {
        if c.is_numeric() != previous.is_numeric() || c.is_uppercase() && previous.is_lowercase() {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphanumeric() { c.to_ascii_lowercase() } else { ' ' });
        previous = c;
    }
    // In the name of a transform every word counts: `T_cam_imu` is the inverse of `T_imu_cam`.
    let is_transform = spaced.starts_with("t ");
    let kept = spaced.split_whitespace().filter(|word| is_transform || !FILLERS.contains(word));
    kept.flat_map(|word| [word, " "]).collect()
}
