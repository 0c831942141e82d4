//! Every released HTTP route still answers, with its status, its content type and its fields.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::Value;

use crate::daemon::Daemon;

/// The content of `routes.toml`.
#[derive(Deserialize)]
struct Released {
    route: Vec<Route>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Route {
    request: String,
    #[serde(default)]
    body: String,
    status: u16,
    content_type: String,
    /// As [`collect_fields`] writes them.
    #[serde(default)]
    fields: BTreeSet<String>,
}

/// Adds each field that is not null as its path and its type, such as `.alarms[].count number`.
fn collect_fields(value: &Value, path: &str, fields: &mut BTreeSet<String>) {
    let type_name = match value {
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(items) => {
            for item in items {
                collect_fields(item, &format!("{path}[]"), fields);
            }
            "array"
        }
        Value::Object(members) => {
            for (name, member) in members {
                collect_fields(member, &format!("{path}.{name}"), fields);
            }
            "object"
        }
    };
    fields.insert(format!("{path} {type_name}"));
}

#[test]
fn every_released_route_answers_with_its_released_fields() {
    let released: Released = toml::from_str(include_str!("routes.toml")).unwrap();
    let daemon = Daemon::start();
    for route in released.route {
        let request = &route.request;
        let response = daemon.request(request, &route.body);
        assert_eq!(response.status, route.status, "{request}: {}", response.body);
        assert_eq!(response.content_type, route.content_type, "{request}");

        let mut fields = BTreeSet::new();
        if let Ok(answer) = serde_json::from_str(&response.body) {
            collect_fields(&answer, "", &mut fields);
        }
        let missing: Vec<&String> = route.fields.difference(&fields).collect();
        assert!(missing.is_empty(), "{request} lacks {missing:?}: {}", response.body);
    }
}
