//! The keyframes of a saved map, for the last pass of `smalti mesh`.

use std::path::Path;

use miette::{IntoDiagnostic, Result, ensure};
use rayon::prelude::*;
use smalti_geometry::{Twist, Vector};
use smalti_mapfile::{Keyframe, Reader};
use smalti_sdk::messages::{Frame, SensorCalibration, Stamp};
use smalti_surface::{Shot, Viewpoint, Views};

pub struct SavedViews {
    keyframes: Vec<Keyframe>,
    viewpoints: Vec<Viewpoint>,
    /// What their poses are relative to.
    pub offset: Vector,
}

impl SavedViews {
    /// Those of the piece that is the map.
    pub fn read(path: &Path) -> Result<Self> {
        let mut reader = Reader::open(path).into_diagnostic()?;
        while reader.next_surfels().into_diagnostic()?.is_some() {}
        let (map, offset) = reader.into_relative_map(smalti_mesh::offset_near);
        let posed = |keyframe: &Keyframe| {
            let pose = map.pose(keyframe.frame).filter(|pose| pose.piece == 0)?.world_from_camera;
            let viewpoint =
                Viewpoint { world_from_depth: pose, world_from_colour: pose, velocity: Twist::zeros() };
            Some((keyframe.clone(), viewpoint))
        };
        let (keyframes, viewpoints): (Vec<_>, _) = map.keyframes.iter().filter_map(posed).unzip();
        ensure!(
            keyframes.iter().any(|keyframe| keyframe.colour.is_some()),
            help = "write a .ply file, which needs none",
            "{}: it has no keyframes with colour to make a texture of",
            path.display()
        );
        Ok(Self { keyframes, viewpoints, offset })
    }
}

impl Views for SavedViews {
    fn viewpoints(&self) -> &[Viewpoint] {
        &self.viewpoints
    }

    /// The grey image is finer than the others, and lends them its detail.
    fn load(&self, view: usize) -> smalti_sdk::Result<Shot> {
        let Keyframe { camera, depth, sigma, colour, grey, .. } = self.keyframes[view].clone();
        let frame = Frame {
            depth: Some(depth),
            sigma: Some(sigma),
            colour,
            ..Frame::blank(Stamp::new(0, 0.0), camera)
        };
        let mut shot = Shot { frame, flags: [][..].into() };
        if let Some(grey) = grey {
            shot = shot.through(grey.camera);
            let relit = |(colour, &level): (&[u8; 4], &u8)| {
                let change = i16::from(level) - i16::from(smalti_vision::brightness(colour));
                colour.map(|channel| (i16::from(channel) + change).clamp(0, 255) as u8)
            };
            shot.frame.colour =
                shot.frame.colour.map(|colour| colour.iter().zip(&*grey.pixels).map(relit).collect());
        }
        Ok(shot)
    }

    fn calibration(&self) -> SensorCalibration {
        SensorCalibration::default()
    }

    fn each(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        (0..count).into_par_iter().for_each(work);
    }

    fn progress(&self, step: &str, share: f64) {
        tracing::debug!("{step}: {:.0}%", 100.0 * share);
    }
}
