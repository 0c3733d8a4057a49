//! The signed distance within one block: at each node, a weighted mean of its distances from the planes of the
//! surfels near it. A node that no surfel reaches is unknown. All lengths here are in voxels.
//!
//! The two sides of a thin wall would cancel in one mean, so a node keeps a second for surfels that face the
//! other way.

use std::array::from_fn;
use std::hint::select_unpredictable;

use smalti_formats::ply::Surfel;
use smalti_geometry::nalgebra::Vector3;
use wide::f32x4;

use super::Place;

/// The cells along a block's side. Its last nodes are also the first of the next block.
pub const CELLS: i32 = 32;
pub const NODES: usize = CELLS as usize + 1;
/// A larger surfel counts as this large, which bounds its cost.
pub const MOST_RADIUS: f32 = 8.0;
/// How far a surfel reaches beyond its rim. A cell needs its corners, which takes most of this back.
const MARGIN: f32 = 0.8;
/// How far it reaches along its normal: just over a cell's diagonal. A larger one is noisier, and reaches its radius.
const LEAST_DEPTH: f32 = 2.0;
/// Normals over 120° apart are of two sides. A right angle must stay one surface.
const OPPOSED_COSINE: f32 = -0.5;
/// A node nearer than this to a face of the cylinder would get no weight to speak of.
const LEAST_SHARE: f32 = 1e-3;
/// The side of the cube of nodes that are tried at once: a vector for each row, and a bit for each node.
const TILE: usize = 4;
/// The nodes for which room is made at a time.
const GROWTH: usize = 256;
/// Places beyond this would overflow.
const FARTHEST: f64 = (1 << 30) as f64;

/// A surfel on the lattice, and the cylinder that it reaches.
pub struct Splat {
    /// The centre is `offset` from `node`, so it is as precise far from the origin as near it.
    node: Place,
    offset: Vector3<f32>,
    normal: Vector3<f32>,
    colour: [f32; 3],
    weight: f32,
    radius: f32,
    depth: f32,
    /// The first and last nodes of the cylinder's bounding box.
    bounds: [Place; 2],
}

impl Splat {
    /// `per_m` is the number of voxels in a metre. There is none for a surfel that has no direction, size or weight,
    /// or is not finite.
    #[inline(always)]
    pub fn new(surfel: &Surfel, per_m: f64) -> Option<Self> {
        let (centre, normal) =
            (surfel.position.map(|at| f64::from(at) * per_m), Vector3::from(surfel.normal));
        let is_positive = |number: f32| number.is_normal() && number > 0.0;
        let has_shape = [normal.norm(), surfel.radius, surfel.confidence].into_iter().all(is_positive);
        if !(has_shape && centre.iter().all(|at| at.abs() < FARTHEST)) {
            return None;
        }
        let (node, normal) = (centre.map(|at| at as i32), normal.normalize());
        let offset = Vector3::from_fn(|axis, _| (centre[axis] - f64::from(node[axis])) as f32);
        let disc = (surfel.radius * per_m as f32).min(MOST_RADIUS);
        let (radius, depth) = (disc + MARGIN, disc.max(LEAST_DEPTH));
        let [parts, offsets] = [normal, offset].map(|it| f32x4::new([it.x, it.y, it.z, 0.0]));
        let reach = radius * (1.0 - parts * parts).fast_max(f32x4::ZERO).sqrt() + depth * parts.abs();
        // An offset is at most one, so truncating these rounds them down.
        let [before, after] =
            [reach - offsets, reach + offsets].map(|it| (it + 1.0).fast_trunc_int().to_array());
        let bounds =
            [from_fn(|axis| node[axis] + 1 - before[axis]), from_fn(|axis| node[axis] + after[axis] - 1)];
        let (colour, weight) = (surfel.colour.map(f32::from), surfel.confidence);
        Some(Self { node, offset, normal, colour, weight, radius, depth, bounds })
    }

    /// The first and the last of the blocks that hold any node within its bounds.
    pub fn blocks(&self) -> [Place; 2] {
        let [first, last] = self.bounds;
        [first.map(|at| (at - 1).div_euclid(CELLS)), last.map(|at| at.div_euclid(CELLS))]
    }
}

/// Weighted sums over the surfels near a node that face one way.
#[derive(Clone, Copy, Default)]
pub struct Side {
    normal_distance: f32x4,
    colour_weight: f32x4,
}

impl Side {
    fn weight(&self) -> f32 {
        self.colour_weight.as_array()[3]
    }

    pub fn exists(&self) -> bool {
        self.weight() > 0.0
    }

    /// Positive in front of the surface.
    pub fn distance(&self) -> f32 {
        self.normal_distance.as_array()[3] / self.weight()
    }

    pub fn is_behind(&self) -> bool {
        self.normal_distance.as_array()[3] < 0.0
    }

    /// Shorter than one where the surfels disagree.
    pub fn normal(&self) -> Vector3<f32> {
        xyz(self.normal_distance / self.weight())
    }

    pub fn colour(&self) -> Vector3<f32> {
        xyz(self.colour_weight / self.weight())
    }

    pub fn opposes(&self, direction: &Vector3<f32>) -> bool {
        let normal = xyz(self.normal_distance);
        let along = normal.dot(direction);
        along < 0.0
            && along.powi(2) > OPPOSED_COSINE.powi(2) * normal.norm_squared() * direction.norm_squared()
    }
}

/// A number for each node of a tile, row by row.
type Tile = [f32x4; TILE * TILE];

/// The slot of each node of a tile, counted from its first.
const TILE_SLOTS: [u16; TILE.pow(3)] = {
    let (mut slots, mut node) = ([0; _], 0);
    while node < slots.len() {
        slots[node] =
            slot([(node % TILE) as u8, (node / TILE % TILE) as u8, (node / TILE / TILE) as u8]) as u16;
        node += 1;
    }
    slots
};

pub struct Field {
    /// The block's first node.
    pub origin: Place,
    /// The slots of the nodes that some surfel reaches.
    known: Vec<u16>,
    /// The sides of those nodes, of which the first exists, and then room for more.
    pub sides: Vec<[Side; 2]>,
    /// For each place, one more than its index among them, or zero.
    slots: Vec<u16>,
}

impl Field {
    pub fn new(block: Place) -> Self {
        let (known, sides) = (Vec::with_capacity(NODES.pow(3) / 2), Vec::with_capacity(NODES.pow(3) / 2));
        Self { origin: block.map(|at| at * CELLS), known, sides, slots: vec![0; NODES.pow(3)] }
    }

    /// The places of the known nodes, from the block's first node, in the order of `sides`.
    pub fn places(&self) -> impl Iterator<Item = [u8; 3]> {
        const SIDE: u16 = NODES as u16;
        self.known.iter().map(|at| [at % SIDE, at / SIDE % SIDE, at / (SIDE * SIDE)].map(|at| at as u8))
    }

    /// For each corner of the cell that starts at a place, one more than its index in `nodes`, or zero.
    pub fn corners(&self, place: [u8; 3]) -> [u16; 8] {
        let slots = &self.slots[slot(place)..][..=slot([1; 3])];
        from_fn(|corner| slots[slot(from_fn(|axis| (corner >> axis & 1) as u8))])
    }

    pub fn add(&mut self, splat: &Splat) {
        let [first, last] =
            splat.bounds.map(|place| -> Place { from_fn(|axis| place[axis] - self.origin[axis]) });
        let ([left, top, near], last) = (first.map(|at| at.max(0)), last.map(|at| at.min(CELLS)));
        for z in (near..last[2] + 1).step_by(TILE) {
            for y in (top..last[1] + 1).step_by(TILE) {
                for x in (left..last[0] + 1).step_by(TILE) {
                    self.add_tile(splat, [x, y, z]);
                }
            }
        }
    }

    /// Which nodes a splat reaches cannot be predicted, so a whole tile of them is tried without a branch.
    fn add_tile(&mut self, splat: &Splat, corner: Place) {
        const STEPS: f32x4 = f32x4::new([0.0, 1.0, 2.0, 3.0]);
        /// An offset that puts a node of the next block out of every splat's reach.
        const AWAY: f32x4 = f32x4::new([1e3; TILE]);
        let [dx, dy, dz] = [0, 1, 2].map(|axis| {
            let whole = STEPS + (corner[axis] + self.origin[axis] - splat.node[axis]) as f32;
            STEPS.simd_gt((CELLS - corner[axis]) as f32).select(AWAY, whole - splat.offset[axis])
        });
        let ([dy, dz], normal) = ([dy, dz].map(f32x4::to_array), splat.normal);
        let [per_radius, per_depth] = [splat.radius, splat.depth].map(|reach| reach.powi(-2));
        let ([mut distances, mut weights], mut reached) = ([[f32x4::ZERO; TILE * TILE]; 2], 0_u64);
        for (z, dz) in dz.into_iter().enumerate() {
            let (slab_distance, slab_square) = (dx * normal.x + dz * normal.z, dx * dx + dz * dz);
            for (y, dy) in dy.into_iter().enumerate() {
                let (row, distance) = (z * TILE + y, slab_distance + dy * normal.y);
                let across = 1.0 - (slab_square + dy * dy - distance * distance) * per_radius;
                let through = 1.0 - distance * distance * per_depth;
                // It is one at the centre, and zero on the cylinder's faces.
                let share = across * through;
                (distances[row], weights[row]) = (distance, share * share * share * splat.weight);
                reached |=
                    u64::from(across.fast_min(through).simd_gt(LEAST_SHARE).to_bitmask()) << (TILE * row);
            }
        }
        self.accumulate(splat, slot(corner.map(|at| at as u8)), reached, [&distances, &weights]);
    }

    /// Adds a splat to the `reached` nodes of the tile that starts at slot `first`.
    #[inline]
    fn accumulate(
        &mut self,
        splat: &Splat,
        first: usize,
        mut reached: u64,
        [distances, weights]: [&Tile; 2],
    ) {
        let mut count = self.known.len();
        // Nor can it be predicted which nodes are new, so there is room for all to be.
        if self.sides.len() < count + TILE.pow(3) {
            self.sides.resize(count + GROWTH, Default::default());
        }
        self.known.resize(count + TILE.pow(3), 0);
        let ([x, y, z], [red, green, blue]) = (splat.normal.into(), splat.colour);
        let colour_weight = f32x4::new([red, green, blue, 1.0]);
        while reached != 0 {
            let bit = reached.trailing_zeros() as usize;
            reached &= reached - 1;
            let at = first + usize::from(TILE_SLOTS[bit]);
            let (slot, is_new) = (self.slots[at], self.slots[at] == 0);
            self.known[count] = at as u16;
            count += usize::from(is_new);
            let slot = select_unpredictable(is_new, count as u16, slot);
            self.slots[at] = slot;
            let [distance, weight] = [distances, weights].map(|it| it[bit / TILE].as_array()[bit % TILE]);
            let [first, second] = &mut self.sides[usize::from(slot) - 1];
            let side = if first.opposes(&splat.normal) { second } else { first };
            side.normal_distance += f32x4::new([x, y, z, distance]) * weight;
            side.colour_weight += colour_weight * weight;
        }
        self.known.truncate(count);
    }
}

fn xyz(lanes: f32x4) -> Vector3<f32> {
    let [x, y, z, _] = lanes.to_array();
    Vector3::new(x, y, z)
}

const fn slot([x, y, z]: [u8; 3]) -> usize {
    (z as usize * NODES + y as usize) * NODES + x as usize
}
