//! Verifies a video's loops, closes them in a pose graph with scale, and joins the video's segments.

use smalti_sdk::geometry::least_squares::{Options, solve};
use smalti_sdk::geometry::{Pose, median};
use smalti_sdk::messages::{self, EdgeKind, Sighting};
use smalti_sdk::prelude::*;
use smalti_sparse::surface::Surface;
use smalti_vision::{Correspondence, Measurement, PnpOptions, locate};

use super::scan::{Scan, Seen};
use super::similarity::{Edge, Graph, Vertex};

/// The standard deviations of an edge between keyframes that share this many landmarks: of the translation as a share
/// of the depth, of the rotation, and of the scale. Those of a loop's edge follow.
const STEP_SIGMAS: [f64; 3] = [0.004, 0.003, 0.02];
const USUAL_SHARED: f64 = 100.0;
const LOOP_SIGMAS: [f64; 3] = [0.02, 0.02, 0.1];
/// What drift within a pass, and landmarks that were seen from elsewhere, add to the error of a loop's sighting.
const LOOP_SIGMA_PX: f64 = 1.5;
/// Two loops agree if each is within this many standard deviations, once the other is closed.
const AGREEING: f64 = 6.0;
/// A loop that shares this many landmarks needs no other to agree.
const SURE_SIGHTINGS: usize = 80;
/// Loops are false if closing them adds more than this to the cost, and this for each.
const MOST_COST: [f64; 2] = [30.0, 5.0];
const SOLVER: Options = Options { max_iterations: 25, cost_tolerance: 1e-4 };

struct Loop {
    /// From the earlier ("known") keyframe to the later ("live") one.
    edge: Edge,
    /// The later keyframe's sightings of the earlier one's landmarks.
    seen: Vec<Seen>,
    is_sure: bool,
    is_asserted: bool,
}

/// The keyframes' graph while loops are added.
#[derive(Clone)]
struct LoopGraph {
    vertices: Vec<Vertex>,
    pieces: Vec<u32>,
    edges: Vec<Edge>,
    cost: f64,
}

/// It says whether any loop was closed.
pub fn close(scan: &mut Scan, edges: &[messages::Edge], host: &Host) -> Result<bool> {
    let keyframes = scan.keyframes();
    let mut loops = Vec::from_iter(edges.iter().filter_map(|edge| measure(scan, &keyframes, edge)));
    loops.sort_by_key(|it| (!it.is_asserted, std::cmp::Reverse(it.seen.len())));
    let (mut closing, mut closed, mut groups) = (LoopGraph::new(scan, &keyframes), Vec::new(), 0_u32);
    while let Some(lead) = (!loops.is_empty()).then(|| loops.remove(0)) {
        let ends = lead.edge.ends.map(|end| scan.views[keyframes[end]].stamp);
        let is_join = closing.pieces[lead.edge.ends[0]] != closing.pieces[lead.edge.ends[1]];
        let is_plain = closing.holds(&lead);
        let Some(trial) = (if is_plain { Some(closing.clone()) } else { closing.with(&[&lead]) }) else {
            continue;
        };
        let is_asserted = lead.is_asserted;
        let group = Vec::from_iter(
            [lead]
                .into_iter()
                .chain(loops.extract_if(.., |it| trial.holds(it) && (is_plain || !closing.holds(it)))),
        );
        let is_confirmed = is_plain || group.len() > 1 || group[0].is_sure;
        let most = closing.cost + MOST_COST[0] + MOST_COST[1] * group.len() as f64;
        let solved = closing.with(&Vec::from_iter(&group));
        debug!(
            "{} loops like {}: a cost of {:.0?} against {most:.0}",
            group.len(),
            ends[0].describe_until(&ends[1]),
            solved.as_ref().map(|it| it.cost)
        );
        let Some(solved) = solved.filter(|it| is_asserted || (it.cost <= most && (is_confirmed || is_join)))
        else {
            host.count("rejected_loops", group.len() as f64);
            continue;
        };
        if !is_confirmed {
            let [known, live] = ends.map(|stamp| stamp.describe_until(&stamp));
            host.doubtful(&format!(
                "two pieces were joined by one match alone, of {known} and {live}; check that those show one place, \
                 and if not, `forbid` it with --loops"
            ));
        }
        let (ticks, motion) = (ends.map(|it| it.tick), group[0].edge.first_from_second.isometry);
        scan.closed.push(messages::Edge::new(EdgeKind::Loop, "features", ticks, motion, Default::default()));
        host.count("joins", f64::from(is_join));
        (closing, groups) = (solved, groups + 1);
        closed.extend(group);
    }
    host.count("loops", closed.len() as f64);
    host.set_figure("loops_closed", groups.into());
    let is_any = !closed.is_empty();
    closing.apply(scan, &keyframes, closed);
    Ok(is_any)
}

/// A loop, measured anew by its sightings if it has any, since the lens and the landmarks have changed.
fn measure(scan: &Scan, keyframes: &[usize], edge: &messages::Edge) -> Option<Loop> {
    let nearest = |tick: u64| {
        let view = scan.view_of(tick)?;
        let alike =
            (0..keyframes.len()).filter(|&at| scan.views[keyframes[at]].piece == scan.views[view].piece);
        let at = alike.min_by_key(|&at| keyframes[at].abs_diff(view))?;
        Some((at, scan.views[keyframes[at]].pose.inv_mul(&scan.views[view].pose)))
    };
    let ((known, from), (live, to)) =
        nearest(edge.reference).zip(nearest(edge.camera)).filter(|(a, b)| a.0 != b.0)?;
    let views = [known, live].map(|at| &scan.views[keyframes[at]]);
    let (first_from_second, seen) = match edge.sightings.is_empty() || views[1].stamp.tick != edge.camera {
        true => {
            let scale = edge.scale.unwrap_or(views[0].depth_m / views[1].depth_m);
            (from * Vertex::from_isometry(edge.reference_from_camera, scale) * to.inverse(), Vec::new())
        }
        false => by_sightings(scan, [known, live].map(|at| keyframes[at]), &edge.sightings)?,
    };
    let sigmas = [LOOP_SIGMAS[0] * views[1].depth_m, LOOP_SIGMAS[1], LOOP_SIGMAS[2]];
    let is_asserted = edge.kind == EdgeKind::Asserted;
    let is_sure = is_asserted || seen.len() >= SURE_SIGHTINGS;
    Some(Loop { edge: Edge { ends: [known, live], first_from_second, sigmas }, seen, is_sure, is_asserted })
}

fn by_sightings(
    scan: &Scan,
    [known, live]: [usize; 2],
    sightings: &[Sighting],
) -> Option<(Vertex, Vec<Seen>)> {
    let (lens, known, live) = (scan.intrinsics.lens(), &scan.views[known], &scan.views[live]);
    let pair = |sighting: &Sighting| {
        let landmark = scan.landmark_of(sighting).filter(|&at| scan.keyframes_seeing[at as usize] > 1)?;
        let pixel = lens.camera.project(&lens.unproject(sighting.pixel, 1.0)?);
        let measurement = Measurement::at(pixel, sighting.sigma_px.hypot(LOOP_SIGMA_PX));
        Some((
            Correspondence { point_in_world: scan.landmarks[landmark as usize].point()?, measurement },
            Seen::new(landmark, sighting),
        ))
    };
    let (pairs, seen): (Vec<_>, Vec<_>) = sightings.iter().filter_map(pair).unzip();
    let location = locate(&lens.camera, &pairs, &PnpOptions::default())?;
    let own = scan
        .firm(live)
        .filter_map(|(_, landmark)| Some(live.pose.inverse_transform_point(&landmark.point()?)));
    let surface = Surface::new(lens.camera, own);
    let ratio = |&at: &usize| {
        let depth_m = location.world_from_camera.inverse_transform_point(&pairs[at].point_in_world).z;
        Some(depth_m / surface.at(pairs[at].measurement.pixel)?.point.z)
    };
    let scale = median(location.inliers.iter().filter_map(ratio)).filter(|it| it.is_normal() && *it > 0.0)?;
    let known_from_live = Vertex::from_isometry(known.pose.inv_mul(&location.world_from_camera), scale);
    Some((known_from_live, location.inliers.iter().map(|&at| seen[at]).collect()))
}

impl LoopGraph {
    fn new(scan: &Scan, keyframes: &[usize]) -> Self {
        let views = Vec::from_iter(keyframes.iter().map(|&at| &scan.views[at]));
        let vertices = Vec::from_iter(views.iter().map(|view| Vertex::from_isometry(view.pose, 1.0)));
        let step = |second: usize| {
            let [from, to] = [views[second - 1], views[second]];
            let shared =
                to.seen.iter().filter(|seen| from.seen.iter().any(|it| it.landmark == seen.landmark)).count();
            let [shift, turn, scale] =
                STEP_SIGMAS.map(|sigma| sigma * (USUAL_SHARED / (1.0 + shared as f64)).sqrt());
            let first_from_second = vertices[second - 1].inverse() * vertices[second];
            (from.piece == to.piece).then_some(Edge {
                ends: [second - 1, second],
                first_from_second,
                sigmas: [shift * to.depth_m, turn, scale],
            })
        };
        let edges = (1..views.len()).filter_map(step).collect();
        Self { edges, vertices, pieces: views.iter().map(|view| view.piece).collect(), cost: 0.0 }
    }

    /// Whether a loop is closed already.
    fn holds(&self, Loop { edge, .. }: &Loop) -> bool {
        self.pieces[edge.ends[0]] == self.pieces[edge.ends[1]]
            && edge.residual(&edge.ends.map(|at| self.vertices[at])).norm() <= AGREEING
    }

    /// The same with more loops, solved.
    fn with(&self, loops: &[&Loop]) -> Option<Self> {
        let mut this = self.clone();
        loops.iter().for_each(|it| this.add(it.edge));
        let is_fixed =
            Vec::from_iter((0..this.pieces.len()).map(|at| !this.pieces[..at].contains(&this.pieces[at])));
        this.cost = solve(&Graph { edges: &this.edges, is_fixed: &is_fixed }, &mut this.vertices, &SOLVER)
            .ok()?
            .final_cost;
        Some(this)
    }

    /// Adds a loop. If it joins two segments, the younger one moves.
    fn add(&mut self, edge: Edge) {
        let ([first, second], mut pieces) =
            (edge.ends.map(|at| self.vertices[at]), edge.ends.map(|at| self.pieces[at]));
        let mut older_from_younger = first * edge.first_from_second * second.inverse();
        if pieces[0] > pieces[1] {
            (pieces, older_from_younger) = ([pieces[1], pieces[0]], older_from_younger.inverse());
        }
        for (vertex, piece) in self
            .vertices
            .iter_mut()
            .zip(&mut self.pieces)
            .filter(|it| *it.1 == pieces[1] && pieces[0] != pieces[1])
        {
            (*vertex, *piece) = (older_from_younger * *vertex, pieces[0]);
        }
        self.edges.push(edge);
    }

    fn apply(self, scan: &mut Scan, keyframes: &[usize], closed: Vec<Loop>) {
        let moved = Vec::<(Pose, f64)>::from_iter(self.vertices.iter().map(|it| (it.isometry, it.scaling())));
        scan.move_keyframes(keyframes, &moved);
        let renamed =
            Vec::from_iter(keyframes.iter().zip(&self.pieces).map(|(&at, &new)| (scan.views[at].piece, new)));
        for view in &mut scan.views {
            view.piece = renamed.iter().find(|it| it.0 == view.piece).map_or(view.piece, |it| it.1);
        }
        for Loop { edge, mut seen, .. } in closed {
            let own = &mut scan.views[keyframes[edge.ends[1]]].seen;
            seen.retain(|new| own.iter().all(|old| old.landmark != new.landmark));
            own.extend(seen);
        }
        scan.count_sightings();
    }
}
