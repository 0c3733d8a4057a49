//! Colour at its own resolution, where the frames have the depth's.

use smalti_sdk::Array;
use smalti_sdk::messages::Frame;

use super::Remap;
use crate::raw::RawFrame;

/// A smaller gain in resolution is not worth a second image.
const LEAST_ZOOM: f64 = 1.2;

pub(crate) struct Photos {
    /// To the frames' camera.
    remap: Remap,
    /// The size of the last colour image, and the way from that to a finer camera, if it is finer.
    enlarged: Option<([u32; 2], Option<Remap>)>,
}

impl Photos {
    pub fn new(remap: Remap) -> Self {
        Self { remap, enlarged: None }
    }

    /// The view of `frame` with more pixels, and no depth. Damage has been reported with the frame.
    pub fn convert(&mut self, raw_frame: &RawFrame, frame: &Frame) -> Option<Frame> {
        let image = raw_frame.partner.as_ref().filter(|_| frame.colour.is_some())?.open().ok()?;
        if self.enlarged.as_ref().is_none_or(|(size, _)| *size != image.size()) {
            let zoom = Some(self.remap.zoom(image.size())).filter(|zoom| *zoom >= LEAST_ZOOM);
            self.enlarged = Some((image.size(), zoom.map(|zoom| self.remap.enlarged(zoom))));
        }
        let (remap, mut outcome) = (self.enlarged.as_ref()?.1.as_ref()?, Ok(()));
        let colour = Array::build(remap.camera().pixels(), |colour| {
            outcome = remap
                .refocused(raw_frame.lead.refocus)
                .colour(colour, image.size(), |raw| image.decode_colour(raw));
        });
        outcome.ok()?;
        Some(Frame {
            camera: remap.camera(),
            colour: Some(colour),
            depth: None,
            sigma: None,
            ..frame.clone()
        })
    }
}
