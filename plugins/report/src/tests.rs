//! What the page is given. `browser-tests/` has what it makes of that.

use serde_json::Value;
use smalti_harness::{Harness, json};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Pose, Vector};
use smalti_sdk::messages::*;

use crate::{Report, page};

fn document(page: &str, id: &str) -> Value {
    let (_, rest) = page.split_once(&format!("<script type=\"application/json\" id=\"{id}\">")).unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

/// A walk along x in steps of a centimetre, whose fourth frame is lost.
fn walk(frames: u64, last: Option<Correction>) -> Result<Value> {
    let mut node = Harness::new::<Report>(json!({}))?;
    for tick in 0..frames {
        let estimate = (tick != 3).then(|| Estimate::given(Pose::translation(0.01 * tick as f64, 0.0, 0.0)));
        node.feed("pose", &CameraPose { stamp: Stamp::new(tick, tick as f64), estimate })?.tick()?;
    }
    node.feed("applied", &AppliedCorrections(Vec::from_iter(last)))?.closing_tick()?.finish()?;
    let page = std::fs::read_to_string(node.output_dir().join("report.html"))?;
    assert_eq!(document(&page, "model"), Value::Null);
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
    assert_eq!(track["poses"][3], json!([0.04, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]));
    assert_eq!(track["loops"], json!([{"time": 9.0, "ends": [[0.09, 0.0, 1.0], [0.01, 0.0, 1.0]]}]));
    Ok(())
}

#[test]
fn a_long_run_is_thinned_and_keeps_its_ends_and_its_lost_frame() -> Result<()> {
    let track = walk(3001, None)?;
    let [poses, spans] = ["poses", "spans"].map(|key| track[key].as_array().unwrap());
    assert_eq!((poses.len(), &poses[0][0], &poses[1999][0]), (2000, &json!(0.0), &json!(30.0)));
    assert!(spans.len() <= 600 && spans[0]["lost"] == 1);
    assert_eq!((&track["frames"], &track["lost"]), (&json!(3001), &json!(1)));
    Ok(())
}
