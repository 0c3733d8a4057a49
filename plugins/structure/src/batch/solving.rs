//! The order in which a scan's unknowns are set free, and what is said of the lens.

use smalti_sdk::geometry::least_squares::Options;
use smalti_sdk::messages::{Edge, SensorCalibration};
use smalti_sdk::prelude::*;

use super::adjustment::{Prior, adjust, focal_sigma};
use super::loops;
use super::model::{READOUT, Unknowns};
use super::scan::Scan;

/// The priors' standard deviations: of a guessed lens's principal point in focal lengths, of its two coefficients of
/// distortion, and of any shutter's readout in seconds.
const CENTRE_SIGMA: f64 = 0.01;
const DISTORTION_SIGMAS: [f64; 2] = [0.2, 0.1];
const READOUT_SIGMA_S: f64 = 0.02;
/// A calibration is refined too, since a little distortion bends a long path: its focal length, its principal point and
/// the two coefficients.
const GIVEN_SIGMAS: [f64; 4] = [0.002, 0.001, 0.02, 0.02];
/// Each round is an adjustment, after which outliers go. They end once the focal length changes by under this share.
const MOST_ROUNDS: usize = 8;
const CONVERGED_FOCAL: f64 = 0.002;
const ADJUSTMENT: Options = Options { max_iterations: 8, cost_tolerance: 1e-4 };
/// The errors of one landmark's sightings are correlated, so an estimate's true error is this many times the computed
/// one.
const SHARED_ERRORS: f64 = 5.0;
/// A real lens departs from the model by enough for this error, and its focal length changes with the focus.
const LEAST_FOCAL_SIGMA: f64 = 0.007;
/// A focal length is in doubt if it may be off by a larger share.
const MAX_FOCAL_ERROR: f64 = 0.05;
/// To check a given focal length, it is set free to this share. A change counts beyond this many standard deviations.
const FREED_SIGMA: f64 = 0.3;
const MAX_FOCAL_DEVIATIONS: f64 = 3.0;

/// A focal length that was only `guessed` comes with its standard deviation, as a share of it.
pub fn solve(
    scan: &mut Scan,
    guessed: Option<f64>,
    edges: &[Edge],
    host: &Host,
) -> Result<SensorCalibration> {
    let mut prior = Prior { mean: scan.intrinsics.unknowns, sigmas: Unknowns::zeros() };
    // Distortion can mimic a wrong focal length, and the solver recovers from that only slowly.
    if let Some(sigma) = guessed {
        prior.sigmas[0] = sigma;
        rounds(scan, prior, "finding the focal length", host)?;
    }
    let [focal, centre, k1, k2] = guessed
        .map_or(GIVEN_SIGMAS, |focal| [focal, CENTRE_SIGMA, DISTORTION_SIGMAS[0], DISTORTION_SIGMAS[1]]);
    prior.sigmas = [focal, centre, centre, k1, k2, READOUT_SIGMA_S, READOUT_SIGMA_S].into();
    rounds(scan, prior, "adjusting", host)?;
    if loops::close(scan, edges, host)? {
        rounds(scan, prior, "closing loops", host)?;
    }
    let mut found = SensorCalibration::default();
    found.readout_s = scan.intrinsics.readout_s().y - prior.mean[READOUT + 1];
    if guessed.is_some() {
        let sigma = real_focal_sigma(scan, prior)?;
        // A later run would take a saved guess for a calibration.
        found.lens = (sigma <= MAX_FOCAL_ERROR).then(|| scan.intrinsics.lens());
        found.focal_sigma = Some(sigma);
        tell_of_lens(scan, sigma, host);
    } else {
        check_given_focal(scan.clone(), prior, host)?;
    }
    host.set_status("");
    Ok(found)
}

fn real_focal_sigma(scan: &Scan, prior: Prior) -> Result<f64> {
    Ok((SHARED_ERRORS * focal_sigma(scan, prior)?).hypot(LEAST_FOCAL_SIGMA).min(prior.sigmas[0]))
}

/// The map bends to suit a wrong focal length that is held, so only setting it free shows the fault.
fn check_given_focal(mut scan: Scan, mut prior: Prior, host: &Host) -> Result<()> {
    prior.sigmas[0] = FREED_SIGMA;
    rounds(&mut scan, prior, "checking the calibration", host)?;
    let (change, sigma) = (scan.intrinsics.unknowns[0], real_focal_sigma(&scan, prior)?);
    debug!("set free, the focal length changes by {:.2}% ± {:.2}%", 100.0 * change.exp_m1(), 100.0 * sigma);
    if change.abs() > MAX_FOCAL_ERROR.max(MAX_FOCAL_DEVIATIONS * sigma) {
        host.doubtful(&format!(
            "the images pull the focal length {:.0}% from the calibration's, so that may be of another camera or zoom; \
             correct it, or run without it",
            100.0 * change.exp_m1().abs()
        ));
    }
    Ok(())
}

fn rounds(scan: &mut Scan, prior: Prior, step: &str, host: &Host) -> Result<()> {
    host.set_status(step);
    for round in 0..MOST_ROUNDS {
        let before = scan.intrinsics.unknowns[0];
        adjust(scan, prior, &ADJUSTMENT)?;
        scan.place_and_prune(host);
        if round > 0 && (scan.intrinsics.unknowns[0] - before).abs() < CONVERGED_FOCAL {
            break;
        }
    }
    Ok(())
}

fn tell_of_lens(scan: &Scan, sigma: f64, host: &Host) {
    let (camera, unknowns) = (scan.intrinsics.lens().camera, scan.intrinsics.unknowns);
    let view_deg = 2.0 * (f64::from(camera.width.max(camera.height)) / 2.0 / camera.fx).atan().to_degrees();
    info!(
        "the lens sees {view_deg:.1}° along its longer side: a focal length of {:.1} pixels at {}×{}, to about {:.1}%, with a \
         radial distortion of {:.3} and {:.3}",
        camera.fx,
        camera.width,
        camera.height,
        100.0 * sigma,
        unknowns[3],
        unknowns[4]
    );
    host.set_figure("focal_sigma_percent", 100.0 * sigma);
    if sigma > MAX_FOCAL_ERROR {
        host.doubtful(&format!(
            "the focal length is known only to {:.0}%, so the map may be stretched along the view; turn the camera as \
             well as moving it, or give --camera",
            100.0 * sigma
        ));
    }
}
