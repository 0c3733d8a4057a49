//! Splits a line into its fields.

use std::ops::Range;

/// No table has this many columns, and the rest of a longer line is not looked at.
const MAX_FIELDS: usize = 1000;

/// A header's names, without their bracketed units.
pub(super) fn column_names(header: &str) -> Vec<String> {
    let mut in_brackets = false;
    let outside = |c: &char| {
        in_brackets = matches!(c, '[' | '(') || in_brackets && !matches!(c, ']' | ')');
        !in_brackets
    };
    let header: String = header.to_lowercase().chars().filter(outside).collect();
    let separator = [';', '|', ',', '\t'].into_iter().find(|&mark| header.contains(mark)).unwrap_or(' ');
    let names = header.split(separator).map(|name| name.replace(|c: char| !c.is_alphanumeric(), ""));
    let mut names =
        Vec::from_iter(names.filter(|name| separator != ' ' || !name.is_empty()).take(MAX_FIELDS));
    while names.pop_if(|name| name.is_empty()).is_some() {}
    names
}

/// The mark that ends the first field, or nothing for blank space. So a file name may hold any other.
pub(super) fn separator(line: &str) -> Option<char> {
    let after = |text: &str| text.trim_start().chars().next().filter(|c| matches!(c, ',' | ';' | '|'));
    if let Some((_, rest)) = line.strip_prefix('"').and_then(|quoted| quoted.split_once('"')) {
        return after(rest);
    }
    let rest = line.trim_start_matches(|c: char| !c.is_whitespace() && !matches!(c, ',' | ';' | '|'));
    // In `1,5 2,5` and `1,5;2,5` the comma belongs to the number.
    let after_decimals =
        rest.strip_prefix(',').map(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    match after_decimals {
        Some(next) if next.len() + 1 < rest.len() && next.starts_with([' ', '\t', ';', '|']) => after(next),
        _ => after(rest),
    }
}

/// The fields of a line, up to a comment and without empty ones at the end.
pub(super) fn split(line: &str) -> Vec<Range<usize>> {
    split_at(line, separator(line))
}

/// The same with a given separator, or with blank space.
pub(super) fn split_at(line: &str, separator: Option<char>) -> Vec<Range<usize>> {
    let (mut fields, mut start, mut end, mut quoted) = (Vec::with_capacity(8), None, 0, false);
    for (at, c) in line.char_indices() {
        let ends_field = separator.map_or(c.is_whitespace(), |separator| c == separator);
        let is_comment =
            c == '#' && end < at && line[at + 1..].chars().next().is_none_or(char::is_whitespace);
        if !quoted && is_comment || fields.len() == MAX_FIELDS {
            break;
        } else if !quoted && ends_field {
            fields.extend(start.take().map(|start| start..end).or(separator.map(|_| at..at)));
        } else if !c.is_whitespace() {
            quoted ^= c == '"';
            start.get_or_insert(at);
            end = at + c.len_utf8();
        }
    }
    fields.extend(start.map(|start| start..end));
    while fields.pop_if(|field| matches!(&line[field.clone()], "" | "\"\"")).is_some() {}
    fields
}
