//! The part of each segment's graph that new frames cannot change. Chaining the odometry of every frame anew for
//! each loop would make a frame's cost grow with the scan.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use smalti_sdk::geometry::nalgebra::Matrix6;

use super::odometry::inverse;
use super::segment::add_vertices;
use super::{PoseGraphStore, SegmentGraph};

/// A cache, by segment. It never changes a result.
#[derive(Default)]
pub struct Settled(Mutex<BTreeMap<u32, Chain>>);

/// A segment's vertices, and the odometry between them.
struct Chain {
    graph: SegmentGraph,
    /// Of each edge.
    covariances: Vec<Matrix6<f64>>,
    /// The scene's scale, on which all of it depends.
    scale: f64,
    /// The store's newest frame at the time. A vertex depends on the frame after it, so those before this are final.
    until: u64,
}

impl Settled {
    /// Forgets all that depends on the frame at `tick`.
    pub fn forget_from(&mut self, tick: u64) {
        self.chains().retain(|_, chain| chain.until <= tick);
    }

    /// The graph of a segment at the store's present poses.
    pub fn segment(&self, store: &PoseGraphStore, segment: u32) -> SegmentGraph {
        self.with_covariances(store, segment, |graph, _| graph)
    }

    /// Gives `read` that graph, and the covariances of its first edges, which are its odometry.
    pub fn with_covariances<T>(
        &self,
        store: &PoseGraphStore,
        segment: u32,
        read: impl FnOnce(SegmentGraph, &[Matrix6<f64>]) -> T,
    ) -> T {
        let (mut chains, scale) = (self.chains(), store.scale());
        chains.retain(|_, chain| chain.scale == scale);
        let empty =
            || Chain { graph: SegmentGraph::empty(segment), covariances: Vec::new(), scale, until: 0 };
        let chain = chains.entry(segment).or_insert_with(empty);
        chain.update(store);
        read(chain.graph.clone().completed(store), &chain.covariances)
    }

    fn chains(&self) -> MutexGuard<'_, BTreeMap<u32, Chain>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Chain {
    fn update(&mut self, store: &PoseGraphStore) {
        self.graph.truncate(self.until);
        self.covariances.truncate(self.graph.graph.edges.len());
        add_vertices(store, &mut self.graph);
        let added = &self.graph.graph.edges[self.covariances.len()..];
        self.covariances.extend(added.iter().map(|edge| inverse(&edge.information)));
        self.until = store.history.iter().next_back().map_or(0, |newest| newest.stamp.tick);
    }
}
