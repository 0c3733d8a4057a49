//! Either kind of map as points.

use smalti_formats::ply::Surfel;
use smalti_heights::{Mesh, MeshVertex};
use smalti_sdk::prelude::*;

use crate::{Keep, Scan, sieve};

impl Scan {
    /// The points of `map.ply`, thinned to `most`. `surface` is the height map's, if the scan has one.
    pub fn points(&self, surface: Option<&Mesh>, host: &Host, most: usize) -> Result<Vec<Surfel>> {
        let Some(Mesh { vertices, .. }) = surface else { return self.surfels(host, Keep::Stable, most) };
        let point = |vertex: &MeshVertex| Surfel {
            position: vertex.position.cast().into(),
            normal: vertex.outward.cast().into(),
            colour: vertex.colour,
            radius: 0.0,
            confidence: 1.0,
        };
        let mut sieve = sieve(vertices.len(), most);
        Ok(vertices.iter().filter(|vertex| vertex.sigma_m.is_finite() && sieve()).map(point).collect())
    }

    /// The height map's surface, unless it is in another world than the trajectory.
    pub fn surface(&self) -> Option<Mesh> {
        let heights = self.heights.as_ref()?;
        if self.main_segment().is_some_and(|main| main != heights.segment) {
            warn!(
                "the height map is left out: it is of a piece of the scan that never joined trajectory.txt"
            );
            return None;
        }
        Some(heights.mesh())
    }
}
