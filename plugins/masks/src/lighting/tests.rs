use smalti_harness::{Harness, json};
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::Stamp;

use super::*;

/// What the node makes of an image of this brightness and depth.
fn outputs(
    grey: impl Fn(u32, u32) -> u8,
    depth_m: impl Fn(u32, u32) -> f32,
) -> (Option<Mask>, Option<Frame>) {
    let pixels = || (0..201 * 151).map(|at| (at % 201, at / 201));
    let frame = Frame {
        colour: Some(pixels().map(|(x, y)| [grey(x, y); 4]).collect()),
        depth: Some(pixels().map(|(x, y)| depth_m(x, y)).collect()),
        ..Frame::blank(Stamp::new(0, 0.0), Camera::centred(201, 151, 170.0))
    };
    let mut node = Harness::new::<Lighting>(json!({})).unwrap();
    node.feed("frame", &frame).unwrap().tick().unwrap();
    (node.output("mask").unwrap(), node.output("colour").unwrap())
}

#[test]
fn black_is_no_colour_at_the_border_and_in_holes_but_is_on_a_black_thing() {
    let is_middle = |x: u32, y: u32| (80..120).contains(&x) && (50..90).contains(&y);
    let (patch, hole) = (|x, y| if is_middle(x, y) { 0 } else { 90 }, |x, y| f32::from(!is_middle(x, y)));
    let count =
        |mask: Option<Mask>| mask.map(|it| it.flags.iter().filter(|it| **it == Mask::COLOURLESS).count());
    assert_eq!(count(outputs(patch, |_, _| 1.0).0), None);
    assert_eq!(count(outputs(patch, hole).0), Some(1600));
    assert_eq!(count(outputs(|_, y| if y < 10 { 0 } else { 90 }, |_, _| 1.0).0), Some(2010));
}

#[test]
fn bright_dots_go_and_an_edge_stays_but_speckles_of_both_kinds_are_texture() {
    let (step, is_dot) =
        (|x: u32| if x < 100 { 60 } else { 120 }, |x: u32, y: u32| x % 11 < 2 && (y + x / 11) % 9 < 2);
    let cleaned =
        outputs(|x, y| step(x) + 80 * u8::from(is_dot(x, y)), |_, _| 1.0).1.unwrap().colour.unwrap();
    let wrong = (0..).zip(&*cleaned).filter(|(at, pixel)| **pixel != [step(at % 201); 4]).count();
    assert!(wrong < 100, "{wrong}");
    let speckled = |x, y| step(x) + 50 * u8::from(is_dot(x, y)) - 50 * u8::from(is_dot(x + 5, y + 4));
    assert!(outputs(speckled, |_, _| 1.0).1.is_none());
    let carpet = |x, y| step(x) + 80 * u8::from(y > 100 && is_dot(x, y));
    assert!(outputs(carpet, |_, _| 1.0).1.is_none());
}

#[test]
fn a_picture_that_repeats_has_no_colour_unless_it_says_when_it_was_taken_or_depth_repeats_too() {
    let mut node = Harness::new::<Lighting>(json!({})).unwrap();
    let shown =
        [(90, 1.0, 0.0), (90, 1.1, -0.1), (91, 1.2, 0.0), (91, 1.2, 0.0), (91, 1.3, 0.0), (92, 1.4, 0.0)];
    let is_masked = |(tick, (grey, depth_m, colour_delay_s)): (u32, (u8, f32, f64))| {
        let frame = Frame {
            colour: Some([[grey; 4]; 12][..].into()),
            depth: Some([depth_m; 12][..].into()),
            colour_delay_s,
            ..Frame::blank(Stamp::new(tick.into(), f64::from(tick) / 10.0), Camera::centred(4, 3, 4.0))
        };
        node.feed("frame", &frame).unwrap().tick().unwrap().output::<Mask>("mask").unwrap().is_some()
    };
    assert_eq!(Vec::from_iter((0..).zip(shown).map(is_masked)), [false, false, false, false, true, false]);
}
