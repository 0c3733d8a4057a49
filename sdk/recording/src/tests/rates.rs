//! Numbered frames at a stated rate.

use smalti_formats::klg::KlgWriter;

use super::*;

/// Frames 10 to 14.
fn numbered() -> Scratch {
    let scratch = Scratch::new();
    for frame in 0..5 {
        scratch.depth(&format!("depth/{}.png", frame + 10), frame, 1000.0);
        scratch.colour(&format!("color/{}.png", frame + 10), frame);
    }
    scratch.write("K.txt", MATRIX);
    scratch
}

#[test]
fn numbers_become_the_times_by_which_frames_are_left_out() {
    let scratch = numbered();
    scratch.read("", json!({})).assert_tells("30 Hz is assumed");
    let read = scratch.read("", json!({ "rate_hz": 10, "leave_out": "1.1..1.2" }));
    read.assert_shows([0, 3, 4]);
    read.assert_tells("10 Hz, from `--rate`");
    assert_eq!((read.times(), read.frame(0).stamp.is_numbered), (vec![1.0, 1.3, 1.4], false));
    assert_eq!(read.frame(1).colour_delay_s, 0.0);
}

#[test]
fn poses_keep_their_frames_whether_they_go_by_order_number_or_seconds() {
    let scratch = numbered();
    for row in [
        (|x| format!("{x} 0 0 0 0 0 1\n")) as fn(u8) -> String,
        |x| format!("1{x} {x} 0 0 0 0 0 1\n"),
        |x| format!("1.{x} {x} 0 0 0 0 0 1\n"),
    ] {
        scratch.write("poses.txt", String::from_iter((0..5).map(row)));
        let read = scratch.read("", json!({ "rate_hz": 10, "poses": "poses.txt", "every": 2 }));
        assert_eq!(read.places(), [Some(0.0), Some(2.0), Some(4.0)], "{}", row(1));
    }
}

#[test]
fn a_log_that_counts_takes_a_rate_and_keeps_its_masks() {
    let scratch = Scratch::new();
    let mut log = KlgWriter::create(&scratch.path("scan.klg")).unwrap();
    (1..=20).for_each(|frame| log.add_frame(frame as f64, &depth(frame), None).unwrap());
    log.finish().unwrap();
    scratch.write("scan.txt", "14 14 7.5 5.5 16 12");
    scratch.colour("masks/19.png", 0);
    let read = scratch.read("scan.klg", json!({ "rate_hz": 20, "mask": "masks" }));
    assert_eq!(read.times()[17..], [0.9, 0.95, 1.0]);
    assert_eq!(read.moments.iter().position(|moment| moment.mask.is_some()), Some(18));
    assert_eq!(scratch.read("scan.klg", json!({ "rate_hz": 20, "frames": 1 })).times(), [0.05]);
}

#[test]
fn a_rate_is_refused_if_it_is_absurd_or_there_is_a_clock() {
    let scratch = numbered();
    for rate_hz in [0.0, -30.0, 1e6] {
        scratch.assert_fails("", json!({ "rate_hz": rate_hz }), &["no camera's rate"]);
    }
    scratch.write("times.txt", "0\n0.1\n0.2\n0.3\n0.4\n");
    for frames in [1, 5] {
        scratch.assert_fails(
            "",
            json!({ "rate_hz": 10, "frames": frames }),
            &["times of their own", "--rate"],
        );
    }
}
