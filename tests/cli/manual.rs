//! Runs the examples in the README and the manual.
//!
//! Each `prolog` block must compile with no warning. If a `jsonl recording` block follows it, the
//! `jsonl alerts` block after that must be what `replay` prints, in the fields that it shows. A
//! block such as `csv ovens.csv` is a table for the examples after it. A block such as
//! `prolog limits.rbl` is a copy of that recipe's file.

use crate::support::{Folder, files_below, json_lines, repository, run};

const RECIPES: &str = "rules/examples/recipes";
const RECIPE_PAGES: [&str; 2] = ["docs/recipes.md", "docs/devices.md"];

/// Each fenced block of a page: the words after its opening fence, and its text.
fn code_blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

#[test]
fn every_example_compiles_and_gives_the_alerts_shown() {
    let mut pages = files_below(&repository().join("docs"), ".md");
    pages.push(repository().join("README.md"));
    let folder = Folder::new();
    let mut compiled = 0;
    let mut replayed = 0;
    for page in pages {
        let text = std::fs::read_to_string(&page).unwrap();
        for (kind, block) in code_blocks(&text) {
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

#[test]
fn the_manual_shows_every_recipe_as_it_is_in_its_file() {
    let folder = repository().join(RECIPES);
    let mut shown = Vec::new();
    for page in RECIPE_PAGES {
        let text = std::fs::read_to_string(repository().join(page)).unwrap();
        for (kind, block) in code_blocks(&text) {
            let Some(("prolog" | "csv", name)) = kind.split_once(' ') else { continue };
            let file = folder.join(name);
            assert_eq!(block, std::fs::read_to_string(&file).unwrap(), "{name} in {page}");
            shown.push(file);
        }
    }
    let mut files = files_below(&folder, ".rbl");
    files.extend(files_below(&folder, ".csv"));
    files.sort();
    shown.sort();
    assert_eq!(shown, files);
}

#[test]
fn each_recipe_works_alone_and_its_tests_reach_all_of_it() {
    for recipe in files_below(&repository().join(RECIPES), ".rbl") {
        let recipe = recipe.to_str().unwrap();
        let checked = run(&["check", recipe]);
        assert_eq!((checked.status, checked.stderr.as_str()), (Some(0), ""), "{recipe}");
        let tested = run(&["test", recipe]);
        assert_eq!(tested.status, Some(0), "{tested:?}");
        assert!(!tested.stdout.contains("No test reached"), "{tested:?}");
    }
}

/// A rule test cannot see an instance that raises no alert.
#[test]
fn the_zigbee_recipe_makes_instances_only_of_devices() {
    let mut recording = String::new();
    for (topic, payload) in [
        ("bridge/state", r#"{"state":"online"}"#),
        ("bridge/devices", r#"[{"friendly_name":"hall/lamp"}]"#),
        ("bridge/event", r#"{"type":"device_announce","data":{"friendly_name":"hall/lamp"}}"#),
        ("hall/lamp", r#"{"state":"OFF"}"#),
        ("hall/lamp/availability", r#"{"state":"online"}"#),
        ("hall/lamp/set", r#"{"state":"OFF"}"#),
        ("hall/lamp/set/state", r#""OFF""#),
        ("hall/lamp/get", r#"{"state":""}"#),
        ("door/get", r#"{"battery":""}"#),
    ] {
        recording +=
            &format!("{{\"time\":0,\"topic\":\"zigbee2mqtt/{topic}\",\"payload\":{payload}}}\n");
    }
    let folder = Folder::new();
    let result = run(&[
        "query",
        &format!("{RECIPES}/zigbee2mqtt.rbl"),
        "instance(Key, device)",
        "--recording",
        &folder.write("traffic.jsonl", recording),
    ]);
    assert_eq!(result.stdout, "Key = 'hall/lamp'\n");
}
