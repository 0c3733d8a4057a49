//! Tessellates a height map, each place on the finest level that knows it, and closes the cracks between levels.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;
use smalti_sdk::geometry::nalgebra::Vector4;
use smalti_sdk::geometry::{Point, Vector};

use crate::base::Site;
use crate::{Base, BaseMesh, HeightMap, HeightVertex, Tile, TileKey};

/// The value of a base mesh where nothing was seen: not displaced, and grey.
const BARE: [f32; 4] = [0.0, 0.5, 0.5, 0.5];

/// A height map as triangles in the world. Neighbours share whole edges, whatever their levels.
#[derive(Clone, Debug)]
pub struct Mesh {
    /// The world's direction of height.
    pub up: Vector,
    /// The corners.
    pub vertices: Vec<MeshVertex>,
    /// Anticlockwise as seen from above.
    pub triangles: Vec<[u32; 3]>,
}

/// A corner of a [`Mesh`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeshVertex {
    /// Where it is.
    pub position: Point,
    /// The direction in which it was displaced.
    pub outward: Vector,
    /// Red, green and blue.
    pub colour: [u8; 3],
    /// The level that it comes from.
    pub level: u8,
    /// The standard deviation of its height; infinite on an unseen part of a base mesh.
    pub sigma_m: f32,
}

/// A corner of a triangle while that is being divided.
#[derive(Clone, Copy)]
struct Corner {
    /// Its column and row on the triangle's level.
    place: [i32; 2],
    site: Site,
    value: Vector4<f32>,
    /// The level that `value` comes from.
    level: u8,
    sigma_m: f32,
}

impl Corner {
    fn unseen(place: [i32; 2], site: Site) -> Self {
        Self { place, site, value: BARE.into(), level: 0, sigma_m: f32::INFINITY }
    }

    /// The point halfway to another corner, placed on the next level. With `self`, that is the corner itself.
    fn midway(&self, other: &Self) -> Self {
        Self {
            place: [0, 1].map(|axis| self.place[axis] + other.place[axis]),
            site: self.site.midway(other.site),
            value: (self.value + other.value) / 2.0,
            level: self.level.min(other.level),
            sigma_m: self.sigma_m.max(other.sigma_m),
        }
    }

    fn is_better_than(&self, other: &Self) -> bool {
        let rank = |corner: &Self| (corner.sigma_m.is_finite(), corner.level, -corner.sigma_m);
        rank(self) > rank(other)
    }
}

struct Tessellation<'a> {
    base: &'a Base,
    tiles: FxHashMap<TileKey, &'a [HeightVertex]>,
    indices: FxHashMap<Site, u32>,
    corners: Vec<Corner>,
    triangles: Vec<[u32; 3]>,
}

impl HeightMap {
    /// The surface as far as it is known. A base mesh is given whole.
    pub fn mesh(&self) -> Mesh {
        let mut tessellation = Tessellation {
            base: &self.base,
            tiles: self.tiles.iter().map(|tile| (tile.key, &tile.vertices[..])).collect(),
            indices: FxHashMap::default(),
            corners: Vec::new(),
            triangles: Vec::new(),
        };
        for corners in self.coarsest_triangles() {
            tessellation.divide(corners.map(|corner| tessellation.read(0, corner).unwrap_or(corner)), 0);
        }
        let mut triangles = Vec::with_capacity(tessellation.triangles.len());
        for &triangle in &tessellation.triangles {
            tessellation.stitch(triangle, [true; 3], &mut triangles);
        }
        let vertices = tessellation.corners.iter().map(|corner| self.vertex(corner)).collect();
        Mesh { up: self.up, vertices, triangles }
    }

    fn coarsest_triangles(&self) -> Vec<[Corner; 3]> {
        let south_east = |[x, y]: [i32; 2]| [[x, y], [x + 1, y], [x + 1, y + 1]];
        let north_west = |[x, y]: [i32; 2]| [[x, y], [x + 1, y + 1], [x, y + 1]];
        match &self.base {
            Base::Plane { .. } => {
                let site =
                    |place: [i32; 2]| Site::Plane(place.map(|it| i64::from(it) * i64::from(Site::UNIT)));
                let cells = self.tiles.iter().filter(|tile| tile.key.level == 0).flat_map(Tile::places);
                let halves = cells.flat_map(|cell| [south_east(cell), north_west(cell)]);
                halves.map(|places| places.map(|place| Corner::unseen(place, site(place)))).collect()
            }
            Base::Mesh(mesh) => {
                let corners = |(vertices, index): (&[u32; 3], u32)| {
                    let places = south_east(BaseMesh::cell(index));
                    [0, 1, 2].map(|corner| Corner::unseen(places[corner], Site::of_vertex(vertices[corner])))
                };
                mesh.triangles.iter().zip(0..).map(corners).collect()
            }
        }
    }

    fn vertex(&self, corner: &Corner) -> MeshVertex {
        let (foot, outward) = self.base.at(corner.site);
        let [height, colour @ ..]: [f32; 4] = corner.value.into();
        MeshVertex {
            position: self.world_from_map * (foot + outward * f64::from(height)),
            outward: self.world_from_map.isometry * outward,
            colour: colour.map(|channel| (channel * 255.0 + 0.5) as u8),
            level: corner.level,
            sigma_m: corner.sigma_m * self.world_from_map.scaling() as f32,
        }
    }
}

impl Tessellation<'_> {
    /// A corner as a level has it, unless its height there is less sure than the level's spacing.
    fn read(&self, level: u8, corner: Corner) -> Option<Corner> {
        let (key, index) = Tile::holding(level, corner.place);
        let vertex = self.tiles.get(&key)?.get(index)?;
        let known = Corner { value: vertex.value.into(), level, sigma_m: vertex.sigma_m(), ..corner };
        (f64::from(known.sigma_m) <= self.base.spacing_m(level)).then_some(known)
    }

    /// Cuts a triangle in four if the next level knows the middle of an edge, and else keeps it (Zienkiewicz 2017,
    /// section 7.3.3).
    fn divide(&mut self, [a, b, c]: [Corner; 3], level: u8) {
        let middles = [a.midway(&b), b.midway(&c), c.midway(&a)];
        let finer = middles.map(|middle| self.read(level + 1, middle));
        if finer.iter().any(Option::is_some) {
            let [ab, bc, ca] = [0, 1, 2].map(|edge| finer[edge].unwrap_or(middles[edge]));
            let [a, b, c] =
                [a, b, c].map(|it| it.midway(&it)).map(|it| self.read(level + 1, it).unwrap_or(it));
            for quarter in [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]] {
                self.divide(quarter, level + 1);
            }
        } else if matches!(self.base, Base::Mesh(_)) || [a, b, c].iter().all(|it| it.sigma_m.is_finite()) {
            let triangle = [a, b, c].map(|corner| self.index(corner));
            self.triangles.push(triangle);
        }
    }

    /// The one vertex at a corner's site, which takes the best value that any triangle has for it.
    fn index(&mut self, corner: Corner) -> u32 {
        match self.indices.entry(corner.site) {
            Entry::Occupied(entry) => {
                let kept = &mut self.corners[*entry.get() as usize];
                if corner.is_better_than(kept) {
                    *kept = corner;
                }
                *entry.get()
            }
            Entry::Vacant(entry) => {
                self.corners.push(corner);
                *entry.insert(self.corners.len() as u32 - 1)
            }
        }
    }

    /// Cuts a triangle at each vertex that finer neighbours have put on those of its edges that are `outer`.
    fn stitch(&self, triangle: [u32; 3], outer: [bool; 3], stitched: &mut Vec<[u32; 3]>) {
        for edge in (0..3).filter(|&edge| outer[edge]) {
            let [a, b, c] = [0, 1, 2].map(|step| triangle[(edge + step) % 3]);
            let site = self.corners[a as usize].site.midway(self.corners[b as usize].site);
            if let Some(&middle) = self.indices.get(&site) {
                self.stitch([a, middle, c], [true, false, outer[(edge + 2) % 3]], stitched);
                return self.stitch([middle, b, c], [true, outer[(edge + 1) % 3], false], stitched);
            }
        }
        stitched.push(triangle);
    }
}
