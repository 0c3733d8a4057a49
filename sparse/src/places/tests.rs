use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::{Descriptors, Features, Frame, Keyframe, Stamp};
use smalti_simulator::{Scene, Simulation};

use super::*;

fn room() -> Simulation {
    Simulation::new(Scene::Room, 5).with_camera(Camera::centred(481, 361, 390.0))
}

fn keyframe(room: &Simulation, index: usize, light: impl Fn(u8) -> u8) -> Keyframe {
    let image = room.frame(index);
    let colour = Some(image.colour.iter().map(|pixel| pixel.map(&light)).collect());
    let blank = Frame::blank(Stamp::new(index as u64, 0.0), room.camera());
    describe(Keyframe::of(&Frame { depth: Some(image.depth[..].into()), colour, ..blank }))
}

fn dusk(value: u8) -> u8 {
    (90.0 * (f32::from(value) / 255.0).powf(1.4)) as u8
}

fn error_m(room: &Simulation, [known, live]: [usize; 2], known_from_live: &Pose) -> f64 {
    (room.pose(known) * known_from_live).inv_mul(&room.pose(live)).translation.vector.norm()
}

#[test]
fn every_overlap_that_is_reported_is_true_and_some_are_wide_and_in_other_light() {
    let (room, mut index) = (room(), Index::default());
    let known = Vec::from_iter((0..room.frames()).step_by(30).map(|at| keyframe(&room, at, |value| value)));
    known.iter().enumerate().for_each(|(id, it)| index.insert(id as u64, it.features.as_ref().unwrap()));
    let (mut found, mut widest) = (0, 0.0_f64);
    for at in (15..room.frames()).step_by(30) {
        let live = keyframe(&room, at, dusk);
        let ranking = index.search(live.features.as_ref().unwrap(), |_| true);
        for (rank, &(id, _)) in ranking.iter().enumerate() {
            let Some(overlap) = compare(&known[id as usize], &live, None) else { continue };
            let error_m = error_m(&room, [30 * id as usize, at], &overlap.known_from_live);
            let sigma_m = overlap.information.try_inverse().unwrap().fixed_view::<3, 3>(0, 0).trace().sqrt();
            assert!(
                error_m < 0.02 + 4.0 * sigma_m && error_m < 0.3,
                "{id} and {at}: {error_m} m, {sigma_m} m"
            );
            found += usize::from(rank == 0);
            widest = widest.max((overlap.known_from_live * Vector::z()).angle(&Vector::z()).to_degrees());
        }
    }
    assert!(found + 1 >= known.len() && widest > 30.0, "{found} of {}, {widest}°", known.len());
}

#[test]
fn descriptors_of_any_length_or_of_floats_serve_as_well() {
    let room = room();
    let longer =
        |bytes: &[u8]| Descriptors::Binary(bytes.chunks(32).flat_map(|it| [it, &it[..9]].concat()).collect());
    let floats = |bytes: &[u8]| {
        Descriptors::Float(
            bytes.iter().flat_map(|byte| (0..8).map(move |bit| f32::from(byte >> bit & 1))).collect(),
        )
    };
    for convert in [&longer as &dyn Fn(&[u8]) -> Descriptors, &floats] {
        let [near, far, live] = [40, 200, 46].map(|at| {
            let mut keyframe = keyframe(&room, at, |value| value);
            let Some(Features { descriptors, .. }) = &mut keyframe.features else { panic!() };
            let Descriptors::Binary(bytes) = &descriptors else { panic!() };
            *descriptors = convert(bytes);
            keyframe
        });
        let mut index = Index::default();
        [&far, &near].into_iter().for_each(|it| index.insert(it.stamp.tick, it.features.as_ref().unwrap()));
        assert_eq!(index.search(live.features.as_ref().unwrap(), |_| true)[0].0, 40);
        assert!(error_m(&room, [40, 46], &compare(&near, &live, None).unwrap().known_from_live) < 0.02);
    }
}

#[test]
fn the_same_picture_on_another_shape_is_another_place() {
    let known = keyframe(&room(), 40, |value| value);
    let mut live = known.clone();
    assert!(compare(&known, &live, None).is_some());
    let deeper = |(at, depth): (usize, &f32)| if at % 481 > 240 { 1.5 * depth } else { *depth };
    live.depth = Some(known.depth.as_ref().unwrap().iter().enumerate().map(deeper).collect());
    assert!(compare(&known, &live, None).is_none());
}
