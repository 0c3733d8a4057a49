use std::path::Path;
use std::{fs, io};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use smalti_heights::{Base, BaseMesh, BaseVertex, HeightVertex, Tile, TileKey};
use smalti_sdk::geometry::nalgebra::{Matrix6, Point3, Similarity3, Vector3};
use smalti_sdk::geometry::{Camera, Vector};
use smalti_sdk::messages::{Edge, EdgeKind, PackedSurfel, Surfel};

use super::*;
use crate::sections::resealed;

/// Written by version 1, and never to be written again.
const SURFELS_V1: &[u8] = include_bytes!("../fixtures/surfels-v1.smalti");
const HEIGHTS_V1: &[u8] = include_bytes!("../fixtures/heights-v1.smalti");

type Whole = (SavedMap, Vec<SurfelBlock>);

fn encode((map, blocks): &Whole) -> Vec<u8> {
    let mut bytes = Vec::new();
    let size =
        writer::encode(&mut bytes, map, &Vector::zeros(), [], &[], blocks.iter().cloned().map(Ok)).unwrap();
    assert_eq!(size, bytes.len() as u64);
    bytes
}

fn decode(bytes: &[u8]) -> smalti_formats::Result<Whole> {
    let mut reader = Reader::new(Path::new("some/map.smalti"), bytes)?;
    let blocks = std::iter::from_fn(|| reader.next_surfels().transpose()).collect::<Result<_, _>>()?;
    Ok((reader.into_map(), blocks))
}

fn refusal(bytes: &[u8]) -> String {
    let message = decode(bytes).unwrap_err().to_string();
    assert!(message.starts_with("some/map.smalti: "), "{message}");
    message
}

/// Every number of a map, since an `Array` prints only its length.
fn spelt_out((map, blocks): &Whole) -> String {
    let mut text = format!("{map:?} {blocks:?}");
    for Keyframe { depth, sigma, colour, grey, .. } in &map.keyframes {
        let grey = grey.as_ref().map(|grey| &*grey.pixels);
        text += &format!("{:?}", (&**depth, &**sigma, colour.as_deref(), grey));
    }
    if let Surface::Heights(heights) = &map.surface {
        text.extend(heights.tiles.iter().map(|tile| format!("{:?}", &*tile.vertices)));
        if let Base::Mesh(mesh) = &heights.base {
            text += &format!("{:?}", (&*mesh.vertices, &*mesh.triangles));
        }
    }
    text
}

fn random_pose(random: &mut Pcg32) -> Pose {
    let [shift, turn] = [(); 2].map(|()| Vector::from_fn(|_, _| random.random_range(-3.0..3.0)));
    Pose::new(shift, turn)
}

fn random_keyframe(random: &mut Pcg32, frame: u32) -> Keyframe {
    let [camera, fine] = [(); 2].map(|()| Camera::centred(random.random_range(1..6), 3, 4.5));
    let [depth, sigma] = [(); 2].map(|()| (0..camera.pixels()).map(|_| random.random::<f32>()).collect());
    let colour = (0..camera.pixels()).map(|_| [random.random(), random.random(), 7, 255]).collect();
    let grey = Grey { camera: fine, pixels: (0..fine.pixels()).map(|_| random.random()).collect() };
    let (colour, grey) = (random.random_bool(0.7).then_some(colour), random.random_bool(0.7).then_some(grey));
    Keyframe { frame, camera, depth, sigma, colour, grey }
}

fn random_heights(random: &mut Pcg32) -> HeightMap {
    let (spacing_m, world_from_map) = (0.25, Similarity3::from_isometry(random_pose(random), 1.5));
    let vertices =
        (0..4).map(|_| BaseVertex { position: random.random(), normal: random.random() }).collect();
    let mesh = BaseMesh { vertices, triangles: [[0, 1, 2], [2, 1, 3]][..].into(), spacing_m };
    let base = if random.random() { Base::Mesh(mesh) } else { Base::Plane { spacing_m } };
    let tile = |level| {
        let key = TileKey { level, y: random.random_range(-9..9), x: random.random_range(-9..9) };
        let vertex =
            |_| HeightVertex { value: random.random(), matrix: random.random(), vector: random.random() };
        Tile { key, vertices: (0..Tile::VERTICES).map(vertex).collect() }
    };
    HeightMap { segment: 0, up: Vector::z(), world_from_map, base, tiles: (0..2).map(tile).collect() }
}

fn random_block(random: &mut Pcg32, piece: u32, count: usize) -> SurfelBlock {
    let surfel = |_| Surfel {
        position: Point3::from(random.random::<[f32; 3]>()),
        normal: Vector3::from(random.random::<[f32; 3]>()),
        colour: random.random(),
        radius: random.random(),
        confidence: random.random_range(0.0..30.0),
        sigma: random.random(),
        created: 0,
        last_seen: 0,
    };
    SurfelBlock { piece, surfels: (0..count).map(surfel).map(|it| PackedSurfel::new(&it)).collect() }
}

fn random_map(seed: u64) -> Whole {
    let random = &mut Pcg32::seed_from_u64(seed);
    let mut map = SavedMap {
        runs: (0..=seed % 3).map(|_| random.random_range(1..9)).collect(),
        pieces: random.random_range(1..4),
        has_given_poses: random.random(),
        trajectory: Vec::new(),
        keyframes: Vec::new(),
        surface: Surface::Surfels { stable_confidence: random.random() },
    };
    for frame in (0..map.frames()).step_by(random.random_range(1..3)) {
        let (time, piece) = (random.random(), random.random_range(0..map.pieces));
        map.trajectory.push(SavedPose { frame, time, piece, world_from_camera: random_pose(random) });
        map.keyframes.extend(random.random_bool(0.3).then(|| random_keyframe(random, frame)));
    }
    if seed.is_multiple_of(4) {
        return (SavedMap { surface: Surface::Heights(random_heights(random)), ..map }, Vec::new());
    }
    let blocks = (0..map.pieces).map(|piece| random_block(random, piece, 1 + seed as usize)).collect();
    (map, blocks)
}

#[test]
fn any_map_comes_back_as_it_was_and_no_mutation_panics() {
    for seed in 0..60 {
        let (whole, mut random) = (random_map(seed), Pcg32::seed_from_u64(seed));
        let bytes = encode(&whole);
        assert_eq!(spelt_out(&decode(&bytes).unwrap()), spelt_out(&whole), "seed {seed}");
        for _ in 0..50 {
            let mut mutant = bytes.clone();
            mutant[random.random_range(0..bytes.len().min(3000))] ^= random.random_range(1..=255);
            refusal(&mutant);
            // With right checksums it may be a map, and then it is one that can be saved again.
            if let Ok(other) = decode(&resealed(&mutant)) {
                decode(&encode(&other)).unwrap();
            }
        }
    }
}

#[test]
fn the_surfels_of_version_1_keep_their_meaning() {
    let (map, blocks) = decode(SURFELS_V1).unwrap();
    assert_eq!((&map.runs[..], map.pieces, map.has_given_poses), (&[3, 2][..], 2, true));
    assert!(matches!(map.surface, Surface::Surfels { stable_confidence: 3.0 }));
    let pose = map.pose(4).unwrap();
    assert_eq!((map.trajectory.len(), pose.time, pose.piece), (3, 100.5, 1));
    let ahead = pose.world_from_camera * Point3::new(1.0, 0.0, 0.0);
    assert!((ahead - Point3::new(1.0, 3.0, 3.0)).norm() < 1e-12);

    let [keyframe] = &map.keyframes[..] else { panic!("there is one keyframe") };
    assert_eq!((keyframe.frame, keyframe.camera), (2, Camera::centred(2, 1, 2.5)));
    assert_eq!((&*keyframe.depth, &*keyframe.sigma), (&[1.5, 0.0][..], &[0.25, 0.0][..]));
    assert_eq!(keyframe.colour.as_ref().unwrap()[1], [4, 5, 6, 255]);
    assert_eq!(*keyframe.grey.as_ref().unwrap().pixels, [0, 1, 2, 3, 4, 5, 6, 7]);

    assert_eq!(Vec::from_iter(blocks.iter().map(|it| (it.piece, it.surfels.len()))), [(0, 2), (1, 1)]);
    let surfel = blocks[0].surfels[1].surfel().unwrap();
    assert_eq!((surfel.position, surfel.colour), (Point3::new(1.5, -2.0, 0.25), [1.0, 0.0, 1.0 / 3.0]));
    assert_eq!(
        (surfel.radius, surfel.confidence, surfel.sigma, surfel.created),
        (1.0 / 256.0, 12.5, 0.002, 2)
    );
    assert!((surfel.normal - Vector3::new(0.6, 0.0, -0.8)).norm() < 0.002);
}

#[test]
fn the_heights_of_version_1_keep_their_meaning() {
    let Surface::Heights(heights) = decode(HEIGHTS_V1).unwrap().0.surface else {
        panic!("these are heights")
    };
    assert_eq!(heights.tiles[0].key, TileKey { level: 0, y: -1, x: 2 });
    assert_eq!(
        (heights.tiles[0].vertices[17].sigma_m(), heights.tiles[0].vertices[17].vector[3]),
        (0.01, 4.0)
    );
    // One cell is known. It is 0.5 wide and 0.125 high, at twice the scale and lifted by 1.
    let mesh = heights.mesh();
    assert_eq!((mesh.triangles.len(), mesh.vertices[0].colour), (2, [255, 0, 128]));
    assert_eq!(mesh.vertices[0].position, Point3::new(32.0, -16.0, 1.25));
}

#[test]
fn a_cut_a_changed_a_longer_or_a_foreign_file_is_refused() {
    for at in 0..SURFELS_V1.len() {
        assert!(refusal(&SURFELS_V1[..at]).contains("cut short"), "at {at}");
        let mut changed = SURFELS_V1.to_vec();
        changed[at] ^= 0x10;
        assert!(
            refusal(&changed).contains(["not a saved map", "newer", "damaged"][(at.max(4) / 4 - 1).min(2)])
        );
    }
    assert!(refusal(&[SURFELS_V1, b"\n"].concat()).contains("more bytes follow"));
    assert!(refusal(b"ply\n").contains("not a saved map"));
    let greedy = [&SURFELS_V1[..16], &u32::MAX.to_le_bytes()].concat();
    assert!(refusal(&greedy).contains("more than 256 MiB"));
}

#[test]
fn a_later_version_may_add_sections_and_say_whether_they_matter() {
    let (body, end) = SURFELS_V1.split_at(SURFELS_V1.len() - 12);
    let with = |tag: &[u8]| resealed(&[body, tag, &[1, 0, 0, 0, 42, 0, 0, 0, 0], end].concat());
    assert_eq!(encode(&decode(&with(b"note")).unwrap()), SURFELS_V1);
    assert!(refusal(&with(b"NOTE")).contains("newer than this smalti, which reads version 1"));
}

#[test]
fn a_long_block_is_split_and_empty_slots_are_left_out() {
    let (map, mut blocks) = decode(SURFELS_V1).unwrap();
    blocks[0].surfels = vec![blocks[0].surfels[0]; SurfelBlock::MAX_SURFELS + 5];
    blocks[0].surfels[3] = bytemuck::Zeroable::zeroed();
    let sizes = Vec::from_iter(decode(&encode(&(map, blocks))).unwrap().1.iter().map(|it| it.surfels.len()));
    assert_eq!(sizes, [SurfelBlock::MAX_SURFELS - 1, 5, 1]);
}

#[test]
fn a_write_that_runs_out_of_room_leaves_the_earlier_file_and_nothing_else() {
    let (folder, (map, blocks)) = (tempfile::tempdir().unwrap(), decode(SURFELS_V1).unwrap());
    let path = folder.path().join(FILE_NAME);
    write(&path, &map, blocks.iter().cloned().map(Ok)).unwrap();
    let failing =
        [Ok(random_block(&mut Pcg32::seed_from_u64(0), 0, 9000)), Err(io::ErrorKind::StorageFull.into())];
    assert!(write(&path, &map, failing).unwrap_err().to_string().contains("a disk with room"));
    assert!(recognises(&path) && fs::read(&path).unwrap() == SURFELS_V1);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn edges_come_back_and_a_reader_that_skips_them_finds_the_same_map() {
    let (whole, random) = (decode(SURFELS_V1).unwrap(), &mut Pcg32::seed_from_u64(1));
    let frames = [0, 1].map(|index| u64::from(whole.0.trajectory[index].frame));
    let information = Matrix6::from_fn(|row, column| (1 + row * column + row + column) as f64);
    let mut edges =
        [(EdgeKind::Odometry, frames), (EdgeKind::Asserted, frames), (EdgeKind::Loop, [frames[0], 999])]
            .map(|(kind, frames)| Edge::new(kind, "räder", frames, random_pose(random), information));
    edges[1].scale = Some(1.5);
    let mut bytes = Vec::new();
    writer::encode(&mut bytes, &whole.0, &Vector::zeros(), [], &edges, whole.1.iter().cloned().map(Ok))
        .unwrap();
    assert_eq!(Reader::new(Path::new(FILE_NAME), &bytes[..]).unwrap().edges(), &edges[..2]);

    let section = bytes.windows(4).position(|tag| tag == b"edge").unwrap();
    let changed = |at: usize, byte: u8| {
        resealed(&[&bytes[..section + at], &[byte], &bytes[section + at + 1..]].concat())
    };
    assert_eq!(encode(&decode(&changed(0, b'x')).unwrap()), SURFELS_V1);
    assert!(refusal(&changed(9, 9)).contains("an edge is not between two frames"));
    assert_eq!(Reader::new(Path::new(FILE_NAME), &changed(16, 9)[..]).unwrap().edges(), &edges[1..2]);
    (8..500).for_each(|at| drop(decode(&changed(at, 0xff))));
}

#[test]
fn an_offset_survives_and_a_reader_that_skips_it_has_the_same_map() {
    let ((map, blocks), path) = (decode(SURFELS_V1).unwrap(), Path::new("some/map.smalti"));
    let with = |offset: Vector| {
        let mut bytes = Vec::new();
        writer::encode(&mut bytes, &map, &offset, [], &[], blocks.iter().cloned().map(Ok)).unwrap();
        bytes
    };
    let offset = Vector::new(500_100.0, -5e9, 400.0);
    let mut bytes = with(offset);
    assert_eq!(Reader::new(path, &bytes[..]).unwrap().offset(), offset);
    let tag = bytes.windows(4).position(|it| it == b"offs").unwrap();
    bytes[tag + 3] = b'x';
    assert_eq!(encode(&decode(&resealed(&bytes)).unwrap()), SURFELS_V1);
    assert!(refusal(&with(offset * 1e9)).contains("the offset is out of range"));
}

#[test]
fn a_far_height_map_without_an_offset_is_given_one() {
    let ((near, _), shift) = (decode(HEIGHTS_V1).unwrap(), Vector::new(5e5, 5.4e6, 0.0));
    let (mut far, place) =
        (near.clone(), |map: &SavedMap| map.trajectory[0].world_from_camera.translation.vector);
    far.trajectory.iter_mut().for_each(|pose| pose.world_from_camera.translation.vector += shift);
    let bytes = encode(&(far, Vec::new()));
    let (map, offset) = Reader::new(Path::new("map"), &bytes[..]).unwrap().into_relative_map(|_| shift);
    assert!(offset == shift && (place(&map) - place(&near)).norm() < 1e-8);
}
