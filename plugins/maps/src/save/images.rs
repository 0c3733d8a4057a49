//! The images of the run's keyframes, within a budget of memory.

use std::path::PathBuf;

use smalti_mapfile::{Grey, Keyframe as Record};
use smalti_sdk::Array;
use smalti_sdk::messages::{Frame, Keyframe, Stamp};
use smalti_sdk::prelude::*;
use smalti_stores::KeyframeStore;

/// A keyframe has one camera, and the file's record has two. So each is kept as two keyframes.
#[derive(Clone)]
pub struct Images {
    /// Depth and colour.
    coarse: KeyframeStore,
    /// The finer brightness, where there is one.
    fine: KeyframeStore,
}

impl Images {
    pub fn new(budget_bytes: usize, folder: PathBuf) -> Self {
        let half = || KeyframeStore::new(budget_bytes / 2, folder.clone());
        Self { coarse: half(), fine: half() }
    }

    /// If it fails, the images stay in memory.
    pub fn insert(&mut self, Record { frame, camera, depth, sigma, colour, grey }: Record) -> Result<()> {
        let blank = |camera| Keyframe::of(&Frame::blank(Stamp::new(frame.into(), 0.0), camera));
        let mut coarse = blank(camera);
        (coarse.depth, coarse.sigma, coarse.colour) = (Some(depth), Some(sigma), colour);
        let fine = grey.map_or(Ok(()), |Grey { camera, pixels }| {
            let mut fine = blank(camera);
            fine.grey = pixels;
            self.fine.insert(fine)
        });
        self.coarse.insert(coarse).and(fine)
    }

    /// The record of a tick's keyframe, as number `frame` of a world that has since grown by `scale`.
    pub fn record(&self, tick: u32, frame: u32, scale: f64) -> Result<Record> {
        let Some(Keyframe { camera, depth: Some(depth), sigma: Some(sigma), colour, .. }) =
            self.coarse.get(tick.into())?
        else {
            bail!("the keyframe of frame {tick} has lost its images")
        };
        let [depth, sigma]: [Array<f32>; 2] =
            [depth, sigma].map(|image| image.iter().map(|metres| metres * scale as f32).collect());
        let grey = self.fine.get(tick.into())?.map(|fine| Grey { camera: fine.camera, pixels: fine.grey });
        Ok(Record { frame, camera, depth, sigma, colour, grey })
    }

    pub fn resident_bytes(&self) -> usize {
        self.coarse.resident_bytes() + self.fine.resident_bytes()
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Camera;

    use super::*;

    #[test]
    fn a_record_comes_back_from_the_disk_renumbered_and_rescaled() {
        let (camera, fine) = (Camera::centred(3, 1, 2.0), Camera::centred(6, 2, 4.0));
        let (depth, sigma) = ([1.0, 0.0, 2.0][..].into(), [0.5; 3][..].into());
        let grey = Some(Grey { camera: fine, pixels: (0..12).collect() });
        let mut images = Images::new(0, std::env::temp_dir());
        images.insert(Record { frame: 4, camera, depth, sigma, colour: None, grey }).unwrap();
        let record = images.record(4, 104, 2.0).unwrap();
        assert_eq!((images.resident_bytes(), record.frame, record.camera), (0, 104, camera));
        assert_eq!((&record.depth[..], &record.sigma[..]), (&[2.0, 0.0, 4.0][..], &[1.0; 3][..]));
        assert!(record.colour.is_none());
        assert!(record.grey.is_some_and(|grey| grey.camera == fine && grey.pixels.iter().copied().eq(0..12)));
    }
}
