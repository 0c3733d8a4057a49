//! Phone apps' exports, `transforms.json` and `.sens`.
//!
//! An input is a zip archive, a `.sens` file, or a folder: files that lines of `====` part, each after its name.

use std::fs;
use std::io::{Cursor, Write};

use smalti_formats::image;
use smalti_recording::{Options, Recording, Survey};

use crate::{MAX_PIXELS, Seeds, saved, scratch, stays_inside, written};

const PARTING: &[u8] = b"\n====\n";
const SENS_VERSION: [u8; 4] = [4, 0, 0, 0];

type Folder = Vec<(&'static str, Vec<u8>)>;

/// A frame or two of each app, and of each container.
pub fn seeds() -> Seeds {
    let folders = folders()?;
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in &folders[0] {
        zip.start_file(*name, zip::write::SimpleFileOptions::default())?;
        zip.write_all(bytes)?;
    }
    let joined = |folder: Folder| {
        Vec::from_iter(folder.iter().map(|(name, bytes)| [name.as_bytes(), b"\n", bytes].concat()))
            .join(PARTING)
    };
    Ok([zip.finish()?.into_inner(), sens()].into_iter().chain(folders.into_iter().map(joined)).collect())
}

fn folders() -> anyhow::Result<Vec<Folder>> {
    let depth = written(|path| image::write_depth(path, [8, 6], &[1.5; 48], 1000.0))?;
    let picture = written(|path| image::write_colour(path, [8, 6], &[[2; 4]; 48]))?;
    let (mut floats, mut levels, exr) = (Vec::new(), Vec::new(), scratch("seed.exr"));
    lzfse_rust::encode_bytes(&1.5_f32.to_le_bytes().repeat(48), &mut floats)?;
    lzfse_rust::encode_bytes(&[2; 48], &mut levels)?;
    exr::prelude::write_rgb_file(&exr, 8, 6, |_, _| (1.5_f32, 0.0_f32, 0.0_f32))?;
    let metadata =
        br#"{"w": 8, "h": 6, "fps": 30, "K": [7, 0, 0, 0, 7, 0, 3.5, 2.5, 1], "frameTimestamps": [0.5],
        "poses": [[0, 0, 0, 1, 0, 0, 0]], "perFrameIntrinsicCoeffs": [[7, 7, 3.5, 2.5]]}"#;
    let notes = br#"{"time": 1.5, "intrinsics": [7, 0, 3.5, 0, 7, 2.5, 0, 0, 1],
        "cameraPoseARFrame": [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]}"#;
    let matrix = String::from_iter(
        (0..12).map(|at| format!(r#", "t_{}{}": {}"#, at / 4, at % 4, u8::from(at % 5 == 0))),
    );
    let camera = format!(r#"{{"fx": 7, "fy": 7, "cx": 3.5, "cy": 2.5, "width": 8, "height": 6{matrix}}}"#);
    let views =
        br#"{"camera_angle_x": 1.0, "k1": 0.1, "camera_model": "OPENCV", "frames": [{"file_path": "a1",
        "depth_file_path": "d1.png", "transform_matrix": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]}]}"#;
    let rows = b"timestamp, frame, x, y, z, qx, qy, qz, qw\n1.5, 0, 0, 0, 0, 1, 0, 0, 0\n1.6, 1, 1, 0, 0, 1, 0, 0, 0\n";
    let imu = b"timestamp, a_x, a_y, a_z, alpha_x, alpha_y, alpha_z\n1.5, -1, 0, 0, 0, 0, 0\n1.51, -1, 0, 0, 0, 0, 0\n";
    Ok(vec![
        vec![
            ("metadata", metadata.into()),
            ("rgbd/0.depth", floats),
            ("rgbd/0.conf", levels),
            ("rgbd/0.jpg", picture.clone()),
        ],
        vec![("metadata.json", metadata.into()), ("depth/0.exr", fs::read(exr)?)],
        vec![("frame_0.json", notes.into()), ("depth_0.png", depth.clone()), ("conf_0.png", picture.clone())],
        vec![("keyframes/cameras/5.json", camera.into()), ("keyframes/depth/5.png", depth.clone())],
        vec![("transforms.json", views.into()), ("a1.png", picture), ("d1.png", depth.clone())],
        vec![
            ("odometry.csv", rows.into()),
            ("camera_matrix.csv", b"7, 0, 3.5\n0, 7, 2.5\n0, 0, 1".into()),
            ("imu.csv", imu.into()),
            ("depth/000000.png", depth),
        ],
    ])
}

fn sens() -> Vec<u8> {
    let matrix = |focal: f32, [cx, cy]: [f32; 2]| {
        let rows = [focal, 0.0, cx, 0.0, 0.0, focal, cy, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0];
        rows.map(f32::to_le_bytes).concat()
    };
    let (still, longs) =
        (matrix(1.0, [0.0; 2]), |all: &[u64]| Vec::from_iter(all.iter().flat_map(|it| it.to_le_bytes())));
    let cameras = [matrix(7.0, [3.5, 2.5]), still.clone()].concat().repeat(2);
    let formats = [0, 0, 8, 6, 8, 6, 1000_f32.to_bits()].map(u32::to_le_bytes).concat();
    [
        SENS_VERSION.into(),
        longs(&[0]),
        cameras,
        formats,
        longs(&[1]),
        still,
        longs(&[5, 5, 144, 96]),
        vec![5; 240],
    ]
    .concat()
}

/// Reads to the end, past any damage.
pub fn read(bytes: &[u8]) -> bool {
    let input = match bytes {
        [b'P', b'K', ..] => saved("capture.r3d", bytes),
        _ if bytes.starts_with(&SENS_VERSION) => saved("capture.sens", bytes),
        _ if unpack(bytes) => scratch("capture"),
        _ => return false,
    };
    let is_small = |[width, height]: [u32; 2]| u64::from(width) * u64::from(height) <= MAX_PIXELS as u64;
    let survey =
        Survey::of(&input).ok().filter(|it| it.streams.iter().all(|it| it.size.is_none_or(is_small)));
    let mut options = Options::default();
    (options.imu, options.full_colour) = (true, true);
    survey.is_some() && Recording::open(&input, &options).is_ok_and(|it| it.flatten().count() > 0)
}

/// Saves a folder's files, unless one would lead elsewhere or to another program.
fn unpack(mut bytes: &[u8]) -> bool {
    thread_local! {
        static NAMES: Vec<&'static str> = folders().expect("seeds").into_iter().flatten().map(|it| it.0).collect();
    }
    let _ = fs::remove_dir_all(scratch("capture"));
    while !bytes.is_empty() {
        let end = bytes.windows(PARTING.len()).position(|it| it == PARTING).unwrap_or(bytes.len());
        let mut parts = bytes[..end].splitn(2, |&byte| byte == b'\n');
        let (name, content) =
            (String::from_utf8_lossy(parts.next().unwrap_or_default()), parts.next().unwrap_or_default());
        let is_safe = name != "transforms.json" || stays_inside(&String::from_utf8_lossy(content));
        if !is_safe || !NAMES.with(|names| names.contains(&&*name)) {
            return false;
        }
        saved(&format!("capture/{name}"), content);
        bytes = bytes.get(end + PARTING.len()..).unwrap_or_default();
    }
    true
}
