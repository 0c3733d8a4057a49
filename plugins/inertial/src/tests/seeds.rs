use smalti_harness::json;
use smalti_sdk::geometry::Vector;

use super::rig::{Outcome, Rig, corridor, steady_turn, still, sweep, waving};
use super::{ahrs, assert_below, during};

/// The error of the seeds' turn between two frames, and the sigma that they give it.
fn turn_error(earlier: &Outcome, later: &Outcome) -> (Vector, f64) {
    let [from, to] = [earlier, later].map(|frame| frame.seed.as_ref().unwrap());
    assert_eq!(from.origin, to.origin);
    let truth = earlier.truth.inv_mul(&later.truth).rotation;
    let error = (truth.inverse() * from.rotation.inverse() * to.rotation).scaled_axis();
    (error, (to.turn_variance.unwrap() - from.turn_variance.unwrap()).sqrt())
}

#[test]
fn the_variance_covers_the_turn_between_two_frames_without_drowning_it() {
    for (every, max_sigma_deg) in [(1, 0.1), (20, 1.0), (40, 1.5)] {
        for path in [sweep, steady_turn, corridor] {
            let params = json!({ "check": false });
            let (outcomes, _) = Rig { every, seconds: 20.0, offset_s: 0.002, params, ..Rig::new(path) }.run();
            for pair in during(&outcomes, 12.0..).windows(2) {
                let (error, sigma) = turn_error(pair[0], pair[1]);
                assert_below!(error.amax() / sigma, 3.0);
                assert_below!(sigma.to_degrees(), max_sigma_deg);
            }
        }
    }
}

#[test]
fn the_bias_is_taken_out_of_the_turn() {
    let (outcomes, _) = Rig { gyroscope_bias: Vector::new(0.02, -0.03, 0.02), ..Rig::new(corridor) }.run();
    assert_below!(turn_error(&outcomes[400], &outcomes[430]).0.norm(), 0.001);
}

#[test]
fn the_variance_covers_a_scale_error_over_lost_frames() {
    let mut rig = Rig { lost: |tick| (301..390).contains(&tick), ..Rig::new(waving) };
    rig.tamper = |sample| sample.turn_rate = sample.turn_rate.map(|rate| rate * 1.02);
    let (outcomes, _) = rig.run();
    for later in &outcomes[301..=390] {
        let (error, sigma) = turn_error(&outcomes[300], later);
        assert_below!(error.amax() / sigma, 2.0);
    }
}

#[test]
fn a_seed_is_only_a_guess_until_it_has_agreed_with_tracking() {
    let weighted = |rig: Rig| {
        let outcomes = Rig { seconds: 6.0, ..rig }.run().0;
        [0, outcomes.len() - 1].map(|index| outcomes[index].seed.as_ref().unwrap().turn_variance.is_some())
    };
    assert_eq!(weighted(Rig::new(sweep)), [false, true]);
    assert_eq!(weighted(Rig::new(still)), [false, false]);
    assert_eq!(weighted(Rig { delay: None, ..Rig::new(sweep) }), [false, false]);
    assert_eq!(weighted(Rig { params: json!({ "check": false }), ..Rig::new(still) }), [true, true]);
}

#[test]
fn a_gap_between_two_frames_starts_a_new_origin() {
    let (outcomes, _) = Rig { every: 40, gaps: vec![4.2..4.8, 8.2..8.8], ..Rig::new(sweep) }.run();
    let runs = outcomes.chunk_by(|a, b| a.seed.as_ref().unwrap().origin == b.seed.as_ref().unwrap().origin);
    assert_eq!(Vec::from_iter(runs.map(<[_]>::len)), [4, 3, 5]);
}

#[test]
fn an_ahrs_gives_its_own_turn() {
    let (outcomes, _) = Rig { sensor: ahrs, every: 20, ..Rig::new(waving) }.run();
    for pair in during(&outcomes, 7.0..).windows(2) {
        assert_below!(turn_error(pair[0], pair[1]).0.norm().to_degrees(), 0.15);
    }
}

#[test]
fn the_position_beats_a_constant_velocity_and_needs_tracking() {
    let rig = Rig { every: 40, seconds: 30.0, ..Rig::new(sweep) };
    let (mut reckoned, mut repeated) = (0.0, 0.0);
    for three in during(&rig.run().0, 4.0..).windows(3) {
        let [before, truth] =
            [0, 1].map(|index| three[index].truth.inv_mul(&three[index + 1].truth).translation.vector);
        let [from, to] = [1, 2].map(|index| three[index].seed.as_ref().unwrap());
        reckoned +=
            (from.rotation.inverse() * (to.position.unwrap() - from.position.unwrap()) - truth).norm();
        repeated += (before - truth).norm();
    }
    assert_below!(reckoned / repeated, 0.2);
    assert!(
        Rig { delay: None, ..rig }.run().0.iter().all(|frame| frame
            .seed
            .as_ref()
            .unwrap()
            .position
            .is_none())
    );
}

#[test]
fn the_steps_of_a_second_without_tracking_add_up_to_the_motion() {
    let (outcomes, _) = Rig { lost: |tick| (361..=390).contains(&tick), ..Rig::new(sweep) }.run();
    assert!(outcomes[..10].iter().all(|it| it.step.is_none()), "the velocity is not known yet");
    let by_imu = outcomes[361..=390].iter().fold(outcomes[360].truth, |pose, it| pose * it.step.unwrap());
    assert_below!(by_imu.inv_mul(&outcomes[390].truth).translation.vector.norm(), 0.03);
}
