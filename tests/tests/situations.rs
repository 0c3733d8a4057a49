//! `rgbd` in the world as it is: things that move, changing light, a sensor's faults, and any scale.

#![cfg(test)]

use std::sync::LazyLock;

use smalti_formats::{TumWriter, calibration};
use smalti_geometry::Camera;
use smalti_simulator::{Image, Scene, Simulation};
use smalti_tests::{Sandbox, Score, Truth};

const FRAMES: usize = 75;
const SIZE: [usize; 2] = [240, 180];

fn room() -> Simulation {
    Simulation::new(Scene::Room, 3).with_camera(Camera::centred(SIZE[0] as u32, SIZE[1] as u32, 197.0))
}

static IMAGES: LazyLock<Vec<Image>> = LazyLock::new(|| {
    let room = room();
    (0..FRAMES).map(|frame| room.frame(frame)).collect()
});

/// A pixel of one frame, with its place as shares of the image.
struct Pixel<'a> {
    frame: usize,
    index: usize,
    x: f32,
    y: f32,
    depth_m: &'a mut f32,
    colour: &'a mut [u8; 4],
}

impl Pixel<'_> {
    /// Shows a patterned thing, whose pattern has moved `shift` to the right.
    fn cover(self, depth_m: f32, shift: f32) {
        let pattern = (37.0 * (self.x - shift) + 2.0 * (23.0 * self.y).sin()).sin() * (31.0 * self.y).cos();
        (*self.depth_m, *self.colour) = (depth_m, [if pattern > 0.0 { 170 } else { 70 }; 4]);
    }

    fn light(self, gain: f32) {
        *self.colour = self.colour.map(|it| (f32::from(it) * gain) as u8);
    }
}

/// Runs on the room with every pixel changed, and asserts that the result is good and within `most_cm`.
fn run(flags: &str, most_cm: f64, change: impl Fn(Pixel)) -> (Sandbox, String) {
    let (sandbox, room) = (Sandbox::stock(), room());
    let mut writer = TumWriter::create(&sandbox.path("scan"), &room.camera()).unwrap();
    for (frame, image) in IMAGES.iter().enumerate() {
        let (mut depth, mut colour) = (image.depth.clone(), image.colour.clone());
        for (index, (depth_m, colour)) in depth.iter_mut().zip(&mut colour).enumerate() {
            let (x, y) =
                ((index % SIZE[0]) as f32 / SIZE[0] as f32, (index / SIZE[0]) as f32 / SIZE[1] as f32);
            change(Pixel { frame, index, x, y, depth_m, colour });
        }
        writer.add_frame(room.time(frame), &depth, Some(&colour)).unwrap();
    }
    writer.finish().unwrap();
    let outcome = sandbox.call(format!("run rgbd scan --set picture=null --set mesh=null {flags}").trim());
    outcome.expect_status(0).expect_stdout(&["verdict: good"]);
    let (tracked, error_cm) = (figure(&sandbox, "tracked"), figure(&sandbox, "scaled_ate_cm"));
    assert!(tracked == 1.0 && error_cm <= most_cm, "{tracked} tracked, within {error_cm} cm: {outcome}");
    (sandbox, outcome.stderr)
}

fn figure(sandbox: &Sandbox, name: &str) -> f64 {
    Score::new(&sandbox.path("smalti-out"), &Truth::simulated(room())).unwrap().figure(name).unwrap()
}

/// Asserts that the map holds nothing but the room.
#[track_caller]
fn assert_only_the_room(sandbox: &Sandbox) {
    let stray = figure(sandbox, "stray");
    assert!(stray < 0.005, "{stray} of the map is stray");
}

#[test]
fn the_robots_own_body_is_noted_and_is_not_in_the_map() {
    let (sandbox, notes) = run("", 1.0, |pixel| {
        let depth_m = 0.5 - 0.15 * pixel.y;
        if pixel.y > 0.8 + 0.04 * (13.0 * pixel.x).cos() {
            pixel.cover(depth_m, 0.0);
        }
    });
    assert!(notes.contains("travels with the camera"), "{notes}");
    assert_only_the_room(&sandbox);
}

#[test]
fn a_passer_by_neither_drags_the_pose_nor_stays_in_the_map() {
    let (sandbox, _) = run("", 1.0, |pixel| {
        let middle = 1.4 - 1.8 * pixel.frame as f32 / FRAMES as f32;
        let across = (pixel.x - middle) / 0.2;
        if across.abs() < 1.0 {
            pixel.cover(0.6 - 0.1 * (1.0 - across * across).sqrt(), middle);
        }
    });
    assert_only_the_room(&sandbox);
}

#[test]
fn exposure_that_leaps_and_lamps_that_flicker_lose_no_frame() {
    run("", 1.0, |pixel| {
        let (gain, band) =
            ([1.0, 2.5, 0.25][3 * pixel.frame / FRAMES], 16.0 * pixel.y + 2.1 * pixel.frame as f32);
        pixel.light(gain * (1.0 + 0.25 * band.sin()));
    });
}

#[test]
fn black_outside_the_colours_view_and_a_projectors_dots_are_not_texture() {
    let (_, notes) = run("", 1.0, |pixel| {
        let dot = (((pixel.index % SIZE[0] / 2) * 7919 + (pixel.index / SIZE[0] / 2) * 104_729) % 61)
            .is_multiple_of(29);
        let gain = if pixel.x < 0.15 || pixel.y > 0.85 { 0.0 } else { 0.5 + f32::from(dot) };
        pixel.light(gain);
    });
    assert!(notes.contains("black stands for no colour") && notes.contains("dots"), "{notes}");
}

#[test]
fn a_small_object_and_a_hall_are_mapped_whole() {
    for (units_per_metre, scale) in [(100_000, 0.05), (1000, 5.0)] {
        let (sandbox, _) = run(&format!("--depth-scale {units_per_metre}"), 1.0, |_| {});
        let complete = figure(&sandbox, "scaled_complete");
        assert!(complete > 0.9, "{complete} at a scale of {scale}");
    }
}

#[test]
fn late_colour_and_bent_depth_are_found_and_written_down() {
    let (sandbox, _) = run("", 1.0, |pixel| {
        *pixel.colour = IMAGES[pixel.frame.saturating_sub(1)].colour[pixel.index];
        let across = (pixel.x - 0.5) * SIZE[0] as f32 / 197.0;
        *pixel.depth_m /= 1.0 - 0.04 * across * across * *pixel.depth_m;
    });
    let file = sandbox.read("smalti-out/camera.yaml");
    let numbers = |key: &str| -> Vec<f64> {
        let line = file.lines().find_map(|line| line.strip_prefix(key)).unwrap_or_else(|| panic!("{file}"));
        line.split([' ', ',', '[', ']']).filter_map(|word| word.parse().ok()).collect()
    };
    assert!((numbers("colour_delay_s:")[0] + 1.0 / 30.0).abs() < 0.008, "{file}");
    assert!((numbers("depth_distortion:")[2] + 0.04).abs() < 0.012, "{file}");
    assert_eq!(calibration::read(&sandbox.path("smalti-out/camera.yaml")).unwrap().pinhole[0], 197.0);
}
