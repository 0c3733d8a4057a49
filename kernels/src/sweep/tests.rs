//! Each pass against a plain oracle, and the whole sweep against a simulated scene, at an odd size.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use smalti_harness::gpu;
use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Camera, Pose, Vector};
use smalti_sdk::gpu::{Batch, Buffer};
use smalti_simulator::{Scene, Simulation};

use super::volume::{Arms, Costs};
use super::*;

const CAMERA: Camera = Camera { width: 37, height: 23, fx: 41.0, fy: 39.0, cx: 17.3, cy: 11.6 };
const PLANES: Planes = Planes { first: 0.11, spacing: 0.173, groups: 2, typical: 0.9, tilt: [0.0; 2] };
const UNIQUENESS: f32 = 0.02;
const UNSEEN: u32 = 1 << 31;
const UNKNOWN: f32 = -1e9;

fn epipoles() -> [Vector; VIEWS] {
    [[5.1, 0.3, 0.02], [-3.3, 1.7, -0.05], [1.3, -4.1, 0.0], [2.9, 2.3, 0.1]].map(Vector::from)
}

fn random<T>(count: usize, draw: impl Fn(&mut Pcg64Mcg) -> T) -> Vec<T> {
    let mut random = Pcg64Mcg::seed_from_u64(count as u64);
    (0..count).map(|_| draw(&mut random)).collect()
}

fn picture(grey: &[u8]) -> Result<Picture> {
    Picture::new(&gpu()?, &CAMERA, &Vec::from_iter(grey.iter().map(|&grey| [grey; 4])), 1)
}

fn speckles() -> Result<Picture> {
    picture(&random(CAMERA.pixels(), |random| random.random_range(100..170)))
}

fn pixels(camera: &Camera) -> impl Iterator<Item = [i32; 2]> + use<> {
    let width = camera.width as i32;
    (0..camera.pixels() as i32).map(move |index| [index % width, index / width])
}

fn index(camera: &Camera, [x, y]: [i32; 2]) -> Option<usize> {
    let inside = (0..camera.width as i32).contains(&x) && (0..camera.height as i32).contains(&y);
    inside.then(|| (y * camera.width as i32 + x) as usize)
}

/// Runs some passes, and fetches their result.
fn run<T: bytemuck::Pod>(passes: impl FnOnce(&mut Batch) -> Result<Buffer<T>>) -> Result<Vec<T>> {
    let gpu = gpu()?;
    let mut batch = gpu.batch();
    let result = passes(&mut batch)?;
    batch.run()?;
    gpu.download(&result)
}

#[test]
fn a_warped_view_shows_each_point_where_its_epipole_says() -> Result<()> {
    // Bilinear interpolation is exact on a ramp, so a warped pixel tells where it came from.
    let ramp = picture(&Vec::from_iter(pixels(&CAMERA).map(|[x, y]| (3 * x + 5 * y) as u8)))?;
    let view_from_reference = Pose::new(Vector::new(0.1, -0.04, 0.06), Vector::new(0.03, -0.05, 0.2));
    let (views, mut epipole) = ([OtherView { picture: &ramp, view_from_reference }; VIEWS], Vector::zeros());
    let planes = Planes { typical: 0.5, tilt: [0.1, -0.3], ..PLANES };
    let warped = run(|batch| {
        let (warped, epipoles) = warp::align(batch, &ramp, &views, &planes)?;
        epipole = epipoles[0];
        Ok(warped)
    })?;
    let in_view = |pixel, on_axis: f64| {
        let ray = CAMERA.unproject(pixel, 1.0);
        CAMERA.project(&(view_from_reference * (ray / (on_axis + 0.1 * ray.x - 0.3 * ray.y))))
    };
    for (pixel, &found) in pixels(&CAMERA).zip(&warped[VIEWS * CAMERA.pixels()..]) {
        let pixel = Point2::from(pixel).cast::<f64>();
        let source = in_view(pixel, 0.5);
        let expected = 3.0 * source.x.clamp(0.0, 36.0) + 5.0 * source.y.clamp(0.0, 22.0);
        let is_seen = index(&CAMERA, source.map(|at| at.round() as i32).into()).is_some();
        assert!((f64::from(found) - if is_seen { expected } else { -1.0 }).abs() < 1e-2, "{pixel}");
        let shifted = Point2::from_homogeneous(pixel.to_homogeneous() + 0.75 * epipole).unwrap();
        assert!((in_view(shifted, 0.5) - in_view(pixel, 1.25)).norm() < 1e-9);
    }
    Ok(())
}

#[test]
fn a_census_counts_the_darker_neighbours_unless_one_is_unseen() -> Result<()> {
    let greys = random((1 + VIEWS) * CAMERA.pixels(), |random| random.random_range(-1..255) as f32);
    let (reference, warped) = (speckles()?, gpu()?.upload(&greys)?);
    let volume = Volume::new(&reference, epipoles(), &PLANES, UNIQUENESS);
    let codes = run(|batch| Ok(volume.census(batch, &warped)?.0))?;
    let offsets = (-2..=2_i32).flat_map(|down| (-3..=3_i32).map(move |across| [across, down]));
    let offsets = Vec::from_iter(offsets.filter(|[across, down]| (across * down).abs() < 6));
    for (greys, codes) in greys.chunks(CAMERA.pixels()).zip(codes.chunks(CAMERA.pixels())) {
        for (([x, y], centre), &code) in pixels(&CAMERA).zip(greys).zip(codes) {
            let at = |[across, down]: &[i32; 2]| [(x + across).clamp(0, 36), (y + down).clamp(0, 22)];
            let window =
                Vec::from_iter(offsets.iter().map(|offset| greys[index(&CAMERA, at(offset)).unwrap()]));
            assert_eq!(code == UNSEEN, window.contains(&-1.0));
            assert!(
                code == UNSEEN
                    || code.count_ones() as usize == window.iter().filter(|grey| *grey < centre).count()
            );
        }
    }
    Ok(())
}

#[test]
fn a_cost_is_the_mean_truncated_distance_in_the_views_that_see_it() -> Result<()> {
    let mut codes = random((1 + VIEWS) * CAMERA.pixels(), |random| random.random::<u32>() >> 10);
    codes[CAMERA.pixels()..].iter_mut().step_by(7).for_each(|code| *code = UNSEEN);
    let (reference, uploaded) = (speckles()?, gpu()?.upload(&codes)?);
    let (volume, blocks) = (Volume::new(&reference, epipoles(), &PLANES, UNIQUENESS), reference.blocks());
    let costs = run(|batch| Ok(volume.costs(batch, &uploaded)?.freeze()))?;
    let mut wrong = 0;
    for (plane, (block, [x, y])) in
        (0..16).flat_map(|plane| pixels(&blocks).enumerate().map(move |it| (plane, it)))
    {
        let offset = PLANES.first + plane as f64 * PLANES.spacing - PLANES.typical;
        let distance = |(view, [across, down]): (usize, [i32; 2])| {
            let corner = [2 * x + across, 2 * y + down];
            let moved = Point2::from(corner).cast().to_homogeneous() + offset * epipoles()[view];
            let there = index(&CAMERA, Point2::from_homogeneous(moved)?.map(|at| at.round() as i32).into())?;
            let code = Some(codes[(1 + view) * CAMERA.pixels() + there]).filter(|&code| code != UNSEEN)?;
            Some(f64::from((code ^ codes[index(&CAMERA, corner)?]).count_ones().min(12)))
        };
        let distances =
            Vec::from_iter([[0, 0], [1, 1], [1, 0], [0, 1]].into_iter().enumerate().filter_map(distance));
        let mean =
            if distances.is_empty() { 12.0 } else { distances.iter().sum::<f64>() / distances.len() as f64 };
        let found = f64::from(costs[plane / 8 * blocks.pixels() + block][plane % 8]);
        wrong += usize::from((found - mean * 88.0 / 12.0).abs() > 0.51);
    }
    assert!(wrong <= 2, "{wrong} costs differ, where only a point on a pixel's very edge may");
    Ok(())
}

#[test]
fn an_arm_ends_at_an_edge_or_the_border() -> Result<()> {
    let reference = speckles()?;
    let (guide, blocks) = (gpu()?.download(&reference.guide)?, reference.blocks());
    let arms = run(|batch| Volume::new(&reference, epipoles(), &PLANES, UNIQUENESS).arms(batch))?;
    for ([x, y], found) in pixels(&blocks).zip(&arms) {
        let expected = [[-1, 0], [1, 0], [0, -1], [0, 1]].map(|[across, down]| {
            let line = (0..=4).map_while(|reach| index(&blocks, [x + reach * across, y + reach * down]));
            let line = Vec::from_iter(line.map(|index| guide[index]));
            let is_alike =
                |&end: &usize| (line[end] - line[..end].iter().sum::<f32>() / end as f32).abs() < 16.0;
            (1..line.len()).take_while(|end| *end == 1 || is_alike(end)).count() as u32
        });
        assert_eq!(*found, expected);
    }
    assert!((0..=4).all(|length| arms.as_flattened().contains(&length)));
    Ok(())
}

/// The blocks on the horizontal arms of the blocks on a block's vertical arms.
fn support(arms: &[Arms], width: usize, block: usize) -> impl Iterator<Item = usize> + Clone {
    let [.., up, down] = arms[block].map(|arm| arm as usize * width);
    (block - up..=block + down)
        .step_by(width)
        .flat_map(|it| it - arms[it][0] as usize..=it + arms[it][1] as usize)
}

#[test]
fn the_chosen_plane_is_the_unique_minimum_of_clmf_0() -> Result<()> {
    let (reference, gpu) = (speckles()?, gpu()?);
    let (volume, blocks) = (Volume::new(&reference, epipoles(), &PLANES, UNIQUENESS), reference.blocks());
    let costs: Vec<Costs> =
        random(2 * blocks.pixels(), |random| [(); 8].map(|()| random.random_range(0..=88)));
    let (arms, uploaded) = (run(|batch| volume.arms(batch))?, gpu.upload(&costs)?);
    let chosen = run(|batch| volume.choose(batch, uploaded, &gpu.upload(&arms)?.freeze()))?;
    let support = |block| support(&arms, blocks.width as usize, block);
    for (block, &found) in chosen.iter().enumerate() {
        let sum = |plane: usize| {
            let voters = support(block).flat_map(support);
            voters.map(|it| f64::from(costs[plane / 8 * blocks.pixels() + it][plane % 8])).sum::<f64>()
        };
        let curve =
            Vec::from_iter([f64::INFINITY].into_iter().chain((0..16).map(sum)).chain([f64::INFINITY]));
        let mut valleys =
            Vec::from_iter((0..).zip(curve.windows(3)).filter(|(_, it)| it[1] <= it[0] && it[1] < it[2]));
        valleys.sort_by(|a, b| a.1[1].total_cmp(&b.1[1]));
        let (plane, &[before, best, after]) = valleys[0] else { unreachable!() };
        let is_unique = valleys.get(1).is_none_or(|second| best < f64::from(1.0 - UNIQUENESS) * second.1[1]);
        let between = f64::from(plane) + 0.5 * (before - after) / (before.max(after) - best);
        let is_known = is_unique && (1..15).contains(&plane);
        let expected = if is_known { (PLANES.first + between * PLANES.spacing) as f32 } else { UNKNOWN };
        assert!((found - expected).abs() < 1e-4, "block {block}: {found} for {expected}");
    }
    assert!(chosen.contains(&UNKNOWN) && chosen.iter().any(|&found| found > 0.0));
    Ok(())
}

#[test]
fn an_enlarged_edge_follows_the_pixels_and_not_the_blocks() -> Result<()> {
    let reference = picture(&Vec::from_iter(pixels(&CAMERA).map(|[x, _]| if x < 19 { 40 } else { 200 })))?;
    let coarse = Vec::from_iter(pixels(&reference.blocks()).map(|[x, _]| if x < 10 { 1.0 } else { 2.0 }));
    let (volume, coarse) =
        (Volume::new(&reference, epipoles(), &PLANES, UNIQUENESS), gpu()?.upload::<f32>(&coarse)?);
    let expected = Vec::from_iter(pixels(&CAMERA).map(|[x, _]| if x < 19 { 1.0 } else { 2.0 }));
    assert_eq!(run(|batch| volume.enlarge(batch, &coarse))?, expected);
    Ok(())
}

#[test]
fn a_refinement_brings_a_wavy_plane_most_of_the_way_to_its_depth() -> Result<()> {
    const TRUTH: f64 = 1.1;
    // A view's pixel shows the point that the true parallax brings there.
    let image = |epipole: Vector| {
        let shift = (TRUTH - PLANES.typical) * epipole;
        pixels(&CAMERA).map(move |[x, y]| {
            let at = Point2::new(x, y).cast::<f64>() * (1.0 + shift.z) - shift.xy();
            (20.0 * ((0.4 * at.x + 0.1 * at.y).sin() + (0.45 * at.y - 0.1 * at.x).cos())) as f32
        })
    };
    let details = Vec::from_iter([Vector::zeros()].into_iter().chain(epipoles()).flat_map(image));
    let (reference, gpu) = (speckles()?, gpu()?);
    let mut start = vec![TRUTH as f32 + 0.08; CAMERA.pixels()];
    start[0] = UNKNOWN;
    let (details, start) = (gpu.upload(&details)?, gpu.upload(&start)?);
    let volume = Volume::new(&reference, epipoles(), &PLANES, UNIQUENESS);
    let refined = run(|batch| Ok(volume.refine(batch, &details, &start)?.values))?;
    assert_eq!(refined[0], UNKNOWN);
    // Nearer the border, a window takes in pixels whose gradient is one-sided.
    for ([x, y], found) in
        pixels(&CAMERA).zip(refined).filter(|([x, y], _)| (6..31).contains(x) && (6..17).contains(y))
    {
        assert!((found - TRUTH as f32).abs() < 0.01, "{found} at {x}, {y}");
    }
    Ok(())
}

#[test]
fn a_depth_is_kept_if_it_is_in_range_certain_and_witnessed() -> Result<()> {
    let (gpu, count) = (gpu()?, CAMERA.pixels());
    let draws = random(count, |random| {
        [0.3..1.3, 0.0..0.03, 0.3..1.3].map(|range| random.random_range::<f32, _>(range))
    });
    let plane = |which: usize| {
        gpu.upload(&Vec::from_iter(draws.iter().map(|draw| draw[which]))).map(|it| it.freeze())
    };
    let found = InverseDepths { camera: CAMERA, tilt: [0.0; 2], values: plane(0)?, sigmas: plane(1)? };
    let witness = InverseDepths { values: plane(2)?, ..found.clone() };
    let witness_from_camera = Pose::new(Vector::new(0.1, 0.02, -0.05), Vector::y() * 0.04);
    let thresholds = Thresholds { range_m: 0.9..=2.5, max_relative_sigma: 0.025, tolerance: 0.3 };
    let [depths, sigmas] = confirm(&gpu, &found, &witness, &witness_from_camera, &thresholds)?;
    for (at, (pixel, [inverse, sigma, _])) in pixels(&CAMERA).zip(&draws).enumerate() {
        let depth = 1.0 / inverse;
        let point = witness_from_camera * CAMERA.unproject(Point2::from(pixel).cast(), depth.into());
        let agrees =
            CAMERA.index_of(&point).is_some_and(|it| (draws[it][2] * point.z as f32 - 1.0).abs() < 0.3);
        let kept =
            if agrees && thresholds.range_m.contains(&depth) && sigma * depth < 0.025 { depth } else { 0.0 };
        assert!((depths[at] - kept).abs() + (sigmas[at] - sigma * kept * kept).abs() < 1e-5, "{pixel:?}");
    }
    assert!((count / 10..count / 2).contains(&depths.iter().filter(|&&depth| depth > 0.0).count()));
    Ok(())
}

#[test]
fn a_room_is_measured_from_rolled_views_and_most_errors_are_within_their_sigmas() -> Result<()> {
    let (gpu, camera) = (gpu()?, Camera::centred(201, 149, 525.0));
    let room = Simulation::new(Scene::Room, 3).with_camera(camera);
    let picture = |pose: Pose| Picture::new(&gpu, &camera, &room.view(&(room.pose(0) * pose)).colour, 1);
    let poses = [0.25, -0.5, 0.75, -1.0]
        .map(|share| Pose::new(Vector::new(0.2, 0.06, 0.05) * share, Vector::new(0.0, -0.05, 0.4) * share));
    let pictures = poses.into_iter().map(picture).collect::<Result<Vec<_>>>()?;
    let view = |(picture, pose): (_, Pose)| OtherView { picture, view_from_reference: pose.inverse() };
    let views = Vec::from_iter(pictures.iter().zip(poses).map(view));
    let planes = Planes { first: 0.2, spacing: 0.01, groups: 6, typical: 0.4, tilt: [0.0; 2] };
    let found = sweep(&gpu, &picture(Pose::identity())?, &views, &planes, 0.1)?;

    let truth = room.clone().without_noise().view(&room.pose(0)).depth;
    let pixels = gpu.download(&found.values)?.into_iter().zip(gpu.download(&found.sigmas)?).zip(truth);
    let errors = pixels.map(|((value, sigma), depth)| ((value * depth - 1.0).abs(), sigma * depth));
    let errors = Vec::from_iter(errors.filter(|&(_, sigma)| 0.0 < sigma && sigma < 0.02));
    let share = |is_fine: fn(&&(f32, f32)) -> bool| {
        errors.iter().filter(is_fine).count() as f64 / errors.len() as f64
    };
    let (good, covered) = (share(|it| it.0 < 0.03), share(|it| it.0 < 3.0 * it.1));
    assert!(
        errors.len() > camera.pixels() / 3 && good > 0.75 && covered > 0.75,
        "{} {good} {covered}",
        errors.len()
    );
    Ok(())
}
