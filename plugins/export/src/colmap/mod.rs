//! `colmap/`: keyframes, their poses and the map's points, laid out as Gaussian-splatting tools take them.

mod files;
mod tracks;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::image;
use smalti_scan::{APPLIED, HEIGHTS, MAP, POSE, Scan};
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

use crate::FRAME;
use crate::selection::{DataSetParams, ImageSelection};

const FOLDER: &str = "colmap";

/// Writes keyframes with their poses as a COLMAP model.
pub struct ColmapModel {
    params: Params,
    scan: Scan,
    keyframes: ImageSelection,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    #[serde(flatten)]
    data_set: DataSetParams,
    /// Whether to crop the images about the principal point, for tools that assume it is their centre.
    centred: bool,
}

/// One image of the model.
struct View {
    name: String,
    camera: Camera,
    camera_from_world: Pose,
}

impl Node for ColmapModel {
    const TYPE: &str = "output.colmap";
    const ABOUT: &str = "Writes keyframes with their poses, and the map's points, as a COLMAP model.\n\n\
        colmap/images and colmap/sparse/0 are what Gaussian-splatting tools take.";
    const PORTS: &[Port] = ports![FRAME, POSE, APPLIED, MAP, HEIGHTS];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        ensure!(host.is_wired(FRAME), "a COLMAP model needs images: wire the input `frame`");
        let keyframes = ImageSelection::new(params.data_set, host.output_dir());
        Ok(Self { params, scan: Scan::default(), keyframes })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow_either(tick)?;
        let Some(frame) = tick.read(FRAME)? else { return Ok(()) };
        self.keyframes.offer(&Frame { depth: None, sigma: None, ..frame }, &self.scan.history).map(drop)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if self.scan.history.iter().next().is_none() {
            warn!("no frame has a pose, so there is no {FOLDER}/");
            return Ok(());
        }
        let views = self.write_images(host)?;
        ensure!(
            !views.is_empty(),
            "no frame has both a colour image and a pose, so there is no {FOLDER}/: it needs a recording with colour"
        );
        let surface = self.scan.surface();
        let points = self.scan.points(surface.as_ref(), host, self.params.data_set.max_points.get())?;
        if points.is_empty() {
            warn!("there is no map, so the COLMAP model has no points");
        }
        files::write(host, &views, &points, &tracks::find(&views, &points))
    }
}

impl ColmapModel {
    fn write_images(&self, host: &Host) -> Result<Vec<View>> {
        let (chosen, centred) = (self.keyframes.at_final_poses(&self.scan), self.params.centred);
        let keyframes = &self.keyframes;
        let write = |index: usize| {
            let (keyframe, world_from_camera) = &chosen[index];
            let (camera, colour) = (
                keyframe.camera,
                keyframes.whole(keyframe)?.colour.context("a keyframe has lost its image")?.to_vec(),
            );
            let (camera, colour) = if centred { crop(camera, &colour)? } else { (camera, colour) };
            let name = format!("{:06}.png", keyframe.stamp.tick);
            let path = format!("{FOLDER}/images/{name}");
            image::write_colour(&host.output_dir().join(&path), [camera.width, camera.height], &colour)?;
            host.wrote(&path, &format!("the keyframe at {:.6} s", keyframe.stamp.time));
            Ok(View { name, camera, camera_from_world: world_from_camera.inverse() })
        };
        host.parallel_map(chosen.len(), write).into_iter().collect()
    }
}

/// The largest part of an image whose centre is within a quarter of a pixel of the principal point.
fn crop(camera: Camera, colour: &[[u8; 4]]) -> Result<(Camera, Vec<[u8; 4]>)> {
    let [(left, width), (top, height)] =
        [(camera.cx, camera.width), (camera.cy, camera.height)].map(|(at, size)| {
            let excess = (2.0 * at - f64::from(size - 1)).round();
            (excess.max(0.0) as u32, size.saturating_sub(excess.abs() as u32))
        });
    ensure!(width > 0 && height > 0, "the principal point is outside the image, so `centred` must be false");
    let rows = colour.chunks(camera.width as usize).skip(top as usize).take(height as usize);
    let pixels = rows.flat_map(|row| &row[left as usize..][..width as usize]).copied().collect();
    let (cx, cy) = (camera.cx - f64::from(left), camera.cy - f64::from(top));
    Ok((Camera { width, height, cx, cy, ..camera }, pixels))
}
