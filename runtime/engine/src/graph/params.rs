//! Checks a node's parameters against its type's schema, and has the type fill in the defaults.

use serde_json::{Map, Number, Value};
use smalti_abi::{NodeType, ParamError};

use super::problem::{Origin, Problem};
use super::schema::Shape;
use super::suggest::{closest, hint};
use super::tree::{Content, Entry, Item};
use crate::Factory;

/// Up to this size every whole number is exact as an `f64`.
const MAX_EXACT_WHOLE: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// The parameters as a JSON object with every default, which means nothing if `problems` grew.
/// `origin` is blamed for what was not written anywhere.
pub(super) fn resolve(
    node: &str,
    node_type: &NodeType,
    factory: &dyn Factory,
    given: &[Entry],
    origin: &Origin,
    problems: &mut Vec<Problem>,
) -> String {
    let schema = serde_json::from_str(&node_type.schema).unwrap_or(Value::Null);
    let help = format!("`smalti nodes {}` lists its parameters", node_type.name);
    let mut checker = Checker { node, help: &help, problems: Vec::new() };
    let json = checker.map("", given, &Shape::new([&schema]), origin).to_string();
    if !checker.problems.is_empty() {
        problems.append(&mut checker.problems);
        return json;
    }
    match factory.resolve(node_type, &json).into_result() {
        Ok(resolved) => resolved.into(),
        Err(ParamError { path, message }) => {
            let subject = if path.is_empty() { "its parameters".into() } else { format!("`{path}`") };
            let origin = locate(given, &path).unwrap_or(origin);
            problems.push(origin.problem(format!("node `{node}` refuses {subject}: {message}")).help(help));
            json
        }
    }
}

/// Where the deepest part of a dotted `path` that was given stands.
fn locate<'a>(given: &'a [Entry], path: &str) -> Option<&'a Origin> {
    let (key, rest) = path.split_once(['.', '[']).unwrap_or((path, ""));
    let item = &given.iter().find(|entry| entry.key == key)?.item;
    locate(item.entries(), rest).or(Some(&item.origin))
}

struct Checker<'a> {
    node: &'a str,
    help: &'a str,
    problems: Vec<Problem>,
}

impl Checker<'_> {
    fn map(&mut self, prefix: &str, entries: &[Entry], shape: &Shape, origin: &Origin) -> Value {
        let Self { node, help, .. } = *self;
        let known: Vec<&str> = shape.fields().into_iter().map(|(name, _)| name).collect();
        let mut object = Map::new();
        let mut misspelt = Vec::new();
        for Entry { key, origin, item } in entries {
            match shape.field(key) {
                Some(_) if item.is_null() => {}
                Some(field) => {
                    drop(object.insert(key.clone(), self.value(&format!("{prefix}{key}"), item, &field)))
                }
                None if matches!(item.content, Content::Removed) => {}
                None => {
                    misspelt.extend(closest(key, known.iter().copied()));
                    let problem = origin.problem(format!("node `{node}` has no parameter `{prefix}{key}`"));
                    let hint = hint(key, "parameters", known.iter().copied());
                    self.problems.push(problem.help(format!("{hint} {help}")));
                }
            }
        }
        for key in known {
            if shape.requires(key) && !object.contains_key(key) && !misspelt.contains(&key) {
                let problem = origin.problem(format!("node `{node}` needs its parameter `{prefix}{key}`"));
                let help = format!("add it to `params`, or pass `--set {node}.{prefix}{key}=VALUE`");
                self.problems.push(problem.help(help));
            }
        }
        object.into()
    }

    fn value(&mut self, path: &str, item: &Item, shape: &Shape) -> Value {
        let as_written = match &item.content {
            Content::Null | Content::Removed => shape.of_type("null").map(|_| Value::Null),
            Content::Bool(value) => shape.of_type("boolean").map(|_| Value::Bool(*value)),
            Content::Number(value) => number(value, shape),
            Content::NotFinite => None,
            Content::Text(value) => text(value, shape),
            Content::List(items) => {
                shape.of_type("array").filter(|list| list.takes_length(items.len())).map(|list| {
                    let value =
                        |(index, item)| self.value(&format!("{path}[{index}]"), item, &list.item(index));
                    items.iter().enumerate().map(value).collect()
                })
            }
            Content::Map(entries) => {
                shape.of_type("object").map(|map| self.map(&format!("{path}."), entries, &map, &item.origin))
            }
        };
        // A file may be called `2024` or `1.10`. But a number that is out of range is not meant as text.
        let is_number = matches!(item.content, Content::Number(_) | Content::NotFinite);
        let wants_number = is_number && shape.of_type("number").or(shape.of_type("integer")).is_some();
        let spelling = item.spelling.as_deref().filter(|_| !wants_number && !item.is_null());
        as_written.or_else(|| text(spelling?, shape)).unwrap_or_else(|| {
            self.problems.push(self.refusal(path, item, shape));
            Value::Null
        })
    }

    fn refusal(&self, path: &str, item: &Item, shape: &Shape) -> Problem {
        let problem = item.mismatch(&format!("`{}.{path}`", self.node), &shape.describe());
        let choices = shape.of_type("string").and_then(|text| text.choices()).unwrap_or_default();
        match (&item.content, item.text().and_then(|typed| closest(typed, choices))) {
            (Content::NotFinite, _) => problem.help("a number must be finite"),
            (Content::Number(number), _)
                if number.as_f64().is_some_and(|wide| (wide as f32).is_infinite()) =>
            {
                problem.help("this number is too large")
            }
            (_, Some(choice)) => problem.help(format!("did you mean `{choice}`?")),
            (_, None) => problem.help(self.help),
        }
    }
}

fn number(number: &Number, shape: &Shape) -> Option<Value> {
    let value = number.as_f64()?;
    let takes = |kind| shape.of_type(kind).is_some_and(|shape| shape.takes_number(value));
    if takes("number") || (takes("integer") && !number.is_f64()) {
        return Some(number.clone().into());
    }
    // Such as `1e6` for a count.
    (takes("integer") && value.fract() == 0.0 && value.abs() <= MAX_EXACT_WHOLE)
        .then(|| (value as i64).into())
}

fn text(text: &str, shape: &Shape) -> Option<Value> {
    shape.of_type("string")?.choices().is_none_or(|choices| choices.contains(&text)).then(|| text.into())
}
