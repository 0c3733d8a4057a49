//! Words as indices into a table. A depth camera's floats take only some thousand values, and neighbours are near
//! each other in the order of those.

use rustc_hash::FxHashMap;

/// A table is worth its bytes only if each entry stands for this many words.
const LEAST_USES: usize = 8;
const MOST_ENTRIES: usize = 1 << 16;
/// Words are first looked for among this many bits' worth of recent ones, which is far quicker than in a map.
const RECENT_BITS: u32 = 13;

/// The sorted table, then the low and the high bytes of each index's step from the one before, in zigzag form.
/// There is none if the words are too various.
pub(super) fn index(content: &[u8], filtered: &mut Vec<u8>) -> Option<()> {
    let (words, []) = content.as_chunks::<4>() else { return None };
    let (most, mut numbers) = (MOST_ENTRIES.min(words.len() / LEAST_USES), FxHashMap::default());
    // Each slot starts with the first word, whose number is zero.
    let (mut recent, mut numbered) =
        (vec![(u32::from_le_bytes(*words.first()?), 0); 1 << RECENT_BITS], vec![0; words.len()]);
    numbers.insert(recent[0].0, 0);
    for (word, number) in words.iter().map(|&word| u32::from_le_bytes(word)).zip(&mut numbered) {
        let slot = &mut recent[(word.wrapping_mul(0x9e37_79b9) >> (32 - RECENT_BITS)) as usize];
        if slot.0 != word {
            let next = numbers.len();
            *slot = (word, *numbers.entry(word).or_insert(next as u16));
            (numbers.len() <= most).then_some(())?;
        }
        *number = slot.1;
    }
    let mut table = Vec::from_iter(numbers);
    table.sort_unstable();
    let mut ranks = vec![0; table.len()];
    table.iter().enumerate().for_each(|(rank, &(_, number))| ranks[usize::from(number)] = rank as u16);

    filtered.clear();
    filtered.extend(table.iter().flat_map(|(word, _)| word.to_le_bytes()));
    filtered.resize(4 * table.len() + 2 * words.len(), 0);
    let (low, high) = filtered[4 * table.len()..].split_at_mut(words.len());
    numbered.iter_mut().for_each(|number| *number = ranks[usize::from(*number)]);
    let zigzag = |step: u16| ((step << 1) ^ (step.cast_signed() >> 15).cast_unsigned()).to_le_bytes();
    [low[0], high[0]] = zigzag(numbered[0]);
    for ((pair, low), high) in numbered.windows(2).zip(&mut low[1..]).zip(&mut high[1..]) {
        [*low, *high] = zigzag(pair[1].wrapping_sub(pair[0]));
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
