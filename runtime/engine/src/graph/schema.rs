//! Reads the JSON Schema of a node type's parameters, for checking and for help.

use serde_json::Value;
use smalti_abi::NodeType;

/// A keyword that bounds a number, its wording, and its test of a value against the bound.
type Bound = (&'static str, &'static str, fn(&f64, &f64) -> bool);

const BOUNDS: [Bound; 4] = [
    ("minimum", "at least", f64::ge),
    ("exclusiveMinimum", "above", f64::gt),
    ("maximum", "at most", f64::le),
    ("exclusiveMaximum", "below", f64::lt),
];

/// The forms that a value may take: a schema with its `anyOf` and `oneOf` flattened.
#[derive(Clone)]
pub(super) struct Shape<'a>(Vec<&'a Value>);

impl<'a> Shape<'a> {
    /// Takes every value.
    const ANY: Shape<'static> = Shape(Vec::new());

    pub fn new(schemas: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut forms = Vec::new();
        for schema in schemas {
            let branches = ["anyOf", "oneOf", "allOf"].into_iter().filter_map(|key| schema[key].as_array());
            let branches = Self::new(branches.flatten().collect::<Vec<_>>()).0;
            if branches.is_empty() || schema.get("properties").is_some() {
                forms.push(schema);
            }
            forms.extend(branches);
        }
        Self(forms)
    }

    fn is_any(&self) -> bool {
        self.0.is_empty() || self.0.iter().any(|form| form.get("type").is_none() && choices(form).is_none())
    }

    /// The forms of one JSON type, if there are any.
    pub fn of_type(&self, name: &str) -> Option<Self> {
        if self.is_any() {
            return Some(Shape::ANY);
        }
        let fits = |form: &&Value| form.get("type").is_none() || types(form).any(|own| own == name);
        Some(Self(self.0.iter().copied().filter(fits).collect())).filter(|shape| !shape.0.is_empty())
    }

    /// The only texts that are taken, if there is such a list.
    pub fn choices(&self) -> Option<Vec<&'a str>> {
        let lists = self.0.iter().map(|form| choices(form)).collect::<Option<Vec<_>>>()?;
        Some(lists.into_iter().flatten().filter_map(Value::as_str).collect()).filter(|_| !self.0.is_empty())
    }

    pub fn takes_number(&self, number: f64) -> bool {
        self.0.is_empty() || self.0.iter().any(|form| is_within_bounds(form, number))
    }

    pub fn takes_length(&self, length: usize) -> bool {
        let fits = |form: &&Value| {
            let bound = |key| form[key].as_u64();
            (bound("minItems").unwrap_or(0)..=bound("maxItems").unwrap_or(u64::MAX))
                .contains(&(length as u64))
        };
        self.0.is_empty() || self.0.iter().any(fits)
    }

    /// The shape of a list's item.
    pub fn item(&self, index: usize) -> Self {
        Self::new(self.0.iter().filter_map(|form| form["prefixItems"].get(index).or(form.get("items"))))
    }

    /// The shape of a map's value, or `None` if the key is not taken.
    pub fn field(&self, key: &str) -> Option<Self> {
        let schemas = self.0.iter().filter_map(|form| {
            let patterned = || form["patternProperties"].as_object()?.values().next();
            let other = form.get("additionalProperties").filter(|schema| **schema != false);
            form["properties"].get(key).or(other).or_else(patterned)
        });
        Some(Self::new(schemas)).filter(|field| !field.0.is_empty() || self.is_any())
    }

    /// A map's named fields, each with its own schema.
    pub fn fields(&self) -> Vec<(&'a str, &'a Value)> {
        let mut fields: Vec<(&str, &Value)> = Vec::new();
        for (name, schema) in self.0.iter().filter_map(|form| form["properties"].as_object()).flatten() {
            if fields.iter().all(|(seen, _)| seen != name) {
                fields.push((name, schema));
            }
        }
        fields
    }

    /// Whether every form of a map needs `key`.
    pub fn requires(&self, key: &str) -> bool {
        self.0
            .iter()
            .all(|form| form["required"].as_array().is_some_and(|keys| keys.iter().any(|own| own == key)))
    }

    /// In words, such as "a number, at least 0".
    pub fn describe(&self) -> String {
        let mut forms: Vec<String> = self.0.iter().flat_map(|form| describe(form)).collect();
        forms.dedup();
        if self.is_any() { "any value".into() } else { forms.join(" or ") }
    }
}

fn types(form: &Value) -> impl Iterator<Item = &str> {
    let names = form["type"].as_array().map_or(std::slice::from_ref(&form["type"]), Vec::as_slice);
    names.iter().filter_map(Value::as_str)
}

fn choices(form: &Value) -> Option<&[Value]> {
    form["enum"].as_array().map(Vec::as_slice).or(form.get("const").map(std::slice::from_ref))
}

fn is_within_bounds(form: &Value, number: f64) -> bool {
    // An `f32` parameter is judged as the node will see it: 1e-60 is zero, and 1e60 is infinite.
    let stored = |number: f64| if form["format"] == "float" { f64::from(number as f32) } else { number };
    let holds = |(key, _, holds): &Bound| {
        form[key].as_f64().is_none_or(|bound| holds(&stored(number), &stored(bound)))
    };
    stored(number).is_finite() && BOUNDS.iter().all(holds)
}

fn describe(form: &Value) -> Vec<String> {
    if let Some(choices) = choices(form) {
        return choices
            .iter()
            .filter(|choice| !choice.is_null())
            .map(|choice| format!("`{}`", show(choice)))
            .collect();
    }
    let bounds =
        BOUNDS.iter().filter_map(|(key, words, _)| Some(format!("{words} {}", show(form.get(key)?))));
    let bounds = match (form.get("minimum"), form.get("maximum"), bounds.collect::<Vec<_>>()) {
        (Some(least), Some(most), _) => format!(" from {} to {}", show(least), show(most)),
        (_, _, bounds) if bounds.is_empty() => String::new(),
        (_, _, bounds) => format!(", {}", bounds.join(" and ")),
    };
    let describe_type = |name| match name {
        "number" => Some(format!("a number{bounds}")),
        "integer" => Some(format!("a whole number{bounds}")),
        "boolean" => Some("true or false".into()),
        "string" => Some("text".into()),
        "array" => Some(describe_list(form)),
        "object" => Some("a map".into()),
        _ => None,
    };
    types(form).filter_map(describe_type).collect()
}

fn describe_list(form: &Value) -> String {
    let length = match (form["minItems"].as_u64(), form["maxItems"].as_u64()) {
        (Some(least), Some(most)) if least == most => format!(" of {least}"),
        (Some(least), Some(most)) => format!(" of {least} to {most}"),
        (Some(least), None) => format!(" of at least {least}"),
        (None, Some(most)) => format!(" of at most {most}"),
        (None, None) => String::new(),
    };
    let items = form.get("items").map(|items| format!(" (each {})", Shape::new([items]).describe()));
    format!("a list{length}{}", items.unwrap_or_default())
}

/// A value as one would type it.
fn show(value: &Value) -> String {
    match value {
        Value::String(text) if !text.is_empty() => text.clone(),
        Value::Array(items) => format!("[{}]", items.iter().map(show).collect::<Vec<_>>().join(", ")),
        Value::Number(number) if number.is_f64() => {
            // A schema holds an `f32` widened, which turns 0.1 into 0.10000000149011612.
            let wide = number.as_f64().unwrap_or_default();
            let text = if f64::from(wide as f32) == wide {
                format!("{:?}", wide as f32)
            } else {
                format!("{wide:?}")
            };
            text.trim_end_matches(".0").into()
        }
        other => other.to_string(),
    }
}

/// One parameter of a node type, in words for the user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameter {
    /// As `--set` spells it: the path of a nested one has dots.
    pub name: String,
    /// Its documentation.
    pub about: String,
    /// The values that it takes, with their range.
    pub takes: String,
    /// The meaning of each of its choices that is documented.
    pub choices: Vec<(String, String)>,
    /// Its value when none is given, if it has one.
    pub default: Option<String>,
    /// Whether it must be given.
    pub is_required: bool,
}

impl Parameter {
    /// The parameters of `node_type`, each group followed by its members.
    pub fn list(node_type: &NodeType) -> Vec<Self> {
        let schema = serde_json::from_str(&node_type.schema).unwrap_or(Value::Null);
        Self::members("", &Shape::new([&schema]), &Value::Null)
    }

    fn members(prefix: &str, group: &Shape, defaults: &Value) -> Vec<Self> {
        let about = |schema: &Value| schema["description"].as_str().unwrap_or_default().to_owned();
        let mut all = Vec::new();
        for (key, schema) in group.fields() {
            let name = format!("{prefix}{key}");
            let shape = group.field(key).unwrap_or(Shape::ANY);
            let default = defaults.get(key).unwrap_or(&schema["default"]);
            let members =
                Self::members(&format!("{name}."), &shape.of_type("object").unwrap_or(Shape::ANY), default);
            let choices = shape.0.iter().filter(|form| form.get("description").is_some() && **form != schema);
            all.push(Self {
                name,
                about: about(schema),
                takes: shape.describe(),
                choices: choices.filter_map(|form| Some((show(form.get("const")?), about(form)))).collect(),
                default: (!default.is_null() && (members.is_empty() || !default.is_object()))
                    .then(|| show(default)),
                is_required: group.requires(key) && default.is_null(),
            });
            all.extend(members);
        }
        all
    }
}
