//! `mesh.obj` and `mesh.glb`: the last pass over the keyframes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_scan::{APPLIED, MAP, POSE, Scan, budget};
use smalti_sdk::geometry::{Pose, Twist, median, se3};
use smalti_sdk::messages::{Frame, Keyframe, Mask, SensorCalibration, Stamp};
use smalti_sdk::prelude::*;
use smalti_stores::KeyframeStore;
use smalti_surface::{Options, Shot, USUAL_TRIANGLES, Viewpoint, Views};

use crate::FRAME;

const PHOTO: Optional<Frame> = Optional::new("photo", "The same view with finer colour, if there is any.");
const MASKS: List<Mask> = List::new("masks", "Pixels to leave out of the surface, or of its texture.");
const CALIBRATIONS: List<SensorCalibration> = List::new(
    "calibrations",
    "What remains to be corrected in the frames. The last message counts for them all.",
);

const OBJ_FILE: &str = "mesh.obj";
const GLTF_FILE: &str = "mesh.glb";
/// A frame is kept once the camera has turned by this angle, or moved by this share of the scene's depth; and at the
/// latest after this long, so that what has come and gone is outvoted.
const SPACING: f64 = 0.03;
const SPACING_S: f64 = 1.0;
/// The scene's depth is that of one pixel in this many.
const DEPTH_EVERY: usize = 499;
/// A pose is interpolated only between frames at most this far apart.
const MAX_GAP_S: f64 = 0.2;

/// Keeps frames on disk, and makes a textured mesh of them once their poses are final.
pub struct TexturedFiles {
    params: Params,
    scan: Scan,
    /// Their `grey` holds their masks' flags.
    store: KeyframeStore,
    photos: KeyframeStore,
    calibration: SensorCalibration,
    /// The last frame that was kept, and its usual depth.
    last: Option<(Stamp, f64)>,
    has_colour: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The most triangles. `--triangles` sets it.
    #[schemars(range(min = 100))]
    triangles: usize,
    /// The side of a voxel, in metres. By default a two-hundredth of the usual depth, or more in a large scan.
    #[schemars(range(min = 1e-6, max = 1e3))]
    voxel_m: Option<f64>,
    /// The least and the greatest corner of a box to keep, in the frame of trajectory.txt.
    crop: Option<[[f64; 3]; 2]>,
}

impl Default for Params {
    fn default() -> Self {
        Self { triangles: USUAL_TRIANGLES, voxel_m: None, crop: None }
    }
}

impl Node for TexturedFiles {
    const TYPE: &str = "output.textured";
    const ABOUT: &str = "Rebuilds the surface from keyframes at their final poses, and writes it with a texture.\n\n\
        mesh.obj is in the frame of trajectory.txt, and mesh.glb has y up. The keyframes wait in a temporary file.";
    const PORTS: &[Port] = ports![FRAME, PHOTO, MASKS, CALIBRATIONS, POSE, APPLIED, MAP];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        ensure!(host.is_wired(FRAME), "a textured mesh needs images: wire the input `frame`");
        let is_box = |[least, most]: [[f64; 3]; 2]| (0..3).all(|axis| least[axis] < most[axis]);
        ensure!(
            params.crop.is_none_or(is_box),
            "`crop` holds nothing: give the least corner first, as in [[-1, -1, 0], [1, 1, 2]]"
        );
        let (scan, calibration, last, has_colour) = Default::default();
        let [store, photos] = [(); 2].map(|()| KeyframeStore::new(0, host.output_dir()));
        Ok(Self { params, scan, store, photos, calibration, last, has_colour })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow(tick)?;
        self.calibration = tick.read(CALIBRATIONS)?.pop().unwrap_or(self.calibration);
        let Some(frame) = tick.read(FRAME)?.filter(|frame| self.is_due(frame.stamp)) else { return Ok(()) };
        let depths = frame.depth.as_deref().unwrap_or_default().iter().step_by(DEPTH_EVERY);
        let Some(depth_m) = median(depths.filter(|it| it.is_normal() && **it > 0.0).map(|&it| f64::from(it)))
        else {
            return Ok(());
        };
        (self.last, self.has_colour) =
            (Some((frame.stamp, depth_m)), self.has_colour || frame.colour.is_some());
        tick.read(PHOTO)?.into_iter().try_for_each(|photo| self.photos.insert(Keyframe::of(&photo)))?;
        let mut keyframe = Keyframe::of(&frame);
        keyframe.grey =
            Mask::union(&tick.read(MASKS)?, frame.stamp, &frame.camera).unwrap_or_default()[..].into();
        self.store.insert(keyframe)
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if self.scan.history.iter().next().is_none() {
            warn!("no frame has a pose, so there is no {OBJ_FILE}");
            return Ok(());
        }
        ensure!(
            self.has_colour,
            "no frame has both depth and colour, so there is no {OBJ_FILE}; `--export mesh` needs neither"
        );
        let (ticks, viewpoints) = self.viewpoints().into_iter().unzip();
        let Params { triangles, voxel_m, crop } = self.params;
        let offset = self.scan.offset(host)?;
        let crop =
            crop.map(|corners| corners.map(|corner| [0, 1, 2].map(|axis| corner[axis] - offset[axis])));
        let kept = Kept { node: self, host, ticks, viewpoints, spare_bytes: budget::spare_bytes(host)? };
        let textured = smalti_surface::reconstruct(&kept, &Options { triangles, voxel_m, crop })?
            .with_context(|| {
                format!("the keyframes show no surface, so there is no {OBJ_FILE}; widen or remove `crop`")
            })?;
        host.set_figure("textured_triangles", textured.mesh.triangles.len() as f64);
        host.count("keyframes", kept.ticks.len() as f64);
        host.count("photos", self.photos.ticks().count() as f64);
        let companions = textured.write_obj(&host.output_dir().join(OBJ_FILE))?;
        let about = format!(
            "{} textured triangles, from voxels of {:.4} {}",
            textured.mesh.triangles.len(),
            textured.voxel_m,
            smalti_scan::length_unit(host)?
        );
        host.wrote(OBJ_FILE, &about);
        for (path, about) in companions.iter().zip(["its material", "its texture"]) {
            host.wrote(&path.file_name().unwrap_or_default().to_string_lossy(), about);
        }
        textured.write_glb(&host.output_dir().join(GLTF_FILE), &self.scan.find_up(host)?)?;
        host.wrote(GLTF_FILE, "the textured mesh as glTF, with y up");
        Ok(())
    }
}

impl TexturedFiles {
    fn is_due(&self, stamp: Stamp) -> bool {
        let Some(now) = self.scan.history.get(stamp.tick) else { return false };
        let last = self.last.and_then(|(last, depth_m)| Some((self.scan.history.get(last.tick)?, depth_m)));
        last.is_none_or(|(then, depth_m)| {
            let motion = then.world_from_camera.inv_mul(&now.world_from_camera);
            then.segment != now.segment
                || motion.rotation.angle().hypot(motion.translation.vector.norm() / depth_m) >= SPACING
                || stamp.seconds_since(then.stamp.time).abs() >= SPACING_S
        })
    }

    /// The keyframes in the world of `trajectory.txt`.
    fn viewpoints(&self) -> Vec<(u64, Viewpoint)> {
        let (main, poses) = (self.scan.main_segment(), self.scan.trajectory());
        let viewpoint = |keyframe: &Keyframe| {
            let Stamp { tick, time, .. } = keyframe.stamp;
            self.scan.history.get(tick).filter(|past| Some(past.segment) == main)?;
            let at = poses.iter().position(|pose| pose.time == time)?;
            let velocity =
                velocity(&poses[at.saturating_sub(1)], &poses[(at + 1).min(poses.len() - 1)], keyframe.stamp);
            let world_from_depth = poses[at].world_from_camera;
            let taken: Option<Pose> =
                trajectory::interpolate(&poses, time + keyframe.colour_delay_s, MAX_GAP_S);
            let world_from_colour =
                taken.unwrap_or(world_from_depth) * se3::exp(&(velocity * self.calibration.colour_delay_s));
            Some((tick, Viewpoint { world_from_depth, world_from_colour, velocity }))
        };
        self.store.ticks().filter_map(|tick| viewpoint(self.store.peek(tick)?)).collect()
    }
}

fn velocity(from: &TimedPose, to: &TimedPose, stamp: Stamp) -> Twist {
    let seconds = Stamp { time: to.time, ..stamp }.seconds_since(from.time);
    if seconds > 0.0 {
        se3::log(&from.world_from_camera.inv_mul(&to.world_from_camera)) / seconds
    } else {
        Twist::zeros()
    }
}

/// The keyframes of the result.
struct Kept<'a> {
    node: &'a TexturedFiles,
    host: &'a Host,
    ticks: Vec<u64>,
    viewpoints: Vec<Viewpoint>,
    spare_bytes: Option<usize>,
}

impl Views for Kept<'_> {
    fn viewpoints(&self) -> &[Viewpoint] {
        &self.viewpoints
    }

    fn load(&self, view: usize) -> Result<Shot> {
        let keyframe = self.node.store.get(self.ticks[view])?.context("a keyframe has lost its images")?;
        let Keyframe { stamp, camera, depth, sigma, colour, grey: flags, .. } = keyframe;
        let mut shot = Shot { frame: Frame { depth, sigma, colour, ..Frame::blank(stamp, camera) }, flags };
        if let Some(photo) = self.node.photos.get(stamp.tick)? {
            shot.frame.colour = None;
            shot = shot.through(photo.camera);
            shot.frame.colour = photo.colour;
        }
        Ok(shot)
    }

    fn calibration(&self) -> SensorCalibration {
        self.node.calibration
    }

    fn each(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        self.host.parallel_map(count, work);
    }

    fn spare_bytes(&self) -> Option<usize> {
        self.spare_bytes
    }

    fn progress(&self, step: &str, share: f64) {
        const WIDTH: usize = 10;
        let done = (share * WIDTH as f64) as usize;
        self.host.set_status(&format!("{step} [{}{}]", "#".repeat(done), "-".repeat(WIDTH - done)));
    }
}
