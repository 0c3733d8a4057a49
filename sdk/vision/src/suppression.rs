//! Thins landmarks that crowd around one corner of the scene.

use std::cmp::Reverse;

use smalti_geometry::Point;

/// Non-maximum suppression of landmarks, each a position and its number of observations.
///
/// Returns the rising indices of those kept. No two are within `radius_m` of each other, and each one
/// dropped is within it of a kept one that was observed at least as often, or is not finite. Of equals
/// the earlier is kept. Clusters are not chained, which would reduce a whole textured wall to one point.
pub fn suppress_landmarks(landmarks: &[(Point, usize)], radius_m: f64) -> Vec<usize> {
    let mut order: Vec<usize> = (0..landmarks.len())
        .filter(|&index| landmarks[index].0.iter().all(|value| value.is_finite()))
        .collect();
    if order.is_empty() || radius_m.is_nan() || radius_m <= 0.0 {
        return order;
    }
    order.sort_by_key(|&index| Reverse(landmarks[index].1));
    let mut tree: Vec<Node> = order.iter().map(|&index| (landmarks[index].0, index)).collect();
    arrange(&mut tree, 0);
    let (mut kept, mut suppressed) = (Vec::new(), vec![false; landmarks.len()]);
    for index in order {
        if !suppressed[index] {
            kept.push(index);
            mark_near(&tree, 0, &landmarks[index].0, radius_m, &mut suppressed);
        }
    }
    kept.sort_unstable();
    kept
}

/// A landmark's position and index.
type Node = (Point, usize);

/// Makes a k-d tree in place: the middle node splits the rest along `axis`, and each half is a tree.
fn arrange(nodes: &mut [Node], axis: usize) {
    if nodes.len() > 1 {
        let (below, _, above) =
            nodes.select_nth_unstable_by(nodes.len() / 2, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        arrange(below, (axis + 1) % 3);
        arrange(above, (axis + 1) % 3);
    }
}

fn mark_near(tree: &[Node], axis: usize, centre: &Point, radius_m: f64, marks: &mut [bool]) {
    let (below, [(position, index), above @ ..]) = tree.split_at(tree.len() / 2) else { return };
    marks[*index] |= (position - centre).norm() <= radius_m;
    if centre[axis] - radius_m <= position[axis] {
        mark_near(below, (axis + 1) % 3, centre, radius_m, marks);
    }
    if centre[axis] + radius_m >= position[axis] {
        mark_near(above, (axis + 1) % 3, centre, radius_m, marks);
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::synthetic::{random, visible_point};

    #[test]
    fn the_kept_are_apart_and_cover_the_rest() {
        let mut random = random();
        let landmarks: Vec<_> =
            (0..600).map(|_| (visible_point(&mut random), random.random_range(1..9))).collect();
        let kept = suppress_landmarks(&landmarks, 0.4);
        for (index, (position, observations)) in landmarks.iter().enumerate() {
            let mut near =
                kept.iter().filter(|&&other| other != index && (landmarks[other].0 - position).norm() <= 0.4);
            assert!(if kept.contains(&index) {
                near.count() == 0
            } else {
                near.any(|&other| landmarks[other].1 >= *observations)
            });
        }
    }

    #[test]
    fn coincident_missing_and_broken_landmarks_are_handled() {
        let mut landmarks = vec![(Point::new(1.0, 2.0, 3.0), 2); 300];
        landmarks[0].0.x = f64::NAN;
        assert_eq!(suppress_landmarks(&landmarks, 0.1), [1]);
        assert_eq!(suppress_landmarks(&landmarks, 0.0).len(), 299);
        assert!(suppress_landmarks(&[], 0.1).is_empty());
    }
}
