//! Builds the tree of a calibration from YAML, JSON, OpenCV's XML, or lines of `name = value`, in sections or not.

use std::collections::HashMap;
use std::rc::Rc;

use saphyr_parser::{Event, Parser};
use smalti_text::yaml;

use super::node::{Node, Pair};
use super::{Fault, Parsed};
use crate::number;
use crate::text::comment;

pub(super) fn parse(text: &str) -> Parsed<Node> {
    if text.trim_start().starts_with('<') {
        return xml(text);
    }
    let is_assignment =
        |line: &str| line.split_once('=').is_some_and(|(name, _)| !name.contains([':', '"', '[', ',']));
    if lines(text).any(|line| line.starts_with(char::is_alphabetic) && is_assignment(line))
        && !is_nested(text)
    {
        // Sections matter only where their names repeat.
        let has_sections = lines(text).any(|line| heading(line).is_some());
        return assignments(text).or_else(|fault| if has_sections { sections(text) } else { Err(fault) });
    }
    match yaml(text) {
        Ok(map @ Node::Map(_)) => Ok(map),
        other if is_nested(text) => other,
        // A title, or `fx 525` without its colon.
        _ => assignments(text),
    }
}

/// The lines that say something, without their comments.
pub(super) fn lines(text: &str) -> impl Iterator<Item = &str> {
    let lines = text.lines().map(str::trim).filter(|line| comment(line).is_none());
    lines.filter_map(|line| line.split('#').next()).map(str::trim_end).filter(|line| !line.is_empty())
}

/// Whether a value may stand on other lines than its name.
fn is_nested(text: &str) -> bool {
    lines(text).any(|line| {
        line.ends_with([':', '{']) || line.starts_with('{') || line.contains("!!") || line.contains("data:")
    })
}

/// The name in a line such as `[STEREO]`.
pub(super) fn heading(line: &str) -> Option<&str> {
    let name = line.strip_prefix('[')?.strip_suffix(']')?.trim();
    name.starts_with(char::is_alphabetic).then_some(name)
}

/// An INI file: a map for each heading, beside what comes before the first.
pub(super) fn sections(text: &str) -> Parsed<Node> {
    let mut parts = vec![("", String::new())];
    for line in lines(text).filter(|line| !line.starts_with(';')) {
        match (heading(line), parts.last_mut()) {
            (None, Some((_, body))) => body.extend([line, "\n"]),
            (name, _) => parts.push((name.unwrap_or_default(), String::new())),
        }
    }
    let section = |(name, body): &(&str, String)| {
        assignments(body).map(|map| ((*name).into(), map)).map_err(|fault| fault.within(name))
    };
    let sections = Node::map(parts[1..].iter().map(section).collect::<Parsed<_>>()?)?;
    Ok(sections.or([&assignments(&parts[0].1)?]))
}

/// A map of names and their texts.
pub(super) fn texts(pairs: Vec<(&str, impl Into<Rc<str>>)>) -> Parsed<Node> {
    Node::map(pairs.into_iter().map(|(name, value)| (name.into(), Node::Text(value.into()))).collect())
}

fn assignments(text: &str) -> Parsed<Node> {
    let mut pairs: Vec<(&str, String)> = Vec::new();
    let several = |line: &str| line.matches('=').count() > 1 && !line.contains('[');
    for part in lines(text).flat_map(|line| line.split(if several(line) { &[',', ';'][..] } else { &[] })) {
        let continues = number::items(part).all(|item| number::any(item).is_some());
        match (
            pairs.last_mut(),
            part.split_once(['=', ':']).or_else(|| part.trim().split_once([' ', '\t', ',', ';'])),
        ) {
            (Some((_, value)), _) if continues => value.extend([" ", part]),
            (_, Some((name, value))) => pairs.push((name.trim(), value.into())),
            (_, None) => pairs.push((part, String::new())),
        }
    }
    texts(pairs)
}

/// OpenCV needs no space after the colon of a key, but YAML does. A key starts a line, or an item in braces.
fn with_spaced_colons(text: &str) -> String {
    let (mut spaced, mut braces) = (String::new(), 0_usize);
    for line in text.split_inclusive('\n') {
        // Whether all since the place where a key may start could be one, and whether it has begun.
        let (mut may_be_key, mut has_begun, mut is_quoted) = (true, false, false);
        let mut chars = line.chars().peekable();
        while let Some(c) = chars.next() {
            spaced.push(c);
            match c {
                '"' => (is_quoted, may_be_key) = (!is_quoted, false),
                _ if is_quoted => {}
                '#' => spaced.extend(chars.by_ref()),
                '{' => (braces, may_be_key, has_begun) = (braces + 1, true, false),
                '}' => (braces, may_be_key) = (braces.saturating_sub(1), false),
                ',' => (may_be_key, has_begun) = (braces > 0, false),
                ':' => {
                    let is_tight = chars.peek().is_some_and(|next| !next.is_whitespace());
                    spaced.extend((may_be_key && has_begun && is_tight).then_some(' '));
                    may_be_key = false;
                }
                _ if c.is_alphabetic() || c == '_' => has_begun = true,
                _ => may_be_key &= c.is_whitespace() || c == '-' || has_begun && (c.is_numeric() || c == '.'),
            }
        }
    }
    spaced
}

/// The first document. A printed topic has one for each message, and the last may be cut short.
fn yaml(text: &str) -> Parsed<Node> {
    let (mut first, mut has_started) = (String::new(), false);
    for line in text.lines() {
        // OpenCV's `%YAML:1.0` and JSON's comments are not YAML. Blank lines keep the line numbers.
        let line = if comment(line.trim()).is_some() || line.trim().is_empty() { "" } else { line };
        if line.trim_end() == "---" && has_started {
            break;
        }
        has_started |= !line.is_empty() && line.trim_end() != "---";
        first.extend([line, "\n"]);
    }
    let spaced = yaml::repair(&with_spaced_colons(&first));
    let first = Some(yaml::repair(&first))
        .filter(|plain| yaml::check(&spaced).is_err() && yaml::check(plain).is_ok());
    let first = first.unwrap_or(spaced);
    yaml::check(&first).map_err(|fault| Fault {
        line: Some(fault.span.start.line()),
        ..Fault::new(fault.cause, fault.remedy)
    })?;

    let (mut open, mut anchors) = (Vec::<(usize, Vec<Node>)>::new(), HashMap::new());
    for (event, _) in Parser::new_from_str(&first).map_while(Result::ok) {
        let (anchor, node) = match event {
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                open.push((anchor, Vec::new()));
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let (anchor, items) = open.pop().unwrap_or_default();
                (
                    anchor,
                    if event == Event::MappingEnd {
                        Node::map(pairs(&items))?
                    } else {
                        Node::List(items.into())
                    },
                )
            }
            Event::Scalar(text, _, anchor, _) => (anchor, Node::Text(text.into())),
            Event::Alias(anchor) => (0, anchors.get(&anchor).cloned().unwrap_or(Node::Text("".into()))),
            _ => continue,
        };
        anchors.insert(anchor, node.clone());
        match open.last_mut() {
            Some((_, items)) => items.push(node),
            None => return Ok(node),
        }
    }
    Node::map(Vec::new())
}

fn pairs(items: &[Node]) -> Vec<Pair> {
    let pair = |[key, value]: &[Node; 2]| {
        if let Node::Text(key) = key { Some((key.clone(), value.clone())) } else { None }
    };
    items.as_chunks().0.iter().filter_map(pair).collect()
}

/// The XML of OpenCV's `FileStorage`: elements that hold either text or other elements.
fn xml(text: &str) -> Parsed<Node> {
    let broken =
        || Fault::new("this is not the whole XML of OpenCV's FileStorage", "save it again, or as YAML");
    let uncommented: String = text
        .split("<!--")
        .enumerate()
        .map(|(index, part)| if index == 0 { part } else { part.split_once("-->").unwrap_or_default().1 })
        .collect();
    let mut open: Vec<(&str, &str, Vec<Pair>)> = Vec::new();
    for piece in uncommented.split('<').skip(1).filter(|piece| !piece.starts_with(['?', '!'])) {
        let (tag, after) = piece.split_once('>').ok_or_else(broken)?;
        let Some(closed) = tag.strip_prefix('/') else {
            if open.len() == yaml::MAX_DEPTH {
                return Err(Fault::new(
                    format!("elements nest more than {} deep", yaml::MAX_DEPTH),
                    "check the tags",
                ));
            } else if !tag.ends_with('/') {
                open.push((tag.split_whitespace().next().ok_or_else(broken)?, after, Vec::new()));
            }
            continue;
        };
        let (name, text, children) =
            open.pop().filter(|(name, ..)| *name == closed.trim()).ok_or_else(broken)?;
        let node = match children.first() {
            None => Node::Text(text.trim().trim_matches('"').into()),
            Some((first, _)) if &**first == "_" => {
                Node::List(children.into_iter().map(|(_, item)| item).collect())
            }
            Some(_) => Node::map(children)?,
        };
        match open.last_mut() {
            Some((.., siblings)) => siblings.push((name.into(), node)),
            None => return Ok(node),
        }
    }
    Err(broken())
}
