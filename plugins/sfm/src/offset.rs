//! A solution that rests on georeferenced priors is fused relative to an offset.

use smalti_scan::Offsets;
use smalti_sdk::messages::{CameraPose, PoseHistory};
use smalti_sdk::prelude::*;

/// The run's offset is that of the segment with the most poses. Any other that is far from the origin gets its own.
pub fn make_relative(poses: &mut [CameraPose], host: &Host) -> Result<()> {
    let mut history = PoseHistory::default();
    poses.iter().for_each(|pose| history.update(None, Some(pose)));
    for (rank, segment) in history.segments().into_iter().enumerate() {
        let Some(first) = history.iter().find(|past| past.segment == segment) else { continue };
        let first = first.world_from_camera.translation.vector;
        let offset = match rank {
            0 => Offsets::choose(&host.run_info()?, &first, |name, value| host.set_figure(name, value))?,
            _ => Offsets::choose(&Default::default(), &first, |_, _| ())?,
        };
        if rank > 0 && offset.norm() > 0.0 {
            warn!("segments/{segment}/ is relative to the offset {} {} {}", offset.x, offset.y, offset.z);
        }
        let estimates = poses.iter_mut().flat_map(|pose| &mut pose.estimate);
        let own = estimates.filter(|estimate| estimate.basis.segment == segment);
        own.for_each(|estimate| estimate.world_from_camera.translation.vector -= offset);
    }
    Ok(())
}
