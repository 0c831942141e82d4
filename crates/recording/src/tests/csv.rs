//! CSV.

use super::{read, read_with};
use crate::ColumnNames;

#[test]
fn a_long_table_has_one_message_in_each_row() {
    let text = "Tag,Time,Value,Retain\na,1,on,yes\nb,2,\"x,\ny\",\n,3,,\n";
    assert_eq!(read("log.csv", text), ["2: 1 a = on (retained)", "3: 2 b = x,\ny", "5: 3 tick"]);
}

#[test]
fn a_wide_table_may_have_a_title_semicolons_and_decimal_commas() {
    let text = "Export of line 3\n\nsec;flow;mode\n1;1,5;a,b\n2;;off\n";
    assert_eq!(read("log", text), ["4: 1 flow = 1.5", "4: 1 mode = a,b", "5: 2 mode = off"]);
}

#[test]
fn utf16_with_tabs_is_read() {
    let text = "\u{feff}time\t°C\r\n1\t20\r\n";
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(read("log.tsv", bytes), ["2: 1 °C = 20"]);
}

#[test]
fn a_bad_row_costs_only_itself() {
    let text = "time,topic,value\n1,a,\"open\n2,a,ok\n3,a\n4,a,1,2\n5,,1\n6,a,ok\n";
    let expected = [
        "2: skipped: a quote is never closed",
        "3: 2 a = ok",
        "4: skipped: the row has 2 cells, and the header 3",
        "5: skipped: the row has 4 cells, and the header 3",
        "6: skipped: the row has no topic",
        "7: 6 a = ok",
    ];
    assert_eq!(read("log.csv", text), expected);
}

#[test]
fn columns_can_be_named() {
    let names = ColumnNames {
        time_column: Some("at".into()),
        topic_column: Some("POINT".into()),
        value_column: Some("reading".into()),
    };
    let entries = read_with("log.csv", b"point,reading,at\na,7,1\n", &names).unwrap();
    assert_eq!(entries, ["2: 1 a = 7"]);
    let error = read_with("log.csv", b"time,x\n1,2\n", &names).unwrap_err();
    assert_eq!(error.to_string(), "there is no column `POINT`; the header has time, x");
}

#[test]
fn a_file_without_a_usable_header_is_refused() {
    let cases = [
        ("1,2\n", "line 1 has data, and no header stands above it"),
        ("hello\n", "it is neither JSON Lines nor CSV with a header"),
        ("time,tag,x\n", "the topics are in `tag`, but no column is `value` or `payload`"),
    ];
    for (text, reason) in cases {
        let error = read_with("log.csv", text.as_bytes(), &ColumnNames::default()).unwrap_err();
        assert!(error.to_string().starts_with(reason), "{error}");
    }
}
