//! What a node has to say against the run's result.

use tracing::warn;

use crate::Host;
use crate::messages::Stamp;

// The runtime knows these warnings by their first word, so the frozen function tables need not grow.
impl Host {
    /// Makes the run's verdict `doubtful` at best: the result may be wrong.
    ///
    /// The `reason` is one sentence that names the frames concerned, and says what to try.
    pub fn doubtful(&self, reason: &str) {
        self.with_logging(|| warn!("doubtful: {reason}"));
    }

    /// Makes the run's verdict `broken`: the result is wrong, or much of it is missing.
    ///
    /// The `reason` is one sentence that names the frames concerned, and says what to try.
    pub fn broken(&self, reason: &str) {
        self.with_logging(|| warn!("broken: {reason}"));
    }
}

impl Stamp {
    /// The frames from this one to `last`, as people read them: `frames 12 to 40`, with the times if there are any.
    ///
    /// A frame's number is its time in a recording without a clock, and otherwise its tick.
    pub fn describe_until(&self, last: &Self) -> String {
        match (self.is_numbered, self.tick == last.tick) {
            (true, true) => format!("frame {}", self.time),
            (true, false) => format!("frames {} to {}", self.time, last.time),
            (false, true) => format!("frame {} ({:.3} s)", self.tick, self.time),
            (false, false) => {
                format!("frames {} to {} ({:.3} to {:.3} s)", self.tick, last.tick, self.time, last.time)
            }
        }
    }
}
