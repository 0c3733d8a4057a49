//! Brings depth and colour to one pinhole camera.

use smalti_formats::Error;
use smalti_sdk::Array;
use smalti_sdk::geometry::{Camera, Pose, median};
use smalti_sdk::messages::Frame;
use smalti_sdk::prelude::*;

use super::mono::checked_size;
use super::registration::Registration;
use super::remap::Remap;
use super::{Converted, Converter, Uncorrected, depth_scale};
use crate::camera::{self, RecordedCamera, have_one_shape};
use crate::damage::{Damage, Kind, NO_DEPTH, first_agreed};
use crate::optics::{Described, Optics};
use crate::raw::{RawFrame, RawRecording, Unit};
use crate::raw_image::{Image, RawImage};
use crate::{Fact, Options, Shot, blank_frame};

/// The depth's unit is judged from this many frames, and from one pixel in so many of each.
const SAMPLED_FRAMES: usize = 4;
const SAMPLE_STRIDE: usize = 37;
/// Cameras nearer than this, in metres and in radians, are at one place: a tenth of a pixel.
const ONE_PLACE: f64 = 2e-4;
/// Calibrations that differ by less than this many pixels are of one lens.
const ONE_LENS: f64 = 0.3;
/// The cameras of one device are no further apart than this.
const MAX_SEPARATION_M: f64 = 1.0;

/// A phone's frames have at most this many pixels along their longer side: enough for features, which its depth's are not.
const PHONE_SIDE: u32 = 640;

/// How the recorded images reach the frames' camera.
enum Paths {
    /// Colour shows the depth's view.
    Shared(Remap),
    /// The same, but the frames are finer than the depth, or each has a lens of its own.
    Resampled(Remap),
    /// Each has its own lens, at one place.
    Concentric { depth: Remap, colour: Remap },
    /// Depth is moved into the colour camera.
    Registered { depth: Registration, colour: Remap },
}

struct RgbdConverter {
    /// Of the recorded depth.
    size: [u32; 2],
    units_per_metre: f64,
    paths: Paths,
}

pub(super) fn prepare(raw: &RawRecording, options: &Options, facts: &mut Vec<Fact>) -> Result<Uncorrected> {
    let look = |raw_frame: &RawFrame| {
        let image = raw_frame.lead.open()?;
        raw_depth(&image).map(|_| (image.size(), image.has_floats()))
    };
    let (size, has_floats) = first_agreed(raw.raw_frames(), look)?.unwrap_or_default();
    let colours = raw.raw_frames().filter_map(|raw_frame| raw_frame.partner.as_ref());
    let colour_size = first_agreed(colours.clone(), checked_size)?;
    let Optics { lead, partner, partner_from_lead } = camera::find(raw, options)?;

    let mut depth_camera =
        match colour_size.filter(|&other| partner.is_none() && have_one_shape([size, other])) {
            Some(other) if !lead.suits(size) && lead.suits(other) => lead.resized(other, size),
            _ => lead,
        };
    depth_camera.check(size)?;
    facts.push(("camera", depth_camera.words(size)));

    let unit = unit(raw, options, &depth_camera, has_floats);
    let median_depth_m = median_units(raw)?.map(|units| units / unit.per_metre);
    depth_scale::check(&unit, median_depth_m, &raw.input)?;
    facts.push(("depth unit", depth_scale::words(&unit, median_depth_m)));

    let partner = match (partner.or_else(|| partner_from_lead.map(|_| depth_camera.clone())), colour_size) {
        (Some(colour_camera), Some(colour_size)) => Some(fitted(colour_camera, colour_size, size)?),
        (unused, _) => unused,
    };
    let (paths, camera_from_lead) = match partner.as_ref().zip(colour_size) {
        Some((colour_camera, colour_size)) => {
            facts.push(("colour camera", colour_camera.words(colour_size)));
            match partner_from_lead.filter(is_apart) {
                Some(pose) => (Paths::registered(&depth_camera, size, colour_camera, &pose, facts)?, pose),
                None => (
                    Paths::concentric(&depth_camera, size, colour_camera, partner_from_lead.is_some()),
                    Pose::identity(),
                ),
            }
        }
        None => (Paths::shared(raw, &depth_camera, size, colour_size, facts), Pose::identity()),
    };
    let developer = RgbdConverter { size, units_per_metre: unit.per_metre, paths };
    first_agreed(colours, |raw_image| developer.colour(raw_image).map(drop))?;
    let remap = Some(developer.paths.colour().clone());
    let converter = Converter::new(depth_camera.calibration, move |raw_frame| developer.convert(raw_frame));
    depth_camera.calibration.size = Some(size);
    let optics = Optics { lead: depth_camera, partner, partner_from_lead };
    let recorded = RecordedCamera::rgbd(&optics, &unit, has_floats);
    Ok((Converter { camera_from_lead, median_depth_m, remap, ..converter }, optics.lead, recorded))
}

/// The colour camera for images of `size`, to which they may have been resized since it was calibrated.
fn fitted(mut camera: Described, size: [u32; 2], depth_size: [u32; 2]) -> Result<Described> {
    let calibrated = camera.calibration.size.or(Some(depth_size).filter(|&it| camera.suits(it)));
    if let Some(from) = calibrated.filter(|&from| !camera.suits(size) && have_one_shape([from, size])) {
        camera = camera.resized(from, size);
    }
    camera.check(size)?;
    camera.calibration.size = Some(size);
    Ok(camera)
}

fn unit(raw: &RawRecording, options: &Options, camera: &Described, has_floats: bool) -> Unit {
    match (options.depth_scale, camera.calibration.units_per_metre) {
        (Some(given), _) => Unit::stated(given, "`--depth-scale`"),
        _ if has_floats => Unit::usual(1.0, "images of floats"),
        (None, Some(stated)) => Unit::stated(stated, &camera.origin),
        (None, None) => raw.unit.clone(),
    }
}

/// The median depth of a few frames in their own units, unless all that were read ahead are blank.
fn median_units(raw: &RawRecording) -> Result<Option<f64>> {
    let known = |raw_frame: &RawFrame, stride: usize| {
        let units = raw_frame.lead.open().and_then(|image| raw_depth(&image)).unwrap_or_default();
        units.into_iter().step_by(stride).filter(|&units| units > 0.0).map(f64::from)
    };
    let sampled = raw.raw_frames().step_by(raw.raw_frames().count().div_ceil(SAMPLED_FRAMES));
    let median = median(sampled.flat_map(|raw_frame| known(raw_frame, SAMPLE_STRIDE)))
        .or_else(|| raw.raw_frames().find_map(|raw_frame| median(known(raw_frame, 1))));
    ensure!(median.is_some() || raw.rest.is_some(), Error::new(&raw.input, NO_DEPTH));
    Ok(median)
}

/// Depth in the image's own units.
fn raw_depth(image: &Image) -> Result<Vec<f32>, Error> {
    let mut units = vec![0.0; image.pixels()];
    image.decode_depth(1.0, &mut units).map(|()| units)
}

fn is_apart(pose: &Pose) -> bool {
    pose.translation.vector.norm().max(pose.rotation.angle()) > ONE_PLACE
}

impl Paths {
    /// For one camera, whose depth is of `size`.
    fn shared(
        raw: &RawRecording,
        camera: &Described,
        size: [u32; 2],
        colour_size: Option<[u32; 2]>,
        facts: &mut Vec<Fact>,
    ) -> Self {
        let remap = Remap::new(&camera.calibration, size);
        let longer = |[width, height]: [u32; 2]| f64::from(width.max(height));
        let zoom = colour_size.map_or(1.0, |it| longer(it).min(PHONE_SIDE.into()) / longer(size));
        if raw.own.is_phone && zoom > 1.0 {
            let remap = remap.enlarged(zoom);
            let Camera { width, height, .. } = remap.camera();
            facts.push((
                "frames",
                format!("{width}×{height}, between the sizes of the depth and of the colour"),
            ));
            return Self::Resampled(remap);
        }
        match raw.raw_frames().any(|raw_frame| raw_frame.lead.refocus.is_some()) {
            true => Self::Resampled(remap),
            false => Self::Shared(remap),
        }
    }

    /// For two cameras that are at one place, or that are taken to be unless that `is_known`.
    fn concentric(depth: &Described, size: [u32; 2], colour: &Described, is_known: bool) -> Self {
        let (own, colour_size) =
            (Remap::new(&depth.calibration, size), colour.calibration.size.unwrap_or(size));
        let as_depth = camera::resized(colour.calibration, colour_size, size);
        if as_depth.distortion == depth.calibration.distortion
            && as_depth.prism_and_tilt == depth.calibration.prism_and_tilt
            && have_one_shape([colour_size, size])
            && as_depth.pinhole.iter().zip(depth.calibration.pinhole).all(|(a, b)| (a - b).abs() < ONE_LENS)
        {
            return Self::Shared(own);
        }
        if !is_known {
            warn!(
                "{}: the colour camera is not the depth camera, and nothing says where it is, so the two are \
                 taken to be at one place; record /tf_static in a bag, or set `colour_from_depth`",
                colour.origin
            );
        }
        Self::Concentric { colour: Remap::between(own.camera(), &colour.calibration), depth: own }
    }

    /// To the colour camera's view, with pixels no finer than those of the depth, which is of `size`.
    fn registered(
        depth: &Described,
        size: [u32; 2],
        Described { calibration: colour, origin }: &Described,
        colour_from_depth: &Pose,
        facts: &mut Vec<Fact>,
    ) -> Result<Self> {
        let apart_m = colour_from_depth.translation.vector.norm();
        ensure!(
            apart_m < MAX_SEPARATION_M,
            "{origin}: the colour camera is {apart_m:.1} m from the depth camera; give their extrinsics in metres"
        );
        let (recorded, zoom) =
            (colour.size.unwrap_or(size), depth.calibration.pinhole[0] / colour.pinhole[0]);
        let view @ [width, height] =
            recorded.map(|side| ((f64::from(side) * zoom.min(1.0)).round() as u32).max(1));
        let apart_mm = apart_m * 1e3;
        facts.push((
            "registration",
            format!("depth moves {apart_mm:.1} mm into the colour camera, at {width}×{height}"),
        ));
        let colour = Remap::filled(&camera::resized(*colour, recorded, view), view);
        Ok(Self::Registered {
            depth: Registration::new(&depth.calibration, size, colour_from_depth, colour.camera()),
            colour,
        })
    }

    fn colour(&self) -> &Remap {
        let (Self::Shared(colour)
        | Self::Resampled(colour)
        | Self::Concentric { colour, .. }
        | Self::Registered { colour, .. }) = self;
        colour
    }
}

impl RgbdConverter {
    fn camera(&self) -> Camera {
        self.paths.colour().camera()
    }

    fn convert(&self, RawFrame { lead, partner }: &RawFrame) -> Converted {
        let mut damage = Vec::new();
        let depth = match self.depth(lead) {
            Ok(depth) => depth,
            Err(error) => return (None, vec![Damage(Kind::UnreadableDepth, error)]),
        };
        if depth.iter().all(|&metres| metres == 0.0) {
            damage.push(Damage(Kind::BlankDepth, Error::new(&lead.name, "no pixel has a depth")));
        }
        let mut frame = Frame { depth: Some(depth), ..blank_frame(lead.time, self.camera()) };
        if let Some(raw_image) = partner {
            match self.colour(raw_image) {
                Ok(colour) => {
                    (frame.colour, frame.colour_delay_s) = (Some(colour), raw_image.time - lead.time)
                }
                Err(error) => damage.push(Damage(Kind::UnreadableColour, error)),
            }
        }
        (Some(Shot::Frame(frame)), damage)
    }

    fn depth(&self, raw_image: &RawImage) -> Result<Array<f32>, Error> {
        let image = raw_image.open()?;
        if image.size() != self.size {
            return Err(misfit(&image, "depth", self.size).remedy("give every depth image the same size"));
        }
        let decode = |raw: &mut [f32]| image.decode_depth(self.units_per_metre, raw);
        let mut outcome = Ok(());
        let depth = Array::build(self.camera().pixels(), |depth| {
            outcome = match &self.paths {
                Paths::Shared(remap) | Paths::Concentric { depth: remap, .. } => {
                    remap.refocused(raw_image.refocus).depth(depth, decode)
                }
                Paths::Resampled(remap) => remap.refocused(raw_image.refocus).smooth_depth(depth, decode),
                Paths::Registered { depth: registration, .. } => registration.depth(depth, decode),
            };
        });
        outcome.map(|()| depth)
    }

    fn colour(&self, raw_image: &RawImage) -> Result<Array<[u8; 4]>, Error> {
        let image = raw_image.open()?;
        let remap = self.paths.colour().refocused(raw_image.refocus);
        let stream =
            if matches!(self.paths, Paths::Shared(_) | Paths::Resampled(_)) { "depth" } else { "colour" };
        if !have_one_shape([image.size(), remap.recorded_size()]) {
            let remedy = "give the colour's own calibration as `colour_camera`, or set `colour` to false";
            return Err(misfit(&image, stream, remap.recorded_size()).remedy(remedy));
        }
        let mut outcome = Ok(());
        let colour = Array::build(self.camera().pixels(), |colour| {
            outcome = remap.colour(colour, image.size(), |raw| image.decode_colour(raw));
        });
        outcome.map(|()| colour)
    }
}

fn misfit(image: &Image, stream: &str, [width, height]: [u32; 2]) -> Error {
    let [its_width, its_height] = image.size();
    image.error(format!("it is {its_width}×{its_height}, but the recording's {stream} is {width}×{height}"))
}
