//! The one reader of every table: lists of images, poses and inertial readings.

use std::ops::Range;
use std::path::Path;

use crate::{Error, Result, text, timestamps};

/// A text file of rows that start with a number, after any titles and a header.
pub(crate) struct Table<'a> {
    path: &'a Path,
    text: String,
}

/// One line of data.
pub(crate) struct Row<'a> {
    path: &'a Path,
    line: usize,
    text: &'a str,
    fields: Vec<Range<usize>>,
}

/// The names under which a column may appear in a header, in lower case and without punctuation.
/// The first is the one that messages use.
pub(crate) type Column = &'static [&'static str];

/// One row of a table of numbers.
pub(crate) struct Record<const N: usize> {
    pub line: usize,
    /// Seconds.
    pub time: f64,
    pub values: [f64; N],
}

const TIME: Column = &["timestamp", "time", "t", "ts", "stamp", "timestamps"];

impl<'a> Table<'a> {
    pub fn read(path: &'a Path) -> Result<Self> {
        Self::parse(path, text::read(path)?)
    }

    fn parse(path: &'a Path, text: String) -> Result<Self> {
        let table = Self { path, text };
        if table.rows().next().is_none() {
            let cause = "it has no row of data";
            return Err(Error::new(path, cause).remedy("each row must start with a timestamp"));
        }
        Ok(table)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        let lines = self.text.lines().map(str::trim).zip(1..).filter(|(text, _)| comment(text).is_none());
        lines
            .map(|(text, line)| Row { path: self.path, line, text, fields: split(text) })
            .filter(|row| !row.fields.is_empty())
            .skip_while(Row::is_heading)
    }

    /// The last line of words before the data, which may name the columns and their units.
    pub fn header(&self) -> &str {
        let before = self.text.lines().take(self.rows().next().map_or(0, |row| row.line - 1)).map(str::trim);
        let words = before.filter(|line| line.contains(char::is_alphabetic)).last().unwrap_or_default();
        comment(words).unwrap_or(words)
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
        records.iter_mut().for_each(|record| record.time /= per_second);
        records.sort_by(|a, b| a.time.total_cmp(&b.time));
        let rows = records.len();
        records.dedup_by_key(|record| record.time);
        if 2 * records.len() <= rows {
            let cause = format!("its {rows} rows have only {} different timestamps", records.len());
            return Err(Error::new(self.path, cause).remedy("save the timestamps with all their digits"));
        }
        Ok(records)
    }

    /// What to divide this table's timestamps by to get seconds.
    pub fn units_per_second(&self, times: impl Iterator<Item = f64>) -> Result<f64> {
        timestamps::units_per_second(self.header(), times.collect()).ok_or_else(|| {
            Error::new(self.path, "the timestamps are too far apart to be seconds")
                .remedy("name their unit in a first line such as `# timestamp [us]`")
        })
    }

    /// Where each column is, and how many fields a row has. A header that names them all sets the order.
    fn locate(&self, columns: &[Column]) -> Result<(Vec<usize>, usize)> {
        let names = column_names(self.header());
        let place = |column: &Column| names.iter().position(|name| column.contains(&name.as_str()));
        let places: Vec<Option<usize>> = columns.iter().map(place).collect();
        if self.rows().next().is_some_and(|row| row.len() == names.len()) {
            if places.iter().all(Option::is_some) {
                return Ok((places.into_iter().flatten().collect(), names.len()));
            }
            let moved = |(usual, place): (usize, &Option<usize>)| place.filter(|&place| place != usual);
            if let Some(place) = places.iter().enumerate().find_map(moved) {
                let cause = format!("the header has `{}` in column {}", names[place], place + 1);
                return Err(Error::new(self.path, cause).remedy(layout(columns)));
            }
        }
        Ok(((0..columns.len()).collect(), columns.len()))
    }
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

    pub fn number(&self, index: usize) -> Result<f64> {
        let field = self.field(index);
        field.parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(|| {
            let shown: String = field.chars().take(40).flat_map(char::escape_debug).collect();
            self.error(format!("`{shown}` in column {} is not a number", index + 1)).remedy(
                if field.contains(',') {
                    "write numbers with a decimal point, and without commas"
                } else {
                    "correct or remove the line"
                },
            )
        })
    }

    pub fn error(&self, cause: impl ToString) -> Error {
        Error::new(self.path, cause).at_line(self.line)
    }

    /// Whether this is words, and not a row of data that is damaged.
    fn is_heading(&self) -> bool {
        let numeric = |index: &usize| {
            self.field(*index).trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit())
        };
        !numeric(&0) && 2 * (0..self.len()).filter(numeric).count() <= self.len()
    }
}

fn layout(columns: &[Column]) -> String {
    let names: Vec<&str> = columns.iter().map(|column| column[0]).collect();
    format!("write each row as `{}`, with decimal points", names.join(" "))
}

fn comment(line: &str) -> Option<&str> {
    ["#", "\"#", "%", "//"].iter().find_map(|mark| line.strip_prefix(mark))
}

/// A header's names, without their bracketed units.
fn column_names(header: &str) -> Vec<String> {
    let mut in_brackets = false;
    let outside = |c: &char| {
        in_brackets = matches!(c, '[' | '(') || in_brackets && !matches!(c, ']' | ')');
        !in_brackets
    };
    let header: String = header.to_lowercase().chars().filter(outside).collect();
    let separator = [';', '|', ',', '\t'].into_iter().find(|&mark| header.contains(mark)).unwrap_or(' ');
    let names = header.split(separator).map(|name| name.replace(|c: char| !c.is_alphanumeric(), ""));
    names.filter(|name| !name.is_empty()).collect()
}

/// The mark that ends the first field, or nothing for blank space. So a file name may hold any other.
fn separator(line: &str) -> Option<char> {
    let after = |text: &str| text.trim_start().chars().next().filter(|c| matches!(c, ',' | ';' | '|'));
    if let Some((_, rest)) = line.strip_prefix('"').and_then(|quoted| quoted.split_once('"')) {
        return after(rest);
    }
    let rest = line.trim_start_matches(|c: char| !c.is_whitespace() && !matches!(c, ',' | ';' | '|'));
    // In `1,5 2,5` and `1,5;2,5` the comma belongs to the number, which is then refused whole.
    let after_decimals =
        rest.strip_prefix(',').map(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    match after_decimals {
        Some(next) if next.len() + 1 < rest.len() && next.starts_with([' ', '\t', ';', '|']) => after(next),
        _ => after(rest),
    }
}

/// The fields of a line, up to a comment and without empty ones at the end.
fn split(line: &str) -> Vec<Range<usize>> {
    let separator = separator(line);
    let (mut fields, mut start, mut end, mut quoted) = (Vec::with_capacity(8), None, 0, false);
    for (at, c) in line.char_indices() {
        let ends_field = separator.map_or(c.is_whitespace(), |separator| c == separator);
        if !quoted && c == '#' && end < at && line[at + 1..].chars().next().is_none_or(char::is_whitespace) {
            break;
        } else if !quoted && ends_field {
            fields.extend(start.take().map(|start| start..end).or(separator.map(|_| at..at)));
        } else if !c.is_whitespace() {
            quoted ^= c == '"';
            start.get_or_insert(at);
            end = at + c.len_utf8();
        }
    }
    fields.extend(start.map(|start| start..end));
    while fields.pop_if(|field| matches!(&line[field.clone()], "" | "\"\"")).is_some() {}
    fields
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn records(text: &str) -> Result<Vec<[f64; 3]>> {
        let records = Table::parse(Path::new("t.txt"), text.into())?.records([&["x"], &["y"]])?;
        Ok(records.iter().map(|record| [record.time, record.values[0], record.values[1]]).collect())
    }

    #[test]
    fn titles_headers_comments_and_empty_rows_are_skipped() {
        let text = "Scan 7 of the hall\n\ntime,x,y,\n,,,\n2.5, 3, 4,\n# pause\n1.5,-1e-3,+2 # first\n";
        assert_eq!(records(text).unwrap(), [[1.5, -0.001, 2.0], [2.5, 3.0, 4.0]]);
    }

    #[test]
    fn a_header_sets_the_order_of_columns_and_the_unit_of_time() {
        assert_eq!(records("#Y [m];note;Time [ms];X [m]\n1;ok;500;2").unwrap(), [[0.5, 2.0, 1.0]]);
        assert!(records("time y z\n1 2 3").unwrap_err().cause.contains("`y` in column 2"));
    }

    #[test]
    fn damage_is_reported_with_its_line() {
        for (text, line) in
            [("1 2 3\n2 3", 2), ("#\n1 nan 3", 2), ("1,,3", 1), ("x1 2 3", 1), ("1 2 3\nend", 2)]
        {
            assert_eq!(records(text).unwrap_err().line, Some(line), "{text}");
        }
        assert!(records("# nothing\n").unwrap_err().cause.contains("no row"));
        assert!(records("1.3E+09 1 2\n1.3E+09 3 4").unwrap_err().cause.contains("only 1 different"));
    }

    fn numbers() -> impl Strategy<Value = [f64; 3]> {
        prop::array::uniform3(prop_oneof![-1e3..1e3, (-9..9).prop_map(f64::from)])
    }

    fn separators() -> impl Strategy<Value = &'static str> {
        prop::sample::select(vec![" ", "   ", "\t", ",", ", ", " , ", ";", "; ", "|", "\u{a0}"])
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_separator_and_quoting_gives_the_same_numbers(row in numbers(), mark in separators(), quote in "\"?") {
            let text = row.map(|number| format!("{quote}{number}{quote}")).join(mark);
            prop_assert_eq!(records(&text).unwrap(), [row]);
        }

        #[test]
        fn decimal_commas_are_never_misread(row in numbers(), mark in separators(), quote in "\"?") {
            let text = row.map(|number| format!("{quote}{number}{quote}").replace('.', ",")).join(mark);
            prop_assert!(records(&text).ok().is_none_or(|read| read == [row]), "{text}");
        }

        #[test]
        fn any_text_gives_finite_numbers_or_an_error(text in "[0-9 ,;\"'#.eé\t\n\\[-]{0,30}") {
            prop_assert!(records(&text).iter().flatten().flatten().all(|number| number.is_finite()));
        }
    }
}
