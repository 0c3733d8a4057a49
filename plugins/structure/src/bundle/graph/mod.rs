//! What enters the pose graph, and what it asks of the dense map.

mod adjusting;
mod closing;

use std::collections::BTreeSet;

pub use adjusting::{Adjustment, SHORT_TICKS, Waiting};
pub use closing::Closure;
use smalti_sdk::geometry::pose_graph::isotropic_information;
use smalti_sdk::geometry::{Camera, Point, Pose, se3};
use smalti_sdk::messages::{
    Basis, Constraint, Demand, Edge, EdgeKind, Edges, Keyframe, Loop, SensorCalibration, Stamp, saved,
};
use smalti_sdk::prelude::*;
use smalti_stores::PoseGraphStore;

use super::adjustment::Calibrations;
use super::inertial::Sensor;
use super::joins::{self, DENSE, Evidence};
use super::sightings::{Sightings, TrackLengths};
use super::solver::Solver;
use crate::loop_list::LoopList;
use crate::verifier::{Viewpoints, between};

// The lengths below suit a room. They are multiplied by the scene's scale before use.

/// The default of `min_loop_m`, and the assumed distance of what a camera looks at.
const MIN_LOOP_M: f64 = 0.02;
const AHEAD_M: f64 = 2.0;
/// The error of a loop that dense registration found. Its known frame only roughly stands for the known surface.
const DENSE_SIGMA_M: f64 = 0.02;
const DENSE_SIGMA_RAD: f64 = 0.01;
/// A dense loop whose sides are this near is closed already.
const CLOSED_M: f64 = 0.001;
/// Any other is closed at once if the poses are this many standard deviations from it. Else it waits to be adjusted.
const OPEN_FROM: f64 = 3.0;
/// A loop that is wider than this names another place, and does not just correct this one.
const ELSEWHERE_M: f64 = 1.0;
/// Frames this few ticks apart show much the same.
const SAME_VIEW_TICKS: u64 = 10;
/// A keyframe is left out if this many earlier ones have the same view. With fewer it is kept, since it constrains
/// its own stretch of the path at little cost.
const WELL_KNOWN: usize = 16;
/// A loop makes the surfels of the revisited place active again ("revives" them). They span at most this many ticks.
const MAX_REVIVED: usize = 8;

pub struct Graph {
    pub store: PoseGraphStore,
    pub waiting: Waiting,
    pub adjustments: usize,
    pub imu: Sensor,
    pub is_depth_calibrated: bool,
    calibrations: Calibrations,
    list: LoopList,
    min_loop_m: Option<f64>,
    /// Each has a thread, so that a long adjustment holds up no loop.
    adjuster: Solver,
    closer: Solver,
    host: Host,
    camera: Option<Camera>,
    /// Of the keyframes that are kept.
    viewpoints: Viewpoints,
    sightings: Sightings,
    track_lengths: TrackLengths,
    /// Indices of the store's edges: those between two segments, the loops that are yet to be closed, and the
    /// outliers.
    bridges: BTreeSet<usize>,
    open: BTreeSet<usize>,
    outliers: BTreeSet<usize>,
    /// And the loops that have been closed since the last adjustment started.
    closed: BTreeSet<usize>,
    /// The frames that matched a place where they cannot be (perceptual aliasing). No other loop of theirs is believed.
    look_alikes: BTreeSet<u64>,
    /// The surfels that are to become active once the open loops are closed: each with the frame that saw them again.
    revives: Vec<(u64, Vec<u64>)>,
}

impl Graph {
    pub fn new(list: LoopList, min_loop_m: Option<f64>, host: Host) -> Self {
        let (store, waiting, viewpoints, sightings, track_lengths) = Default::default();
        let (bridges, open, outliers, closed, look_alikes, revives) = Default::default();
        Self {
            store,
            waiting,
            adjustments: 0,
            imu: Sensor::default(),
            is_depth_calibrated: false,
            calibrations: Calibrations::new(),
            list,
            min_loop_m,
            adjuster: Solver::new(host.clone()),
            closer: Solver::new(host.clone()),
            host,
            camera: None,
            viewpoints,
            sightings,
            track_lengths,
            bridges,
            open,
            outliers,
            closed,
            look_alikes,
            revives,
        }
    }

    /// Notes what is corrected from the next tick on. A delay that is found holds for the earlier keyframes too.
    pub fn calibrate(&mut self, tick: u64, calibration: SensorCalibration) {
        let before = self.calibrations.values().next_back().map_or(0.0, |it| it.colour_delay_s);
        self.store.delay_keyframes(calibration.colour_delay_s - before);
        self.calibrations.insert(tick, calibration);
    }

    pub fn min_loop_m(&self) -> f64 {
        self.min_loop_m.unwrap_or(MIN_LOOP_M * self.store.scale())
    }

    /// A keyframe of a well-known view is left out, so that circling a room adds no landmarks. It says
    /// whether this one was kept.
    pub fn add_keyframe(&mut self, keyframe: &Keyframe) -> bool {
        let tick = keyframe.stamp.tick;
        self.store.follow_depth(keyframe);
        if self.viewpoints.is_well_known(tick, WELL_KNOWN, &self.store) {
            self.host.count("keyframes_dropped", 1.0);
            return false;
        }
        self.store.add_keyframe(tick, keyframe.colour_delay_s);
        self.viewpoints.add(tick, &self.store);
        // One bundle has one camera.
        let is_usable = *self.camera.get_or_insert(keyframe.camera) == keyframe.camera;
        self.sightings.insert(
            tick,
            if is_usable { &keyframe.sightings } else { &[] },
            &mut self.track_lengths,
        );
        true
    }

    pub fn take_edge(&mut self, edge: Edge) {
        let gap = self.gap(&edge);
        let (gap_m, misfit) = gap.map_or((0.0, 0.0), |gap| {
            (
                view_shift_m(&gap, self.store.scale()),
                se3::log(&gap).dot(&(edge.information * se3::log(&gap))).sqrt(),
            )
        });
        match edge.kind {
            EdgeKind::Asserted => self.admit(edge, f64::INFINITY, true),
            _ => self.admit(edge, gap_m, gap_m >= self.min_loop_m() && misfit > OPEN_FROM),
        };
    }

    /// Takes a dense detector's loop as an edge. It says false of what it cannot take, which is passed on as it is.
    pub fn take_constraint(&mut self, Constraint { basis, demand }: &Constraint) -> bool {
        let Demand::Loop(found) = demand else { return false };
        let known = self.store.pose(found.known_tick).filter(|(segment, _)| *segment == found.known_segment);
        let Some((_, known)) =
            known.filter(|_| basis.epoch == self.store.epoch() && found.known_tick != found.stamp.tick)
        else {
            self.host.count("loops_passed_on", 1.0);
            return false;
        };
        let (ticks, information) = (
            [found.known_tick, found.stamp.tick],
            isotropic_information(DENSE_SIGMA_M * self.store.scale(), DENSE_SIGMA_RAD),
        );
        let edge = Edge::new(EdgeKind::Loop, DENSE, ticks, known.inv_mul(&found.recognised), information);
        let gaps = found.pairs.iter().map(|[live, known]| (live.position - known.position).norm());
        let camera_m = found.tracked.inv_mul(&found.recognised).translation.vector.norm();
        let gap_m = camera_m.max(gaps.sum::<f64>() / found.pairs.len().max(1) as f64);
        if self.admit(edge, gap_m, gap_m > CLOSED_M * self.store.scale()) {
            self.revives.push((found.stamp.tick, revived(found)));
        }
        true
    }

    /// Adds an edge, unless a person has forbidden it or it is a loop that is not believed.
    fn admit(&mut self, mut edge: Edge, gap_m: f64, is_open: bool) -> bool {
        let ends = [edge.reference, edge.camera];
        let segments = ends.map(|tick| self.segment_of(tick));
        let [first, second] = ends.map(|tick| self.store.history().get(tick).map(|it| it.stamp.time));
        let (is_forbidden, is_join) = (
            first.zip(second).is_some_and(|times| self.list.forbids(times.into())),
            segments[0] != segments[1],
        );
        match edge.kind {
            EdgeKind::Extrapolated if is_join && is_forbidden => return false,
            EdgeKind::Loop => {
                let is_sound = se3::is_finite(&edge.reference_from_camera) && !segments.contains(&None);
                let is_taken = is_sound
                    && !is_forbidden
                    && self.believes(&edge, if is_join { f64::INFINITY } else { gap_m });
                debug!(
                    "a loop of {} from tick {} to {}, {gap_m:.3} m apart: {is_taken}",
                    edge.sensor, ends[0], ends[1]
                );
                self.host.count(if is_taken { "loops" } else { "loops_rejected" }, 1.0);
                if !is_taken {
                    return false;
                }
            }
            _ => {}
        }
        let shared = std::mem::take(&mut edge.sightings);
        if is_join && self.sightings.get(ends[1]).is_some() {
            // Their number is its evidence.
            edge.sightings.clone_from(&shared);
        }
        let Some(index) = self.store.add_edge(edge) else { return true };
        self.sightings.share(index, ends[1], &shared, &mut self.track_lengths);
        if is_join {
            self.bridges.insert(index);
        } else {
            self.open.extend(is_open.then_some(index));
            if let Some(segment) = segments[1].filter(|_| gap_m >= self.min_loop_m()) {
                // A saved map is older than every frame.
                let since = if ends.into_iter().any(saved::is_saved) { 0 } else { ends[0].min(ends[1]) };
                self.waiting.add(segment, since);
            }
        }
        true
    }

    /// Whether drift can explain a loop. If it is far from doing so, both of its frames are marked as perceptually
    /// aliased.
    fn believes(&mut self, edge: &Edge, gap_m: f64) -> bool {
        let (ends, is_plausible) =
            ([edge.reference, edge.camera], gap_m < self.min_loop_m() || self.store.admits(edge));
        if gap_m <= ELSEWHERE_M * self.store.scale() {
            return is_plausible;
        }
        self.look_alikes.extend(ends.into_iter().filter(|_| !is_plausible));
        let around =
            |tick: u64| self.look_alikes.range(tick.saturating_sub(SAME_VIEW_TICKS)..=tick + SAME_VIEW_TICKS);
        ends.into_iter().flat_map(around).next().is_none()
    }

    /// Warns of the lines of the user's list of loops that can have had no effect.
    pub fn check_list(&self) {
        let times = Vec::from_iter(self.store.history().iter().map(|past| past.stamp.time));
        for origin in self.list.idle(&times) {
            self.host.doubtful(&format!("{origin}: it forbids nothing, since one side names no frame: take both from the first column of trajectory.txt"));
        }
    }

    /// The motion from where an edge puts its camera to where that is, if both its frames are in one segment.
    fn gap(&self, edge: &Edge) -> Option<Pose> {
        between(edge.reference, edge.camera, &self.store).map(|now| edge.reference_from_camera.inv_mul(&now))
    }

    /// Asks for the join of two segments that an edge connects. Their other edges then wait for an adjustment.
    pub fn join(&mut self, tick: &Tick) -> Option<Constraint> {
        let edges = self.store.edges();
        let ends =
            |index: usize| self.store.pose(edges[index].reference).zip(self.store.pose(edges[index].camera));
        let joined = self
            .bridges
            .extract_if(.., |&index| ends(index).is_none_or(|(first, second)| first.0 == second.0));
        for (first, _) in joined.filter(|&index| edges[index].kind != EdgeKind::Extrapolated).filter_map(ends)
        {
            self.waiting.add(first.0, 0);
        }
        let is_live = |tick: u64| self.sightings.get(tick).is_some_and(|seen| !seen.is_empty());
        let (evidence, index) = joins::choose(&self.store, &self.bridges, is_live, tick)?;
        self.bridges.remove(&index);
        let (edge, ((known_segment, known), (segment, tracked))) = (&edges[index], ends(index)?);
        let stamp =
            self.store.history().get(edge.camera).map_or(Stamp::new(edge.camera, 0.0), |past| past.stamp);
        let (known_tick, recognised) = (edge.reference, known * edge.reference_from_camera);
        self.host.count(if evidence == Evidence::Unmeasured { "joins_unmeasured" } else { "joins" }, 1.0);
        if evidence == Evidence::Lone {
            self.host.doubtful(&format!(
                "two pieces are joined by one match alone, at {}; look at map.png, and forbid it with --loops if it is wrong",
                stamp.describe_until(&stamp)
            ));
        }
        let found = Loop { stamp, known_segment, known_tick, tracked, recognised, pairs: Vec::new() };
        Some(self.constraint(segment, Demand::Loop(found)))
    }

    /// Every edge that counts, without the landmarks.
    pub fn export(&self) -> Edges {
        let odometry =
            self.store.history().segments().into_iter().flat_map(|it| self.store.segment(it).odometry());
        let kept = self.store.edges().iter().enumerate().filter(|(index, _)| !self.outliers.contains(index));
        let mut edges = Vec::from_iter(odometry.chain(kept.map(|(_, edge)| edge.clone())));
        edges.iter_mut().for_each(|edge| edge.sightings = Vec::new());
        Edges(edges)
    }

    fn segment_of(&self, tick: u64) -> Option<u32> {
        self.store.pose(tick).map(|(segment, _)| segment)
    }

    /// That of the later frame of one of the store's edges.
    fn segment_of_edge(&self, index: usize) -> Option<u32> {
        self.segment_of(self.store.edges()[index].camera)
    }

    fn constraint(&self, segment: u32, demand: Demand) -> Constraint {
        Constraint { basis: Basis { segment, epoch: self.store.epoch() }, demand }
    }

    fn report(&self, segment: u32, error: &smalti_sdk::Error) {
        let mut frames =
            self.store.history().iter().filter(|past| past.segment == segment).map(|past| past.stamp);
        let Some(first) = frames.next() else { return };
        self.host.doubtful(&format!(
            "the pose graph of {} could not be solved, so their drift remains ({error}): check the calibration and any \
             odometry, or forbid the loops that are wrong with --loops",
            first.describe_until(&frames.next_back().unwrap_or(first))
        ));
    }
}

/// How far a motion takes the camera, or what it looks at.
fn view_shift_m(motion: &Pose, scale: f64) -> f64 {
    let ahead = Point::new(0.0, 0.0, AHEAD_M * scale);
    motion.translation.vector.norm().max((motion * ahead - ahead).norm())
}

/// A few ticks that span those at which the known place was mapped.
fn revived(found: &Loop) -> Vec<u64> {
    let mut ticks = Vec::from_iter(found.pairs.iter().map(|[_, known]| known.tick).chain([found.known_tick]));
    ticks.sort_unstable();
    let mut spread =
        Vec::from_iter((0..MAX_REVIVED).map(|rank| ticks[rank * (ticks.len() - 1) / (MAX_REVIVED - 1)]));
    spread.dedup();
    spread
}
