//! An embedded deformation: a few nodes that carry the surface around them.

use serde::{Deserialize, Serialize};
use smalti_geometry::nalgebra::Matrix3;
use smalti_geometry::{Point, Vector};

use crate::{Result, ensure};

/// A point of the map. Two passes over one place differ in their ticks, so they can move apart.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Anchor {
    /// Where it is in its segment's world.
    pub position: Point,
    /// The tick at which it was first seen.
    pub tick: u64,
}

/// An affine map about a point.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct WarpNode {
    /// The point, before the warp.
    pub anchor: Anchor,
    /// Nearly a rotation.
    pub linear: Matrix3<f64>,
    /// How far the point moves.
    pub shift: Vector,
}

impl WarpNode {
    /// A node that moves nothing.
    pub fn at_rest(anchor: Anchor) -> Self {
        Self { anchor, linear: Matrix3::identity(), shift: Vector::zeros() }
    }

    /// Where this node alone would take a point.
    pub fn carry(&self, point: &Point) -> Point {
        self.anchor.position + self.linear * (point - self.anchor.position) + self.shift
    }
}

/// A point follows the [`INFLUENCES`](Self::INFLUENCES) nearest in space, of the
/// [`WINDOW`](Self::WINDOW) nodes nearest to it in time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Warp {
    /// In order of ticks, and more than [`INFLUENCES`](Self::INFLUENCES) of them.
    pub nodes: Vec<WarpNode>,
}

impl Warp {
    /// How many nodes move one point.
    pub const INFLUENCES: usize = 4;
    /// How many consecutive nodes they are chosen from.
    pub const WINDOW: usize = 24;

    /// The indices of the nodes that move a point, with weights that sum to one.
    pub fn influences(&self, anchor: &Anchor) -> [(usize, f64); Self::INFLUENCES] {
        let (middle, len) =
            (self.nodes.partition_point(|node| node.anchor.tick < anchor.tick), self.nodes.len());
        let first = middle.saturating_sub(Self::WINDOW / 2).min(len.saturating_sub(Self::WINDOW));
        let mut near: Vec<(usize, f64)> = (first..len.min(first + Self::WINDOW))
            .map(|index| (index, (self.nodes[index].anchor.position - anchor.position).norm()))
            .collect();
        near.sort_by(|a, b| a.1.total_cmp(&b.1));
        // The margin keeps the weights positive where all the nodes are equally far.
        let reach = near[Self::INFLUENCES].1 * 1.001 + 1e-6;
        let weights = std::array::from_fn(|rank| (near[rank].0, (1.0 - near[rank].1 / reach).powi(2)));
        let total: f64 = weights.iter().map(|(_, weight)| weight).sum();
        weights.map(|(index, weight)| (index, weight / total))
    }

    /// Where a point goes.
    pub fn carry(&self, anchor: &Anchor) -> Point {
        let part = |(index, weight): (usize, f64)| self.nodes[index].carry(&anchor.position).coords * weight;
        self.influences(anchor).map(part).iter().sum::<Vector>().into()
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_sound = |node: &WarpNode| {
            node.carry(&Point::origin()).coords.sum().is_finite() && node.linear.determinant() > 0.0
        };
        ensure!(self.nodes.len() > Self::INFLUENCES, "a warp has only {} nodes", self.nodes.len());
        ensure!(self.nodes.is_sorted_by_key(|node| node.anchor.tick), "a warp's nodes are out of order");
        ensure!(
            self.nodes.iter().all(is_sound),
            "a warp has a node that is not finite, or that mirrors space"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_passes_over_one_place_move_apart() {
        let anchor = |tick: u64| Anchor { position: Point::new((tick % 50) as f64 * 0.1, 0.0, 0.0), tick };
        let lifted =
            |tick| WarpNode { shift: Vector::z() * f64::from(tick >= 50), ..WarpNode::at_rest(anchor(tick)) };
        let warp = Warp { nodes: (0..100).map(lifted).collect() };
        assert!((warp.carry(&anchor(25)) - Point::new(2.5, 0.0, 0.0)).norm() < 1e-12);
        assert!((warp.carry(&anchor(75)) - Point::new(2.5, 0.0, 1.0)).norm() < 1e-12);
    }
}
