//! Writes any recording's frames as a folder in the TUM layout, which needs no option to be read.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use smalti_formats::image::{self, TUM_UNITS_PER_METRE};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_formats::{Result, atomic};
use smalti_sdk::geometry::{Camera, Distortion, Lens, Pose};
use smalti_sdk::messages::{Frame, ImuSample, Mask, SensorCalibration, StereoFrame};
use smalti_sdk::prelude::warn;

use crate::camera::{delay_entry, noise_entry};
use crate::options::USUAL_COLOUR_DELAY_S;
use crate::{Moment, Shot};

/// A scene whose median depth is beyond this is written in millimetres, as TUM's unit ends at 13 m.
const FAR_SCENE_M: f64 = 6.0;

/// Writes the images as they come, and their lists at [`finish`](Self::finish).
pub struct TumFolder {
    folder: PathBuf,
    units_per_metre: f64,
    /// The text of each file that is written at the end.
    texts: BTreeMap<String, String>,
    poses: Vec<TimedPose>,
    odometry: Vec<TimedPose>,
    imu: Vec<ImuSample>,
    /// The frames with depth beyond 16 bits.
    clipped: usize,
    /// What the source has applied. The delay and the noise go into `camera.yaml`, as images cannot hold them.
    applied: SensorCalibration,
}

impl TumFolder {
    /// Starts in `folder`, for a scene of this median depth.
    pub fn new(folder: &Path, median_depth_m: Option<f64>) -> Self {
        let is_far = median_depth_m.is_some_and(|median_m| median_m > FAR_SCENE_M);
        let (texts, poses, odometry, imu, applied) = Default::default();
        let units_per_metre = if is_far { 1000.0 } else { TUM_UNITS_PER_METRE };
        Self { folder: folder.into(), units_per_metre, texts, poses, odometry, imu, clipped: 0, applied }
    }

    /// Writes a frame's images.
    pub fn add(&mut self, moment: &Moment) -> Result<()> {
        self.applied = moment.camera.as_ref().map_or(self.applied, |camera| camera.applied);
        match &moment.shot {
            Shot::Frame(frame) => self.add_frame(frame)?,
            Shot::Pair(pair) => self.add_pair(pair)?,
        }
        moment.mask.iter().try_for_each(|mask| self.add_mask(mask))?;
        let timed = |world_from_camera| TimedPose { time: moment.shot.time(), world_from_camera };
        self.poses.extend(moment.pose.or(moment.phone).flatten().map(timed));
        self.odometry.extend(moment.odometry.map(timed));
        self.imu.extend(moment.imu.iter().flatten());
        Ok(())
    }

    /// Writes the lists and the calibration. It may be called after any frame.
    pub fn finish(mut self) -> Result<()> {
        self.texts.extend(imu_table(&self.imu));
        if self.clipped > 0 {
            let reach_m = f64::from(u16::MAX) / self.units_per_metre;
            warn!("{} frames had depth beyond {reach_m:.1} m, which is written as unknown", self.clipped);
        }
        for (name, poses) in [("poses.txt", self.poses), ("odometry.txt", self.odometry)] {
            if !poses.is_empty() {
                trajectory::write(&self.folder.join(name), poses)?;
            }
        }
        self.texts.iter().try_for_each(|(name, text)| {
            atomic::write(&self.folder.join(name), |file| file.write_all(text.as_bytes()))
        })
    }

    fn add_frame(&mut self, frame: &Frame) -> Result<()> {
        let (time, size, scale) =
            (frame.stamp.time, [frame.camera.width, frame.camera.height], self.units_per_metre);
        self.texts.entry("camera.yaml".into()).or_insert_with(|| ros_camera(frame, scale, &self.applied));
        if let Some(depth) = &frame.depth {
            self.clipped +=
                usize::from(depth.iter().any(|&metres| f64::from(metres) * scale >= f64::from(u16::MAX)));
            self.add_image("depth", time, |path| image::write_depth(path, size, depth, scale))?;
        }
        let Some(colour) = &frame.colour else { return Ok(()) };
        // Colour that is too far from its depth to be paired again takes the depth's time.
        let delay_s = frame.colour_delay_s - self.applied.colour_delay_s;
        let is_near = delay_s.abs() < USUAL_COLOUR_DELAY_S;
        let time = if is_near { time + delay_s } else { time };
        self.add_image("rgb", time, |path| image::write_colour(path, size, colour))
    }

    /// It is named as the frame's depth image is, or its only image.
    fn add_mask(&self, Mask { stamp, camera, flags }: &Mask) -> Result<()> {
        let pixels = Vec::from_iter(flags.iter().map(|&flags| [if flags == 0 { 0 } else { 255 }; 4]));
        let path = self.folder.join(format!("mask/{:.6}.png", stamp.time));
        image::write_colour(&path, [camera.width, camera.height], &pixels)
    }

    fn add_pair(&mut self, pair: &StereoFrame) -> Result<()> {
        for (side, eye, place) in
            [("left", &pair.left, Pose::identity()), ("right", &pair.right, pair.right_from_left.inverse())]
        {
            self.texts.entry(format!("{side}.yaml")).or_insert_with(|| euroc_camera(&eye.lens, &place));
            let size = [eye.lens.camera.width, eye.lens.camera.height];
            self.add_image(side, pair.stamp.time, |path| image::write_colour(path, size, &eye.image))?;
        }
        Ok(())
    }

    /// An image that goes with two frames is written once.
    fn add_image(&mut self, stream: &str, time: f64, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let list =
            self.texts.entry(format!("{stream}.txt")).or_insert_with(|| "# timestamp [s] filename\n".into());
        let name = format!("{stream}/{time:.6}.png");
        let row = format!("{time:.6} {name}\n");
        if !list.ends_with(&row) {
            write(&self.folder.join(name))?;
            *list += &row;
        }
        Ok(())
    }
}

/// The name and the text of the most informative kind of file that some of the samples fill.
fn imu_table(samples: &[ImuSample]) -> Option<(String, String)> {
    type Columns = fn(&ImuSample) -> Option<Vec<f64>>;
    let kinds: [(&str, &str, Columns); 3] = [
        ("imu.csv", "wx,wy,wz,ax,ay,az", |it| {
            Some([it.turn_rate?.as_slice(), it.force?.as_slice()].concat())
        }),
        ("orientation.txt", "qx,qy,qz,qw", |it| Some(it.level_from_camera?.coords.as_slice().into())),
        ("imu.csv", "ax,ay,az", |it| Some(it.force?.as_slice().into())),
    ];
    kinds.into_iter().find_map(|(name, header, columns)| {
        let row = |sample: &ImuSample| {
            let values = String::from_iter(columns(sample)?.iter().map(|value| format!(",{value:.9}")));
            Some(format!("{:.6}{values}\n", sample.time))
        };
        let rows = String::from_iter(samples.iter().filter_map(row));
        (!rows.is_empty()).then(|| (name.into(), format!("# timestamp [s],{header}\n{rows}")))
    })
}

fn ros_camera(frame: &Frame, units_per_metre: f64, applied: &SensorCalibration) -> String {
    let Camera { width, height, fx, fy, cx, cy } = frame.camera;
    let matrix = [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0];
    let unit = frame.depth.as_ref().map(|_| format!("depth_scale: {units_per_metre}\n"));
    let delay = (applied.colour_delay_s != 0.0).then(|| delay_entry(applied.colour_delay_s));
    format!(
        "image_width: {width}\nimage_height: {height}\ncamera_matrix:\n  rows: 3\n  cols: 3\n  data: {matrix:?}\n\
         distortion_model: plumb_bob\ndistortion_coefficients:\n  rows: 1\n  cols: 5\n  data: [0, 0, 0, 0, 0]\n{}",
        String::from_iter([unit, delay, applied.noise_at_1m.map(noise_entry)].into_iter().flatten())
    )
}

fn euroc_camera(lens: &Lens, rig_from_camera: &Pose) -> String {
    let Camera { width, height, fx, fy, cx, cy } = lens.camera;
    let (model, coefficients): (_, &[f64]) = match &lens.distortion {
        Distortion::None => ("radtan", &[0.0; 4]),
        Distortion::RadialTangential(coefficients) => ("radtan", coefficients),
        Distortion::Rational(coefficients) => ("rational_polynomial", coefficients),
        Distortion::Equidistant(coefficients) => ("equidistant", coefficients),
    };
    format!(
        "resolution: [{width}, {height}]\ncamera_model: pinhole\nintrinsics: {:?}\ndistortion_model: {model}\n\
         distortion_coefficients: {coefficients:?}\nT_BS:\n  rows: 4\n  cols: 4\n  data: {:?}\n",
        [fx, fy, cx, cy],
        rig_from_camera.to_matrix().transpose().as_slice(),
    )
}
