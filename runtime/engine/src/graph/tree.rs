//! A YAML value that remembers where each of its parts was written.

use serde_json::{Number, Value};

use super::problem::{Origin, Problem};
use super::suggest::hint;

#[derive(Clone, Debug)]
pub(super) struct Item {
    pub content: Content,
    /// A scalar or a flag's value as it was typed, for when text is wanted and it looks like something else.
    pub spelling: Option<String>,
    pub origin: Origin,
}

#[derive(Clone, Debug)]
pub(super) enum Content {
    /// A `null` that had nothing to remove.
    Null,
    /// A `null` that took the place of an inherited value.
    Removed,
    Bool(bool),
    Number(Number),
    /// NaN or an infinity, which no parameter takes.
    NotFinite,
    Text(String),
    List(Vec<Item>),
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub key: String,
    /// Where the key was last written.
    pub origin: Origin,
    pub item: Item,
}

impl Item {
    pub fn new(content: Content, origin: &Origin) -> Self {
        Self { content, spelling: None, origin: origin.clone() }
    }

    pub fn from_json(value: Value, origin: &Origin) -> Self {
        let entry =
            |(key, value)| Entry { key, origin: origin.clone(), item: Self::from_json(value, origin) };
        let content = match value {
            Value::Null => Content::Null,
            Value::Bool(value) => Content::Bool(value),
            Value::Number(value) => Content::Number(value),
            Value::String(value) => Content::Text(value),
            Value::Array(all) => {
                Content::List(all.into_iter().map(|one| Self::from_json(one, origin)).collect())
            }
            Value::Object(all) => Content::Map(all.into_iter().map(entry).collect()),
        };
        Self::new(content, origin)
    }

    /// As JSON, without the entries of a map that are null.
    pub fn to_json(&self) -> Value {
        match &self.content {
            Content::Null | Content::Removed | Content::NotFinite => Value::Null,
            Content::Bool(value) => Value::Bool(*value),
            Content::Number(value) => Value::Number(value.clone()),
            Content::Text(value) => Value::String(value.clone()),
            Content::List(items) => items.iter().map(Self::to_json).collect(),
            Content::Map(entries) => {
                let given = entries.iter().filter(|entry| !entry.item.is_null());
                given.map(|entry| (entry.key.clone(), entry.item.to_json())).collect()
            }
        }
    }

    /// Wraps this in one map for each key of `path`.
    pub fn nested_in(self, path: &[&str]) -> Self {
        path.iter().rev().fold(self, |item, &key| {
            let origin = item.origin.clone();
            Self::new(Content::Map(vec![Entry { key: key.into(), origin: origin.clone(), item }]), &origin)
        })
    }

    pub fn is_null(&self) -> bool {
        matches!(self.content, Content::Null | Content::Removed)
    }

    /// A map's entries, null ones included. Anything else has none.
    pub fn entries(&self) -> &[Entry] {
        if let Content::Map(entries) = &self.content { entries } else { &[] }
    }

    /// A map's value for `key`, unless that is null.
    pub fn get(&self, key: &str) -> Option<&Item> {
        self.entries()
            .iter()
            .find(|entry| entry.key == key)
            .map(|entry| &entry.item)
            .filter(|item| !item.is_null())
    }

    /// A list's items, or else this item alone.
    pub fn one_or_many(&self) -> &[Item] {
        if let Content::List(items) = &self.content { items } else { std::slice::from_ref(self) }
    }

    /// A scalar as text.
    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Text(text) => Some(text),
            Content::Bool(_) | Content::Number(_) | Content::NotFinite => self.spelling.as_deref(),
            Content::Null | Content::Removed | Content::List(_) | Content::Map(_) => None,
        }
    }

    /// Says that `subject` should have been `expected`, and what it is.
    pub fn mismatch(&self, subject: &str, expected: &str) -> Problem {
        let found = match &self.content {
            Content::Null | Content::Removed => "null".into(),
            Content::List(items) => format!("a list of {}", items.len()),
            Content::Map(_) => "a map".into(),
            Content::Text(text) => format!("the text `{text}`"),
            Content::Bool(value) => value.to_string(),
            Content::Number(value) => value.to_string(),
            Content::NotFinite => format!("`{}`", self.text().unwrap_or_default()),
        };
        self.origin.problem(format!("{subject} must be {expected}, but it is {found}"))
    }

    /// Reports each key of this map that is not one of the `known`.
    pub fn refuse_other_keys(&self, subject: &str, known: &[&str], problems: &mut Vec<Problem>) {
        let is_stray =
            |entry: &&Entry| !known.contains(&&*entry.key) && !matches!(entry.item.content, Content::Removed);
        problems.extend(self.entries().iter().filter(is_stray).map(|Entry { key, origin, .. }| {
            origin.problem(format!("{subject} has no key `{key}`")).help(hint(
                key,
                "keys",
                known.iter().copied(),
            ))
        }));
    }

    /// The entries of the map under `key`, which may be left out.
    pub fn section(&self, key: &str, problems: &mut Vec<Problem>) -> &[Entry] {
        let Some(section) = self.get(key) else { return &[] };
        if !matches!(section.content, Content::Map(_)) {
            problems.push(section.mismatch(&format!("`{key}`"), "a map of `name: value` pairs"));
        }
        section.entries()
    }
}
