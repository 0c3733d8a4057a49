//! The memory budget. It ends the input early enough to finish within it, and tells the nodes what is left.

use std::sync::atomic::Ordering::SeqCst;

use smalti_os::memory;
use smalti_vulkan::Vulkan;

use super::options::RunOptions;
use super::report::Failure;
use super::shared::Shared;

/// One part in this many is kept for the frames that are on their way, and for a last adjustment.
const MARGIN_PARTS: u64 = 16;

impl Shared {
    /// Traces the memory before the frame of a tick, and says whether that frame may enter. If not, the run fails.
    pub fn has_room(&self, tick: u64) -> bool {
        let RunOptions { tracer, memory_budget, .. } = &self.options;
        if tracer.is_none() && memory_budget.is_none() {
            return true;
        }
        let bytes = self.held_bytes();
        tracer.iter().for_each(|tracer| tracer.memory(bytes));
        let stage = self.current_stage.load(SeqCst);
        let reserves = self.records[stage].iter().map(|record| record.lock().reserved_bytes);
        let needed = reserves.fold(bytes, u64::saturating_add);
        let reached = memory_budget.filter(|&budget| needed >= budget - budget / MARGIN_PARTS && tick > 0);
        if let Some(budget) = reached.filter(|_| !self.is_stopping()) {
            let unstarted = self.plan.stages.get(stage + 1).map(|it| it.name.clone());
            self.fail(Failure::Budget { mib: budget.div_ceil(1 << 20), frames: tick, unstarted });
        }
        reached.is_none()
    }

    /// The memory of the process and its device.
    fn held_bytes(&self) -> u64 {
        memory::resident().unwrap_or(0) + self.opened_device().map_or(0, Vulkan::separate_bytes)
    }

    /// What is left of the budget, if there is one.
    pub fn spare_bytes(&self) -> Option<u64> {
        self.options.memory_budget.map(|budget| budget.saturating_sub(self.held_bytes()))
    }

    /// Says so if the process has ever held more than its budget.
    pub fn budget_warning(&self) -> Option<String> {
        let [budget, peak] = [self.options.memory_budget?, memory::peak()?].map(|it| it.div_ceil(1 << 20));
        (peak > budget).then(|| {
            format!("the run took {peak} MiB for a moment, which is over its budget of {budget} MiB")
        })
    }
}
