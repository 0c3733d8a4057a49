use proptest::prelude::*;

use super::*;
use crate::testing::{damage, saved, seeded, spelling};

const IDENTITY: &str = "1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n";

fn parse(text: &str) -> Result<Poses> {
    read(saved(text).path())
}

/// Each pose with its time or number.
fn listed(poses: Poses) -> Vec<(f64, Option<Pose>)> {
    match poses {
        Poses::Timed(poses) => poses.iter().map(|pose| (pose.time, Some(pose.world_from_camera))).collect(),
        Poses::Numbered(poses) => {
            poses.iter().map(|pose| (pose.number as f64, pose.world_from_camera)).collect()
        }
    }
}

/// The same two poses in every format, with the time or number of the second.
fn files(pose: Pose) -> Vec<(f64, String)> {
    let ([x, y, z], [qx, qy, qz, qw]) = (pose.translation.vector.into(), pose.rotation.coords.into());
    let matrix = pose.to_matrix();
    let rows =
        Vec::from_iter(matrix.row_iter().map(|row| format!("{} {} {} {}", row[0], row[1], row[2], row[3])));
    let [kitti, replica, stacked] = [rows[..3].join(" "), rows.join(" "), rows.join("\n")];
    let (tum, euroc) =
        (format!("{x} {y} {z} {qx} {qy} {qz} {qw}"), format!("{x} {y} {z} {qw} {qx} {qy} {qz}"));
    let header = "#timestamp p_RS_R_x[m] p_RS_R_y[m] p_RS_R_z[m] q_RS_w[] q_RS_x[] q_RS_y[] q_RS_z[]";
    let nanoseconds = |row: &str| format!("1400000000000000000 {row}\n1400000001000000000 {row}\n");
    vec![
        (2.5, format!("2.5 {tum}\n1.5 {tum}\n")),
        (1.0, format!("{tum}\n{tum}\n")),
        (1_400_000_001.0, format!("{header}\n{}", nanoseconds(&euroc))),
        (1_400_000_001.0, nanoseconds(&format!("{euroc}{}", " 0.1".repeat(9)))),
        (1_400_000_001.0, nanoseconds(&replica)),
        (1.0, format!("{kitti}\n{kitti}\n")),
        (0.25, format!("0 {kitti}\n0.25 {kitti}\n")),
        (1.0, format!("{replica}\n{replica}\n")),
        (1.0, format!("{stacked}\n{stacked}\n")),
        (1.0, format!("{0}\n\n{0}\n", rows[..3].join("\n"))),
        (5.0, format!("0 0 1\n{stacked}\n5 5 6\n{stacked}\n")),
    ]
}

#[test]
fn a_folder_is_in_the_order_of_its_numbers_and_keeps_lost_poses() {
    let in_folder = |files: &[(&str, &str)]| {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        read(folder.path())
    };
    let (lost, known) = ("-inf -inf -inf -inf\n".repeat(4), Some(Pose::identity()));
    let scannet = in_folder(&[("10.txt", IDENTITY), ("9.TXT", &lost), ("notes.txt", "")]);
    assert_eq!(listed(scannet.unwrap()), [(9.0, None), (10.0, known)]);
    let seven_scenes =
        in_folder(&[("frame-03.pose.txt", IDENTITY), ("frame-03.color.png", ""), ("k3.txt", "")]);
    assert_eq!(listed(seven_scenes.unwrap()), [(3.0, known)]);
    let timed = in_folder(&[("1.5.txt", IDENTITY), ("1.6.txt", &"-1.#INF ".repeat(16))]).unwrap();
    assert_eq!(timed, Poses::Timed(vec![TimedPose { time: 1.5, world_from_camera: Pose::identity() }]));
    assert!(in_folder(&[("0.txt", &lost)]).unwrap_err().cause.contains("lost"));
}

#[test]
fn what_would_be_misread_is_refused() {
    for (text, named) in [
        ("1400000000000000000,0,0,0,1,0,0,0", "`qw`"),
        ("# t x[mm] y[mm] z[mm] qx qy qz qw\n1 0 0 0 0 0 0 1", "in mm"),
        ("1 0 0 0 0 1 0 0 0 0 1 0 0.01 0 0 1", "not a rigid"),
        ("1 0 0 0\n0 1 0 0\n0 0 1 0\n5 0 0 1", "not a rigid"),
        ("-1 0 0 0 0 1 0 0 0 0 1 0", "not a rigid"),
        ("0 0 1\n1 0 0 0\n0 1 0 0\n", "last rows"),
        ("1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0", "found 3"),
        ("1 2 3 4 5", "5 columns"),
    ] {
        assert!(parse(text).unwrap_err().cause.contains(named), "{text}");
    }
    assert!(crate::trajectory::read(saved(IDENTITY).path()).unwrap_err().cause.contains("no timestamps"));
}

#[test]
fn vins_puts_w_first_and_ends_its_rows_with_a_comma() {
    let pose = "1.00000,2.00000,3.00000,0.00000,1.00000,0.00000,0.00000";
    let expected = Pose::new(Vector::new(1.0, 2.0, 3.0), Vector::x() * std::f64::consts::PI);
    for end in [",0.1,0.2,0.3,", ",0.1,0.2,0.3", ","] {
        let file = saved(format!("1400000000500000000,{pose}{end}\n"));
        let (time, found) = listed(read(file.path()).unwrap())[0];
        assert!((found.unwrap().to_matrix() - expected.to_matrix()).norm() < 1e-12, "{end}");
        assert_eq!((time, are_of_imu(file.path())), (1_400_000_000.5, true));
    }
    assert!(are_of_imu(saved(format!("1400000000500000000,{pose},0,0,0,").replace(',', ";")).path()));
    assert!(parse("1.5 1 2 3 0 0 0 1 0 0 0").unwrap_err().cause.contains("`qw`"));
    assert!(!are_of_imu(saved("1.5,1,2,3,0,0,0,1,").path()));
}

#[test]
fn a_first_row_with_a_damaged_time_is_an_error_in_every_table() {
    for damaged in ["x1.5", "abc", "?", "a,b", "x;1", "l.5", "1.5x"] {
        let table = |rest: &str| saved(format!("{damaged} {rest}\n2.5 {rest}\n3.5 {rest}\n"));
        let errors = [
            read(table("0 0 0 0 0 0 1").path()).err(),
            read(table("1 0 0 0 0 1 0 0 0 0 1 0").path()).err(),
            crate::imu::read(table("0 9.8 0").path()).err(),
            crate::listing::read_images(table("depth/1.png").path()).err(),
            crate::listing::read_associations(table("depth/1.png 1.5 rgb/1.png").path()).err(),
        ];
        assert_eq!(errors.map(|error| error?.line), [Some(1); 5], "{damaged}");
    }
    for text in ["x1.036\n1.2\n", "x011-09-26 13:02:25.5\n2011-09-26 13:02:25.6\n"] {
        assert_eq!(read_times(saved(text).path()).unwrap_err().line, Some(1), "{text}");
    }
    assert_eq!(crate::listing::read_images(saved("1.png;x1\n2.png;2").path()).unwrap_err().line, Some(1));
}

#[test]
fn times_are_numbers_or_dates() {
    let times = |text| read_times(saved(text).path());
    assert_eq!(times("0.000000e+00\n1.036e-01\n").unwrap(), [0.0, 0.1036]);
    assert_eq!(times("2011-09-26 13:02:25.500000000\n").unwrap(), [1_317_042_145.5]);
    assert_eq!(times("2024-02-29T00:00:00Z\n").unwrap(), [1_709_164_800.0]);
    assert!(times("26-09-2011 13:02:25\n").is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

    #[test]
    fn every_format_in_every_spelling_gives_the_same_pose(
        spelling in spelling(),
        shift in prop::array::uniform3(-100.0..100.0),
        turn in prop::array::uniform3(-3.0..3.0),
    ) {
        let pose = Pose::new(shift.into(), turn.into());
        for (when, text) in files(pose) {
            let read = listed(read(spelling.save(&text).path()).unwrap());
            prop_assert!(read.len() == 2 && (read[1].0 - when).abs() < 1e-6, "{text}");
            prop_assert!((read[1].1.unwrap().to_matrix() - pose.to_matrix()).norm() < 1e-9, "{text}");
        }
    }

    #[test]
    fn damaged_times_are_finite_or_an_error(damage in damage()) {
        for text in ["0.0\n1.036e-01\n", "2011-09-26 13:02:25.5\n2011-09-26 13:02:25.6\n"] {
            prop_assert!(read_times(saved(damage.to(text)).path()).iter().flatten().all(|time| time.is_finite()));
        }
    }

    #[test]
    fn a_damaged_file_gives_finite_poses_or_an_error(damage in damage()) {
        for (_, text) in files(Pose::new(Vector::x(), Vector::y())) {
            for (when, pose) in read(saved(damage.to(text)).path()).map(listed).unwrap_or_default() {
                prop_assert!(when.is_finite() && pose.unwrap_or_default().to_matrix().iter().all(|x| x.is_finite()));
            }
        }
    }
}
