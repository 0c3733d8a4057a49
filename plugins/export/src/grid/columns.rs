//! The evidence over each cell of the floor, in layers of height.
//!
//! A ray clears only the layers that it passes through, so looking over a low box does not erase it. A keyframe votes
//! once in each layer of a cell, so that near views do not drown far ones.

use smalti_heights::Occupancy;

pub const LAYERS: usize = 8;
/// One keyframe that sees a surface outweighs this many that see through it: a ray may pass beside a thin thing.
const HIT_WEIGHT: u32 = 3;
/// An obstacle needs this many votes. A cell with fewer is unknown.
const LEAST_HITS: u32 = 2;
/// Memory is taken in square tiles of this many cells a side, where something was seen.
const TILE: usize = 16;

/// What a keyframe says of a cell.
#[derive(Clone, Copy)]
pub enum Vote {
    /// There is a surface in this layer.
    Hit(usize),
    /// A ray went through this layer. It counts unless the keyframe has already hit it.
    Miss(usize),
    Floor,
    /// A ray went through where the floor should be.
    Drop,
}

#[derive(Clone, Copy, Default)]
struct Column {
    hits: [u16; LAYERS],
    misses: [u16; LAYERS],
    floor: u16,
    drops: u16,
    /// The last keyframe to vote, and a bit for each layer that it has voted on; the floor's comes last.
    voter: u32,
    voted: u16,
}

impl Column {
    fn occupancy(&self) -> Occupancy {
        let layers = self.hits.iter().zip(&self.misses).chain([(&self.drops, &self.floor)]);
        let standing = layers.filter(|&(&hits, &misses)| HIT_WEIGHT * u32::from(hits) > u32::from(misses));
        let hits: u32 = standing.map(|(&hits, _)| u32::from(hits)).sum();
        // Rays through the upper layers alone may have passed over something.
        let is_cleared = self.misses[..LAYERS / 4].iter().any(|&misses| misses > 0);
        match hits {
            LEAST_HITS.. => Occupancy::Occupied,
            0 if self.floor > 0 || is_cleared => Occupancy::Free,
            _ => Occupancy::Unknown,
        }
    }
}

pub struct Columns {
    size: [usize; 2],
    /// Row-major. One that nothing has voted on is empty.
    tiles: Vec<Vec<Column>>,
}

impl Columns {
    pub fn new(size: [usize; 2]) -> Self {
        Self { size, tiles: vec![Vec::new(); size[0].div_ceil(TILE) * size[1].div_ceil(TILE)] }
    }

    fn address(&self, [x, y]: [usize; 2]) -> (usize, usize) {
        (y / TILE * self.size[0].div_ceil(TILE) + x / TILE, y % TILE * TILE + x % TILE)
    }

    /// `at` is in cells. Keyframes vote one after another.
    pub fn vote(&mut self, voter: u32, at: [f64; 2], vote: Vote) {
        if !(0..2).all(|axis| (0.0..self.size[axis] as f64).contains(&at[axis])) {
            return;
        }
        let (tile, index) = self.address(at.map(|it| it as usize));
        let tile = &mut self.tiles[tile];
        if tile.is_empty() {
            *tile = vec![Column::default(); TILE * TILE];
        }
        let column = &mut tile[index];
        if column.voter != voter {
            (column.voter, column.voted) = (voter, 0);
        }
        let (bit, count) = match vote {
            Vote::Hit(layer) => (layer, &mut column.hits[layer]),
            Vote::Miss(layer) => (layer, &mut column.misses[layer]),
            Vote::Floor => (LAYERS, &mut column.floor),
            Vote::Drop => (LAYERS, &mut column.drops),
        };
        *count = count.saturating_add(!column.voted >> bit & 1);
        column.voted |= 1 << bit;
    }

    pub fn occupancy(&self, cell: [usize; 2]) -> Occupancy {
        let (tile, index) = self.address(cell);
        self.tiles[tile].get(index).map_or(Occupancy::Unknown, Column::occupancy)
    }
}
