//! Gives each piece of a solved scan its origin, its up and its scale.

use std::collections::{BTreeMap, BTreeSet};

use smalti_sdk::geometry::{Pose, Rotation, Vector, median};
use smalti_sdk::messages::Edge;
use smalti_sdk::prelude::*;
use smalti_sparse::solution::UNKNOWN_DEPTH_M;

use super::metres::{self, Scale};
use super::scan::{Scan, View};
use crate::bundle::inertial::Samples;

/// A scale is no result if its standard deviation is a larger share of it.
const MAX_SCALE_SIGMA: f64 = 0.1;

/// Every source of metric scale.
#[derive(Default)]
pub struct Scaling {
    /// As the node's parameters.
    pub length: Option<[f64; 2]>,
    pub path_m: Option<f64>,
    pub samples: Samples,
    pub imu_position: Option<Vector>,
    /// The robot's positions by wheel odometry, by tick.
    pub wheels: BTreeMap<u64, Vector>,
    /// The same for the camera by another odometry, and its latest pose.
    chained: BTreeMap<u64, Vector>,
    latest: Pose,
}

impl Scaling {
    /// Takes another odometry's next step.
    pub fn chain(&mut self, edge: &Edge) {
        self.chained.insert(edge.reference, self.latest.translation.vector);
        self.latest *= edge.reference_from_camera;
        self.chained.insert(edge.camera, self.latest.translation.vector);
    }

    /// Puts each piece's first camera at the origin, and makes its lengths metres if anything says how.
    pub fn apply(&self, scan: &mut Scan, host: &Host) {
        let pieces = BTreeSet::from_iter(scan.views.iter().map(|view| view.piece));
        let pieces = Vec::from_iter(
            pieces.iter().map(|&piece| Vec::from_iter(scan.views.iter().filter(|it| it.piece == piece))),
        );
        let main = pieces.iter().rev().max_by_key(|views| views.len()).map(|views| views[0].piece);
        let place = |views: &Vec<&View>| {
            let (factor, up) = self.metres(views, (Some(views[0].piece) == main).then_some(host));
            let turn = up.and_then(|up| Rotation::rotation_between(&up, &Vector::z()));
            (
                views[0].piece,
                (factor, turn.unwrap_or(views[0].pose.rotation.inverse()), views[0].pose.translation.vector),
            )
        };
        let (places, keyframes) = (BTreeMap::from_iter(pieces.iter().map(place)), scan.keyframes());
        let moved = Vec::from_iter(keyframes.iter().map(|&view| {
            let (View { pose, .. }, (factor, turn, origin)) =
                (&scan.views[view], places[&scan.views[view].piece]);
            (
                turn * Pose::from_parts(((pose.translation.vector - origin) * factor).into(), pose.rotation),
                factor,
            )
        }));
        scan.move_keyframes(&keyframes, &moved);
    }

    /// A segment's scale factor and its up direction. Only the segment that is the run's result gets a `host` to
    /// report to.
    fn metres(&self, views: &[&View], host: Option<&Host>) -> (f64, Option<Vector>) {
        let usual =
            UNKNOWN_DEPTH_M / median(views.iter().map(|view| view.depth_m)).unwrap_or(UNKNOWN_DEPTH_M);
        let (wheels, imu) = (
            metres::by_odometry(views, if self.chained.is_empty() { &self.wheels } else { &self.chained }),
            metres::by_imu(views, &self.samples, self.imu_position),
        );
        let up = imu.as_ref().and_then(|it| it.up);
        let measured = [(wheels, "the odometry"), (imu, "the IMU")]
            .into_iter()
            .filter_map(|(scale, by)| Some((scale?, by)));
        let best = measured.min_by(|a, b| a.0.sigma.total_cmp(&b.0.sigma));
        let sure = best.as_ref().filter(|it| it.0.sigma <= MAX_SCALE_SIGMA);
        let factor = sure.map_or(usual, |it| it.0.metres);
        let Some(host) = host else { return (factor, up) };
        let steps = views
            .array_windows()
            .map(|[from, to]| (to.pose.translation.vector - from.pose.translation.vector).norm());
        let by_path = self.path_m.map(|path_m| path_m / steps.sum::<f64>()).filter(|it| it.is_normal());
        let given = self.length.map(|[found, real]| factor * real / found).or(by_path);
        match (given, sure, &best) {
            (Some(_), ..) => info!("lengths are metres, by the one that was given"),
            (_, Some((Scale { sigma, .. }, by)), _) => {
                info!("lengths are metres, by {by}, to about {:.1}%", 100.0 * sigma)
            }
            (.., Some((_, by))) => warn!("the camera moved too little or too evenly for {by} to give metres"),
            _ => {}
        }
        host.set_figure(smalti_sdk::figures::SCALE_IS_UNKNOWN, f64::from(given.is_none() && sure.is_none()));
        (given.unwrap_or(factor), up)
    }
}
