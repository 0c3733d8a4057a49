//! Bags as drivers and scripts write them.

use smalti_ros::msg::{CameraInfo, Header, Image, Imu, Odometry, TfMessage, Transform, TransformStamped};
use smalti_ros::{BagWriter, Compression, Container, Message, Time};
use smalti_sdk::geometry::{Pose, Vector};

use super::*;

pub(super) const FRAMES: usize = 20;
const START_S: f64 = 100.0;

type Write = Box<dyn Fn(&mut BagWriter)>;

/// Messages, each with the time at which it is recorded.
#[derive(Default)]
pub(super) struct Rig(Vec<(f64, Write)>);

fn header(time: f64, frame: &str) -> Header {
    Header::new(Time::from_seconds(START_S + time), frame)
}

fn time(frame: usize) -> f64 {
    frame as f64 / 10.0
}

impl Rig {
    fn add(mut self, topic: &str, at: f64, message: impl Message + 'static) -> Self {
        let (topic, received) = (topic.to_owned(), Time::from_seconds(START_S + at));
        self.0.push((at, Box::new(move |bag| bag.write(&topic, received, &message).unwrap())));
        self
    }

    fn each<M: Message + 'static>(self, topic: &str, lag: f64, message: impl Fn(usize) -> M) -> Self {
        (0..FRAMES).fold(self, |rig, frame| rig.add(topic, time(frame) + lag, message(frame)))
    }

    fn depth(self, topic: &str, frame_id: &str) -> Self {
        self.each(topic, 0.03, |frame| {
            Image::depth_millimetres(header(time(frame), frame_id), SIZE, &depth(frame))
        })
    }

    /// Its headers are 2 ms late, and it is recorded `lag` seconds late.
    fn colour(self, topic: &str, frame_id: &str, lag: f64) -> Self {
        self.each(topic, lag, |frame| {
            Image::rgb8(header(time(frame) + 0.002, frame_id), SIZE, &colour(frame))
        })
    }

    fn camera(self, topic: &str, frame_id: &str) -> Self {
        self.add(topic, 0.0, CameraInfo::pinhole(header(0.0, frame_id), &CAMERA))
    }

    /// At 100 Hz. Gravity is along its z, and it turns about that.
    fn imu(self, topic: &str, [turn_rate, force]: [f64; 2], clock_s: f64) -> Self {
        (-30..210).map(|step| f64::from(step) / 100.0 + 0.005).fold(self, |rig, time| {
            let [angular_velocity, linear_acceleration] =
                [turn_rate, force].map(|it| (Vector::z() * it).into());
            let imu = Imu {
                header: header(time + clock_s, "imu"),
                angular_velocity,
                linear_acceleration,
                ..Imu::default()
            };
            rig.add(topic, time + 0.25, imu)
        })
    }

    fn edge(self, parent: &str, child: &str, parent_from_child: Pose) -> Self {
        let edge = TransformStamped {
            header: header(0.0, parent),
            child_frame_id: child.into(),
            transform: parent_from_child.into(),
        };
        self.add("/tf_static", 0.0, TfMessage { transforms: vec![edge] })
    }

    fn rgbd(lag: f64) -> Self {
        let rig = Self::default().depth("/camera/aligned_depth_to_color/image_raw", "optical");
        rig.colour("/camera/color/image_raw", "optical", lag).camera("/camera/color/camera_info", "optical")
    }

    /// With an IMU whose z is the camera's -y, and a base that moves at 1 m/s, 0.5 m behind the camera.
    pub fn usual() -> Self {
        let odometry = |frame| {
            let mut odometry = Odometry {
                header: header(time(frame) - 0.05, "odom"),
                child_frame_id: "base".into(),
                ..Odometry::default()
            };
            odometry.pose.pose = Pose::translation(time(frame) - 0.05, 0.0, 0.0).into();
            odometry
        };
        let rig = Self::rgbd(0.15).imu("/camera/imu", [0.1, 9.8], 0.0).each("/odom", 0.2, odometry);
        let rig = rig.edge("optical", "imu", Pose::rotation(Vector::x() * std::f64::consts::FRAC_PI_2));
        rig.edge("base", "optical", Pose::translation(0.5, 0.0, 0.0))
    }

    fn write_as(mut self, path: &Path, container: Container) {
        let mut bag = BagWriter::create(path, container).unwrap();
        self.0.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.0.iter().for_each(|(_, write)| write(&mut bag));
        bag.finish().unwrap();
    }

    pub fn write(self, path: &Path) {
        self.write_as(path, Container::Ros1(Compression::None));
    }

    fn saved(self) -> Scratch {
        let scratch = Scratch::new();
        self.write(&scratch.path("scan.bag"));
        scratch
    }
}

#[test]
fn every_container_gives_frames_with_their_imu_poses_and_odometry() {
    let containers = [
        ("a.bag", Container::Ros1(Compression::Lz4)),
        ("a.mcap", Container::Mcap(Compression::Zstd)),
        ("a.db3", Container::Sqlite),
    ];
    for (name, container) in containers {
        let scratch = Scratch::new();
        Rig::usual().write_as(&scratch.path(name), container);
        let read = scratch.read("", json!({ "imu": true, "odometry": true, "poses": "odom" }));
        read.assert_shows(0..FRAMES);
        assert_eq!((read.times()[3], read.places()[3], read.places()[19]), (100.3, Some(0.8), None));
        assert!((read.frame(3).colour_delay_s - 0.002).abs() < 1e-6);
        assert!((read.moments[3].odometry.unwrap().translation.x - 0.3).abs() < 1e-6);
        let samples = Vec::from_iter(read.moments.iter().map(|moment| moment.imu.as_ref().unwrap()));
        assert!(samples[0].len() == 20 && samples[1..].iter().all(|samples| samples.len() == 10));
        assert!((samples[5][0].force.unwrap() + Vector::y() * 9.8).norm() < 1e-9);
        scratch.read(name, json!({ "every": 7, "frames": 2 })).assert_shows([0, 7]);
        scratch.read(name, json!({ "start": 5, "every": 7, "frames": 2 })).assert_shows([5, 12]);
    }
}

#[test]
fn topics_that_were_written_one_after_another_still_pair() {
    let depth_at =
        |frame: usize| Image::depth_metres(header(time(frame), "optical"), SIZE, &depth(frame % 20));
    let colour_at = |frame: usize| Image::rgb8(header(time(frame), "optical"), SIZE, &colour(frame % 20));
    let rig = (0..100).fold(Rig::default().camera("/camera_info", "optical"), |rig, frame| {
        rig.add("/depth", time(frame), depth_at(frame)).add("/rgb", 500.0 + time(frame), colour_at(frame))
    });
    rig.saved().read("scan.bag", json!({})).assert_shows((0..100).map(|frame| frame % 20));
}

#[test]
fn several_topics_that_fit_are_listed_with_the_parameter_that_chooses() {
    let scratch = Rig::rgbd(0.0)
        .depth("/camera/depth/image_rect_raw", "depth")
        .colour("/rear/rgb/image", "rear", 0.0)
        .saved();
    scratch.read("scan.bag", json!({})).assert_tells("aligned_depth_to_color");
    scratch.assert_fails(
        "scan.bag",
        json!({ "kind": "mono" }),
        &["/rear/rgb/image", "/camera/color", "source.colour_topic"],
    );

    let scratch = Rig::rgbd(0.0).depth("/rear/depth/image", "rear").saved();
    scratch.assert_fails(
        "scan.bag",
        json!({}),
        &["/rear/depth/image", "/camera/aligned", "source.depth_topic"],
    );
    scratch.assert_fails("scan.bag", json!({ "depth_topic": "/nope" }), &["`/nope`", "/rear/depth/image"]);
    let colour = json!({ "depth_topic": "/camera/color/image_raw" });
    scratch.assert_fails("scan.bag", colour, &["no depth", "or /rear/depth/image"]);
    scratch
        .read("scan.bag", json!({ "depth_topic": "camera/aligned_depth_to_color/image_raw" }))
        .assert_shows(0..FRAMES);
}

#[test]
fn a_namespace_says_nothing_of_its_images_and_a_gyroscope_of_zeros_is_none() {
    let rig = Rig::default().depth("/infra_segment/depth/image", "imu").colour(
        "/infra_segment/rgb/image",
        "imu",
        0.0,
    );
    let read = rig
        .camera("/camera_info", "imu")
        .imu("/imu", [0.0, 9.8], 0.0)
        .saved()
        .read("scan.bag", json!({ "imu": true }));
    read.assert_shows(0..FRAMES);
    let sample = read.moments[1].imu.as_ref().unwrap()[0];
    assert_eq!((sample.turn_rate, sample.force), (None, Some(Vector::z() * 9.8)));
}

#[test]
fn a_bag_says_what_it_lacks() {
    let scratch = Rig::default().colour("/image", "a", 0.0).saved();
    scratch.assert_fails("scan.bag", json!({}), &["no depth", "`video`", "/image is rgb8"]);
    scratch.assert_fails(
        "scan.bag",
        json!({ "kind": "mono" }),
        &["/image has no camera-info topic", "--camera"],
    );
    let scratch = Rig::default().depth("/depth", "a").add("/camera_info", 0.0, CameraInfo::default()).saved();
    scratch.assert_fails("scan.bag", json!({}), &["/camera_info is unusable"]);
    scratch.assert_fails(
        "scan.bag",
        json!({ "camera": "14,14,7.5,5.5", "require_imu": true }),
        &["needs an IMU"],
    );

    let scratch = Rig::rgbd(0.0).imu("/imu", [0.1, 9.8], 3000.0).saved();
    // The advice rests on the times of recording, which lag by 0.25 s for the IMU and 0.03 s for the depth.
    scratch.assert_fails(
        "scan.bag",
        json!({ "imu": true }),
        &["another clock", "`imu_time_offset_s` to about -2999.78"],
    );
    // Its axes are unknown, so it is used only where it is needed.
    let imu = |name: &str| {
        scratch.read("scan.bag", json!({ name: true, "imu_time_offset_s": -3000 })).moments[1].imu.clone()
    };
    assert_eq!((imu("imu"), imu("require_imu").unwrap().len()), (None, 10));
}

#[test]
fn depth_is_registered_by_the_static_transforms() {
    let rig =
        Rig::default().depth("/camera/depth/image_raw", "depth").camera("/camera/depth/camera_info", "depth");
    let rig =
        rig.colour("/camera/color/image_raw", "colour", 0.0).camera("/camera/color/camera_info", "colour");
    let scratch = rig.edge("depth", "colour", Pose::translation(0.0, 0.0, 0.25)).saved();
    let middle = scratch.read("scan.bag", json!({})).frame(0).depth.as_ref().unwrap()[6 * 16 + 8];
    assert!((middle - 0.852).abs() < 0.002, "{middle}");
    scratch.assert_file_repeats("scan.bag", json!({}));
    assert_eq!(
        scratch.read("scan.bag", json!({ "colour": false })).frame(0).depth.as_deref().unwrap(),
        depth(0)
    );
}

#[test]
fn realsense_viewer_has_its_own_extrinsics_and_an_imu_in_two_halves() {
    let [depth, colour, accel, gyro] =
        ["0/Depth", "1/Color", "2/Accel", "2/Gyro"].map(|stream| format!("/device_0/sensor_{stream}_0"));
    let mut rig = Rig::default().depth(&format!("{depth}/image/data"), "0").colour(
        &format!("{colour}/image/data"),
        "0",
        0.0,
    );
    rig = rig.imu(&format!("{accel}/imu/data"), [0.0, 9.8], 0.0).imu(
        &format!("{gyro}/imu/data"),
        [0.1, 0.0],
        0.0,
    );
    for (stream, z) in [(&depth, 0.0), (&colour, -0.25), (&gyro, 0.0)] {
        rig = rig.add(&format!("{stream}/tf/0"), 0.0, Transform::from(Pose::translation(0.0, 0.0, z)));
    }
    let rig =
        [depth, colour].iter().fold(rig, |rig, stream| rig.camera(&format!("{stream}/info/camera_info"), ""));
    let read = rig.saved().read("scan.bag", json!({ "imu": true }));
    assert!((read.frame(0).depth.as_ref().unwrap()[6 * 16 + 8] - 0.852).abs() < 0.002);
    let sample = read.moments[1].imu.as_ref().unwrap()[0];
    assert_eq!((sample.turn_rate.unwrap().z, sample.force.unwrap().z), (0.1, 9.8));
}

/// A rig whose colour camera has this lens.
fn with_lens(colour_topic: &str, model: &str, coefficients: &[f64]) -> Scratch {
    let pinhole = CameraInfo::pinhole(header(0.0, "optical"), &CAMERA);
    let lens = CameraInfo { distortion_model: model.into(), d: coefficients.into(), ..pinhole };
    let rig = Rig::default()
        .depth("/camera/depth/image_rect_raw", "optical")
        .camera("/camera/depth/camera_info", "optical");
    rig.colour(colour_topic, "optical", 0.0).add("/camera/color/camera_info", 0.0, lens).saved()
}

#[test]
fn a_d405s_colour_is_distorted_in_spite_of_its_name() {
    for (topic, lens) in [("image_rect_raw", "radial-tangential"), ("image_rect_color", "no")] {
        let scratch =
            with_lens(&format!("/camera/color/{topic}"), "plumb_bob", &[-0.05, 0.06, 0.0, 0.0, -0.02]);
        for kind in ["rgbd", "mono"] {
            let read = scratch.read("scan.bag", json!({ "kind": kind }));
            read.assert_tells(&format!("{lens} distortion, from the topic /camera/color/camera_info"));
        }
    }
}

#[test]
fn a_camera_info_may_have_a_tilt_but_no_model_that_is_not_understood() {
    let tilted = [&[0.1][..], &[0.0; 11], &[0.004, -0.002]].concat();
    with_lens("/camera/color/image_raw", "rational_polynomial", &tilted)
        .read("scan.bag", json!({}))
        .assert_tells("or tilt");
    let unknown = with_lens("/camera/color/image_raw", "fov", &[0.9]);
    unknown.assert_fails("scan.bag", json!({}), &["/camera/color/camera_info", "`fov`"]);
    unknown.read("scan.bag", json!({ "colour": false })).assert_tells("/camera/depth/camera_info");
}

#[test]
fn a_stereo_pair_is_placed_by_its_projections_or_else_by_its_frames() {
    let images = || {
        Rig::default()
            .colour("/left/image_rect", "l", 0.0)
            .colour("/right/image_rect", "r", 0.1)
            .camera("/left/camera_info", "l")
    };
    let mut right = CameraInfo::pinhole(header(0.0, "r"), &CAMERA);
    right.p[3] = -14.0 * 0.125;
    let by_frames =
        images().camera("/right/camera_info", "r").edge("l", "r", Pose::translation(0.125, 0.0, 0.0));
    for rig in [images().add("/right/camera_info", 0.0, right), by_frames] {
        let scratch = rig.saved();
        let read = scratch.read("scan.bag", json!({ "kind": "stereo" }));
        let pair = read.pair(FRAMES - 1);
        assert_eq!(
            (pair.right_from_left.translation.x, pair.right.image[0][0], pair.is_rectified),
            (-0.125, 190, true)
        );
        scratch.read("scan.bag", json!({ "kind": "mono" })).assert_tells("/left/image_rect");
    }
}

#[test]
fn damage_is_counted_and_a_bag_that_is_cut_short_gives_its_whole_frames() {
    let topic = "/camera/aligned_depth_to_color/image_raw";
    let whole = Image::depth_millimetres(header(0.5, "optical"), SIZE, &depth(9));
    let short = Image { header: header(0.75, "optical"), data: vec![0; 9], ..whole.clone() };
    let scratch = Rig::rgbd(0.0).add(topic, 0.55, whole).add(topic, 0.75, short).saved();
    let read = scratch.read("scan.bag", json!({}));
    read.assert_shows(0..FRAMES);
    assert_eq!(read.damage, ["out_of_order", "unreadable_depth"]);

    let bytes = fs::read(scratch.path("scan.bag")).unwrap();
    let depth_15 = Image::depth_millimetres(Header::default(), SIZE, &depth(15)).data;
    scratch.write(
        "scan.bag",
        &bytes[..bytes.windows(depth_15.len()).position(|it| it == depth_15).unwrap() + 9],
    );
    let read = scratch.read("scan.bag", json!({}));
    read.assert_shows(0..15);
    assert!(read.damage.contains(&"unreadable_record"));
}

#[test]
fn headers_without_times_give_way_to_the_times_of_recording() {
    let rig = Rig::default()
        .each("/depth", 0.0, |frame| Image::depth_metres(Header::default(), SIZE, &depth(frame)));
    let rig = rig.each("/rgb", 0.01, |frame| Image::rgb8(Header::default(), SIZE, &colour(frame)));
    let read = rig.camera("/camera_info", "").saved().read("scan.bag", json!({}));
    read.assert_shows(0..FRAMES);
    assert_eq!(read.times()[1], 100.1);
}
