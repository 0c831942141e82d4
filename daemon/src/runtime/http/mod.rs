//! Everything that is served: probes, metrics, the API and the console.

mod alarms;
mod assets;
mod auth;
mod extract;
mod instances;
mod probes;
mod queries;
mod server;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;

use anyhow::Context;
use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};
use extract::Refusal;
use knomes_engine::{Output, Question, Rulebook, Survey};
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::sync::{mpsc, oneshot};

use super::cluster::Surveyor;
use super::health::Health;
use crate::runtime::pipeline::dispatch::SharedBook;
use crate::runtime::pipeline::inbox::{Inbox, Item};
use crate::runtime::pipeline::state::State;
use crate::runtime::reload::reloader::Reply;

pub(super) struct Site {
    pub health: Arc<Health>,
    pub metrics: PrometheusHandle,
    pub inbox: Inbox,
    pub book: SharedBook,
    pub reload: mpsc::Sender<Reply>,
    pub cluster: Option<Surveyor>,
    pub token: Option<String>,
    pub shards: NonZeroUsize,
}

impl Site {
    /// Runs on the pipeline's thread, between two commits, so it has to be brief.
    async fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&mut State) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (reply, seen) = oneshot::channel();
        let look = move |state: &mut State| look(state).map(|seen| drop(reply.send(seen)));
        self.inbox.send(Item::Inspect(Box::new(look))).await;
        seen.await.map_err(|_| Refusal::stopping())
    }

    /// Asks all instances, wherever they are. The question is made for the rules that answer it.
    async fn survey(
        &self,
        ask: impl FnOnce(&Rulebook) -> Result<Question, Refusal>,
    ) -> Result<(Arc<Rulebook>, Survey), Refusal> {
        let (rulebook, version) = {
            let loaded = self.health.rules.borrow();
            (loaded.rulebook.clone(), loaded.version.clone())
        };
        let (question, asked) = (ask(&rulebook)?, rulebook.clone());
        let survey = match &self.cluster {
            Some(cluster) => {
                cluster.ask(&version, &question).await.map_err(Refusal::unavailable)?
            }
            None => {
                let look = move |State { engine, .. }: &mut State| {
                    let is_same = Arc::ptr_eq(engine.rulebook(), &asked);
                    Ok(is_same
                        .then(|| engine.survey(&question, &mut Output::default()))
                        .transpose()?)
                };
                self.inspect(look)
                    .await?
                    .ok_or_else(|| Refusal::unavailable("the rules have just changed; ask again"))?
            }
        };
        Ok((rulebook, survey))
    }

    /// Returns the address, which is news if the port was 0.
    pub(super) async fn serve(self, address: SocketAddr) -> anyhow::Result<SocketAddr> {
        let listener = tokio::net::TcpListener::bind(address).await;
        let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
        let (address, site) = (listener.local_addr()?, Arc::new(self));
        let queries = Arc::new(queries::Queries::new(site.clone()));
        let routes = Router::new()
            .route("/query", get(queries::route).post(queries::route).with_state(queries))
            .route("/api/status", get(alarms::status))
            .route("/api/alarms", get(alarms::list))
            .route("/api/alarms/{id}", get(alarms::detail))
            .route("/api/alarms/{id}/acknowledge", post(alarms::acknowledge))
            .route("/api/alarms/{id}/shelve", post(alarms::shelve))
            .route("/api/alarms/{id}/unshelve", post(alarms::unshelve))
            .route("/api/acknowledge", post(alarms::acknowledge_several))
            .route("/api/history", get(alarms::history))
            .route("/api/instances", get(instances::instances))
            .route("/api/instance", get(instances::instance))
            .route("/api/rules", get(instances::rules))
            .route("/api/reload", post(instances::reload))
            .merge(assets::routes())
            .fallback(async || Refusal(StatusCode::NOT_FOUND, "there is no such route".into()))
            .layer(from_fn_with_state(site.clone(), auth::admit))
            .route("/metrics", get(probes::metrics))
            .route("/healthz", get(probes::healthz))
            .route("/readyz", get(probes::readyz));
        tokio::spawn(server::serve(listener, routes.with_state(site)));
        Ok(address)
    }
}
