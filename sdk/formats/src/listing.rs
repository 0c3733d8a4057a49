//! The images of a recording with their times: from a list, or from their names.

use std::path::{Path, PathBuf};

use crate::image::ImageFile;
use crate::table::{Row, Table};
use crate::{Error, Result, timestamps};

/// One image of a list.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Seconds.
    pub time: f64,
    /// The name in the list, joined to the list's folder.
    pub path: PathBuf,
}

/// The rows of a list: at least one, in order of time, and no time twice.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Listing<T> {
    /// The rows.
    pub rows: Vec<T>,
    /// What had to be repaired.
    pub warnings: Vec<Error>,
}

/// How many rows are tried for an image that shows which column is depth.
const PROBED_ROWS: usize = 5;

/// Reads `rgb.txt` or `depth.txt`: a timestamp and a file name in each row.
pub fn read_images(path: &Path) -> Result<Listing<Entry>> {
    let table = Table::read(path)?;
    let row = |row: Row| match second_timestamp(&row) {
        None if row.len() >= 2 => Ok((row.line(), [entry(path, &row, 0, row.len())?])),
        _ => Err(row.error("expected one timestamp and one file name").remedy("write `1.5 depth/1.png`")),
    };
    let Listing { rows, warnings } = in_order(path, &table, table.rows().map(row).collect::<Result<_>>()?)?;
    Ok(Listing { rows: rows.into_flattened(), warnings })
}

/// Reads `associations.txt`, with two timestamps and file names in each row. It gives the depth image
/// and then the colour image, whichever comes first in the file.
pub fn read_associations(path: &Path) -> Result<Listing<[Entry; 2]>> {
    let table = Table::read(path)?;
    let row = |row: Row| {
        let middle = second_timestamp(&row).or((row.len() == 4).then_some(2)).ok_or_else(|| {
            row.error("expected two timestamps, each with a file name")
                .remedy("write `1.5 depth/1.png 1.5 rgb/1.png`")
        })?;
        Ok((row.line(), [entry(path, &row, 0, middle)?, entry(path, &row, middle, row.len())?]))
    };
    let mut rows: Vec<_> = table.rows().map(row).collect::<Result<_>>()?;
    if depth_is_second(rows.iter().map(|(_, pair)| pair).take(PROBED_ROWS)) {
        rows.iter_mut().for_each(|(_, pair)| pair.reverse());
    }
    in_order(path, &table, rows)
}

/// The PNG and JPEG files of a folder in order of their names, without hidden ones.
pub fn images_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_image = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        !name.starts_with('.') && has_image_extension(&name)
    };
    let paths = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.map_err(|error| Error::reading(folder, &error))?;
    paths.retain(is_image);
    paths.sort();
    Ok(paths)
}

/// Lists a folder of images, each of which has its timestamp or frame number as the last number in its name.
pub fn read_folder(folder: &Path) -> Result<Vec<Entry>> {
    let remedy = "end each name with its timestamp or frame number, as in `left-0012.png`";
    let entry = |path: PathBuf| match last_number(&path.file_stem().unwrap_or_default().to_string_lossy()) {
        Some(time) => Ok(Entry { time, path }),
        None => Err(Error::new(&path, "its name has no number to put it in order by").remedy(remedy)),
    };
    let mut entries: Vec<Entry> = images_in(folder)?.into_iter().map(entry).collect::<Result<_>>()?;
    if entries.is_empty() {
        return Err(
            Error::new(folder, "this folder has no PNG or JPEG image").remedy("convert the images to PNG")
        );
    }
    let per_second = timestamps::units_per_second("", entries.iter().map(|entry| entry.time).collect());
    let per_second = per_second.ok_or_else(|| {
        Error::new(folder, "the numbers in the names are too far apart to be seconds or frame numbers")
            .remedy("name the images by seconds or nanoseconds, or list them with their times")
    })?;
    entries.iter_mut().for_each(|entry| entry.time /= per_second);
    entries.sort_by(|a, b| a.time.total_cmp(&b.time));
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].time == pair[1].time) {
        let cause = format!("its name ends in the same number as that of {}", pair[0].path.display());
        return Err(Error::new(&pair[1].path, cause).remedy(remedy));
    }
    Ok(entries)
}

fn last_number(name: &str) -> Option<f64> {
    let name = name.trim_end_matches(|c: char| !c.is_ascii_digit());
    let start = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.').len();
    name[start..].trim_start_matches('.').parse().ok().filter(|number: &f64| number.is_finite())
}

fn has_image_extension(name: &str) -> bool {
    [".png", ".jpg", ".jpeg"].iter().any(|extension| name.to_lowercase().ends_with(extension))
}

/// File names may hold spaces and numbers, so the second timestamp is the number after an extension.
fn second_timestamp(row: &Row) -> Option<usize> {
    (2..row.len().saturating_sub(1))
        .find(|&index| has_image_extension(row.field(index - 1)) && row.number(index).is_ok())
}

fn entry(list: &Path, row: &Row, start: usize, end: usize) -> Result<Entry> {
    let name = row.span(start + 1..end).replace('\\', "/");
    Ok(Entry { time: row.number(start)?, path: list.with_file_name("").join(name) })
}

/// The images' own headers decide, and failing that their names.
fn depth_is_second<'a>(mut pairs: impl Iterator<Item = &'a [Entry; 2]> + Clone) -> bool {
    let decide = |[first, second]: [bool; 2]| (first != second).then_some(second);
    let is_depth = |entry: &Entry| ImageFile::open(&entry.path).ok().map(|image| image.is_depth());
    let mentions = |entry: &Entry| entry.path.to_string_lossy().to_lowercase().matches("depth").count();
    let by_content = pairs.clone().find_map(|[first, second]| decide([is_depth(first)?, is_depth(second)?]));
    by_content.unwrap_or_else(|| pairs.any(|[first, second]| mentions(second) > mentions(first)))
}

/// Brings rows, each with its line, to seconds and into the order of their first entry.
fn in_order<const N: usize>(
    path: &Path,
    table: &Table,
    mut rows: Vec<(usize, [Entry; N])>,
) -> Result<Listing<[Entry; N]>> {
    let per_second = table.units_per_second(rows.iter().map(|(_, row)| row[0].time))?;
    rows.iter_mut().flat_map(|(_, row)| row).for_each(|entry| entry.time /= per_second);
    let first_where = |rows: &[(usize, [Entry; N])], wrong: fn(&f64, &f64) -> bool| {
        rows.windows(2).find(|pair| wrong(&pair[0].1[0].time, &pair[1].1[0].time)).map(|pair| pair[1].0)
    };
    let mut warnings = Vec::new();
    if let Some(line) = first_where(&rows, f64::gt) {
        warnings.push(Error::new(path, "time runs backwards here, so the rows were sorted").at_line(line));
        rows.sort_by(|a, b| a.1[0].time.total_cmp(&b.1[0].time));
    }
    if let Some(line) = first_where(&rows, f64::eq) {
        let listed = rows.len();
        rows.dedup_by_key(|(_, row)| row[0].time);
        let repeats = format!("{} of {listed} rows repeat a timestamp", listed - rows.len());
        if 2 * rows.len() <= listed {
            return Err(Error::new(path, repeats)
                .at_line(line)
                .remedy("save the timestamps with all their digits"));
        }
        warnings.push(Error::new(path, format!("{repeats}, and are left out")).at_line(line));
    }
    Ok(Listing { rows: rows.into_iter().map(|(_, row)| row).collect(), warnings })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use tempfile::TempDir;

    use super::*;
    use crate::image;

    fn list(text: &str) -> (TempDir, PathBuf) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("list.txt");
        std::fs::write(&path, text).unwrap();
        (folder, path)
    }

    #[test]
    fn rows_are_sorted_and_repeats_dropped_with_warnings() {
        let (folder, path) = list("# timestamp filename\n2 d\\b.png\n1 d/a.png\n2 d/c.png\n");
        let listing = read_images(&path).unwrap();
        let entry = |time, name| Entry { time, path: folder.path().join(name) };
        assert_eq!(listing.rows, [entry(1.0, "d/a.png"), entry(2.0, "d/b.png")]);
        assert_eq!(Vec::from_iter(listing.warnings.iter().map(|warning| warning.line)), [Some(3), Some(4)]);
    }

    #[test]
    fn a_folder_is_ordered_by_the_last_number_in_each_name() {
        let times = |names: &[&str]| {
            let folder = tempfile::tempdir().unwrap();
            names.iter().for_each(|name| std::fs::write(folder.path().join(name), "").unwrap());
            read_folder(folder.path()).map(|entries| Vec::from_iter(entries.iter().map(|entry| entry.time)))
        };
        assert_eq!(times(&["cam2-10.png", "cam2-9.JPG", "._cam2-9.JPG", "notes.txt"]).unwrap(), [9.0, 10.0]);
        assert_eq!(times(&["frame.2_l.png", "1.25.png"]).unwrap(), [1.25, 2.0]);
        assert_eq!(times(&["500000000.png", "1000000000.png"]).unwrap(), [0.5, 1.0]);
        for (names, named) in [(["a1.png", "b1.png"], "same number"), (["1.png", "a.png"], "no number")] {
            assert!(times(&names).unwrap_err().cause.contains(named));
        }
    }

    #[test]
    fn nanoseconds_become_seconds() {
        let (_folder, path) = list("1403715273262142976,a.png\n1403715273312143104,b.png\n");
        assert_eq!(format!("{:.6}", read_images(&path).unwrap().rows[1].time), "1403715273.312143");
    }

    #[test]
    fn the_images_show_which_column_is_depth_whatever_their_names() {
        let (folder, path) = list("1.0 depth.png 1.1 other.png\n");
        image::write_colour(&folder.path().join("depth.png"), [1, 1], &[[0; 4]]).unwrap();
        image::write_depth(&folder.path().join("other.png"), [1, 1], &[1.0], 1000.0).unwrap();
        assert_eq!(read_associations(&path).unwrap().rows[0].each_ref().map(|entry| entry.time), [1.1, 1.0]);
        assert_eq!(read_images(&path).unwrap_err().line, Some(1));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn names_keep_their_spaces_numbers_and_commas(
            name in "[a-zé]( {1,2}[0-9]|, [a-z]| #[0-9]|;|'s){0,3}",
            quote in "\"?",
            gap in "[ \t]",
        ) {
            let [colour, depth] = ["rgb", "depth"].map(|kind| format!("{kind}/{name}.png"));
            let (folder, path) = list(&format!("1{gap}{quote}{colour}{quote}{gap}2{gap}{quote}{depth}{quote}"));
            let paths = read_associations(&path).unwrap().rows[0].clone().map(|entry| entry.path);
            prop_assert_eq!(paths, [depth, colour].map(|name| folder.path().join(name)));
        }
    }
}
