//! An alert's JSON and its topic.

use std::sync::Arc;

use knomes_engine::{Alert, Status};
use knomes_store::{EncodedAlert, OutboxState};

use super::{alert, alert_with_readings, encode, encode_detailed, outbox_for};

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
        r#""note":null,"evidence":[],"cause":[],"cleared":[],"reasons":[],"contradictions":[],"#,
        r#""values":{},"reason":null}"#,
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

#[test]
fn readings_keep_their_types() {
    let expected = concat!(
        r#""values":{"actual":262.5,"avg(load over 10m)":null,"#,
        r#""open":{"id":18446744073709551615,"mode.name":"true","ok":false}},"#,
        r#""reason":"mode_ended"}"#,
    );
    let json = &encode_detailed(&alert_with_readings()).json;
    assert!(json.ends_with(expected), "{json}");
}

#[test]
fn alerts_that_waited_in_format_1_get_the_later_fields() {
    let firing = encode(&alert("hot", Status::Firing));
    let resolved = encode(&alert("hot", Status::Resolved));
    let detailed = encode_detailed(&alert_with_readings());
    let in_format_1 = |alert: &EncodedAlert| {
        let (earlier_fields, _) = alert.json.split_once(r#","values""#).unwrap();
        Arc::new(EncodedAlert { route: alert.route.clone(), json: format!("{earlier_fields}}}") })
    };
    let outbox = outbox_for(&[], 10);
    outbox.restore(OutboxState {
        letters: [in_format_1(&firing), in_format_1(&resolved), detailed.clone()].into(),
        firing: [(1, in_format_1(&firing))].into(),
        ..OutboxState::default()
    });
    let saved = outbox.save();
    let waiting: Vec<&String> = saved.letters.iter().map(|alert| &alert.json).collect();
    assert_eq!(waiting, [&firing.json, &resolved.json, &detailed.json]);
    assert_eq!(saved.firing[&1].json, firing.json);
}
