//! The node that all four fusers are.

mod base_mesh;
mod estimate;
mod kept;
mod map;
mod mask;
mod methods;
mod misfit;
mod sampled;

use std::marker::PhantomData;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_heights::{Base, HeightMap};
use smalti_mapfile::{Resumed, Surface};
use smalti_scan::Offsets;
use smalti_sdk::geometry::{Vector, se3};
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Change, Correction, Epochs, Estimate, FloorMask, Frame, saved,
};
use smalti_sdk::prelude::*;

use self::kept::SampledKeyframes;
use self::map::Map;
use self::methods::Method;
use self::sampled::SampledFrame;

/// `fusion.cells`.
pub type CellFuser = Fuser<methods::Cells>;
/// `fusion.mesh`.
pub type MeshFuser = Fuser<methods::Mesh>;
/// `fusion.rendering`.
pub type RenderingFuser = Fuser<methods::Rendering>;
/// `fusion.multiscale`.
pub type MultiscaleFuser = Fuser<methods::Multiscale>;

const FRAME: Wired<Frame> = Wired::new("frame", "Depth from any source, with colour or without.");
const POSE: Wired<CameraPose> = Wired::new("pose", "Its pose. A lost frame is not fused.");
const CORRECTION: Optional<Correction> =
    Optional::new("correction", "A change of the earlier poses, before this one.");
const SAVED: Optional<Resumed> = Optional::new("saved", "A saved map to go on from, or only to localise in.");
const FUSED_POSE: Output<CameraPose> = Output::new("pose", "The pose, after every correction so far.");
const APPLIED: Output<AppliedCorrections> = Output::new("applied", "The corrections that took effect.");
const SNAPSHOT: Output<HeightMap> = Output::new("map", "The whole map: at intervals, and at the end.");
const MASK: Output<FloorMask> = Output::new("mask", "Which of the frame's pixels the map takes for floor.");

/// Fuses depth frames into a height map, by the method `M`.
pub struct Fuser<M> {
    input: InputParams,
    map: Map,
    /// Kept only if a correction can come.
    keyframes: Option<SampledKeyframes>,
    /// A saved map and whether it is to stay as it is, until the camera is found in it.
    awaiting: Option<(HeightMap, bool)>,
    is_frozen: bool,
    epochs: Epochs,
    misfit: misfit::Misfit,
    /// The frames that came with a pose, and those of them that had a depth.
    offered: u32,
    shots: u32,
    has_changed: bool,
    method: PhantomData<M>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
// Serde cannot refuse unknown fields through nested flattening, so the schema does.
#[schemars(deny_unknown_fields)]
pub struct Params<M> {
    #[serde(flatten)]
    method: M,
    #[serde(flatten)]
    input: InputParams,
}

/// The parameters that the four share.
#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct InputParams {
    /// The world's direction of height. If the world is a level first camera, that is `[0, -1, 0]`.
    up: [f64; 3],
    /// What is higher than this is left out, such as ceilings and table tops that a robot passes under. By
    /// default, what is higher than the camera. It does not apply to a base mesh.
    ceiling_m: Option<f64>,
    /// The farthest depth used, in metres.
    #[schemars(range(min = 0.001))]
    far_m: f32,
    /// The standard deviation of depth at one metre, unless the frame has its own. It grows with the square of
    /// the distance.
    #[schemars(range(min = 0.00001, max = 0.1))]
    noise_at_1m: f32,
    /// A snapshot is taken at one fused frame in this many, so that a failure still leaves a map.
    #[schemars(range(min = 1))]
    snapshot_every: u32,
    /// The run's verdict is `doubtful` if a height map cannot represent more than this share of what was seen, such
    /// as walls and overhangs. By default there is no limit.
    #[schemars(range(min = 0.0, max = 1.0))]
    max_unfit: Option<f64>,
}

impl Default for InputParams {
    fn default() -> Self {
        Self {
            up: [0.0, 0.0, 1.0],
            ceiling_m: None,
            far_m: 50.0,
            noise_at_1m: 0.0015,
            snapshot_every: 10,
            max_unfit: None,
        }
    }
}

impl<M: Method> Node for Fuser<M> {
    const TYPE: &str = M::TYPE;
    const ABOUT: &str = M::ABOUT;
    const PORTS: &[Port] = ports![FRAME, POSE, CORRECTION, SAVED, FUSED_POSE, APPLIED, SNAPSHOT, MASK,];
    type Params = Params<M>;

    fn new(Params { method, input }: Params<M>, host: &Host) -> Result<Self> {
        let up = Vector::from(input.up).try_normalize(1e-9).filter(|up| up.sum().is_finite());
        let up = up.context("`up` has no direction: give one such as [0, 0, 1]")?;
        Ok(Self {
            input,
            map: Map::new(host.gpu()?, method.scheme(), up, input.ceiling_m)?,
            keyframes: host.is_wired(CORRECTION).then(SampledKeyframes::default),
            awaiting: None,
            is_frozen: false,
            epochs: Epochs::default(),
            misfit: misfit::Misfit::default(),
            offered: 0,
            shots: 0,
            has_changed: false,
            method: PhantomData,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let mut snapshot_due = tick.is_closing();
        if let Some(resumed) = tick.read(SAVED)? {
            self.expect(resumed)?;
        }
        if let Some(correction) = tick.read(CORRECTION)? {
            self.correct(tick, correction)?;
        }
        if let Some(CameraPose { stamp, estimate }) = tick.read(POSE)? {
            let estimate = estimate.map(|estimate| self.epochs.rebased(estimate));
            estimate.iter().try_for_each(|estimate| self.enter(estimate.basis.segment, tick.host()))?;
            if let Some((estimate, frame)) = estimate.zip(tick.read(FRAME)?.filter(|it| it.stamp == stamp)) {
                snapshot_due |= self.shots.is_multiple_of(self.input.snapshot_every);
                self.fuse(tick, &frame, &estimate)?;
            }
            tick.write(FUSED_POSE, &CameraPose { stamp, estimate })?;
        }
        if let Some(keyframes) = self.keyframes.as_mut().filter(|_| tick.is_closing()) {
            self.has_changed |= keyframes.rebuild_if_wrong(&mut self.map, tick.host())?;
        }
        if snapshot_due && std::mem::take(&mut self.has_changed) {
            self.map.snapshot().iter().try_for_each(|map| tick.write(SNAPSHOT, map))?;
        }
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        debug!("{:.3} of what was seen is no height", self.misfit.share());
        if self.input.max_unfit.is_some_and(|most| self.misfit.share() > most) {
            host.doubtful(&format!(
                "this scene is no height map: {:.0}% of what was seen is a wall, an overhang or above the camera, \
                 and is flattened or left out; the graph `video` maps it in full 3D",
                100.0 * self.misfit.share()
            ));
        }
        self.keyframes.iter().for_each(SampledKeyframes::report);
        let cause = match &self.map.base {
            _ if self.offered == 0 || !self.map.tiles.is_empty() => return Ok(()),
            _ if self.shots == 0 => "no frame has a depth within `far_m`: check that, and the depth's unit",
            Base::Mesh(_) => {
                "nothing was seen near the outside of the base mesh: check that it is in metres and in the poses' \
                 world, and that its faces are anticlockwise from outside, or raise `reach_m`"
            }
            Base::Plane { .. } => {
                "all that was seen lies above the ceiling, which is the camera's height unless `ceiling_m` is set: \
                 check that `up` is the world's direction of height"
            }
        };
        bail!("the height map is empty, because {cause}")
    }
}

impl<M> Fuser<M> {
    /// Takes note of what the run starts from.
    fn expect(&mut self, Resumed { map, is_frozen, has_given_poses, .. }: Resumed) -> Result<()> {
        // Given poses are corrected only to bring them into the frame of a map that was tracked.
        if has_given_poses && map.as_ref().is_none_or(|map| map.has_given_poses) {
            self.keyframes = None;
        }
        if let Some(Surface::Heights(heights)) = map.map(|map| map.surface) {
            self.map.check_saved(&heights)?;
            self.awaiting = Some((HeightMap { segment: saved::FIRST, ..heights }, is_frozen));
        }
        Ok(())
    }

    /// Puts the saved map in the place of the run's own, when the camera first comes into its segment.
    fn enter(&mut self, segment: u32, host: &Host) -> Result<()> {
        let Some((heights, is_frozen)) = self.awaiting.take_if(|(it, _)| it.segment == segment) else {
            return Ok(());
        };
        (self.is_frozen, self.has_changed) = (is_frozen, true);
        self.keyframes.take_if(|_| is_frozen);
        self.keyframes.iter_mut().for_each(SampledKeyframes::unfuse);
        self.map.offset = Offsets::of(host)?.of_segment(segment);
        self.map.resume(heights)
    }

    fn correct(&mut self, tick: &mut Tick, correction: Correction) -> Result<()> {
        if correction.basis.epoch != self.epochs.current() {
            tick.host().count("stale_corrections", 1.0);
            return Ok(());
        }
        tick.host().count("corrections", 1.0);
        self.epochs.advance(&correction, tick.index());
        if let Change::Join { into, .. } = correction.change {
            self.enter(into, tick.host())?;
        }
        if let Some(keyframes) = &mut self.keyframes {
            keyframes.correct(&correction, &mut self.map, tick.host())?;
            self.has_changed = true;
        } else {
            ensure!(
                self.is_frozen,
                "a correction came for poses that are given: set `saved.given_poses` to false"
            );
        }
        tick.write(APPLIED, &AppliedCorrections(vec![correction]))
    }

    fn fuse(&mut self, tick: &mut Tick, frame: &Frame, estimate: &Estimate) -> Result<()> {
        ensure!(
            se3::is_finite(&estimate.world_from_camera),
            "the pose at {} s is not finite",
            frame.stamp.time
        );
        self.offered += 1;
        let Some(sampled) = SampledFrame::new(frame, estimate, self.input.far_m, self.input.noise_at_1m)?
        else {
            return Ok(());
        };
        self.shots += 1;
        if self.input.max_unfit.is_some() {
            self.misfit.add(&sampled, &self.input.up.into());
        }
        if self.map.segment.is_none() {
            self.map.offset = Offsets::of(tick.host())?.of_segment(sampled.segment);
            self.map.check_scale(&sampled)?;
            self.map.reset(&sampled);
        }
        if self.map.segment == Some(sampled.segment) {
            let measured = self.map.measure(&sampled)?;
            if !self.is_frozen {
                self.map.fuse(&measured)?;
                self.has_changed = true;
                tick.host().count("fused", 1.0);
            }
            if tick.host().is_wired(MASK) {
                mask::of(&sampled, &measured, &self.map)
                    .iter()
                    .try_for_each(|mask| tick.write(MASK, mask))?;
            }
        }
        self.keyframes
            .iter_mut()
            .try_for_each(|keyframes| keyframes.add(sampled.clone(), &mut self.map, tick.host()))
    }
}
