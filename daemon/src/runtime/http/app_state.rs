//! What the handlers share, and their ways of reading the daemon's state.

use std::num::NonZeroUsize;
use std::sync::Arc;

use knomes_engine::{Engine, EngineError, InspectRequest, InspectResponse, Output, QueryView};
use knomes_rules::Query;
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::sync::{mpsc, oneshot};

use super::response::ApiError;
use crate::runtime::cluster::PartitionClient;
use crate::runtime::health::{Health, RunningRules};
use crate::runtime::pipeline::{DaemonState, Inbox, PipelineCommand, SharedAlarms};
use crate::runtime::reload::ReloadReply;

/// The handlers' access to the rest of the daemon.
pub(crate) struct AppState {
    pub health: Arc<Health>,
    pub metrics: PrometheusHandle,
    pub inbox: Inbox,
    pub alarms: SharedAlarms,
    pub reload_requests: mpsc::Sender<ReloadReply>,
    /// `None` outside a cluster.
    pub partitions: Option<PartitionClient>,
    /// The token that requests must have, if one is set.
    pub token: Option<String>,
    /// The number of threads for a query.
    pub shards: NonZeroUsize,
}

impl AppState {
    pub(super) fn running_rules(&self) -> RunningRules {
        self.health.rules.borrow().clone()
    }

    /// Runs `read` on a blocking thread, because there can be many alarms to go through.
    pub(super) async fn read_alarms<T: Send + 'static>(
        &self,
        read: impl FnOnce(&SharedAlarms) -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        let alarms = self.alarms.clone();
        tokio::task::spawn_blocking(move || read(&alarms)).await.map_err(|_| ApiError::stopping())
    }

    /// Runs `read` on the pipeline's thread between two commits, so it has to be brief.
    pub(super) async fn read_state<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut DaemonState) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        let (reply, replied) = oneshot::channel();
        let inspect = move |state: &mut DaemonState| {
            let _ = reply.send(read(state)?);
            Ok(())
        };
        self.inbox.send(PipelineCommand::Inspect(Box::new(inspect))).await;
        replied.await.map_err(|_| ApiError::stopping())
    }

    /// Asks about all instances, wherever they are. It fails if `rules`, which the request was made
    /// for, are no longer running.
    pub(super) async fn inspect_instances(
        &self,
        rules: &RunningRules,
        request: InspectRequest,
    ) -> Result<InspectResponse, ApiError> {
        match &self.partitions {
            Some(partitions) => {
                let response = partitions.inspect(rules.version.clone(), request).await;
                response.map_err(ApiError::unavailable)
            }
            None => {
                self.read_engine(rules, move |engine, output| engine.inspect(&request, output))
                    .await
            }
        }
    }

    /// Copies the state that a query can read. `query` is `goal`, compiled for `rules`.
    pub(super) async fn query_view(
        &self,
        rules: &RunningRules,
        goal: &str,
        query: Arc<Query>,
    ) -> Result<QueryView, ApiError> {
        if self.partitions.is_some() {
            // Only the goal's text can be sent to other nodes.
            let request = InspectRequest::Snapshot(goal.into());
            return Ok(self.inspect_instances(rules, request).await?.snapshot);
        }
        self.read_engine(rules, move |engine, output| engine.query_view(&query, output)).await
    }

    /// Runs `read` on this daemon's own engine, if that still runs `rules`.
    async fn read_engine<T: Send + 'static>(
        &self,
        rules: &RunningRules,
        read: impl FnOnce(&mut Engine, &mut Output) -> Result<T, EngineError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let rulebook = rules.rulebook.clone();
        let read_if_unchanged = move |state: &mut DaemonState| {
            if !Arc::ptr_eq(state.rulebook(), &rulebook) {
                return Ok(None);
            }
            Ok(Some(read(&mut state.monitor.engine, &mut Output::default())?))
        };
        let result = self.read_state(read_if_unchanged).await?;
        result.ok_or_else(|| ApiError::unavailable("the rules have just changed; ask again"))
    }
}
