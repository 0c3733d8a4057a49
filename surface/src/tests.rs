use smalti_sdk::geometry::{Camera, Point, Twist, Vector, se3};
use smalti_sdk::messages::{Frame, Mask, SensorCalibration, Stamp};
use smalti_simulator::{Scene, Simulation};

use super::*;

/// A part of the simulator's room.
struct Scan {
    room: Simulation,
    frames: Vec<Frame>,
    flags: Vec<u8>,
    viewpoints: Vec<Viewpoint>,
}

const OPTIONS: Options = Options { triangles: 20_000, voxel_m: Some(0.025), crop: None };

impl Scan {
    fn new() -> Self {
        let room = Simulation::new(Scene::Room, 4).with_camera(Camera::centred(161, 121, 130.0));
        let view = |index: usize| {
            let (pose, image) = (room.pose(index), room.view(&room.pose(index)));
            let (depth, colour) = (Some(image.depth[..].into()), Some(image.colour[..].into()));
            let frame = Frame { depth, colour, ..Frame::blank(Stamp::new(0, 0.0), room.camera()) };
            (frame, Viewpoint { world_from_depth: pose, world_from_colour: pose, velocity: Twist::zeros() })
        };
        let (frames, viewpoints) = (40..100).step_by(4).map(view).unzip();
        Self { room, frames, flags: Vec::new(), viewpoints }
    }

    fn mesh(&self, options: &Options) -> TexturedMesh {
        reconstruct(self, options).unwrap().unwrap()
    }
}

impl Views for Scan {
    fn viewpoints(&self) -> &[Viewpoint] {
        &self.viewpoints
    }

    fn load(&self, view: usize) -> Result<Shot> {
        Ok(Shot { frame: self.frames[view].clone(), flags: self.flags[..].into() })
    }

    fn calibration(&self) -> SensorCalibration {
        SensorCalibration::default()
    }

    fn each(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        (0..count).rev().for_each(work);
    }

    fn progress(&self, _: &str, _: f64) {}
}

/// The mean difference of the texture from a true view, in grey levels, at the middles of the triangles in it.
fn colour_error(textured: &TexturedMesh, truth: &Scan) -> f64 {
    let (frame, pose, mut errors) = (&truth.frames[7], truth.viewpoints[7].world_from_depth, Vec::new());
    for corners in textured.triangles.iter().map(|triangle| triangle.map(|at| textured.corners[at as usize]))
    {
        let middle: Vec3 =
            corners.iter().map(|it| Vec3::from(textured.mesh.positions[it.0 as usize]) / 3.0).sum();
        let point = pose.inverse_transform_point(&middle.cast().into());
        let Some(at) = frame.camera.index_of(&point) else { continue };
        if (f64::from(frame.depth.as_ref().unwrap()[at]) - point.z).abs() < 0.03 {
            let [x, y] = [0, 1].map(|axis| {
                (corners.iter().map(|it| it.1[axis]).sum::<f32>() / 3.0 * textured.size[axis] as f32) as usize
            });
            errors.push(f64::from(
                textured.image[y * textured.size[0] + x][1].abs_diff(frame.colour.as_ref().unwrap()[at][1]),
            ));
        }
    }
    assert!(errors.len() > 1000, "{}", errors.len());
    errors.iter().sum::<f64>() / errors.len() as f64
}

#[test]
fn the_mesh_lies_on_the_room_and_faces_into_it_without_what_came_and_went() {
    let mut scan = Scan::new();
    let covered = |(at, depth_m): (usize, &f32)| if (50..110).contains(&(at % 161)) { 0.9 } else { *depth_m };
    scan.frames[6].depth =
        Some(scan.frames[6].depth.as_ref().unwrap().iter().enumerate().map(covered).collect());
    let TexturedMesh { mesh, .. } = scan.mesh(&OPTIONS);
    let distance_m = |vertex: u32| {
        scan.room.distance_to_surface(&Point::from(mesh.positions[vertex as usize].map(f64::from)))
    };
    let area = |triangle| geometry::area_vector(&mesh, triangle).norm();
    let beyond = |least_m: f64| {
        let stray = mesh.triangles.iter().filter(|it| it.iter().any(|&vertex| distance_m(vertex) > least_m));
        stray.map(area).sum::<f32>() / mesh.triangles.iter().map(area).sum::<f32>()
    };
    let shares = [0.05, 0.2].map(beyond);
    assert!(
        (5000..=20_000).contains(&mesh.triangles.len()) && shares[0] < 0.05 && shares[1] == 0.0,
        "{shares:?}"
    );
    let camera: Vec3 = scan.viewpoints[7].world_from_depth.translation.vector.cast();
    let towards = |triangle| {
        geometry::area_vector(&mesh, triangle)
            .dot(&(camera - Vec3::from(mesh.positions[triangle[0] as usize])))
    };
    assert!(mesh.triangles.iter().filter(|it| towards(it) > 0.0).count() > mesh.triangles.len() * 8 / 10);
}

#[test]
fn views_that_are_out_of_register_and_unevenly_exposed_give_almost_the_same_texture() {
    let (truth, mut scan) = (Scan::new(), Scan::new());
    for (index, (viewpoint, frame)) in scan.viewpoints.iter_mut().zip(&mut scan.frames).enumerate() {
        let wave = |rate: f64| (rate * index as f64).sin();
        viewpoint.world_from_colour *=
            se3::exp(&Twist::new(0.0, 0.0, 0.0, 0.02 * wave(2.4), 0.02 * wave(1.7), 0.0));
        let expose =
            |colour: &[u8; 4]| colour.map(|level| (f64::from(level) * (1.0 + 0.25 * wave(2.1))) as u8);
        frame.colour = Some(frame.colour.as_ref().unwrap().iter().map(expose).collect());
    }
    let [clean, spoiled] = [&truth, &scan].map(|scan| colour_error(&scan.mesh(&OPTIONS), &truth));
    assert!(clean < 12.0 && spoiled < clean + 3.0, "{clean}, {spoiled}");
}

#[test]
fn a_box_crops_it_and_a_mask_or_an_empty_box_leaves_nothing() {
    let mut scan = Scan::new();
    let below = |top: f64| Options { crop: Some([[-99.0; 3], [99.0, 99.0, top]]), ..OPTIONS };
    assert!(scan.mesh(&below(0.5)).mesh.positions.iter().all(|it| it[2] <= 0.5));
    assert!(reconstruct(&scan, &below(-1.0)).unwrap().is_none());
    let tiny = reconstruct(&scan, &Options { voxel_m: Some(1e-4), ..OPTIONS });
    assert!(tiny.err().unwrap().to_string().contains("too small"));
    scan.flags = vec![Mask::UNMAPPED; 161 * 121];
    assert!(reconstruct(&scan, &OPTIONS).unwrap().is_none());
}

#[test]
fn its_files_hold_its_triangles_whatever_their_name() {
    let (textured, folder) = (Scan::new().mesh(&OPTIONS), tempfile::tempdir().unwrap());
    let (obj, glb) = (folder.path().join("my scan #1.obj"), folder.path().join("scan.glb"));
    let [material, image] = textured.write_obj(&obj).unwrap();
    assert_eq!(smalti_mesh::read(&obj).unwrap().triangles.len(), textured.triangles.len());
    assert!(std::fs::read_to_string(material).unwrap().contains("map_Kd my_scan__1.jpg\n") && image.exists());

    textured.write_glb(&glb, &Vector::z()).unwrap();
    let bytes = std::fs::read(glb).unwrap();
    let word = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
    let scene: serde_json::Value = serde_json::from_slice(&bytes[20..20 + word(12)]).unwrap();
    let image = 28 + word(12) + scene["bufferViews"][4]["byteOffset"].as_u64().unwrap() as usize;
    assert_eq!((word(8), &bytes[image..image + 2]), (bytes.len(), &[0xff, 0xd8][..]));
    assert!(scene["accessors"][0]["min"][1].as_f64().unwrap().abs() < 0.05, "the floor is at y = 0");
}

#[test]
fn a_shot_keeps_its_rays_in_a_finer_camera() {
    let scan = Scan::new();
    let (coarse, camera) = (scan.load(0).unwrap(), Camera::centred(483, 363, 390.0));
    let fine = scan.load(0).unwrap().through(camera);
    for point in [Point::new(0.0, 0.0, 1.0), Point::new(0.5, -0.3, 1.0)] {
        let depth_m =
            |shot: &Shot| shot.frame.depth.as_ref().unwrap()[shot.frame.camera.index_of(&point).unwrap()];
        assert_eq!(depth_m(&fine), depth_m(&coarse));
    }
}
