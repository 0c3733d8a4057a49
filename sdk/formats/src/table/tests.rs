use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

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
    for (text, line) in [("1 2 3\n2 3", 2), ("#\n1 nan 3", 2), ("1,,3", 1), ("x1 2 3", 1), ("1 2 3\nend", 2)]
    {
        assert_eq!(records(text).unwrap_err().line, Some(line), "{text}");
    }
    assert!(records("# nothing\n").unwrap_err().cause.contains("no row"));
    assert!(records("1.3E+09 1 2\n1.3E+09 3 4").unwrap_err().cause.contains("only 1 different"));
}

#[test]
fn only_a_last_row_without_its_line_end_counts_as_cut() {
    assert_eq!(records("1 2 3\n2 3 4\n3 4").unwrap(), [[1.0, 2.0, 3.0], [2.0, 3.0, 4.0]]);
    assert_eq!(records("1 2 3\n2 3 4\n3 4 5").unwrap().len(), 3);
    assert_eq!(records("1 2 3\n2 3 4\n3 4\n").unwrap_err().line, Some(3));
}

#[test]
fn decimal_commas_are_read_unless_they_may_mark_thousands() {
    assert_eq!(records("t;x;y\n1,500;2,25;\u{2212}3").unwrap(), [[1.5, 2.25, -3.0]]);
    for text in ["1,500;2,250;3", "1,5;2.5;3", "1.5;2,5;3"] {
        assert!(records(text).unwrap_err().to_string().contains("decimal point"), "{text}");
    }
}

#[test]
fn the_headers_of_spreadsheets_and_tools_are_understood() {
    for text in [
        "3D scan of 2 May\ny,x,time\n[m],[m],[ms]\n1,2,500",
        ",timestamp_ms,y,x\n0,500,1,2",
        "%time,field.header.stamp,x,y\n0.6,0.5,2,1",
    ] {
        assert_eq!(records(text).unwrap(), [[0.5, 2.0, 1.0]], "{text}");
    }
}

fn numbers() -> impl Strategy<Value = [f64; 3]> {
    prop::array::uniform3(prop_oneof![-1e3..1e3, (-9..9).prop_map(f64::from)])
}

fn separators() -> impl Strategy<Value = &'static str> {
    prop::sample::select(vec![" ", "   ", "\t", ",", ", ", " , ", ";", "; ", "|", "\u{a0}"])
}

proptest! {
    #![proptest_config(seeded())]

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

#[test]
fn a_spreadsheets_broken_cell_is_no_comment() {
    for text in ["#VALUE!,1,2\n2,1,2\n3,1,2\n", "1,1,2\n#N/A,1,2\n3,1,2\n"] {
        let records = Table::parse("a.csv".as_ref(), text.into()).and_then(|it| it.records([&["x"], &["y"]]));
        assert!(records.err().unwrap().cause.contains("in column 1 is not a number"), "{text}");
    }
}
