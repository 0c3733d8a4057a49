use smalti_harness::{Harness, Room, json};
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::Estimate;

use super::*;

/// The node in the room, with true poses that come two ticks late.
struct Scan {
    room: Room,
    node: Harness,
    poses: Vec<CameraPose>,
}

/// A patterned slab that faces the camera: its columns and rows as shares of the image, and its depth.
type Slab = ([f32; 2], [f32; 2], f32);

impl Scan {
    fn new() -> Self {
        Self { room: Room::default(), node: Harness::new::<Moving>(json!({})).unwrap(), poses: Vec::new() }
    }

    /// Shows a place of the room's path, and gives the share of the slab that is masked, and that of the rest.
    fn show(&mut self, place: usize, (columns, rows, slab_m): Slab) -> [f64; 2] {
        let (tick, pose) = (self.poses.len(), self.room.0.pose(place));
        let mut frame = self.room.frame(tick as u64, &pose);
        frame.stamp = Stamp::new(tick as u64, tick as f64 / 30.0);
        let Camera { width, height, .. } = frame.camera;
        let is_slab = |at: u32| {
            let (x, y) = ((at % width) as f32 / width as f32, (at / width) as f32 / height as f32);
            (columns[0]..columns[1]).contains(&x) && (rows[0]..rows[1]).contains(&y)
        };
        let paint = |at: u32| [40 + 150 * ((at % width / 5 + at / width / 5) % 2) as u8; 4];
        frame.depth = frame.depth.map(|all| (0..).zip(&*all).map(|(at, it)| if is_slab(at) { slab_m } else { *it }).collect::<Vec<_>>()[..].into());
        frame.colour = frame.colour.map(|all| {
            (0..).zip(&*all).map(|(at, it)| if is_slab(at) { paint(at) } else { *it }).collect::<Vec<_>>()[..]
                .into()
        });
        self.poses.push(CameraPose { stamp: frame.stamp, estimate: Some(Estimate::given(pose)) });
        if let Some(late) = tick.checked_sub(2) {
            self.node.feed("pose", &self.poses[late]).unwrap();
        }
        let mask: Option<Mask> =
            self.node.feed("frame", &frame).unwrap().tick().unwrap().output("mask").unwrap();
        let flags = Mask::union(mask.as_slice(), frame.stamp, &frame.camera).unwrap_or_default();
        [true, false].map(|wanted| {
            let pixels = (0..width * height).filter(|&at| is_slab(at) == wanted);
            let masked = pixels.clone().filter(|&at| flags.get(at as usize).is_some_and(|it| *it != 0));
            masked.count() as f64 / pixels.count().max(1) as f64
        })
    }
}

const NONE: Slab = ([0.0; 2], [0.0; 2], 0.0);

#[test]
fn nothing_of_a_still_room_is_masked() {
    let mut scan = Scan::new();
    assert!((0..40).all(|step| scan.show(2 * step, NONE) == [0.0; 2]));
}

#[test]
fn what_comes_into_view_is_masked_until_it_has_long_stood_still() {
    let (mut scan, slab) = (Scan::new(), ([0.3, 0.6], [0.2, 0.8], 0.7));
    (0..150).for_each(|_| _ = scan.show(40, NONE));
    let masked = Vec::from_iter((0..260).map(|_| scan.show(40, slab)));
    assert!(masked[..120].iter().all(|&[slab, rest]| slab == 1.0 && rest < 0.03), "{masked:.2?}");
    assert_eq!(masked[259], [0.0; 2]);
}

#[test]
fn what_was_there_from_the_start_is_masked_whole_once_it_leaves_sideways_or_away() {
    let sideways = |step: f32| -> Slab { ([0.0, 0.4 - 0.01 * step], [0.1, 0.9], 0.7) };
    let away = |step: f32| -> Slab { ([0.3, 0.6], [0.2, 0.8], 0.6 + 0.02 * step) };
    for slab in [&sideways as &dyn Fn(f32) -> Slab, &away] {
        let mut scan = Scan::new();
        let masked = Vec::from_iter((0..15).map(|_| scan.show(40, slab(0.0))[0]));
        assert!(masked[0] == 0.0 && masked[1..9] == [1.0; 8] && masked[11..] == [0.0; 4], "{masked:.2?}");
        let [slab, rest] = (0..20_u8).fold([0.0; 2], |_, step| scan.show(40, slab(step.into())));
        assert!(slab > 0.99 && rest < 0.05, "{slab}, {rest}");
    }
}

#[test]
fn someone_who_halts_is_known_again_after_the_camera_has_looked_away() {
    let (mut scan, at) = (Scan::new(), |left: f32| -> Slab { ([left, left + 0.2], [0.2, 0.8], 0.7) });
    // It is in view from the start, so nothing is ever seen past where it sways, and it enters no free space there.
    (0..60_u8).for_each(|step| _ = scan.show(40, at(0.4 + 0.06 * (f32::from(step) / 4.0).sin())));
    for _ in 0..15 {
        let (stamp, flags) = (Stamp::new(scan.poses.len() as u64, 0.0), [Mask::UNTRUSTED][..].into());
        scan.node.feed("mask", &Mask { stamp, camera: Camera::centred(1, 1, 2.0), flags }).unwrap();
        scan.show(40, at(0.4));
    }
    let masked = Vec::from_iter((0..20).map(|_| scan.show(40, at(0.4))[0]));
    assert!(masked.iter().all(|share| *share > 0.99), "{masked:.2?}");
}

#[test]
fn a_part_of_the_robot_stays_masked_when_the_camera_stops_and_is_cleared_from_the_first_frame() {
    let (mut scan, body, mut first_cleared) = (Scan::new(), ([0.2, 0.8], [0.8, 1.0], 0.3), u64::MAX);
    for place in (0..60).chain([60; 200]) {
        let [masked, rest] = scan.show(place, body);
        assert!(place < 20 || (masked > 0.99 && rest < 0.05), "at {place}: {masked}, {rest}");
        let free: Keyframes = scan.node.output("free").unwrap().unwrap_or_default();
        let covering =
            free.0.iter().filter(|it| it.depth.iter().flat_map(|it| it.iter()).any(|it| *it > 0.3));
        first_cleared = covering.map(|it| it.stamp.tick).fold(first_cleared, u64::min);
    }
    assert_eq!(first_cleared, 0);
}

#[test]
fn a_part_that_is_too_near_for_depth_is_found_by_its_pattern() {
    let mut scan = Scan::new();
    let [masked, rest] = (0..30).fold([0.0; 2], |_, place| scan.show(place, ([0.2, 0.8], [0.7, 1.0], 0.0)));
    assert!(masked > 0.5 && rest < 0.01, "{masked}, {rest}");
}

#[test]
fn the_place_that_something_has_left_is_cleared_and_no_other() {
    let (mut scan, mut cleared) = (Scan::new(), 0.0_f64);
    (0..20).for_each(|_| _ = scan.show(40, ([0.3, 0.6], [0.2, 0.8], 0.5)));
    for _ in 0..8 {
        scan.show(40, NONE);
        for depth in scan
            .node
            .output::<Keyframes>("free")
            .unwrap()
            .unwrap_or_default()
            .0
            .iter()
            .flat_map(|it| &it.depth)
        {
            cleared = cleared.max(depth.iter().filter(|it| **it > 0.5).count() as f64 / depth.len() as f64);
        }
    }
    assert!((0.16..0.21).contains(&cleared), "{cleared}");
}

#[test]
fn a_given_mask_is_passed_on_and_what_it_hides_is_no_evidence() {
    let mut scan = Scan::new();
    for tick in 0..30 {
        let flags = [0, Mask::UNTRUSTED][..].into();
        let given = Mask { stamp: Stamp::new(tick, 0.0), camera: Camera::centred(2, 1, 2.0), flags };
        scan.node.feed("mask", &given).unwrap();
        let [hidden, rest] = scan.show(40, ([0.5, 1.0], [0.0, 1.0], if tick < 15 { 9.0 } else { 0.5 }));
        assert!(hidden == 1.0 && rest < 0.02, "{hidden}, {rest}");
        assert_eq!(scan.node.report().counters["masked_frames"], 0.0);
    }
}

#[test]
fn tiny_images_bad_depth_and_a_changing_camera_are_borne() {
    let mut node = Harness::new::<Moving>(json!({})).unwrap();
    let sizes = [[1, 1], [1, 9], [9, 1], [8, 6], [40, 30]].into_iter().flat_map(|size| [size; 12]);
    for (tick, [width, height]) in (0_u32..).zip(sizes) {
        let stamp = |tick: u32| Stamp::new(tick.into(), f64::from(tick % 20) / 10.0);
        let camera = Camera::centred(width, height, 20.0);
        let depth = |at: u32| [1.0, f32::NAN, 3.0, -1.0, f32::INFINITY, 0.5][((at / 7 + tick) % 6) as usize];
        let frame = Frame {
            depth: Some((0..width * height).map(depth).collect()),
            ..Frame::blank(stamp(tick), camera)
        };
        let pose = CameraPose {
            stamp: stamp(tick.saturating_sub(2)),
            estimate: Some(Estimate::given(Pose::identity())),
        };
        node.feed("frame", &frame).unwrap().feed("pose", &pose).unwrap().tick().unwrap();
        let mask: Option<Mask> = node.output("mask").unwrap();
        assert!(mask.is_none_or(|mask| mask.flags.len() == camera.pixels()));
    }
}
