//! `transforms.json`, as nerfstudio and instant-ngp have it: images, each with a lens and a pose.

use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use smalti_geometry::{Distortion, Pose, Vector};

use crate::calibration::Calibration;
use crate::{Error, Result, image, json, listing, number, rigid, timestamps};

/// The coordinate of the first pixel's centre in nerfstudio, instant-ngp and COLMAP. In smalti it is zero.
pub const FIRST_PIXEL: f64 = 0.5;
/// What a name without an extension may stand for.
const EXTENSIONS: [&str; 5] = ["png", "jpg", "jpeg", "PNG", "JPG"];

/// One image.
#[derive(Clone, Debug)]
pub struct View {
    /// Seconds, or its frame number.
    pub time: f64,
    /// Its file.
    pub colour: PathBuf,
    /// The file of its depth image.
    pub depth: Option<PathBuf>,
    /// With the depth's unit.
    pub lens: Calibration,
    /// With the camera's y down and z forward.
    pub world_from_camera: Option<Pose>,
}

#[derive(Deserialize)]
struct Document {
    frames: Vec<Frame>,
    #[serde(flatten)]
    lens: Lens,
    /// Metres in a unit of depth: instant-ngp's name, and nerfstudio's.
    integer_depth_scale: Option<f64>,
    depth_unit_scale_factor: Option<f64>,
}

#[derive(Deserialize)]
struct Frame {
    file_path: String,
    /// Seconds.
    timestamp: Option<serde_json::Value>,
    depth_file_path: Option<String>,
    depth_path: Option<String>,
    transform_matrix: Option<Vec<[f64; 4]>>,
    #[serde(flatten)]
    lens: Lens,
}

/// What a frame leaves out is the document's.
#[derive(Deserialize)]
struct Lens {
    camera_model: Option<String>,
    is_fisheye: Option<bool>,
    distortion_params: Option<[f64; 6]>,
    #[serde(flatten)]
    others: serde_json::Map<String, serde_json::Value>,
}

/// The same camera's pose with y down and z forward instead of y up and z backward, or the reverse.
pub fn with_other_axes(world_from_camera: &Pose) -> Pose {
    world_from_camera * Pose::rotation(Vector::x() * PI)
}

/// The pose in three or four rows of a matrix with OpenGL's axes, as ARKit gives it too.
pub fn opengl_pose(rows: &[f64]) -> Option<Pose> {
    rigid::pose(rows, rigid::POSE_TOLERANCE).as_ref().map(with_other_axes)
}

/// Whether a file is called as one of these is, such as `transforms_train.json`, or else has their keys.
pub fn recognises(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let has_keys = |text: String| text.contains("\"frames\"") && text.contains("\"transform_matrix\"");
    name.ends_with(".json") && (name.starts_with("transforms") || json::read_text(path).is_ok_and(has_keys))
}

/// The views in order of their times, or else of their names: at least one.
pub fn read(path: &Path) -> Result<Vec<View>> {
    let document: Document = json::parse(path, &json::read_text(path)?)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let metres = document.integer_depth_scale.or(document.depth_unit_scale_factor);
    let view = |frame: &Frame| {
        let fault =
            |cause: String| Error::new(path, format!("for {}, {cause}", frame.file_path.escape_debug()));
        let colour = located(folder, &frame.file_path);
        let mut lens = lens([&frame.lens, &document.lens], &colour)
            .map_err(|(cause, remedy)| fault(cause).remedy(remedy))?;
        lens.units_per_metre = metres.map(f64::recip);
        let pose = frame.transform_matrix.as_ref().map(|rows| {
            opengl_pose(rows.as_flattened()).ok_or_else(|| {
                fault("`transform_matrix` is not a rigid transform".into())
                    .remedy("write it by rows, with a rotation that is not scaled")
            })
        });
        let depth =
            frame.depth_file_path.as_ref().or(frame.depth_path.as_ref()).map(|it| located(folder, it));
        Ok(View { time: 0.0, colour, depth, lens, world_from_camera: pose.transpose()? })
    };
    let mut views: Vec<View> = document.frames.iter().map(view).collect::<Result<_>>()?;
    if views.is_empty() {
        return Err(Error::new(path, "its list `frames` is empty").remedy("export it again"));
    }
    let stated: Option<Vec<f64>> =
        document.frames.iter().map(|frame| frame.timestamp.as_ref()?.as_f64()).collect();
    if let Some((times, per_second)) =
        stated.and_then(|it| Some((it.clone(), timestamps::units_per_second("", it)?)))
    {
        views
            .iter_mut()
            .zip(times)
            .for_each(|(view, time)| view.time = timestamps::seconds(time, per_second));
        views.sort_by(|a, b| a.time.total_cmp(&b.time));
        return Ok(views);
    }
    match listing::by_name(views.iter().map(|view| view.colour.clone()).collect()) {
        Ok(entries) => {
            let times =
                std::collections::BTreeMap::from_iter(entries.into_iter().map(|it| (it.path, it.time)));
            views
                .iter_mut()
                .for_each(|view| view.time = times.get(&view.colour).copied().unwrap_or_default());
            views.sort_by(|a, b| a.time.total_cmp(&b.time));
        }
        // Names without numbers of their own leave the order of the list.
        Err(_) => views.iter_mut().zip(0_u32..).for_each(|(view, number)| view.time = number.into()),
    }
    Ok(views)
}

/// Whether the views' times are frame numbers.
pub fn are_numbered(views: &[View]) -> bool {
    views.iter().all(|view| !number::is_timestamp(view.time))
}

/// The lens whose focal length is the median.
pub(crate) fn calibration(path: &Path) -> Result<Calibration> {
    let mut lenses = Vec::from_iter(read(path)?.into_iter().map(|view| view.lens));
    lenses.sort_by(|a, b| a.pinhole[0].total_cmp(&b.pinhole[0]));
    Ok(lenses[lenses.len() / 2])
}

fn located(folder: &Path, name: &str) -> PathBuf {
    let name = name.replace('\\', "/");
    let name = name.trim_start_matches("./");
    let guesses = EXTENSIONS.iter().filter(|_| !image::has_extension(name));
    guesses
        .map(|end| folder.join(format!("{name}.{end}")))
        .find(|it| it.exists())
        .unwrap_or(folder.join(name))
}

type Described<T> = std::result::Result<T, (String, &'static str)>;

fn number(levels: [&Lens; 2], key: &str) -> Described<Option<f64>> {
    let value = levels.iter().find_map(|level| level.others.get(key));
    let number = |value: &serde_json::Value| {
        value.as_f64().ok_or_else(|| (format!("`{key}` is not a number"), "write it without quotes"))
    };
    value.map(number).transpose()
}

fn lens(levels: [&Lens; 2], image: &Path) -> Described<Calibration> {
    const HOW: &str = "give `fl_x`, `fl_y`, `cx`, `cy`, `w` and `h`, in pixels";
    let size = match (number(levels, "w")?, number(levels, "h")?) {
        (Some(width), Some(height)) => [width as u32, height as u32],
        _ => image::header(image).map_err(|_| ("nothing gives the image's size".into(), HOW))?.size,
    };
    let [width, height] = size.map(f64::from);
    let focal = |key, angle, side: f64| {
        let by_angle = number(levels, angle)?.map(|angle| side / 2.0 / (angle / 2.0).tan());
        Ok::<_, (String, _)>(number(levels, key)?.or(by_angle))
    };
    let (fx, fy) = (focal("fl_x", "camera_angle_x", width)?, focal("fl_y", "camera_angle_y", height)?);
    let (fx, fy) = fx.or(fy).zip(fy.or(fx)).ok_or(("nothing gives the focal length".into(), HOW))?;
    let [cx, cy] =
        [number(levels, "cx")?.unwrap_or(width / 2.0), number(levels, "cy")?.unwrap_or(height / 2.0)];
    let mut calibration = Calibration::new([fx, fy, cx - FIRST_PIXEL, cy - FIRST_PIXEL], Some(size));
    calibration.distortion = distortion(levels)?;
    Ok(calibration)
}

fn distortion(levels: [&Lens; 2]) -> Described<Distortion> {
    const HOW: &str = "undistort the images, or calibrate with the model OPENCV or OPENCV_FISHEYE";
    let mut factors = levels.iter().find_map(|level| level.distortion_params).unwrap_or_default();
    for (factor, key) in factors.iter_mut().zip(["k1", "k2", "k3", "k4", "p1", "p2"]) {
        *factor = number(levels, key)?.unwrap_or(*factor);
    }
    let [k1, k2, k3, k4, p1, p2] = factors;
    let is_fisheye = levels.iter().find_map(|level| level.is_fisheye) == Some(true);
    let model = levels.iter().find_map(|level| level.camera_model.as_deref()).unwrap_or("OPENCV");
    // instant-ngp names its other lenses by keys.
    let is_set =
        |key: &&str| levels.iter().any(|level| level.others.get(*key).is_some_and(|it| *it != false));
    let other = ["latlong", "equirectangular", "orthographic", "ftheta_p0"].into_iter().find(is_set);
    match other.unwrap_or(if is_fisheye { "OPENCV_FISHEYE" } else { model }) {
        "OPENCV_FISHEYE" => Ok(Distortion::Equidistant([k1, k2, k3, k4])),
        "OPENCV" | "PINHOLE" | "SIMPLE_PINHOLE" | "SIMPLE_RADIAL" | "RADIAL" => match factors {
            [0.0, 0.0, 0.0, 0.0, 0.0, 0.0] => Ok(Distortion::None),
            [_, _, _, 0.0, _, _] => Ok(Distortion::RadialTangential([k1, k2, p1, p2, k3])),
            _ => Err(("`k4` is not supported, but for a fisheye".into(), HOW)),
        },
        other => Err((format!("the lens model `{}` is not supported", crate::text::shown(other)), HOW)),
    }
}
