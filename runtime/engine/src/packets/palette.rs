//! Words as indices into a table. A depth camera's floats take only some thousand values, and neighbours are near
//! each other in the order of those.

use rustc_hash::FxHashMap;

/// A table is worth its bytes only if each entry stands for this many words.
const LEAST_USES: usize = 8;
const MOST_ENTRIES: usize = 1 << 16;

/// The sorted table, then the low and the high bytes of each index's step from the one before, in zigzag form.
/// There is none if the words are too various.
pub(super) fn index(content: &[u8], filtered: &mut Vec<u8>) -> Option<()> {
    let (words, []) = content.as_chunks::<4>() else { return None };
    let (most, mut numbers) = (MOST_ENTRIES.min(words.len() / LEAST_USES), FxHashMap::default());
    let mut numbered = Vec::with_capacity(words.len());
    for &word in words {
        let next = numbers.len();
        numbered.push(*numbers.entry(u32::from_le_bytes(word)).or_insert(next as u16));
        (numbers.len() <= most).then_some(())?;
    }
    let mut table = Vec::from_iter(numbers);
    table.sort_unstable();
    let mut ranks = vec![0; table.len()];
    table.iter().enumerate().for_each(|(rank, &(_, number))| ranks[usize::from(number)] = rank as u16);

    filtered.clear();
    filtered.extend(table.iter().flat_map(|(word, _)| word.to_le_bytes()));
    filtered.resize(4 * table.len() + 2 * words.len(), 0);
    let (low, high) = filtered[4 * table.len()..].split_at_mut(words.len());
    let mut before = 0;
    for ((number, low), high) in numbered.into_iter().zip(low).zip(high) {
        let rank = ranks[usize::from(number)];
        let step = rank.wrapping_sub(std::mem::replace(&mut before, rank)).cast_signed();
        [*low, *high] = ((step << 1) ^ (step >> 15)).to_le_bytes();
    }
    Some(())
}

/// Whether content of this length can have given so many filtered bytes.
pub(super) fn fits(content_bytes: usize, filtered_bytes: usize) -> bool {
    let table_bytes = filtered_bytes.wrapping_sub(content_bytes / 2);
    (content_bytes | table_bytes).is_multiple_of(4) && table_bytes <= 4 * MOST_ENTRIES
}

/// The lengths must fit. There is nothing if an index lies outside the table.
pub(super) fn look_up(filtered: &[u8], content: &mut [u8]) -> Option<()> {
    let (table, steps) = filtered.split_at(filtered.len() - content.len() / 2);
    let ((table, _), (low, high)) = (table.as_chunks::<4>(), steps.split_at(steps.len() / 2));
    let mut rank = 0_u16;
    for ((word, &low), &high) in content.as_chunks_mut().0.iter_mut().zip(low).zip(high) {
        let zigzag = u16::from_le_bytes([low, high]);
        rank = rank.wrapping_add((zigzag >> 1) ^ (zigzag & 1).wrapping_neg());
        *word = *table.get(usize::from(rank))?;
    }
    Some(())
}
