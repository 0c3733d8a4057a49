//! The lists of images in TUM and ICL-NUIM folders.

use std::path::{Path, PathBuf};

use crate::image::ImageFile;
use crate::table::{Row, Table};
use crate::{Error, Result};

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

/// File names may hold spaces and numbers, so the second timestamp is the number after an extension.
fn second_timestamp(row: &Row) -> Option<usize> {
    (2..row.len().saturating_sub(1)).find(|&index| {
        let name = row.field(index - 1).to_lowercase();
        [".png", ".jpg", ".jpeg"].iter().any(|extension| name.ends_with(extension))
            && row.number(index).is_ok()
    })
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
