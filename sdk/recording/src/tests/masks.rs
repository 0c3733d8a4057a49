//! Masks, and the frames that they go with.

use smalti_formats::klg::KlgWriter;
use smalti_sdk::messages::Mask;

use super::*;

impl Scratch {
    /// A mask of `size` in which only the first pixels are not black.
    fn mask(&self, name: &str, size: [u32; 2], marked: usize) {
        let mut pixels = vec![[0; 4]; (size[0] * size[1]) as usize];
        pixels[..marked].fill([0, 1, 0, 255]);
        image::write_colour(&self.path(name), size, &pixels).unwrap();
    }
}

impl Read {
    /// How many pixels each frame's mask leaves out.
    fn masked(&self) -> Vec<Option<usize>> {
        let count = |mask: &Mask| mask.flags.iter().filter(|&&flags| flags != 0).count();
        self.moments.iter().map(|moment| moment.mask.as_ref().map(count)).collect()
    }
}

/// Four frames, whose colour is 5 ms late.
fn timed() -> Scratch {
    let scratch = Scratch::new();
    for frame in 0..4 {
        scratch.depth(&format!("depth/1305031102.{frame}00.png"), frame, 5000.0);
        scratch.colour(&format!("rgb/1305031102.{frame}05.png"), frame);
    }
    scratch.write("K.txt", MATRIX);
    scratch
}

#[test]
fn one_mask_of_any_size_holds_for_every_frame_and_turns_with_the_image() {
    let scratch = timed();
    scratch.mask("top.png", [32, 24], 32 * 6);
    let read = scratch.read("", json!({ "mask": "top.png" }));
    assert_eq!(read.masked(), [Some(48); 4]);
    read.assert_tells("top.png leaves out 25.0% of every frame");
    let mask = read.moments[0].mask.as_ref().unwrap();
    assert_eq!((mask.camera, mask.flags[47], mask.flags[48]), (CAMERA, Mask::UNTRUSTED | Mask::UNMAPPED, 0));

    let flipped = scratch.read("", json!({ "mask": "top.png", "camera": "14,-14,7.5,5.5" }));
    let flags = &flipped.moments[0].mask.as_ref().unwrap().flags;
    assert!(flags[..PIXELS - 48].iter().all(|&it| it == 0) && !flags[PIXELS - 48..].contains(&0));
}

#[test]
fn a_mask_lands_where_the_colour_that_it_was_drawn_on_does() {
    let (scratch, size) = (Scratch::new(), [64, 36]);
    let half = Vec::from_iter((0..64 * 36).map(|pixel| [if pixel % 64 < 24 { 255 } else { 0 }; 4]));
    image::write_colour(&scratch.path("color/0.png"), size, &half).unwrap();
    scratch.depth("depth/0.png", 0, 1000.0);
    let cameras = "depth: { K: [14, 14, 7.5, 5.5] }\n\
                   color: { K: [28, 28, 31.5, 17.5], D: [-0.1, 0, 0, 0], width: 64, height: 36 }\n";
    for extrinsics in ["", "depth_to_color: [1, 0, 0, 0.02, 0, 1, 0, 0, 0, 0, 1, 0]"] {
        scratch.write("camera.yaml", format!("{cameras}{extrinsics}"));
        let read = scratch.read("", json!({ "mask": "color/0.png" }));
        let (colour, mask) = (read.frame(0).colour.as_ref().unwrap(), read.moments[0].mask.as_ref().unwrap());
        assert!(read.masked()[0] > Some(10));
        let agree = |(colour, &flags): (&[u8; 4], &u8)| colour[0] != if flags == 0 { 255 } else { 0 };
        assert!(colour.iter().zip(mask.flags.iter()).all(agree), "{extrinsics}");
    }
}

#[test]
fn a_folder_is_matched_by_name_time_or_number_and_follows_the_choice_of_frames() {
    for pattern in [
        "1305031102.#05.png",
        "1305031102.#00.PNG",
        "1305031102.#05.png.png",
        "mask_1305031102.#05_person.png",
        "1305031102#00000000.png",
        "frame-000#.png",
    ] {
        let scratch = timed();
        for frame in [0, 1, 3] {
            scratch.mask(&format!("masks/{}", pattern.replace('#', &frame.to_string())), SIZE, frame + 1);
        }
        let masked = |options| scratch.read("", options).masked();
        assert_eq!(masked(json!({ "mask": "masks" })), [Some(1), Some(2), None, Some(4)], "{pattern}");
        assert_eq!(
            masked(json!({ "mask": "masks", "start": 1, "every": 2 })),
            [Some(2), Some(4)],
            "{pattern}"
        );
    }
}

#[test]
fn a_frame_without_a_mask_does_not_take_its_neighbours() {
    let scratch = Scratch::new();
    for frame in 0..4 {
        scratch.depth(&format!("depth/{}.png", frame + 1), frame, 1000.0);
        scratch.colour(&format!("color/{frame}.png"), frame);
    }
    [0, 2, 3].into_iter().for_each(|frame| scratch.mask(&format!("masks/{frame}.png"), SIZE, frame));
    let read = scratch.read("", json!({ "mask": "masks", "camera": "14,14,7.5,5.5" }));
    assert_eq!(read.masked(), [Some(0), None, Some(2), Some(3)]);
}

#[test]
fn a_stream_is_matched_by_time_or_by_numbers_from_0_or_1() {
    let scratch = Scratch::new();
    let mut log = KlgWriter::create(&scratch.path("scan.klg")).unwrap();
    for frame in 0..20 {
        log.add_frame(5.0 + frame as f64 / 10.0, &depth(frame), Some(&colour(frame))).unwrap();
        scratch.mask(&format!("zero/{frame}.png"), SIZE, frame);
        scratch.mask(&format!("one/{:04}.png", frame + 1), SIZE, frame);
        scratch.mask(&format!("timed/{:.3}.png", 5.0 + frame as f64 / 10.0), SIZE, frame);
    }
    log.finish().unwrap();
    scratch.write("scan.txt", "14 14 7.5 5.5 16 12");
    for folder in ["zero", "one", "timed"] {
        let read = scratch.read("scan.klg", json!({ "mask": folder, "every": 9 }));
        assert_eq!(read.masked(), [Some(0), Some(9), Some(18)], "{folder}");
    }
    scratch.mask("late/19.png", SIZE, 7);
    assert_eq!(scratch.read("scan.klg", json!({ "mask": "late" })).masked()[18..], [None, Some(7)]);
    for name in ["beyond/99.png", "before/1.5.png", "unnumbered/a.png"] {
        scratch.mask(name, SIZE, 7);
        scratch.assert_fails(
            "scan.klg",
            json!({ "mask": name.split('/').next() }),
            &[name, "matches a frame"],
        );
    }
}

#[test]
fn a_mask_that_cannot_be_meant_is_refused() {
    let scratch = timed();
    scratch.mask("all.png", SIZE, PIXELS);
    scratch.mask("square.png", [12, 12], 1);
    scratch.write("broken.png", "text");
    scratch.write("empty/notes.txt", "");
    scratch.mask("other/1305031999.5.png", SIZE, 1);
    scratch.mask("twice/1305031102.005.png", SIZE, 1);
    scratch.mask("twice/1305031102.005.png.png", SIZE, 1);
    scratch.mask("mixed/1305031102.005.png", SIZE, 1);
    scratch.mask("mixed/1305031102.305.png", [12, 12], 1);
    for (name, cause) in [
        ("absent.png", "no such file"),
        ("all.png", "every pixel"),
        ("square.png", "12×12, which is not the shape of 16×12"),
        ("broken.png", "not a PNG"),
        ("empty", "no image"),
        ("other", "matches a frame"),
        ("twice", "one mask for each frame"),
        ("mixed", "305.png: the mask is 12×12"),
    ] {
        scratch.assert_fails("", json!({ "mask": name }), &[name, cause]);
    }
}
