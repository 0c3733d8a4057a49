//! What the page is given. `browser-tests/` has what it makes of that.

use serde_json::Value;
use smalti_harness::{Harness, json};
use smalti_mapfile::{Resumed, SavedMap, SavedPose, Surface};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::messages::*;

use crate::photos::{Album, Photo};
use crate::{Photos, Report, page};

fn document(page: &str, id: &str) -> Value {
    let (_, rest) = page.split_once(&format!("<script type=\"application/json\" id=\"{id}\">")).unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

/// A walk along x in steps of a centimetre, whose fourth frame is lost.
fn walk(frames: u64, last: Option<Correction>) -> Result<Value> {
    let mut node = Harness::with_unwired::<Report>(json!({}), &["merged"])?;
    for tick in 0..frames {
        let estimate = (tick != 3).then(|| Estimate::given(Pose::translation(0.01 * tick as f64, 0.0, 0.0)));
        node.feed("pose", &CameraPose { stamp: Stamp::new(tick, tick as f64), estimate })?.tick()?;
    }
    node.feed("applied", &AppliedCorrections(Vec::from_iter(last)))?.closing_tick()?.finish()?;
    let page = std::fs::read_to_string(node.output_dir().join("report.html"))?;
    assert_eq!(document(&page, "model")["surfaces"], json!([]));
    Ok(document(&page, "account")["track"].take())
}

#[test]
fn no_text_can_end_a_document_or_open_a_comment() {
    let text = json!({"about": "</script><!-- <b>"});
    let page = page::embedding(&text.to_string(), "null");
    assert_eq!(document(&page, "account"), text);
    assert!(!page.contains("<!-- <b>"));
}

#[test]
fn the_path_follows_corrections_and_a_loop_joins_its_two_ends() -> Result<()> {
    let change = Change::Deform { moves: Moves::rigid(Vector::z().into()), warp: None };
    let closure = Correction { revives: vec![0, 1], ..Correction::new(Basis::default(), change) };
    let track = walk(10, Some(closure))?;
    assert_eq!(track["paths"][0]["stretches"][1][0], json!([0.04, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 4.0]));
    let end =
        |frame: f64| json!({"frame": frame, "is_earlier": false, "position": [frame / 100.0, 0.0, 1.0]});
    assert_eq!(track["loops"], json!([{"is_join": false, "segment": 0, "ends": [end(9.0), end(1.0)]}]));
    Ok(())
}

#[test]
fn a_long_run_is_thinned_and_keeps_its_ends_and_the_gap_of_its_lost_frame() -> Result<()> {
    let track = walk(3001, None)?;
    let stretches: Vec<Vec<[f64; 8]>> = serde_json::from_value(track["paths"][0]["stretches"].clone())?;
    let ends = Vec::from_iter(stretches.iter().map(|poses| [poses[0][7], poses[poses.len() - 1][7]]));
    assert_eq!((ends, stretches.concat().len()), (vec![[0.0, 2.0], [4.0, 3000.0]], 2000));
    assert!((track["length_m"].as_f64().unwrap() - 29.98).abs() < 1e-9);
    let spans = track["spans"].as_array().unwrap();
    assert!(spans.len() <= 600 && spans[0]["lost"] == 1);
    assert_eq!((&track["frames"], &track["lost"]), (&json!(3001), &json!(1)));
    Ok(())
}

#[test]
fn a_saved_map_is_an_earlier_visit_which_a_loop_can_reach_and_no_bend_moves() -> Result<()> {
    let pose = |frame| SavedPose {
        frame,
        time: 0.0,
        piece: 0,
        world_from_camera: Pose::translation(frame.into(), 0.0, 0.0),
    };
    let (trajectory, surface) = ([0, 1, 3, 4].map(pose).into(), Surface::Surfels { stable_confidence: 1.0 });
    let map = SavedMap {
        runs: vec![4, 1],
        pieces: 1,
        has_given_poses: false,
        trajectory,
        keyframes: vec![],
        surface,
    };
    let mut node = Harness::with_unwired::<Report>(json!({}), &["merged"])?;
    let basis = Basis { segment: saved::FIRST, epoch: 0 };
    let estimate = Some(Estimate { basis, ..Estimate::given(Pose::identity()) });
    let bend = Change::Deform { moves: Moves::rigid(Vector::z().into()), warp: None };
    let edge = |ends| Edge::new(EdgeKind::Loop, "test", ends, Pose::identity(), Default::default());
    let first = u64::from(saved::FIRST);
    node.feed(
        "saved",
        &Resumed { map: Some(map), segments: vec![], is_frozen: false, has_given_poses: false },
    )?;
    node.feed("pose", &CameraPose { stamp: Stamp::new(0, 0.0), estimate })?.tick()?;
    node.feed("loops", &Edges(vec![edge([first + 3, 0]), edge([first, first + 4])]))?;
    node.feed("applied", &AppliedCorrections(vec![Correction::new(basis, bend)]))?
        .closing_tick()?
        .finish()?;

    let track =
        &document(&std::fs::read_to_string(node.output_dir().join("report.html"))?, "account")["track"];
    assert_eq!(track["visits"], json!(["Visit 1", "Visit 2", "This run"]));
    let stretches = |path: &Value| path["stretches"].as_array().unwrap().len();
    assert_eq!(Vec::from_iter(track["paths"].as_array().unwrap().iter().map(stretches)), [2, 1, 1]);
    let ends = json!([
        {"frame": 0.0, "is_earlier": false, "position": [0.0, 0.0, 1.0]},
        {"frame": 3.0, "is_earlier": true, "position": [3.0, 0.0, 0.0]},
    ]);
    assert_eq!((&track["loop_count"], &track["loops"][0]["ends"]), (&json!(1), &ends));
    Ok(())
}

#[test]
fn a_pose_without_inliers_shows_as_carried_and_not_as_a_bad_fit() -> Result<()> {
    let mut node = Harness::with_unwired::<Report>(json!({}), &["merged"])?;
    for (tick, inliers) in [(0, 0), (1, 50)] {
        let inlier_share = f64::from(inliers) / 100.0;
        let quality =
            Some(Quality { inliers, inlier_share, residual_m: 0.0, covariance: Default::default() });
        let estimate = Some(Estimate { quality, ..Estimate::given(Pose::identity()) });
        node.feed("pose", &CameraPose { stamp: Stamp::new(tick, 0.0), estimate })?.tick()?;
    }
    let page = std::fs::read_to_string(node.finish()?.output_dir().join("report.html"))?;
    let spans = &document(&page, "account")["track"]["spans"];
    assert_eq!(json!([spans[0]["inlier_share"], spans[1]["inlier_share"]]), json!([null, 0.5]));
    assert_eq!(json!([spans[0]["carried"], spans[1]["carried"]]), json!([1, 0]));
    Ok(())
}

fn grey_frame(tick: u64) -> Frame {
    let camera = Camera { width: 8, height: 6, fx: 8.0, fy: 8.0, cx: 3.5, cy: 2.5 };
    Frame { colour: Some([[99; 4]; 48][..].into()), ..Frame::blank(Stamp::new(tick, 0.0), camera) }
}

#[test]
fn a_photograph_has_the_masks_of_its_own_frame() -> Result<()> {
    let mut node = Harness::new::<Photos>(json!({}))?;
    let mut masked = Vec::new();
    for frame in (0..4).map(grey_frame) {
        let camera = Camera { width: 4, height: 1, ..frame.camera };
        let flags = [Mask::UNTRUSTED | Mask::UNMAPPED, Mask::COLOURLESS, Mask::COLOURLESS, 0][..].into();
        node.feed("masks", &Mask { stamp: Stamp::new(3, 0.0), camera, flags })?
            .feed("frame", &frame)?
            .tick()?;
        masked.push(serde_json::to_value(node.output::<Photo>("photo")?)?["masked"].clone());
    }
    assert_eq!(json!(masked), json!([[0.0, 0.0, 0.0, 0.0], null, null, [0.25, 0.0, 0.0, 0.5]]));
    Ok(())
}

#[test]
fn photographs_stay_few_and_spread_over_the_whole_run() -> Result<()> {
    let mut album = Album::default();
    for tick in 0..1000 {
        album.add(Photo::of(&grey_frame(tick), &[])?.unwrap());
    }
    let entries = serde_json::to_value(album.entries())?;
    let frames = Vec::from_iter(entries.as_array().unwrap().iter().map(|it| it["frame"].as_f64().unwrap()));
    assert_eq!((frames.len(), frames[0], frames[159]), (160, 0.0, 999.0));
    assert!(frames.windows(2).all(|pair| pair[1] - pair[0] <= 13.0));
    assert!(serde_json::to_string(&album.within(20_000).entries())?.len() <= 20_000);
    assert!(album.within(0).entries().is_empty());
    Ok(())
}
