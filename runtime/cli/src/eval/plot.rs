//! Draws trajectories beside the truth, and their errors over time, as SVG.

use std::io::Write;
use std::path::Path;

use miette::{IntoDiagnostic, Result};
use smalti_formats::atomic;
use smalti_geometry::Point;

use super::pairing::Clock;
use super::{CM_PER_M, TrajectoryScore};

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [&str; 6] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const TRUTH_STROKE: &str = r##"stroke="#bbb" stroke-width="5""##;
/// In pixels: the side of a panel, the space round it, and a line of the legend.
const SIDE: f64 = 440.0;
const MARGIN: f64 = 70.0;
const LINE: f64 = 20.0;
/// A line is broken where its poses are this many times further apart in time than usual.
const GAP_STEPS: f64 = 5.0;
/// A vertex that is nearer than this to the last, in pixels, is left out.
const LEAST_STEP: f64 = 0.5;

/// A stroke's attributes, and the time and place of each of its vertices.
type Line = (String, Vec<(f64, [f64; 2])>);

/// Each run is drawn under its path's name. There must be one at least.
pub fn write(path: &Path, truth: &Path, runs: &[(&Path, &TrajectoryScore)]) -> Result<()> {
    let strokes = || COLOURS.iter().cycle().map(|colour| format!(r#"stroke="{colour}" stroke-width="1.5""#));
    let tracks = || runs.iter().map(|(_, score)| &score.track);
    let axes = widest_axes(&Vec::from_iter(tracks().flatten().map(|(_, [_, truth])| *truth)));
    let start_s = tracks().flatten().map(|(time, _)| *time).fold(f64::INFINITY, f64::min);

    let (mut truths, mut paths, mut errors) = (Vec::new(), Vec::new(), Vec::new());
    for (track, stroke) in tracks().zip(strokes()) {
        let line = |stroke: &str, place: &dyn Fn(f64, &[Point; 2]) -> [f64; 2]| -> Line {
            (stroke.into(), track.iter().map(|(time, pair)| (*time, place(*time, pair))).collect())
        };
        truths.push(line(TRUTH_STROKE, &|_, [_, truth]| axes.map(|axis| truth[axis])));
        paths.push(line(&stroke, &|_, [estimate, _]| axes.map(|axis| estimate[axis])));
        errors.push(line(&stroke, &|time, [estimate, truth]| {
            [time - start_s, (estimate - truth).norm() * CM_PER_M]
        }));
    }
    let paths = [truths, paths].concat();
    let [across, up] = axes.map(|axis| format!("{} (m)", ["x", "y", "z"][axis]));
    let mut body = Panel::equal(&paths, MARGIN).draw("Trajectory", [&across, &up], &paths);
    let panel = Panel::from_zero(&errors, SIDE + 2.0 * MARGIN);
    let time = if runs.iter().all(|(_, score)| score.clock == Clock::Frames) { "frame" } else { "time (s)" };
    body += &panel.draw("Error of position", [time, "error (cm)"], &errors);

    let names = runs.iter().map(|(run, score)| format!("{}: ATE {:.3} cm", run.display(), score.ate_cm()));
    let truth = (format!("{}: the truth", truth.display()), TRUTH_STROKE.to_owned());
    let mut height = SIDE + 1.7 * MARGIN;
    for (name, stroke) in [truth].into_iter().chain(names.zip(strokes())) {
        body += &format!("<path d=\"M{MARGIN} {height}h28\" {stroke}/>\n");
        body += &text([MARGIN + 36.0, height + 4.0], "", &name);
        height += LINE;
    }
    let width = 2.0 * SIDE + 2.5 * MARGIN;
    let svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"sans-serif\" font-size=\"13\" stroke-linejoin=\"round\" stroke-linecap=\"round\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    );
    atomic::write(path, |file| file.write_all(svg.as_bytes())).into_diagnostic()
}

fn span(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

/// The two axes along which the path extends most: a walk is seen from above, whichever axis is up.
fn widest_axes(points: &[Point]) -> [usize; 2] {
    let extents =
        [0, 1, 2].map(|axis| span(points.iter().map(|point| point[axis]))).map(|[low, high]| high - low);
    let area = |[a, b]: &[usize; 2]| extents[*a] + extents[*b];
    [[1, 2], [0, 2], [0, 1]].into_iter().max_by(|a, b| area(a).total_cmp(&area(b))).unwrap_or([0, 1])
}

/// A square of the picture, and the range of values along each of its sides.
struct Panel {
    left: f64,
    ranges: [[f64; 2]; 2],
}

impl Panel {
    /// What a range is widened by, and its least width.
    const ROOM: f64 = 1.08;
    const LEAST_RANGE: f64 = 0.01;

    fn spans(lines: &[Line]) -> [[f64; 2]; 2] {
        [0, 1].map(|axis| span(lines.iter().flat_map(|(_, vertices)| vertices).map(|(_, place)| place[axis])))
    }

    /// With one scale on both axes.
    fn equal(lines: &[Line], left: f64) -> Self {
        let spans = Self::spans(lines);
        let width = Self::ROOM * spans.iter().map(|[low, high]| high - low).fold(Self::LEAST_RANGE, f64::max);
        Self {
            left,
            ranges: spans.map(|[low, high]| [(low + high - width) / 2.0, (low + high + width) / 2.0]),
        }
    }

    fn from_zero(lines: &[Line], left: f64) -> Self {
        let [across, up] = Self::spans(lines).map(|[_, high]| high.max(Self::LEAST_RANGE));
        Self { left, ranges: [[0.0, across], [0.0, Self::ROOM * up]] }
    }

    fn pixel(&self, place: [f64; 2]) -> [f64; 2] {
        let [across, up] = [0, 1].map(|axis| {
            let [low, high] = self.ranges[axis];
            SIDE * (place[axis] - low) / (high - low)
        });
        [self.left + across, MARGIN / 2.0 + SIDE - up]
    }

    fn draw(&self, title: &str, [across, up]: [&str; 2], lines: &[Line]) -> String {
        const MIDDLE: &str = r#"text-anchor="middle""#;
        let (left, top) = (self.left, MARGIN / 2.0);
        let mut svg = String::new();
        for (value, label) in ticks(self.ranges[0]) {
            let [x, _] = self.pixel([value, 0.0]);
            svg += &format!("<path d=\"M{x:.1} {top}v{SIDE}\" stroke=\"#eee\"/>\n");
            svg += &text([x, top + SIDE + 18.0], MIDDLE, &label);
        }
        for (value, label) in ticks(self.ranges[1]) {
            let [_, y] = self.pixel([0.0, value]);
            svg += &format!("<path d=\"M{left} {y:.1}h{SIDE}\" stroke=\"#eee\"/>\n");
            svg += &text([left - 6.0, y + 4.0], r#"text-anchor="end""#, &label);
        }
        svg += &format!("<path d=\"M{left} {top}h{SIDE}v{SIDE}h-{SIDE}z\" fill=\"none\" stroke=\"#888\"/>\n");
        svg += &text([left, top - 10.0], r#"font-weight="bold""#, title);
        svg += &text([left + SIDE / 2.0, top + SIDE + 40.0], MIDDLE, across);
        svg += &text([-top - SIDE / 2.0, left - 50.0], &format!("{MIDDLE} transform=\"rotate(-90)\""), up);
        for (stroke, vertices) in lines {
            svg += &format!("<path d=\"{}\" fill=\"none\" {stroke}/>\n", self.trace(vertices));
        }
        svg
    }

    /// A path's commands. It is broken where poses are missing, and a pose on its own is a dot.
    fn trace(&self, vertices: &[(f64, [f64; 2])]) -> String {
        let mut steps = Vec::from_iter(vertices.windows(2).map(|pair| pair[1].0 - pair[0].0));
        steps.sort_unstable_by(f64::total_cmp);
        let gap_s = GAP_STEPS * steps.get(steps.len() / 2).unwrap_or(&0.0);
        let mut commands = String::new();
        for stretch in vertices.chunk_by(|before, after| after.0 - before.0 <= gap_s) {
            let mut pixels = Vec::from_iter(stretch.iter().map(|&(_, place)| self.pixel(place)));
            pixels.dedup_by(|[x, y], [last_x, last_y]| (*x - *last_x).hypot(*y - *last_y) < LEAST_STEP);
            let pairs = Vec::from_iter(pixels.iter().map(|[x, y]| format!("{x:.1},{y:.1}")));
            commands += &format!("M{}h0", pairs.join(" "));
        }
        commands
    }
}

/// Up to eight round values in a range, with their labels.
fn ticks([low, high]: [f64; 2]) -> impl Iterator<Item = (f64, String)> {
    const MOST: u8 = 8;
    let least_step = (high - low) / f64::from(MOST - 1);
    let unit = 10_f64.powf(least_step.log10().floor());
    let step = unit * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * unit >= least_step).unwrap_or(10.0);
    let decimals = (-step.log10() - 1e-9).ceil().clamp(0.0, 9.0) as usize;
    let values = (0..MOST).map(move |index| ((low / step).ceil() + f64::from(index)) * step);
    values.filter(move |&value| value <= high).map(move |value| (value, format!("{value:.decimals$}")))
}

/// All text goes through here, so that none is taken for markup.
fn text([x, y]: [f64; 2], attributes: &str, content: &str) -> String {
    let is_forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    let content = content
        .replace(is_forbidden, "\u{fffd}")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{content}</text>\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_within_the_range() {
        let labels = |range| Vec::from_iter(ticks(range).map(|(_, label)| label)).join(" ");
        assert_eq!(labels([-0.13, 0.42]), "-0.1 0.0 0.1 0.2 0.3 0.4");
        assert_eq!(labels([0.0, 130.0]), "0 20 40 60 80 100 120");
    }

    #[test]
    fn a_line_is_broken_where_poses_are_missing() {
        let panel = Panel { left: 0.0, ranges: [[0.0, SIDE]; 2] };
        let vertices = [0.0, 1.0, 2.0, 3.0, 50.0].map(|time| (time, [time, SIDE]));
        assert_eq!(panel.trace(&vertices), "M0.0,35.0 1.0,35.0 2.0,35.0 3.0,35.0h0M50.0,35.0h0");
    }
}
