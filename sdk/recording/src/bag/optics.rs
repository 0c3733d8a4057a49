//! A bag's cameras: from its camera-info topics, placed by its static transforms.

use smalti_formats::calibration::{Calibration, UNKNOWN_MODEL_REMEDY};
use smalti_ros::TransformTree;
use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::warn;

use super::choice::{Chooser, Images, REGISTERED, is_rectified, lies_beside, named};
use super::topics::{Sampled, is_camera};
use crate::camera::{MIN_BASELINE_M, have_one_shape};
use crate::optics::{CameraHints, Described, Optics};
use crate::paths::mentions;
use crate::{Options, Sensor};

/// The cameras of one device look the same way to within this angle. A frame that is turned further is
/// not an optical one.
const MAX_TURN_RAD: f64 = 0.6;

pub(super) fn hints(
    chooser: &Chooser,
    (lead, partner): (&Images, Option<&Images>),
    tree: &TransformTree,
    options: &Options,
) -> CameraHints {
    let cameras = &chooser.topics.cameras;
    let chosen = options.camera.as_deref().and_then(|name| named(cameras, name));
    let theirs = partner.and_then(|partner| Some((chooser.own_camera(partner)?, partner)));
    let own = chosen.or_else(|| chooser.own_camera(lead));
    // No other camera may stand in for one whose lens is not understood.
    let unknown =
        [Some(lead).filter(|_| chosen.is_none()), partner].into_iter().flatten().find_map(|images| {
            let faults = chooser.topics.faults(|topic| lies_beside(&topic.name, &images.channel));
            faults.into_iter().find(|fault| fault.contains(UNKNOWN_MODEL_REMEDY))
        });
    if unknown.is_some() {
        return CameraHints { lack: unknown, ..CameraHints::default() };
    }
    // Depth that has no camera of its own can only be taken as registered.
    let borrowed = theirs.map(|(camera, _)| camera).filter(|_| options.kind == Sensor::Rgbd);
    let only = cameras.first().filter(|_| cameras.len() == 1);
    let Some(camera) = own.or(borrowed).or(only) else {
        let faults = chooser.topics.faults(is_camera).join(", and ");
        let lack = if faults.is_empty() {
            format!("{} has no camera-info topic", lead.channel.name)
        } else {
            faults
        };
        return CameraHints { lack: Some(lack), ..CameraHints::default() };
    };
    let mut optics = Optics::from(described(camera, lead, options));
    if let Some(partner) = partner {
        let partner_from_lead = tree.lookup(&partner.channel.frame, &lead.channel.frame);
        // One camera-info topic describes two cameras only if one's images are rectified and the other's not.
        let differ =
            options.kind == Sensor::Rgbd && is_rectified(&lead.channel) != is_rectified(&partner.channel);
        optics.partner = theirs
            .filter(|(other, _)| {
                other.channel.index != camera.channel.index
                    || (differ && own.is_some_and(|own| own.first.is_distorted()))
            })
            .map(|(other, _)| described(other, partner, options));
        match options.kind {
            Sensor::Stereo => place_rig(&mut optics, partner_from_lead),
            _ => place_colour(&mut optics, [lead, partner], partner_from_lead),
        }
    }
    CameraHints { optics: Some(optics), is_chosen: chosen.is_some(), ..CameraHints::default() }
}

fn described(camera: &Sampled<Calibration>, images: &Images, options: &Options) -> Described {
    // With `rectified`, the rig does this for any calibration.
    let is_rectified =
        is_rectified(&images.channel) && !(options.rectified && options.kind == Sensor::Stereo);
    let described = Described {
        calibration: camera.first.rectified().filter(|_| is_rectified).unwrap_or(camera.first),
        origin: format!("the topic {}", camera.channel.name),
    };
    // Drivers that thin their images out often go on sending the sensor's calibration.
    match camera.first.size {
        Some(size) if size != images.first.size && have_one_shape([size, images.first.size]) => {
            described.resized(size, images.first.size)
        }
        _ => described,
    }
}

/// The projection matrices place a stereo pair. Where they do not, the frames do.
fn place_rig(Optics { lead, partner, .. }: &mut Optics, right_from_left: Option<Pose>) {
    let (Some(right), Some(right_from_left)) = (partner, right_from_left) else { return };
    let places = lead.calibration.rig_from_camera.zip(right.calibration.rig_from_camera);
    if places.is_none_or(|(left, right)| left.inv_mul(&right).translation.vector.norm() < MIN_BASELINE_M) {
        lead.calibration.rig_from_camera = Some(Pose::identity());
        right.calibration.rig_from_camera = Some(right_from_left.inverse());
    }
}

fn place_colour(optics: &mut Optics, [depth, colour]: [&Images; 2], colour_from_depth: Option<Pose>) {
    let (depth, colour) = (&depth.channel, &colour.channel);
    if mentions(&depth.name, REGISTERED) || depth.frame == colour.frame {
        optics.partner_from_lead = optics.partner.as_ref().map(|_| Pose::identity());
    } else if optics.partner.is_none() {
        warn!(
            "{} and {} are in different frames, but only {} describes a camera, so the depth is taken to be \
             registered already",
            depth.name, colour.name, optics.lead.origin
        );
    } else {
        optics.partner_from_lead = colour_from_depth.filter(|pose| pose.rotation.angle() < MAX_TURN_RAD);
        if optics.partner_from_lead.is_none() {
            warn!(
                "no static transform joins the optical frames `{}` and `{}`, so the depth is not registered",
                depth.frame, colour.frame
            );
        }
    }
}
