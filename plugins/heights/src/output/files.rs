//! `map.ply`, `map.stl`, `height.png` and the pictures.

use std::io::Write;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::{image, ply};
use smalti_heights::{Base, HeightMap, HeightVertex, Mesh, MeshVertex, Plan, Tile};
use smalti_scan::{Offsets, budget};
use smalti_sdk::geometry::Vector;
use smalti_sdk::prelude::*;

use super::solid::Solid;
use super::{MAP, pictures};

/// The height image has the finest level's cells, or as much coarser ones as keeps it under this many.
const MOST_HEIGHT_PIXELS: usize = 4 << 20;
const MOST_PICTURE_PIXELS: usize = 1 << 20;
/// The greatest value of the height image.
const TOP_LEVEL: f64 = 65_000.0;
/// With no more vertices of the coarsest level measured, all that was seen fits into a few cells.
const FEW_VERTICES: usize = 16;
/// Single precision has steps of a millimetre here.
const MAX_COORDINATE_M: f64 = 16_000.0;
/// What the mesh, the solid and the pictures take, for each vertex of the tiles.
const MESH_BYTES_PER_VERTEX: usize = 200;
const MIB: f64 = (1 << 20) as f64;

/// Writes the last snapshot of a height map.
pub struct HeightFiles {
    params: Params,
    map: Option<HeightMap>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to write map.stl, which is about five times the size of map.ply.
    stl: bool,
}

impl Default for Params {
    fn default() -> Self {
        Self { stl: true }
    }
}

impl Node for HeightFiles {
    const TYPE: &str = "output.heights";
    const ABOUT: &str = "Writes a height map as a mesh, a solid for printing, a height image and pictures.\n\n\
        The files are map.ply, map.stl, height.png with height.yaml, map.png, and detail.png, which shows where \
        to move closer.";
    const PORTS: &[Port] = ports![MAP];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, map: None })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let vertices = self.map.insert(tick.read(MAP)?).tiles.len() * Tile::VERTICES;
        budget::reserve(tick.host(), vertices * MESH_BYTES_PER_VERTEX);
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        let Some(map) = &self.map else {
            warn!("no height map arrived, so there is no map.ply");
            return Ok(());
        };
        let mesh = map.mesh();
        let spacing_m = |level: u8| map.base.spacing_m(level) * map.world_from_map.scaling();
        let finest = mesh.vertices.iter().map(|vertex| vertex.level).max().with_context(|| why_empty(map))?;
        if mesh.vertices.iter().any(|vertex| vertex.position.coords.amax() > MAX_COORDINATE_M) {
            host.doubtful(
                "the map reaches so far from its origin that map.ply cannot hold millimetres: check the poses for a \
                 jump, map so long a route in parts, or subtract an offset in a source of your own",
            );
        }
        write_mesh(host, "map.ply", &mesh, |vertex| vertex.colour)?;
        if let Some(plan) = mesh.plan(spacing_m(finest), MOST_HEIGHT_PIXELS) {
            write_heights(
                host,
                &plan,
                &(mesh.level_from_world() * Offsets::of(host)?.of_segment(map.segment)),
            )?;
        }
        if let Some(plan) = mesh.plan(spacing_m(finest) / 256.0, MOST_PICTURE_PIXELS) {
            let spacings_m = Vec::from_iter((0..=finest).map(spacing_m));
            let is_metric = smalti_scan::is_metric(host)?;
            pictures::overview(&plan, is_metric).write(
                host,
                "map.png",
                "the map from above, in colour and by height",
            )?;
            pictures::detail(&plan, &spacings_m, is_metric).write(
                host,
                "detail.png",
                "the level of detail: blue needs a closer look",
            )?;
        }
        if let Base::Mesh(_) = map.base {
            write_mesh(host, "detail.ply", &mesh, |vertex| pictures::level_colour(vertex.level, finest))?;
        }
        if self.params.stl {
            Solid::of(&mesh, &map.base).write(host)?;
        }
        let vertex_mib = size_of::<HeightVertex>() as f64 / MIB;
        host.set_figure("vertices", mesh.vertices.len() as f64);
        host.set_figure("map_mib", (map.tiles.len() * Tile::VERTICES) as f64 * vertex_mib);
        host.set_figure("full_grid_mib", base_area(&mesh) / spacing_m(finest).powi(2) * vertex_mib);
        Ok(())
    }
}

/// Cells can be too large for the scene, or too small for its depth.
fn why_empty(map: &HeightMap) -> String {
    let coarsest = map.tiles.iter().filter(|tile| tile.key.level == 0).flat_map(|tile| tile.vertices.iter());
    let spacing_m = map.base.spacing_m(0);
    match coarsest.filter(|vertex| vertex.sigma_m().is_finite()).count() {
        ..=FEW_VERTICES => format!(
            "all that was seen is too small for cells of {spacing_m} m, so there is no map.ply: lower the fuser's \
             `spacing_m`"
        ),
        _ => "no part of the height map is known to within the spacing of its vertices, so there is no map.ply: \
              move the camera closer, or raise the fuser's `spacing_m`"
            .into(),
    }
}

/// The area of the base under the mesh.
fn base_area(mesh: &Mesh) -> f64 {
    let area = |triangle: &[u32; 3]| {
        let [a, b, c] = triangle.map(|index| &mesh.vertices[index as usize]);
        0.5 * (b.position - a.position).cross(&(c.position - a.position)).dot(&a.outward)
    };
    mesh.triangles.iter().map(area).sum()
}

fn write_mesh(host: &Host, file: &str, mesh: &Mesh, colour: impl Fn(&MeshVertex) -> [u8; 3]) -> Result<()> {
    let record =
        |vertex: &MeshVertex| ply::Vertex { position: vertex.position.cast().into(), colour: colour(vertex) };
    ply::write_mesh(
        &host.output_dir().join(file),
        &Vec::from_iter(mesh.vertices.iter().map(record)),
        &mesh.triangles,
    )?;
    host.wrote(file, &format!("{} vertices, {} triangles", mesh.vertices.len(), mesh.triangles.len()));
    Ok(())
}

/// `offset` is that of georeferenced poses, in the axes of the plan.
fn write_heights(host: &Host, plan: &Plan, offset: &Vector) -> Result<()> {
    let Plan { origin: [x, y], resolution_m, size, cells } = plan;
    let [lowest, highest] = pictures::extremes(plan).map(f64::from);
    let step_m = (highest - lowest).max(*resolution_m) / TOP_LEVEL;
    let (zero_m, rows) = (lowest - step_m, cells.chunks(size[0] as usize).rev());
    let over_zero =
        rows.flatten().map(|cell| cell.map_or(0.0, |it| (f64::from(it.height_m) - zero_m) as f32));
    image::write_depth(
        &host.output_dir().join("height.png"),
        *size,
        &Vec::from_iter(over_zero),
        1.0 / step_m,
    )?;
    host.wrote("height.png", &format!("heights in 16 bits, {:.2} mm a pixel", 1000.0 * resolution_m));
    let (x, y, zero_m) = (x + offset.x, y + offset.y, zero_m + offset.z);
    host.write_file("height.yaml", "its scale and place", |file| {
        writeln!(file, "# height = offset + scale * value, in metres. A value of 0 is unknown.")?;
        writeln!(file, "image: height.png\noffset: {zero_m:.9}\nscale: {step_m:.15}")?;
        writeln!(file, "# Metres a pixel, and x and y of the image's lower left corner.")?;
        writeln!(file, "resolution: {resolution_m:.9}\norigin: [{x:.9}, {y:.9}]")
    })
}
