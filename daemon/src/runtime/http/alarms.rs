//! The routes for alarms and their history.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use knomes_alarms::{Alarm, AlarmId, Book, Deed, Entry, Signature, State as AlarmState};
use knomes_engine::Search;
use knomes_engine::Time;
use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::extract::{Answer, Json, JsonBody, Limit, Parameters, Refusal};
use super::{Site, instances};
use crate::runtime::clock::system_time;
use crate::runtime::pipeline::inbox::{Item, Order};
use crate::runtime::trouble;
use knomes_outputs::alert_json::{self, Iso8601};

const SEVERITIES: [&str; 3] = ["critical", "warning", "info"];
const LONGEST_SHELVING_SECONDS: u32 = 30 * 86_400;
const MAX_TEXT_CHARS: usize = 500;
const ENTRIES_IN_DETAIL: usize = 20;

/// Off the thread that reads the feed, since there can be many alarms to go through.
async fn read<T: Send + 'static>(
    site: &Site,
    work: impl FnOnce(&Book, Time) -> T + Send + 'static,
) -> Result<T, Refusal> {
    let book = site.book.clone();
    tokio::task::spawn_blocking(move || work(&book.lock(), system_time()))
        .await
        .map_err(|_| Refusal::stopping())
}

fn parse_id(text: &str) -> Result<AlarmId, Refusal> {
    AlarmId::from_str_radix(text, 16).map_err(|_| Refusal::missing("alarm"))
}

fn signature_json(Signature { time, by, comment }: &Signature) -> Value {
    json!({"time": Iso8601(*time), "by": by, "comment": comment})
}

fn alarm_json(id: AlarmId, alarm: &Alarm, now: Time) -> Value {
    json!({
        "id": format!("{id:016x}"),
        "state": alarm.state(),
        "count": alarm.count,
        "first_time": Iso8601(alarm.first_time),
        "returned": alarm.returned.map(Iso8601),
        "acknowledged": alarm.acknowledged.as_ref().map(signature_json),
        "shelved": alarm.shelved.as_ref().map(|shelf| {
            let Signature { time, by, comment } = &shelf.signature;
            json!({"time": Iso8601(*time), "until": Iso8601(shelf.until), "by": by, "reason": comment})
        }),
        "group": alarm.group,
        "chattering": alarm.is_chattering(now),
        "flood": alarm.came_in_flood,
        "alert": alert_json::record(&alarm.alert),
    })
}

fn entry_json(entry: &Entry) -> Value {
    let Entry { number, change, alarm, name, severity, summary, signature } = entry;
    json!({
        "number": number, "time": Iso8601(signature.time), "change": change, "alarm": format!("{alarm:016x}"),
        "name": name, "severity": severity, "summary": summary, "by": signature.by, "comment": signature.comment,
    })
}

pub(super) async fn status(State(site): State<Arc<Site>>) -> Answer {
    let (counts, is_flooded, silence) = read(&site, |book, now| {
        use AlarmState::*;
        let mut counts = BTreeMap::from(
            [Unacknowledged, Returned, Acknowledged, Shelved, Grouped].map(|it| (it, 0)),
        );
        let mut silence = None;
        for alarm in book.alarms().values() {
            counts.entry(alarm.state()).and_modify(|count| *count += 1);
            if alarm.alert.kind == "system"
                && alarm.alert.name == trouble::FEED_LOST
                && alarm.is_active()
            {
                silence = Some(alarm.alert.summary.clone());
            }
        }
        (counts, book.is_flooded(now), silence)
    })
    .await?;
    Ok(Json(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "feed_error": site.health.why_not_ready().or(silence),
        "reload_failed": site.health.reload_error.borrow().is_some(),
        "flood": is_flooded,
        "alarms": counts,
    })))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Filter {
    state: Option<String>,
    severity: Option<String>,
    unit: Option<String>,
    key: Option<String>,
    group: Option<String>,
    search: Search,
    limit: Limit,
}

impl Filter {
    fn states(&self) -> Result<Vec<AlarmState>, serde::de::value::Error> {
        let names = self.state.as_deref().unwrap_or("unacknowledged,returned,acknowledged");
        names.split(',').map(|name| AlarmState::deserialize(name.into_deserializer())).collect()
    }

    fn admits(&self, Alarm { alert, group, .. }: &Alarm) -> bool {
        let fits =
            |wanted: &Option<String>, is: Option<&str>| wanted.is_none() || wanted.as_deref() == is;
        let texts =
            [&alert.name, &alert.kind].into_iter().chain(&alert.suspects).map(|it| it.as_str());
        fits(&self.severity, Some(&alert.severity))
            && fits(&self.unit, alert.unit.as_deref())
            && fits(&self.key, alert.key.as_deref())
            && fits(&self.group, group.as_deref())
            && self.search.finds([alert.summary.as_str()].into_iter().chain(texts))
    }
}

pub(super) async fn list(
    State(site): State<Arc<Site>>,
    Parameters(filter): Parameters<Filter>,
) -> Answer {
    let states = filter.states().map_err(Refusal::bad)?;
    if filter.severity.as_deref().is_some_and(|severity| !SEVERITIES.contains(&severity)) {
        return Err(Refusal::bad("a severity is `critical`, `warning` or `info`"));
    }
    read(&site, move |book, now| {
        let wanted = book
            .alarms()
            .iter()
            .filter(|(_, it)| states.contains(&it.state()) && filter.admits(it));
        let mut ranks = Vec::from_iter(wanted.map(|(id, alarm)| {
            let severity = SEVERITIES.iter().position(|severity| alarm.alert.severity == severity);
            (alarm.state(), severity, Reverse(alarm.alert.time), *id)
        }));
        let (total, Limit(limit)) = (ranks.len(), filter.limit);
        if total > limit {
            ranks.select_nth_unstable(limit);
            ranks.truncate(limit);
        }
        ranks.sort_unstable();
        let alarms = ranks.iter().map(|(.., id)| alarm_json(*id, &book.alarms()[id], now));
        Json(json!({"total": total, "alarms": Value::from_iter(alarms)}))
    })
    .await
}

pub(super) async fn detail(State(site): State<Arc<Site>>, Path(id): Path<String>) -> Answer {
    let id = parse_id(&id)?;
    let found = read(&site, move |book, now| {
        let alarm = book.alarms().get(&id)?;
        let entries = book.history().filter(|entry| entry.alarm == id).take(ENTRIES_IN_DETAIL);
        Some((alarm_json(id, alarm, now), alarm.alert.clone(), entries.map(entry_json).collect()))
    });
    let (mut detail, alert, history) = found.await?.ok_or_else(|| Refusal::missing("alarm"))?;
    let rulebook = site.health.rules.borrow().rulebook.clone();
    detail["history"] = history;
    detail["declared"] = instances::declared(rulebook.program(), &alert);
    Ok(Json(detail))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Past {
    alarm: Option<String>,
    before: Option<u64>,
    search: Search,
    limit: Limit,
}

pub(super) async fn history(
    State(site): State<Arc<Site>>,
    Parameters(past): Parameters<Past>,
) -> Answer {
    let alarm = past.alarm.as_deref().map(parse_id).transpose()?;
    read(&site, move |book, _| {
        let is_wanted =
            |Entry { number, change, name, severity, summary, signature, alarm: id }: &&Entry| {
                let (change, said) =
                    (format!("{change:?}"), signature.by.iter().chain(&signature.comment));
                alarm.is_none_or(|alarm| alarm == *id)
                    && past.before.is_none_or(|before| *number < before)
                    && past.search.finds(
                        [summary, &**name, severity, &change]
                            .into_iter()
                            .chain(said.map(String::as_str)),
                    )
            };
        let mut entries = book.history().filter(is_wanted);
        let first = Value::from_iter(entries.by_ref().take(past.limit.0).map(entry_json));
        Json(json!({"entries": first, "more": entries.next().is_some()}))
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Remark {
    by: Option<String>,
    comment: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Shelving {
    by: Option<String>,
    reason: String,
    seconds: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Several {
    ids: Vec<String>,
    by: Option<String>,
    comment: Option<String>,
}

/// Returns once it is in the journal.
async fn order(
    site: &Site,
    alarms: Vec<AlarmId>,
    deed: Deed,
    texts: [Option<String>; 2],
) -> Result<(), Refusal> {
    if texts.iter().flatten().any(|text| text.chars().count() > MAX_TEXT_CHARS) {
        return Err(Refusal::bad(format!(
            "a name or a comment has at most {MAX_TEXT_CHARS} characters"
        )));
    }
    let [by, comment] = texts.map(|text| text.filter(|text| !text.trim().is_empty()));
    let (reply, done) = oneshot::channel();
    site.inbox.send(Item::Order(Order { alarms, deed, by, comment }, reply)).await;
    let unconfirmed = |_| {
        Refusal::unavailable(
            "it is not confirmed: the daemon is stopping, or the cluster has no bridge",
        )
    };
    done.await.map_err(unconfirmed)?.map_err(|refusal| match refusal {
        knomes_alarms::Refusal::NoSuchAlarm => Refusal::missing("alarm"),
        knomes_alarms::Refusal::ShelvesFull(most) => {
            Refusal(StatusCode::CONFLICT, format!("{most} alarms are shelved already"))
        }
    })
}

async fn order_one(site: &Site, id: &str, deed: Deed, texts: [Option<String>; 2]) -> Answer {
    let id = parse_id(id)?;
    order(site, vec![id], deed, texts).await?;
    let alarm =
        read(site, move |book, now| book.alarms().get(&id).map(|alarm| alarm_json(id, alarm, now)));
    alarm.await?.map(Json).ok_or_else(|| Refusal::missing("alarm"))
}

pub(super) async fn acknowledge(
    State(site): State<Arc<Site>>,
    Path(id): Path<String>,
    JsonBody(Remark { by, comment }): JsonBody<Remark>,
) -> Answer {
    order_one(&site, &id, Deed::Acknowledge, [by, comment]).await
}

pub(super) async fn unshelve(
    State(site): State<Arc<Site>>,
    Path(id): Path<String>,
    JsonBody(Remark { by, comment }): JsonBody<Remark>,
) -> Answer {
    order_one(&site, &id, Deed::Unshelve, [by, comment]).await
}

pub(super) async fn shelve(
    State(site): State<Arc<Site>>,
    Path(id): Path<String>,
    JsonBody(Shelving { by, reason, seconds }): JsonBody<Shelving>,
) -> Answer {
    if reason.trim().is_empty() || !(1..=LONGEST_SHELVING_SECONDS).contains(&seconds) {
        return Err(Refusal::bad(format!(
            "give a `reason`, and `seconds` from 1 to {LONGEST_SHELVING_SECONDS}"
        )));
    }
    order_one(
        &site,
        &id,
        Deed::Shelve { micros: i64::from(seconds) * 1_000_000 },
        [by, Some(reason)],
    )
    .await
}

pub(super) async fn acknowledge_several(
    State(site): State<Arc<Site>>,
    JsonBody(Several { ids, by, comment }): JsonBody<Several>,
) -> Answer {
    let alarms = ids.iter().map(|id| parse_id(id)).collect::<Result<_, _>>()?;
    order(&site, alarms, Deed::Acknowledge, [by, comment]).await.map(|()| Json(json!({})))
}
