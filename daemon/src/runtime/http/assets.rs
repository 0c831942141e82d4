//! The console's files, from the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../console/", $name)))),*] };
}

const FILES: [(&str, &str); 12] = files![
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

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.into_iter().fold(Router::new(), |routes, (name, text)| {
        let (path, kind) = match name.split_once('.') {
            Some((_, "html")) => ("/".into(), "text/html; charset=utf-8"),
            Some((_, "json")) => (format!("/api/{name}"), "application/json"),
            Some((_, "css")) => (format!("/console/{name}"), "text/css"),
            Some((_, "svg")) => (format!("/console/{name}"), "image/svg+xml"),
            _ => (format!("/console/{name}"), "text/javascript"),
        };
        routes.route(&path, get(async move || ([(CONTENT_TYPE, kind)], text)))
    })
}
