//! `kitti/` and `euroc/`.

use std::io::{self, Write};

use smalti_formats::trajectory::TimedPose;
use smalti_ros::Time;
use smalti_scan::{APPLIED, POSE, Scan};
use smalti_sdk::prelude::*;

const KITTI_POSES: &str = "kitti/poses.txt";
const KITTI_TIMES: &str = "kitti/times.txt";
const EUROC_FILE: &str = "euroc/data.csv";
const EUROC_HEADER: &str =
    "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n";

/// Writes the trajectory as KITTI's odometry benchmark has it.
pub struct KittiFiles {
    scan: Scan,
    frames: usize,
}

impl Node for KittiFiles {
    const TYPE: &str = "output.kitti";
    const ABOUT: &str =
        "Writes the poses of trajectory.txt to kitti/poses.txt, and their times to kitti/times.txt.";
    const PORTS: &[Port] = ports![POSE, APPLIED];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self { scan: Scan::default(), frames: 0 })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.frames += usize::from(!tick.is_closing());
        self.scan.follow_poses(tick)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let poses = self.scan.trajectory();
        if (1..self.frames).contains(&poses.len()) {
            warn!(
                "{KITTI_POSES} has lines for {} of {} frames; {KITTI_TIMES} tells which they are",
                poses.len(),
                self.frames
            );
        }
        write(host, KITTI_TIMES, "", &poses, |file, pose| writeln!(file, "{:.6}", pose.time))?;
        write(host, KITTI_POSES, "", &poses, |file, pose| {
            let matrix = pose.world_from_camera.to_matrix();
            let numbers = (0..12).map(|index| format!("{:.9}", matrix[(index / 4, index % 4)]));
            writeln!(file, "{}", Vec::from_iter(numbers).join(" "))
        })
    }
}

/// Writes the trajectory as EuRoC's motion capture has it.
pub struct EurocFile {
    scan: Scan,
}

impl Node for EurocFile {
    const TYPE: &str = "output.euroc";
    const ABOUT: &str = "Writes the poses of trajectory.txt to euroc/data.csv.";
    const PORTS: &[Port] = ports![POSE, APPLIED];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self { scan: Scan::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow_poses(tick)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        write(host, EUROC_FILE, EUROC_HEADER, &self.scan.trajectory(), |file, pose| {
            let nanoseconds = Time::from_seconds(pose.time).nanoseconds();
            let [x, y, z] = pose.world_from_camera.translation.vector.into();
            let [qx, qy, qz, qw] = pose.world_from_camera.rotation.coords.into();
            writeln!(file, "{nanoseconds},{x:.6},{y:.6},{z:.6},{qw:.9},{qx:.9},{qy:.9},{qz:.9}")
        })
    }
}

fn write(
    host: &Host,
    path: &str,
    header: &str,
    poses: &[TimedPose],
    line: impl Fn(&mut dyn Write, &TimedPose) -> io::Result<()>,
) -> Result<()> {
    if poses.is_empty() {
        warn!("no frame has a pose, so there is no {path}");
        return Ok(());
    }
    host.write_file(path, &format!("a line for each pose, {} in all", poses.len()), |file| {
        file.write_all(header.as_bytes())?;
        poses.iter().try_for_each(|pose| line(file, pose))
    })
}
