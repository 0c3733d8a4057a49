//! The one reader of every table: lists of images, poses and inertial readings.

mod fields;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::Path;

use fields::{column_names, split, split_at};

use crate::text::{self, comment, shown};
use crate::{Error, Result, clock, image, number, timestamps};

/// A text file of rows that start with a number, after any titles and a header.
pub(crate) struct Table<'a> {
    path: &'a Path,
    text: String,
    has_decimal_commas: bool,
    /// Whether its clock may step back. If not, rows out of order are sorted: those of merged maps have several clocks.
    pub may_step: bool,
}

/// One line of data.
pub(crate) struct Row<'a> {
    path: &'a Path,
    line: usize,
    text: &'a str,
    fields: Vec<Range<usize>>,
    has_decimal_commas: bool,
}

/// The names under which a column may appear in a header, in lower case and without punctuation.
/// The first is the one that messages use. A long one may also end a name, as in `field.pose.position.x`.
pub(crate) type Column = &'static [&'static str];

/// One row of a table of numbers.
pub(crate) struct Record<const N: usize> {
    pub line: usize,
    /// Seconds.
    pub time: f64,
    pub values: [f64; N],
}

const TIME: Column = &[
    "timestamp",
    "headerstamp",
    "time",
    "t",
    "ts",
    "stamp",
    "timestamps",
    "timestampms",
    "timestampus",
    "timestampns",
    "times",
    "timems",
    "timeus",
    "timens",
];
/// A name with this many letters is not the end of another by chance.
const LONG_NAME: usize = 9;
/// A header may have a line of names, one of units and one of remarks.
const HEADER_LINES: usize = 3;
/// How many rows are searched for a number that shows the decimal mark.
const PROBED_ROWS: usize = 1000;

impl<'a> Table<'a> {
    pub fn read(path: &'a Path) -> Result<Self> {
        Self::parse(path, text::read(path)?)
    }

    fn parse(path: &'a Path, text: String) -> Result<Self> {
        let mut table = Self { path, text, has_decimal_commas: false, may_step: false };
        if table.rows().next().is_none() {
            let cause = "it has no row of data";
            return Err(
                Error::new(path, cause).remedy("each row must start with a number, such as its timestamp")
            );
        }
        table.check_headings()?;
        let has_decimal_commas = table.rows().take(PROBED_ROWS).find_map(|row| row.shows_decimal_comma());
        table.has_decimal_commas = has_decimal_commas == Some(true);
        table.drop_cut_row();
        Ok(table)
    }

    /// A line above the data must not be a row of it whose time is damaged.
    fn check_headings(&self) -> Result<()> {
        let Some(first) = self.rows().next() else { return Ok(()) };
        for above in self.lines().take_while(|row| row.line < first.line) {
            // The damage may have put another separator into it.
            let above = Row { fields: split_at(above.text, fields::separator(first.text)), ..above };
            if let Some(index) = above.damaged_field(&first) {
                return Err(above.not_a_number(index));
            }
            let names_time =
                ["time", "stamp", "sec", "date"].iter().any(|it| above.text.to_lowercase().contains(it));
            if first.len() == 1
                && above.len() == 1
                && above.line + 1 == first.line
                && above.text != "t"
                && !names_time
            {
                tracing::warn!("{}", above.error(format!("`{}` is taken for a title", shown(above.text))));
            }
        }
        Ok(())
    }

    /// A logger that is killed stops within a row: that has no line end, and fewer fields than any before it.
    fn drop_cut_row(&mut self) {
        let Some(end) = self.text.rfind('\n').filter(|end| end + 1 < self.text.len()) else { return };
        let last_line = self.text.lines().count();
        let is_cut = |row: &Row| {
            let before = || self.rows().take_while(|earlier| earlier.line < row.line);
            let has_whole_name = image::has_extension(row.field(row.len() - 1));
            !has_whole_name && before().nth(1).is_some() && before().all(|earlier| earlier.len() > row.len())
        };
        if self.rows().any(|row| row.line == last_line && is_cut(&row)) {
            let warning = Error::new(self.path, "the file is cut short in this row, which is left out");
            tracing::warn!("{}", warning.at_line(last_line));
            self.text.truncate(end);
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.lines().skip_while(Row::is_heading)
    }

    /// All that are neither blank nor comments.
    fn lines(&self) -> impl Iterator<Item = Row<'_>> {
        let lines = self.text.lines().map(str::trim).zip(1..).filter(|(text, _)| !is_comment(text));
        lines
            .map(|(text, line)| Row {
                path: self.path,
                line,
                text,
                fields: split(text),
                has_decimal_commas: self.has_decimal_commas,
            })
            .filter(|row| !row.fields.is_empty())
    }

    /// The last lines of words before the data, from the last one up. They may name columns and units.
    fn header(&self) -> Vec<&str> {
        let before = self.text.lines().take(self.rows().next().map_or(0, |row| row.line - 1)).map(str::trim);
        let mut lines = Vec::new();
        for words in before.filter(|line| line.contains(char::is_alphabetic)) {
            lines.insert(0, comment(words).unwrap_or(words));
            lines.truncate(HEADER_LINES);
        }
        lines
    }

    /// Whether the header gives `unit` in brackets.
    pub fn has_unit(&self, unit: &str) -> bool {
        timestamps::names_unit(&self.header().join("\n"), unit)
    }

    /// Whether the header names the timestamp and all of `columns`.
    pub fn names(&self, columns: &[Column]) -> bool {
        self.named(&[&[TIME], columns].concat()).is_some()
    }

    /// The number of fields in the first row.
    pub fn width(&self) -> usize {
        self.rows().next().map_or(0, |row| row.len())
    }

    /// Reads a timestamp and `columns` from each row, in order of time. Of rows with one time, the
    /// first is kept.
    pub fn records<const N: usize>(&self, columns: [Column; N]) -> Result<Vec<Record<N>>> {
        let columns: Vec<Column> = [TIME].into_iter().chain(columns).collect();
        let (places, width) = self.locate(&columns)?;
        let mut records = Vec::new();
        for row in self.rows() {
            let time = row.number(places[0].min(row.len() - 1))?;
            if row.len() != width {
                let cause = format!("expected {width} columns but found {}", row.len());
                return Err(row.error(cause).remedy(layout(&columns)));
            }
            let mut values = [0.0; N];
            for (value, &place) in values.iter_mut().zip(&places[1..]) {
                *value = row.number(place)?;
            }
            records.push(Record { line: row.line, time, values });
        }
        let per_second = self.units_per_second(records.iter().map(|record| record.time))?;
        records.iter_mut().for_each(|record| record.time = timestamps::seconds(record.time, per_second));
        if self.may_step {
            self.unwrap(&mut records);
        }
        records.sort_by(|a, b| a.time.total_cmp(&b.time));
        let rows = records.len();
        records.dedup_by_key(|record| record.time);
        if 2 * records.len() <= rows {
            let cause = format!("its {rows} rows have only {} different timestamps", records.len());
            return Err(Error::new(self.path, cause).remedy("save the timestamps with all their digits"));
        }
        Ok(records)
    }

    fn unwrap<const N: usize>(&self, records: &mut [Record<N>]) {
        let mut times = Vec::from_iter(records.iter().map(|record| record.time));
        let is_same = |a: &Record<N>, b: &Record<N>| (a.time, a.values) == (b.time, b.values);
        for step in clock::unwrap(&mut times, |at| records[..at].iter().any(|it| is_same(it, &records[at]))) {
            tracing::warn!("{}", step.warning(self.path).at_line(records[step.row].line));
        }
        records.iter_mut().zip(times).for_each(|(record, time)| record.time = time);
    }

    /// What to divide this table's timestamps by to get seconds.
    pub fn units_per_second(&self, times: impl Iterator<Item = f64>) -> Result<f64> {
        timestamps::units_per_second(&self.header().join("\n"), times.collect()).ok_or_else(|| {
            Error::new(self.path, "the timestamps are too far apart to be seconds")
                .remedy("name their unit in a first line such as `# timestamp [us]`")
        })
    }

    /// Where each column is, and how many fields a row has. A header that names them all sets the order.
    fn locate(&self, columns: &[Column]) -> Result<(Vec<usize>, usize)> {
        if let Some(places) = self.named(columns) {
            return Ok((places, self.width()));
        }
        if let Some(names) = self.column_names().next() {
            let moved = |(usual, column): (usize, &Column)| place(&names, column).filter(|&at| at != usual);
            if let Some(place) = columns.iter().enumerate().find_map(moved) {
                let cause = format!("the header has `{}` in column {}", shown(&names[place]), place + 1);
                return Err(Error::new(self.path, cause).remedy(layout(columns)));
            }
        }
        Ok(((0..columns.len()).collect(), columns.len()))
    }

    fn named(&self, columns: &[Column]) -> Option<Vec<usize>> {
        self.column_names().find_map(|names| columns.iter().map(|column| place(&names, column)).collect())
    }

    /// The lines of the header that have a name for each field.
    fn column_names(&self) -> impl Iterator<Item = Vec<String>> {
        let width = self.width();
        self.header().into_iter().map(column_names).filter(move |names| names.len() == width)
    }
}

fn place(names: &[String], column: Column) -> Option<usize> {
    column.iter().find_map(|known| {
        names.iter().position(|name| name == known || known.len() >= LONG_NAME && name.ends_with(known))
    })
}

impl Row<'_> {
    pub fn line(&self) -> usize {
        self.line
    }

    pub fn len(&self) -> usize {
        self.fields.len()
    }

    pub fn field(&self, index: usize) -> &str {
        self.span(index..index + 1)
    }

    /// Some fields with the text between them, as in a file name with spaces.
    pub fn span(&self, fields: Range<usize>) -> &str {
        let text = &self.text[self.fields[fields.start].start..self.fields[fields.end - 1].end];
        let unquoted = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
        unquoted('"').or_else(|| unquoted('\'')).unwrap_or(text).trim()
    }

    /// Whether a comma parts its fields.
    pub fn is_csv(&self) -> bool {
        fields::separator(self.text) == Some(',')
    }

    /// Whether a comma ends it.
    pub fn has_trailing_comma(&self) -> bool {
        self.text.ends_with(',')
    }

    /// A finite number.
    pub fn number(&self, index: usize) -> Result<f64> {
        self.value(index).ok().filter(|number| number.is_finite()).ok_or_else(|| self.not_a_number(index))
    }

    /// A number, infinity or NaN.
    pub fn value(&self, index: usize) -> Result<f64> {
        let value = match self.field(index) {
            field if !self.has_decimal_commas => number::any(field),
            field if field.contains('.') => None,
            field => number::any(&field.replace(',', ".")),
        };
        value.ok_or_else(|| self.not_a_number(index))
    }

    fn not_a_number(&self, index: usize) -> Error {
        let field = self.field(index);
        self.error(format!("`{}` in column {} is not a number", shown(field), index + 1)).remedy(
            match field.contains(',') || self.has_decimal_commas && field.contains('.') {
                true => "write every number with a decimal point, and without commas",
                false => "correct or remove the line",
            },
        )
    }

    /// Whether its first fraction has a comma or a point. The comma of `1,234` may mark thousands.
    fn shows_decimal_comma(&self) -> Option<bool> {
        (0..self.len()).map(|index| self.field(index)).find_map(|field| match field.split_once(',') {
            None => (field.contains('.') && number::any(field).is_some()).then_some(false),
            Some((whole, fraction)) => {
                let whole = whole.trim_start_matches(['-', '+']);
                let may_be_thousands = fraction.len() == 3 && whole.len() <= 3 && whole != "0";
                number::any(&format!("{whole}.{fraction}")).filter(|_| !may_be_thousands).map(|_| true)
            }
        })
    }

    pub fn error(&self, cause: impl ToString) -> Error {
        Error::new(self.path, cause).at_line(self.line)
    }

    /// The field that should be a number, if this line is otherwise like a row of `data`.
    fn damaged_field(&self, data: &Self) -> Option<usize> {
        let is_image = |row: &Self, at: usize| image::has_extension(row.field(at));
        if self.len() != data.len() {
            // A title may name a picture, but hardly one of the recording's.
            let is_frame =
                |at| is_image(self, at) && self.field(at).contains(|c: char| c.is_ascii_digit() || c == '/');
            let are_lists = (0..self.len()).any(is_frame) && (0..data.len()).any(|at| is_image(data, at));
            return are_lists.then(|| if is_image(data, 0) { self.len() - 1 } else { 0 });
        }
        let is_number = |row: &Self, at: usize| is_numeric(row.field(at)) && !is_image(row, at);
        let kind = |row: &Self, at: usize| (is_number(row, at), is_image(row, at));
        let (same, other): (Vec<_>, Vec<_>) =
            (0..self.len()).partition(|&at| kind(self, at) == kind(data, at));
        let [damaged] = other[..] else { return None };
        let field = self.field(damaged);
        let is_mostly_digits = 2 * field.matches(|c: char| c.is_ascii_digit()).count() >= field.len().max(1);
        let has_data = same.iter().any(|&at| is_number(data, at) || is_image(data, at));
        (is_number(data, damaged) && (is_mostly_digits || has_data)).then_some(damaged)
    }

    /// Whether this is words, and not a row of data that is damaged.
    fn is_heading(&self) -> bool {
        let fields = || (0..self.len()).map(|index| self.field(index));
        match fields().position(image::has_extension) {
            Some(name) => !is_numeric(self.field(0)) && !fields().nth(name + 1).is_some_and(is_numeric),
            None if is_numeric(self.field(0)) => {
                2 * fields().filter(|field| is_word(field)).count() > self.len()
            }
            None => 2 * fields().filter(|field| is_numeric(field)).count() <= self.len(),
        }
    }
}

/// A spreadsheet's error values, such as `#N/A`, start with `#` but are no comments.
fn is_comment(line: &str) -> bool {
    const BROKEN_CELLS: [&str; 7] = ["#VALUE!", "#N/A", "#REF!", "#DIV/0!", "#NUM!", "#NAME?", "#NULL!"];
    comment(line).is_some() && !BROKEN_CELLS.iter().any(|mark| line.trim_start_matches('"').starts_with(mark))
}

fn is_numeric(field: &str) -> bool {
    field.trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit())
        || number::any(field).is_some()
}

fn is_word(field: &str) -> bool {
    2 * field.matches(char::is_alphabetic).count() >= field.chars().count().max(1)
        && number::any(field).is_none()
}

fn layout(columns: &[Column]) -> String {
    let names: Vec<&str> = columns.iter().map(|column| column[0]).collect();
    format!("write each row as `{}`, with decimal points", names.join(" "))
}
