//! Many short lists in one allocation. A vector for each would take longer to fill and to free, and more memory.

/// A part that more descriptors share says little. Its bucket is emptied for good.
const MAX_LENGTH: u32 = 200;
/// A bucket's room is a power of two, and at least this.
const LEAST_ROOM: u32 = 4;

#[derive(Default)]
pub struct Buckets {
    /// Where each starts in `items`, and its length, which is beyond the most once it has overflowed.
    heads: Vec<(u32, u32)>,
    items: Vec<u32>,
    /// The starts of the rooms that buckets have left, by the logarithm of their size.
    vacant: [Vec<u32>; MAX_LENGTH.next_power_of_two().ilog2() as usize + 1],
}

impl Buckets {
    pub fn resize(&mut self, count: usize) {
        self.heads.resize(count, (0, 0));
    }

    #[inline]
    pub fn get(&self, bucket: u32) -> &[u32] {
        match self.heads.get(bucket as usize) {
            Some(&(start, length @ ..=MAX_LENGTH)) => &self.items[start as usize..][..length as usize],
            _ => &[],
        }
    }

    pub fn push(&mut self, bucket: u32, item: u32) {
        let (mut start, length) = self.heads[bucket as usize];
        match length {
            ..MAX_LENGTH => {
                if length == 0 || length == room(length) {
                    start = self.grown(start, length);
                }
                self.items[(start + length) as usize] = item;
            }
            MAX_LENGTH => self.vacate(start, length),
            _ => return,
        }
        self.heads[bucket as usize] = (start, length + 1);
    }

    /// Moves a full bucket to a larger room, and gives its new start.
    fn grown(&mut self, start: u32, length: u32) -> u32 {
        let size = room(length + 1);
        let moved = self.vacant[size.ilog2() as usize].pop().unwrap_or_else(|| {
            self.items.resize(self.items.len() + size as usize, 0);
            self.items.len() as u32 - size
        });
        if length > 0 {
            self.items.copy_within(start as usize..(start + length) as usize, moved as usize);
            self.vacate(start, length);
        }
        moved
    }

    fn vacate(&mut self, start: u32, length: u32) {
        self.vacant[room(length).ilog2() as usize].push(start);
    }
}

fn room(length: u32) -> u32 {
    length.next_power_of_two().max(LEAST_ROOM)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_keep_their_items_until_they_overflow_and_others_take_their_room() {
        let mut buckets = Buckets::default();
        assert!(buckets.get(3).is_empty());
        buckets.resize(9);
        let bucket_of = |item: u32| (item + 1).trailing_zeros().min(7);
        (0..1000).for_each(|item| buckets.push(bucket_of(item), item));
        for bucket in 0..8 {
            let own = (0..1000).filter(|&item| bucket >= 2 && bucket_of(item) == bucket);
            assert_eq!(buckets.get(bucket), Vec::from_iter(own));
        }
        (0..MAX_LENGTH).for_each(|item| buckets.push(8, item));
        assert!(buckets.get(8).len() == MAX_LENGTH as usize && buckets.items.len() < 1100);
    }
}
