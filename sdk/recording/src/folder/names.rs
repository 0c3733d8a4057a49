//! The order and the times of images that no list names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use smalti_formats::{Error, Result, clock, listing, poses};
use smalti_sdk::prelude::warn;

use crate::paths::{self, find_any};
use crate::raw_image::RawImage;

const TIME_FILES: &[&str] = &["times.txt", "timestamps.txt"];
/// Redwood's unit, and the only one in which a camera's steps are neither small nor of nanoseconds.
const MICROSECONDS: f64 = 1e6;
/// No frame number is this large.
const MAX_FRAME_NUMBER: f64 = 1e8;

/// At least one image, in order of time.
pub(super) struct Images {
    pub raw_images: Vec<RawImage>,
    /// What had to be repaired.
    pub warnings: Vec<Error>,
    /// Where its clock stepped back.
    pub steps: Vec<clock::Step>,
}

/// The images of a folder whose names differ in their numbers alone.
pub(super) struct Series {
    /// Their name in lower case, with `#` for each number: `frame-#.depth.png`.
    pub pattern: String,
    pub first: PathBuf,
    count: usize,
}

/// The longest first.
pub(super) fn series(folder: &Path) -> Vec<Series> {
    let mut all = BTreeMap::new();
    for first in listing::images_in(folder).unwrap_or_default() {
        let pattern = pattern(&first);
        all.entry(pattern.clone()).or_insert(Series { pattern, first, count: 0 }).count += 1;
    }
    let mut all = Vec::from_iter(all.into_values().filter(|series| series.pattern.contains('#')));
    all.sort_by_key(|series| std::cmp::Reverse(series.count));
    all
}

fn pattern(path: &Path) -> String {
    let mut pattern: Vec<char> =
        paths::name(path).chars().map(|c| if c.is_ascii_digit() { '#' } else { c }).collect();
    pattern.dedup_by(|a, b| *a == '#' && *b == '#');
    pattern.into_iter().collect()
}

/// Whether the images are named as TUM's are: `1305031102.175304.png`.
pub(super) fn are_decimal_times(folder: &Path) -> bool {
    series(folder).first().is_some_and(|series| paths::stem(series.pattern.as_ref()) == "#.#")
}

/// A name, split at its last number.
struct Name {
    path: PathBuf,
    stem: String,
    prefix: usize,
    number: f64,
}

impl Name {
    fn new(path: &Path) -> Option<Self> {
        let stem = paths::stem(path);
        let numbered = stem.trim_end_matches(|c: char| !c.is_ascii_digit());
        let digits = |text: &str| text.trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let mut prefix = digits(numbered);
        if let Some(whole) = numbered[..prefix].strip_suffix('.').filter(|whole| digits(whole) < whole.len())
        {
            prefix = digits(whole);
        }
        let number = numbered[prefix..].parse().ok().filter(|number: &f64| number.is_finite())?;
        Some(Self { path: path.into(), stem, prefix, number })
    }
}

/// The last number in a file's name.
pub(crate) fn last_number(path: &Path) -> Option<f64> {
    Name::new(path).map(|name| name.number)
}

/// Whether a number is whole, and too small for a timestamp.
pub(crate) fn is_frame_number(number: f64) -> bool {
    number.fract() == 0.0 && number < MAX_FRAME_NUMBER
}

/// The images of a folder in natural order. The last number of a name is its time or its frame number,
/// if those numbers rise; otherwise the frames are counted from zero.
pub(super) fn read(folder: &Path, wanted: Option<&str>) -> Result<Images> {
    let mut paths = listing::images_in(folder)?;
    paths.retain(|path| wanted.is_none_or(|wanted| pattern(path) == wanted));
    let (mut names, mut warnings) = (Vec::new(), Vec::new());
    for path in &paths {
        match Name::new(path) {
            Some(name) => names.push(name),
            None => warnings.push(Error::new(path, "its name has no number, so it is left out")),
        }
    }
    if 2 * names.len() < paths.len() || names.is_empty() {
        return Err(Error::new(folder, "its images have no numbers in their names to put them in order by")
            .remedy("end each name with its timestamp or frame number, as in `left-0012.png`"));
    }
    let times = if put_in_order(&mut names)? {
        match listing::by_name(names.iter().map(|name| name.path.clone()).collect()) {
            Ok(entries) => entries.iter().map(|entry| entry.time).collect(),
            Err(_) => names.iter().map(|name| name.number / MICROSECONDS).collect(),
        }
    } else {
        Vec::from_iter((0..names.len()).map(|index| index as f64))
    };
    let are_frames = times.iter().copied().all(is_frame_number);
    let raw_image = |(index, (name, time)): (usize, (Name, f64))| {
        let mut raw_image = RawImage::on_disk(time, name.path, index);
        raw_image.number = are_frames.then_some(time as u64);
        raw_image
    };
    let raw_images = names.into_iter().zip(times).enumerate().map(raw_image).collect();
    Ok(Images { raw_images, warnings, steps: Vec::new() })
}

/// Sorts at least one name, and tells whether their numbers rise.
fn put_in_order(names: &mut [Name]) -> Result<bool> {
    // Natural order would put 1.5 before 1.25.
    let differ_at_end = names.iter().all(|it| it.stem[..it.prefix] == names[0].stem[..names[0].prefix]);
    if differ_at_end {
        names.sort_by(|a, b| a.number.total_cmp(&b.number));
    } else {
        names.sort_by(|a, b| natord::compare(&a.stem, &b.stem));
    }
    let Some(pair) = names.windows(2).find(|pair| pair[0].number >= pair[1].number) else {
        return Ok(true);
    };
    let first = pattern(&names[0].path);
    if differ_at_end || names.iter().any(|name| pattern(&name.path) != first) {
        let cause = format!("its name does not follow on from that of {}", pair[0].path.display());
        return Err(
            Error::new(&pair[1].path, cause).remedy("give each camera's images a folder of their own")
        );
    }
    Ok(false)
}

/// Gives numbered images the times of KITTI's `times.txt` or `timestamps.txt`, if there is one in their own `place`
/// or in the recording's `folder`. It tells whether their clock stepped back.
pub(super) fn apply_times(raw_images: &mut [RawImage], place: &Path, folder: &Path) -> Result<bool> {
    let file = || find_any(place, TIME_FILES).or_else(|| find_any(folder, TIME_FILES));
    let Some(file) = raw_images.first().and_then(|raw_image| raw_image.number).and_then(|_| file()) else {
        return Ok(false);
    };
    let (mut rows, count) = (poses::read_times(&file)?, raw_images.len());
    let steps = clock::unwrap(&mut rows, |_| false);
    steps.iter().for_each(|step| warn!("{}", step.warning(&file)));
    let time = |raw_image: &RawImage| {
        let row =
            if rows.len() == count { raw_image.index } else { usize::try_from(raw_image.number?).ok()? };
        rows.get(row).copied()
    };
    let times: Option<Vec<f64>> = raw_images.iter().map(time).collect();
    let times = times.ok_or_else(|| format!("it has {} times for {count} images", rows.len()));
    let rising = |times: Vec<f64>| {
        times.is_sorted_by(|a, b| a < b).then_some(times).ok_or("its times do not rise".into())
    };
    let times = times.and_then(rising).map_err(|cause| {
        Error::new(&file, cause).remedy("give each image one row, in order, or remove the file")
    })?;
    raw_images.iter_mut().zip(times).for_each(|(raw_image, time)| raw_image.time = time);
    Ok(!steps.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(names: &[&str]) -> Result<Vec<(String, f64)>> {
        let folder = tempfile::tempdir().unwrap();
        names.iter().for_each(|name| std::fs::write(folder.path().join(name), "").unwrap());
        let raw_images = read(folder.path(), None)?.raw_images.into_iter();
        Ok(raw_images
            .map(|raw_image| (raw_image.name.file_name().unwrap().to_str().unwrap().into(), raw_image.time))
            .collect())
    }

    #[test]
    fn names_are_put_in_natural_order_and_give_times() {
        let cases: [&[(&str, f64)]; 6] = [
            &[("9.png", 9.0), ("10.PNG", 10.0)],
            &[("t1.25.png", 1.25), ("t1.5.png", 1.5)],
            &[("frame-000002.color.png", 2.0), ("frame-000010.color.png", 10.0)],
            &[("0000001-000000000000.jpg", 0.0), ("0000002-000000033500.jpg", 0.0335)],
            &[("9_cam1.png", 0.0), ("10_cam1.png", 1.0)],
            &[("é 1403636579500000000.png", 1403636579.5), ("é 1403636580000000000.png", 1403636580.0)],
        ];
        for case in cases {
            let names = Vec::from_iter(case.iter().map(|(name, _)| *name).chain(["preview.png"]));
            assert_eq!(
                times(&names).unwrap(),
                Vec::from_iter(case.iter().map(|&(name, time)| (name.into(), time)))
            );
        }
    }

    #[test]
    fn two_cameras_in_one_folder_are_refused() {
        assert!(times(&["a1.png", "a2.png", "b1.png"]).is_err());
        assert!(times(&["1.png", "1.jpg"]).is_err());
    }
}
