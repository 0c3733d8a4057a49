//! The tiles, and where they lie in the world.

use smalti_heights::{Base, HeightMap, Tile};
use smalti_kernels::heights::{Lattice, Shell, Sight, Tiles, measure};
use smalti_sdk::geometry::nalgebra::Similarity3;
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::{Context, Result, ensure};

use super::base_mesh;
use super::estimate::{self, Measured};
use super::methods::{Estimator, Scheme};
use super::sampled::SampledFrame;

/// The map's origin is a multiple of this near the first camera, which leaves single precision its micrometres.
const ORIGIN_STEP_M: f64 = 16.0;
/// A base mesh that is this many times as large as the scene's depth is likely to be in another unit.
const MOST_BASE_DEPTHS: f64 = 50.0;
/// Vertices are numbered within this on every level.
const MOST_INDEX: f64 = (1 << 30) as f64;
/// A triangle covers at least this many of the pixels that are used, or the mesh would have holes.
const LEAST_SAMPLES: f64 = 2.0;

pub struct Map {
    gpu: Gpu,
    scheme: Scheme,
    ceiling_m: Option<f64>,
    /// What the poses are relative to, and what the user's base mesh is.
    pub offset: Vector,
    base_offset: Vector,
    pub base: Base,
    shell: Option<Shell>,
    pub tiles: Tiles,
    /// The tiles that were there before this run.
    saved: Tiles,
    pub up: Vector,
    pub world_from_map: Similarity3<f64>,
    /// From the first frame on.
    pub segment: Option<u32>,
}

impl Map {
    pub fn new(gpu: Gpu, scheme: Scheme, up: Vector, ceiling_m: Option<f64>) -> Result<Self> {
        let mut map = Self {
            gpu,
            ceiling_m,
            offset: Vector::zeros(),
            base_offset: Vector::zeros(),
            base: Base::Plane { spacing_m: scheme.spacing_m },
            scheme,
            shell: None,
            tiles: Tiles::new(),
            saved: Tiles::new(),
            up,
            world_from_map: Similarity3::identity(),
            segment: None,
        };
        if let Some(path) = map.scheme.base_mesh.clone() {
            let (mesh, offset) = base_mesh::read(&path)?;
            map.base_offset = offset;
            map.stand_on(Base::Mesh(mesh))
                .with_context(|| format!("cannot use {} as a base mesh", path.display()))?;
        }
        Ok(map)
    }

    fn stand_on(&mut self, base: Base) -> Result<()> {
        self.shell = match &base {
            Base::Plane { .. } => None,
            Base::Mesh(mesh) => {
                let reach_m = self.scheme.reach_m.unwrap_or_else(|| base_mesh::default_reach_m(mesh));
                Some(Shell::new(&self.gpu, mesh, reach_m)?)
            }
        };
        self.base = base;
        Ok(())
    }

    /// Fails unless this method can go on from an earlier run's map.
    pub fn check_saved(&self, saved: &HeightMap) -> Result<()> {
        let levels = levels(saved);
        let is_whole = saved.tiles.iter().all(|tile| tile.vertices.len() == Tile::VERTICES);
        ensure!(is_whole && levels <= 11, "the saved map has a tile that no fuser writes");
        ensure!(
            matches!(self.scheme.estimator, Estimator::Linear(..))
                || (levels == 1 && matches!(saved.base, Base::Plane { .. })),
            "the saved map has several levels or a base mesh: go on from it with `fusion.multiscale`"
        );
        Ok(())
    }

    /// Goes on from such a map, with its base and spacing.
    pub fn resume(&mut self, saved: HeightMap) -> Result<()> {
        self.scheme.levels = self.scheme.levels.max(levels(&saved));
        self.saved = saved.tiles.into_iter().map(|tile| (tile.key, tile.vertices)).collect();
        self.tiles = self.saved.clone();
        (self.up, self.world_from_map, self.segment) = (saved.up, saved.world_from_map, Some(saved.segment));
        self.stand_on(saved.base)
    }

    /// Whether its place was given, and does not follow this run's poses.
    pub fn is_anchored(&self) -> bool {
        self.shell.is_some() || !self.saved.is_empty()
    }

    /// Forgets what this run has measured, and makes ready to start from a frame.
    pub fn reset(&mut self, first: &SampledFrame) {
        (self.tiles, self.segment) = (self.saved.clone(), Some(first.segment));
        if !self.is_anchored() {
            let upside_down = || Rotation::from_scaled_axis(Vector::x() * std::f64::consts::PI);
            let rotation = Rotation::rotation_between(&Vector::z(), &self.up).unwrap_or_else(upside_down);
            let position = rotation.inverse() * first.world_from_camera.translation.vector;
            let origin = rotation * position.map(|at| (at / ORIGIN_STEP_M).round() * ORIGIN_STEP_M);
            self.world_from_map = Similarity3::from_parts(origin.into(), rotation, 1.0);
        } else if self.saved.is_empty() {
            self.world_from_map.isometry.translation.vector = self.base_offset - self.offset;
        }
    }

    /// Fails if the user's base mesh dwarfs the scene, as one in millimetres does.
    pub fn check_scale(&self, first: &SampledFrame) -> Result<()> {
        let (Base::Mesh(mesh), Some(path), None) = (&self.base, &self.scheme.base_mesh, self.scheme.reach_m)
        else {
            return Ok(());
        };
        let (size_m, depth_m) = (f64::from(base_mesh::size_m(mesh)), first.typical_depth);
        ensure!(
            size_m < MOST_BASE_DEPTHS * depth_m,
            "{} is {size_m:.0} m across, but the camera is {depth_m:.2} m from the scene: give the mesh in metres, \
             as map.ply is and map.stl is not, or set `reach_m` if it is that large",
            path.display()
        );
        Ok(())
    }

    pub fn measure(&self, sampled: &SampledFrame) -> Result<Measured> {
        let (spacing_m, finest) = (self.base.spacing_m(0), self.scheme.levels - 1);
        let eye = Point::from(sampled.world_from_camera.translation.vector);
        let rise_m =
            self.ceiling_m.map_or(0.0, |ceiling_m| ceiling_m - self.up.dot(&(eye.coords + self.offset)));
        let map_from_camera = self.world_from_map.inverse() * sampled.world_from_camera;
        let mut base_from_camera: Pose = map_from_camera.isometry;
        let mut origin = (base_from_camera.translation.vector.xy() / spacing_m).map(f64::floor);
        ensure!(
            origin.amax() < MOST_INDEX / f64::from(1 << finest),
            "the pose at {} s is too far from the first for cells of {spacing_m} m: raise `spacing_m`",
            sampled.stamp.time
        );
        if self.shell.is_some() {
            origin.fill(0.0);
        }
        base_from_camera.translation.vector -= origin.push(0.0) * spacing_m;
        let sight = Sight {
            camera: sampled.camera,
            base_from_camera,
            depth_scale: sampled.depth_scale * map_from_camera.scaling(),
            ceiling_m: self.world_from_map.inverse_transform_point(&(eye + self.up * rise_m)).z,
            spacing_m,
            triangle_pixels: self.scheme.triangle_pixels.max(LEAST_SAMPLES * sampled.stride.pow(2) as f64),
            finest,
        };
        let samples = measure(&self.gpu, &sampled.pixels, &sight, self.shell.as_ref())?;
        let coarsest = Lattice { level: 0, origin: origin.map(|cell| cell as i32).into(), spacing_m };
        Ok(Measured { samples, coarsest, base_from_camera })
    }

    pub fn fuse(&mut self, measured: &Measured) -> Result<()> {
        estimate::fuse(&self.gpu, &self.scheme, measured, &mut self.tiles)
    }

    pub fn snapshot(&self) -> Option<HeightMap> {
        Some(HeightMap {
            segment: self.segment.filter(|_| !self.tiles.is_empty())?,
            up: self.up,
            world_from_map: self.world_from_map,
            base: self.base.clone(),
            tiles: self
                .tiles
                .iter()
                .map(|(&key, vertices)| Tile { key, vertices: vertices.clone() })
                .collect(),
        })
    }
}

fn levels(map: &HeightMap) -> u8 {
    map.tiles.iter().map(|tile| tile.key.level.saturating_add(1)).max().unwrap_or(1)
}
