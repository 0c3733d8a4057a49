//! `nerfstudio/`: keyframes with their depth and poses, and the map's points, listed in a `transforms.json`.

use std::io::Write;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use smalti_formats::transforms::{FIRST_PIXEL, with_other_axes};
use smalti_formats::{image, ply};
use smalti_scan::{APPLIED, HEIGHTS, MAP, POSE, Scan};
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::{Frame, Keyframe};
use smalti_sdk::prelude::*;
use smalti_stores::KeyframeStore;

use crate::FRAME;
use crate::selection::{DataSetParams, ImageSelection};

const PHOTO: Optional<Frame> = Optional::new("photo", "The same views at the resolution of their colour.");
const FOLDER: &str = "nerfstudio";
const POINTS: &str = "sparse_pc.ply";
/// nerfstudio takes depth to be in millimetres.
const DEPTH_UNITS_PER_METRE: f64 = 1000.0;
/// instant-ngp shrinks poses by this factor, and then works around a unit cube, out to so many times its side.
const NGP_SCALE: f64 = 0.33;
const NGP_REACH: u32 = 16;

/// Writes keyframes with their poses for nerfstudio and instant-ngp.
pub struct NerfstudioFiles {
    params: Params,
    scan: Scan,
    keyframes: ImageSelection,
    photos: KeyframeStore,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    #[serde(flatten)]
    data_set: DataSetParams,
}

impl Node for NerfstudioFiles {
    const TYPE: &str = "output.nerfstudio";
    const ABOUT: &str = "Writes keyframes with their depth and poses, and the map's points, with a transforms.json.\n\n\
        nerfstudio and instant-ngp take the folder nerfstudio/.";
    const PORTS: &[Port] = ports![FRAME, PHOTO, POSE, APPLIED, MAP, HEIGHTS];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        ensure!(host.is_wired(FRAME), "a transforms.json needs images: wire the input `frame`");
        let keyframes = ImageSelection::new(params.data_set, host.output_dir());
        Ok(Self {
            params,
            scan: Scan::default(),
            keyframes,
            photos: KeyframeStore::new(0, host.output_dir()),
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow_either(tick)?;
        let Some(frame) = tick.read(FRAME)? else { return Ok(()) };
        let is_kept = self.keyframes.offer(&Frame { sigma: None, ..frame }, &self.scan.history)?;
        tick.read(PHOTO)?.filter(|_| is_kept).map_or(Ok(()), |photo| self.photos.insert(Keyframe::of(&photo)))
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if self.scan.history.iter().next().is_none() {
            warn!("no frame has a pose, so there is no {FOLDER}/");
            return Ok(());
        }
        let chosen = self.keyframes.at_final_poses(&self.scan);
        ensure!(
            !chosen.is_empty(),
            "no frame has both a colour image and a pose, so there is no {FOLDER}/: it needs a recording with colour"
        );
        let (keyframes, photos) = (&self.keyframes, &self.photos);
        let write = |index: usize| {
            let (keyframe, pose) = &chosen[index];
            write_view(host, &keyframes.whole(keyframe)?, photos.get(keyframe.stamp.tick)?.as_ref(), pose)
        };
        let views: Vec<_> = host.parallel_map(chosen.len(), write).into_iter().collect::<Result<_>>()?;
        let middle = chosen.iter().map(|it| it.1.translation.vector).sum::<Vector>() / chosen.len() as f64;
        let mut document = document(views, middle);
        document["length_unit"] = smalti_scan::length_unit(host)?.into();
        let points =
            self.scan.points(self.scan.surface().as_ref(), host, self.params.data_set.max_points.get())?;
        if !points.is_empty() {
            let path = format!("{FOLDER}/{POINTS}");
            ply::write_surfels(&host.output_dir().join(&path), points.iter().copied())?;
            host.wrote(&path, &format!("{} points", points.len()));
            document["ply_file_path"] = POINTS.into();
        }
        let about = format!("{} poses", chosen.len());
        host.write_file(&format!("{FOLDER}/transforms.json"), &about, |file| writeln!(file, "{document:#}"))
    }
}

/// Writes a keyframe's images, and gives their camera and their entry.
fn write_view(
    host: &Host,
    keyframe: &Keyframe,
    photo: Option<&Keyframe>,
    pose: &Pose,
) -> Result<(Camera, Value)> {
    let [colour_name, depth_name] =
        ["images", "depths"].map(|it| format!("{it}/{:06}.png", keyframe.stamp.tick));
    let save = |name: &str, what: &str, write: &dyn Fn(&std::path::Path) -> smalti_formats::Result<()>| {
        let path = format!("{FOLDER}/{name}");
        write(&host.output_dir().join(&path))?;
        host.wrote(&path, &format!("the {what} at {:.6} s", keyframe.stamp.time));
        Ok::<_, smalti_formats::Error>(())
    };
    let size = |it: &Keyframe| [it.camera.width, it.camera.height];
    let finest = photo.unwrap_or(keyframe);
    let colour = finest.colour.as_deref().context("a keyframe has lost its image")?;
    save(&colour_name, "keyframe", &|path| image::write_colour(path, size(finest), colour))?;
    let matrix = with_other_axes(pose).to_matrix();
    let rows = Vec::from_iter(matrix.row_iter().map(|row| Vec::from_iter(row.iter().copied())));
    let mut entry =
        json!({ "file_path": colour_name, "timestamp": keyframe.stamp.time, "transform_matrix": rows });
    if let Some(depth) = keyframe.depth.as_deref() {
        save(&depth_name, "depth", &|path| {
            image::write_depth(path, size(keyframe), depth, DEPTH_UNITS_PER_METRE)
        })?;
        entry["depth_file_path"] = depth_name.into();
    }
    Ok((finest.camera, entry))
}

/// With one lens for all views, or else one in each. `middle` is that of the cameras.
fn document(mut views: Vec<(Camera, Value)>, middle: Vector) -> Value {
    let offset = middle.map(|at| 0.5 - NGP_SCALE * at);
    let mut document = json!({ "camera_model": "OPENCV", "aabb_scale": NGP_REACH, "scale": NGP_SCALE, "offset": offset.as_slice() });
    match views.iter().all(|view| view.0 == views[0].0) {
        true => add_lens(&mut document, &views[0].0),
        false => views.iter_mut().for_each(|(camera, entry)| add_lens(entry, camera)),
    }
    // nerfstudio wants depth for every frame or for none.
    if !views.iter().all(|(_, entry)| entry.get("depth_file_path").is_some()) {
        views
            .iter_mut()
            .filter_map(|(_, entry)| entry.as_object_mut())
            .for_each(|it| drop(it.remove("depth_file_path")));
    }
    document["frames"] = views.into_iter().map(|(_, entry)| entry).collect();
    document
}

fn add_lens(entry: &mut Value, &Camera { width, height, fx, fy, cx, cy }: &Camera) {
    (entry["w"], entry["h"]) = (width.into(), height.into());
    for (key, value) in [("fl_x", fx), ("fl_y", fy), ("cx", cx + FIRST_PIXEL), ("cy", cy + FIRST_PIXEL)] {
        entry[key] = value.into();
    }
}
