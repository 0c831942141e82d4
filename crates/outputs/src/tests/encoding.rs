//! An alert's JSON and its topic.

use knomes_engine::{Alert, Status};

use super::{alert, encode};

#[test]
fn the_json_has_every_field_in_a_fixed_order() {
    let alert = Alert {
        id: 0xa << 124 | 0x1f,
        unit: Some("pump".into()),
        key: Some("p\"1".into()),
        suspects: vec!["motor".into()],
        ..alert("hot", Status::Firing)
    };
    let expected = concat!(
        r#"{"id":"a000000000000000000000000000001f","time":"1970-01-01T00:00:01.500Z","#,
        r#""status":"firing","kind":"anomaly","name":"hot","unit":"pump","key":"p\"1","#,
        r#""signal":null,"severity":"warning","suspects":["motor"],"summary":"it is hot","#,
        r#""note":null,"evidence":[],"cause":[],"cleared":[],"reasons":[],"contradictions":[]}"#,
    );
    assert_eq!(encode(&alert).json, expected);
}

#[test]
fn a_topic_always_has_three_safe_levels() {
    let topic_for = |key: &str| {
        let unit = Some("pump".into());
        encode(&Alert { unit, key: Some(key.into()), ..alert("hot", Status::Once) }).route.clone()
    };
    assert_eq!(encode(&alert("hot", Status::Once)).route, "-/-/hot");
    assert_eq!(topic_for("süd-1.a:b"), "pump/süd-1.a:b/hot");
    assert_eq!(topic_for("a/+#\0 €"), "pump/a%2F%2B%23%00%20%E2%82%AC/hot");
    assert_eq!(topic_for(&"k".repeat(1000)), format!("pump/{}/hot", "k".repeat(128)));
}
