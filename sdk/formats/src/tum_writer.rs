//! Writes a recording in the TUM layout.

use std::io::Write;
use std::path::{Path, PathBuf};

use smalti_geometry::{Camera, Vector};

use crate::image::{self, TUM_UNITS_PER_METRE};
use crate::{Result, atomic};

const LIST_HEADER: &str = "# timestamp filename";
const IMU_HEADER: &str = "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],\
                          a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]";

/// Writes `rgb/`, `depth/`, their lists, `camera.yaml` and `imu.csv` into a folder.
///
/// The lists appear at [`finish`](Self::finish), which may be called after any frame.
pub struct TumWriter {
    folder: PathBuf,
    size: [u32; 2],
    colour_rows: Vec<String>,
    depth_rows: Vec<String>,
    imu_rows: Vec<String>,
}

impl TumWriter {
    /// Creates the folder if need be, and writes the calibration.
    pub fn create(folder: &Path, camera: &Camera) -> Result<Self> {
        let Camera { width, height, fx, fy, cx, cy } = *camera;
        atomic::write(&folder.join("camera.yaml"), |file| {
            writeln!(file, "image_width: {width}\nimage_height: {height}\ncamera_name: camera")?;
            let matrices = [
                ("camera_matrix", 3, vec![fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]),
                ("distortion_coefficients", 1, vec![0.0; 5]),
                ("rectification_matrix", 3, vec![1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]),
                ("projection_matrix", 3, vec![fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]),
            ];
            writeln!(file, "distortion_model: plumb_bob")?;
            matrices.iter().try_for_each(|(name, rows, data)| {
                writeln!(file, "{name}:\n  rows: {rows}\n  cols: {}\n  data: {data:?}", data.len() / rows)
            })
        })?;
        let (colour_rows, depth_rows, imu_rows) = Default::default();
        Ok(Self { folder: folder.into(), size: [width, height], colour_rows, depth_rows, imu_rows })
    }

    /// Writes the images taken at `time`, in seconds. Depth is in metres.
    pub fn add_frame(&mut self, time: f64, depth: &[f32], colour: Option<&[[u8; 4]]>) -> Result<()> {
        let name = format!("depth/{time:.6}.png");
        image::write_depth(&self.folder.join(&name), self.size, depth, TUM_UNITS_PER_METRE)?;
        self.depth_rows.push(format!("{time:.6} {name}"));
        if let Some(colour) = colour {
            let name = format!("rgb/{time:.6}.png");
            image::write_colour(&self.folder.join(&name), self.size, colour)?;
            self.colour_rows.push(format!("{time:.6} {name}"));
        }
        Ok(())
    }

    /// Adds a reading of the gyroscope, in radians a second, and of the accelerometer, in m/s².
    pub fn add_imu(&mut self, time: f64, turn_rate: Vector, force: Vector) {
        // Whole microseconds, like the frames' timestamps: an `f64` of Unix time holds no more.
        let nanoseconds = ((time * 1e6).round() as i64).saturating_mul(1000);
        let values: String = turn_rate.iter().chain(&force).map(|value| format!(",{value:.6}")).collect();
        self.imu_rows.push(format!("{nanoseconds}{values}"));
    }

    /// Writes the lists that have anything in them.
    pub fn finish(self) -> Result<()> {
        let tables = [
            ("imu.csv", IMU_HEADER, self.imu_rows),
            ("rgb.txt", LIST_HEADER, self.colour_rows),
            ("depth.txt", LIST_HEADER, self.depth_rows),
        ];
        tables.iter().filter(|(.., rows)| !rows.is_empty()).try_for_each(|(name, header, rows)| {
            atomic::write(&self.folder.join(name), |file| writeln!(file, "{header}\n{}", rows.join("\n")))
        })
    }
}
