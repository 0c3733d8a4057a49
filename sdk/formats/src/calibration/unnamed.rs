//! Calibrations whose numbers are known by their places: bare ones, and COLMAP's `cameras.txt`.

use super::model::{self, Model};
use super::node::Node;
use super::syntax::lines;
use super::{Calibration, Cameras, Fault, Parsed, named, pinhole, size};
use crate::number;
use crate::text::comment;
use crate::transforms::FIRST_PIXEL;

/// COLMAP's models: the number of focal lengths, the number of coefficients, and the lens.
const COLMAP_MODELS: [(&str, usize, usize, Model); 9] = [
    ("SIMPLE_PINHOLE", 1, 0, Model::Undistorted),
    ("PINHOLE", 2, 0, Model::Undistorted),
    ("SIMPLE_RADIAL", 1, 1, Model::Radial),
    ("RADIAL", 1, 2, Model::Radial),
    ("OPENCV", 2, 4, Model::Radial),
    ("FULL_OPENCV", 2, 8, Model::Radial),
    ("SIMPLE_RADIAL_FISHEYE", 1, 1, Model::Equidistant),
    ("RADIAL_FISHEYE", 1, 2, Model::Equidistant),
    ("OPENCV_FISHEYE", 2, 4, Model::Equidistant),
];

/// Nothing if the text is of neither kind.
pub(super) fn cameras(text: &str) -> Option<Parsed<Cameras>> {
    let is_title = |line: &&str| {
        let has_value = line.split_once([':', '=']).is_some_and(|(_, value)| !value.is_empty());
        !has_value && !is_numbers(line) && !is_colmap(line)
    };
    let rows = Vec::from_iter(lines(text).skip_while(is_title));
    if is_colmap(rows.first()?) {
        return Some(colmap(&rows).map(|camera| Cameras::Rig(vec![camera])));
    }
    let items = Vec::from_iter(rows.iter().flat_map(|row| number::items(row)));
    rows.iter().all(|row| is_numbers(row)).then(|| match header(text, items.len()) {
        Some(names) => {
            let pairs =
                names.into_iter().zip(items).map(|(name, item)| (name.into(), Node::Text(item.into())));
            named::cameras(&Node::map(pairs.collect())?)
        }
        None => bare(&items).map(|camera| Cameras::Rig(vec![camera])),
    })
}

fn is_numbers(line: &str) -> bool {
    number::items(line).all(|item| number::any(item).is_some())
}

fn is_colmap(line: &str) -> bool {
    let is_model =
        |item: &str| item.chars().all(|c| c.is_ascii_alphabetic() || c == '_') && number::any(item).is_none();
    let is_whole = |item: &str| item.parse::<u32>().is_ok();
    let items = Vec::from_iter(number::items(line).take(3));
    matches!(*items, [id, model, width] if is_whole(id) && is_model(model) && is_whole(width))
}

/// A line above the numbers that names each of them.
fn header(text: &str, count: usize) -> Option<Vec<&str>> {
    let above = text.lines().map(str::trim).filter(|line| !is_numbers(line));
    let mut names = above.map(|line| Vec::from_iter(number::items(comment(line).unwrap_or(line))));
    let has = |names: &[&str], wanted| names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
    names.rfind(|names| names.len() == count && has(names, "fx") && has(names, "fy"))
}

fn bare(items: &[&str]) -> Parsed<Calibration> {
    let numbers: Option<Vec<f64>> = items.iter().map(|item| number::finite(item)).collect();
    let camera = numbers.and_then(|numbers| match *numbers {
        [fx, 0.0, 0.0, 0.0, fy, 0.0, cx, cy, 1.0] => Some(Calibration::new([fx, fy, cx, cy], None)),
        // ElasticFusion's file. With decimal commas, four numbers would look like it but for these bounds.
        [fx, fy, cx, cy, width, height]
            if (1.2 * cx..4.0 * cx).contains(&width) && (1.2 * cy..4.0 * cy).contains(&height) =>
        {
            Some(Calibration::new([fx, fy, cx, cy], size([Some(width), Some(height)])?))
        }
        _ => Some(Calibration::new(pinhole(&numbers)?, None)),
    });
    camera.ok_or_else(|| {
        Fault::new(
            format!("these {} are neither four numbers nor a camera matrix", items.len()),
            "write `FX FY CX CY`, or the rows `FX 0 CX`, `0 FY CY` and `0 0 1`, in pixels and with decimal points",
        )
    })
}

/// COLMAP may list a camera for each image. They must then be the same.
fn colmap(rows: &[&str]) -> Parsed<Calibration> {
    let first = colmap_camera(rows[0])?;
    for row in &rows[1..] {
        if colmap_camera(row)? != first {
            return Err(Fault::new(
                format!("it lists {} cameras that are not all the same", rows.len()),
                "keep the line of the one that took these images, or run COLMAP with `single_camera`",
            ));
        }
    }
    Ok(first)
}

fn colmap_camera(row: &str) -> Parsed<Calibration> {
    let mut items = number::items(row).skip(1);
    let model = items.next().unwrap_or_default();
    let known = COLMAP_MODELS.iter().find(|known| known.0.eq_ignore_ascii_case(model));
    let &(model, focals, count, lens) = known.ok_or_else(|| model::unknown(model))?;
    let fault = || {
        let cause =
            format!("a `{model}` camera needs its width, its height and {} numbers", focals + 2 + count);
        Fault::new(cause, "write them as COLMAP does, with decimal points")
    };
    let numbers: Option<Vec<f64>> = items.map(number::finite).collect();
    let mut numbers = numbers.filter(|numbers| numbers.len() == 4 + focals + count).ok_or_else(fault)?;
    let mut coefficients = numbers.split_off(4 + focals);
    coefficients.resize(count.max(4), 0.0);
    // COLMAP's pixels have their corners at integers, and ours their centres.
    let pinhole = [
        numbers[2],
        numbers[1 + focals],
        numbers[2 + focals] - FIRST_PIXEL,
        numbers[3 + focals] - FIRST_PIXEL,
    ];
    let size = size([Some(numbers[0]), Some(numbers[1])]).ok_or_else(fault)?;
    model::with_lens(Calibration::new(pinhole, size), lens, Some(&coefficients))
}
