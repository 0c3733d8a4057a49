//! The four fusers.

use smalti_harness::json;
use smalti_mapfile::{Resumed, SavedMap};
use smalti_sdk::messages::{AppliedCorrections, Basis, Change, Correction, FloorMask, Move, Moves, saved};

use super::*;
use crate::output::boundary;
use crate::{CellFuser, MeshFuser, MultiscaleFuser, RenderingFuser};

fn walk() -> [Pose; 3] {
    [-0.1, 0.0, 0.1].map(|x| above(x, 0.3 * x, 0.3))
}

#[test]
fn every_fuser_and_solver_finds_the_surface_and_its_colour() -> Result<()> {
    let mut rigs =
        vec![(Rig::new::<CellFuser>(json!({}))?, 1e-4), (Rig::new::<MultiscaleFuser>(json!({}))?, 1e-4)];
    for solver in ["gauss_seidel", "cg", "cg_jacobi", "cg_cholesky"] {
        rigs.push((Rig::new::<MeshFuser>(json!({ "solver": solver }))?, 5e-5));
    }
    for solver in ["gauss_newton", "cg"] {
        rigs.push((Rig::new::<RenderingFuser>(json!({ "solver": solver }))?, 5e-5));
    }
    for (case, (mut rig, most_m)) in rigs.into_iter().enumerate() {
        let mesh = rig.scan(waves, &walk())?.close()?.mesh();
        let miss =
            |vertex: &smalti_heights::MeshVertex| vertex.colour[0].abs_diff(paint(&vertex.position)[0]);
        let discoloured = mesh.vertices.iter().filter(|vertex| miss(vertex) > 2).count();
        assert!(
            mesh.vertices.len() > 800 && discoloured < mesh.vertices.len() / 100,
            "{case}: {discoloured}"
        );
        assert!(error_m(&mesh, waves) < most_m, "{case} is off by {} m", error_m(&mesh, waves));
    }
    Ok(())
}

#[test]
fn the_map_grows_anywhere_and_what_was_seen_stays() -> Result<()> {
    let far_up: Surface = |point| waves(point) - 900.0;
    let poses = [above(5000.0, -3000.0, 900.3), above(5300.0, -3100.0, 900.3)];
    let [first, both] =
        [1, 2].map(|count| Rig::new::<MeshFuser>(json!({}))?.scan(far_up, &poses[..count])?.close());
    let (first, both) = (first?.mesh(), both?.mesh());
    assert!(error_m(&both, far_up) < 5e-5 && both.vertices.len() > 3 * first.vertices.len() / 2);
    assert!(first.vertices.iter().all(|vertex| both.vertices.contains(vertex)));
    Ok(())
}

#[test]
fn an_overhang_above_the_ceiling_leaves_the_floor_under_it() -> Result<()> {
    let pose = above(0.0, 0.0, 0.3);
    let highest = |params| -> Result<f64> {
        let mut rig = Rig::new::<MeshFuser>(params)?;
        let mesh = rig.scan(|it| it.z, &[pose])?.scan(|it| it.z - 0.1, &[pose; 3])?.close()?.mesh();
        Ok(mesh.vertices.iter().map(|vertex| vertex.position.z).fold(0.0, f64::max))
    };
    assert!(highest(json!({ "ceiling_m": 0.05 }))? < 1e-5 && highest(json!({}))? > 1e-4);
    Ok(())
}

#[test]
fn detail_exists_only_where_the_camera_came_close_and_leaves_no_cracks() -> Result<()> {
    let ripples: Surface =
        |point| waves(point) - 0.0002 * (600.0 * point.x).sin() * f64::from(point.coords.norm() < 0.03);
    let poses = [0.8, 0.4, 0.2, 0.1, 0.05, 0.02].map(|z| above(0.0, 0.0, z));
    let mut mesh = Rig::new::<MultiscaleFuser>(json!({}))?.scan(ripples, &poses)?.close()?.mesh();
    let from_centre = |vertex: u32| mesh.vertices[vertex as usize].position.coords.norm();
    assert!(boundary(&mesh.triangles).iter().all(|edge| from_centre(edge[0]) > 0.1));
    mesh.vertices.retain(|vertex| vertex.level == 6);
    let reach_m = mesh.vertices.iter().map(|it| it.position.coords.norm()).fold(0.0, f64::max);
    assert!(mesh.vertices.len() > 500 && reach_m < 0.03, "{} within {reach_m} m", mesh.vertices.len());
    assert!(error_m(&mesh, ripples) < 1e-5, "{}", error_m(&mesh, ripples));
    Ok(())
}

#[test]
fn an_octahedron_is_displaced_into_the_ball_around_it() -> Result<()> {
    let folder = Harness::new::<CellFuser>(json!({}))?;
    let path = folder.output_dir().join("base.obj");
    let faces = "f 1 2 3\nf 2 4 3\nf 4 5 3\nf 5 1 3\nf 2 1 6\nf 4 2 6\nf 5 4 6\nf 1 5 6\n";
    std::fs::write(&path, format!("v .1 0 0\nv 0 .1 0\nv 0 0 .1\nv -.1 0 0\nv 0 -.1 0\nv 0 0 -.1\n{faces}"))?;
    let ball: Surface = |point| point.coords.norm() - 0.1;
    let corners = (0..8).map(|at| Point::from([1, 2, 4].map(|bit| if at & bit == 0 { 0.17 } else { -0.17 })));
    let poses = Vec::from_iter(corners.map(|eye| Pose::face_towards(&eye, &Point::origin(), &Vector::z())));
    let params = |reach_m| json!({ "base_mesh": path, "reach_m": reach_m, "triangle_pixels": 4 });
    let mesh = Rig::new::<MultiscaleFuser>(params(0.08))?.scan(ball, &poses)?.close()?.mesh();
    assert!(mesh.vertices.len() > 2000, "{}", mesh.vertices.len());
    assert_eq!(boundary(&mesh.triangles).len(), 0);
    assert!(
        mesh.vertices.iter().all(|it| it.sigma_m.is_finite()) && error_m(&mesh, ball) < 1e-4,
        "{}",
        error_m(&mesh, ball)
    );

    let error =
        Rig::new::<MultiscaleFuser>(params(0.001))?.scan(|it| it.coords.norm() - 0.12, &poses)?.close();
    assert!(error.err().unwrap().to_string().contains("`reach_m`"));

    std::fs::write(&path, std::fs::read_to_string(&path)?.replace(".1", "100"))?;
    let mut in_millimetres = Rig::new::<MultiscaleFuser>(json!({ "base_mesh": path }))?;
    assert!(
        in_millimetres.scan(ball, &poses).err().unwrap().to_string().contains("base.obj is 346 m across")
    );
    Ok(())
}

#[test]
fn a_map_follows_a_new_scale_whole_and_is_refilled_after_a_bend() -> Result<()> {
    let doubled = |pose: &Pose| Pose::from_parts((pose.translation.vector * 2.0).into(), pose.rotation);
    for (sag_m, refills) in [(0.0, None), (0.002, Some(&1.0)), (0.05, Some(&1.0))] {
        let (mut rig, mut moves) = (Rig::new::<MeshFuser>(json!({}))?, Vec::new());
        for (truth, tick) in walk().iter().zip(0..) {
            let told = Pose::translation(0.0, 0.0, if tick == 1 { sag_m } else { 0.0 }) * truth;
            rig.show(&frame(tick, waves, truth), Estimate::given(told))?;
            moves.push(Move { tick, new_from_old: doubled(truth) * told.inverse() });
        }
        let change = Change::Deform { moves: Moves(moves), warp: None };
        let correction = Correction { scale: 2.0, ..Correction::new(Basis::default(), change) };
        for is_current in [true, false] {
            let applied =
                rig.node.feed("correction", &correction)?.tick()?.output::<AppliedCorrections>("applied")?;
            assert_eq!(applied.is_some(), is_current);
        }
        let mesh = rig.close()?.mesh();
        assert!(error_m(&mesh, |point| 2.0 * waves(&(point / 2.0))) < 2e-4, "after a sag of {sag_m}");
        assert_eq!(rig.node.report().counters.get("refills"), refills);
    }
    Ok(())
}

#[test]
fn another_segment_is_fused_when_it_joins() -> Result<()> {
    let (truth, new_from_old) = (above(1.0, 0.0, 0.3), Pose::new(Vector::x(), Vector::y()));
    let (mut rig, basis) = (Rig::new::<MeshFuser>(json!({}))?, Basis { segment: 1, epoch: 0 });
    rig.scan(waves, &walk()[..1])?;
    rig.show(
        &frame(1, waves, &truth),
        Estimate { basis, ..Estimate::given(new_from_old.inverse() * truth) },
    )?;
    rig.node.feed("correction", &Correction::new(basis, Change::Join { into: 0, new_from_old }))?.tick()?;
    let mesh = rig.close()?.mesh();
    assert!(error_m(&mesh, waves) < 5e-5 && mesh.vertices.iter().any(|vertex| vertex.position.x > 1.0));
    Ok(())
}

#[test]
fn a_saved_map_goes_on_as_if_never_stopped_or_stays_if_frozen() -> Result<()> {
    let rig = || Rig::new::<MultiscaleFuser>(json!({}));
    let (first, whole) = (rig()?.scan(waves, &walk()[..2])?.close()?, rig()?.scan(waves, &walk())?.close()?);
    let (runs, trajectory, keyframes) = Default::default();
    let surface = smalti_mapfile::Surface::Heights(first.clone());
    let map = Some(SavedMap { runs, pieces: 1, has_given_poses: true, trajectory, keyframes, surface });
    for (is_frozen, expected) in [(false, &whole), (true, &first)] {
        let mut rig = rig()?;
        let resumed = Resumed { map: map.clone(), segments: Vec::new(), is_frozen, has_given_poses: true };
        rig.node.feed("saved", &resumed)?;
        for (pose, tick) in walk()[2..].iter().zip(0..) {
            let basis = Basis { segment: saved::FIRST, epoch: 0 };
            rig.show(&frame(tick, waves, pose), Estimate { basis, ..Estimate::given(*pose) })?;
        }
        assert!(rig.close()?.mesh().vertices == expected.mesh().vertices);
    }
    Ok(())
}

#[test]
fn the_mask_tells_the_floor_from_what_stands_on_it() -> Result<()> {
    let mut rig = Rig::new::<MultiscaleFuser>(json!({}))?;
    rig.scan(|point| point.z - (0.3 * point.x).clamp(0.0, 0.02), &[above(0.0, 0.0, 0.3)])?;
    let mask: FloorMask = rig.node.output("mask")?.unwrap();
    let class = |x, z| {
        mask.classes[mask.camera.index_of(&(above(0.0, 0.0, 0.3).inverse() * Point::new(x, 0.0, z))).unwrap()]
    };
    assert_eq!([class(-0.08, 0.0), class(0.08, 0.02)], [FloorMask::FLOOR, FloorMask::OBSTACLE]);
    Ok(())
}

#[test]
fn an_empty_map_and_bad_parameters_are_errors_that_name_the_remedy() {
    let message = |params| {
        let map = Rig::new::<MultiscaleFuser>(params).and_then(|mut rig| rig.scan(waves, &walk())?.close());
        format!("{:#}", map.err().unwrap())
    };
    assert!(message(json!({ "up": [0, 0, -1] })).contains("check that `up`"));
    assert!(message(json!({ "up": [0, 0, 0] })).contains("no direction"));
    assert!(message(json!({ "far_m": 0.01 })).contains("`far_m`"));
    assert!(message(json!({ "base_mesh": "absent.ply" })).contains("absent.ply"));
}
