//! Bundle adjustment of a video's keyframes and landmarks, with the lens and the shutter.

use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::{Accumulator, Block, Loss, Options, Problem, solve};
use smalti_sdk::geometry::nalgebra::{SMatrix, Vector1};
use smalti_sdk::geometry::{Pose, Vector, se3};

use super::model::{Intrinsics, Landmark, Unknowns};
use super::scan::{LOSS, Scan};

/// The standard deviation of a weak prior on each inverse depth, in multiples of its view's usual one. It fixes what
/// no measurement does, such as the scale, and is too weak to resist anything that is measured.
const INVERSE_DEPTH_SIGMA: f64 = 5.0;
/// The residual of a landmark behind the camera, in standard deviations.
const BEHIND: f64 = 1e3;

/// The prior on the intrinsics. A standard deviation of zero keeps that unknown fixed.
#[derive(Clone, Copy)]
pub struct Prior {
    pub mean: Unknowns,
    pub sigmas: Unknowns,
}

#[derive(Clone)]
pub struct State {
    poses: Vec<Pose>,
    intrinsics: Intrinsics,
    /// The landmarks. Their rays are in units of the initial focal length, so that their pixels stay put as the focal
    /// length changes. Each also moves with its host keyframe. Both keep large steps nearly linear.
    places: Vec<Vector>,
}

/// The least-squares problem. Its blocks are the keyframes, the intrinsics and the landmarks.
pub struct Adjustment<'a> {
    scan: &'a Scan,
    keyframes: Vec<usize>,
    /// The block of each landmark's host.
    hosts: Vec<usize>,
    prior: Prior,
}

impl<'a> Adjustment<'a> {
    pub fn new(scan: &'a Scan, prior: Prior) -> (Self, State) {
        let keyframes = scan.keyframes();
        let poses = keyframes.iter().map(|&view| scan.views[view].pose).collect();
        let places = scan.landmarks.iter().map(|landmark| landmark.place).collect();
        let hosts = scan.hosts.iter().map(|host| keyframes.partition_point(|view| view < host)).collect();
        (Self { scan, keyframes, hosts, prior }, State { poses, intrinsics: scan.intrinsics, places })
    }

    /// The factors that take a state's places to those of landmarks.
    fn units(&self, state: &State) -> Vector {
        let narrowing = (self.scan.intrinsics.unknowns[0] - state.intrinsics.unknowns[0]).exp();
        Vector::new(narrowing, narrowing, 1.0)
    }
}

pub fn adjust(scan: &mut Scan, prior: Prior, options: &Options) -> Result<()> {
    let (adjustment, mut state) = Adjustment::new(scan, prior);
    let summary = solve(&adjustment, &mut state, options)?;
    smalti_sdk::prelude::debug!("{summary:.0?}, {:.4?}, noise {:.2}", state.intrinsics.unknowns, scan.noise);
    let units = adjustment.units(&state);
    let (keyframes, moved) =
        (adjustment.keyframes, Vec::from_iter(state.poses.into_iter().map(|pose| (pose, 1.0))));
    scan.move_keyframes(&keyframes, &moved);
    scan.landmarks
        .iter_mut()
        .zip(state.places)
        .for_each(|(landmark, place)| landmark.place = place.component_mul(&units));
    scan.intrinsics = state.intrinsics;
    Ok(())
}

/// The standard deviation of an adjusted focal length as a share of it, if all errors were independent.
///
/// A linear estimate follows its prior's mean by the ratio of their variances.
pub fn focal_sigma(scan: &Scan, prior: Prior) -> Result<f64> {
    let stepped = |offset: f64| {
        let (mut adjustment, mut state) = Adjustment::new(scan, prior);
        adjustment.prior.mean[0] += offset;
        let once = Options { max_iterations: 1, cost_tolerance: 0.0 };
        solve(&WholeStep(adjustment), &mut state, &once).map(|_| state.intrinsics.unknowns[0])
    };
    let ratio = stepped(1.0)? - stepped(0.0)?;
    Ok(prior.sigmas[0] * if ratio > 0.0 { ratio.min(1.0).sqrt() } else { 1.0 })
}

/// Takes a full Gauss-Newton step, even if it raises the cost.
struct WholeStep<'a>(Adjustment<'a>);

impl Problem for WholeStep<'_> {
    type State = State;

    fn blocks(&self) -> Vec<Block> {
        self.0.blocks()
    }

    fn linearise(&self, state: &State, terms: &mut impl Accumulator) {
        self.0.linearise(state, terms);
    }

    fn apply(&self, state: &mut State, block: usize, step: &[f64]) {
        self.0.apply(state, block, step);
    }

    fn cost(&self, state: &State) -> f64 {
        f64::from(state.intrinsics.unknowns == self.0.scan.intrinsics.unknowns)
    }
}

impl Problem for Adjustment<'_> {
    type State = State;

    fn blocks(&self) -> Vec<Block> {
        let mut pieces = Vec::new();
        let pose = |&view: &usize| {
            let view = &self.scan.views[view];
            let is_first = !pieces.contains(&view.piece);
            pieces.extend(is_first.then_some(view.piece));
            if is_first { Block::Fixed } else { Block::Free(6) }
        };
        let points = self
            .scan
            .keyframes_seeing
            .iter()
            .map(|&count| if count > 1 { Block::Point } else { Block::Fixed });
        self.keyframes.iter().map(pose).chain([Block::Free(7)]).chain(points).collect()
    }

    fn linearise(&self, state: &State, terms: &mut impl Accumulator) {
        let (Self { scan, prior, .. }, shared) = (self, self.keyframes.len());
        let (camera, free) =
            (state.intrinsics.lens().camera, prior.sigmas.map(|sigma| f64::from(sigma > 0.0)));
        let units = self.units(state);
        for (block, (&view, pose)) in self.keyframes.iter().zip(&state.poses).enumerate() {
            let view = &scan.views[view];
            for (seen, _) in scan.firm(view) {
                let (index, weight) = (seen.landmark as usize, scan.sigma_px(seen).recip());
                let landmark = Landmark {
                    anchor: state.poses[self.hosts[index]],
                    place: state.places[index].component_mul(&units),
                };
                let Some(mut found) =
                    state.intrinsics.project(&camera, (pose, &view.velocity), &landmark, seen.pixel())
                else {
                    terms.add(&Vector1::new(BEHIND), &[], LOSS);
                    continue;
                };
                found.by_intrinsics.column_mut(0).axpy(
                    -1.0,
                    &(found.by_landmark * landmark.place.xy().push(0.0)),
                    1.0,
                );
                let by_intrinsics =
                    found.by_intrinsics.map_with_location(|_, column, it| it * free[column] * weight);
                let by_landmark = found.by_landmark * SMatrix::from_diagonal(&(units * weight));
                let [by_pose, by_host] = [found.by_pose, found.by_anchor].map(|it| it * weight);
                let jacobians = [
                    (shared, by_intrinsics.as_slice()),
                    (shared + 1 + index, by_landmark.as_slice()),
                    (block, by_pose.as_slice()),
                    (self.hosts[index], by_host.as_slice()),
                ];
                // In the host itself, the last two cancel.
                let count = if block == self.hosts[index] { 2 } else { 4 };
                terms.add(&((found.pixel - seen.pixel()) * weight), &jacobians[..count], LOSS);
            }
        }
        for (index, landmark) in
            scan.landmarks.iter().enumerate().filter(|it| scan.keyframes_seeing[it.0] > 1)
        {
            let weight = scan.views[scan.hosts[index]].depth_m / INVERSE_DEPTH_SIGMA;
            let residual = Vector1::new((state.places[index].z - landmark.place.z) * weight);
            terms.add(&residual, &[(shared + 1 + index, &[0.0, 0.0, weight])], Loss::Squared);
        }
        let weights = SMatrix::<f64, 7, 7>::from_diagonal(
            &prior.sigmas.map(|sigma| if sigma > 0.0 { sigma.recip() } else { 1.0 }),
        );
        terms.add(
            &(weights * (state.intrinsics.unknowns - prior.mean)),
            &[(shared, weights.as_slice())],
            Loss::Squared,
        );
    }

    fn apply(&self, state: &mut State, block: usize, step: &[f64]) {
        match block.checked_sub(self.keyframes.len()) {
            None => state.poses[block] *= se3::exp(&smalti_sdk::geometry::Twist::from_column_slice(step)),
            Some(0) => state.intrinsics.unknowns += Unknowns::from_column_slice(step),
            Some(after) => state.places[after - 1] += Vector::from_column_slice(step),
        }
    }
}
