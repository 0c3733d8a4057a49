//! The pose graph, read as g2o reads it.

use smalti_mapfile::{Resumed, SavedMap, SavedPose, Surface};
use smalti_sdk::geometry::nalgebra::{Matrix6, Quaternion};
use smalti_sdk::geometry::{Rotation, Twist, se3};

use super::*;
use crate::G2oFile;

/// The numbers on each line that starts with `tag`.
fn rows(node: &Harness, tag: &str) -> Vec<Vec<f64>> {
    let text = std::fs::read_to_string(node.output_dir().join("pose_graph.g2o")).unwrap();
    let numbers = |line: &str| line.split_whitespace().map(|word| word.parse().unwrap()).collect();
    text.lines().filter_map(|line| line.strip_prefix(tag)).map(numbers).collect()
}

fn pose(numbers: &[f64]) -> Pose {
    let turn = Quaternion::new(numbers[6], numbers[3], numbers[4], numbers[5]);
    Pose::from_parts(Vector::from_row_slice(&numbers[..3]).into(), Rotation::new_normalize(turn))
}

#[test]
fn an_edge_costs_in_g2o_what_it_costs_here() -> Result<()> {
    let root = Matrix6::from_fn(|row, column| ((3 * row + 5 * column) % 7) as f64);
    let (information, error) = (root.tr_mul(&root), Twist::new(1.0, -2.0, 3.0, 2.0, 1.0, -3.0) * 1e-4);
    let measured = true_pose(2).inv_mul(&true_pose(8)) * se3::exp(&-error);
    let edges = [[2, 8], [2, 3]].map(|ticks| Edge::new(EdgeKind::Loop, "test", ticks, measured, information));
    let mut node = Harness::new::<G2oFile>(json!({}))?;
    fly(node.feed("graph", &Edges(edges.into()))?, |_| None)?;
    node.finish()?;

    let (vertices, edges) = (rows(&node, "VERTEX_SE3:QUAT"), rows(&node, "EDGE_SE3:QUAT"));
    assert_eq!((vertices.len(), edges.len(), rows(&node, "FIX")), (2, 1, vec![vec![2.0]]));
    assert_near(&pose(&vertices[1][1..]), &true_pose(8));
    let delta = pose(&edges[0][2..]).inverse() * pose(&vertices[0][1..]).inverse() * pose(&vertices[1][1..]);
    let residual = Vec::from_iter(delta.translation.vector.iter().chain(&delta.rotation.imag()).copied());
    let places = (0..6).flat_map(|row| (row..6).map(move |column| (row, column)));
    let term = |((row, column), value): ((usize, usize), &f64)| {
        value * residual[row] * residual[column] * if row == column { 1.0 } else { 2.0 }
    };
    let cost: f64 = places.zip(&edges[0][9..]).map(term).sum();
    assert!((cost / error.dot(&(information * error)) - 1.0).abs() < 0.01, "{cost}");
    Ok(())
}

#[test]
fn without_a_pose_graph_it_is_the_chain_of_the_tracked_frames() -> Result<()> {
    let mut node = Harness::new::<G2oFile>(json!({}))?;
    fly(&mut node, |_| None)?;
    let edges = rows(node.finish()?, "EDGE_SE3:QUAT");
    assert_eq!((edges.len(), &edges[2][..2]), (8, &[2.0, 4.0][..]));
    assert_near(&pose(&edges[2][2..]), &true_pose(2).inv_mul(&true_pose(4)));
    Ok(())
}

#[test]
fn a_saved_map_has_the_first_numbers_and_is_fixed() -> Result<()> {
    let map = SavedMap {
        runs: vec![20],
        pieces: 1,
        has_given_poses: false,
        trajectory: vec![SavedPose { frame: 7, time: 0.0, piece: 0, world_from_camera: true_pose(7) }],
        keyframes: Vec::new(),
        surface: Surface::Surfels { stable_confidence: 3.0 },
    };
    let resumed = Resumed { map: Some(map), segments: Vec::new(), is_frozen: false, has_given_poses: false };
    let ticks = [u64::from(saved::FIRST) + 7, 0];
    let edge = Edge::new(EdgeKind::Loop, "test", ticks, Pose::identity(), Matrix6::identity());
    let estimate =
        Estimate { basis: Basis { segment: saved::FIRST, epoch: 0 }, ..Estimate::given(true_pose(7)) };
    let mut node = Harness::new::<G2oFile>(json!({}))?;
    node.feed("saved", &resumed)?.feed("graph", &Edges(vec![edge]))?;
    node.feed("pose", &CameraPose { stamp: stamp(0), estimate: Some(estimate) })?.tick()?.finish()?;
    assert_eq!(
        (&rows(&node, "EDGE_SE3:QUAT")[0][..2], rows(&node, "FIX")),
        (&[7.0, 20.0][..], vec![vec![7.0]])
    );
    Ok(())
}
