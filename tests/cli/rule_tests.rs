//! Tests of `knomes test`.

use crate::support::{CommandResult, Folder, repository, run};

const RULES: &str = r#"
unit valve {
  event command on "v/{valve}/cmd".
  event done    on "v/{valve}/done".
  script stroke lenient: command -> done within 2s.
}"#;
const COMMANDS: &str =
    r#"messages = [{ at = 1, topic = "v/7/cmd" }, { at = "1.5s", topic = "v/b/cmd" }]"#;

fn test_in(folder: &Folder, body: &str) -> CommandResult {
    folder.write("v.test.toml", format!("[[test]]\nname = \"<one>\"\n{body}"));
    run(&["test", &folder.write("v.rbl", RULES), "--junit", &folder.path("junit.xml")])
}

fn test(body: &str) -> CommandResult {
    test_in(&Folder::new(), body)
}

#[test]
fn every_example_has_tests_that_pass_and_reach_its_rules() {
    for example in std::fs::read_dir(repository().join("rules/examples")).unwrap() {
        let result = run(&["test", example.unwrap().path().to_str().unwrap()]);
        assert!(
            result.status == Some(0) && !result.stdout.contains("  script "),
            "{}",
            result.stdout
        );
    }
}

#[test]
fn a_failure_shows_expected_against_actual() {
    let folder = Folder::new();
    let result =
        test_in(&folder, &format!("{COMMANDS}\nexpect = [{{ at = \"2s\", key = 7 }}]\nuntil = 3"));
    assert_eq!(result.status, Some(1));
    for line in [
        r#"MISSING     { at = "2s", key = 7 }"#,
        r#"UNEXPECTED  { at = "3s", status = "firing", kind = "missed", name = "stroke", key = "7","#,
        "No test reached\n  event done of valve",
        "0 passed, 1 failed",
    ] {
        assert!(result.stdout.contains(line), "{}", result.stdout);
    }
    let junit = std::fs::read_to_string(folder.path("junit.xml")).unwrap();
    assert!(junit.contains(r#"failures="1""#) && junit.contains("&lt;one&gt;"), "{junit}");
}

#[test]
fn each_alert_needs_a_pattern_of_its_own() {
    for (rest, passes) in [
        (r#"expect = [{ name = "stroke" }, { key = 7 }]"#, true),
        (r#"expect = [{ key = 7 }, { key = 7 }]"#, false),
        (r#"expect = [{ key = 7 }]"#, false),
        ("expect = [{ key = 7 }]\nallow_others = true", true),
        ("forbid = [{ key = \"b\" }]\nallow_others = true", false),
        ("forbid = [{ key = \"c\" }]\nallow_others = true", true),
    ] {
        let result = test(&format!("{COMMANDS}\nuntil = \"1m\"\n{rest}"));
        assert_eq!(
            (result.status == Some(0), result.stdout.contains("FAIL")),
            (passes, !passes),
            "{rest}: {result:?}"
        );
    }
}

#[test]
fn readings_and_reasons_can_be_expected() {
    let folder = Folder::new();
    let rules = r#"state hot on "temp" when celsius > 90. anomaly overheat when hot."#;
    let test = |expect: &str| {
        let messages = r#"messages = [
            { at = 1, topic = "temp", payload = { celsius = 95 } },
            { at = 2, topic = "temp", payload = { celsius = 20 } },
        ]"#;
        folder.write("t.test.toml", format!("[[test]]\nname = \"t\"\n{messages}\n{expect}"));
        run(&["test", &folder.write("t.rbl", rules)])
    };
    let result = test(r#"expect = [{ values.hot.celsius = 95.0 }, { reason = "recovered" }]"#);
    assert_eq!(result.status, Some(0), "{result:?}");

    let result = test(r#"expect = [{ values.hot.celsius = 96 }, { reason = "retired" }]"#);
    assert_eq!(result.status, Some(1));
    for line in [
        "in the alert at 1s, `hot.celsius` is 95, not 96",
        r#"in the alert at 2s, the reason is "recovered", not "retired""#,
        r#"values = { hot = { celsius = 95 } }, reason = "recovered" }"#,
    ] {
        assert!(result.stdout.contains(line), "{}", result.stdout);
    }
}

#[test]
fn times_in_a_recording_count_from_its_first_line() {
    let folder = Folder::new();
    folder.write("log.csv", "time,topic,value\n1700000000,v/a/cmd,1\n");
    let result =
        test_in(&folder, "recording = \"log.csv\"\nexpect = [{ at = \"2s\", key = \"a\" }]");
    assert_eq!(result.status, Some(0), "{result:?}");
}

#[test]
fn a_test_that_is_wrong_or_cannot_fail_is_an_error() {
    for (body, error) in [
        ("expekt = []", "line 3"),
        (r#"expect = [{ nmae = "stroke" }]"#, "nmae"),
        (r#"forbid = [{ kind = "mised" }]"#, "`kind` is one of missed"),
        (r#"forbid = [{ name = "strok" }]"#, "did you mean `stroke`?"),
        (r#"forbid = [{ reason = "fixed" }]"#, "`reason` is one of recovered"),
        (r#"forbid = [{ reason = "retired", status = "firing" }]"#, "has a `reason`"),
        ("expect = [{ values = 5 }]", "`values` is a table"),
        ("expect = [{ values = { open = {} } }]", "`values` is a table"),
        ("expect = [{ values = { a = [1] } }]", "the reading `a` is a number"),
        ("allow_others = true", "cannot fail"),
        (r#"messages = [{ at = "1 week", topic = "a" }]"#, "is not a duration"),
        (r#"messages = [{ at = 2, topic = "a" }, { at = 1, topic = "a" }]"#, "not in order"),
        (r#"messages = [{ at = 2, topic = "v/+/cmd" }]"#, "no topic to publish on"),
    ] {
        let result = test(body);
        assert!(result.status == Some(1) && result.stderr.contains(error), "{body}: {result:?}");
    }
    let result = run(&["test", &Folder::new().write("v.rbl", RULES)]);
    assert!(result.status == Some(1) && result.stderr.contains("v.test.toml"), "{result:?}");
}
