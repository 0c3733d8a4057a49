//! What `rs-enumerate-devices -c` prints: a RealSense's cameras in every mode, and how they stand to each other.

use smalti_geometry::{Pose, Vector};

use super::device::Device;
use super::{Calibration, Fault, Parsed, ROUNDING, lens, syntax};
use crate::text::shown;
use crate::{number, rigid};

const INTRINSIC: &str = "intrinsic of";
const EXTRINSIC: &str = "extrinsic from";
/// The blocks that are read end at these, or at each other.
const OTHER_HEADINGS: [&str; 5] =
    ["motion intrinsic", "extrinsic parameters", "intrinsic parameters", "device info", "stream profiles"];
const CAMERA_KEYS: [&str; 8] = ["width", "height", "ppx", "ppy", "fx", "fy", "distortion", "coeffs"];
/// No device has more modes and pairs of streams.
const MAX_BLOCKS: usize = 2000;
const PRINT_AGAIN: &str = "save what `rs-enumerate-devices -c` prints with one camera connected";

/// A heading and the lines below it, in lower case.
struct Block {
    heading: String,
    lines: Vec<String>,
}

/// Nothing if the file is of another kind.
pub(super) fn device(text: &str) -> Option<Parsed<Device>> {
    let mut blocks: Vec<Block> = Vec::new();
    for line in syntax::lines(text).map(|line| line.to_lowercase().replace(['“', '”'], "\"")) {
        let line = Vec::from_iter(line.split_whitespace()).join(" ");
        let is_heading = [INTRINSIC, EXTRINSIC].iter().chain(&OTHER_HEADINGS).any(|it| line.starts_with(it));
        match blocks.last_mut().filter(|_| !is_heading && !line.starts_with("aligned")) {
            Some(block) => block.lines.push(line),
            None => blocks.push(Block { heading: line, lines: Vec::new() }),
        }
    }
    blocks.iter().any(|block| block.streams(INTRINSIC).is_some()).then(|| read(&blocks))
}

fn read(blocks: &[Block]) -> Parsed<Device> {
    if blocks.len() > MAX_BLOCKS {
        return Err(Fault::new(format!("it has over {MAX_BLOCKS} blocks"), PRINT_AGAIN));
    }
    let has = |stream: &&str| blocks.iter().any(|block| block.streams(INTRINSIC) == Some(vec![stream]));
    let left = ["infrared 1", "fisheye 1", "infrared"].into_iter().find(has).unwrap_or_default();
    let right = left.replace('1', "2");
    let placed = |modes: Vec<Calibration>, rig_from_camera| {
        Vec::from_iter(modes.into_iter().map(|mode| Calibration { rig_from_camera, ..mode }))
    };
    let device = Device {
        depth: modes(blocks, "depth")?,
        colour: modes(blocks, "color")?,
        left: placed(modes(blocks, left)?, Some(Pose::identity())),
        right: match right == left {
            true => Vec::new(),
            false => placed(modes(blocks, &right)?, extrinsics(blocks, left, &right)?),
        },
        colour_from_depth: extrinsics(blocks, "color", "depth")?,
        is_aligned: is_aligned(blocks)?,
        ..Device::default()
    };
    if [&device.depth, &device.colour, &device.left].iter().all(|modes| modes.is_empty()) {
        return Err(Fault::new("it has no intrinsics of Color, Depth, Infrared 1 or Fisheye 1", PRINT_AGAIN));
    }
    Ok(device)
}

fn modes(blocks: &[Block], stream: &str) -> Parsed<Vec<Calibration>> {
    let camera_from_imu = extrinsics(blocks, stream, "gyro")?;
    let mut modes: Vec<Calibration> = Vec::new();
    // Infrared in 16 bits is for calibrating, and has other intrinsics than that of the same size in 8.
    let is_usable = |block: &&Block| {
        block.streams(INTRINSIC) == Some(vec![stream])
            && !block.heading.ends_with("{y16}")
            && !block.lines.iter().any(|line| line.contains("not available"))
    };
    for block in blocks.iter().filter(is_usable) {
        let mode = Calibration {
            camera_from_imu: camera_from_imu.map(|pose| pose.rotation),
            imu_position: camera_from_imu.map(|pose| pose.translation.vector),
            ..block.camera().map_err(|fault| fault.within(&block.heading.replace('"', "")))?
        };
        match modes.iter().find(|other| other.size == mode.size) {
            Some(other) if *other != mode => {
                return Err(Fault::new(format!("it has two {stream} cameras of one size"), PRINT_AGAIN));
            }
            Some(_) => {}
            None => modes.push(mode),
        }
    }
    Ok(modes)
}

/// `to_from_source`, from the block for either direction.
fn extrinsics(blocks: &[Block], to: &str, source: &str) -> Parsed<Option<Pose>> {
    let between = |source, to| {
        let is_it = |block: &&Block| block.streams(EXTRINSIC) == Some(vec![source, to]);
        blocks.iter().find(is_it).map_or(Ok(None), Block::pose)
    };
    Ok(between(source, to)?.or(between(to, source)?.map(|pose| pose.inverse())))
}

/// The line that a user adds, as nothing else tells which camera the depth images are in.
fn is_aligned(blocks: &[Block]) -> Parsed<Option<bool>> {
    let answer = blocks.iter().find_map(|block| block.heading.strip_prefix("aligned"));
    match answer.map(|answer| answer.trim_start_matches([':', '=', ' '])) {
        None => Ok(None),
        Some("yes" | "true") => Ok(Some(true)),
        Some("no" | "false") => Ok(Some(false)),
        Some(other) => Err(Fault::new(format!("`Aligned` is `{}`", shown(other)), "write `yes` or `no`")),
    }
}

impl Block {
    /// The names that its heading quotes, if that starts so.
    fn streams(&self, start: &str) -> Option<Vec<&str>> {
        let rest = self.heading.strip_prefix(start)?;
        rest.contains('"').then(|| rest.split('"').skip(1).step_by(2).take(2).collect())
    }

    fn camera(&self) -> Parsed<Calibration> {
        let pairs = self.lines.iter().filter_map(|line| line.split_once(':'));
        let pairs = Vec::from_iter(pairs.map(|(key, value)| (key.trim(), value.trim())));
        let value = |key: &'static str| match Vec::from_iter(pairs.iter().filter(|pair| pair.0 == key))[..] {
            [&(_, value)] if !value.is_empty() => Ok((key, value)),
            _ => Err(Fault::new(format!("`{key}` is missing, or is given twice"), PRINT_AGAIN)),
        };
        let map = syntax::texts(CAMERA_KEYS.into_iter().map(value).collect::<Parsed<Vec<_>>>()?)?;
        // With decimal commas, the five might pass for another model's.
        if map.get(&["coeffs"]).and_then(|list| list.numbers()).is_none_or(|list| list.len() != 5) {
            return Err(Fault::new("`Coeffs` is not five numbers with decimal points", PRINT_AGAIN));
        }
        lens::camera(&map, &map)
    }

    /// Nothing where the SDK knows none.
    fn pose(&self) -> Parsed<Option<Pose>> {
        if self.lines.first().is_some_and(|line| line == "n/a") {
            return Ok(None);
        }
        let end = self.lines.iter().position(|line| line.starts_with("translation")).map_or(0, |at| at + 1);
        let values = self.lines[..end].iter().map(|line| line.rsplit(':').next().unwrap_or_default());
        let numbers: Option<Vec<f64>> = values.flat_map(number::items).map(number::finite).collect();
        let pose = numbers.and_then(|numbers| {
            let (rows, &shift) = numbers.split_last_chunk()?;
            let shift = Some(Vector::from(shift)).filter(|shift| shift.norm() < 1.0)?;
            Some(Pose::from_parts(shift.into(), rigid::rotation(rows, ROUNDING)?))
        });
        let fault = Fault::new("it is not a rotation and a translation in metres", PRINT_AGAIN);
        pose.map(Some).ok_or_else(|| fault.within(&self.heading.replace('"', "")))
    }
}
