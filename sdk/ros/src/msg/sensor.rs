//! `sensor_msgs`.

use smalti_formats::calibration::{self, Calibration};
use smalti_formats::ply::Surfel;
use smalti_geometry::Camera;

use super::{Header, Message, Quaternion, Vector3, messages};
use crate::Malformed;

messages! {
    /// Raw pixels. A [`Picture`](crate::Picture) reads them.
    Image = "sensor_msgs/Image" {
        /// The time of exposure, and the camera's optical frame.
        header: Header,
        /// Rows.
        height: u32,
        /// Columns.
        width: u32,
        /// What a pixel is, such as `rgb8`.
        encoding: String,
        /// Zero if a sample's least byte comes first.
        is_bigendian: u8,
        /// Bytes from one row to the next.
        step: u32,
        /// The rows.
        data: Vec<u8>,
    }

    /// An image file. A [`Picture`](crate::Picture) reads it.
    CompressedImage = "sensor_msgs/CompressedImage" {
        /// The time of exposure, and the camera's optical frame.
        header: Header,
        /// Such as `jpeg`, or `16UC1; compressedDepth png`.
        format: String,
        /// The file.
        data: Vec<u8>,
    }

    /// The part of a sensor that an image shows. All zero means the whole.
    RegionOfInterest = "sensor_msgs/RegionOfInterest" {
        /// The first column.
        x_offset: u32,
        /// The first row.
        y_offset: u32,
        /// Rows.
        height: u32,
        /// Columns.
        width: u32,
        /// Whether rectified images show another part.
        do_rectify: bool,
    }

    /// A camera's calibration, for the whole sensor.
    CameraInfo = "sensor_msgs/CameraInfo" {
        /// The time, and the camera's optical frame.
        header: Header,
        /// Rows.
        height: u32,
        /// Columns.
        width: u32,
        /// Such as `plumb_bob`.
        distortion_model: String,
        /// The model's coefficients.
        d: Vec<f64>,
        /// The camera matrix of raw images.
        k: [f64; 9],
        /// The rotation that rectifies.
        r: [f64; 9],
        /// The projection matrix of rectified images.
        p: [f64; 12],
        /// Columns of the sensor to one of the image. Zero means one.
        binning_x: u32,
        /// Rows of the sensor to one of the image. Zero means one.
        binning_y: u32,
        /// The part of the sensor that is used.
        roi: RegionOfInterest,
    }

    /// A sample of an inertial sensor.
    Imu = "sensor_msgs/Imu" {
        /// The time, and the sensor's frame.
        header: Header,
        /// The sensor's own estimate.
        orientation: Quaternion,
        /// Starts with -1 if there is no orientation.
        orientation_covariance: [f64; 9],
        /// In radians a second.
        angular_velocity: Vector3,
        /// Starts with -1 if there is no gyroscope.
        angular_velocity_covariance: [f64; 9],
        /// In metres a second squared, upwards at rest.
        linear_acceleration: Vector3,
        /// Starts with -1 if there is no accelerometer.
        linear_acceleration_covariance: [f64; 9],
    }

    /// One attribute of a cloud's points.
    PointField = "sensor_msgs/PointField" with "uint8 INT8=1\nuint8 UINT8=2\nuint8 INT16=3\nuint8 UINT16=4\n\
        uint8 INT32=5\nuint8 UINT32=6\nuint8 FLOAT32=7\nuint8 FLOAT64=8\n" {
        /// Such as `x` or `rgb`.
        name: String,
        /// Bytes from the start of a point.
        offset: u32,
        /// Such as [`FLOAT32`](Self::FLOAT32).
        datatype: u8,
        /// How many numbers it has.
        count: u32,
    }

    /// Points with attributes.
    PointCloud2 = "sensor_msgs/PointCloud2" {
        /// The time, and the frame of the points.
        header: Header,
        /// Rows: one, for a cloud without order.
        height: u32,
        /// Points to a row.
        width: u32,
        /// What a point holds.
        fields: Vec<PointField>,
        /// Whether a number's greatest byte comes first.
        is_bigendian: bool,
        /// Bytes to a point.
        point_step: u32,
        /// Bytes to a row.
        row_step: u32,
        /// The points.
        data: Vec<u8>,
        /// Whether every point is valid.
        is_dense: bool,
    }
}

impl PointField {
    /// The `datatype` of an `f32`.
    pub const FLOAT32: u8 = 7;
}

impl PointCloud2 {
    /// Coloured points in PCL's layout, whose `rgb` is a float with the bits of `0x00RRGGBB`.
    pub fn coloured(header: Header, points: &[Surfel]) -> Self {
        const POINT_BYTES: u32 = 16;
        let field = |(name, index): (&str, u32)| PointField {
            name: name.into(),
            offset: 4 * index,
            datatype: PointField::FLOAT32,
            count: 1,
        };
        let words = |point: &Surfel| {
            let ([x, y, z], [red, green, blue]) = (point.position.map(f32::to_le_bytes), point.colour);
            [x, y, z, [blue, green, red, 0]]
        };
        let width = points.len() as u32;
        Self {
            header,
            height: 1,
            width,
            fields: ["x", "y", "z", "rgb"].into_iter().zip(0..).map(field).collect(),
            is_bigendian: false,
            point_step: POINT_BYTES,
            row_step: POINT_BYTES * width,
            data: Vec::from_iter(points.iter().map(words)).into_flattened().into_flattened(),
            is_dense: true,
        }
    }
}

impl Image {
    /// An `rgb8` image. `size` is width and height.
    pub fn rgb8(header: Header, size: [u32; 2], colour: &[[u8; 4]]) -> Self {
        Self::packed(header, size, "rgb8", colour.iter().map(|&[red, green, blue, _]| [red, green, blue]))
    }

    /// A `32FC1` image, in which an unknown depth is NaN.
    pub fn depth_metres(header: Header, size: [u32; 2], metres: &[f32]) -> Self {
        let samples = metres.iter().map(|&metres| if metres > 0.0 { metres } else { f32::NAN });
        Self::packed(header, size, "32FC1", samples.map(f32::to_le_bytes))
    }

    /// A `16UC1` image, in which a depth that is unknown or does not fit is zero.
    pub fn depth_millimetres(header: Header, size: [u32; 2], metres: &[f32]) -> Self {
        let samples = metres.iter().map(|metres| u16::try_from((metres * 1000.0 + 0.5) as i32).unwrap_or(0));
        Self::packed(header, size, "16UC1", samples.map(u16::to_le_bytes))
    }

    fn packed<const N: usize>(
        header: Header,
        [width, height]: [u32; 2],
        encoding: &str,
        pixels: impl Iterator<Item = [u8; N]>,
    ) -> Self {
        let (encoding, data) = (encoding.into(), Vec::from_iter(pixels).into_flattened());
        Self { header, height, width, encoding, is_bigendian: 0, step: width * N as u32, data }
    }
}

impl CameraInfo {
    /// Describes a camera without distortion.
    pub fn pinhole(header: Header, &Camera { width, height, fx, fy, cx, cy }: &Camera) -> Self {
        Self {
            header,
            height,
            width,
            distortion_model: "plumb_bob".into(),
            d: vec![0.0; 5],
            k: [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
            r: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
            p: [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
            ..Self::default()
        }
    }

    /// The camera of the images as they are published: cropped and binned.
    pub fn calibration(&self) -> Result<Calibration, Malformed> {
        let Self { width, height, distortion_model, d, k, r, p, roi, .. } = self;
        let mut camera = calibration::from_camera_info(
            Self::KIND.as_ref(),
            [*width, *height],
            distortion_model,
            d,
            k,
            r,
            p,
        )?;
        let bins = [self.binning_x.max(1), self.binning_y.max(1)];
        let region =
            if roi.width > 0 && roi.height > 0 { [roi.width, roi.height] } else { [*width, *height] };
        let ([across, down], left, top) =
            (bins.map(f64::from), f64::from(roi.x_offset), f64::from(roi.y_offset));
        // A binned pixel looks through the middle of its block.
        let centre = |centre: f64, bin: f64| (centre - (bin - 1.0) / 2.0) / bin;
        let published = |[fx, fy, cx, cy]: [f64; 4]| {
            [fx / across, fy / down, centre(cx - left, across), centre(cy - top, down)]
        };
        camera.size = camera.size.map(|_| [region[0] / bins[0], region[1] / bins[1]]);
        camera.pinhole = published(camera.pinhole);
        camera.rectified_pinhole = camera.rectified_pinhole.map(published);
        Ok(camera)
    }
}
