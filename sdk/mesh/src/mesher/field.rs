//! The signed distance within one block: at each node, a weighted mean of its distances from the planes of the
//! surfels near it. A node that no surfel reaches is unknown. All lengths here are in voxels.
//!
//! The two sides of a thin wall would cancel in one mean, so a node keeps a second for surfels that face the
//! other way.

use std::array::from_fn;

use smalti_formats::ply::Surfel;
use smalti_geometry::nalgebra::Vector3;

use super::Place;

/// The cells along a block's side. Its last nodes are also the first of the next block.
pub const CELLS: i32 = 32;
const NODES: usize = CELLS as usize + 1;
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
/// The nodes of a row that are tried at once.
const LANES: usize = 4;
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
    /// There is none for a surfel that has no direction, size or weight, or is not finite.
    pub fn new(surfel: &Surfel, voxel_m: f64) -> Option<Self> {
        let centre = surfel.position.map(|at| f64::from(at) / voxel_m);
        let normal = Vector3::from(surfel.normal);
        let is_positive = |number: f32| number.is_normal() && number > 0.0;
        let has_shape = [normal.norm(), surfel.radius, surfel.confidence].into_iter().all(is_positive);
        if !(has_shape && centre.iter().all(|at| at.abs() < FARTHEST)) {
            return None;
        }
        let (node, normal) = (centre.map(|at| at as i32), normal.normalize());
        let offset = Vector3::from_fn(|axis, _| (centre[axis] - f64::from(node[axis])) as f32);
        let disc = (surfel.radius / voxel_m as f32).min(MOST_RADIUS);
        let (radius, depth) = (disc + MARGIN, disc.max(LEAST_DEPTH));
        let reach = normal.map(|part| radius * (1.0 - part * part).max(0.0).sqrt() + depth * part.abs());
        let bounds = [
            from_fn(|axis| node[axis] - floor(reach[axis] - offset[axis])),
            from_fn(|axis| node[axis] + floor(offset[axis] + reach[axis])),
        ];
        let (colour, weight) = (surfel.colour.map(f32::from), surfel.confidence);
        Some(Self { node, offset, normal, colour, weight, radius, depth, bounds })
    }

    /// The blocks that hold any node within its bounds.
    pub fn blocks(&self) -> impl Iterator<Item = Place> {
        let [first, last] = self.bounds;
        let along = move |axis: usize| (first[axis] - 1).div_euclid(CELLS)..last[axis].div_euclid(CELLS) + 1;
        along(0).flat_map(move |x| along(1).flat_map(move |y| along(2).map(move |z| [x, y, z])))
    }
}

/// Weighted sums over the surfels near a node that face one way.
#[derive(Clone, Copy, Default)]
pub struct Side {
    weight: f32,
    distance: f32,
    normal: Vector3<f32>,
    colour: [f32; 3],
}

impl Side {
    pub fn exists(&self) -> bool {
        self.weight > 0.0
    }

    /// Positive in front of the surface.
    pub fn distance(&self) -> f32 {
        self.distance / self.weight
    }

    pub fn is_behind(&self) -> bool {
        self.distance < 0.0
    }

    /// Shorter than one where the surfels disagree.
    pub fn normal(&self) -> Vector3<f32> {
        self.normal / self.weight
    }

    pub fn colour(&self) -> Vector3<f32> {
        Vector3::from(self.colour) / self.weight
    }

    pub fn opposes(&self, direction: &Vector3<f32>) -> bool {
        let along = self.normal.dot(direction);
        along < 0.0
            && along.powi(2) > OPPOSED_COSINE.powi(2) * self.normal.norm_squared() * direction.norm_squared()
    }
}

/// A node that some surfel reaches. Its first side exists.
pub struct Node {
    /// From the block's first node.
    pub place: [u8; 3],
    pub sides: [Side; 2],
}

/// A node within a splat's cylinder. Its share is one at the centre, and zero on the cylinder's faces.
#[derive(Clone, Copy, Default)]
struct Reached {
    place: [u8; 3],
    distance: f32,
    share: f32,
}

pub struct Field {
    /// The block's first node.
    pub origin: Place,
    pub nodes: Vec<Node>,
    /// For each place, one more than its index in `nodes`, or zero.
    slots: Vec<u16>,
    /// Room for the nodes of one splat.
    reached: Vec<Reached>,
}

impl Field {
    pub fn new(block: Place) -> Self {
        Self {
            origin: block.map(|at| at * CELLS),
            nodes: Vec::new(),
            slots: vec![0; NODES.pow(3)],
            reached: Vec::new(),
        }
    }

    /// The index in `nodes` of a place in the block, if it is known.
    pub fn index(&self, place: [u8; 3]) -> Option<usize> {
        usize::from(self.slots[slot(place)]).checked_sub(1)
    }

    /// For each corner of the cell that starts at a place, one more than its index in `nodes`, or zero.
    pub fn corners(&self, place: [u8; 3]) -> [u16; 8] {
        let slots = &self.slots[slot(place)..][..=slot([1; 3])];
        from_fn(|corner| slots[slot(from_fn(|axis| (corner >> axis & 1) as u8))])
    }

    pub fn add(&mut self, splat: &Splat) {
        let ([first, last], origin) = (splat.bounds, self.origin);
        let places =
            |axis: usize| (first[axis] - origin[axis]).max(0)..(last[axis] - origin[axis]).min(CELLS) + 1;
        let offset =
            |axis: usize, at: i32| (at + origin[axis] - splat.node[axis]) as f32 - splat.offset[axis];
        let [per_radius, per_depth] = [splat.radius, splat.depth].map(|reach| reach.powi(-2));
        // Which nodes a splat reaches cannot be predicted, so they are listed first, without a branch.
        let mut reached = std::mem::take(&mut self.reached);
        let (columns, mut count) = (places(0), 0);
        reached.resize(
            reached.len().max(columns.len() * places(1).len() * places(2).len() + LANES),
            Default::default(),
        );
        for x in columns.clone().step_by(LANES) {
            let dx: [f32; LANES] = from_fn(|lane| offset(0, x + lane as i32));
            let least: [f32; LANES] =
                from_fn(|lane| if x + (lane as i32) < columns.end { LEAST_SHARE } else { f32::MAX });
            for (z, dz) in places(2).map(|z| (z, offset(2, z))) {
                for (y, dy) in places(1).map(|y| (y, offset(1, y))) {
                    let (row_distance, row_square) =
                        (splat.normal.y * dy + splat.normal.z * dz, dy * dy + dz * dz);
                    let (row, mut kept) = (&mut reached[count..][..LANES], 0);
                    for lane in 0..LANES {
                        let distance = row_distance + splat.normal.x * dx[lane];
                        let across =
                            1.0 - (row_square + dx[lane] * dx[lane] - distance * distance) * per_radius;
                        let through = 1.0 - distance * distance * per_depth;
                        let place = [x as u8 + lane as u8, y as u8, z as u8];
                        row[kept] = Reached { place, distance, share: across * through };
                        kept += usize::from((across > least[lane]) & (through > least[lane]));
                    }
                    count += kept;
                }
            }
        }
        reached[..count].iter().for_each(|node| self.observe(node, splat));
        self.reached = reached;
    }

    #[inline]
    fn observe(&mut self, &Reached { place, distance, share }: &Reached, splat: &Splat) {
        let slot = &mut self.slots[slot(place)];
        if *slot == 0 {
            self.nodes.push(Node { place, sides: Default::default() });
            *slot = self.nodes.len() as u16;
        }
        let [first, second] = &mut self.nodes[usize::from(*slot) - 1].sides;
        let (side, weight) =
            (if first.opposes(&splat.normal) { second } else { first }, splat.weight * share.powi(3));
        side.weight += weight;
        side.distance += weight * distance;
        side.normal += weight * splat.normal;
        side.colour = from_fn(|channel| side.colour[channel] + weight * splat.colour[channel]);
    }
}

/// `f32::floor` is a call into a library on most processors that we build for.
fn floor(value: f32) -> i32 {
    value as i32 - i32::from(value < (value as i32) as f32)
}

fn slot([x, y, z]: [u8; 3]) -> usize {
    (usize::from(z) * NODES + usize::from(y)) * NODES + usize::from(x)
}
