//! The text form, whose fields are separated by blank space.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use smalti_geometry::Point;

use super::StoredImage;
use crate::{Error, Result, text};

const IMAGE_LAYOUT: &str = "write an image as `IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME`, and on the next \
                            line `X Y POINT3D_ID` for each keypoint, with spaces and decimal points";
const POINT_LAYOUT: &str =
    "write a point as `POINT3D_ID X Y Z R G B ERROR` and its track, with spaces and decimal points";
const FIELDS_BEFORE_NAME: usize = 9;
const FIELDS_BEFORE_TRACK: usize = 8;

/// An image without keypoints has a blank second line, which editors drop. So lines are told by their shape.
pub(super) fn images(path: &Path) -> Result<Vec<StoredImage>> {
    let text = text::read(path)?;
    let mut lines = lines(path, &text, IMAGE_LAYOUT).peekable();
    let mut images = Vec::new();
    while let Some(line) = lines.next() {
        let name =
            line.rest(FIELDS_BEFORE_NAME).ok_or_else(|| line.error("expected an image's ten fields"))?;
        let (_image_id, _camera_id): (u32, u32) = (line.parse(0)?, line.parse(8)?);
        let keypoints = lines.next_if(Line::is_keypoints);
        let landmark_ids = keypoints.map_or(Ok(Vec::new()), |keypoints| keypoints.landmark_ids())?;
        let pose = line.numbers(1)?;
        images.push(StoredImage { name: name.into(), pose, landmark_ids, line: Some(line.number) });
    }
    Ok(images)
}

pub(super) fn points(path: &Path) -> Result<BTreeMap<u64, Point>> {
    let point = |line: Line| match line.fields.len().checked_sub(FIELDS_BEFORE_TRACK) {
        Some(track) if track % 2 == 0 => Ok((line.parse(0)?, line.numbers::<3>(1)?.into())),
        _ => Err(line.error("expected a point's eight fields, and two for each image that sees it")),
    };
    lines(path, &text::read(path)?, POINT_LAYOUT).map(point).collect()
}

/// A line that is neither blank nor a comment.
struct Line<'a> {
    path: &'a Path,
    number: usize,
    text: &'a str,
    fields: Vec<&'a str>,
    layout: &'a str,
}

fn lines<'a>(path: &'a Path, text: &'a str, layout: &'a str) -> impl Iterator<Item = Line<'a>> {
    let numbered = text.lines().map(str::trim).zip(1..);
    numbered.filter(|(text, _)| !text.is_empty() && !text.starts_with('#')).map(move |(text, number)| Line {
        path,
        number,
        text,
        fields: text.split_whitespace().collect(),
        layout,
    })
}

impl Line<'_> {
    /// Whether it ends in a number, and not in an image's name.
    fn is_keypoints(&self) -> bool {
        self.fields.len() != FIELDS_BEFORE_NAME + 1
            && self.fields.last().is_some_and(|last| last.parse::<f64>().is_ok())
    }

    fn landmark_ids(&self) -> Result<Vec<u64>> {
        if !self.fields.len().is_multiple_of(3) {
            return Err(self.error("expected three fields for each keypoint"));
        }
        let id_fields = (2..self.fields.len()).step_by(3);
        id_fields.filter(|&index| self.fields[index] != "-1").map(|index| self.parse(index)).collect()
    }

    /// The text after some fields, with any spaces in it.
    fn rest(&self, skipped: usize) -> Option<&str> {
        (0..skipped).try_fold(self.text, |text, _| Some(text.split_once(char::is_whitespace)?.1.trim_start()))
    }

    fn numbers<const N: usize>(&self, first: usize) -> Result<[f64; N]> {
        let mut numbers = [0.0_f64; N];
        for (number, index) in numbers.iter_mut().zip(first..) {
            *number = self.parse(index)?;
            if !number.is_finite() {
                return Err(self.error(format!("field {} is not finite", index + 1)));
            }
        }
        Ok(numbers)
    }

    fn parse<T: FromStr>(&self, index: usize) -> Result<T> {
        self.fields[index].parse().map_err(|_| {
            let shown: String = self.fields[index].chars().take(40).collect();
            self.error(format!("{shown:?} is not the number that belongs in field {}", index + 1))
        })
    }

    fn error(&self, cause: impl ToString) -> Error {
        Error::new(self.path, cause).at_line(self.number).remedy(self.layout)
    }
}
