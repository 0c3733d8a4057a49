//! Where the pieces and the frames of the maps are, after the corrections so far.

use std::collections::BTreeSet;

use smalti_mapfile::{SavedMap, SavedPose, SurfelBlock};
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Constraint, Correction, Demand, Estimate, Move, Moves,
    PackedSurfel, PoseHistory, Stamp, saved,
};
use smalti_stores::join;

use super::replay::Maps;
use crate::set::frames_of_runs;

/// A tick is a frame's number. The first map's pieces are saved segments, and the others' are ordinary ones.
pub struct Placement {
    pub maps: Maps,
    /// The poses of all frames, including those that have not been replayed yet.
    history: PoseHistory,
    /// For each piece, its segment, and the motion of the joins that took it there.
    pieces: Vec<(u32, Pose)>,
    epoch: u32,
}

impl Placement {
    pub fn new(maps: Maps) -> Self {
        let segment = |piece| if piece < maps.set.members[0].pieces { saved::FIRST + piece } else { piece };
        let mut history = PoseHistory::default();
        for &SavedPose { frame, time, piece, world_from_camera } in &maps.set.map.trajectory {
            let basis = Basis { segment: segment(piece), epoch: 0 };
            let estimate = Some(Estimate { basis, ..Estimate::given(world_from_camera) });
            history.update(None, Some(&CameraPose { stamp: Stamp::new(frame.into(), time), estimate }));
        }
        let pieces = (0..maps.set.map.pieces).map(|piece| (segment(piece), Pose::identity())).collect();
        Self { maps, history, pieces, epoch: 0 }
    }

    pub fn is_of_first_map(&self, frame: u64) -> bool {
        frame < self.maps.set.members[0].frames.into()
    }

    pub fn segment(&self, piece: u32) -> u32 {
        self.pieces[piece as usize].0
    }

    /// The pose of a frame, unless it was lost.
    pub fn pose(&self, frame: u64) -> Option<CameraPose> {
        let past = self.history.get(frame)?;
        let basis = Basis { segment: past.segment, epoch: self.epoch };
        Some(CameraPose {
            stamp: past.stamp,
            estimate: Some(Estimate { basis, ..Estimate::given(past.world_from_camera) }),
        })
    }

    /// Does what a constraint asks for, unless it is stale or moves nothing.
    pub fn follow(&mut self, Constraint { basis, demand }: Constraint) -> Option<AppliedCorrections> {
        let correction = match demand {
            _ if basis.epoch != self.epoch => return None,
            Demand::Skeleton(skeleton) => {
                Correction::new(basis, Change::Deform { moves: self.by_runs(&skeleton.moves), warp: None })
            }
            Demand::Loop(found) if found.known_segment == basis.segment => return None,
            Demand::Loop(found) => {
                join(basis, found.known_segment, found.recognised * found.tracked.inverse())
            }
        };
        if let Change::Join { into, new_from_old } = correction.change {
            for piece in self.pieces.iter_mut().filter(|piece| piece.0 == correction.basis.segment) {
                *piece = (into, new_from_old * piece.1);
            }
        }
        let applied = AppliedCorrections(vec![correction]);
        self.history.update(Some(&applied), None);
        self.epoch += 1;
        Some(applied)
    }

    /// The same moves, without blending one run's into the next. The first map's runs stay, as do those without any.
    fn by_runs(&self, Moves(moves): &Moves) -> Moves {
        let mut held = Vec::new();
        for frames in frames_of_runs(&self.maps.set.map).filter(|frames| !frames.is_empty()) {
            let [first, last] = [frames.start, frames.end - 1].map(u64::from);
            let is_own = |it: &&Move| (first..=last).contains(&it.tick) && !self.is_of_first_map(it.tick);
            let own = Moves(moves.iter().filter(is_own).copied().collect());
            let end = |tick| Move { tick, new_from_old: own.at(tick) };
            held.extend([end(first)].into_iter().chain(own.0.iter().copied()).chain([end(last)]));
        }
        held.dedup_by_key(|it| it.tick);
        Moves(held)
    }

    /// The segments that remain, the first map's first. Each is a piece of the merged map.
    pub fn segments(&self) -> Vec<u32> {
        let mut segments = Vec::from_iter(BTreeSet::from_iter(self.pieces.iter().map(|piece| piece.0)));
        segments.sort_by_key(|&segment| saved::seniority(segment));
        segments
    }

    /// The merged map, and its surfels.
    pub fn merged(&self) -> (SavedMap, impl Iterator<Item = SurfelBlock>) {
        let (segments, mut map) = (self.segments(), self.maps.set.map.clone());
        map.pieces = segments.len() as u32;
        let new_piece = move |piece: u32| {
            let key = saved::seniority(self.segment(piece));
            segments.partition_point(|&segment| saved::seniority(segment) < key) as u32
        };
        for pose in &mut map.trajectory {
            pose.world_from_camera = self.moved(pose).unwrap_or(pose.world_from_camera);
            pose.piece = new_piece(pose.piece);
        }
        let block = move |(piece, surfels): &(u32, smalti_sdk::Array<PackedSurfel>)| SurfelBlock {
            piece: new_piece(*piece),
            surfels: surfels.iter().map(|&surfel| self.carried(*piece, surfel)).collect(),
        };
        (map, self.maps.surfels.iter().map(block))
    }

    /// The new pose of a frame, unless it is one of those that must stay to the last bit.
    fn moved(&self, pose: &SavedPose) -> Option<Pose> {
        let is_fixed = pose.piece == 0 && self.is_of_first_map(pose.frame.into());
        self.history.get(pose.frame.into()).filter(|_| !is_fixed).map(|past| past.world_from_camera)
    }

    /// A surfel follows the frame that first saw it, or else its piece.
    fn carried(&self, piece: u32, packed: PackedSurfel) -> PackedSurfel {
        let Some(mut surfel) = packed.surfel() else { return packed };
        let new_from_old = match self.maps.set.map.pose(surfel.created).filter(|pose| pose.piece == piece) {
            Some(pose) => self.moved(pose).map(|moved| moved * pose.world_from_camera.inverse()),
            None => Some(self.pieces[piece as usize].1),
        };
        let Some(new_from_old) = new_from_old else { return packed };
        surfel.position = (new_from_old * surfel.position.cast::<f64>()).cast();
        surfel.normal = (new_from_old * surfel.normal.cast::<f64>()).cast();
        // Packing it anew would mark every surfel as coloured, so only the words of position and shape are taken.
        let [mut words, moved]: [[u32; 8]; 2] = bytemuck::cast([packed, PackedSurfel::new(&surfel)]);
        words[..5].copy_from_slice(&moved[..5]);
        bytemuck::cast(words)
    }
}
