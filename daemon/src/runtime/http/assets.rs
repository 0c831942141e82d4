//! The console's static files, which are compiled into the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

/// Pairs each name with the text of that file in `daemon/console`.
macro_rules! console_files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../../console/", $name)))),*] };
}

const FILES: &[(&str, &str)] = console_files![
    "index.html",
    "openapi.json",
    "style.css",
    "icon.svg",
    "main.js",
    "api.js",
    "dom.js",
    "alarms.js",
    "alarm.js",
    "history.js",
    "instances.js",
    "rules.js"
];

/// One route for each file.
pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut router = Router::new();
    for &(name, text) in FILES {
        let extension = name.split_once('.').map_or("", |(_, extension)| extension);
        let (path, content_type) = match extension {
            "html" => ("/".into(), "text/html; charset=utf-8"),
            "json" => (format!("/api/{name}"), "application/json"),
            "css" => (format!("/console/{name}"), "text/css"),
            "svg" => (format!("/console/{name}"), "image/svg+xml"),
            _ => (format!("/console/{name}"), "text/javascript"),
        };
        router = router.route(&path, get(async move || ([(CONTENT_TYPE, content_type)], text)));
    }
    router
}
