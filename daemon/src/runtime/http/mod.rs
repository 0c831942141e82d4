//! The HTTP server: probes, metrics, the JSON API and the console. `routes` lists every path.

mod actions;
mod alarms;
mod app_state;
mod assets;
mod auth;
mod declarations;
mod extract;
mod history;
mod instances;
mod probes;
mod queries;
mod response;
mod routes;
mod rules;
mod server;
mod status;

pub(super) use self::app_state::AppState;
pub(super) use self::routes::serve;
