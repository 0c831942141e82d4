//! `knomes check` has a note for clauses that a cluster cannot spread over its partitions.

use crate::support::{Folder, run};

const TANKS: &str = r#"
    unit tank {
        state full on "tank/{tank}" when value > 4.
        anomaly spill when full.
    }
    on "tank/{key}" call note(key, value).
"#;

/// Checks the tanks with these clauses, and returns the lines after the one that says "ok".
fn notes(clauses: &str) -> Vec<String> {
    let folder = Folder::new();
    let ran = run(&["check", &folder.write("tanks.rbl", format!("{TANKS}{clauses}"))]);
    assert_eq!(ran.status, Some(0), "{ran:#?}");
    let mut lines = ran.stdout.lines();
    assert!(lines.next().unwrap().contains(": ok ("), "{ran:#?}");
    lines.map(String::from).collect()
}

#[test]
fn clauses_that_stay_on_one_vertex_get_no_note() {
    let notes = notes(r#"note(Key, N) :- level(Key, "N"), state(Key, _, full, true)."#);
    assert!(notes.is_empty(), "{notes:?}");
}

#[test]
fn a_goal_that_touches_several_vertices_keeps_all_clauses_together() {
    let clauses = r#"
        note(Key, N) :- level(Key, "N"), after(1s, total).
        total :- aggregate_all(sum(N), level(_, N), Sum), alert(sum, Sum).
    "#;
    assert_eq!(
        notes(clauses),
        [
            "note: `note` may touch several vertices, so in a cluster all clauses run on one partition"
        ]
    );
}

#[test]
fn a_goal_that_also_reads_instances_keeps_them_with_the_clauses() {
    let clauses =
        r#"note(Key, N) :- level(Key, "N"), state(Other, _, full, true), alert(full, Other)."#;
    assert_eq!(
        notes(clauses),
        ["note: `note` may touch several vertices, so in a cluster all clauses and the instances \
          that they read run on one partition"]
    );
}
