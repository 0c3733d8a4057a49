//! The images of a recording with their times: from a list, or from their names.

mod finder;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::{Path, PathBuf};

use finder::Finder;

use crate::clock::{self, Step};
use crate::table::{Row, Table};
use crate::{Error, Result, image, number, timestamps};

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
    /// Where the clock stepped back.
    #[doc(hidden)]
    pub steps: Vec<Step>,
}

/// How many rows are tried for an image that shows which column is depth.
const PROBED_ROWS: usize = 5;

/// Reads `rgb.txt` or `depth.txt`: a timestamp and a file name in each row.
pub fn read_images(path: &Path) -> Result<Listing<Entry>> {
    let table = Table::read(path)?;
    let fault = ["expected one timestamp and one file name", "write `1.5 depth/1.png`"];
    let Listing { rows, warnings, steps } = in_order(path, &table, entries(path, &table, one_image, fault)?)?;
    Ok(Listing { rows: rows.into_flattened(), warnings, steps })
}

/// Reads `associations.txt`, with two timestamps and file names in each row. It gives the depth image
/// and then the colour image, whichever comes first in the file.
pub fn read_associations(path: &Path) -> Result<Listing<[Entry; 2]>> {
    let table = Table::read(path)?;
    let fault = ["expected two timestamps, each with a file name", "write `1.5 depth/1.png 1.5 rgb/1.png`"];
    let mut rows = entries(path, &table, two_images, fault)?;
    if depth_is_second(rows.iter().map(|(_, pair)| pair).take(PROBED_ROWS)) {
        rows.iter_mut().for_each(|(_, pair)| pair.reverse());
    }
    in_order(path, &table, rows)
}

/// The image files of a folder in order of their names, without hidden ones.
pub fn images_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_image = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        !name.starts_with('.') && image::has_extension(&name)
    };
    let paths = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.map_err(|error| Error::reading(folder, &error))?;
    paths.retain(is_image);
    paths.sort();
    Ok(paths)
}

/// Lists a folder of images, each of which has its timestamp or frame number as the last number in its name.
pub fn read_folder(folder: &Path) -> Result<Vec<Entry>> {
    let paths = images_in(folder)?;
    if paths.is_empty() {
        let cause = format!("this folder has no {} image", image::FORMATS);
        return Err(Error::new(folder, cause).remedy("convert the images to PNG"));
    }
    by_name(paths)
}

/// Orders the files of a folder by the last number in each name, which is its timestamp or frame number.
pub fn by_name(paths: Vec<PathBuf>) -> Result<Vec<Entry>> {
    let remedy = "end each name with its timestamp or frame number, as in `left-0012.png`";
    let entry = |path: PathBuf| match number::last_in(&path.file_stem().unwrap_or_default().to_string_lossy())
    {
        Some(time) => Ok(Entry { time, path }),
        None => Err(Error::new(&path, "its name has no number to put it in order by").remedy(remedy)),
    };
    let mut entries: Vec<Entry> = paths.into_iter().map(entry).collect::<Result<_>>()?;
    let per_second = timestamps::units_per_second("", entries.iter().map(|entry| entry.time).collect());
    let per_second = per_second.ok_or_else(|| {
        let folder = entries[0].path.parent().unwrap_or(Path::new("."));
        Error::new(folder, "the numbers in the names are too far apart to be seconds or frame numbers")
            .remedy("name the images by seconds or nanoseconds, or list them with their times")
    })?;
    entries.iter_mut().for_each(|entry| entry.time = timestamps::seconds(entry.time, per_second));
    entries.sort_by(|a, b| a.time.total_cmp(&b.time));
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].time == pair[1].time) {
        let cause = format!("its name ends in the same number as that of {}", pair[0].path.display());
        return Err(Error::new(&pair[1].path, cause).remedy(remedy));
    }
    Ok(entries)
}

/// The field of an image's timestamp, and those of its name, which may hold spaces and numbers.
type Fields = (usize, Range<usize>);

/// The fields after the ends of file names.
fn name_ends(row: &Row) -> Vec<usize> {
    (1..=row.len()).filter(|end| image::has_extension(row.field(end - 1))).collect()
}

fn one_image(row: &Row) -> Option<[Fields; 1]> {
    match name_ends(row)[..] {
        [end] if end < row.len() && row.number(0).is_err() && row.number(end).is_ok() => {
            Some([(end, 0..end)])
        }
        [end @ (2..)] => Some([(0, 1..end)]),
        [] if row.len() >= 2 => Some([(0, 1..row.len())]),
        _ => None,
    }
}

fn two_images(row: &Row) -> Option<[Fields; 2]> {
    match name_ends(row)[..] {
        [first, second] if row.number(0).is_err() && first + 1 < second && second < row.len() => {
            Some([(first, 0..first), (second, first + 1..second)])
        }
        [first @ (2..), second] if first + 1 < second && row.number(first).is_ok() => {
            Some([(0, 1..first), (first, first + 1..second)])
        }
        _ if row.len() == 4 => Some([(0, 1..2), (2, 3..4)]),
        // One timestamp serves both.
        [first @ (2..), second] => Some([(0, 1..first), (0, first..second)]),
        _ => None,
    }
}

/// The images of each row, with its line.
fn entries<const N: usize>(
    list: &Path,
    table: &Table,
    fields: fn(&Row) -> Option<[Fields; N]>,
    [cause, remedy]: [&str; 2],
) -> Result<Vec<(usize, [Entry; N])>> {
    let mut finder = Finder::beside(list);
    let row = |row: Row| {
        let fields = fields(&row).ok_or_else(|| row.error(cause).remedy(remedy))?;
        let mut entries =
            fields.each_ref().map(|(_, name)| Entry { time: 0.0, path: finder.find(row.span(name.clone())) });
        for (entry, (time, _)) in entries.iter_mut().zip(fields) {
            entry.time = row.number(time)?;
        }
        Ok((row.line(), entries))
    };
    table.rows().map(row).collect()
}

/// The images' own headers decide, and failing that their names.
fn depth_is_second<'a>(mut pairs: impl Iterator<Item = &'a [Entry; 2]> + Clone) -> bool {
    let decide = |[first, second]: [bool; 2]| (first != second).then_some(second);
    let is_depth = |entry: &Entry| image::header(&entry.path).ok().map(|header| header.is_depth());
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
    rows.iter_mut()
        .flat_map(|(_, row)| row)
        .for_each(|entry| entry.time = timestamps::seconds(entry.time, per_second));
    let first_where = |rows: &[(usize, [Entry; N])], wrong: fn(&f64, &f64) -> bool| {
        rows.windows(2).find(|pair| wrong(&pair[0].1[0].time, &pair[1].1[0].time)).map(|pair| pair[1].0)
    };
    let steps = unwrap(&mut rows);
    let mut warnings = Vec::from_iter(steps.iter().map(|step| step.warning(path).at_line(rows[step.row].0)));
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
    Ok(Listing { rows: rows.into_iter().map(|(_, row)| row).collect(), warnings, steps })
}

/// Keeps the rows' times rising across each step back of their clock. The depth and colour columns may step one row
/// apart.
fn unwrap<const N: usize>(rows: &mut [(usize, [Entry; N])]) -> Vec<Step> {
    let mut times = Vec::from_iter(rows.iter().map(|(_, row)| row[0].time));
    let steps = clock::unwrap(&mut times, |at| rows[..at].iter().any(|(_, row)| *row == rows[at].1));
    for ((_, row), time) in rows.iter_mut().zip(times).filter(|_| !steps.is_empty()) {
        for entry in row {
            let later = steps
                .iter()
                .scan(entry.time, |sum, step| Some(*sum + step.length_s).inspect(|it| *sum = *it));
            let nearest =
                later.chain([entry.time]).min_by(|a, b| (a - time).abs().total_cmp(&(b - time).abs()));
            entry.time = nearest.unwrap_or(time);
        }
    }
    steps
}
