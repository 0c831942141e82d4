//! Runs the examples in the README and the manual.
//!
//! Each `prolog` block must compile with no warning. If a `jsonl recording` block follows it, the
//! `jsonl alerts` block after that must be what `replay` prints, in the fields that it shows. A
//! block such as `csv ovens.csv` is a table for the examples after it.

use crate::support::{Folder, files_below, json_lines, repository, run};

#[test]
fn every_example_compiles_and_gives_the_alerts_shown() {
    let mut pages = files_below(&repository().join("docs"), ".md");
    pages.push(repository().join("README.md"));
    let folder = Folder::new();
    let mut compiled = 0;
    let mut replayed = 0;
    for page in pages {
        let text = std::fs::read_to_string(&page).unwrap();
        for (kind, block) in
            text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
        {
            match kind {
                "prolog" => {
                    let result = run(&["check", &folder.write("example.rbl", block)]);
                    assert_eq!(
                        (result.status, result.stderr.as_str()),
                        (Some(0), ""),
                        "in {}",
                        page.display()
                    );
                    compiled += 1;
                }
                _ if let Some(name) = kind.strip_prefix("csv ") => {
                    folder.write(name, block);
                }
                "jsonl recording" => {
                    folder.write("example.jsonl", block);
                }
                "jsonl alerts" => {
                    let actual = run(&[
                        "replay",
                        &folder.path("example.rbl"),
                        &folder.path("example.jsonl"),
                    ])
                    .alerts();
                    let shown = json_lines(&block.replace("\n ", " "));
                    assert_eq!(actual.len(), shown.len(), "in {}: {actual:#?}", page.display());
                    for (actual, shown) in actual.iter().zip(&shown) {
                        for (field, value) in shown.as_object().unwrap() {
                            assert_eq!(&actual[field], value);
                        }
                    }
                    replayed += 1;
                }
                _ => {}
            }
        }
    }
    assert!(compiled >= 9 && replayed >= 3, "{compiled} compiled and {replayed} replayed");
}
