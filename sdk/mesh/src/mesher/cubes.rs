//! Marching cubes (Lorensen and Cline, 1987) over one block. A vertex lies only between two known nodes.

use std::array::from_fn;

use smalti_geometry::nalgebra::Vector3;

use super::Place;
use super::cases::{CASES, Edge};
use super::field::{CELLS, Field, NODES, Side};

/// A vertex keeps this share of its edge away from a node, so that no triangle has zero area.
const CLEARANCE: f32 = 0.01;

/// The part of a mesh that lies in one block of voxels.
#[derive(Default)]
pub struct Patch {
    pub(super) vertices: Vec<Vertex>,
    pub(super) triangles: Vec<[u32; 3]>,
}

pub(super) struct Vertex {
    pub position: [f32; 3],
    pub colour: [u8; 3],
    /// Its name, if a neighbouring block may have it too.
    pub seam: Option<Crossing>,
}

/// The node from which a vertex's edge runs, and which of that node's [`WAYS`] it is.
pub(super) type Crossing = (Place, u8);

/// An edge runs along one of three axes, from one of two sides of its node to one of two of the next.
const WAYS: usize = 3 * 2 * 2;

/// At each corner of a cell, the index of its node and of one of that node's sides.
type Corners = [(usize, usize); 8];

pub fn march(field: &Field, voxel_m: f64) -> Patch {
    let places = Vec::from_iter(field.places());
    let indices = vec![[0; WAYS]; places.len()];
    let mut march = March { field, places: &places, voxel_m, indices, patch: Patch::default() };
    // For each row of nodes, a bit for those that may be in front of a surface, and for those that may be behind one.
    let mut signs = [[[0_u64; 2]; NODES]; NODES];
    for ([x, y, z], sides) in places.iter().zip(&field.sides) {
        for side in sides {
            signs[usize::from(*z)][usize::from(*y)][usize::from(side.is_behind())] |=
                u64::from(side.exists()) << x;
        }
    }
    for (z, slabs) in (0..).zip(signs.array_windows::<2>()) {
        for y in 0..CELLS as u8 {
            let mut cells = crossed_cells(from_fn(|row| slabs[row / 2][usize::from(y) + row % 2]));
            while cells != 0 {
                let (nodes, unknown) = cell(field, [cells.trailing_zeros() as u8, y, z]);
                surfaces(field, nodes).into_iter().flatten().for_each(|corners| march.cut(&corners, unknown));
                cells &= cells - 1;
            }
        }
    }
    march.patch
}

/// A bit for each cell between four rows of nodes that has corners of both signs, and at most one that is unknown.
fn crossed_cells(rows: [[u64; 2]; 4]) -> u32 {
    let [mut any_front, mut any_behind, mut one_unknown, mut two_unknown] = [0; 4];
    for [front, behind] in rows.into_iter().flat_map(|row| [row, row.map(|bits| bits >> 1)]) {
        two_unknown |= one_unknown & !(front | behind);
        one_unknown |= !(front | behind);
        (any_front, any_behind) = (any_front | front, any_behind | behind);
    }
    (any_front & any_behind & !two_unknown) as u32
}

/// The nodes of such a cell, which starts at `place`, and which corner is unknown, if one is. Its neighbour along x
/// stands in for it: outside a box's edge, the far corner of a cell is beyond the reach of both faces.
fn cell(field: &Field, place: [u8; 3]) -> ([usize; 8], Option<usize>) {
    let slots = field.corners(place);
    let missing = (0..8).fold(0_u32, |missing, corner| missing | u32::from(slots[corner] == 0) << corner);
    let nodes = from_fn(|corner| usize::from(slots[corner ^ (missing >> corner & 1) as usize]) - 1);
    (nodes, (missing != 0).then_some(missing.trailing_zeros() as usize))
}

/// Sorts the sides of a cell's corners into one surface, or into two if every corner has two.
fn surfaces(field: &Field, nodes: [usize; 8]) -> [Option<Corners>; 2] {
    let sides = nodes.map(|node| &field.sides[node]);
    let lone = sides.iter().filter(|[_, second]| !second.exists()).map(|[first, _]| first.normal());
    let lone = lone.reduce(|sum, normal| sum + normal);
    let facing = lone.unwrap_or_else(|| sides[0][0].normal() - sides[0][1].normal());
    let best = sides.map(|[first, second]| {
        usize::from(second.exists() && second.normal().dot(&facing) > first.normal().dot(&facing))
    });
    let is_one_surface = (0..8).all(|corner| !sides[corner][best[corner]].opposes(&facing));
    [
        is_one_surface.then(|| from_fn(|corner| (nodes[corner], best[corner]))),
        lone.is_none().then(|| from_fn(|corner| (nodes[corner], 1 - best[corner]))),
    ]
}

struct March<'a> {
    field: &'a Field,
    places: &'a [[u8; 3]],
    voxel_m: f64,
    /// For the edges from each node, one more than the index of their vertex, or zero.
    indices: Vec<[u32; WAYS]>,
    patch: Patch,
}

impl<'a> March<'a> {
    fn side(&self, (node, side): (usize, usize)) -> &'a Side {
        &self.field.sides[node][side]
    }

    fn cut(&mut self, corners: &Corners, unknown: Option<usize>) {
        let sides = corners.map(|corner| self.side(corner));
        let behind: usize = (0..8).map(|corner| usize::from(sides[corner].is_behind()) << corner).sum();
        let is_crossed =
            |corner: usize| [2, 4].iter().any(|step| (behind >> corner ^ behind >> (corner ^ step)) & 1 == 1);
        if CASES[behind].is_empty() || unknown.is_some_and(is_crossed) || !rises_along_normals(&sides) {
            return;
        }
        for triangle in &CASES[behind] {
            let triangle = triangle.map(|edge| self.index(corners, edge));
            self.patch.triangles.push(triangle);
        }
    }

    fn index(&mut self, corners: &Corners, Edge { corner, axis }: Edge) -> u32 {
        let (from, to) = (corners[corner], corners[corner | 1 << axis]);
        let way = 4 * axis + 2 * from.1 + to.1;
        let [near, far] = [from, to].map(|end| self.side(end));
        if self.indices[from.0][way] == 0 {
            let share =
                (near.distance() / (near.distance() - far.distance())).clamp(CLEARANCE, 1.0 - CLEARANCE);
            let within = self.places[from.0].map(i32::from);
            let place: Place = from_fn(|axis| self.field.origin[axis] + within[axis]);
            let mut position = place.map(f64::from);
            position[axis] += f64::from(share);
            let is_on_border = (0..3).any(|other| other != axis && within[other] % CELLS == 0);
            self.patch.vertices.push(Vertex {
                position: position.map(|at| (at * self.voxel_m) as f32),
                colour: near.colour().lerp(&far.colour(), share).map(|level| (level + 0.5) as u8).into(),
                seam: is_on_border.then_some((place, way as u8)),
            });
            self.indices[from.0][way] = self.patch.vertices.len() as u32;
        }
        self.indices[from.0][way] - 1
    }
}

/// The sign also changes between two surfaces that face the same way, one behind the other. Nothing was seen there.
fn rises_along_normals(sides: &[&Side; 8]) -> bool {
    let outward = |corner: usize| Vector3::from_fn(|axis, _| (corner >> axis & 1) as f32 - 0.5);
    let gradient: Vector3<f32> = (0..8).map(|corner| outward(corner) * sides[corner].distance()).sum();
    gradient.dot(&sides.iter().map(|side| side.normal()).sum::<Vector3<f32>>()) > 0.0
}
