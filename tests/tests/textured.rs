//! `--export textured`, and the same pass on a saved map.

#![cfg(test)]

use smalti_formats::image::write_colour;
use smalti_geometry::{Camera, Point};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::Sandbox;

fn room(camera: Camera) -> Simulation {
    Simulation::new(Scene::Room, 0).with_camera(camera)
}

/// The share of a mesh's area that is within 3 cm of the room, and its triangles.
fn on_the_room(sandbox: &Sandbox, file: &str) -> (f64, usize) {
    let (mesh, room) = (smalti_mesh::read(&sandbox.path(file)).unwrap(), Simulation::new(Scene::Room, 0));
    let [mut near, mut all] = [0.0; 2];
    for triangle in &mesh.triangles {
        let [a, b, c] =
            triangle.map(|at| room.pose(0) * Point::from(mesh.positions[at as usize].map(f64::from)));
        let (area, middle) = ((b - a).cross(&(c - a)).norm(), a + (b - a) / 3.0 + (c - a) / 3.0);
        [near, all] = [near + area * f64::from(room.distance_to_surface(&middle) < 0.03), all + area];
    }
    (near / all, mesh.triangles.len())
}

#[test]
fn a_run_and_its_saved_map_give_a_textured_mesh_of_the_room() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 160x120 --frames 40").expect_status(0);
    // Colour that is twice as fine as the depth.
    let fine = room(Camera::centred(320, 240, 2.0 * Simulation::new(Scene::Room, 0).camera().fx / 4.0));
    for (frame, line) in sandbox.read("room/rgb.txt").lines().filter(|it| !it.starts_with('#')).enumerate() {
        let path = sandbox.path("room").join(line.split_once(' ').unwrap().1);
        write_colour(&path, [320, 240], &fine.frame(frame).colour).unwrap();
    }
    let run = |out: &str| {
        sandbox.call(&format!("run structure room --export textured,gltf --triangles 9000 --out {out}"))
    };
    run("one").expect_status(0).expect_stdout(&[
        "mesh.obj",
        "mesh.mtl",
        "mesh.jpg",
        "the textured mesh as glTF",
    ]);
    run("two").expect_status(0);
    sandbox.expect_same_files("one", "two", &["mesh.obj", "mesh.jpg", "mesh.glb"]);
    let counters = &sandbox.stats("one")["nodes"]["textured"]["counters"];
    assert!(
        counters["photos"] == counters["keyframes"] && counters["photos"].as_f64() > Some(3.0),
        "{counters}"
    );

    sandbox.call("mesh one --out saved.obj --triangles 5000").expect_status(0).expect_stdout(&["textured"]);
    for (file, most) in [("one/mesh.obj", 9000), ("saved.obj", 5000)] {
        let (share, triangles) = on_the_room(&sandbox, file);
        assert!(share > 0.95 && (most / 2..=most).contains(&triangles), "{file}: {share}, {triangles}");
    }
}

#[test]
fn what_cannot_be_textured_says_why_and_keeps_the_rest() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 160x120 --frames 8").expect_status(0);
    let run = |flags: &str| sandbox.call(&format!("run icp-fusion room {flags}"));
    run("--triangles 500").expect_status(2).expect_stderr(&["--export textured"]);
    run("--export textured --triangles 5").expect_status(2).expect_stderr(&["--triangles"]);
    run("--export textured --set textured.crop=[[1,1,1],[0,0,0]]")
        .expect_status(2)
        .expect_stderr(&["least corner"]);
    run("--export textured --set textured.crop=[[50,50,50],[51,51,51]]")
        .expect_status(1)
        .expect_stderr(&["`crop`"]);
    run("--export textured --set source.colour=false --out grey").expect_status(1).expect_stderr(&["colour"]);
    assert!(sandbox.path("grey/map.ply").exists());
    sandbox.call("mesh grey --out grey.obj").expect_status(2).expect_stderr(&["no keyframes with colour"]);
}
