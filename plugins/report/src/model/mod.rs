//! The map as the page draws it, and the photographs: `ModelData` in `page/types.js`.

mod floor;
mod grid;
mod heights;
mod surface;
mod surfels;
mod textured;
mod thinning;

use serde::Serialize;
use smalti_scan::{Offsets, slots};
use smalti_sdk::messages::SurfelMap;
use smalti_sdk::prelude::*;

pub use self::floor::Floor;
use self::grid::WrittenGrid;
use self::surface::{Packed, VERTEX_BYTES};
use crate::page::FILE;
use crate::photos::Album;
use crate::scan::{MOST_PIECES, Map, Scan};

/// The most of the room that each of these takes. The surfels or the height map have what is left.
const PHOTOS_SHARE: f64 = 0.14;
const GRID_SHARE: f64 = 0.05;
const TEXTURED_SHARE: f64 = 0.55;
/// This share of the surfels goes to the pieces equally, so that a small one can be made out.
const EQUAL_SHARE: f64 = 0.1;
/// However little room there is, this much is drawn, and this many surfels of a piece.
const LEAST_BYTES: usize = 100_000;
const LEAST_SURFELS: usize = 300;
/// What a layer's keys and figures take beside its images and vertices.
const LAYER_BYTES: usize = 500;

#[derive(Default, Serialize)]
struct Document {
    is_final: bool,
    /// One for each piece.
    surfaces: Vec<Packed>,
    textured: Option<textured::Packed>,
    grid: Option<grid::Packed>,
    #[serde(serialize_with = "entries")]
    photos: Album,
}

fn entries<S: serde::Serializer>(album: &Album, serializer: S) -> Result<S::Ok, S::Error> {
    album.entries().serialize(serializer)
}

/// The map so far, in about `room` bytes of text.
pub fn growing(scan: &Scan, host: &Host, floor: Floor, room: usize) -> Result<String> {
    let photos = scan.album.within(share(room, PHOTOS_SHARE));
    let surfaces = surfaces(scan, host, floor.or_as_set(&scan.settings), None, room - photos.bytes())?;
    Ok(serde_json::to_string(&Document { surfaces, photos, ..Document::default() })?)
}

/// The same for the result, with the grid and the textured mesh that the run has written.
pub fn finished(scan: &Scan, host: &Host, floor: Floor, room: usize) -> Result<String> {
    let (run, folder, floor) = (host.run_info()?, host.output_dir(), floor.or_as_set(&scan.settings));
    let photos = scan.album.within(share(room, PHOTOS_SHARE));
    let written = or_warn("grid", WrittenGrid::find(&run, &folder, scan.map.as_ref(), floor));
    let grid = or_warn("grid", written.as_ref().map(|it| it.packed(share(room, GRID_SHARE))).transpose());
    let textured = textured::is_written(&run).then(|| textured::read(&folder, share(room, TEXTURED_SHARE)));
    let textured = or_warn("textured mesh", textured.transpose());
    let taken = photos.bytes()
        + grid.as_ref().map_or(0, grid::Packed::bytes)
        + textured.as_ref().map_or(0, textured::Packed::bytes);
    let surfaces = or_warn("map", surfaces(scan, host, floor, written.as_ref(), room.saturating_sub(taken)));
    Ok(serde_json::to_string(&Document { is_final: true, surfaces, textured, grid, photos })?)
}

/// The page of a run that failed is the one most needed, so no layer keeps it from being written.
fn or_warn<T: Default>(layer: &str, made: Result<T>) -> T {
    made.inspect_err(|error| warn!("{FILE} shows no {layer}: {error:#}")).unwrap_or_default()
}

fn share(room: usize, share: f64) -> usize {
    (room as f64 * share) as usize
}

fn surfaces(
    scan: &Scan,
    host: &Host,
    floor: Floor,
    grid: Option<&WrittenGrid>,
    room: usize,
) -> Result<Vec<Packed>> {
    let bytes = (room.saturating_sub(MOST_PIECES * LAYER_BYTES) / 4 * 3).max(LEAST_BYTES);
    match &scan.map {
        Some(Map::Surfels(map)) => pieces(map, scan, host, bytes / VERTEX_BYTES),
        Some(Map::Heights(map)) => {
            let rise_m = map.up.dot(&Offsets::of(host)?.of_segment(map.segment));
            let floor = Floor { height_m: (f64::from(floor.height_m) - rise_m) as f32, ..floor };
            Ok(Vec::from_iter(heights::surface(map, floor, grid, bytes).packed()))
        }
        None => Ok(Vec::new()),
    }
}

fn pieces(map: &SurfelMap, scan: &Scan, host: &Host, most: usize) -> Result<Vec<Packed>> {
    let shown = scan.segments().into_iter().take(MOST_PIECES);
    let segments =
        Vec::from_iter(shown.filter_map(|shown| map.segments.iter().find(|it| it.segment == shown)));
    let all_slots = segments.iter().map(|segment| slots(segment)).sum::<usize>().max(1);
    let mut packed = Vec::new();
    for segment in &segments {
        let by_size = slots(segment) as f64 / all_slots as f64;
        let most = share(most, (1.0 - EQUAL_SHARE) * by_size + EQUAL_SHARE / segments.len() as f64);
        let surface =
            surfels::surface(segment, map.stable_confidence, &scan.visits, host, most.max(LEAST_SURFELS))?;
        packed.extend(surface.packed());
    }
    Ok(packed)
}
