//! Clips depth to a range, and averages blocks of inverse depth and of colour.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::{Batch, Buffer, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::messages::{Frame, Mask};
use smalti_sdk::{Context, Result};

use super::Preparation;

static BIN: Kernel = kernel!("depth/bin.wgsl");

/// The tangent of the steepest angle at which a surface is told from an edge: about 84°.
pub(super) const STEEPEST_SLOPE: f32 = 10.0;
/// Two measurements of one surface differ by less than this many standard deviations.
const NOISE_SPAN: f32 = 5.0;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    speed: [f32; 3],
    readout: f32,
    turn_rate: [f32; 3],
    colour_delay: f32,
    camera: Pinhole,
    source_size: [u32; 2],
    steps: u32,
    binning: u32,
    has_colour: u32,
    near: f32,
    far: f32,
    noise: f32,
    slope: f32,
    distortion: [f32; 5],
    colourless_bit: u32,
    padding: [u32; 3],
}

pub(super) struct Binned {
    pub camera: Camera,
    /// One over depth, which is linear in the pixel on a plane; zero where unknown.
    pub inverses: Buffer<f32>,
    /// As in a texel.
    pub colours: Buffer<u32>,
}

pub(super) fn bin(batch: &mut Batch, frame: &Frame, how: &Preparation) -> Result<Binned> {
    let (source, colour) = (&frame.camera, frame.colour.as_deref());
    let depth = frame.depth.as_deref().context("the frame has no depth image")?;
    let (gpu, camera) = (batch.gpu(), source.binned(how.binning));
    let masked_depth =
        masked(depth, how, !Mask::COLOURLESS, |metres, is_masked| if is_masked { 0.0 } else { metres });
    let masked_colour = colour.and_then(|colour| {
        masked(colour, how, Mask::COLOURLESS | Mask::UNTRUSTED, |[red, green, blue, _], is_masked| {
            [red, green, blue, is_masked.into()]
        })
    });
    let depths = gpu.upload(masked_depth.as_deref().unwrap_or(depth))?;
    let rgba = gpu.upload(masked_colour.as_deref().or(colour).unwrap_or(&[[0; 4]]))?;
    let (mut inverses, mut colours) = (gpu.allocate(camera.pixels())?, gpu.allocate(camera.pixels())?);
    let grid = gpu.grid(camera.pixels());
    let constants = Constants {
        speed: how.velocity.fixed_rows::<3>(0).into_owned().cast::<f32>().into(),
        readout: (frame.readout_s + how.calibration.readout_s) as f32,
        turn_rate: how.velocity.fixed_rows::<3>(3).into_owned().cast::<f32>().into(),
        colour_delay: (frame.colour_delay_s + how.calibration.colour_delay_s) as f32,
        camera: (&camera).into(),
        source_size: [source.width, source.height],
        steps: grid.steps,
        binning: how.binning,
        has_colour: colour.is_some().into(),
        near: *how.range_m.start(),
        far: *how.range_m.end(),
        noise: NOISE_SPAN * how.noise_at_1m,
        slope: STEEPEST_SLOPE * (how.binning - 1) as f32 / source.fx as f32,
        distortion: how.calibration.depth_distortion.map(|it| it as f32),
        colourless_bit: if masked_colour.is_some() { 1 << 24 } else { 0 },
        padding: [0; 3],
    };
    batch.dispatch(
        &BIN,
        &constants,
        &[depths.bind(), rgba.bind(), inverses.bind_mut(), colours.bind_mut()],
        grid.groups,
    )?;
    Ok(Binned { camera, inverses: inverses.freeze(), colours: colours.freeze() })
}

/// An image with the pixels changed that have one of these flags, if any has.
fn masked<T: Copy>(
    image: &[T],
    how: &Preparation,
    flags: u8,
    change: impl Fn(T, bool) -> T,
) -> Option<Vec<T>> {
    let mask = how.mask.as_ref().filter(|mask| mask.iter().fold(0, |all, it| all | it) & flags != 0)?;
    Some(image.iter().zip(mask).map(|(&pixel, it)| change(pixel, it & flags != 0)).collect())
}
