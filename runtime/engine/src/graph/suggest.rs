//! Did-you-mean hints.

/// A longer text is not taken for a misspelt name. Comparing two texts takes time in the square of their length.
const MAX_NAME_BYTES: usize = 64;
/// The most names that a hint lists.
const MAX_LISTED: usize = 64;

/// The known name that `typed` is most likely a slip for.
pub(crate) fn closest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = (typed.len() <= MAX_NAME_BYTES).then(|| typed.to_lowercase())?;
    let known = known.into_iter().filter(|name| name.len() <= MAX_NAME_BYTES);
    // One slip in three letters, as rustc allows.
    let max_edits = (typed.chars().count() / 3).max(1);
    let is_word_of = |name: &str| name.split(['.', '_', '-']).any(|word| word == typed);
    let scored = known.map(|name| (strsim::osa_distance(&typed, &name.to_lowercase()), name));
    let likely = scored.filter(|&(edits, name)| {
        edits <= max_edits || is_word_of(name) || (typed.len() > 2 && name.starts_with(&typed))
    });
    likely.min().map(|(_, name)| name)
}

/// Names the closest of the `known` names, or else lists them all as `plural`.
pub(crate) fn hint<'a>(typed: &str, plural: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    match closest(typed, known.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => format!("there are no {plural}."),
        None if known.len() > MAX_LISTED || known.iter().any(|name| name.len() > MAX_NAME_BYTES) => {
            format!("it is none of the {} {plural}.", known.len())
        }
        None => format!("the {plural} are `{}`.", known.join("`, `")),
    }
}
