//! A drifting scan of a hallway, with a small fusion that applies the node's corrections.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_harness::Harness;
use smalti_sdk::Message;
use smalti_sdk::geometry::{Point, Pose, Rotation, Twist, Vector, alignment, se3};
use smalti_sdk::messages::*;

use crate::Deformer;
use crate::method::Method;

/// The camera moves at about 1 m/s.
const TICKS_PER_M: f64 = 10.0;
/// A surfel unseen for longer is inactive.
const ACTIVE_TICKS: u64 = 60;

#[derive(Clone, Copy)]
pub struct Route {
    /// The camera's position after some metres.
    position: fn(f64) -> Point,
    /// How far the walls go, which is one lap of a closed route.
    pub length_m: f64,
    /// How far ahead of the route the walls stand.
    ahead_m: f64,
}

fn circle(turns: f64) -> Point {
    Point::new((turns * TAU).sin(), (turns * TAU).cos(), 0.0)
}

pub const CORRIDOR: Route = Route { position: |s| Point::new(s, 0.0, 0.0), length_m: 36.0, ahead_m: 0.0 };
pub const RING: Route = Route { position: |s| circle(s / 30.0) * 30.0 / TAU, length_m: 30.0, ahead_m: 0.0 };
pub const EIGHT: Route = Route {
    position: |s| Point::new(7.0 * circle(s / 40.0).x, 3.0 * circle(s / 20.0).x, 0.0),
    length_m: 40.0,
    ahead_m: 0.0,
};
/// A turn almost on the spot, in a room. Its metres are those swept along the wall.
pub const PAN: Route = Route { position: |s| circle(s / 15.0) * 0.1, length_m: 15.0, ahead_m: 2.5 };

impl Route {
    fn camera(&self, s: f64) -> Pose {
        let eye = (self.position)(s);
        let forward = ((self.position)(s + 0.1) - eye).normalize() - Vector::z() * 0.2;
        Pose::face_towards(&eye, &(eye + forward), &-Vector::z())
    }
}

/// A steady drift in each metre: these turns, and 1% of scale.
pub fn drift(pitch_deg: f64, yaw_deg: f64) -> Twist {
    Twist::new(0.0, 0.0, 0.01, pitch_deg.to_radians(), yaw_deg.to_radians(), 0.0)
}

fn align(pairs: &[[Point; 2]]) -> Pose {
    alignment::rigid(&Vec::from_iter(pairs.iter().map(|&[from, to]| (from, to)))).unwrap()
}

fn rms(gaps: impl Iterator<Item = f64>) -> f64 {
    let squares = Vec::from_iter(gaps.map(|gap| gap * gap));
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

struct Dot {
    wall: usize,
    anchor: Anchor,
    last_seen: u64,
    weight: f64,
    up: Vector,
}

pub struct Scan {
    pub node: Harness,
    /// What odometry adds to each metre, in the camera's axes.
    bias: Twist,
    pub has_gravity: bool,
    /// Whether the node gets gravity from the map alone.
    pub hides_frame_gravity: bool,
    pub history: PoseHistory,
    /// Every correction that the node has emitted.
    pub corrections: Vec<Correction>,
    tick: u64,
    route: Route,
    walls: Vec<Point>,
    dots: Vec<Dot>,
    truth: Vec<Pose>,
    sent: Option<Correction>,
    random: Pcg64,
}

impl Scan {
    /// The hallway is 2 m wide and 2.5 m high.
    pub fn new<M: Method>(params: serde_json::Value, route: Route, bias: Twist) -> Self {
        let mut random = Pcg64::seed_from_u64(7);
        let wall = |_| {
            let (along, side) = (random.random_range(-1.0..1.0), [-1.0, 1.0][random.random_range(0..2)]);
            let (x, y) = if random.random_bool(0.5) { (along, side) } else { (side, along) };
            route.camera(random.random_range(0.0..route.length_m)) * Point::new(x, 1.25 * y, route.ahead_m)
        };
        let walls = (0..1500).map(wall).collect();
        let node = Harness::new::<Deformer<M>>(params).unwrap();
        let (history, corrections, dots, truth, sent) = Default::default();
        let (has_gravity, hides_frame_gravity, tick) = (false, false, 0);
        Self {
            node,
            bias,
            has_gravity,
            hides_frame_gravity,
            history,
            corrections,
            tick,
            route,
            walls,
            dots,
            truth,
            sent,
            random,
        }
    }

    pub fn counter(&self, name: &str) -> f64 {
        self.node.report().counters[name]
    }

    pub fn basis(&self) -> Basis {
        Basis { segment: 0, epoch: self.corrections.len() as u32 }
    }

    /// The last frame, as tracked and as it truly was.
    pub fn live(&self) -> (PastPose, Pose) {
        (*self.history.iter().next_back().unwrap(), self.truth[self.truth.len() - 1])
    }

    pub fn walk(&mut self, metres: f64) {
        for _ in 0..(metres * TICKS_PER_M) as usize {
            self.apply();
            self.frame();
            self.run(false);
        }
    }

    /// Hands the node a demand, and says whether it answered. The answer is applied.
    pub fn ask(&mut self, demand: impl FnOnce(&Self) -> Demand) -> bool {
        self.apply();
        self.frame();
        let constraint = Constraint { basis: self.basis(), demand: demand(self) };
        self.node.feed("constraints", &constraint).unwrap();
        self.run(false);
        self.apply()
    }

    /// Runs closing ticks until the node is silent, and counts its corrections.
    pub fn close(&mut self) -> usize {
        self.apply();
        let corrects = |_: &usize| {
            self.run(true);
            self.apply()
        };
        (0..10).take_while(corrects).count()
    }

    fn run(&mut self, is_closing: bool) {
        let sample = |dot: &Dot| MapSample {
            position: dot.anchor.position.cast().into(),
            created: dot.anchor.tick as u32,
            up: (dot.up / dot.weight).cast().into(),
            last_seen: dot.last_seen as u32,
        };
        let samples = SegmentSamples { basis: self.basis(), samples: self.dots.iter().map(sample).collect() };
        self.node.feed("samples", &MapSamples(vec![samples])).unwrap();
        if is_closing { self.node.closing_tick() } else { self.node.tick() }.unwrap();
        self.sent = self.node.output("correction").unwrap();
        self.tick += 1;
    }

    fn apply(&mut self) -> bool {
        let Some(correction) = self.sent.take() else { return false };
        assert_eq!(correction.basis, self.basis());
        correction.check().unwrap();
        let Change::Deform { moves, warp } = &correction.change else { panic!("there is one segment") };
        for dot in &mut self.dots {
            if let Some(warp) = warp {
                let turned = |(index, weight): (usize, f64)| warp.nodes[index].linear * dot.up * weight;
                dot.up = warp.influences(&dot.anchor).map(turned).iter().sum();
                dot.anchor.position = warp.carry(&dot.anchor);
            } else {
                let motion = se3::interpolate(&moves.at(dot.anchor.tick), &moves.at(dot.last_seen), 0.5);
                (dot.anchor.position, dot.up) = (motion * dot.anchor.position, motion * dot.up);
            }
        }
        let revives =
            |dot: &&mut Dot| correction.revives.iter().any(|tick| tick.abs_diff(dot.anchor.tick) < 30);
        self.dots.iter_mut().filter(revives).for_each(|dot| dot.last_seen = self.tick - 1);
        let applied = AppliedCorrections(vec![correction.clone()]);
        self.history.update(Some(&applied), None);
        self.node.feed("applied", &applied).unwrap();
        self.corrections.push(correction);
        true
    }

    /// A wall point in the live camera's axes, if it is in view.
    fn sight(&self, wall: usize) -> Option<Point> {
        let point = self.truth.last()?.inverse_transform_point(&self.walls[wall]);
        (point.z < 5.0 && point.x.abs() < 0.6 * point.z && point.y.abs() < 0.45 * point.z).then_some(point)
    }

    fn frame(&mut self) {
        let truth = self.route.camera(self.tick as f64 / TICKS_PER_M);
        let walk = Twist::from_fn(|_, _| self.random.random_range(-3e-4..3e-4));
        let pose = if self.truth.is_empty() {
            Pose::identity()
        } else {
            let (last, was) = self.live();
            last.world_from_camera * was.inv_mul(&truth) * se3::exp(&(self.bias / TICKS_PER_M + walk))
        };
        self.truth.push(truth);
        let pose = self.track_revived().unwrap_or(pose);
        let stamp = Stamp::new(self.tick, self.tick as f64 / TICKS_PER_M);
        let up = self.measure_gravity(stamp, &truth).map_or(Vector::zeros(), |up| pose * up);
        self.fuse(&pose, up);
        let estimate = Some(Estimate { basis: self.basis(), ..Estimate::given(pose) });
        self.history.update(None, Some(&CameraPose { stamp, estimate }));
        self.node.feed("pose", &CameraPose { stamp, estimate }).unwrap();
    }

    /// Where the active map puts the camera, if most of what it sees is from an earlier lap.
    fn track_revived(&self) -> Option<Pose> {
        let active = self.dots.iter().filter(|dot| self.tick - dot.last_seen < ACTIVE_TICKS);
        let seen = Vec::from_iter(active.filter_map(|dot| Some((dot, self.sight(dot.wall)?))));
        let old = seen.iter().filter(|(dot, _)| self.tick - dot.anchor.tick > 2 * ACTIVE_TICKS).count();
        let pairs = Vec::from_iter(seen.iter().map(|(dot, point)| [*point, dot.anchor.position]));
        (2 * old > seen.len()).then(|| align(&pairs))
    }

    /// Up, with its inverse variance as its length. Its error wanders slowly, as a filter's does.
    fn measure_gravity(&mut self, stamp: Stamp, truth: &Pose) -> Option<Vector> {
        let sigma_rad = if stamp.time < 1.0 { 3.0_f64 } else { 0.3 }.to_radians();
        let error = Vector::new((1.3 * stamp.time).cos(), (0.8 * stamp.time + 1.0).sin(), 0.0) * sigma_rad;
        let up = truth.inverse() * (Rotation::from_scaled_axis(error) * Vector::z());
        if self.has_gravity && !self.hides_frame_gravity {
            self.node.feed("gravity", &Gravity { stamp, up, sigma_rad }).unwrap();
        }
        self.has_gravity.then(|| up / sigma_rad.powi(2))
    }

    /// A surfel is the mean of its sightings, of which the near ones count most.
    fn fuse(&mut self, pose: &Pose, up: Vector) {
        let mut unclaimed = Vec::from_iter((0..self.walls.len()).map(|wall| self.sight(wall)));
        let tick = self.tick;
        for dot in self.dots.iter_mut().filter(|dot| tick - dot.last_seen < ACTIVE_TICKS) {
            if let Some(point) = unclaimed[dot.wall].take() {
                let weight = point.z.powi(-2);
                (dot.weight, dot.up, dot.last_seen) = (dot.weight + weight, dot.up + up * weight, tick);
                dot.anchor.position += (pose * point - dot.anchor.position) * weight / dot.weight;
            }
        }
        for (wall, point) in unclaimed.into_iter().enumerate().filter_map(|(wall, it)| Some((wall, it?))) {
            let (anchor, weight) = (Anchor { position: pose * point, tick }, point.z.powi(-2));
            self.dots.push(Dot { wall, anchor, last_seen: tick, weight, up: up * weight });
        }
    }

    /// Each wall point in view that is mapped twice: the newer surfel, then the older.
    fn doubles(&self) -> Vec<[Anchor; 2]> {
        let double = |wall: usize| {
            let mut dots = self.dots.iter().filter(|dot| dot.wall == wall);
            let (older, newer) = (dots.next()?, dots.next_back()?);
            Some([newer.anchor, older.anchor])
        };
        (0..self.walls.len()).filter(|&wall| self.sight(wall).is_some()).filter_map(double).collect()
    }

    pub fn sees_double(&self) -> bool {
        self.doubles().len() >= 20
    }

    /// The loop that dense registration would find now.
    pub fn true_loop(&self) -> Demand {
        let doubles = self.doubles();
        let known_from_live = align(&Vec::from_iter(doubles.iter().map(|pair| pair.map(|it| it.position))));
        let pair = |&[live, known]: &[Anchor; 2]| {
            [live, Anchor { position: known_from_live * live.position, ..known }]
        };
        self.loop_of(known_from_live, doubles[0][1].tick, doubles.iter().map(pair).collect())
    }

    /// A loop that takes the live view for the one `back_m` earlier.
    pub fn false_loop(&self, back_m: f64) -> Demand {
        let (live, back) = (self.live().0, (back_m * TICKS_PER_M) as u64);
        let known = self.history.get(live.stamp.tick - back).unwrap();
        let known_from_live = known.world_from_camera * live.world_from_camera.inverse();
        let pair = |Dot { anchor, .. }: &Dot| {
            [*anchor, Anchor { position: known_from_live * anchor.position, tick: anchor.tick - back }]
        };
        let in_view = self.dots.iter().filter(|dot| dot.last_seen == live.stamp.tick);
        self.loop_of(known_from_live, known.stamp.tick, in_view.map(pair).collect())
    }

    fn loop_of(&self, known_from_live: Pose, known_tick: u64, pairs: Vec<[Anchor; 2]>) -> Demand {
        let PastPose { stamp, world_from_camera: tracked, .. } = self.live().0;
        let recognised = known_from_live * tracked;
        Demand::Loop(Loop { stamp, known_segment: 0, known_tick, tracked, recognised, pairs })
    }

    /// The truth in the first camera's axes, but with one landmark in `stray_every` a metre off.
    pub fn skeleton(&self, stray_every: usize) -> Demand {
        let world_from_truth = self.truth[0].inverse();
        let to_truth = |(past, truth): (&PastPose, &Pose)| Move {
            tick: past.stamp.tick,
            new_from_old: world_from_truth * truth * past.world_from_camera.inverse(),
        };
        let landmark = |(index, dot): (usize, &Dot)| {
            let stray = Vector::x() * f64::from(index % stray_every == 0);
            (dot.anchor, world_from_truth * self.walls[dot.wall] + stray)
        };
        Demand::Skeleton(Skeleton {
            moves: Moves(self.history.iter().zip(&self.truth).map(to_truth).collect()),
            landmarks: self.dots.iter().step_by(2).enumerate().map(landmark).collect(),
            revives: vec![3],
        })
    }

    /// The root mean square error of the cameras and then of the surfels, after one rigid alignment.
    pub fn errors_m(&self) -> [f64; 2] {
        let origin = |pose: &Pose| pose * Point::origin();
        let poses = self.history.iter().zip(&self.truth);
        let cameras = Vec::from_iter(poses.map(|(past, truth)| [&past.world_from_camera, truth].map(origin)));
        let dots = Vec::from_iter(self.dots.iter().map(|dot| [dot.anchor.position, self.walls[dot.wall]]));
        let truth_from_world = align(&[&cameras[..], &dots].concat());
        [cameras, dots].map(|pairs| rms(pairs.iter().map(|[a, b]| (truth_from_world * a - b).norm())))
    }

    /// How far apart the two copies of the walls in view are.
    pub fn doubling_m(&self) -> f64 {
        rms(self.doubles().iter().map(|[newer, older]| (newer.position - older.position).norm()))
    }

    /// How far the surfels that the live camera tracks against are from where it sees them.
    pub fn misregistration_m(&self) -> f64 {
        let live = self.live().0;
        let gap =
            |dot: &Dot| Some((live.world_from_camera * self.sight(dot.wall)? - dot.anchor.position).norm());
        rms(self.dots.iter().filter(|dot| dot.last_seen == live.stamp.tick).filter_map(gap))
    }

    /// The worst error of any camera in the way up, taking the world's z for it.
    pub fn tilt_deg(&self) -> f64 {
        let up = |pose: &Pose| pose.inverse() * Vector::z();
        let tilt =
            |(past, truth): (&PastPose, &Pose)| up(&past.world_from_camera).angle(&up(truth)).to_degrees();
        self.history.iter().zip(&self.truth).map(tilt).fold(0.0, f64::max)
    }
}
