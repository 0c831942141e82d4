//! Tables of facts, as the commands find them on disk.

use crate::support::{Folder, run};

#[test]
fn a_table_is_found_beside_its_rule_file_whatever_the_two_are_named() {
    let folder = Folder::new();
    let rules = r#"facts "data/limits.txt". on "t/{id}" call hot(id, value).
        hot(Id, T) :- max(Id, Max), T > Max, alert(hot, Id)."#;
    let rules = folder.write("kb/rules.csv", rules);
    let table = "\u{feff}id\tmax\r\n007\t1,5\r\n7\t9\r\n".encode_utf16();
    folder.write("kb/data/limits.txt", table.flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let recording = folder.write("log.csv", "time,topic,value\n1,t/7,2\n2,t/007,2\n");
    let alerts = run(&["replay", &rules, &recording]).alerts();
    assert_eq!(alerts.len(), 1);
    assert_eq!(alerts[0]["suspects"][0], "007");
    assert_eq!(run(&["query", &rules, "max(7, X)"]).stdout, "X = 9\n");
}

#[test]
fn a_table_that_cannot_be_read_is_reported_at_its_statement() {
    let folder = Folder::new();
    folder.write("latin.csv", b"k,c\na,\xb0C\n");
    folder.write("folder.csv/file", "");
    let cases = [
        ("missing.csv", "No such file"),
        ("latin.csv", "line 2 is not UTF-8"),
        ("folder.csv", "it is not a regular file"),
    ];
    for (name, reason) in cases {
        let result = run(&["check", &folder.write("main.rbl", format!("\nfacts \"{name}\"."))]);
        assert_eq!(result.status, Some(1));
        assert!(result.stderr.contains(&format!("{name}: {reason}")), "{}", result.stderr);
        assert!(result.stderr.contains("main.rbl:2:7"), "{}", result.stderr);
    }
}
