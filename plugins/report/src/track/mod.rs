//! The trajectory, its loops and the quality of tracking, in a size that does not grow with the run.

mod paths;

use serde::Serialize;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::saved;

use self::paths::Path;
use crate::frames::{frame_number, spread};
use crate::scan::{Closure, MOST_PIECES, Reading, Scan};

const MOST_SPANS: usize = 600;
const MOST_LOOPS: usize = 500;

/// `Track` in `page/types.js`.
#[derive(Serialize)]
pub struct Track {
    camera: Option<Camera>,
    /// Whether the recording has no clock.
    is_numbered: bool,
    /// The result first.
    pieces: Vec<Piece>,
    piece_count: usize,
    visits: Vec<String>,
    paths: Vec<Path>,
    /// Of the result, without its gaps.
    length_m: f64,
    loops: Vec<Loop>,
    loop_count: usize,
    spans: Vec<Span>,
    frames: usize,
    lost: usize,
}

#[derive(Serialize)]
struct Piece {
    segment: u32,
    name: String,
    /// How many of this run's frames are in it.
    frames: usize,
}

#[derive(Serialize)]
struct Loop {
    is_join: bool,
    segment: u32,
    /// The frame that closed it, and then the one that had seen the place, if that is known.
    ends: Vec<End>,
}

#[derive(Serialize)]
struct End {
    frame: f64,
    is_earlier: bool,
    position: [f64; 3],
}

/// Some frames in a row, by the worst of each figure, so that no trouble is averaged away.
#[derive(Serialize)]
struct Span {
    /// The first and the last.
    frames: [f64; 2],
    /// Theirs, on the recording's clock.
    times: [f64; 2],
    inlier_share: Option<f32>,
    residual_m: Option<f32>,
    lost: usize,
    /// How many are in a piece that is not the result.
    apart: usize,
    carried: usize,
}

impl Track {
    pub fn of(scan: &Scan) -> Self {
        let segments = scan.segments();
        let (shown, main) = (&segments[..segments.len().min(MOST_PIECES)], segments.first().copied());
        let (paths, length_m) = paths::of(scan, shown);
        let closures = scan.closures();
        let readings = Vec::from_iter(scan.readings.values().copied());
        let spans = readings.chunks(readings.len().div_ceil(MOST_SPANS).max(1));
        let spans = Vec::from_iter(spans.map(|frames| Span::of(frames, scan, main)));
        Self {
            camera: scan.frame.as_ref().map(|frame| frame.camera),
            is_numbered: readings.first().is_some_and(|first| first.stamp.is_numbered),
            pieces: shown.iter().map(|&segment| Piece::of(segment, scan, main)).collect(),
            piece_count: segments.len(),
            visits: scan.visits.names(),
            paths,
            length_m,
            loops: spread(&closures, MOST_LOOPS).filter_map(|closure| Loop::of(closure, scan)).collect(),
            loop_count: closures.len(),
            frames: readings.len(),
            lost: spans.iter().map(|span| span.lost).sum(),
            spans,
        }
    }
}

impl Piece {
    /// It has the number of its folder under `segments/`.
    fn of(segment: u32, scan: &Scan, main: Option<u32>) -> Self {
        let name = match segment.checked_sub(saved::FIRST) {
            _ if Some(segment) == main => "Result".into(),
            Some(0) => "Saved map".into(),
            Some(piece) => format!("Saved piece {piece}"),
            None => format!("Piece {segment}"),
        };
        Self { segment, name, frames: scan.history.iter().filter(|past| past.segment == segment).count() }
    }
}

impl Loop {
    fn of(&Closure { tick, known_tick, is_join }: &Closure, scan: &Scan) -> Option<Self> {
        let segment = scan.pose(tick)?.segment;
        let ends = [Some(tick), known_tick].into_iter().flatten().filter_map(|tick| scan.pose(tick));
        let ends = ends.filter(|past| past.segment == segment).map(|past| End {
            frame: frame_number(&past.stamp),
            is_earlier: saved::is_saved(past.stamp.tick),
            position: past.world_from_camera.translation.vector.map(rounded).into(),
        });
        Some(Self { is_join, segment, ends: ends.collect() })
    }
}

impl Span {
    /// Takes at least one frame.
    fn of(frames: &[Reading], scan: &Scan, main: Option<u32>) -> Self {
        let segment = |reading: &Reading| scan.history.get(reading.stamp.tick).map(|past| past.segment);
        let fits = || frames.iter().filter_map(|reading| reading.fit);
        let ends = [frames[0].stamp, frames[frames.len() - 1].stamp];
        Self {
            frames: ends.each_ref().map(frame_number),
            times: ends.map(|stamp| rounded(stamp.time)),
            inlier_share: fits().map(|[share, _]| share).reduce(f32::min),
            residual_m: fits().map(|[_, residual]| residual).reduce(f32::max),
            lost: frames.iter().filter(|it| segment(it).is_none()).count(),
            apart: frames.iter().filter_map(segment).filter(|&it| Some(it) != main).count(),
            carried: frames.iter().filter(|it| it.is_carried).count(),
        }
    }
}

fn rounded(value: f64) -> f64 {
    (value * 1e5).round() / 1e5
}
