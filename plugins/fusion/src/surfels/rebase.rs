//! Carries a late correction through those that were applied since it was worked out.

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Basis, Change, Correction, Moves, saved};

/// What one applied correction did.
enum Step {
    Join {
        from: u32,
        into: u32,
        new_from_old: Pose,
    },
    /// `at_join` is how a place moved at which the segment may be joined to another, if that is known.
    Deform {
        segment: u32,
        at_join: Option<Pose>,
    },
    /// It only woke surfels.
    Still,
}

/// One step for each epoch that has ended.
#[derive(Default)]
pub struct Steps(Vec<Step>);

impl Steps {
    /// Notes a correction that is applied at `tick`, while the camera is in the segment `live`.
    pub fn push(&mut self, correction: &Correction, tick: u64, live: Option<u32>) {
        let segment = correction.basis.segment;
        self.0.push(match &correction.change {
            &Change::Join { into, new_from_old } => Step::Join { from: segment, into, new_from_old },
            Change::Deform { moves: Moves(moves), warp: None }
                if moves.is_empty() && correction.scale == 1.0 =>
            {
                Step::Still
            }
            // A join is found between the live camera and a known place, which in a saved map never moves.
            Change::Deform { moves, .. } => Step::Deform {
                segment,
                at_join: match live == Some(segment) {
                    false if saved::is_saved(segment) => Some(Pose::identity()),
                    false if moves.0.len() > 1 => None,
                    _ => Some(moves.at(tick)),
                },
            },
        });
    }

    /// The correction for the current epoch, unless it no longer holds: a bend of a segment that has changed since
    /// would remove the same drift twice, and a join may have been made already.
    pub fn rebased(&self, mut correction: Correction) -> Option<Correction> {
        for step in self.0.get(correction.basis.epoch as usize..)? {
            let (changed, also_changed) = match *step {
                Step::Join { from, into, .. } => (from, into),
                Step::Deform { segment, .. } => (segment, segment),
                Step::Still => continue,
            };
            let is_changed = |segment: u32| segment == changed || segment == also_changed;
            let from = &mut correction.basis.segment;
            match &mut correction.change {
                Change::Deform { .. } if is_changed(*from) => return None,
                Change::Join { into, new_from_old } if is_changed(*from) || is_changed(*into) => {
                    let is_plain = correction.late.is_empty() && correction.scale == 1.0;
                    (*from, *into, *new_from_old) =
                        step.carry_join(*from, *into, new_from_old).filter(|_| is_plain)?;
                }
                _ => {}
            }
        }
        correction.basis = Basis { epoch: self.0.len() as u32, ..correction.basis };
        Some(correction)
    }
}

impl Step {
    /// The same join after this step. The older segment still remains.
    fn carry_join(&self, from: u32, into: u32, into_from_old: &Pose) -> Option<(u32, u32, Pose)> {
        let carried = |end: u32| match *self {
            Self::Join { from, into, new_from_old } if from == end => Some((into, new_from_old)),
            Self::Deform { segment, at_join } if segment == end => Some((end, at_join?)),
            _ => Some((end, Pose::identity())),
        };
        let ((new_from, from_motion), (new_into, into_motion)) = (carried(from)?, carried(into)?);
        let pose = into_motion * into_from_old * from_motion.inverse();
        let is_reversed = new_from != from && saved::seniority(new_from) < saved::seniority(new_into);
        let join =
            if is_reversed { (new_into, new_from, pose.inverse()) } else { (new_from, new_into, pose) };
        (new_from != new_into).then_some(join)
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::{Vector, se3};
    use smalti_sdk::messages::Move;

    use super::*;

    fn pose(size: f64) -> Pose {
        Pose::new(Vector::new(size, 1.0, -size), Vector::new(0.2, size, 0.1))
    }

    fn join(segment: u32, into: u32, new_from_old: Pose) -> Correction {
        Correction::new(Basis { segment, epoch: 0 }, Change::Join { into, new_from_old })
    }

    fn bend(segment: u32) -> Correction {
        let moves = Moves([0, 9].map(|tick| Move { tick, new_from_old: pose(0.1 * tick as f64) }).into());
        Correction::new(Basis { segment, epoch: 0 }, Change::Deform { moves, warp: None })
    }

    /// With the camera in segment 2.
    fn after(applied: &Correction, late: Correction) -> Option<Correction> {
        let mut steps = Steps::default();
        steps.push(applied, 9, Some(2));
        steps.rebased(late)
    }

    #[test]
    fn a_late_join_puts_the_camera_where_it_would_have() {
        let (late, camera) = (join(2, saved::FIRST, pose(0.7)), pose(-0.4));
        for first in [bend(2), bend(1), join(2, 1, pose(0.3)), join(3, 2, pose(0.3))] {
            let (segment, moved) = first.apply(9, 2, &camera);
            let rebased = after(&first, late.clone()).unwrap();
            let (segment, joined) = rebased.apply(9, segment, &moved);
            assert_eq!((segment, rebased.basis.epoch), (saved::FIRST, 1));
            assert!(se3::log(&joined.inv_mul(&(pose(0.7) * camera))).norm() < 1e-9);
        }
    }

    #[test]
    fn a_late_join_never_moves_the_main_piece_of_a_saved_map() {
        let rebased = after(&join(2, saved::FIRST, pose(0.3)), join(2, saved::FIRST + 1, pose(0.7))).unwrap();
        let (segment, joined) = rebased.apply(9, saved::FIRST + 1, &pose(0.7));
        assert!(segment == saved::FIRST && se3::log(&joined.inv_mul(&pose(0.3))).norm() < 1e-9);
    }

    #[test]
    fn only_what_no_longer_holds_is_stale() {
        assert_eq!(after(&bend(1), bend(2)).unwrap().basis, Basis { segment: 2, epoch: 1 });
        assert!(after(&bend(2), bend(2)).is_none() && after(&join(3, 2, pose(0.3)), bend(2)).is_none());
        assert!(after(&join(2, 1, pose(0.3)), join(2, 1, pose(0.3))).is_none());
        assert!(after(&bend(1), join(2, 1, pose(0.3))).is_none());
        let early = Correction { basis: Basis { segment: 2, epoch: 5 }, ..bend(2) };
        assert!(after(&bend(1), early).is_none());
    }
}
