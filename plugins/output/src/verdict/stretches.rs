//! Runs of frames, and how a reason names them.

use smalti_sdk::messages::Stamp;

/// A reason names no more stretches than this.
const MOST_NAMED: usize = 3;

/// The first and the last of some frames that follow one another.
pub type Stretch = [Stamp; 2];

/// The runs of frames that are marked, among all frames in order.
pub fn marked(frames: impl IntoIterator<Item = (Stamp, bool)>) -> Vec<Stretch> {
    let (mut stretches, mut is_open) = (Vec::<Stretch>::new(), false);
    for (stamp, is_marked) in frames {
        match stretches.last_mut().filter(|_| is_open) {
            Some([_, last]) if is_marked => *last = stamp,
            _ => stretches.extend(is_marked.then_some([stamp; 2])),
        }
        is_open = is_marked;
    }
    stretches
}

/// The longest few of some stretches, in order, and how many others there are.
pub fn describe(stretches: &[Stretch]) -> String {
    let mut named = stretches.to_vec();
    named.sort_by_key(|[first, last]| std::cmp::Reverse(last.tick - first.tick));
    named.truncate(MOST_NAMED);
    named.sort_by_key(|[first, _]| first.tick);
    let text = Vec::from_iter(named.iter().map(|[first, last]| first.describe_until(last))).join(", ");
    match stretches.len() - named.len() {
        0 => text,
        others => format!("{text} and {others} more place{}", if others == 1 { "" } else { "s" }),
    }
}
