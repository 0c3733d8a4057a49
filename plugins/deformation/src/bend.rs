//! Bends a path to fit a loop and gravity, as a pose graph, and judges the result.

use std::collections::BTreeMap;

use smalti_sdk::geometry::least_squares::{Loss, Options};
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::{Edge, PoseGraph, PosePrior, PriorFrame, isotropic_information};
use smalti_sdk::geometry::{Pose, Vector, se3};
use smalti_sdk::messages::{Anchor, Loop, Moves, saved};

use crate::gravity;
use crate::past::Survey;
use crate::path::{FOCUS_M, PASS_M, Path};
use crate::plan::{Refusal, Verdict};
use crate::seams::pairs_of;

/// The random walk of odometry over one metre, in metres and in radians alike. With these equal, a path of
/// several metres bends rather than shears.
const WALK_SIGMA: f64 = 0.01;
/// The error of registering one pass to another, in metres and in radians alike.
const LOOP_SIGMA: f64 = 0.004;
/// Convex, because a true loop can start hundreds of standard deviations off.
const LOOP_LOSS: Loss = Loss::Huber(3.0);
/// Holds the first camera's position and heading, on which nothing else pulls.
const GAUGE_SIGMA: f64 = 1e-4;
/// The most standard deviations of strain left to chance, once steady drift has explained what it can.
const MAX_SURPRISE: f64 = 5.0;
const OPTIONS: Options = Options { max_iterations: 25, cost_tolerance: 1e-5 };

/// The solved pose graph of the survey's keyframes, unless drift cannot explain it.
pub fn bend(survey: &Survey, found: Option<&Loop>) -> Verdict<PoseGraph> {
    let path = &survey.path;
    let mut graph = chain(path, path.moved(&Moves::default()));
    let seams = survey.seams.iter().map(|seam| (known_home(path, &seam.pairs), path.at(seam.tick)));
    for ends in seams.chain(revisits(survey)) {
        graph.edges.push(link(path, ends, Pose::identity()));
    }
    if let Some(anchored) = survey.anchored.as_ref().filter(|anchored| !anchored.is_empty()) {
        graph.fixed.clone_from(anchored);
    }
    if let Some(found) = found {
        let (live, new_from_old) = (path.at(found.stamp.tick), found.recognised * found.tracked.inverse());
        let edge = match saved::is_saved(found.known_tick) {
            true => link_to_world(&mut graph, live, new_from_old),
            false => link(path, (known_home(path, &pairs_of(found)), live), new_from_old),
        };
        graph.edges.push(edge);
    }
    if let Some(fresh_from) = survey.fresh_from {
        graph.directions = gravity::priors(path, &survey.readings, fresh_from);
        if survey.anchored.is_none() {
            free_the_tilt(&mut graph);
        }
    }
    graph.optimise(&OPTIONS)?;
    judge(path, &graph, survey.params.max_drift)?;
    Ok(graph)
}

/// The keyframes at `poses`, each held to the one before as it is there, and the first fixed.
pub fn chain(path: &Path, poses: Vec<Pose>) -> PoseGraph {
    let odometry = |camera: usize| {
        let sigma = step_sigma(path, camera);
        Edge {
            reference: camera - 1,
            camera,
            reference_from_camera: poses[camera - 1].inv_mul(&poses[camera]),
            information: isotropic_information(sigma, sigma),
            loss: Loss::Squared,
        }
    };
    PoseGraph { edges: (1..poses.len()).map(odometry).collect(), poses, fixed: vec![0], ..Default::default() }
}

fn step_sigma(path: &Path, camera: usize) -> f64 {
    WALK_SIGMA * path.between_m(camera - 1, camera).sqrt()
}

/// Asks that, if keyframe `reference` stays, keyframe `camera` move by `new_from_old`.
fn link(path: &Path, (reference, camera): (usize, usize), new_from_old: Pose) -> Edge {
    let pose = |index: usize| path.keyframes[index].world_from_camera;
    registered((reference, camera), pose(reference).inv_mul(&(new_from_old * pose(camera))))
}

/// Asks that a keyframe move by `new_from_old`. The graph gains a last, fixed pose that stands for the world.
fn link_to_world(graph: &mut PoseGraph, camera: usize, new_from_old: Pose) -> Edge {
    let world = graph.poses.len();
    graph.poses.push(Pose::identity());
    graph.fixed.push(world);
    registered((world, camera), new_from_old * graph.poses[camera])
}

fn registered((reference, camera): (usize, usize), reference_from_camera: Pose) -> Edge {
    // Registration is surest of the surface: the camera may still swing about it.
    let to_focus = se3::adjoint(&Pose::translation(0.0, 0.0, -FOCUS_M));
    Edge {
        reference,
        camera,
        reference_from_camera,
        information: to_focus.transpose() * isotropic_information(LOOP_SIGMA, LOOP_SIGMA) * to_focus,
        loss: LOOP_LOSS,
    }
}

fn median(mut homes: Vec<usize>) -> usize {
    let middle = homes.len() / 2;
    *homes.select_nth_unstable(middle).1
}

fn known_home(path: &Path, pairs: &[[Anchor; 2]]) -> usize {
    median(pairs.iter().map(|[_, known]| path.home(known)).collect())
}

/// Each keyframe that tracked against the surfels of an earlier pass, after the home of those surfels.
fn revisits(survey: &Survey) -> impl Iterator<Item = (usize, usize)> {
    let mut homes = BTreeMap::<usize, Vec<usize>>::new();
    for sample in survey.samples {
        let (home, seer) = (survey.path.home(&sample.anchor()), survey.path.at(sample.last_seen.into()));
        if home < seer && survey.path.between_m(home, seer) > PASS_M {
            homes.entry(seer).or_default().push(home);
        }
    }
    homes.into_iter().map(|(seer, homes)| (median(homes), seer))
}

/// Lets the first camera tilt, and holds only its position and heading.
fn free_the_tilt(graph: &mut PoseGraph) {
    let first = graph.poses[0];
    let up = first.inverse_transform_vector(&Vector::z());
    let mut information = Matrix6::identity();
    information.fixed_view_mut::<3, 3>(3, 3).copy_from(&(up * up.transpose()));
    information /= GAUGE_SIGMA.powi(2);
    graph.fixed.clear();
    graph.frames = vec![PriorFrame::world()];
    graph.priors =
        vec![PosePrior { frame: 0, camera: 0, frame_from_camera: first, information, loss: Loss::Squared }];
}

/// The graph's edges are those of [`chain`], which steady drift may strain, and then links, which it may not.
fn judge(path: &Path, graph: &PoseGraph, max_drift: f64) -> Verdict<()> {
    let drift = |camera: usize| max_drift * path.keyframes[camera].step_m / step_sigma(path, camera);
    let explained = (1..path.keyframes.len()).map(drift).chain(std::iter::repeat(0.0));
    let excesses = graph.misfits()?.edges.into_iter().zip(explained).map(|(all, some)| all - all.min(some));
    let surprise = excesses.map(|excess| excess * excess).sum::<f64>().sqrt();
    if surprise <= MAX_SURPRISE {
        return Ok(());
    }
    Err(Refusal::Misfit(format!(
        "it strains the path by {surprise:.1} standard deviations more than drift can"
    )))
}
